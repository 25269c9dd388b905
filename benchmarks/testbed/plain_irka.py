"""IRKA as it is printed, with no safeguard, for one input and output."""

from collections.abc import Iterator
from itertools import islice

import control
import numpy as np
import scipy.linalg as la

from control_iha._linalg.realization import Realization
from control_iha._linalg.splitting import stable_part
from control_iha._optimiser.objective import Objective
from control_iha._reduce.feedthrough import Feedthroughs, best_feedthrough
from control_iha._reduce.iha import SampleRecorder
from testbed import measure


def iterates(system: control.StateSpace, shifts: np.ndarray) -> Iterator[tuple]:
    """Yield each step's shifts and projection. Unstable poles are mirrored."""
    A, B, C, D = control.ssdata(system)

    def basis(A: np.ndarray, B: np.ndarray) -> np.ndarray:
        solves = np.hstack([la.solve(s * np.eye(len(A)) - A, B) for s in shifts + 0j])
        parts = np.hstack([solves.real, solves.imag])
        return la.svd(parts, full_matrices=False)[0][:, : len(shifts)]

    while True:
        V, W = basis(A, B), basis(A.T, C.T)
        left = la.pinv(W.T @ V) @ W.T
        yield shifts, (reduced := control.ss(left @ A @ V, left @ B, C @ V, D))
        shifts = abs(reduced.poles().real) + 1e-9 + 1j * reduced.poles().imag


def least_error(system: control.StateSpace, order: int) -> float:
    """Return the least H2 error after 25 steps from twelve sets of random shifts."""
    rng, rates, errors = np.random.default_rng(0), np.log(abs(system.poles())), [np.inf]
    for _ in range(12):
        first = np.exp(rng.uniform(rates.min() - 1, rates.max() + 1, order))
        _, reduced = next(islice(iterates(system, first), 24, None))
        if reduced.poles().real.max() < -1e-9:
            errors.append(measure.h2_error(system, reduced))
    return min(errors)


def with_own_surrogate(system: control.StateSpace, first: np.ndarray) -> tuple:
    """Return Algorithm IHA's result from IRKA's samples, and the surrogate's order.

    The surrogate's singular values are cut at 1e-5 of the largest.
    """
    model = Realization(*control.ssdata(system))
    recorder = SampleRecorder(lambda _: model)
    for shifts, reduced in islice(iterates(system, first), 100):
        recorder(shifts + 0j)
        if np.allclose(np.sort(abs(shifts)), np.sort(abs(reduced.poles())), 1e-6, 0):
            break
    family = Feedthroughs.interpolating(Realization(*control.ssdata(reduced)))
    pencil, _ = recorder.error_pencil(family.base)
    order = pencil.rank(1e-5)
    error = stable_part(pencil.realize(order, np.zeros((1, 1))))
    best = best_feedthrough(family, Objective(family.base + error)).model
    return control.ss(best.A, best.B, best.C, best.D), order
