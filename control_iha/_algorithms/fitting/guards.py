"""What a fit may do where there are no samples, and the price of doing more.

Least squares would gladly buy a trace of accuracy with a needle between two samples, a
swelling in a gap of the sweep, or an enormous gain outside the band. So a fit is also
looked at there, and pays for its excursions from what the samples suggest. The price
grows only with their logarithm: a resonance that the samples demand keeps its height,
and one that they hardly notice is flattened.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import FAR, Array, squared_norms

# Between samples, a fit may stray from their chord by this share of their moves.
_INSIDE_ALLOWANCE = 0.4
# Outside the band, the gain may be this many times the data's peak at little cost,
_OUTSIDE_ALLOWANCE = 2.0
# and each of the guards there counts for this much.
_OUTSIDE_SHARE = 0.1
# A gap is an interval that holds a whole step of an even grid of so many points.
_GAP_POINTS = 24
# Poles in a gap can mimic non-causal data, which gains much; so its guards count more.
_GAP_SHARE = 10.0


class Posts(NamedTuple):
    """Guards in place: the values expected there, and the excursions allowed."""

    points: Array
    values: Array
    allowances: Array
    shares: Array

    def wildness(self, response: Array) -> float:
        """Return the excursions' sum, damped so that many true ones are affordable."""
        logarithms = self.shares @ np.log1p(self._excursions(response))
        return float(2 * (np.sqrt(1 + logarithms) - 1))

    def as_samples(self, response: Array, worth: float) -> Samples:
        """Return samples whose squared errors touch `worth` times the wildness.

        It is concave in those squares, so a fit to these samples lowers it.
        """
        excursions = self._excursions(response)
        slope = worth / np.sqrt(1 + self.shares @ np.log1p(excursions))
        roots = np.sqrt(slope * self.shares / (1 + excursions)) / self.allowances
        return Samples(self.points, self.values, emphasis=roots)

    def _excursions(self, response: Array) -> Array:
        return squared_norms(response - self.values) / self.allowances**2


class Guards:
    """The places that a sweep leaves unwatched."""

    def __init__(self, samples: Samples) -> None:
        points, values = samples.points, samples.values
        self.band = low, high = pole_band(points[np.abs(points) < FAR / 10])
        self._peak = float(np.sqrt(squared_norms(values).max())) or 1.0
        # Values elsewhere in the plane suggest nothing about those on the axis.
        self.is_sweep = bool(np.all(np.abs(points.real) <= 1e-9 * np.abs(points)))
        self._omega, first = np.unique(np.abs(points), return_index=True)
        self._values = values[first]
        moves = np.sqrt(squared_norms(np.diff(self._values, axis=0)))
        self._moves = maximum_filter1d(np.append(moves, 0), 3) + 1e-4 * self._peak

        steps = max(1 - low / high, 1e-9) * np.geomspace(0.03, 1e3, 10)
        outside = np.concatenate([low / (1 + steps), high * (1 + steps), [FAR]])
        self._fixed = np.append(outside, in_gaps := self._in_gaps())
        self._shares = np.repeat([1, _GAP_SHARE], [len(outside), len(in_gaps)])
        self._knots = np.unique(np.concatenate([[0], self._fixed, self._omega]))

    def posts(self, poles: Array) -> Posts:
        """Return the fixed guards, and one at each resonance too narrow for them."""
        centres, widths = poles.imag[poles.imag > 0], np.abs(poles.real[poles.imag > 0])
        above = np.searchsorted(self._knots, centres).clip(1, len(self._knots) - 1)
        spacing = np.minimum(self._knots[above] - self._knots[above - 1], centres)
        narrowness = 1 - (widths / spacing) ** 2
        omega = np.append(self._fixed, centres[narrowness > 0])
        shares = np.append(self._shares, narrowness[narrowness > 0] ** 2)

        is_inside = (omega > self._omega[0]) & (omega < self._omega[-1]) & self.is_sweep
        below = np.searchsorted(self._omega, omega[is_inside]) - 1
        start, end = self._omega[below], self._omega[below + 1]
        way = ((omega[is_inside] - start) / (end - start))[:, None, None]
        values = np.zeros((len(omega), *self._values.shape[1:]), complex)
        values[is_inside] = (1 - way) * self._values[below]
        values[is_inside] += way * self._values[below + 1]
        allowances = np.full(len(omega), _OUTSIDE_ALLOWANCE * self._peak)
        allowances[is_inside] = _INSIDE_ALLOWANCE * self._moves[below]
        shares[~is_inside] *= _OUTSIDE_SHARE
        return Posts(1j * omega, values, allowances, shares)

    def _in_gaps(self) -> Array:
        """Return frequencies in the intervals that are long, on either scale."""
        low, high = self.band
        decades = np.geomspace(low, high, int(4 * np.log10(high / low)) + 2)
        found = []
        for grid in (decades, np.linspace(low, high, _GAP_POINTS)):
            interval = np.searchsorted(self._omega, grid)
            is_gap = interval[1:] == interval[:-1]
            found.append(((grid[1:] + grid[:-1]) / 2)[is_gap])
        return np.concatenate(found)
