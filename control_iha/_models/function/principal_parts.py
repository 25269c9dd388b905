"""The unstable and marginal poles of a function, by integrals around them.

On a circle s = c + rho z, with |z| = 1, the Fourier series of G is its Laurent series.
Terms in z^-k are the Markov parameters of the poles inside, which Ho and Kalman's
algorithm realizes minimally (compare Beyn, Linear Algebra Appl. 436, 2012). The others
give G less those poles, inside the circle and without cancellation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from control_iha._models.function.values import Values
from control_iha._models.small.hidden_modes import with_exact_pole
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import ROOT_TINY, Array

_POINTS = 32
# The series has converged once its terms from the first index on are below the first
# share. Or they are below the second, and within the third times the values' noise.
_LAST_TERMS, _CONVERGED, _NOISY, _NOISE_MARGIN = 13, 1e-13, 1e-5, 30
# That noise is what a polynomial of this degree leaves of values at these multiples of
# the radius. Their steps are long and uneven enough to show an s that is itself
# rounded, as in s I - A for a fine mesh.
_NOISE_DEGREE, _NOISE_RADII = 5, 1 + 2e-3 * np.sqrt(np.arange(9))
# A pole is true if it makes up the first share of the values, or grew by the second
# factor since the last circle. An artefact does not grow as the circle shrinks.
_DOMINANT, _GROWTH = 1e-2, 2
# A term counts if it is this many times the last ones.
_MARGIN = 30
# The most poles that one entry may have in a circle.
_MOST_POLES = 6
# A circle that is too large shrinks by this factor, at most so often.
_SHRINKING, _MOST_CIRCLES = 4, 16
# A pole is on the axis if it is within this many times the terms' accuracy of it.
_MARGINAL = 1e4
# A pole with less damping is kept too, since no samples could place it well enough.
_UNDAMPED = 1e-9


class Disc(NamedTuple):
    """Poles within a circle and its mirror image, and the rest of G in powers of z."""

    centre: complex
    radius: float
    poles: Realization
    taylor: Array

    def holds(self, points: Array) -> Array:
        return np.abs(points - self.centre) < self.radius

    def rest(self, points: Array) -> Array:
        z = (points - self.centre) / self.radius
        return np.moveaxis(polyval(z, self.taylor), -1, 0)


@dataclass(frozen=True)
class StablePart:
    """G less the poles in its `discs`."""

    values: Values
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
        rest = np.empty((len(points), *self.values.shape), complex)
        is_open = np.ones(len(points), bool)
        # Each disc's series is of G less the earlier discs' poles and its own.
        for k, disc in reversed(list(enumerate(self.discs))):
            if len(inside := np.flatnonzero(is_open & disc.holds(points))):
                later = sum(each.poles(points[inside]) for each in self.discs[k + 1 :])
                rest[inside], is_open[inside] = disc.rest(points[inside]) - later, False
        poles = self.kept(points[is_open])
        others = self.values.attempted(points[is_open]) - poles
        rest[is_open] = np.where(np.abs(others) < _CONVERGED * np.abs(poles), 0, others)
        return rest

    def without_poles_near(self, centre: complex, radius: float) -> StablePart:
        """Take out any unstable or marginal poles that a circle closes in on."""
        if any(disc.holds(np.array(centre)) for disc in self.discs):
            return self
        share = np.inf
        for _ in range(_MOST_CIRCLES):
            centre = complex(centre.real) if abs(centre.imag) < radius / 2 else centre
            series = _Laurent.of(self, centre, radius)
            if series is None:
                break
            A, B, C = series.principal_part()
            offsets = np.linalg.eigvals(A)
            if not len(offsets) and series.has_converged:
                break
            poles, slack = centre + radius * offsets, _MARGINAL * series.accuracy
            needed = np.clip(_GROWTH * share, _NOISY, _DOMINANT)
            share = np.abs(series.singular).max()
            if series.has_converged and share > needed:
                # Rounding scatters a multiple pole, but hardly moves its centre.
                is_one = np.abs(offsets - offsets.mean()).max() < slack ** (1 / len(A))
                reals = (poles.mean() if is_one else poles).real / radius
                is_stable = reals < -slack - _UNDAMPED * abs(centre) / radius
                if np.all(is_stable):
                    break
                if not np.any(is_stable):
                    disc = series.disc(A, B, C, is_marginal=np.all(abs(reals) <= slack))
                    return replace(self, discs=(*self.discs, disc))
            if centre and len(inside := poles[np.abs(offsets) < 1]):
                centre = complex(inside[np.abs(inside - centre).argmin()])
            radius /= _SHRINKING
        return self


class _Laurent(NamedTuple):
    """The terms in z^k and in z^-(k + 1), with each entry in its own `units`."""

    centre: complex
    radius: float
    regular: Array
    singular: Array
    units: tuple[Array, Array]
    noise: float

    @classmethod
    def of(
        cls, function: StablePart, centre: complex, radius: float
    ) -> _Laurent | None:
        half, powers = _POINTS // 2, np.fft.fftfreq(_POINTS, 1 / _POINTS)
        z = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
        if centre.imag:
            values = function.attempted(centre + radius * z)
        else:
            upper = function.attempted(centre + radius * z[:half])
            values = np.concatenate([upper, upper[::-1].conj()])
        if not np.isfinite(values).all():
            return None
        rows = np.abs(values).max(axis=(0, 2))[:, None] + ROOT_TINY
        columns = np.abs(values / rows).max(axis=(0, 1)) + ROOT_TINY
        terms = (
            np.tensordot(z ** -powers[:, None], values / rows / columns, 1) / _POINTS
        )
        terms = terms if centre.imag else terms.real
        line = function.attempted(centre + radius * z[0] * _NOISE_RADII)
        noise = _roughness(line / rows / columns)
        regular, singular = terms[:half], terms[: half - 1 : -1]
        return cls(centre, radius, regular, singular, (rows, columns), noise)

    @property
    def accuracy(self) -> float:
        last = np.abs([self.regular[_LAST_TERMS:], self.singular[_LAST_TERMS:]]).max()
        return max(float(last), _CONVERGED / _MARGIN)

    @property
    def has_converged(self) -> bool:
        return self.accuracy < max(_CONVERGED, min(_NOISE_MARGIN * self.noise, _NOISY))

    def principal_part(self) -> tuple[Array, Array, Array]:
        """Return A, B and C, in z and in the entries' units."""
        p, m = self.singular.shape[1:]
        index = np.add.outer(range(_MOST_POLES), range(_MOST_POLES))
        hankel, shifted = (
            self.singular[index + k].swapaxes(1, 2).reshape(p * _MOST_POLES, -1)
            for k in (0, 1)
        )
        U, values, Vt = np.linalg.svd(hankel, full_matrices=False)
        # Before convergence only the strongest poles are wanted, as the next centre.
        floor = _MARGIN * self.accuracy
        if not self.has_converged:
            floor = np.clip(values[0] / 4, 2 * self.accuracy, floor)
        counts = values > floor
        U, roots, Vt = U[:, counts], np.sqrt(values[counts]), Vt[counts]
        A = U.conj().T @ shifted @ Vt.conj().T / np.outer(roots, roots)
        return A, roots[:, None] * Vt[:, :m], U[:p] * roots

    def disc(
        self, A: Array, B: Array, C: Array, *, is_marginal: bool | np.bool_
    ) -> Disc:
        (rows, columns), centre, radius = self.units, self.centre, self.radius
        identity, zero = np.eye(len(A)), np.zeros(self.regular.shape[1:])
        if is_marginal:
            A = A - (np.trace(A).real / len(A) + centre.real / radius) * identity
        if not centre.imag:
            shifted, mean = Realization(A, B, C, zero), np.trace(A) / len(A)
            exact = with_exact_pole(
                shifted,
                0.0 if is_marginal and not centre else mean,
                _MARGINAL * self.accuracy,
            )
            A, B, C = exact.A, exact.B, exact.C
        A, B, C = radius * A + centre * identity, radius * B * columns, rows * C
        is_lost = np.abs(self.regular) < self.accuracy
        taylor = np.where(is_lost, 0, self.regular) * rows * columns
        if not centre.imag:
            return Disc(centre, radius, Realization(A.real, B, C, zero), taylor)
        # The rest must lack the mirrored poles too, so their own series is taken off.
        resolvent = np.linalg.inv(centre * identity - A.conj())
        states = resolvent @ B.conj()
        for k in range(len(taylor)):
            taylor[k] -= C.conj() @ states
            states = -radius * resolvent @ states
        pair = Realization(
            np.block([[A.real, -A.imag], [A.imag, A.real]]),
            np.vstack([B.real, B.imag]),
            2 * np.hstack([C.real, -C.imag]),
            zero,
        )
        return Disc(centre, radius, pair, taylor)


def _roughness(values: Array) -> float:
    powers = np.vander((_NOISE_RADII - 1) / np.ptp(_NOISE_RADII), _NOISE_DEGREE + 1)
    beyond = np.linalg.qr(powers, "complete")[0][:, _NOISE_DEGREE + 1 :]
    return float(np.abs(np.tensordot(beyond.T, values - values[0], 1)).max())
