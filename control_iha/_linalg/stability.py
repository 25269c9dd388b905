"""Which poles are stable: the one rule, for models, projections and loops alike.

A pole is marginal if rounding errors in the entries of A could carry it to the
stability boundary. With right and left eigenvectors x and y, and absolute values taken
entry by entry, they move it by about

    eps |y|^T |A| |x| / |y^H x|.

In a stiff model that can be far less than eps times the norm of A. So the norm only
names candidates, and each is then judged by the entries that it depends on.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._runtime.arrays import OFF_AXIS, TINY, Array, gains
from .._runtime.tolerances import ENTRY_ROUNDING
from .realization import Realization
from .splitting import decouple, flagged
from .timebase import ContinuousTime, Timebase

# Steps of the power method for a spectral radius, which needs only one digit.
_POWER_STEPS = 12


class Separated(NamedTuple):
    """A model as its stable part with D, plus its unstable and marginal part.

    For each state of the latter, `scales` has the size of the entries whose rounding
    errors it inherits.
    """

    stable: Realization
    unstable: Realization
    scales: Array

    @property
    def scale(self) -> float:
        return float(self.scales.max(initial=0))


def separate(model: Realization, timebase: Timebase, scale: float = 0.0) -> Separated:
    """Return the model split into its stable part and the poles to keep."""
    return split_flagged(model, poles_to_keep(model, timebase, scale), scale)


def split_flagged(model: Realization, flags: Array, scale: float = 0.0) -> Separated:
    if not flags.any():
        return Separated(model, Realization.static(0 * model.D), np.zeros(0))
    stable, unstable, left, right = decouple(model, flagged(model.poles, ~flags))
    # An ill-conditioned subspace is no reason to blame entries larger than there are.
    sizes = np.abs(left) @ np.abs(model.A) @ np.abs(right)
    own = np.minimum((sizes + sizes.T).max(axis=0, initial=0), np.abs(model.A).max())
    return Separated(stable, unstable, np.maximum(own, scale))


def poles_to_keep(model: Realization, timebase: Timebase, scale: float = 0.0) -> Array:
    """Flag the unstable and marginal poles, and integrators that rounding has damped.

    A Schur or modal form that was computed elsewhere may hold an integrator as a pole
    at -1e-17, in an entry of its own. It shows by being one of a few candidates whose
    gain dwarfs that at every other pole.
    """
    candidates = _marginal_by_norm(model, timebase, scale)
    flags = _marginal_by_entries(model, timebase, scale, candidates)
    cleared = candidates & ~flags
    if not 0 < np.count_nonzero(cleared) <= 2 * min(model.D.shape):
        return flags
    distances = np.abs(model.poles - timebase.origin)
    with np.errstate(all="ignore"):
        heights = gains(model(timebase.origin + OFF_AXIS * distances) - model.D)
    others = heights[~candidates].max(initial=0)
    return candidates if heights[cleared].min() > 1e10 * others else flags


def unstable_or_marginal(
    model: Realization, timebase: Timebase, scale: float = 0.0
) -> Array:
    """Flag the poles that rounding errors in A could carry to the boundary.

    `scale` is the norm of a matrix whose rounding errors all entries of A inherit.
    """
    candidates = _marginal_by_norm(model, timebase, scale)
    return _marginal_by_entries(model, timebase, scale, candidates)


def _marginal_by_norm(model: Realization, timebase: Timebase, scale: float) -> Array:
    """Flag the poles that errors in proportion to the norm of A could make marginal."""
    poles, _, _, conditions = model.spectrum
    size = max(scale, np.abs(model.A).sum(axis=0).max(initial=0))
    rounding, clearance = ENTRY_ROUNDING * size, timebase.clearance(poles)
    flags = clearance <= rounding
    # Rounding scatters no multiple pole by over a thousandth of the norm.
    reach = np.minimum(rounding * conditions, 1e-3 * size)
    doubtful = np.flatnonzero(~flags & (clearance <= reach))
    if len(doubtful) == 0:
        return flags

    # Condition numbers are far too gloomy for a stable Jordan block or a graded A.
    # So the pole must also look marginal: be very close to the boundary, or belong to
    # a multiple pole that rounding has scattered to both sides of it.
    is_close = clearance <= 1e-6 * np.median(np.abs(poles - timebase.origin))
    gaps = np.abs(poles[doubtful, None] - poles[flags | is_close])
    reaches = np.minimum(reach[doubtful, None], reach[flags | is_close])
    is_scattered = np.any(gaps <= reaches, axis=1)
    doubtful = doubtful[is_close[doubtful] | is_scattered]
    # A marginal pole has its way to the boundary in the pseudospectrum.
    schur = la.rsf2csf(*model.eigenproblem.schur[:2])[0] if len(doubtful) else model.A
    for index in doubtful:
        way = _way_to_boundary(poles[index], timebase)
        flags[index] = all(distance_to_singular(schur, s) <= rounding for s in way)
    return flags


def _marginal_by_entries(
    model: Realization, timebase: Timebase, scale: float, candidates: Array
) -> Array:
    """Flag the marginal candidates, judged entry by entry in their own subspace."""
    if not np.any(candidates & (timebase.clearance(model.poles) > 0)):
        return candidates
    _, part, left, right = decouple(model, flagged(model.poles, ~candidates))
    if part.order == 0:
        return candidates

    def errors_between(left: Array, right: Array, image: Array) -> Array:
        """Return a bound on the errors in left @ A @ right, and in `image`."""
        own = np.abs(left) @ (np.abs(model.A) @ np.abs(right))
        sizes = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
        residuals = np.abs(left @ (model.A @ right - image))
        return ENTRY_ROUNDING * (own + scale * sizes) + 2 * residuals

    errors = errors_between(left, right, right @ part.A)
    poles, vectors, inverse, conditions = part.spectrum
    clearance, shapes = timebase.clearance(poles), right @ vectors
    moves = errors_between(inverse @ left, shapes, shapes * poles).diagonal()
    is_clear = (clearance > 10.0 * moves) & inverse.any()
    # Only for a simple pole is the first-order move no overestimate.
    flags = clearance <= np.where(conditions < 1e3, moves, 0)
    for index in np.flatnonzero(~flags & ~is_clear):
        way = _way_to_boundary(poles[index], timebase)
        flags[index] = all(_may_be_pole(part.A, errors, point) for point in way)
    return candidates & flagged(poles, flags)(model.poles)


def _way_to_boundary(pole: complex, timebase: Timebase) -> Array:
    start = np.array([pole])
    # The shares are unround, to miss other poles.
    return start + np.array((0.93, 0.47)) * (timebase.nearest_boundary(start) - start)


def _may_be_pole(A: Array, errors: Array, point: complex) -> bool:
    """Whether changes of A within `errors` might put a pole at a point.

    They cannot if the spectral radius of |(point I - A)^-1| errors is below 1. That
    holds for multiple poles too, and in any units.
    """
    try:
        resolvent = np.abs(np.linalg.inv(point * np.eye(len(A)) - A))
    except np.linalg.LinAlgError:
        return True
    vector, radii = np.ones(len(A)), []
    with np.errstate(all="ignore"):
        for _ in range(_POWER_STEPS):
            vector = resolvent @ (errors @ vector)
            radii.append(vector.max() + TINY)
            vector /= radii[-1]
        # The first steps feel the units, and the last may alternate.
        return not np.log(radii[_POWER_STEPS // 2 :]).mean() < 0


def is_safely_stable(model: Realization) -> bool:
    """Whether rounding errors in A cannot carry a pole across the imaginary axis."""
    if not (np.isfinite(model.A).all() and model.is_stable):
        return False
    return not _not_safely_left(model).any()


def _not_safely_left(model: Realization) -> Array:
    """Flag the poles that are, or may be, on or right of the imaginary axis."""
    candidates = model.poles.real >= -ENTRY_ROUNDING * np.abs(model.A).max(initial=0)
    return _marginal_by_entries(model, ContinuousTime(), 0.0, candidates)


def mirror_unstable(model: Realization) -> Realization:
    """Return a continuous-time model with its unstable poles reflected.

    Poles on the axis move a little to the left of it.
    """
    if is_safely_stable(model):
        return model
    stable, rest, scales = split_flagged(model, _not_safely_left(model))
    scale = scales.max(initial=0) or np.abs(model.A).max()
    A = -rest.A - (10 * ENTRY_ROUNDING * scale + TINY) * np.eye(rest.order)
    return stable + Realization(A, rest.B, -rest.C, rest.D)


def strictly_unstable(poles: Array, scale: float, timebase: Timebase) -> Array:
    """Return the poles beyond the boundary by more than rounding errors explain.

    `scale` is the size of the entries behind them. Rounding scatters a multiple pole
    far, but hardly moves the centre of the scatter.
    """
    outside = poles[timebase.clearance(poles) < 0]
    if len(outside) == 0:
        return outside
    near = np.abs(outside[:, None] - poles) <= -4 * timebase.clearance(outside)[:, None]
    near &= np.abs(outside[:, None] - poles) <= 1e-4 * scale
    centres = near @ poles / near.sum(axis=1)
    return outside[timebase.clearance(centres) < -(1e3 * ENTRY_ROUNDING) * scale]


def unstable_poles(A: Array, timebase: Timebase) -> Array:
    """Return the strictly unstable eigenvalues of a matrix."""
    n = len(A)
    model = Realization(A, np.zeros((n, 1)), np.zeros((1, n)), np.zeros((1, 1)))
    parts = split_flagged(model, unstable_or_marginal(model, timebase))
    return strictly_unstable(parts.unstable.poles, parts.scale, timebase)


def distance_to_singular(schur: Array, point: complex) -> float:
    """Return the least singular value of schur - point I, by inverse iteration."""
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
