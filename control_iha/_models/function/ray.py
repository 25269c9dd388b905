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

from control_iha._models.function.values import Evaluate
from control_iha._runtime.arrays import OFF_AXIS, UNROUND, Array

# The first scan has so many decades to each side of 1 rad/s. An end that has not
# settled to the last share of the largest value goes on by the second, up to the third.
_DECADES, _FURTHER, _MOST_DECADES, _SETTLED = 14, 8, 38, 1e-9
_STEP = 1e-4
# A value is spoilt if its noise is over the first share of the derivative's difference,
# and over the second share of the values within so many decades.
_OF_SLOPE, _OF_SIZE, _NEARBY_DECADES = 0.1, 1e-5, 3
# A change counts if it is this many times the noise; and noise, if this many times the
# usual one.
_ABOVE_NOISE = 100
# Changes that fall by less than this factor a decade do not converge, unless they are
# below the second share of the value.
_CONVERGING, _AT_REST = 0.95, 1e-3
# A limit below this share of its distance from the last value is zero.
_ZERO_LIMIT = 1e-2


class Ray(NamedTuple):
    """The rates |s|, with G, the noise, and the size of G(s + h s) - G(s)."""

    rates: Array
    values: Array
    noise: Array
    slopes: Array

    @classmethod
    def scan(cls, attempted: Evaluate) -> Ray:
        low, high = -_DECADES, _DECADES
        while True:
            ray = cls._at(attempted, UNROUND * 10.0 ** np.arange(low, high + 1))
            allowed = _SETTLED * np.nan_to_num(ray.sizes).max()
            is_moving = ~ray.is_spoilt[[0, -1]] & (ray.steps[[0, -1]] > allowed)
            wider = (
                max(low - _FURTHER, -_MOST_DECADES) if is_moving[0] else low,
                min(high + _FURTHER, _MOST_DECADES) if is_moving[1] else high,
            )
            if wider == (low, high):
                return ray
            low, high = wider

    @classmethod
    def _at(cls, attempted: Evaluate, rates: Array) -> Ray:
        points = np.outer([1, 1 + _STEP, 1 + 1j * _STEP], rates * OFF_AXIS)
        values, along, across = np.split(attempted(points.ravel()), 3)
        slopes = along - values
        return cls(rates, values, sizes(slopes + 1j * (across - values)), sizes(slopes))

    def part(self, index: slice | Array) -> Ray:
        return Ray(*(field[index] for field in self))

    @property
    def sizes(self) -> Array:
        return sizes(self.values)

    @property
    def steps(self) -> Array:
        """The change of G over each decade."""
        return sizes(np.diff(self.values, axis=0))

    @property
    def is_spoilt(self) -> Array:
        nearby = maximum_filter1d(np.nan_to_num(self.sizes), _NEARBY_DECADES)
        return ~(self.noise <= np.maximum(_OF_SLOPE * self.slopes, _OF_SIZE * nearby))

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
        is_good = ray.noise <= _ABOVE_NOISE * usual
        is_good[:-1] |= _ABOVE_NOISE * ray.noise[:-1] <= ray.steps
        is_good[1:] |= _ABOVE_NOISE * ray.noise[1:] <= ray.steps
        return ray.part(slice(is_good.argmax(), len(is_good) - is_good[::-1].argmax()))


def sizes(values: Array) -> Array:
    """Return the largest entry of each matrix, which cannot overflow as a norm can."""
    return np.asarray(np.abs(values).max(axis=(1, 2)))


def limit_of(values: Array, noise: float) -> Array | None:
    """Return the real limit of values a decade apart, or None if they diverge.

    Aitken's extrapolation is exact for a constant plus a power of s.
    """
    before, last = np.diff(values[-3:], axis=0)
    moved = np.abs(last).max()
    if moved > max(
        _CONVERGING * np.abs(before).max(), _AT_REST * abs(values[-1]).max()
    ):
        return None
    is_regular = (np.abs(last) < _CONVERGING * np.abs(before)) & (
        np.abs(last) > _ABOVE_NOISE * noise
    )
    rest = last * np.divide(last, before - last, out=0 * last, where=is_regular)
    limit = (values[-1] + rest).real
    is_zero = np.abs(limit) <= _ZERO_LIMIT * np.abs(rest) + noise
    return np.where(is_zero, 0.0, limit)
