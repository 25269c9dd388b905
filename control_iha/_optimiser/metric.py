"""A change of variables, and solvers for the Hessian, for one round of descent.

A parameter matrix X, of shape a x b, changes sample k by L_k X R_k^T, where L_k is
p x a and R_k is m x b. With weights w_k, the Gauss-Newton matrix of those changes,

    Re sum_k w_k (L_k^H L_k) kron (R_k^H R_k),

has a b rows. It is approximated by one Kronecker product P kron Q, with

    Q = Re sum_k w_k |L_k|^2 R_k^H R_k / sum_k w_k |L_k|^2,
    P = Re sum_k w_k (|R_k S|^2 / b) L_k^H L_k,

in Frobenius norms. Cholesky factors give T and S with T^T P T = I and S^T Q S = I, and
the new variables are the Y in X = T Y S^T. This is scaling in the sense of Nocedal and
Wright (2006), section 4.5. It removes the ill-conditioning that comes from wide ranges
of poles and of Hankel values, at a cost that is linear in the ports.

In Y the Hessian is I + R^T R, where R has a row for each of its few large terms. That
is inverted by the Sherman-Morrison-Woodbury formula, their (A.28).
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
import scipy.linalg as la

from .._runtime.arrays import Array, as_scale, squared_norms, times
from .norms import gram_block
from .parametrisation import Solve, Tangent


class Preconditioner:
    """The change of variables. `bases` holds T and S for each parameter matrix.

    P also gets `damping` times the Gram matrix of a tangent's nonlinearity, so that
    steps stay where the linearisation holds.
    """

    def __init__(
        self, tangents: Sequence[Tangent], weights: Array, damping: float
    ) -> None:
        self.bases: list[tuple[Array, Array]] = []
        for left, right, nonlinearity in tangents:
            # Each side counts at a sample by the size that the other side has there.
            on_right = weights * squared_norms(left)
            across = _whitener(_gram(right, on_right / as_scale(on_right.sum())))
            sizes = squared_norms(times(right, across)) / len(across)
            gram = _gram(left, weights * sizes)
            if nonlinearity is not None:
                even = np.full(len(nonlinearity), damping * sizes.mean())
                gram += _gram(nonlinearity, even)
            self.bases.append((_whitener(gram), across))

    @classmethod
    def identity(cls, shape: tuple[int, int]) -> Self:
        """Return the change that leaves one parameter matrix as it is."""
        unscaled = cls([], np.zeros(0), 0.0)
        unscaled.bases.append((np.eye(shape[0]), np.eye(shape[1])))
        return unscaled

    @property
    def size(self) -> int:
        return sum(len(L) * len(R) for L, R in self.bases)

    def tangents(self, tangents: Sequence[Tangent]) -> list[Tangent]:
        pairs = zip(tangents, self.bases, strict=True)
        return [Tangent(times(t.left, L), times(t.right, R)) for t, (L, R) in pairs]

    def gradient(self, gradients: Sequence[Array]) -> Array:
        """Return the gradient by all Y, given those by each X."""
        pairs = zip(gradients, self.bases, strict=True)
        return np.concatenate([(L.T @ G @ R).ravel() for G, (L, R) in pairs])

    def steps(self, vector: Array) -> list[Array]:
        """Return the steps of each X, given one of all Y."""
        steps, start = [], 0
        for L, R in self.bases:
            end = start + len(L) * len(R)
            steps.append(L @ vector[start:end].reshape(len(L), len(R)) @ R.T)
            start = end
        return steps

    def joined(self, blocks: Sequence[Array]) -> Array:
        """Return rows of derivatives by the one vector, given those by each Y."""
        return np.hstack(blocks)


class TiedScaling(Preconditioner):
    """The variables of a `TiedParametrisation`, in which its Hessian's diagonal is 1.

    That `hessian` is Gauss and Newton's for the tangents, plus the diagonal `bending`.
    """

    def __init__(
        self, tangents: Sequence[Tangent], places: list[Array], bending: Array
    ) -> None:
        self.bases = [(np.eye(len(each)), np.eye(each.shape[1])) for each in places]
        self._places, hessian = places, np.diag(bending)
        for a, b in combinations_with_replacement(range(len(places)), 2):
            block = gram_block(tangents[a], tangents[b])
            hessian[np.ix_(places[a].ravel(), places[b].ravel())] += block
            if a != b:
                hessian[np.ix_(places[b].ravel(), places[a].ravel())] += block.T
        sizes = np.sqrt(hessian.diagonal())
        self._scales = np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > 0)
        self.hessian = self._scales[:, None] * hessian * self._scales

    @property
    def size(self) -> int:
        return len(self._scales)

    def gradient(self, gradients: Sequence[Array]) -> Array:
        return self.joined([G.reshape(1, -1) for G in gradients])[0]

    def steps(self, vector: Array) -> list[Array]:
        return [(self._scales * vector)[each] for each in self._places]

    def joined(self, blocks: Sequence[Array]) -> Array:
        rows = np.zeros((len(blocks[0]), self.size))
        for block, places in zip(blocks, self._places, strict=True):
            rows[:, places.ravel()] += block
        return rows * self._scales


def solver_of_rows(rows: Array) -> Solve:
    """Return the inverse of I + rows^T rows, through the smaller Gram matrix."""
    if len(rows) >= rows.shape[1]:
        return solver_of_gram(rows.T @ rows, 1.0)
    inner = solver_of_gram(rows @ rows.T, 1.0)
    return lambda x: x - rows.T @ inner(rows @ x)


def solver_of_gram(gram: Array, ridge: float) -> Solve:
    """Return the inverse of gram + ridge I; the matrix is overwritten."""
    # A share of the trace keeps Cholesky's method from failing.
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
    sizes = np.where(sizes > 0, sizes, as_scale(sizes.max()))
    unit = gram / sizes / sizes[:, None]
    # The ridge is for columns that the samples cannot tell apart.
    unit.flat[:: len(unit) + 1] += 1e-12
    factor = la.lapack.dpotrf(unit)[0]
    return la.lapack.dtrtri(factor)[0] / sizes[:, None]
