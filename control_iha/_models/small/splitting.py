"""Additive splitting of a model by the place of its poles."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._runtime.arrays import EPS, TINY, Array

# The rounding error assumed in A, in units of EPS times its norm.
_ROUNDING = 20
# A distance from the boundary, relative to a typical pole, that may be an accident.
_CLOSE = 1e-6


def split(
    model: Realization, select: Callable[[Array], Array]
) -> tuple[Realization, Realization]:
    """Write a model as the part with the selected poles and D, plus the rest."""
    if model.order == 0:
        return model, Realization.static(0 * model.D)
    T, Q, poles = model.eigenproblem.schur
    chosen = select(poles).astype(np.int32)
    T, Q, _, _, k, _, _, failed = la.lapack.dtrsen(chosen, T, Q, job="N")
    if failed:
        raise np.linalg.LinAlgError(
            "stable and unstable poles lie too close together to be separated; "
            "shift the model slightly, or take out the marginal poles yourself"
        )
    B, C = Q.T @ model.B, model.C @ Q
    if 0 < k < model.order:
        X, scale, _ = la.lapack.dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
        B[:k] -= X @ B[k:] / scale
        C[:, k:] += C[:, :k] @ X / scale
    return (
        Realization(T[:k, :k], B[:k], C[:, :k], model.D),
        Realization(T[k:, k:], B[k:], C[:, k:], 0 * model.D),
    )


def stable_part(model: Realization) -> Realization:
    """Return a continuous-time model without its poles in the right half-plane."""
    return model if model.is_stable else split(model, lambda poles: poles.real < 0)[0]


def split_unstable(
    model: Realization, unstable: Array
) -> tuple[Realization, Realization]:
    """Return the stable part with D, and the part with the flagged poles."""
    if not unstable.any():
        return model, Realization.static(0 * model.D)

    def is_stable(poles: Array) -> Array:
        return ~unstable[np.abs(poles[:, None] - model.poles).argmin(axis=1)]

    return split(model, is_stable)


def mirror_unstable(model: Realization) -> Realization:
    """Reflect the unstable poles of a continuous-time model into the left half-plane.

    Poles on the axis move a little to the left of it.
    """
    margin = 100 * EPS * np.abs(model.A).max(initial=0) + TINY
    if np.all(model.poles.real < -margin):
        return model
    stable, rest = split(model, lambda poles: poles.real < -margin)
    A = -rest.A - 2 * margin * np.eye(rest.order)
    return stable + Realization(A, rest.B, -rest.C, rest.D)


def unstable_or_marginal(
    model: Realization, timebase: Timebase, scale: float = 0.0
) -> Array:
    """Flag the poles that rounding errors in A could carry to the boundary.

    `scale` is the norm of the matrix whose rounding errors A inherits, if larger.
    """
    poles, _, _, conditions = model.spectrum
    size = max(scale, np.abs(model.A).sum(axis=0).max(initial=0))
    rounding = _ROUNDING * EPS * size
    clearance = timebase.clearance(poles)
    flags = clearance <= rounding
    reach = np.minimum(rounding * conditions, 1e-3 * size)
    doubtful = np.flatnonzero(~flags & (clearance <= reach))
    if len(doubtful) == 0:
        return flags

    # Condition numbers are far too gloomy for a stable Jordan block or a graded A.
    # So the pole must also look marginal: be very close to the boundary, or belong to
    # a multiple pole that rounding has scattered to both sides of it.
    is_close = clearance <= _CLOSE * np.median(np.abs(poles - timebase.origin))
    gaps = np.abs(poles[doubtful, None] - poles[flags | is_close])
    is_scattered = np.any(
        gaps <= np.minimum(reach[doubtful, None], reach[flags | is_close]), axis=1
    )
    doubtful = doubtful[is_close[doubtful] | is_scattered]
    # And its way to the boundary, probed at two places, must be in the pseudospectrum.
    schur = la.rsf2csf(*model.eigenproblem.schur[:2])[0] if len(doubtful) else model.A
    for index in doubtful:
        way = timebase.nearest_boundary(poles[index]) - poles[index]
        flags[index] = all(
            distance_to_singular(schur, poles[index] + part * way) <= rounding
            for part in (0.93, 0.47)
        )
    return flags


def strictly_unstable(poles: Array, A: Array, timebase: Timebase) -> Array:
    """Return the poles beyond the boundary by more than rounding errors in A explain.

    Rounding scatters a multiple pole far, but hardly moves the centre of the scatter.
    """
    outside = poles[timebase.clearance(poles) < 0]
    if len(outside) == 0:
        return outside
    size = np.abs(A).max()
    near = np.abs(outside[:, None] - poles) <= -4 * timebase.clearance(outside)[:, None]
    near &= np.abs(outside[:, None] - poles) <= 1e-4 * size
    centres = near @ poles / near.sum(axis=1)
    return outside[timebase.clearance(centres) < -1e3 * _ROUNDING * EPS * size]


def distance_to_singular(schur: Array, point: complex) -> float:
    """Estimate the smallest singular value of schur - point I by inverse iteration."""
    shifted = schur - point * np.eye(len(schur))
    if not np.diag(shifted).all():
        return 0.0
    vector, growth = np.ones(len(schur), complex), 1.0
    for transposition in ("N", "C", "N"):
        vector = la.solve_triangular(shifted, vector, trans=transposition)
        growth = np.abs(vector).max()
        if not np.isfinite(growth):
            return 0.0
        vector /= growth
    return float(1 / growth)
