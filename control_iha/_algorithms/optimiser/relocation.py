"""Linear steps of rational fitting: residues for given poles, and better poles.

A pair (A, B) with n states and m inputs gives the basis b(s) = [(s I - A)^-1 B; I], of
shape (n + m) x m. For samples H_k with scalar weights w_k, the two steps minimise

    sum_k w_k^2 |H_k - [C D] b(s_k)|^2          over [C D],
    sum_k w_k^2 |H_k M b(s_k) - N b(s_k)|^2     over M and N, with mean M b(s_k) = I.

The second is relaxed vector fitting (Gustavsen, IEEE Trans. Power Delivery 21, 2006).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.normal_form import (
    injection_gradients,
    injection_tangents,
    normal_pair,
    output_basis,
    shift_output,
)
from control_iha._algorithms.optimiser.parametrisation import Parametrisation, Tangent
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.splitting import split
from control_iha._models.small.stability import mirror_unstable
from control_iha._runtime.arrays import EPS, TINY, Array, real_rows

# The block size of LAPACK's recursive QR.
_BLOCK = 32
# Smaller singular values of M(infinity) are raised to this, lest a pole be infinite.
_LEAST_LEADING = 1e-8
# Directions of a least-squares problem below this share are rounding errors.
_DEPENDENT = 10 * EPS


def fit_output(pair: Realization, samples: Samples) -> Realization:
    """Choose C and D in least squares. Weights must be scalar."""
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


def relocate(pair: Realization, samples: Samples) -> Realization:
    """Return better poles and input directions, stable or not.

    The step is made on the matrix fraction H = N M^-1, so that the order stays the
    number of states. The zeros of M are the new poles.
    """
    order, m = pair.B.shape
    plain = output_basis(pair, samples.points)
    basis, values = samples.weigh(plain), samples.weigh(samples.values)
    numerators = la.qr(real_rows(basis), mode="economic", check_finite=False)[0]
    blocks = []
    for row in values.swapaxes(0, 1):
        products = row[:, None, :, None] * plain[:, :, None, :]
        block = real_rows(products.reshape(len(row), m, -1))
        block -= numerators @ (numerators.T @ block)
        blocks.append(triangle(block))
    # The mean of M over the samples is held at the identity, to rule out M = 0.
    firmness = np.linalg.norm(values)
    blocks.append(firmness * np.kron(np.eye(m), plain.mean(axis=0).real))
    matrix = np.vstack(blocks)
    rhs = np.zeros((len(matrix), 1))
    rhs[-m * m :, 0] = firmness * np.eye(m).ravel()
    K, leading = np.hsplit(_least_squares(matrix, rhs).reshape(m, -1), [order])

    U, sizes, Vt = np.linalg.svd(leading)
    B = pair.B @ (Vt.T / np.maximum(sizes, _LEAST_LEADING)) @ U.T
    return replace(pair, A=pair.A - B @ K, B=B)


def stable_pair(model: Realization) -> Realization:
    """Reflect the unstable poles, and make the pair input-normal."""
    return normal_pair(mirror_unstable(model))


@dataclass(frozen=True)
class AnyModels(Parametrisation):
    """All models of one order, stable or not, as the pairs (A - X K, B + X)."""

    model: Realization
    K: Array

    @classmethod
    def around(cls, model: Realization) -> Self:
        """Normalise the stable and the unstable poles apart; C is not kept."""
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
    solution = la.lstsq(matrix / sizes, rhs, cond=_DEPENDENT, lapack_driver="gelsy")[0]
    return solution / sizes[:, None]
