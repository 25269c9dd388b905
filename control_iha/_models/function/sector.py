"""The search for poles deep in the right half-plane, which the axis hardly shows.

Behind a delay T, a pole at p has a residue of only exp(-p T). So the function is
sampled along the ray, where delays do not oscillate, and is multiplied by two factors
without poles: exp(s T), and one with a zero at each pole that is known already. Where
Cauchy's integral of that product does not vanish, a rational fit places the poles. The
same integral then checks that none is left.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._linalg.frequencies import local_maxima
from ..._runtime.arrays import OFF_AXIS, ROOT_TINY, Array
from .barycentric import approximants, simplest
from .cauchy import REACH, residues
from .pole_search import StablePart, Suspect
from .ray import Ray
from .values import NOISE_MARGIN

# At so many points a decade, the trapezoidal rule feels the stable poles by 1e-8 of the
# values.
_PER_DECADE = 8
_STEP = np.log(10) / _PER_DECADE
# A residue of this share is a singularity, whether or not the search can place it.
_CERTAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Sector:
    """The product on the ray and its errors, as points x entries; zero where not known.

    `delays` are those that were taken out.
    """

    points: Array
    values: Array
    errors: Array
    delays: Array

    @classmethod
    def of(cls, function: StablePart, ray: Ray, low: float, high: float) -> Sector:
        """Return the function's `ray` filled in, from the rate `low` to `high`."""
        is_above_noise = (abs(ray.values) > ray.entry_noise + ROOT_TINY).any((1, 2))
        # No pole is sought below the rates at which the function begins to move.
        moves = np.abs(np.diff(ray.values, axis=0)) > 1e-6 * np.abs(ray.values[1:])
        low = max(low, ray.rates[moves.any(axis=(1, 2)).argmax()])
        if not is_above_noise[-1]:
            high = 10 * ray.rates[is_above_noise].max(initial=0)
        places = np.searchsorted(ray.rates, [low, high])
        first, last = places.clip(0, len(ray.rates) - 1)
        first = min(first, len(ray.rates) - 2)
        index = np.arange(first * _PER_DECADE, max(last, first + 1) * _PER_DECADE)
        decades, steps = np.divmod(index, _PER_DECADE)
        points = ray.rates[decades] * np.exp(_STEP * steps) * OFF_AXIS
        values = np.nan_to_num(function.values.attempted(points))

        # Noise may be absolute or relative; each decade's ends bound both kinds.
        shares = ray.entry_noise / (np.abs(ray.values) + ROOT_TINY)
        errors = np.abs(values) * np.fmin(shares[decades], shares[decades + 1])
        errors += np.fmin(ray.entry_noise[decades], ray.entry_noise[decades + 1])
        errors = NOISE_MARGIN * (errors + function.noise)

        ends, poles = _last_above_noise(values, errors), function.kept.poles
        is_known = np.arange(len(points))[:, None, None] <= ends
        zeros = np.prod((points[:, None] - poles) / (points[:, None] + abs(poles)), 1)
        factors = zeros[:, None, None] * is_known
        delays = _delays(points, values * factors, ends)
        factors = factors * np.exp(is_known * delays * points[:, None, None])
        errors = errors * np.abs(factors) + ROOT_TINY * is_known
        flat = (x.reshape(len(points), -1) for x in (values * factors, errors))
        values, errors = flat
        return cls(points, values, errors, delays.ravel())

    def _residue_shares(
        self, *, noise: float, alternates: bool = False
    ) -> tuple[Array, Array]:
        """Return rates, and each entry's residue beyond `noise` times its errors."""
        margin = int(REACH / _STEP) + 1
        place = np.arange(len(self.points) + 2 * margin)
        padding = (margin, margin), (0, 0)
        values, errors = np.pad(self.values, padding), np.pad(self.errors, padding)
        # A value that is not known may be as large as the nearest ones that are.
        is_known = errors > 0
        last = place[-1] - is_known[::-1].argmax(axis=0)
        nearest = np.take_along_axis(values, np.clip(place[:, None], margin, last), 0)
        errors = np.where(is_known, noise * errors, NOISE_MARGIN * np.abs(nearest))
        points = self.points[0] * np.exp(_STEP * (place - margin))
        steps = _STEP * (-1.0 if alternates else 1.0) ** place
        found = residues(points, steps, values, errors)
        return found.rates, found.excess / found.sizes

    @cached_property
    def _with_noise(self) -> tuple[Array, Array]:
        return self._residue_shares(noise=0)

    @property
    def unexplained_rate(self) -> float | None:
        """Where a singularity is certain to be left, if anywhere.

        The rule's own error is about the square of that with half the points, which the
        alternating sum shows.
        """
        if not self._with_noise[1].max() > _CERTAIN:
            return None
        rates, shares = self._residue_shares(noise=1)
        coarse = self._residue_shares(noise=1, alternates=True)[1]
        own_error = NOISE_MARGIN * maximum_filter1d(coarse, _PER_DECADE, 0) ** 2
        largest = (shares - own_error).max(axis=1)
        return float(rates[largest.argmax()]) if largest.max() > _CERTAIN else None

    @cached_property
    def suspects(self) -> list[Suspect]:
        """Places that may be poles. Noise is left to the fits to sort out."""
        rates, shares = self._with_noise
        largest = shares.max(axis=1)
        crests = local_maxima(largest)
        # The trapezoidal rule itself feels the stable poles by 1e-8.
        crests = crests[largest[crests] > 1e-7]
        crests = crests[np.argsort(-largest[crests])]
        windows = [(rates[k], int(shares[k].argmax())) for k in crests]
        # Between the ray and the axis, only a fit can see a pole that a delay hides.
        windows += [(30 / T, entry) for entry, T in enumerate(self.delays) if T]
        return [
            # On a larger circle, the delay's own growth would hide the pole.
            (pole, pole.real / max(2, self.delays[entry] * pole.real))
            for rate, entry in windows
            for pole in self._agreed_poles(rate, entry)
        ]

    def _agreed_poles(self, rate: float, entry: int) -> Array:
        # A true pole is in both a wide fit and a narrow one.
        if not len(wide := self._fitted_poles(rate, 15, entry)):
            return wide
        gaps = np.abs(wide[:, None] - self._fitted_poles(rate, 7, entry))
        return wide[gaps.min(axis=1, initial=np.inf) < 0.03 * np.abs(wide)]

    def _fitted_poles(self, rate: float, factor: float, entry: int) -> Array:
        """Return the unstable poles of a fit to one entry, the strongest first."""
        is_near = np.abs(np.log(np.abs(self.points) / rate)) < np.log(factor)
        is_used = is_near & (self.errors[:, entry] > 0)
        s, values = self.points[is_used] / rate, self.values[is_used, entry]
        if 2 * len(s) < _PER_DECADE:
            return np.zeros(0)
        values = values / (np.abs(values).max() + ROOT_TINY)
        s, values = np.append(s, s.conj()), np.append(values, values.conj())
        allowed = 1e-12 * np.abs(values) + ROOT_TINY
        fits = islice(approximants(s, values[:, None], allowed), len(s) // 2 - 1)
        fit = simplest(fits, allowed)
        poles, sizes = fit.poles, np.abs(fit.poles)
        is_suspect = (poles.real > 0) & (1 / factor < sizes) & (sizes < factor)
        return rate * poles[is_suspect][np.argsort(-fit.residues[is_suspect])]


def _last_above_noise(values: Array, errors: Array) -> Array:
    """Return the index, for each entry, beyond which it is lost in noise; or -1."""
    is_above_noise = np.abs(values) > NOISE_MARGIN * errors + ROOT_TINY
    last = len(values) - 1 - is_above_noise[::-1].argmax(axis=0)
    return np.where(is_above_noise.any(axis=0), last, -1)


def _delays(points: Array, values: Array, ends: Array) -> Array:
    """Return each entry's delay, from its last values; a power of s does not count."""
    last = np.maximum(ends, 2) + np.arange(-2, 1)[:, None, None]
    logs = np.log(np.abs(np.take_along_axis(values, last, 0)) + ROOT_TINY)
    delays = -(np.diff(logs, 2, 0) / np.diff(points[last].real, 2, 0))[0]
    # Where noise ends the values early, that may be too long, and would make them grow.
    slopes = (logs[1] - logs[2]) / np.diff(points[last].real, 1, 0)[1]
    delays = np.minimum(delays, slopes)
    return np.clip(delays, 0, -np.log(ROOT_TINY) / points[last[-1]].real)
