"""Noise as measurements have it: a floor, a share of the response, and a wild 0 Hz.

In a modal test the second kind dwarfs the first at each peak. Plain least squares then
spends its states on the noise of a few peaks, and overlooks a weak mode.
"""

import numpy as np

from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import TINY, Array, squared_norms

# Noise whose level varies by less than this factor needs no weights.
_UNEVEN = 4.0
# Errors whose second differences are below this share of them are smooth, not noise.
_ROUGH = 0.1
_KNEES = 25
# With fewer samples, medians say too little about the noise.
_FEWEST_SAMPLES = 50
# A sample at 0 Hz is wild if it jumps this many times as far as its neighbours move.
_WILD = 20.0
# So many neighbours are looked at.
_NEIGHBOURS = 6
# Towards a pole below the sweep, the gain rises by this power of the frequency.
_SLOW_POLE_SLOPE = -0.5
# The lowest knee that is tried is this quantile of the gains.
_LOWEST_KNEE = 0.05


def whitened(samples: Samples, knee: float) -> Samples:
    """Even out noise that goes by sqrt(knee^2 + |G|^2), so is uniform below a knee."""
    return samples.emphasised(knee / np.hypot(knee, _sizes(samples.values)))


def knee_of_noise(samples: Samples, model: Realization) -> float | None:
    """Return the knee that a model's errors suggest, if they are noise that varies.

    The likelihood has heavy tails, so that a missed mode does not pass for noise.
    """
    if samples.emphasis is not None or len(samples) < _FEWEST_SAMPLES:
        return None
    errors, sizes = samples.errors(model), _sizes(samples.values)
    misses, bends = _sizes(errors), _sizes(np.diff(errors, 2, axis=0))
    if not np.median(bends) > _ROUGH * np.median(misses) or not np.median(sizes) > 0:
        return None
    lowest = np.quantile(sizes[sizes > 0], _LOWEST_KNEE)
    knees = np.geomspace(lowest, sizes.max(), _KNEES)
    shapes = np.hypot(knees[:, None], sizes)
    levels = shapes * np.median(misses / shapes, axis=1, keepdims=True) + TINY
    best = (np.log(levels) + np.log1p((misses / levels) ** 2)).sum(axis=1).argmin()
    is_uneven = shapes[best].max() > _UNEVEN * shapes[best].min()
    return float(knees[best]) if is_uneven else None


def is_wild_at_zero(samples: Samples) -> bool:
    """Whether the first sample is at 0 Hz, and nothing in the next ones leads to it."""
    if len(samples) <= 2 * _NEIGHBOURS or samples.points[0] != 0:
        return False
    near = samples[1 : 1 + _NEIGHBOURS]
    jump, *moves = _sizes(np.diff(samples.values[: 1 + _NEIGHBOURS], axis=0))
    sizes, omega = _sizes(near.values) + TINY, np.abs(near.points) + TINY
    rises, steps = np.diff(np.log([sizes, omega]))
    is_rising = np.all(rises < _SLOW_POLE_SLOPE * steps)
    # A sweep that starts far from zero leaves room for more to happen on the way.
    room = max(omega[0] / (np.diff(omega).max() + TINY), 1)
    return bool(jump > _WILD * room * max(moves) and not is_rising)


def _sizes(matrices: Array) -> Array:
    return np.sqrt(squared_norms(matrices))
