"""A function less its unstable and marginal poles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._models.function.laurent import CONVERGED, Disc
from control_iha._models.function.values import NOISE_MARGIN, Values
from control_iha._runtime.arrays import Array, gains

# A typical gain is this quantile: above the tail, and below a sharp peak.
_TYPICAL = 0.9


@dataclass(frozen=True)
class StablePart:
    """G less the poles in its `discs`. Each of G's values is off by about `noise`."""

    values: Values
    noise: float = 0.0
    discs: tuple[Disc, ...] = ()

    @cached_property
    def kept(self) -> Realization:
        zero = Realization.static(np.zeros(self.values.shape))
        return sum((disc.poles for disc in self.discs), zero)

    def __call__(self, points: Array) -> Array:
        """Return the values in the upper half-plane, which must be finite."""
        values = self.attempted(points)
        if not (is_finite := np.isfinite(values).all(axis=(1, 2))).all():
            raise self.values.failure_at(points[is_finite.argmin()])
        return values

    def attempted(self, points: Array) -> Array:
        if not self.discs:
            return self.values.attempted(points)
        rest = np.empty((len(points), *self.values.shape), complex)
        is_open = np.ones(len(points), bool)
        # Each disc's series is of G less the earlier discs' poles and its own.
        for k, disc in reversed(list(enumerate(self.discs))):
            if len(inside := np.flatnonzero(is_open & disc.holds(points))):
                later = sum(each.poles(points[inside]) for each in self.discs[k + 1 :])
                rest[inside], is_open[inside] = disc.rest(points[inside]) - later, False
        outside = points[is_open]
        rest[is_open] = self.values.attempted(outside) - self.kept(outside)
        # A function may be nothing but its kept poles.
        return np.where(np.abs(rest) < self.rounding(points), 0, rest)

    def inaccuracy(self, points: Array) -> Array:
        """Return each entry's noise, with what taking out the poles may have added."""
        noise = np.full((len(points), *self.values.shape), self.noise)
        return sum((disc.inaccuracy(points, 1.0) for disc in self.discs), noise)

    def rounding(self, points: Array) -> Array:
        """Return the size below which an entry of the rest is taken for zero."""
        zero = np.zeros((len(points), *self.values.shape))
        parts = (disc.inaccuracy(points, CONVERGED) for disc in self.discs)
        return NOISE_MARGIN * sum(parts, zero)

    def typical_unstable_gain(self, points: Array) -> float:
        """Leave the marginal poles aside, since their gain has no bound."""
        parts = [disc.poles(points) for disc in self.discs if not disc.is_marginal]
        return float(np.quantile(gains(np.sum(parts, 0)), _TYPICAL)) if parts else 0.0

    def holds(self, point: complex) -> bool:
        """Whether the poles around a point have been taken out."""
        return any(disc.holds(np.array(point)) for disc in self.discs)

    def without(self, disc: Disc) -> StablePart:
        return replace(self, discs=(*self.discs, disc))
