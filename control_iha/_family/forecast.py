"""What may happen between a schedule's probes, to the error and to the poles.

A box has 3 places an axis, and parabolas give the complex error at 5. The second
differences, or bends, tell what those parabolas may miss. A table has one dimension for
each of the box's axes, and for responses then frequencies x outputs x inputs.

No parabola foresees two resonances that cross, or a pole that nears the axis between
the probes. Both last only while the poles move by about their damping. So that is the
step which is needed, wherever poles may meet.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._linalg.realization import Realization
from .._optimiser.objective import Objective
from .._runtime.arrays import ROOT_TINY, Array, gains

# From a parabola's values at -1, 0 and 1 to those at -1, -1/2, 0, 1/2 and 1.
_PARABOLA = np.array([[8, 0, 0], [3, 6, -1], [0, 8, 0], [-1, 6, 3], [0, 0, 8]]) / 8


def bend(responses: Array, axis: int) -> Array:
    """Return at each frequency how far an axis's parabolas are from their chords."""
    bends = _gains(np.diff(responses, 2, axis) / 8)
    return bends.reshape(-1, bends.shape[-1]).max(axis=0)


def highest_between(errors: Array, missed: Array, norms: Array) -> float:
    """Return the largest error over the norm that is foreseen at the new places."""
    foreseen = _refined(errors, norms.ndim, lambda x: np.tensordot(_PARABOLA, x, 1))
    low_norms = _refined(norms, norms.ndim, _low_halfway)
    heights = (_gains(foreseen) + missed).max(axis=-1) / low_norms
    heights[(slice(None, None, 2),) * norms.ndim] = 0
    return float(heights.max())


def _refined(table: Array, axes: int, refine: Callable[[Array], Array]) -> Array:
    for axis in range(axes):
        table = refine(table.swapaxes(0, axis)).swapaxes(0, axis)
    return table


def _low_halfway(norms: Array) -> Array:
    """Return three places' norms, with low estimates in both gaps between them.

    A norm is a maximum, so it can shoot up just before a place. The trend from the
    other side does not share that.
    """
    first, middle, last = norms
    before, after = (
        np.clip(
            middle + (middle - far) / 2, np.minimum(middle, near), (middle + near) / 2
        )
        for near, far in ((first, last), (last, first))
    )
    return np.array([first, before, middle, after, last])


def _gains(responses: Array) -> Array:
    stack = responses.reshape(-1, *responses.shape[-2:])
    return gains(stack).reshape(responses.shape[:-2])


class Resonances(NamedTuple):
    """A model's upper poles, and the weighted peaks that they make."""

    poles: Array
    peaks: Array

    @classmethod
    def of(cls, image: Realization, error: Objective) -> "Resonances":
        poles, vectors, inverse, _ = image.spectrum
        is_upper = poles.imag > 0
        if not is_upper.any():
            return cls(poles[is_upper], np.zeros(0))
        B, C = inverse[is_upper] @ image.B, image.C @ vectors[:, is_upper]
        residues = np.linalg.norm(B, axis=1) * np.linalg.norm(C, axis=0)
        poles = poles[is_upper]
        # A band feels a resonance outside it at its nearest frequency.
        omega = np.clip(poles.imag, error.grid[0], error.grid[-1])
        weights = error.sample(omega).magnifications()
        peaks = weights * residues / np.abs(1j * omega - poles)
        # One that is damped this well has no peak, and parabolas can follow it.
        return cls(poles, np.where(poles.imag > -2 * poles.real, peaks, 0))


def step_over_damping(lines: Sequence[Sequence[Resonances]], error: float) -> float:
    """Return the longest step between probes of two poles that may meet.

    Each line has one model at three places. The step is over the poles' damping.
    """
    # A resonance may raise the error by its own peak, so those under 5% of it do not
    # count.
    tracks = [_tracks(line, 0.05 * error) for line in lines]
    poles = np.hstack(tracks)
    owners = np.repeat(range(len(lines)), [t.shape[1] for t in tracks])
    moves, dampings = np.diff(poles, axis=0), -poles.real.max(axis=0)
    speeds = np.abs(moves).max(axis=0)
    # Two poles of one model may have been matched crosswise, which hides their steps.
    steps = np.where(
        owners[:, None] == owners,
        speeds[:, None] + speeds,
        np.abs(moves[:, :, None] - moves[:, None]).max(axis=0),
    )
    widths = dampings[:, None] + dampings + ROOT_TINY
    gaps = np.abs(poles[:, :, None] - poles[:, None]).min(axis=0)
    # Two resonances overlap where each is a third down.
    may_meet = (gaps < steps + 1.5 * widths) & ~np.eye(len(owners), dtype=bool)
    # A pole meets its own mirror image at the axis.
    bends = np.abs(np.diff(moves.real, axis=0))[0] / (dampings + ROOT_TINY)
    return float(np.append((steps / widths)[may_meet], bends).max(initial=0))


def _tracks(line: Sequence[Resonances], least: float) -> Array:
    """Return, as places x poles, where those go that count at any of the places."""
    first, middle, last = line
    tracks, peaks = np.tile(middle.poles, (3, 1)), middle.peaks.copy()
    for row, end in ((0, first), (2, last)):
        gaps = np.abs(middle.poles[:, None] - end.poles)
        own, others = linear_sum_assignment(gaps / np.abs(middle.poles[:, None]))
        tracks[row, own] = end.poles[others]
        peaks[own] = np.maximum(peaks[own], end.peaks[others])
    return tracks[:, peaks > least]
