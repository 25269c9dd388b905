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
from numpy.polynomial import chebyshev, legendre

from ..._runtime.arrays import TINY, Array
from .barycentric import Barycentric, approximants, simplest

# A panel starts with so many samples. With 16 or 64, some errors were 30 times worse.
_SAMPLES = 32
# The trend of an unresolved panel is a polynomial of this degree.
_TREND_DEGREE = 5
# A fit aims at this share of the accuracy.
_AIMED = 1e-3
# No fit can beat this share of a value.
_BEST_FIT = 1e-11
# Multiples of this number spread most evenly.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Panel:
    """Samples at rising frequencies, each with its `noise`, for a model's `accuracy`.

    If it can, the fit follows them to within `fineness`, so that a faint, narrow peak
    between them needs a pole of its own. `confirmed` holds a fit that foretold the
    latest samples.
    """

    omega: Array
    values: Array
    accuracy: float
    noise: Array
    fineness: float = np.inf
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
        return bool(np.all(self._fit.misses <= self._allowed(0.1)))

    @cached_property
    def is_fine(self) -> bool:
        return self._is_fine_within(30 if self.confirmed else 1)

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
    def ripple(self) -> float:
        """How far the gains stray from a smooth trend, which a mere delay's do not."""
        return replace(self, values=np.abs(self.values)).roughness

    @property
    def has_outlier(self) -> bool:
        usual = np.median(np.abs(self._strays).max(axis=1))
        return bool(self.roughness > 4 * usual)

    @cached_property
    def poles(self) -> Array:
        """Those of the fit that matter, in the plane of s.

        Not knowing G to be real, a fit may put a branch cut below the real axis.
        """
        fit = self._fit
        reach = np.abs(fit.poles - np.clip(fit.poles.real, self.low, self.high))
        # A pole whose peak is far above the usual miss is no artefact of the fit.
        least = max(self._allowed(_AIMED).min(), 100 * np.median(fit.misses))
        matters = fit.residues > reach * least
        return 1j * fit.poles[matters & (2 * fit.poles.real > -np.abs(fit.poles.imag))]

    @cached_property
    def all_poles(self) -> Array:
        """Those of a resolved panel, and those that only a faint channel shows."""
        poles = self.poles if self.is_resolved else np.zeros(0)
        floor = self.noise.max() / _BEST_FIT**0.5
        sizes = np.abs(self.values).max(axis=0) + floor + TINY
        rows = sizes.max(axis=1, keepdims=True) / sizes.max()
        units = rows * (sizes / rows).max(axis=0) / sizes.max()
        if units.min() > 1e-2:
            return poles
        evened = Panel(self.omega, self.values / units, self.accuracy, self.noise)
        return np.append(poles, evened.poles) if evened.is_resolved else poles

    def probes(self) -> Array:
        """Return frequencies at which to test a fit that no sample has put to the test.

        They lie on its sharp peaks, at the ends, and where half of the samples or more
        are nodes, since a node has two parameters.
        """
        if self.confirmed or not self.is_resolved:
            return np.zeros(0)
        centres = self.poles.imag
        widths = np.maximum(np.abs(self.poles.real), 1e-5 * np.abs(centres))
        gaps = np.abs(centres[:, None] - self.omega).min(axis=1)
        peaks = (centres + 0.7 * np.outer([-1, 1], widths))[:, gaps > 2 * widths]
        is_node = np.isin(self.omega, self._fit.nodes)
        is_untested = is_node[:-1] & is_node[1:]
        is_untested[2:-1] |= is_node[:-4] & is_node[2:-2] & is_node[4:]
        # The ends have samples on one side only.
        is_untested[[0, -1]] = True
        middles = self.omega[:-1] + _GOLDEN * np.diff(self.omega)
        omega = np.append(peaks, middles[is_untested])
        return np.setdiff1d(omega[(omega > self.low) & (omega < self.high)], self.omega)

    def tested_on(self, more: Panel) -> Panel:
        """Return a panel that has the probes too, with this fit if it holds there."""
        with np.errstate(all="ignore"):
            misses = np.abs(self._fit(more.omega) - more._flat).max(axis=1)
        tested = replace(more, confirmed=replace(self._fit, misses=misses))
        holds = tested.is_resolved and (tested.is_fine or not self.is_fine)
        return tested if holds else more

    def quadrature(self) -> tuple[Array, Array]:
        """Return nodes and weights in log omega, which crowd around the fit's peaks."""
        poles = self.poles if self.is_resolved else np.zeros(0)
        offsets = np.outer(3.0 ** np.arange(-1, 20), np.abs(poles.real))
        edges = np.append(self.omega, poles.imag + np.vstack([offsets, -offsets]))
        logs = np.log(np.unique(np.clip(edges, self.low, self.high)))
        # Gauss's rule with five nodes is good to five digits on each interval.
        (x, w), halves = legendre.leggauss(5), np.diff(logs)[:, None] / 2
        return np.exp(logs[:-1, None] + halves * (1 + x)).ravel(), (halves * w).ravel()

    def halves(self) -> tuple[Array, Array]:
        """Return the frequencies of two panels that keep these samples."""
        inner = self.omega[1:-1]
        middle = inner[np.abs(np.log(inner**2 / self.low / self.high)).argmin()]
        omega = self.omega
        return filled(omega[omega <= middle]), filled(omega[omega >= middle])

    @property
    def _flat(self) -> Array:
        return self.values.reshape(len(self.omega), -1)

    def _is_fine_within(self, factor: float) -> bool:
        allowed = self._allowed(_AIMED, self.fineness)
        return bool(np.all(self._fit.misses <= factor * allowed))

    @cached_property
    def _sizes(self) -> tuple[Array, float]:
        """Each sample's size, and how far one typically is from the middle one."""
        distances = np.abs(self._flat - self._flat[len(self.omega) // 2]).max(axis=1)
        return np.abs(self._flat).max(axis=1), float(np.median(distances))

    def _allowed(self, share: float, most: float = np.inf) -> Array:
        sizes, typical = self._sizes
        margin = 10 if most == np.inf else 2
        # No fit of noise comes within a thousandth of the samples' spread.
        wanted = min(share * self.accuracy, 1e-3 * typical, most)
        attainable = np.maximum(_BEST_FIT * sizes, margin * self.noise)
        return attainable.clip(max(wanted, TINY))

    @cached_property
    def _fit(self) -> Barycentric:
        if self.confirmed:
            return self.confirmed
        fine, aimed = self._allowed(_AIMED, self.fineness), self._allowed(_AIMED)
        # A node has two parameters, and samples must remain to test the fit.
        fits = islice(approximants(self.omega, self._flat, aimed), 13)
        return simplest(fits, fine, aimed)

    def _trend(self, omega: Array) -> Array:
        basis = chebyshev.chebvander(self._place(omega), _TREND_DEGREE)
        return basis @ self._trend_terms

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
    """Return the frequencies with more in the widest gaps, enough for a panel."""
    while len(omega) < _SAMPLES:
        k = int(np.argmax(omega[1:] / omega[:-1]))
        # Samples at the very middles could alias a period.
        share = 0.5 + 0.3 * (len(omega) * _GOLDEN % 1 - 0.5)
        omega = np.insert(omega, k + 1, omega[k] * (omega[k + 1] / omega[k]) ** share)
    return omega
