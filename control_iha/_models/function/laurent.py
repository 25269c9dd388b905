"""A function's Laurent series on a circle, and the poles that the circle holds.

On s = c + rho z, with |z| = 1, the Fourier series of G is its Laurent series. Terms in
z^-k are the Markov parameters of the poles inside, so the rank of their Hankel matrix
counts those, and Ho and Kalman's algorithm realizes them (compare Beyn, Linear Algebra
Appl. 436, 2012). The other terms give G less those poles, without cancellation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._linalg.hidden_modes import with_exact_pole
from ..._linalg.realization import Realization
from ..._runtime.arrays import ROOT_TINY, Array, adjoint, real_rows
from .values import NOISE_MARGIN, Evaluate

# A circle first gets so many points.
_POINTS = 32
#: Poles that make up this share of the values are no artefact, and worth more points.
DOMINANT = 1e-2
# The accuracy of a series is the size of its last so many terms.
_LAST_TERMS = 3
#: A series has converged once its last terms are below this share of the values.
CONVERGED = 1e-13
#: With noisy values, it may converge at up to this share.
NOISY = 1e-5
# The noise is what a polynomial of this degree leaves of values along a radius.
_NOISE_DEGREE = 5
# These multiples of the radius have steps that are long and uneven enough to show an s
# that is itself rounded, as in s I - A for a fine mesh.
_NOISE_RADII = 1 + 2e-3 * np.sqrt(np.arange(9))


class Disc(NamedTuple):
    """Poles within a circle and its mirror image, and the rest of G in powers of z.

    `sizes` are those of G's entries on the circle, and are known to `accuracy`.
    """

    centre: complex
    radius: float
    poles: Realization
    taylor: Array
    sizes: Array
    accuracy: float
    is_marginal: bool

    def holds(self, points: Array) -> Array:
        return np.abs(points - self.centre) < self.radius

    def rest(self, points: Array) -> Array:
        z = (points - self.centre) / self.radius
        return np.moveaxis(polyval(z, self.taylor), -1, 0)

    def inaccuracy(self, points: Array, most: float) -> Array:
        distances = np.maximum(np.abs(points - self.centre) / self.radius, 1)
        return min(self.accuracy, most) * self.sizes / distances[:, None, None]


@dataclass(frozen=True, eq=False)
class Laurent:
    """The terms in z^k and in z^-(k + 1), with each entry in its own `units`.

    `noise` is measured on the circle, and `inherited` was known before.
    """

    centre: complex
    radius: float
    regular: Array
    singular: Array
    units: tuple[Array, Array]
    noise: float
    inherited: float

    @classmethod
    def of(
        cls, attempted: Evaluate, inaccuracy: Evaluate, centre: complex, radius: float
    ) -> Laurent | None:
        """Return the series, or None if the function fails on the circle."""
        series = cls._on(_POINTS, attempted, inaccuracy, centre, radius)
        if series is None or series.has_converged:
            return series
        # Three times the points contain the first ones, and cube their accuracy.
        if series.accuracy < 5e-5 or series.share > DOMINANT:
            return cls._on(96, attempted, inaccuracy, centre, radius)
        return series

    @classmethod
    def _on(
        cls,
        count: int,
        attempted: Evaluate,
        inaccuracy: Evaluate,
        centre: complex,
        radius: float,
    ) -> Laurent | None:
        half, powers = count // 2, np.fft.fftfreq(count, 1 / count)
        z = np.exp(2j * np.pi * ((np.arange(count) + 0.5) / count))
        points = centre + radius * (z if centre.imag else z[:half])
        values = attempted(points)
        if not np.isfinite(values).all():
            return None
        # A channel that is mostly noise must not be magnified to the others' size.
        known = inaccuracy(points).max(axis=0)
        sizes = np.abs(values).max(axis=0) + known / NOISY
        rows = sizes.max(axis=1, keepdims=True) + ROOT_TINY
        columns = (sizes / rows).max(axis=0) + ROOT_TINY
        if not centre.imag:
            values = np.concatenate([values, values[::-1].conj()])
        terms = np.tensordot(z ** -powers[:, None], values / rows / columns, 1) / count
        terms = terms if centre.imag else terms.real
        line = attempted(centre + radius * np.exp(1j * np.pi / _POINTS) * _NOISE_RADII)
        noise = _roughness(line / rows / columns)
        inherited = float((known / (rows * columns + ROOT_TINY)).max())
        regular, singular = terms[:half], terms[: half - 1 : -1]
        return cls(centre, radius, regular, singular, (rows, columns), noise, inherited)

    @cached_property
    def accuracy(self) -> float:
        last = np.abs([self.regular[-_LAST_TERMS:], self.singular[-_LAST_TERMS:]]).max()
        return max(float(last), CONVERGED / NOISE_MARGIN)

    @property
    def slack(self) -> float:
        """How far rounding may have moved a simple pole, in z."""
        return 1e4 * self.accuracy + NOISE_MARGIN * self.inherited

    @property
    def share(self) -> float:
        """How much of the values the poles make up."""
        return float(np.abs(self.singular).max())

    @property
    def is_simple(self) -> bool:
        """Whether the first term is the largest, as it is of simple poles."""
        return bool(np.abs(self.singular[0]).max() == self.share)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        return np.linalg.eig(self.principal_part[0])

    @property
    def poles(self) -> Array:
        """Before convergence, they include the singularities just outside."""
        return self.centre + self.radius * self._modes[0]

    @property
    def merged_poles(self) -> Array:
        """Rounding scatters a multiple pole, but hardly moves its centre."""
        poles = self.poles
        if len(poles) == 0:
            return poles
        scatter = np.abs(poles - poles.mean()).max() / self.radius
        return np.where(scatter < self.slack ** (1 / len(poles)), poles.mean(), poles)

    @property
    def strengths(self) -> Array:
        """The size of each pole's residue."""
        (_, B, C), vectors = self.principal_part, self._modes[1]
        inputs, outputs = np.linalg.pinv(vectors) @ B, C @ vectors
        return np.abs(inputs).max(axis=1) * np.abs(outputs).max(axis=0)

    @property
    def _has_decayed(self) -> bool:
        own = min(NOISE_MARGIN * self.noise, NOISY)
        attainable = max(own, NOISE_MARGIN * self.inherited)
        return self.accuracy < max(CONVERGED, attainable)

    @cached_property
    def has_converged(self) -> bool:
        """Whether the poles that were counted explain all terms, unused ones too."""
        if not self._has_decayed:
            return False
        A, states, C = self.principal_part
        for term in self.singular:
            if not np.abs(C @ states - term).max() < self.slack:
                return False
            states = A @ states
        return True

    @cached_property
    def principal_part(self) -> tuple[Array, Array, Array]:
        """A, B and C, in z and in the entries' units."""
        p, m = self.singular.shape[1:]
        size = (len(self.singular) - _LAST_TERMS) // 2
        index = np.add.outer(range(size), range(size))
        hankel, shifted = (
            self.singular[index + k].swapaxes(1, 2).reshape(p * size, -1)
            for k in (0, 1)
        )
        U, values, Vt = np.linalg.svd(hankel, full_matrices=False)
        # Terms that decay slowly are exact all the same, for slightly other residues.
        noise = self.accuracy if self._has_decayed else max(self.noise, CONVERGED)
        count = np.count_nonzero(values > NOISE_MARGIN * max(noise, self.inherited))
        roots = np.sqrt(values[:count])
        left, right = adjoint(U[:, :count]), adjoint(Vt[:count])
        A = left @ shifted @ right / np.outer(roots, roots)
        # In a series that has decayed, a pole at the circle itself is one noisy value.
        while self._has_decayed and np.any(abs(np.linalg.eigvals(A)) > 0.8):
            A, roots = A[:-1, :-1], roots[:-1]
        return A, roots[:, None] * Vt[: len(A), :m], U[:p, : len(A)] * roots

    def disc(self, *, is_marginal: bool) -> Disc:
        (rows, columns), centre, radius = self.units, self.centre, self.radius
        A, B, C = self.principal_part
        identity, zero = np.eye(len(A)), np.zeros(self.regular.shape[1:])
        if is_marginal:
            A = A - (np.trace(A).real / len(A) + centre.real / radius) * identity
        if not centre.imag:
            shifted, mean = Realization(A, B, C, zero), np.trace(A) / len(A)
            pole = 0.0 if is_marginal and not centre else mean
            rounding = self.slack if is_marginal else NOISE_MARGIN * self.accuracy
            exact = with_exact_pole(shifted, pole, rounding)
            A, B, C = exact.A, exact.B, exact.C
        A, B, C = radius * A + centre * identity, radius * B * columns, rows * C
        is_lost = np.abs(self.regular) < self.accuracy
        taylor = np.where(is_lost, 0, self.regular) * rows * columns
        traits = rows * columns, max(self.accuracy, self.inherited), is_marginal
        if not centre.imag:
            poles = Realization(A.real, B, C, zero)
            return Disc(centre, radius, poles, taylor, *traits)
        # The rest must lack the mirrored poles too, so their own series is taken off.
        resolvent = np.linalg.inv(centre * identity - A.conj())
        states = resolvent @ B.conj()
        for k in range(len(taylor)):
            taylor[k] -= C.conj() @ states
            states = -radius * resolvent @ states
        A = np.block([[A.real, -A.imag], [A.imag, A.real]])
        B, C = real_rows(B), 2 * np.hstack([C.real, -C.imag])
        return Disc(centre, radius, Realization(A, B, C, zero), taylor, *traits)


def _roughness(values: Array) -> float:
    powers = np.vander((_NOISE_RADII - 1) / np.ptp(_NOISE_RADII), _NOISE_DEGREE + 1)
    beyond = np.linalg.qr(powers, "complete")[0][:, _NOISE_DEGREE + 1 :]
    return float(np.abs(np.tensordot(beyond.T, values - values[0], 1)).max())
