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

from control_iha._models.function.barycentric import Barycentric, approximants, simplest
from control_iha._runtime.arrays import TINY, Array

# A panel starts with so many samples. With 16 or 64, some errors were 30 times worse.
_SAMPLES = 32
# A fit has so many nodes at most, of two parameters each, so samples remain to test it.
_MOST_NODES = 13
# The trend of an unresolved panel is a polynomial of this degree.
_TREND_DEGREE = 5
# A fit must be within this share of the accuracy.
_ACCEPTED = 0.1
# It aims at this share.
_AIMED = 1e-3
# It must also be within this share of the samples' spread, which no fit of noise is.
_OF_SPREAD = 1e-3
# No fit can beat this share of a value.
_BEST_FIT = 1e-11
# Nor is it asked to beat this many times the function's noise.
_NOISE_MARGIN = 10
# A fine fit tries for this many times the noise.
_FINE_NOISE_MARGIN = 2
# Between its samples, a fine fit may miss by this many times as much.
_BETWEEN_FINE = 30
# A peak is sampled this share of its width to each side.
_BESIDE = 0.7
# It is sampled no nearer than this share of its frequency.
_NEAREST = 1e-5
# A new sample lies within this share of a gap from its middle, lest a period alias.
_JITTER = 0.3
# Multiples of this number spread most evenly.
_GOLDEN = (5**0.5 - 1) / 2
# A pole is no artefact of the fit if its peak is this many times the usual miss.
_ABOVE_MISSES = 100
# A row or a column is faint if it is below this share of the largest.
_FAINT = 1e-2
# A sample that strays this many times the median hints at a peak.
_OUTLIER = 4
# Gauss's rule with these nodes is good to five digits on each interval.
_GAUSS = legendre.leggauss(5)
# Around a peak, the intervals end at these multiples of its width.
_GRADING = 3.0 ** np.arange(-1, 20)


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
        return bool(np.all(self._fit.misses <= self._allowed(_ACCEPTED)))

    @cached_property
    def is_fine(self) -> bool:
        return self._is_fine_within(_BETWEEN_FINE if self.confirmed else 1)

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
        return bool(self.roughness > _OUTLIER * usual)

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
        floor = self.noise.max() / _BEST_FIT**0.5
        sizes = np.abs(self.values).max(axis=0) + floor + TINY
        rows = sizes.max(axis=1, keepdims=True) / sizes.max()
        units = rows * (sizes / rows).max(axis=0) / sizes.max()
        if units.min() > _FAINT:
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
        widths = np.maximum(np.abs(self.poles.real), _NEAREST * np.abs(centres))
        gaps = np.abs(centres[:, None] - self.omega).min(axis=1)
        peaks = (centres + _BESIDE * np.outer([-1, 1], widths))[:, gaps > 2 * widths]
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
        offsets = np.outer(_GRADING, np.abs(poles.real))
        edges = np.append(self.omega, poles.imag + np.vstack([offsets, -offsets]))
        logs = np.log(np.unique(np.clip(edges, self.low, self.high)))
        (x, w), halves = _GAUSS, np.diff(logs)[:, None] / 2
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
        margin = _NOISE_MARGIN if most == np.inf else _FINE_NOISE_MARGIN
        wanted = min(share * self.accuracy, _OF_SPREAD * typical, most)
        attainable = np.maximum(_BEST_FIT * sizes, margin * self.noise)
        return attainable.clip(max(wanted, TINY))

    @cached_property
    def _fit(self) -> Barycentric:
        if self.confirmed:
            return self.confirmed
        fine, aimed = self._allowed(_AIMED, self.fineness), self._allowed(_AIMED)
        fits = islice(approximants(self.omega, self._flat, aimed), _MOST_NODES)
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
    """Add frequencies in the widest gaps, until there are enough for a panel."""
    while len(omega) < _SAMPLES:
        k = int(np.argmax(omega[1:] / omega[:-1]))
        share = 0.5 + _JITTER * (len(omega) * _GOLDEN % 1 - 0.5)
        omega = np.insert(omega, k + 1, omega[k] * (omega[k + 1] / omega[k]) ** share)
    return omega
