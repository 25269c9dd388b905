"""Noise as measurements have it: a floor, a share of the response, and a wild 0 Hz.

In a modal test the second kind dwarfs the first at each peak. Plain least squares then
spends its states on the noise of a few peaks, and overlooks a weak mode.
"""

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._runtime.arrays import TINY, Array, squared_norms


def whitened(samples: Samples, knee: float) -> Samples:
    """Return the samples weighted for noise that goes by sqrt(knee^2 + |G|^2)."""
    return samples.emphasised(knee / np.hypot(knee, _sizes(samples.values)))


def knee_of_noise(samples: Samples, model: Realization) -> float | None:
    """Return the knee that a model's errors suggest, if they are noise that varies.

    The likelihood has heavy tails, so that a missed mode does not pass for noise.
    Medians say too little of under 50 samples, and a fourfold level needs no weights.
    """
    if samples.emphasis is not None or len(samples) < 50:
        return None
    errors, sizes = samples.errors(model), _sizes(samples.values)
    misses, bends = _sizes(errors), _sizes(np.diff(errors, 2, axis=0))
    # Errors with far smaller second differences are smooth, and not noise.
    if not np.median(bends) > 0.1 * np.median(misses) or not np.median(sizes) > 0:
        return None
    lowest = np.quantile(sizes[sizes > 0], 0.05)
    knees = np.geomspace(lowest, sizes.max(), 25)
    shapes = np.hypot(knees[:, None], sizes)
    levels = shapes * np.median(misses / shapes, axis=1, keepdims=True) + TINY
    best = (np.log(levels) + np.log1p((misses / levels) ** 2)).sum(axis=1).argmin()
    is_uneven = shapes[best].max() > 4.0 * shapes[best].min()
    return float(knees[best]) if is_uneven else None


def is_wild_at_zero(samples: Samples) -> bool:
    """Whether the first sample is at 0 Hz, and nothing in the next ones leads to it.

    It must jump twenty times as far as six neighbours move, and those must not rise
    towards it as towards a slow pole.
    """
    if len(samples) <= 12 or samples.points[0] != 0:
        return False
    near = samples[1:7]
    jump, *moves = _sizes(np.diff(samples.values[:7], axis=0))
    sizes, omega = _sizes(near.values) + TINY, np.abs(near.points) + TINY
    rises, steps = np.diff(np.log([sizes, omega]))
    is_rising = np.all(rises < -0.5 * steps)
    # A sweep that starts far from zero leaves room for more to happen on the way.
    room = max(omega[0] / (np.diff(omega).max() + TINY), 1)
    return bool(jump > 20.0 * room * max(moves) and not is_rising)


def _sizes(matrices: Array) -> Array:
    return np.sqrt(squared_norms(matrices))
