"""What a singular E hides: a feedthrough, an improper part, or no model at all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from control_iha._models.small.realization import Realization
from control_iha._models.small.scaling import equilibrate
from control_iha._models.small.splitting import split
from control_iha._models.sparse.differential_states import (
    DifferentialStates,
    with_algebraic_states,
)
from control_iha._models.sparse.pencil import Pencil, Resolvent
from control_iha._models.sparse.solvers import SingularMatrixError, superlu
from control_iha._runtime.arrays import TINY, Array, Sparse

# Multiples of the estimated fastest pole at which to look for the limit s -> infinity.
_LADDER = 1.37 * 100.0 ** np.arange(1, 8)
_SETTLED = 1e-10


class SingularPencilError(ValueError):
    """s E - A is singular for every s."""


class HighIndexError(ValueError):
    """The model differentiates its input, and `is_improper` if an output shows it."""

    def __init__(self, is_improper: bool) -> None:
        super().__init__(is_improper)
        self.is_improper = is_improper


class TooLargeError(ValueError):
    """A dense model would have this many `states`, which is over the limit."""

    def __init__(self, states: int) -> None:
        super().__init__(states)
        self.states = states


class FinitePart(NamedTuple):
    """A pencil with no finite pole beyond `horizon`, and its whole feedthrough."""

    pencil: Pencil
    horizon: float
    D: Array


def finite_part(pencil: Pencil) -> FinitePart:
    """Find what the algebraic equations pass straight through, and set it apart."""
    marked = _marked(pencil)
    dynamics = DifferentialStates(marked)
    if _is_clearly_regular(dynamics.E):
        return FinitePart(marked, np.inf, dynamics.D)
    speed = dynamics.speed()
    if _is_singular(1.37e-2 * speed * pencil.E - pencil.A):
        raise SingularPencilError
    for point in speed * _LADDER:
        try:
            resolvent = pencil.at(point)
        except SingularMatrixError:
            break
        right = _limit(resolvent, pencil.A, pencil.E, pencil.B, pencil.C, point, False)
        left = _limit(
            resolvent, pencil.A.T, pencil.E.T, pencil.C.T, pencil.B.T, point, True
        )
        if right is not None and left is not None:
            B, C = pencil.B + pencil.A @ right, pencil.C + (pencil.A.T @ left).T
            D = pencil.D + pencil.C @ right
            return FinitePart(replace(pencil, B=B, C=C, D=D), 100 * point, D)
    raise HighIndexError(is_improper=True)


def standard_form(
    A: Array, E: Array, B: Array, C: Array, D: Array, horizon: float
) -> Realization:
    """Eliminate a dense E. Poles beyond `horizon` are infinite, and end up in D."""
    if len(A) == 0:
        return Realization(A, B, C, D)
    values = la.svdvals(E)
    size = np.abs(A).sum(axis=0).max()
    if values[-1] > max(1e-6 * values[0], size / horizon):
        solved = np.linalg.solve(E, np.hstack([A, B]))
        return Realization(solved[:, : len(A)], solved[:, len(A) :], C, D)
    # The pole p is the eigenvalue 1 / (shift - p) of K, so infinite poles are harmless.
    shift = 1.37e-3 * (size / (values[0] or 1.0) or 1.0)
    K, B = np.hsplit(np.linalg.solve(shift * E - A, np.hstack([E, B])), [len(A)])
    cutoff = max(1 / horizon, 1e-13 * np.abs(K).max())
    finite, infinite = split(Realization(K, B, C, D), lambda k: np.abs(k) > cutoff)
    inverse = np.linalg.inv(finite.A)
    A = shift * np.eye(finite.order) - inverse
    return Realization(A, inverse @ finite.B, finite.C, D + infinite.C @ infinite.B)


def to_dense(pencil: Pencil, most_states: int) -> Realization:
    """Return a standard state-space model; if E is regular, with the same states."""
    dynamics = DifferentialStates(_marked(pencil))
    if dynamics.order > most_states:
        raise TooLargeError(dynamics.order)
    horizon = finite_part(pencil.well_scaled()).horizon
    A, E, B = dynamics.A @ np.eye(dynamics.order), dynamics.E, dynamics.B
    if len(A) and not _is_singular(E):
        factors = superlu(E)
        return Realization(factors.solve(A), factors.solve(B), dynamics.C, dynamics.D)
    return standard_form(A, E.toarray(), B, dynamics.C, dynamics.D, horizon)


def _marked(pencil: Pencil) -> Pencil:
    """Mark the zero rows and columns of E, if A can be solved for them."""
    rows, columns = (abs(pencil.E).sum(axis=axis) == 0 for axis in (1, 0))
    if not 0 < rows.sum() == columns.sum() or _is_singular(pencil.A[rows][:, columns]):
        return pencil
    return with_algebraic_states(pencil, rows, columns)


def _is_clearly_regular(E: Sparse) -> bool:
    """Recognise a well-conditioned E, such as a mass matrix, without factoring it.

    No iteration reaches a random vector with a singular matrix.
    """
    diagonal = E.diagonal()
    if not diagonal.all():
        return False
    if E.nnz == len(diagonal):
        return True
    rhs = np.random.default_rng(0).standard_normal(len(diagonal))
    with np.errstate(all="ignore"):
        x = sla.bicgstab(E, rhs, rtol=1e-7, maxiter=40, M=sp.diags_array(1 / diagonal))[
            0
        ]
        is_solved = np.linalg.norm(E @ x - rhs) < 1e-6 * np.linalg.norm(rhs)
    return bool(is_solved and np.abs(x * diagonal).max() < 1e4)


def _is_singular(matrix: Sparse) -> bool:
    """Whether a sparse matrix is singular to working precision, in any units."""
    matrix = equilibrate(matrix)
    rhs = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
    try:
        factors = superlu(matrix)
    except SingularMatrixError:
        return True
    x = factors.solve(rhs)
    if not np.isfinite(x).all():
        return True
    return not np.linalg.norm(factors.solve(x / np.linalg.norm(x), "T")) < 1e14


def _limit(
    resolvent: Resolvent,
    A: Sparse,
    E: Sparse,
    B: Array,
    C: Array,
    point: float,
    transposed: bool,
) -> Array | None:
    """Return (s E - A)^-1 B at infinity, or None if `point` is not yet far enough.

    With T = s (s E - A)^-1 E, the matrix I - T damps every pole well below s. On the
    infinite poles T vanishes if the index is 1, and is nilpotent if it is higher.
    """

    def apply_t(x: Array) -> Array:
        return point * resolvent.solve(E @ x, transposed=transposed)

    def size(x: Array) -> float:
        return float(np.abs(x).max()) + TINY

    x = first = resolvent.solve(B, transposed=transposed)
    for _ in range(10):
        x = -resolvent.solve(A @ x, transposed=transposed)
    growth = previous = apply_t(x)
    if np.all(np.abs(growth).max(axis=0) <= _SETTLED * np.abs(first).max(axis=0)):
        return x
    for _ in range(3):
        following = apply_t(previous)
        if size(following) <= 10 * _SETTLED * size(previous):
            raise HighIndexError(size(C @ growth) > 1e-6 * size(C @ first))
        previous = following
    return None
