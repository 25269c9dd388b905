"""Linear steps of rational fitting: residues for given poles, and better poles.

A pair (A, B) with n states and m inputs gives the basis b(s) = [(s I - A)^-1 B; I], of
shape (n + m) x m. For samples H_k with scalar weights w_k, the two steps minimise

    sum_k w_k^2 |H_k - [C D] b(s_k)|^2          over [C D],
    sum_k w_k^2 |H_k M b(s_k) - N b(s_k)|^2     over M and N, with mean M b(s_k) = I.

The second is relaxed vector fitting (Gustavsen, IEEE Trans. Power Delivery 21, 2006).
N is eliminated by one orthonormal basis Q, which serves all outputs. What is left has a
Hessian of Kronecker products, whose difference loses digits. But it only corrects
M b = I, whose errors are exact, so that repeated steps make up for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg as la

from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.splitting import split
from .._linalg.stability import mirror_unstable
from .._runtime.arrays import (
    EPS,
    ROOT_TINY,
    TINY,
    Array,
    complex_stack,
    real_rows,
    squared_norms,
)
from .metric import solver_of_gram
from .normal_form import (
    injection_gradients,
    injection_tangents,
    normal_pair,
    output_basis,
    shift_output,
)
from .norms import gram_block
from .parametrisation import Parametrisation, Tangent

# The block size of LAPACK's recursive QR.
_BLOCK = 32
#: Smaller singular values of M(infinity) are raised to this, lest a pole be infinite.
LEAST_LEADING = 1e-8


def fit_output(pair: Realization, samples: Samples) -> Realization:
    """Return the pair with C and D of least squares. Weights must be scalar."""
    rows = output_problem(output_basis(pair, samples.points), samples)
    output = solve_output(triangle(rows), sum(pair.B.shape))
    return pair.with_output(output[:, : pair.order], output[:, pair.order :])


def output_problem(basis: Array, samples: Samples) -> Array:
    """Return the real equations for [C D]^T, and beside them their right sides."""
    rows = np.concatenate([basis, samples.values.swapaxes(1, 2)], axis=2)
    return real_rows(rows * samples.factors[:, None, None])


def triangle(rows: Array) -> Array:
    """Return the R of a QR factorization, by the recursive routine for tall ones."""
    size = min(rows.shape)
    return np.triu(la.lapack.dgeqrt(min(size, _BLOCK), rows)[0][:size])


def solve_output(equations: Array, size: int) -> Array:
    return _least_squares(equations[:, :size], equations[:, size:]).T


def orthonormalised(rows: Array) -> tuple[Array, Array]:
    """Return the Q and a regular R of a tall matrix."""
    size = rows.shape[1]
    factors, T, _ = la.lapack.dgeqrt(min(size, _BLOCK), rows)
    identity = np.eye(len(rows), size, order="F")
    Q = la.lapack.dgemqrt(factors, T, identity, overwrite_c=True)[0]
    R = np.triu(factors[:size])
    least = EPS * np.abs(R).max(axis=0) + ROOT_TINY
    R.flat[:: size + 1] += np.copysign(least, R.diagonal())
    return Q, R


def projected(samples: Samples, basis: Array) -> tuple[Array, Array]:
    """Return Q, and the weighted errors of the best [C D]."""
    Q = orthonormalised(real_rows(samples.weigh(basis)))[0]
    errors = real_rows(samples.weigh(samples.values).mT)
    errors -= Q @ (Q.T @ errors)
    return complex_stack(Q, len(samples)), complex_stack(errors, len(samples)).mT


def denominator(samples: Samples, basis: Array, Q: Array, errors: Array) -> Array:
    """Return M. It moves in a basis that the data's sizes make orthonormal."""
    (count, m, size), values = basis.shape, samples.weigh(samples.values)
    sizes = np.sqrt(squared_norms(values))[:, None, None]
    sizes += EPS * sizes.max() + ROOT_TINY
    P, R = orthonormalised(real_rows(sizes * basis))
    mean = la.solve_triangular(
        R, basis.real.mean(axis=0).T, trans="T", check_finite=False
    )
    free = np.linalg.qr(mean, "complete")[0][:, m:]
    moves = Tangent(values / sizes, complex_stack(P @ free, count))
    absorbed = gram_block(Tangent(np.eye(values.shape[1])[None], Q), moves)
    # A difference of Hessians of unit size keeps their rounding errors.
    solve = solver_of_gram(gram_block(moves, moves) - absorbed.T @ absorbed, 10 * EPS)
    step = free @ solve(moves.pull_back(errors).ravel()).reshape(m, -1).T
    return (
        np.eye(m, size, size - m) - la.solve_triangular(R, step, check_finite=False).T
    )


def relocate(pair: Realization, samples: Samples) -> Realization:
    """Return better poles and input directions, stable or not.

    The step is made on the matrix fraction H = N M^-1, so that the order stays the
    number of states. The zeros of M are the new poles.
    """
    if pair.order == 0:
        return pair
    basis = output_basis(pair, samples.points)
    M = denominator(samples, basis, *projected(samples, basis))
    K, leading = np.hsplit(M, [pair.order])
    U, sizes, Vt = np.linalg.svd(leading)
    B = pair.B @ (Vt.T / np.maximum(sizes, LEAST_LEADING)) @ U.T
    return replace(pair, A=pair.A - B @ K, B=B)


def stable_pair(model: Realization) -> Realization:
    """Return the pair with its unstable poles reflected, and made input-normal."""
    return normal_pair(mirror_unstable(model))


@dataclass(frozen=True)
class AnyModels(Parametrisation):
    """All models of one order, stable or not, as the pairs (A - X K, B + X)."""

    model: Realization
    K: Array

    @classmethod
    def around(cls, model: Realization) -> Self:
        """Return those near a model, its stable and unstable poles normalised apart."""
        stable, unstable = split(model, lambda poles: poles.real < 0)
        stable = stable_pair(stable)
        mirrored = stable_pair(replace(unstable, A=-unstable.A))
        K = np.hstack([stable.B.T, -mirrored.B.T])
        return cls(stable + replace(mirrored, A=-mirrored.A), K)

    def tangents(self, points: Array) -> list[Tangent]:
        return injection_tangents(self.model, self.K, points)

    def pull_back(self, points: Array, Z: Array) -> list[Array]:
        return injection_gradients(self.model, self.K, points, Z)

    def moved(self, steps: Sequence[Array]) -> Self | None:
        model, X = self.model, steps[-1]
        if model.order:
            model = replace(model, A=model.A - X @ self.K, B=model.B + X)
        if not np.isfinite(model.A).all():
            return None
        return replace(self, model=shift_output(model, steps[0]))


def _least_squares(matrix: Array, rhs: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0) + TINY
    solution = la.lstsq(matrix / sizes, rhs, cond=10 * EPS, lapack_driver="gelsy")[0]
    return solution / sizes[:, None]
