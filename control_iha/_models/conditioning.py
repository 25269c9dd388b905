"""Exact changes of a dense model's states that make it safe to decompose."""

from contextlib import suppress

import numpy as np

from .._linalg.balancing import is_balanced_by_modes
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.scaling import evening_scales, well_scaled
from .._linalg.schur import stages
from .._linalg.stability import poles_to_keep
from .._linalg.timebase import Timebase
from .._runtime.arrays import UNROUND, Array
from .._runtime.tolerances import RESPONSE_ROUNDING
from .direct import DirectSolves

_MOST_REAL_PROBES = 10


def conditioned(model: Realization, timebase: Timebase) -> Realization:
    """Return the model with its states ordered and scaled, by as few solves as do."""
    model = well_scaled(_in_stages(model), timebase.origin)
    # A sound modal form is balanced mode by mode, whatever the scales of the states.
    if model.order and not is_balanced_by_modes(model):
        model = evened(model, timebase, by_resonances=False)
    if not model.is_diagonalizable:
        model = evened(model, timebase, by_resonances=True)
    return model


def _in_stages(model: Realization) -> Realization:
    """Return a series connection with its stages as LAPACK keeps them apart."""
    return model.states(np.concatenate(stages(model.A)))


def evened(
    model: Realization, timebase: Timebase, *, by_resonances: bool
) -> Realization:
    """Return the model with each state as strongly reached as observed, if need be.

    Unlike eigenvalues, solves are accurate however the states are scaled. Real points
    are cheap, but do not feel how the resonances of a cascade multiply.
    """
    # Rounding scatters the poles of a badly scaled model, so better ones are probed
    # again.
    for _ in range(3 if by_resonances else 1):
        solves = DirectSolves(model, timebase)
        offsets, widths = _real_probes(model, timebase)
        if by_resonances:
            more = _resonant_probes(model, timebase, solves.affordable)
            offsets, widths = [*offsets, *more[0]], np.append(widths, more[1])
        reached, observed = np.zeros((2, model.order))
        for offset, width in zip(offsets, widths, strict=True):
            right, left = solves.states(offset)
            # These sums are crude quadratures for the diagonals of the two Gramians.
            reached += np.sqrt(width) * np.abs(right).max(axis=1)
            observed += np.sqrt(width) * np.abs(left).max(axis=1)
        scales = evening_scales(reached, observed)
        if scales is None:
            break
        model = _rescaled(model, scales, timebase.origin)
    return model


def _noise(model: Realization, timebase: Timebase) -> Array:
    """Return how far each pole may be from its place; 0 for a slow but stable one."""
    level = RESPONSE_ROUNDING * np.abs(model.A).max()
    noise = np.full(model.order, level)
    if np.any(np.abs(timebase.clearance(model.poles)) <= level):
        with suppress(np.linalg.LinAlgError):
            noise[~poles_to_keep(model, timebase)] = 0
    return noise


def _real_probes(model: Realization, timebase: Timebase) -> tuple[list[complex], Array]:
    poles = model.poles - timebase.origin
    is_moving = np.abs(poles) > _noise(model, timebase)
    is_stable = is_moving & (timebase.clearance(model.poles) > 0)
    slow, fast = pole_band(poles[is_stable if is_stable.any() else is_moving])
    steps = round(np.log10(fast / slow) / 2.5)
    count = int(np.clip(steps + 1, 2, _MOST_REAL_PROBES))
    offsets = UNROUND * np.geomspace(slow, fast, count)
    return offsets.tolist(), offsets


def _resonant_probes(
    model: Realization, timebase: Timebase, most: int
) -> tuple[Array, Array]:
    """Return points on the boundary beside the sharpest poles; and widths."""
    poles, first = np.unique(model.poles, return_index=True)
    sizes, widths = np.abs(poles - timebase.origin), np.abs(timebase.clearance(poles))
    # A nearly undamped resonance is too sharp to solve at.
    noise = 1e-7 * sizes + _noise(model, timebase)[first]
    is_damped = (poles.imag >= 0) & (widths > noise)
    poles, sizes, widths = poles[is_damped], sizes[is_damped], widths[is_damped]
    sharpest = np.argsort(widths / sizes)[:most]
    edges = timebase.nearest_boundary(poles[sharpest]) - timebase.origin
    return edges, widths[sharpest]


def _rescaled(model: Realization, scales: Array, origin: float) -> Realization:
    """Return the model rescaled, and balanced again if A has grown much by it.

    Balancing shrinks the links of a series connection until rounding cuts them.
    """
    scaled = model.rescale(scales)
    rest = origin * np.eye(model.order)
    before, after = (np.abs(m.A - rest).max() for m in (model, scaled))
    return well_scaled(scaled, origin) if after > 100 * before else scaled
