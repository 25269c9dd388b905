"""What a fit may do where there are no samples, and the price of doing more.

Least squares would gladly buy a trace of accuracy with a needle between two samples, a
swelling in a gap of the sweep, or an enormous gain outside the band. So at such points
s_k the response has a prior V_k, with an allowance a_k and a share c_k. Inside the
band, and again outside it,

    excursion = 2 (sqrt(1 + sum_k c_k log(1 + |G(s_k) - V_k|^2 / a_k^2)) - 1).

It grows only with the logarithm: a resonance that the samples demand keeps its height,
and one that they hardly notice is flattened. Being concave in the squares, it is
lowered by iteratively reweighted least squares.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._linalg.frequencies import pole_band
from .._linalg.samples import ON_THE_AXIS, Samples
from .._runtime.arrays import FAR, NEARLY_FAR, ROOT_TINY, Array, as_scale, squared_norms
from .request import weighted

#: The least relative width of a band or a resonance, if samples all but coincide.
NARROWEST = 1e-9


def relative_width(band: tuple[float, float]) -> float:
    return max(1 - band[0] / band[1], NARROWEST)


class Priors(NamedTuple):
    """The points s_k, with their V_k, a_k and c_k.

    Excursions and their prices come in pairs: inside the band, and outside.
    """

    points: Array
    values: Array
    allowances: Array
    shares: Array
    is_inside: Array

    def allowing(self, points: Array, errors: Array) -> Priors:
        """Return priors that a fit meets if it is as far off as at the next samples."""
        above = np.searchsorted(np.abs(points), self.points.imag)
        beside = errors[np.clip([above - 1, above], 0, len(points) - 1)].max(axis=0)
        return self._replace(allowances=self.allowances + beside * self.is_inside)

    def are_exceeded(self, response: Array) -> Array:
        """Whether there is a needle or a swelling, and whether a runaway gain."""
        return self._by_region(self._squares(response) > 1) > 0

    def excursions(self, response: Array) -> Array:
        """Return both. The root keeps many true resonances affordable."""
        logarithms = self._by_region(np.log1p(self._squares(response)))
        return 2 * (np.sqrt(1 + logarithms) - 1)

    def as_samples(self, response: Array, worth: Array | float) -> Samples:
        """Return samples whose squared errors majorise `worth` times the excursions."""
        inside, outside = worth / (1 + self.excursions(response) / 2)
        slopes = np.where(self.is_inside, inside, outside) * self.shares
        roots = np.sqrt(slopes / (1 + self._squares(response))) / self.allowances
        return Samples(self.points, self.values, emphasis=roots)

    def _squares(self, response: Array) -> Array:
        return squared_norms(response - self.values) / self.allowances**2

    def _by_region(self, terms: Array) -> Array:
        return np.bincount(~self.is_inside, self.shares * terms, minlength=2)


class Regulariser:
    """The places that a sweep leaves out, and the values that are pinned there."""

    def __init__(self, samples: Samples, pins: Samples | None = None) -> None:
        self._pins = pins and weighted(pins, samples)
        points, values = samples.points, samples.values
        self.band = low, high = pole_band(points[np.abs(points) < NEARLY_FAR])
        self._peak = as_scale(float(np.sqrt(squared_norms(values).max())))
        # Values elsewhere in the plane suggest nothing about those on the axis.
        self.is_sweep = all(np.abs(points.real) <= ON_THE_AXIS * np.abs(points))
        self._omega, first = np.unique(np.abs(points), return_index=True)
        self._values = values[first]
        self._leads_to_dc = self.is_sweep and 0 < self._omega[0] < high / 20
        moves = np.sqrt(squared_norms(np.diff(self._values, axis=0)))
        self._moves = maximum_filter1d(np.append(moves, 0), 3)
        # Even where the samples stand still, they leave a little room.
        self._moves += 1e-4 * self._peak

        steps = relative_width(self.band) * np.geomspace(0.03, 1e3, 10)
        outside = np.concatenate([low / (1 + steps), high * (1 + steps), [FAR]])
        self._fixed = np.append(outside, in_gaps := self._in_gaps())
        # Poles in a gap can mimic non-causal data, and so have much to gain there.
        self._shares = np.repeat([1, 10.0], [len(outside), len(in_gaps)])
        self._knots = np.unique(np.concatenate([[0], self._fixed, self._omega]))

    def with_pins(self, samples: Samples) -> Samples:
        return samples + self._pins if self._pins else samples

    def priors(self, poles: Array) -> Priors:
        """Return the fixed priors, and one at each resonance too narrow for them."""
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
        # An arc leaves its chord by up to 0.4 of its length. Outside the band, twice
        # the data's peak is ordinary, and the many priors there count a tenth each.
        allowances = np.full(len(omega), 2 * self._peak)
        allowances[is_inside] = 0.4 * self._moves[below]
        shares[~is_inside] *= 0.1
        is_below = omega < self._omega[0]
        if self.rise_to_dc:
            # The gain may go on rising as it does at the edge, and end in a resonance.
            rise = (self._omega[0] / omega[is_below]) ** self.rise_to_dc
            allowances[is_below] *= 100 * rise
        elif self._leads_to_dc:
            values[is_below] = self._towards_dc(omega[is_below])
        return Priors(1j * omega, values, allowances, shares, is_inside)

    @cached_property
    def rise_to_dc(self) -> int:
        """The number of integrators that the first octave shows, up to two."""
        if not self._leads_to_dc:
            return 0
        last = int(np.searchsorted(self._omega, 2 * self._omega[0]))
        first, second = squared_norms(self._values[[0, last]]) + ROOT_TINY
        slope = np.log(first / second) / np.log(self._omega[last] / self._omega[0]) / 2
        return int(np.clip(np.round(slope), 0, 2))

    def _towards_dc(self, omega: Array) -> Array:
        """Return the first octave continued in a line, with its delay taken out.

        Nothing else holds a fit there, so a prior of zero would become its DC gain.
        """
        last = int(np.searchsorted(self._omega, 2 * self._omega[0]))
        (low, high), octave = self._omega[[0, last]], self._values[: last + 1]
        delays = -np.angle(octave[1:] * octave[:-1].conj()).sum(axis=0) / (high - low)
        first = octave[0] * np.exp(1j * delays * low)
        second = octave[-1] * np.exp(1j * delays * high)
        at_dc = first.real - (second - first).real * low / (high - low)
        omega = omega[:, None, None]
        return (at_dc + (first - at_dc) * omega / low) * np.exp(-1j * delays * omega)

    def _in_gaps(self) -> Array:
        """Return frequencies in intervals that hold a whole step of a coarse grid."""
        low, high = self.band
        decades = np.geomspace(low, high, int(4 * np.log10(high / low)) + 2)
        found = []
        for grid in (decades, np.linspace(low, high, 24)):
            interval = np.searchsorted(self._omega, grid)
            is_gap = interval[1:] == interval[:-1]
            found.append(((grid[1:] + grid[:-1]) / 2)[is_gap])
        return np.concatenate(found)
