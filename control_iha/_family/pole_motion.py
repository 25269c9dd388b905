"""Whether probes lie close enough for the poles that move between them.

A parabola through three errors says nothing of what two resonances do as they cross,
or of a pole that nears the axis between the probes. Both last only while the poles move
by about their damping. So that is the step which is needed, wherever poles may meet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from control_iha._linalg.realization import Realization
from control_iha._optimiser.objective import Objective
from control_iha._runtime.arrays import ROOT_TINY, Array

# A resonance counts if its peak is this share of the error, which it may raise as much.
_FELT = 0.05
# Two resonances overlap within this many times their damping: each is a third down.
_OVERLAP = 1.5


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
    tracks = [_tracks(line, _FELT * error) for line in lines]
    poles, owners = (
        np.hstack(tracks),
        np.repeat(range(len(lines)), [t.shape[1] for t in tracks]),
    )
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
    may_meet = (gaps < steps + _OVERLAP * widths) & ~np.eye(len(owners), dtype=bool)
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
