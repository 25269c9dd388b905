"""The error that a loop will feel, when only its crossover wc is known.

A controller K turns a plant's error E into a change of the loop, through K S E. Below
the crossover K S is about the inverse of the plant G. Above it, K S stays near its size
at the crossover, and then rolls off. So for any sensible controller its size is about

    W = (G G^H + g^2 I)^(-1/2) / sqrt(1 + (w / 10 wc)^2),

where g is the geometric mean of G's singular values from wc / 2 to 2 wc. G is the whole
plant, between its constant weights, and w is its own frequency also in discrete time.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._linalg.frequencies import distinct, pole_band, resolving_grid, with_valleys
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.focus import WholePlant
from .._optimiser.objective import Objective
from .._runtime.arrays import FAR, Array, adjoint, squared_norms

# The frequencies that count in full in the least squares, in crossovers.
_LOWEST, _HIGHEST = 1 / 50, 500


@dataclass(frozen=True, eq=False)
class LoopError(Objective):
    """The peak of W (G - Gr). `crossover` is in the plant's own units of frequency."""

    crossover: float = field(kw_only=True)
    whole: WholePlant = field(kw_only=True)

    has_sampled_weight = True

    @property
    def least_emphasis(self) -> float:
        return 0.0

    @property
    def norm(self) -> float:
        """The error is a share of the plant already."""
        return 1.0

    @cached_property
    def amplification(self) -> float:
        return super().amplification / self._gain_at_crossover

    def weighted(self, omega: Array, values: Array) -> Samples:
        samples = super().weighted(omega, values)
        W = self._inverse_size(self._plant_values(omega, values))
        roll_off = 1 / np.hypot(1, self._in_crossovers(omega) / 10)
        W = W if samples.left is None else W @ samples.left
        if W.shape[1:] == (1, 1):
            return replace(samples, left=None, emphasis=roll_off * np.abs(W[:, 0, 0]))
        return replace(samples, left=W, emphasis=roll_off)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that also resolve W, which peaks at the plant's zeros."""

        def relative_steps(values: Array) -> Array:
            W, steps = self._inverse_size(values), np.diff(values, axis=0)
            squares = np.maximum(*(squared_norms(w @ steps) for w in (W[1:], W[:-1])))
            return np.sqrt(squares / min(values.shape[1:]))

        around = self._around_crossover(_LOWEST / 4, _HIGHEST, 60)
        kept = resolving_grid(self.whole.poles)
        omega = np.concatenate([self.unfocused().grid, kept, around])
        return with_valleys(omega[distinct(omega)], self._plant_at, relative_steps)

    def quadrature(self, model: Realization) -> Samples:
        """Return samples whose squared errors sum to the integral over log w.

        They resolve this model and those near it. Below `_LOWEST` the integrand fades,
        so that slow modes take no states and yet the DC gain is held in place.
        """
        # An integral needs fewer points than a peak. A third of a long grid still has
        # three on each resonance.
        stride = min(1 + len(self.grid) // 300, 3)
        own = self.sample(self.frequencies_of(model)[::stride])
        samples = self.on_grid[::stride] + own
        samples = samples[distinct(samples.points.imag)]
        ratios = np.minimum(self._in_crossovers(samples.points.imag), _HIGHEST)
        places = np.log(ratios + _LOWEST)
        steps = np.diff(places, prepend=places[0], append=places[-1])
        samples = samples.emphasised(np.sqrt((steps[1:] + steps[:-1]) / 2))
        return samples[samples.factors > 0]

    @property
    def pole_limits(self) -> tuple[float, float]:
        """The range beyond which a model's poles carry a penalty."""
        return pole_band(np.append(self.poles, self._around_crossover(0.1, 0.5, 2)))

    @cached_property
    def _gain_at_crossover(self) -> float:
        """g. Directions that the plant lacks altogether do not count in it."""
        # These are the midpoints of a hundred steps.
        omega = self._around_crossover(2**-0.99, 2**0.99, 100)
        sizes = np.linalg.svdvals(self._plant_at(omega))
        sizes = sizes[sizes > 1e-8 * sizes[:, :1]]
        return float(np.exp(np.log(sizes).mean())) if sizes.size else 1.0

    def _inverse_size(self, G: Array) -> Array:
        """Return a W with W^H W = (G G^H + g^2 I)^-1, for each of a stack of G."""
        (count, p, _), g = G.shape, self._gain_at_crossover
        if p == 1:
            return 1 / np.sqrt(squared_norms(G) + g**2)[:, None, None]
        # Beside an integrator, g would be lost in the rounding errors of G G^H.
        rows = np.hstack([adjoint(G), np.broadcast_to(g * np.eye(p), (count, p, p))])
        return adjoint(np.linalg.inv(np.linalg.qr(rows, mode="r")))

    def _plant_at(self, omega: Array) -> Array:
        return self._plant_values(omega, self.values_at(omega))

    def _plant_values(self, omega: Array, stable: Array) -> Array:
        """Return G, given its stable part. On a kept pole, return G just beside it."""
        gap = 1e-6 * self.whole.timebase.image_frequency(self.crossover / 2)
        distances = np.abs(1j * omega[:, None] - self.whole.poles)
        is_on_a_pole = (distances < gap).any(axis=1)
        values = self.whole.values(omega + 2 * gap * is_on_a_pole, stable)
        return super().weighted(omega, values).weigh(values)

    def _in_crossovers(self, omega: Array) -> Array:
        frequencies = self.whole.timebase.frequencies(omega)
        return np.minimum(frequencies / self.crossover, FAR)

    def _around_crossover(self, low: float, high: float, count: int) -> Array:
        """Return frequencies of the image between two multiples of the crossover."""
        frequencies = self.crossover * np.geomspace(low, high, count)
        return np.unique([*map(self.whole.timebase.image_frequency, frequencies)])
