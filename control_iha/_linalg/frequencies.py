"""Frequency grids that cannot miss a peak, and the peaks found on them.

Let E be a rational matrix and phi(w) the phase of the all-pass function with the same
poles. By Bernstein's inequality for rational functions, the gain of E at w is at least
cos((phi(w) - phi(w0)) / 2) times its largest gain, reached at w0. So a grid with small
steps in phi sees nearly the full height of the highest peak, however narrow it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import FAR, TINY, Array, gain_bounds, gains, in_pieces
from .._runtime.tolerances import POLE_ROUNDING, SAME_NUMBER
from .realization import Realization

# Enough to show a smooth response in a band that holds no pole.
_CROWDED_POINTS = 40
# On the union of two grids, the phase of a difference of two models advances by at
# most twice the step, and the highest peak shows at cos(pi / 8) = 0.92 of its height.
_CONTENDER = 0.9
_RESONANCE_OFFSETS = np.array([-6.0, -2.4, -1.0, -0.4, 0.0, 0.4, 1.0, 2.4, 6.0])
_MOST_REFINEMENTS = 12
_MOST_BISECTIONS = 30
#: The relative accuracy of a peak, for a result.
FINE = 1e-9
#: The relative accuracy of a peak, for a search.
ROUGH = 1e-4
#: A grid goes this many times beyond the poles, where the response is at its limits.
GRID_MARGIN = 100
# Points that are closer than this share of the steps around them are one.
_COINCIDENT = 1e-3


class Band(NamedTuple):
    low: float = 0.0
    high: float = FAR

    @property
    def is_whole(self) -> bool:
        return self == (0.0, FAR)

    def holds(self, omega: Array) -> Array:
        return (omega >= self.low) & (omega <= self.high)

    def restrict(self, omega: Array, count: int = _CROWDED_POINTS) -> Array:
        """Return a grid's part in the band, with points that crowd to its ends.

        An error that is tiny in the band and large outside swings like a Chebyshev
        polynomial, faster than its poles alone let it.
        """
        if self.is_whole:
            return omega
        centre = self.low if self.low > 0 else self.high
        if 0 < self.low < self.high < FAR:
            centre = np.sqrt(self.low * self.high)
        first, last = (1 / (1 + (centre / edge) ** 2) if edge else 0.0 for edge in self)
        angles = np.linspace(0, np.pi / 2, count)[1:-1]
        shares = first + (last - first) * np.sin(angles) ** 2
        crowded = centre * np.sqrt(shares / (1 - shares))
        return np.unique(np.concatenate([omega[self.holds(omega)], crowded, self]))


WHOLE_AXIS = Band()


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
    widths = np.maximum(np.abs(poles.real), POLE_ROUNDING * sizes)
    margin = np.log10(GRID_MARGIN)
    low, high = np.log10(sizes.min()) - margin, np.log10(sizes.max()) + margin
    backbone = np.logspace(low, high, round((high - low) * 6) + 1)
    sharp = centres > 4 * widths
    seeds = centres[sharp, None] + widths[sharp, None] * _RESONANCE_OFFSETS
    omega = np.unique(np.concatenate([backbone, seeds[seeds > 0]]))

    def phase(omega: Array) -> Array:
        pieces = in_pieces(omega, len(poles))
        angles = [np.arctan((w[:, None] - centres) / widths).sum(1) for w in pieces]
        return 2 * np.concatenate(angles)

    # Beyond the last point, little phase is left.
    omega = np.concatenate([[0.0], omega, [omega[-1] * 10 * len(poles)]])
    phases = phase(omega)
    # With this step, a peak shows at 0.98 of its height.
    while np.any(coarse := np.diff(phases) > np.pi / 4):
        after = np.flatnonzero(coarse) + 1
        middles = (omega[after - 1] + omega[after]) / 2
        omega = np.insert(omega, after, middles)
        phases = np.insert(phases, after, phase(middles))
    return np.append(omega, FAR)


def subdivided(omega: Array, parts: int) -> Array:
    """Return a grid with each finite step cut into equal parts."""
    finite = omega[omega < FAR]
    places = np.arange(0, len(finite) - 1, 1 / parts)
    return np.union1d(np.interp(places, np.arange(len(finite)), finite), omega)


def with_valleys(
    omega: Array,
    values_at: Callable[[Array], Array],
    relative_steps: Callable[[Array], Array],
) -> Array:
    """Return a grid that also resolves a response's valleys, which no pole foretells.

    `relative_steps` tells how far each value is from the next, as a share of its size.
    """
    values = values_at(omega)
    for _ in range(_MOST_BISECTIONS):
        after = np.flatnonzero(relative_steps(values) > 0.4) + 1
        if not after.size:
            break
        below, above = omega[after - 1], omega[after]
        # The last interval ends at infinity, and is entered a decade at a time.
        middles = np.minimum((below + above) / 2, 10 * below + omega[1])
        omega = np.insert(omega, after, middles)
        values = np.insert(values, after, values_at(middles), axis=0)
    return omega


def off_the_poles(omega: Array, poles: Array) -> Array:
    """Return the frequencies to draw: none is within 2.5e-4 of an undamped pole."""
    undamped = poles[np.abs(poles.real) <= SAME_NUMBER * np.abs(poles)]
    gaps = np.abs(1j * omega[:, None] - undamped)
    return omega[(gaps > 2.5e-4 * np.abs(undamped)).all(axis=1)]


def sensitive_frequencies(poles: Array, most: int) -> Array:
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
    return order[np.append(True, gaps > _COINCIDENT * neighbours)]


def heights_near_the_top(response: Array) -> Array:
    """Return the gains where they may be within reach of the largest, else bounds."""
    heights = gain_bounds(response)
    if min(response.shape[1:]) >= 4:
        highest = np.argsort(heights)[-8:]
        high = heights >= _CONTENDER * gains(response[highest]).max()
        heights[high] = gains(response[high])
    return heights


def local_maxima(heights: Array, share: float | None = None) -> Array:
    """Return the places of the local maxima, maybe above a share of the largest."""
    padded = np.concatenate([[-np.inf], heights, [-np.inf]])
    is_crest = (heights > padded[:-2]) & (heights >= padded[2:])
    is_high = share is None or heights >= share * heights.max()
    return np.flatnonzero(is_crest & is_high)


def locate_peaks(
    response_at: Callable[[Array], Array],
    omega: Array,
    heights: Array,
    accuracy: float = FINE,
) -> Peaks:
    """Return the refined maxima of a resolving grid that could be the highest."""
    tops, resolution = local_maxima(heights, _CONTENDER), accuracy * heights.max()
    return refine_maxima(
        lambda w: gains(response_at(w)), omega, heights, tops, resolution
    )


def refine_maxima(
    heights_at: Callable[[Array], Array],
    omega: Array,
    heights: Array,
    index: Array,
    resolution: float,
    bar: float = np.inf,
) -> Peaks:
    """Return the function's maxima, given some local maxima on a grid.

    A bracket closes in on its peak by parabolas, until the next one promises less than
    `resolution`, or too little to reach either the highest or the `bar`.
    """
    best, height = omega[index], heights[index]
    # Zero and infinity are stationary points already.
    live = np.flatnonzero((index > 0) & (index < len(omega) - 2))
    x, y = (v[index[live, None] + np.arange(-1, 2)] for v in (omega, heights))
    for step in range(_MOST_REFINEMENTS):
        if len(live) == 0:
            break
        (below, above), (rise, fall) = np.diff(x).T, np.diff(y).T
        bend = (rise / below - fall / above) / (below + above) + TINY
        shift = np.clip((rise / below / bend - below) / 2, -below / 2, above / 2)
        # The second point, on the wider side, makes the bracket shrink from both ends.
        wider = np.where(above > below, above, -below)
        least = -_COINCIDENT * np.minimum(below, above) * np.sign(wider)
        shift = np.where(np.abs(shift) > _COINCIDENT * np.abs(wider), shift, least)
        other = np.where(shift * wider > 0, (2 * shift + wider) / 3, wider / 4)
        trial = x[:, 1:2] + np.column_stack([shift, other])
        x = np.hstack([x, trial])
        y = np.hstack([y, heights_at(trial.ravel()).reshape(-1, 2)])
        rows, order = np.arange(len(x))[:, None], x.argsort(axis=1)
        x, y = x[rows, order], y[rows, order]
        around = y[:, 1:-1].argmax(axis=1)[:, None] + np.arange(3)
        x, y = x[rows, around], y[rows, around]
        gained = y[:, 1] - height[live]
        best[live], height[live] = x[:, 1], y[:, 1]
        # A first parabola is trusted to 1% of its bend.
        unforeseen = 0.01 * bend * wider**2 if step == 0 else 0
        doubt = np.minimum(y[:, 1] - y.min(axis=1), 3 * gained + unforeseen)
        goes_on = (doubt > resolution) & (np.diff(x).min(axis=1) > 0)
        goes_on &= y[:, 1] + 10 * doubt > min(height.max(), bar)
        live, x, y = live[goes_on], x[goes_on], y[goes_on]
    ranking = np.argsort(-height, kind="stable")
    return Peaks(best[ranking], height[ranking])


def peak_gain(model: Realization) -> float:
    """Return the largest gain on the imaginary axis."""
    return highest_gain(resolving_grid(model.poles), lambda omega: model(1j * omega))


def highest_gain(omega: Array, response_at: Callable[[Array], Array]) -> float:
    """Return the peak of a response that these frequencies resolve."""
    return locate_peaks(response_at, omega, gains(response_at(omega))).height


def pole_band(poles: Array) -> tuple[float, float]:
    """Return the smallest and the largest magnitude among the poles."""
    sizes = np.abs(poles[np.abs(poles) > TINY])
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def typical_rate(poles: Array) -> float:
    """Return the middle of the poles' band, on a logarithmic scale."""
    return float(np.sqrt(np.prod(pole_band(poles))))
