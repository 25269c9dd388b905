"""The smooth norm that stands in for the largest gain, with its derivatives.

It is the p-norm of all singular values of all sampled errors. Since it is a spectral
function of E^H E, singular values that coalesce, as they do at a MIMO optimum, need no
special care. With p = 2 + 2^k, its value and gradient take a few squarings of E^H E
and no decomposition, and samples drop out as their powers fade.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.family import Tangent
from control_iha._runtime.arrays import Array, adjoint, squared_norms, times

# Samples, and terms of the Hessian, with smaller shares of the largest are skipped.
_FADED, _MINOR = 1e-7, 1e-4
# Operations that the Hessian's explicit terms may cost in one round.
_HESSIAN_WORK = 2e8


class Reading(NamedTuple):
    """A norm, the samples that count in it, and its logarithm's gradient by them."""

    norm: float
    active: Array
    gradient: Array


@dataclass(frozen=True)
class Schatten:
    power: int

    @property
    def resolution(self) -> float:
        """The relative gain below which this power tells little of the largest gain."""
        return 0.01 / self.power

    def read(self, errors: Array) -> Reading:
        squares, exponent = squared_norms(errors), self.power // 2 - 1
        top, ports = squares.max(), min(errors.shape[1:])
        if not 0 < top < np.inf:
            return Reading(float(top), np.zeros(0, int), errors[:0])
        active = np.flatnonzero(squares > top / ports * _FADED ** (1 / exponent))
        errors = errors[active]
        errors *= top**-0.5
        if ports == 1:
            gradient, logarithm = (
                errors * (squares[active, None, None] / top) ** exponent,
                0.0,
            )
        else:
            powers, kept, logarithm = _raised(adjoint(errors) @ errors, exponent)
            active, errors = active[kept], errors[kept]
            gradient = errors @ powers
        total = np.vdot(errors, gradient).real
        norm = np.sqrt(top) * np.exp((logarithm + np.log(total)) / self.power)
        return Reading(float(norm), active, gradient * (top**-0.5 / total))

    def curvature(self, errors: Array, parameters: int) -> "LargestTerms":
        """Expand half the squared norm about errors whose norm is 1."""
        most = max(_HESSIAN_WORK / parameters**2, np.sqrt(_HESSIAN_WORK / parameters))
        return LargestTerms(errors, self.power, int(most))


class LargestTerms:
    """The Hessian by the errors, as its largest squares and an even `rest` a sample.

    Write a change of a sample as M in its singular vectors. The Hessian is a weighted
    sum of the squares of Re M_ii and Im M_ii, of M_ij + conj(M_ji) where two singular
    values are close, and of mild terms for all else. Few are large, however many ports
    there are. For one input and output the squares can hold it all.
    """

    def __init__(self, errors: Array, power: int, most: int) -> None:
        count, p, m = errors.shape
        squares, axes = np.linalg.eigh(adjoint(errors) @ errors)
        sizes = np.sqrt(np.maximum(squares, 1e-30))
        mild = sizes ** (power - 2)
        # For each sample: Re above the diagonal and on it, Im below, then Im M_ii.
        table = np.hstack([_pair_weights(sizes, mild, power).reshape(count, -1), mild])
        flat = table.ravel()
        chosen = np.flatnonzero(flat > _MINOR * flat.max())
        if len(chosen) > most:
            chosen = chosen[np.argpartition(-flat[chosen], most)[:most]]
        roots, flat[chosen] = np.sqrt(flat[chosen]), 0
        self.rest = (table.sum(axis=1) / 2 + (p + m - 2) * mild.sum(axis=1)) / (p * m)

        k, column = np.divmod(chosen, table.shape[1])
        i, j = np.divmod(column, m)
        is_phase, is_imaginary = i == m, i > j
        i[is_phase] = j[is_phase]
        self._samples = k
        self._rights = np.stack([axes[k, :, j], axes[k, :, i]], axis=1)
        lefts = self._rights[:, ::-1] @ errors[k].swapaxes(1, 2)
        # A term is the real part of a M_ij + b M_ji.
        a = np.where(is_imaginary, -1j, 1) * roots * np.where(i == j, 0.5, 0.5**0.5)
        b = np.where(is_phase, a, a.conj())
        factors = np.stack([a / sizes[k, i], b / sizes[k, j]], axis=1)
        self._lefts = lefts.conj() * factors[:, :, None]
        if m == 1:
            # The two halves of each term share their right vector.
            self._lefts, self._rights = self._lefts.sum(1)[:, None], self._rights[:, :1]
        # Taking this much of the gradient off turns the p-th power into the square.
        is_radial = (i == j) & ~is_phase
        self._centring = (1 - (power - 1) ** -0.5) * roots * sizes[k, i] * is_radial

    def rows(
        self,
        tangents: Sequence[Tangent],
        active: Array,
        bases: Sequence[tuple[Array, Array]],
        slope: Array,
    ) -> Array:
        """Return the terms' derivatives in the bases, given the norm's as `slope`."""
        k, blocks = active[self._samples], []
        for (left, right, _), (left_basis, right_basis) in zip(
            tangents, bases, strict=True
        ):
            L, R = _seen(self._lefts, left, k), _seen(self._rights, right, k)
            L = times(np.hstack([L.real, -L.imag]), left_basis)
            R = times(np.hstack([R.real, R.imag]), right_basis)
            blocks.append((L.swapaxes(1, 2) @ R).reshape(len(k), -1))
        return np.hstack(blocks) - np.outer(self._centring, slope)


def _seen(vectors: Array, side: Array, samples: Array) -> Array:
    """Multiply each term's vectors by one side of a tangent at the term's sample."""
    if len(side) == 1:
        return times(vectors, side[0])
    return vectors * side[samples] if side.shape[1] == 1 else vectors @ side[samples]


def _raised(grams: Array, exponent: int) -> tuple[Array, Array, float]:
    """Return the powers that count, their places, and the logarithm of their unit."""
    kept, logarithm, reached = np.arange(len(grams)), 0.0, 1
    while reached < exponent:
        traces = np.einsum("kii->k", grams).real
        top = traces.max()
        counts = traces > top / grams.shape[1] * _FADED ** (reached / exponent)
        if counts.mean() < 0.9:
            grams, kept = grams[counts], kept[counts]
        grams = grams @ grams
        grams *= top**-2
        logarithm, reached = 2 * (logarithm + np.log(top)), 2 * reached
    return grams, kept, logarithm


def _pair_weights(sizes: Array, mild: Array, power: int) -> Array:
    """Return how far the Hermitian terms exceed the mild ones, where that is much."""
    slopes = mild * sizes
    gaps, rises = (x[:, :, None] - x[:, None] for x in (sizes, slopes))
    is_tied = np.abs(gaps) < 1e-8
    steep = np.where(
        is_tied, (power - 1) * mild[:, None], rises / np.where(is_tied, 1, gaps)
    )
    gentle = (slopes[:, :, None] + slopes[:, None]) / (
        sizes[:, :, None] + sizes[:, None]
    )
    gentle *= 1 - np.eye(sizes.shape[1])
    return np.where(steep > 2 * gentle, steep - gentle, 0)
