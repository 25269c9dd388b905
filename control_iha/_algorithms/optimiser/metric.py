"""Coordinates and a Hessian for one round of descent."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.family import Tangent
from control_iha._runtime.arrays import Array, squared_norms, times

#: Applies the inverse of a Hessian to a vector, or to each column of a matrix.
Solve = Callable[[Array], Array]


class Frame:
    """Parameters in which the weighted sum of squared changes is about the identity.

    Each side of each tangent is made orthonormal over the samples. This removes the
    ill-conditioning that comes from wide ranges of poles and of Hankel values, at a
    cost that is linear in the ports. `caution` weighs the tangents' guards.
    """

    def __init__(
        self, tangents: Sequence[Tangent], weights: Array, caution: float
    ) -> None:
        self.bases: list[tuple[Array, Array]] = []
        for left, right, guard in tangents:
            # Each side counts at a sample by the size that the other side has there.
            on_right = weights * squared_norms(left)
            across = _whitener(_gram(right, on_right / (on_right.sum() or 1.0)))
            sizes = squared_norms(times(right, across)) / len(across)
            gram = _gram(left, weights * sizes)
            if guard is not None:
                gram += _gram(guard, np.full(len(guard), caution * sizes.mean()))
            self.bases.append((_whitener(gram), across))

    @property
    def size(self) -> int:
        return sum(len(L) * len(R) for L, R in self.bases)

    def tangents(self, tangents: Sequence[Tangent]) -> list[Tangent]:
        pairs = zip(tangents, self.bases, strict=True)
        return [Tangent(times(t.left, L), times(t.right, R)) for t, (L, R) in pairs]

    def slope(self, slopes: Sequence[Array]) -> Array:
        """Convert a gradient from the family's own parameters."""
        pairs = zip(slopes, self.bases, strict=True)
        return np.concatenate([(L.T @ G @ R).ravel() for G, (L, R) in pairs])

    def steps(self, vector: Array) -> list[Array]:
        """Convert a step to the family's own parameters."""
        steps, start = [], 0
        for L, R in self.bases:
            end = start + len(L) * len(R)
            steps.append(L @ vector[start:end].reshape(len(L), len(R)) @ R.T)
            start = end
        return steps


def solver_of_rows(rows: Array) -> Solve:
    """Invert I + rows^T rows, through the smaller of its two Gram matrices."""
    if len(rows) >= rows.shape[1]:
        return solver_of_gram(rows.T @ rows, 1.0)
    inner = solver_of_gram(rows @ rows.T, 1.0)
    return lambda x: x - rows.T @ inner(rows @ x)


def solver_of_gram(gram: Array, ridge: float) -> Solve:
    gram.flat[:: len(gram) + 1] += ridge + 1e-14 * gram.trace()
    factor = la.lapack.dpotrf(gram.T, lower=True, clean=False, overwrite_a=True)[0]
    return lambda x: la.lapack.dpotrs(factor, x, lower=True)[0]


def whitener_of(matrices: Array) -> Array:
    """Return the T for which the sum of (M T)^H M T has the identity as real part."""
    return _whitener(_gram(matrices, np.ones(len(matrices))))


def _gram(matrices: Array, weights: Array) -> Array:
    """Return the real part of the weighted sum of M^H M."""
    roots = np.sqrt(weights if len(matrices) > 1 else weights.sum(keepdims=True))
    flat = (matrices * roots[:, None, None]).reshape(-1, matrices.shape[2])
    rows = np.vstack([flat.real, flat.imag])
    return rows.T @ rows


def _whitener(gram: Array) -> Array:
    """Return the T that turns a Gram matrix into the identity."""
    sizes = np.sqrt(gram.diagonal())
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    unit = gram / sizes / sizes[:, None]
    # The ridge spares columns that the samples cannot tell apart.
    unit.flat[:: len(unit) + 1] += 1e-12
    factor = la.lapack.dpotrf(unit)[0]
    return np.asarray(la.lapack.dtrtri(factor)[0] / sizes[:, None])
