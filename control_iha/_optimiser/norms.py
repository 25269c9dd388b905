"""The norms of sampled errors that a descent lowers, and their Hessians.

Schatten's norm is a smooth stand-in for the largest gain. For errors E_k at K points,
each a p x m matrix with singular values s_ki, it is

    N = (sum_ki s_ki^q)^(1/q) = (sum_k trace (E_k^H E_k)^(q/2))^(1/q),

where q is the `power`. N lies between the largest gain and (K m)^(1/q) times that. Its
gradient, for the real inner product Re trace(A^H B), is

    d log N / d E_k = E_k (E_k^H E_k)^(q/2 - 1) / N^q.

Singular values that coalesce, as they do at a MIMO optimum, need no special care. With
q = 2 + 2^j, the matrix power is j - 1 squarings and no decomposition, and samples drop
out as their powers fade.

For the Hessian let N = 1, E_k = U S V^H, and write a change of E_k as U M V^H. With
g(s) = s^(q - 1), the second derivative of N^q / q is, for each sample, the sum of

    (q - 1) s_i^(q - 2) (Re M_ii)^2  +  s_i^(q - 2) (Im M_ii)^2,          over i,
    (g_i - g_j) / (s_i - s_j) |M_ij + conj(M_ji)|^2 / 2
        + (g_i + g_j) / (s_i + s_j) |M_ij - conj(M_ji)|^2 / 2,            over i < j,

and of s_j^(q - 2) |M_ij|^2 over the rows beyond the m-th. That of N^2 / 2 is the same,
less q - 2 times the squared first derivative. See Lewis and Sendov, "Twice
differentiable spectral functions", SIAM J. Matrix Anal. Appl. 23 (2001).

In least squares all entries of all samples count alike:

    N^2 = sum_k |E_k|^2,   d log N / d E_k = E_k / N^2,

in Frobenius norms. For two parameter matrices with the tangents (L, R) and (L', R'),
the Gauss-Newton block is Re sum_k (L_k^H L'_k) kron (R_k^H R'_k).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod
from typing import ClassVar, NamedTuple

import numpy as np

from .._runtime.arrays import Array, adjoint, as_scale, real_rows, squared_norms, times
from .._runtime.tolerances import SAME_NUMBER
from .parametrisation import Tangent

# Samples with less than this share of the largest are skipped.
_FADED = 1e-7
# Operations that the Hessian's explicit terms may cost in one round.
_HESSIAN_WORK = 2e8


class Evaluation(NamedTuple):
    """N, the indices of the samples that count in it, and d log N / d E at those."""

    norm: float
    active: Array
    gradient: Array


@dataclass(frozen=True)
class Schatten:
    power: int
    #: The damping also stands in for the terms of the Hessian that are left out.
    least_damping: ClassVar[float] = 1e-5

    @property
    def resolution(self) -> float:
        """The relative gain below which this power tells little of the largest gain."""
        # A power q tells the largest gain to about 1 / q.
        return 0.01 / self.power

    def evaluate(self, errors: Array) -> Evaluation:
        squares, exponent = squared_norms(errors), self.power // 2 - 1
        top, ports = squares.max(), min(errors.shape[1:])
        if not 0 < top < np.inf:
            return Evaluation(float(top), np.zeros(0, int), errors[:0])
        active = np.flatnonzero(squares > top / ports * _FADED ** (1 / exponent))
        errors = errors[active]
        errors *= top**-0.5
        if ports == 1:
            gradient = errors * (squares[active, None, None] / top) ** exponent
            logarithm = 0.0
        else:
            powers, kept, logarithm = _raised(adjoint(errors) @ errors, exponent)
            active, errors = active[kept], errors[kept]
            gradient = errors @ powers
        total = np.vdot(errors, gradient).real
        norm = np.sqrt(top) * np.exp((logarithm + np.log(total)) / self.power)
        return Evaluation(float(norm), active, gradient * (top**-0.5 / total))

    def curvature(self, errors: Array, parameters: int) -> "LargestTerms":
        """Return the affordable terms of N^2 / 2, expanded about errors with N = 1."""
        most = max(_HESSIAN_WORK / parameters**2, np.sqrt(_HESSIAN_WORK / parameters))
        return LargestTerms(errors, self.power, int(most))


class LargestTerms:
    """The Hessian by the errors, as its largest squares and an even `rest` a sample.

    The steep terms are those in Re M_ii, and in M_ij + conj(M_ji) where two singular
    values are close. Few are large, however many ports there are. For one input and
    output the squares can hold it all.
    """

    def __init__(self, errors: Array, power: int, most: int) -> None:
        count, p, m = errors.shape
        squares, axes = np.linalg.eigh(adjoint(errors) @ errors)
        sizes = np.sqrt(np.maximum(squares, 1e-30))
        mild = sizes ** (power - 2)
        # For each sample: Re above the diagonal and on it, Im below, then Im M_ii.
        table = np.hstack([_pair_weights(sizes, mild, power).reshape(count, -1), mild])
        flat = table.ravel()
        chosen = np.flatnonzero(flat > 1e-4 * flat.max())
        if len(chosen) > most:
            chosen = chosen[np.argpartition(-flat[chosen], most)[:most]]
        roots, flat[chosen] = np.sqrt(flat[chosen]), 0
        self.rest = (table.sum(axis=1) / 2 + (p + m - 2) * mild.sum(axis=1)) / (p * m)

        k, column = np.divmod(chosen, table.shape[1])
        i, j = np.divmod(column, m)
        is_phase, is_imaginary = i == m, i > j
        i[is_phase] = j[is_phase]
        #: The index of each term's sample.
        self.samples = k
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
        # Taking this much of the gradient off turns the q-th power into the square.
        is_radial = (i == j) & ~is_phase
        centring = (1 - (power - 1) ** -0.5) * roots * sizes[k, i]
        self._centring = np.where(is_radial, centring, 0)

    def rows(
        self,
        tangents: Sequence[Tangent],
        active: Array,
        bases: Sequence[tuple[Array, Array]],
        gradient: Array,
        joined: Callable[[Sequence[Array]], Array] = np.hstack,
    ) -> Array:
        """Return R, where R^T R is their Hessian in the bases, given N's gradient."""
        k, blocks = active[self.samples], []
        for (left, right, _), (left_basis, right_basis) in zip(
            tangents, bases, strict=True
        ):
            L, R = _seen(self._lefts, left, k), _seen(self._rights, right, k)
            L = times(np.hstack([L.real, -L.imag]), left_basis)
            R = times(np.hstack([R.real, R.imag]), right_basis)
            blocks.append((L.swapaxes(1, 2) @ R).reshape(len(k), -1))
        return joined(blocks) - np.outer(self._centring, gradient)


