"""A function at one point a decade, along a ray into the right half-plane.

Delays do not oscillate there, so few values show every time scale. An analytic function
has one derivative in all directions. So for a small h,

    noise = |G(s + h s) - G(s) - (G(s + j h s) - G(s)) / j|

is of order h^2, but for rounding errors. It shows where cancellation has spoilt the
values, as it does beside a removable singularity, and where G is not analytic at all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._runtime.arrays import EPS, OFF_AXIS, UNROUND, Array
from .pole_search import StablePart

# The first scan has so many decades to each side of 1 rad/s.
_DECADES = 14
# An end that has not settled goes on by so many decades.
_FURTHER = 8
# No scan goes further from 1 rad/s.
_MOST_DECADES = 38
_STEP = 1e-4
# Noise below this share of the values nearby is harmless.
_OF_SIZE = 1e-5
# A change counts if it is this many times the noise; and noise, if this many times the
# usual one.
_ABOVE_NOISE = 100
# Changes that fall by less than this factor a decade do not converge.
_CONVERGING = 0.95


class Ray(NamedTuple):
    """The rates |s|, with G, each entry's noise, and the size of G(s + h s) - G(s).

    `harmless` is the noise that is known to be there, and so is no sign of a fault.
    """

    rates: Array
    values: Array
    entry_noise: Array
    slopes: Array
    harmless: Array

    @classmethod
    def scan(cls, function: StablePart) -> Ray:
        low, high = -_DECADES, _DECADES
        while True:
            ray = cls._at(function, UNROUND * 10.0 ** np.arange(low, high + 1))
            allowed = 1e-9 * np.nan_to_num(ray.sizes).max()
            is_moving = ~ray.is_spoilt[[0, -1]] & (ray.steps[[0, -1]] > allowed)
            wider = (
                max(low - _FURTHER, -_MOST_DECADES) if is_moving[0] else low,
                min(high + _FURTHER, _MOST_DECADES) if is_moving[1] else high,
            )
            if wider == (low, high):
                return ray
            low, high = wider

    @classmethod
    def _at(cls, function: StablePart, rates: Array) -> Ray:
        points = np.outer([1, 1 + _STEP, 1 + 1j * _STEP], rates * OFF_AXIS)
        values, along, across = np.split(function.attempted(points.ravel()), 3)
        slopes = along - values
        noise = np.abs(slopes + 1j * (across - values))
        known = sizes(function.inaccuracy(points[0]))
        return cls(rates, values, noise, sizes(slopes), _ABOVE_NOISE * known)

    def part(self, index: slice | Array) -> Ray:
        return Ray(*(field[index] for field in self))

    @property
    def sizes(self) -> Array:
        return sizes(self.values)

    @property
    def noise(self) -> Array:
        return sizes(self.entry_noise)

    @property
    def steps(self) -> Array:
        """The change of G over each decade."""
        return sizes(np.diff(self.values, axis=0))

    @property
    def is_spoilt(self) -> Array:
        # A value is sound if its noise is small beside its slope, or beside the values
        # nearby.
        nearby = maximum_filter1d(np.nan_to_num(self.sizes), 3)
        allowed = np.maximum(0.1 * self.slopes, _OF_SIZE * nearby)
        return ~(self.noise <= np.maximum(allowed, self.harmless))

    @property
    def floor(self) -> float:
        """The noise that remains where the values themselves have died away."""
        is_rough = self.noise > _ABOVE_NOISE * EPS * self.sizes
        is_noise = is_rough & (self.noise > _ABOVE_NOISE * _STEP * self.slopes)
        if not is_noise.any():
            return 0.0
        # A spoilt end does not reach the lowest quarter.
        floor = float(np.quantile(self.noise[is_noise], 0.25))
        largest = self.sizes[~self.is_spoilt].max(initial=0)
        # Relative noise dies away with the values.
        is_absolute = self.noise[is_rough].min() > floor / _ABOVE_NOISE**2
        return floor if is_absolute and floor < _OF_SIZE * largest else 0.0

    @property
    def rounding(self) -> float:
        """The usual noise, where it is not G's own curvature."""
        is_noise = self.noise > _ABOVE_NOISE * _STEP * self.slopes
        return float(np.median(self.noise[is_noise])) if is_noise.any() else 0.0

    def sound_part(self) -> Ray:
        """Return the longest run of good values, less ends at which noise grows."""
        edges = np.flatnonzero(np.diff(self.is_spoilt, prepend=True, append=True))
        runs = [slice(*pair) for pair in edges.reshape(-1, 2)]
        ray = self.part(max(runs, key=lambda r: r.stop - r.start, default=slice(0)))
        if len(ray.rates) < 3:
            return ray
        usual = np.median(ray.noise)
        is_good = ray.noise <= np.maximum(_ABOVE_NOISE * usual, ray.harmless)
        is_good[:-1] |= _ABOVE_NOISE * ray.noise[:-1] <= ray.steps
        is_good[1:] |= _ABOVE_NOISE * ray.noise[1:] <= ray.steps
        return ray.part(slice(is_good.argmax(), len(is_good) - is_good[::-1].argmax()))


def sizes(values: Array) -> Array:
    """Return the largest entry of each matrix, which cannot overflow as a norm can."""
    return np.abs(values).max(axis=(1, 2))


def limit_of(values: Array, noise: float) -> Array | None:
    """Return the real limit of values a decade apart, or None if they diverge.

    Aitken's extrapolation is exact for a constant plus a power of s.
    """
    before, last = np.diff(values[-3:], axis=0)
    moved = np.abs(last).max()
    at_rest = max(1e-3 * abs(values[-1]).max(), _ABOVE_NOISE * noise)
    if moved > max(_CONVERGING * np.abs(before).max(), at_rest):
        return None
    is_regular = (np.abs(last) < _CONVERGING * np.abs(before)) & (
        np.abs(last) > _ABOVE_NOISE * noise
    )
    rest = last * np.divide(last, before - last, out=0 * last, where=is_regular)
    limit = (values[-1] + rest).real
    is_zero = np.abs(limit) <= 1e-2 * np.abs(rest) + noise
    return np.where(is_zero, 0.0, limit)
