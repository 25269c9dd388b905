"""Frequency grids that cannot miss a peak, and the peaks found on them.

Let E be a rational matrix and phi(w) the phase of the all-pass function with the same
poles. By Bernstein's inequality for rational functions, the gain of E at w is at least
cos((phi(w) - phi(w0)) / 2) times its largest gain, reached at w0. So a grid with small
steps in phi sees nearly the full height of the highest peak, however narrow it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import EPS, FAR, TINY, Array, gains

_PHASE_STEP = np.pi / 4
# On the union of two grids, the phase of a difference of two models advances by at
# most twice the step, and the highest peak shows at cos(pi / 8) = 0.92 of its height.
_CONTENDER = 0.9
_RESONANCE_OFFSETS = np.array([-6.0, -2.4, -1.0, -0.4, 0.0, 0.4, 1.0, 2.4, 6.0])
_POINTS_PER_DECADE = 6


class Peaks(NamedTuple):
    """The highest local maxima of a gain, in descending order."""

    omega: Array
    gain: Array

    @property
    def height(self) -> float:
        return float(self.gain[0])


def resolving_grid(poles: Array) -> Array:
    """Return frequencies from 0 to `FAR` that resolve any function with these poles."""
    poles = poles[poles != 0]
    if len(poles) == 0:
        return np.array([0.0, FAR])
    centres, sizes = poles.imag, np.abs(poles)
    widths = np.maximum(np.abs(poles.real), 100 * EPS * sizes)
    low, high = np.log10(sizes.min()) - 2, np.log10(sizes.max()) + 2
    backbone = np.logspace(low, high, int((high - low) * _POINTS_PER_DECADE + 1.5))
    sharp = centres > 4 * widths
    seeds = centres[sharp, None] + widths[sharp, None] * _RESONANCE_OFFSETS
    omega = np.unique(np.concatenate([backbone, seeds[seeds > 0]]))

    def phase(omega: Array) -> Array:
        pieces = np.array_split(omega, 1 + len(omega) * len(poles) // 2**18)
        angles = [np.arctan((w[:, None] - centres) / widths).sum(1) for w in pieces]
        return 2 * np.concatenate(angles)

    omega = np.concatenate([[0.0], omega, [omega[-1] * 10 * len(poles)]])
    phases = phase(omega)
    while np.any(coarse := np.diff(phases) > _PHASE_STEP):
        after = np.flatnonzero(coarse) + 1
        middles = (omega[after - 1] + omega[after]) / 2
        omega = np.insert(omega, after, middles)
        phases = np.insert(phases, after, phase(middles))
    return np.append(omega, FAR)


def telling_frequencies(poles: Array, most: int) -> Array:
    """Return where rounding errors show most: at the least damped poles, and at 0.

    A third of the places are spread over the band, for what no pole foretells.
    """
    upper = poles[poles.imag >= 0]
    narrowest = upper[np.argsort(np.abs(upper.real))[: most // 3]]
    sharpest = upper[np.argsort(np.abs(upper.real) / np.abs(upper))[: most // 3]]
    spread = np.geomspace(*pole_band(poles), min(most // 3, len(poles) + 1))
    return np.unique([0.0, *np.abs(narrowest), *np.abs(sharpest), *spread])


def distinct(omega: Array) -> Array:
    """Return the indices that sort frequencies and leave out near repetitions.

    Rounding errors would make a false local maximum out of two close neighbours.
    """
    order = np.unique(omega, return_index=True)[1]
    gaps = np.diff(omega[order])
    if len(gaps) < 3:
        return order
    neighbours = np.minimum(np.append(gaps[1:], 0), np.append(gaps[1], gaps[:-1]))
    return order[np.append(True, gaps > 1e-3 * neighbours)]


def locate_peaks(
    response_at: Callable[[Array], Array], omega: Array, response: Array, zooms: int = 6
) -> Peaks:
    """Climb each local maximum on a resolving grid that could be the highest.

    Every zoom narrows the brackets by 4, which gains a factor of 16 in the height.
    """
    # The Frobenius norm is a cheap upper bound that rules most points out.
    gain = np.linalg.norm(response, axis=(1, 2))
    high = gain >= _CONTENDER * gains(response[[gain.argmax()]])
    gain[high] = gains(response[high])
    padded = np.concatenate([[-1.0], gain, [-1.0]])
    is_peak = (gain > padded[:-2]) & (gain >= padded[2:])
    index = np.flatnonzero(is_peak & (gain >= _CONTENDER * gain.max()))
    best, height = omega[index], gain[index]
    # Zero and infinity are stationary points already.
    inner = (index > 0) & (index < len(omega) - 2)
    left, right = omega[index[inner] - 1], omega[index[inner] + 1]
    rows, quarters = np.arange(len(left)), np.linspace(0, 1, 5)
    for _ in range(zooms if len(rows) else 0):
        middle = best[inner, None]
        trial = np.hstack(
            [
                left[:, None] + (middle - left[:, None]) * quarters[:-1],
                middle + (right[:, None] - middle) * quarters,
            ]
        )
        values = gains(response_at(trial[:, 1:-1].ravel())).reshape(len(rows), -1)
        top = values.argmax(axis=1)
        best[inner], height[inner] = trial[rows, top + 1], values[rows, top]
        left, right = trial[rows, top], trial[rows, top + 2]
    ranking = np.argsort(-height, kind="stable")
    return Peaks(best[ranking], height[ranking])


def peak_gain(model: Realization) -> float:
    """Return the largest gain on the imaginary axis."""
    omega = resolving_grid(model.poles)
    return locate_peaks(lambda w: model(1j * w), omega, model(1j * omega)).height


def pole_band(poles: Array) -> tuple[float, float]:
    """Return the smallest and the largest magnitude among the poles."""
    sizes = np.abs(poles[np.abs(poles) > TINY])
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)