def _seen(vectors: Array, side: Array, samples: Array) -> Array:
    """Return each term's vectors times one side of a tangent at the term's sample."""
    if len(side) == 1:
        return times(vectors, side[0])
    return vectors * side[samples] if side.shape[1] == 1 else vectors @ side[samples]


def _raised(grams: Array, exponent: int) -> tuple[Array, Array, float]:
    """Return the matrix powers that count, their places, and the log of their unit."""
    kept, logarithm, reached = np.arange(len(grams)), 0.0, 1
    while reached < exponent:
        traces = np.einsum("kii->k", grams).real
        top = traces.max()
        counts = traces > top / grams.shape[1] * _FADED ** (reached / exponent)
        # Dropping faded samples copies the rest, which pays only if a tenth go.
        if counts.mean() < 0.9:
            grams, kept = grams[counts], kept[counts]
        grams = grams @ grams
        grams *= top**-2
        logarithm, reached = 2 * (logarithm + np.log(top)), 2 * reached
    return grams, kept, logarithm


def _pair_weights(sizes: Array, mild: Array, power: int) -> Array:
    """Return how far the Hermitian terms exceed the others, where that is much."""
    g = mild * sizes
    gaps, rises = (x[:, :, None] - x[:, None] for x in (sizes, g))
    is_tied = np.abs(gaps) < 1e-8
    hermitian = np.where(
        is_tied, (power - 1) * mild[:, None], rises / np.where(is_tied, 1, gaps)
    )
    skew = (g[:, :, None] + g[:, None]) / (sizes[:, :, None] + sizes[:, None])
    skew *= 1 - np.eye(sizes.shape[1])
    return np.where(hermitian > 2 * skew, hermitian - skew, 0)


@dataclass(frozen=True)
class LeastSquares:
    """The Frobenius norm. No step is taken for a relative gain under `resolution`.

    `power` is the steepness of a barrier.
    """

    resolution: float
    power: int
    least_damping: ClassVar[float] = 1e-12

    def evaluate(self, errors: Array) -> Evaluation:
        norm = float(np.linalg.norm(errors))
        gradient = errors / as_scale(norm) / as_scale(norm)
        return Evaluation(norm, np.arange(len(errors)), gradient)


def gram(tangents: Sequence[Tangent]) -> Array:
    """Return Re(J^H J) for the Jacobian J of all tangents side by side."""
    blocks = {}
    for a, b in combinations_with_replacement(range(len(tangents)), 2):
        blocks[a, b] = gram_block(tangents[a], tangents[b])
        blocks[b, a] = blocks[a, b].T
    indices = range(len(tangents))
    return np.block([[blocks[a, b] for b in indices] for a in indices])


def gram_block(first: Tangent, second: Tangent) -> Array:
    """Return Re(J1^H J2) as a sum of Kronecker products, without either Jacobian."""
    sides = (first.left, second.left), (first.right, second.right)
    if first.left.shape[1] * first.right.shape[1] == 1:
        return _real_product(first.jacobian(), second.jacobian())
    # The side with fewer parameters comes first, since it may not vary at all.
    is_swapped = first.shape[1] * second.shape[1] < first.shape[0] * second.shape[0]
    (a, b), (c, d) = sides[::-1] if is_swapped else sides
    small = adjoint(a) @ b
    if np.abs(small - small[0].real).max() <= SAME_NUMBER * np.abs(small[0]).max():
        large = _real_product(c, d)
        pair = small[0].real, large
        return np.kron(*(pair[::-1] if is_swapped else pair))
    if c.shape[1] == 1 and len(c) == len(d) == len(small):
        # Outer products of rows would take far more memory than they save work.
        rows, flat = real_rows(c).T, small.reshape(len(small), -1).T
        parts = np.array([rows @ real_rows(each[:, None, None] * d) for each in flat])
        parts = parts.reshape(*small.shape[1:], *parts.shape[1:])
        axes = (2, 0, 3, 1) if is_swapped else (0, 2, 1, 3)
        return parts.transpose(axes).reshape(prod(first.shape), -1)
    large = adjoint(c) @ d
    left, right = (large, small) if is_swapped else (small, large)
    count = max(len(left), len(right))
    block = _real_product(
        np.broadcast_to(left.conj(), (count, *left.shape[1:])).reshape(count, -1),
        np.broadcast_to(right, (count, *right.shape[1:])).reshape(count, -1),
    )
    block = block.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
    return block.reshape(prod(first.shape), -1)


def _real_product(first: Array, second: Array) -> Array:
    """Return Re(first^H second)."""
    rows = real_rows(first)
    return rows.T @ (rows if second is first else real_rows(second))
