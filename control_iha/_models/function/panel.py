"""A function between two frequencies, from a few dozen samples.

A panel is resolved if a rational function with fewer parameters than samples fits
them. Otherwise the function oscillates too fast for it, as far out in a delay's tail.
Its samples then stand for all the values nearby, and are joined by straight lines
beside a smooth trend.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.polynomial import chebyshev

from control_iha._models.function.barycentric import Barycentric, approximants
from control_iha._runtime.arrays import TINY, Array

_SAMPLES, _MOST_NODES, _TREND_DEGREE = 32, 13, 5
# A fit must be within the first share of the accuracy, and aims at the second. It must
# also be within the third of the samples' spread, which no fit of noise is.
_ACCEPTED, _AIMED, _OF_SPREAD = 0.1, 1e-3, 1e-3
# Nor can it beat this share of a value, or this many times the function's noise.
_ROUNDING, _NOISE_MARGIN = 1e-11, 10
# A peak is sampled this share of its width to each side, and no nearer than the second
# share of its frequency.
_BESIDE, _NEAREST = 0.7, 1e-5
# A new sample lies within this share of a gap from its middle, lest a period alias.
_JITTER, _GOLDEN = 0.3, (5**0.5 - 1) / 2
# A pole is no artefact of the fit if its peak is this many times the usual miss.
_ABOVE_MISSES = 100
# A row or a column is faint if it is below this share of the largest.
_FAINT = 1e-2
# A sample that strays this many times the median hints at a peak.
_OUTLIER = 4


@dataclass(frozen=True, eq=False)
class Panel:
    """Samples at rising frequencies, for a working model of some `accuracy`.

    `confirmed` holds a fit that foretold the latest samples.
    """

    omega: Array
    values: Array
    accuracy: float
    noise: float
    confirmed: Barycentric | None = None

    @property
    def low(self) -> float:
        return float(self.omega[0])

    @property
    def high(self) -> float:
        return float(self.omega[-1])

    def __call__(self, omega: Array) -> Array:
        if self.is_resolved:
            flat = self._fit(omega)
        else:
            after = np.clip(np.searchsorted(self.omega, omega), 1, len(self.omega) - 1)
            below, above = self.omega[after - 1], self.omega[after]
            share = ((omega - below) / (above - below))[:, None]
            flat = self._trend(omega) + share * self._strays[after]
            flat += (1 - share) * self._strays[after - 1]
        return flat.reshape(len(omega), *self.values.shape[1:])

    @cached_property
    def is_resolved(self) -> bool:
        return bool(np.all(self._fit.misses <= self._allowed(_ACCEPTED)))

    @property
    def miss(self) -> float:
        return float(self._fit.misses.max())

    @cached_property
    def spread(self) -> float:
        return float(np.abs(self._flat - self._flat.mean(axis=0)).max())

    @cached_property
    def roughness(self) -> float:
        """How far the samples stray from a smooth trend."""
        return float(np.abs(self._strays).max())

    @property
    def has_outlier(self) -> bool:
        return bool(
            self.roughness > _OUTLIER * np.median(np.abs(self._strays).max(axis=1))
        )

    @cached_property
    def poles(self) -> Array:
        """Those of the fit that matter, in the plane of s.

        Not knowing G to be real, a fit may put a branch cut below the real axis.
        """
        fit = self._fit
        reach = np.abs(fit.poles - np.clip(fit.poles.real, self.low, self.high))
        least = max(self._allowed(_AIMED).min(), _ABOVE_MISSES * np.median(fit.misses))
        matters = fit.residues > reach * least
        return 1j * fit.poles[matters & (2 * fit.poles.real > -np.abs(fit.poles.imag))]

    @cached_property
    def all_poles(self) -> Array:
        """Those of a resolved panel, and those that only a faint channel shows."""
        poles = self.poles if self.is_resolved else np.zeros(0)
        sizes = np.abs(self.values).max(axis=0) + self.noise / _ROUNDING**0.5 + TINY
        rows = sizes.max(axis=1, keepdims=True) / sizes.max()
        units = rows * (sizes / rows).max(axis=0) / sizes.max()
        if units.min() > _FAINT:
            return poles
        evened = Panel(self.omega, self.values / units, self.accuracy, self.noise)
        return np.append(poles, evened.poles) if evened.is_resolved else poles

    def probes(self) -> Array:
        """Return frequencies at which to test a fit that no sample has put to the test.

        They lie on its sharp peaks, and between nodes that are neighbours.
        """
        if self.confirmed or not self.is_resolved:
            return np.zeros(0)
        centres = self.poles.imag
        widths = np.maximum(np.abs(self.poles.real), _NEAREST * np.abs(centres))
        gaps = np.abs(centres[:, None] - self.omega).min(axis=1)
        peaks = (centres + _BESIDE * np.outer([-1, 1], widths))[:, gaps > 2 * widths]
        is_node = np.isin(self.omega, self._fit.nodes)
        is_untested = is_node[:-1] & is_node[1:]
        # A delay turns most in the last gap.
        is_untested[-1] = True
        middles = self.omega[:-1] + _GOLDEN * np.diff(self.omega)
        omega = np.append(peaks, middles[is_untested])
        return np.setdiff1d(omega[(omega > self.low) & (omega < self.high)], self.omega)

    def tested_on(self, more: Panel) -> Panel:
        """Return a panel that has the probes too, with this fit if it holds there."""
        with np.errstate(all="ignore"):
            misses = np.abs(self._fit(more.omega) - more._flat).max(axis=1)
        tested = replace(more, confirmed=replace(self._fit, misses=misses))
        return tested if tested.is_resolved else more

    def halves(self) -> tuple[Array, Array]:
        """Return the frequencies of two panels that keep these samples."""
        inner = self.omega[1:-1]
        middle = inner[np.abs(np.log(inner**2 / self.low / self.high)).argmin()]
        return filled(self.omega[self.omega <= middle]), filled(
            self.omega[self.omega >= middle]
        )

    @property
    def _flat(self) -> Array:
        return self.values.reshape(len(self.omega), -1)

    def _allowed(self, share: float) -> Array:
        sizes = np.abs(self._flat).max(axis=1)
        typical = np.median(
            np.abs(self._flat - self._flat[len(sizes) // 2]).max(axis=1)
        )
        wanted = min(share * self.accuracy, _OF_SPREAD * typical)
        return np.maximum(
            _ROUNDING * sizes, max(wanted, _NOISE_MARGIN * self.noise, TINY)
        )

    @cached_property
    def _fit(self) -> Barycentric:
        if self.confirmed:
            return self.confirmed
        allowed, fits = self._allowed(_AIMED), []
        for fit in islice(approximants(self.omega, self._flat, allowed), _MOST_NODES):
            if np.all(fit.misses <= allowed):
                return fit
            fits.append(fit)
        return min(fits, key=lambda fit: (fit.misses / allowed).max())

    def _trend(self, omega: Array) -> Array:
        return (
            chebyshev.chebvander(self._place(omega), _TREND_DEGREE) @ self._trend_terms
        )

    @cached_property
    def _trend_terms(self) -> Array:
        basis = chebyshev.chebvander(self._place(self.omega), _TREND_DEGREE)
        return np.linalg.lstsq(basis, self._flat)[0]

    @cached_property
    def _strays(self) -> Array:
        return self._flat - self._trend(self.omega)

    def _place(self, omega: Array) -> Array:
        return 2 * np.log(omega / self.low) / np.log(self.high / self.low) - 1


def filled(omega: Array) -> Array:
    """Add frequencies in the widest gaps, until there are enough for a panel."""
    while len(omega) < _SAMPLES:
        k = int(np.argmax(omega[1:] / omega[:-1]))
        share = 0.5 + _JITTER * (len(omega) * _GOLDEN % 1 - 0.5)
        omega = np.insert(omega, k + 1, omega[k] * (omega[k + 1] / omega[k]) ** share)
    return omega
