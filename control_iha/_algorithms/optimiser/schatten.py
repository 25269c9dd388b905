"""The smooth norm that the optimiser minimises, with its derivatives.

It is the p-norm of all singular values of all sampled errors: least squares for
p = 2, and the largest gain as p grows. Since it is a spectral function of E^H E,
singular values that coalesce, as they do at a MIMO optimum, need no special care.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple

import numpy as np

from control_iha._runtime.arrays import TINY, Array, adjoint, times

# Samples and singular values with a smaller share of the largest weight are skipped.
_INACTIVE = 1e-6
_CHUNK = 512


class Tangent(NamedTuple):
    """A real matrix of parameters X that changes sample k by left[k] X right[k]^T."""

    left: Array
    right: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[2], self.right.shape[2]

    def apply(self, X: Array) -> Array:
        return times(self.left, X) @ self.right.swapaxes(1, 2)

    def pull_back(self, Z: Array) -> Array:
        """Apply the adjoint of `apply`."""
        rows = Z.shape[0] * Z.shape[1]
        left = self.left.reshape(rows, self.shape[0])
        return (left.T @ (Z.conj() @ self.right).reshape(rows, self.shape[1])).real

    def jacobian(self) -> Array:
        """Return the matrix of `apply`, with a row for each entry of each sample."""
        products = self.left[:, :, None, :, None] * self.right[:, None, :, None, :]
        return products.reshape(prod(products.shape[:3]), prod(self.shape))


def schatten_norm(errors: Array, power: float) -> float:
    """Return the p-norm of all singular values in a stack of matrices."""
    if power == 2:
        return float(np.linalg.norm(errors))
    gram = adjoint(errors) @ errors
    return _norm_of_roots(
        gram.real if gram.shape[1] == 1 else np.linalg.eigvalsh(gram), power
    )


class Expansion:
    """The second-order expansion of half the squared norm, about errors of norm 1."""

    def __init__(self, errors: Array, power: float) -> None:
        self.power = power
        squares, self._axes = np.linalg.eigh(adjoint(errors) @ errors)
        squares = np.maximum(squares, TINY)
        self._weights = squares ** (power / 2 - 1)
        self._images = errors @ self._axes
        self._slopes = _divided_differences(squares, self._weights, power / 2 - 1)
        self.gradient = (self._images * self._weights[:, None]) @ adjoint(self._axes)

    def curve(self, change: Array) -> Array:
        """Apply the Hessian to a change of the errors."""
        turned = change @ self._axes
        mixed = adjoint(self._images) @ turned
        bent = turned * self._weights[:, None]
        bent += self._images @ (self._slopes * (mixed + adjoint(mixed)))
        radial = (self.power - 2) * np.vdot(self.gradient, change).real
        return bent @ adjoint(self._axes) - radial * self.gradient

    def hessian(self, tangents: Sequence[Tangent]) -> Array:
        """Return the matrix of `curve` with respect to the tangents' parameters."""
        slope = np.concatenate([t.pull_back(self.gradient).ravel() for t in tangents])
        hessian = -(self.power - 2) * np.outer(slope, slope)
        active = np.flatnonzero(self._weights[:, -1] > _INACTIVE * self._weights.max())
        for k in np.array_split(active, 1 + len(active) // _CHUNK):
            axes, roots = self._axes[k].swapaxes(1, 2), np.sqrt(self._weights[k])
            turned = [Tangent(t.left[k], axes @ t.right[k]) for t in tangents]
            hessian += _gram([Tangent(L, roots[:, :, None] * R) for L, R in turned])
            if self.power > 2:
                rows = self._spectral_rows(k, turned)
                hessian += rows.T @ rows
        return hessian

    def _spectral_rows(self, k: Array, turned: Sequence[Tangent]) -> Array:
        """Return the weighted Jacobian of the entries of E^H E in its eigenbasis."""
        slopes = np.triu(self._slopes[k])
        sample, i, j = np.nonzero(slopes > _INACTIVE * self._slopes.max())
        scale = np.sqrt(slopes[sample, i, j] / np.where(i == j, 2, 1))[:, None]
        blocks = []
        for left, right in turned:
            seen = adjoint(self._images[k]) @ left
            lefts = np.stack([seen[sample, i], seen[sample, j].conj()], axis=2)
            rights = np.stack([right[sample, j], right[sample, i].conj()], axis=1)
            blocks.append(((scale[:, None] * lefts) @ rights).reshape(len(i), -1))
        rows = np.hstack(blocks)
        return np.vstack([rows.real, rows.imag[i != j]])


def _norm_of_roots(squares: Array, power: float) -> float:
    top = squares.max()
    if not top > 0:
        return float(top)
    total = (np.maximum(squares / top, 0) ** (power / 2)).sum()
    return float(np.sqrt(top) * total ** (1 / power))


def _divided_differences(x: Array, y: Array, exponent: float) -> Array:
    """Return (y_i - y_j) / (x_i - x_j) for y = x ** exponent, a matrix a sample."""
    dx, dy = x[:, :, None] - x[:, None, :], y[:, :, None] - y[:, None, :]
    close = np.abs(dx) <= 1e-8 * x[:, :, None]
    return np.where(close, (exponent * y / x)[:, :, None], dy / np.where(close, 1, dx))


def _gram(tangents: Sequence[Tangent]) -> Array:
    """Return Re(J^H J) for the Jacobian J of all tangents side by side."""
    count, rows = tangents[0].left.shape[:2]
    if rows * tangents[0].right.shape[1] == 1:
        jacobian = np.hstack([tangent.jacobian() for tangent in tangents])
        return (adjoint(jacobian) @ jacobian).real
    # With several ports, a sum of Kronecker products is far cheaper than J itself.
    blocks = {}
    for a, b in combinations_with_replacement(range(len(tangents)), 2):
        first, second = tangents[a], tangents[b]
        left = adjoint(first.left) @ second.left
        right = adjoint(first.right) @ second.right
        block = (left.reshape(count, -1).T @ right.reshape(count, -1)).real
        block = block.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
        blocks[a, b] = block.reshape(prod(first.shape), -1)
        blocks[b, a] = blocks[a, b].T
    indices = range(len(tangents))
    return np.block([[blocks[a, b] for b in indices] for a in indices])
