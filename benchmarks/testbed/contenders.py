"""The calls that are timed. Each function builds its model and returns the call."""

from collections.abc import Callable
from typing import Any

import control
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from control_iha import SparseStateSpace, iha_reduce, loewner_realization

Model = Callable[[], Any]


def ours(model: Model, orders: Any, options: dict | None = None) -> Callable:
    system = model()
    return lambda: iha_reduce(system, orders, **(options or {}))


def each_case(cases: list) -> Callable:
    """Reduce public cases as dense models, one after another."""
    problems = [(case.dense(), case.order) for case in cases]
    return lambda: [iha_reduce(*problem) for problem in problems]


def fit(data: Callable[[], control.FRD], order: int | None) -> Callable:
    samples = data()
    return lambda: loewner_realization(samples, order)


def eigsh(model: Model) -> Callable:
    """Return what an engineer would run instead: 60 modes by shift and invert."""
    system = model()
    n = system.nstates // 2
    K, M = -system.A[n:, :n], system.E[n:, n:]
    return lambda: sla.eigsh(K, 60, M, sigma=0)[0]


def balred(model: Model, order: int) -> Callable:
    system = model()
    return lambda: control.balred(system, order)


def pymor(model: Model, order: int, reductor: str) -> Callable:
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "ERROR"})
    system = model()
    A, E = system.A, None
    if isinstance(system, SparseStateSpace):
        A, E = sp.csc_matrix(A), sp.csc_matrix(system.E)
    full = LTIModel.from_matrices(A, system.B, system.C, E=E)
    reductors = {"BTReductor": BTReductor, "IRKAReductor": IRKAReductor}

    def reduce() -> control.StateSpace:
        A, B, C, _, E = reductors[reductor](full).reduce(order).to_abcde_matrices()
        E = np.eye(order) if E is None else E
        return control.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, 0)

    return reduce


def one_factorization(model: Model) -> Callable:
    """Return an analysis and a factorization by rslab, at its own defaults."""
    import rslab

    system = model()
    matrix = (100 * system.E - system.A).tocsc()
    factor = rslab.lu if (matrix != matrix.T).nnz else rslab.ldlt
    return lambda: factor(matrix).factor_nnz
