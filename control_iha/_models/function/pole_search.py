"""A function's unstable and marginal poles, which circles close in on and take out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._linalg.realization import Realization
from ..._runtime.arrays import Array, gains
from .laurent import CONVERGED, DOMINANT, NOISY, Disc, Laurent
from .values import NOISE_MARGIN, Values

#: A place, and the radius of the first circle around it.
Suspect = tuple[complex, float]

_MOST_KEPT = 100
# A circle that is too large shrinks by this factor.
_SHRINKING = 4
# A circle shrinks at most this often, which is ten decades.
_MOST_CIRCLES = 16
# A fit puts poles all along a branch cut. The search ends once so many values have
# found nothing, and Cauchy's integral then tells if anything is left.
_MOST_FUTILE = 5000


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
        """Return that of the unstable poles; a marginal one's gain has no bound."""
        parts = [disc.poles(points) for disc in self.discs if not disc.is_marginal]
        # This quantile is above the tail, and below a sharp peak.
        return float(np.quantile(gains(np.sum(parts, 0)), 0.9)) if parts else 0.0

    def holds(self, point: complex) -> bool:
        """Whether the poles around a point have been taken out."""
        return any(disc.holds(np.array(point)) for disc in self.discs)

    def without(self, disc: Disc) -> StablePart:
        return replace(self, discs=(*self.discs, disc))


class PoleSearch:
    """A search that remembers the empty circles, and the places that it has tried."""

    def __init__(self) -> None:
        self._cleared: list[Suspect] = []
        self._futile = 0

    def without(self, function: StablePart, suspects: Iterable[Suspect]) -> StablePart:
        for place, radius in suspects:
            place = complex(place.real, abs(place.imag))
            if self._futile > _MOST_FUTILE:
                break
            if function.holds(place) or self._is_cleared(place):
                continue
            before = function.values.count
            if disc := self._disc_near(function, place, radius):
                function = function.without(disc)
            else:
                self._futile += function.values.count - before
                self._cleared.append((place, radius / _SHRINKING**3))
            if function.kept.order > _MOST_KEPT:
                raise ValueError(
                    f"the function has over {_MOST_KEPT} unstable or undamped poles, "
                    "and each would have to be kept; add damping, or check the sign of "
                    "its feedback"
                )
        return function

    def _is_cleared(self, place: complex) -> bool:
        return any(abs(place - centre) < radius / 2 for centre, radius in self._cleared)

    def _disc_near(
        self, function: StablePart, centre: complex, radius: float
    ) -> Disc | None:
        share = np.inf
        for _ in range(_MOST_CIRCLES):
            # A circle is centred on the real axis, or well clear of its mirror image.
            if abs(centre.imag) < radius / 2:
                centre = complex(centre.real)
            centre = complex(centre.real, abs(centre.imag))
            radius = min(radius, centre.imag / 2 or radius)
            series = Laurent.of(function.attempted, function.inaccuracy, centre, radius)
            if series is None:
                return None
            poles, slack = series.poles, series.slack * radius
            # A pole is true if it is dominant, or has grown since the last circle. An
            # artefact does not grow as the circle shrinks.
            needed, share = np.clip(2 * share, NOISY, DOMINANT), series.share
            is_wanted = abs(poles - centre) < radius
            # Before the series converges, a pole just left of the axis may yet be on
            # it.
            is_wanted &= poles.real > -1e-2 * radius
            if series.has_converged and (share > needed or not len(poles)):
                reals = series.merged_poles.real
                # A nearly undamped pole is kept too, since no samples could place it
                # well enough.
                is_wanted = reals >= -slack - 1e-9 * abs(centre)
                if not is_wanted.any():
                    self._cleared.append((centre, radius))
                    return None
                if is_wanted.all():
                    is_marginal = bool(np.all(abs(reals) <= slack))
                    most = abs(centre.imag) / 2 or np.inf
                    most = most if is_marginal else min(most, centre.real)
                    return _widest(function, series, most).disc(is_marginal=is_marginal)
            if centre and is_wanted.any():
                centre = complex(poles[is_wanted][series.strengths[is_wanted].argmax()])
            radius /= _SHRINKING
        return None


def _widest(function: StablePart, series: Laurent, most: float) -> Laurent:
    """Return the series on the widest circle; near a multiple pole, one power rules."""
    for _ in range(_MOST_CIRCLES):
        radius = 2.5 * series.radius
        if radius > most or series.is_simple:
            break
        wider = Laurent.of(
            function.attempted, function.inaccuracy, series.centre, radius
        )
        if not (
            wider and wider.has_converged and len(wider.poles) == len(series.poles)
        ):
            break
        series = wider
    return series
