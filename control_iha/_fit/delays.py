"""How many states the delays in some data need, by the turns of their phase.

A pair of poles, with its mirrored zeros, turns the phase once. With fewer pairs than
turns, the error of a delay hardly falls. Noise turns the phase too, but not steadily.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._linalg.samples import Samples
from .._runtime.arrays import Array


def turns(samples: Samples) -> Array:
    """Return by how many turns each entry's phase falls steadily."""
    # An average over 16 steps divides noise by four.
    values, starts = samples.values, np.arange(0, len(samples) - 1, 16)
    if len(starts) == 0:
        return np.zeros(values.shape[1:])
    # Each step counts alike, or a sharp resonance would pass for a window's turns.
    steps = np.sign(values[1:] * values[:-1].conj())
    sums = np.add.reduceat(steps, starts)
    lengths = np.diff(starts, append=len(steps))[:, None, None]
    # The step is steady if its average keeps most of its length.
    falls = -np.angle(sums) * lengths * (np.abs(sums) > 0.7 * lengths)
    return np.maximum(falls.sum(axis=0), 0) / (2 * np.pi)


def states_needed(turns: Array) -> int:
    """Return their count, if delays in different rows and columns share none."""
    return round(2 * turns[linear_sum_assignment(turns, maximize=True)].sum())
