"""A plant P = N M^-1 as its graph G = [N; M], which is stable whatever P is.

If G is normalised, G^H G = I on the axis, then its Hankel value after the r-th is a
lower bound on the nu-gap to any plant Q of order r. For the controller -Q^H has the
margin 1 on Q at every frequency, with r unstable poles in the loop. By the winding
condition it has as many with P, and a margin of sqrt(1 - gap^2). That makes a function
with r stable poles which is within the gap of G, and the theorem of Adamjan, Arov and
Krein allows none to be nearer than that Hankel value.

G. Vinnicombe, "Uncertainty and Feedback" (2001), chapters 3 and 8.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from .._linalg.balancing import is_too_wide_to_balance, reachability_factor
from .._linalg.frequencies import resolving_grid, with_valleys
from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._linalg.splitting import decouple, flagged
from .._linalg.stability import poles_to_keep
from .._linalg.timebase import ContinuousTime
from .._runtime.arrays import ROOT_TINY, Array, adjoint
from .._runtime.tolerances import NEGLIGIBLE_DOUBT


def normalised_graph(plant: Realization) -> tuple[Realization, float]:
    """Return a minimal plant's graph, and how far it is from normalised.

    Raises `LinAlgError` if the Riccati equation has no stabilising solution.
    """
    plant, found = well_scaled(plant), []
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    R = np.eye(D.shape[1]) + D.T @ D
    root = la.inv(la.cholesky(R))
    for X in _riccati_solutions(plant, R):
        F = -la.solve(R, B.T @ X + D.T @ C, assume_a="pos")
        outputs = np.vstack([C + D @ F, F]), np.vstack([D @ root, root])
        graph = well_scaled(Realization(A + B @ F, B @ root, *outputs))
        if graph.is_stable:
            values = graph(1j * resolving_grid(graph.poles))
            defect = np.abs(adjoint(values) @ values - np.eye(len(R))).max()
            found.append((graph, float(defect)))
            if defect < NEGLIGIBLE_DOUBT:
                break
    if not found:
        raise np.linalg.LinAlgError("no stabilising solution was found")
    return min(found, key=lambda pair: pair[1])


def plant_of(graph: Realization) -> Realization:
    """Return N M^-1, with the same number of states."""
    m = graph.D.shape[1]
    B, D = (np.linalg.solve(graph.D[-m:].T, X.T).T for X in (graph.B, graph.D[:-m]))
    return Realization(
        graph.A - B @ graph.C[-m:], B, graph.C[:-m] - D @ graph.C[-m:], D
    )


def zeros_between(first: Realization, second: Realization) -> Array:
    """Return those of first^H second. Raises `LinAlgError` if one is infinite."""
    product = Realization(-first.A.T, first.C.T, -first.B.T, first.D.T) @ second
    A, B, C, D = product.A, product.B, product.C, product.D
    return np.linalg.eigvals(A - B @ np.linalg.solve(D, C)) + 0j


def winds_alike(first: Realization, second: Realization) -> bool:
    """Whether det(first^H second) has as many zeros as poles right of the axis."""
    if is_too_wide_to_balance(second):
        return abs(_half_turns(first, second)) < 0.5
    try:
        return np.count_nonzero(zeros_between(first, second).real > 0) == first.order
    except np.linalg.LinAlgError:
        return False


def _half_turns(first: Realization, second: Realization) -> float:
    """Return those of det(first^H second) up the axis, where no eigenvalue is lost."""

    def determinants(omega: Array) -> Array:
        return np.linalg.det(adjoint(first(1j * omega)) @ second(1j * omega))

    def relative_steps(values: Array) -> Array:
        return np.abs(np.diff(values)) / (np.abs(values[1:]) + ROOT_TINY)

    omega = resolving_grid(np.append(first.poles, second.poles))
    values = determinants(with_valleys(omega, determinants, relative_steps))
    return float(np.angle(values[1:] * values[:-1].conj()).sum() / np.pi)


def _riccati_solutions(plant: Realization, R: Array) -> Iterator[Array]:
    """Yield Laub's, which is quick, that of the balanced pencil, and Newton's."""
    (A, B, C, D), n = (plant.A, plant.B, plant.C, plant.D), plant.order
    if n == 0:
        yield A
        return
    closed = A - B @ la.solve(R, D.T @ C)
    cost = C.T @ la.solve(np.eye(len(D)) + D @ D.T, C)
    hamiltonian = np.block([[closed, -B @ la.solve(R, B.T)], [-cost, -closed.T]])
    with suppress(np.linalg.LinAlgError, ValueError):
        U = la.schur(hamiltonian, sort="lhp")[1]
        X = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
        yield (X + X.T) / 2
    with suppress(np.linalg.LinAlgError, ValueError):
        yield la.solve_continuous_are(A, B, C.T @ C, R, s=C.T @ D)
    with suppress(np.linalg.LinAlgError, ValueError):
        yield _by_newtons_method(plant, R)


def _by_newtons_method(plant: Realization, R: Array) -> Array:
    """Return Kleinman's iterate, which keeps poles that span too many decades for QZ.

    It starts from a feedback of the unstable part alone.
    """
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    F, is_kept = 0 * B.T, poles_to_keep(plant, ContinuousTime())
    if is_kept.any():
        _, kept, left, _ = decouple(plant, flagged(plant.poles, ~is_kept))
        X = la.solve_continuous_are(kept.A, kept.B, kept.C.T @ kept.C, R)
        F = -la.solve(R, kept.B.T @ X) @ left
    for _ in range(60):
        if not Realization(A + B @ F, B, C, D).is_stable:
            raise np.linalg.LinAlgError("rounding has made an iterate unstable")
        factor = reachability_factor((A + B @ F).T, np.vstack([C + D @ F, F]).T)
        X = factor @ factor.T
        F, before = -la.solve(R, B.T @ X + D.T @ C), F
        if np.all(np.abs(F - before) <= 1e-9 * np.abs(F)):
            break
    return X
