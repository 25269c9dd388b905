"""A lower bound on the error of every model of one order, from samples alone.

Take frequencies w_k with any weights c_k > 0, and let |x|^2 = sum_k c_k |x(jw_k)|^2.
Let X be the m-vectors of real polynomials of degree d at most, over one fixed
denominator, and Y the same p-vectors. For a model G_r of order r, stable or not, G_r x
lies in Y once x meets r linear conditions, which cancel the poles of G_r. For those x,

    dist(G x, Y) <= |(G - G_r) x| <= error * |x|.

So by Courant and Fischer, no error is below singular value r + 1 of the map
x -> G x less its projection on Y. That holds for all c, and an ascent picks good ones.
With one channel and d = r it is the dual of rational minimax approximation (Zhang,
Yang, Yang and Zhang, arXiv:2308.06991). As d grows, with even c, it becomes Hankel's.

An output weight enters the norm on Y, and the inverse of an input weight that on X. A
pinned value is a sample that counts on Y alone. A limit on the gain gives samples of
zero, whose weighted error is at most a known `level` instead of the unknown error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._optimiser.relocation import triangle
from .._runtime.arrays import EPS, Array, real_rows, squared_norms, times

# The rounding errors of the two factorizations, as a multiple of eps times their
# condition numbers times the size of G x.
_ERROR_PER_CONDITION = 10 * EPS
# Singular values with a smaller share in the soft minimum add nothing to its gradient.
_MINOR = 1e-4


class DualSamples(NamedTuple):
    """K points, with the scalar basis (K x (d + 1)), G, and the weights on x and G x.

    A weight is K x 1 x 1 if it is scalar. `is_limit` flags the samples of zero.
    """

    points: Array
    basis: Array
    values: Array
    on_inputs: Array
    on_outputs: Array
    is_limit: Array


class DualValue(NamedTuple):
    """The bound for some log c; the soft minimum of log sigma^2, with its gradient.

    `shares` tells how much each sample counts in that. `x` has the coefficients of
    singular vector r + 1.
    """

    logs: Array
    bound: float
    merit: float
    gradient: Array
    shares: Array
    x: Array


def dual_value(
    samples: DualSamples, order: int, sharpness: float, level: float, logs: Array
) -> DualValue | None:
    """Return the bound for the weights c = exp(logs), unless rounding decides it."""
    try:
        with np.errstate(all="ignore"):
            value = _evaluated(samples, order, sharpness, level, logs)
    except np.linalg.LinAlgError:
        return None
    return value if np.isfinite(value.merit + value.gradient.sum()) else None


def _evaluated(
    samples: DualSamples, order: int, sharpness: float, level: float, logs: Array
) -> DualValue:
    _, basis, values, on_inputs, on_outputs, is_limit = samples
    count, p, m = values.shape
    roots = np.exp((logs - logs.max()) / 2)[:, None, None]
    on_inputs = roots * on_inputs
    on_outputs = np.where(is_limit[:, None, None], level, 1) * roots * on_outputs

    whitener, input_condition = _whitener(real_rows(_weighted_basis(on_inputs, basis)))
    if on_inputs.shape[1:] == (1, 1):
        x = basis @ whitener
        images = (values[..., None] * x[:, None, None]).reshape(count, p, -1)
        whitener = np.kron(np.eye(m), whitener)
    else:
        images = times(_weighted_basis(values, basis), whitener)
    images = real_rows(_weighed(on_outputs, images))

    Y = real_rows(_weighted_basis(on_outputs, basis))
    of_y, output_condition = _whitener(Y)
    Q = Y @ of_y
    flat = images.reshape(len(Q), -1)
    residuals = (flat - Q @ (Q.T @ flat)).reshape(images.shape)
    _, sigma, Vt = np.linalg.svd(triangle(residuals))
    sigma, V = sigma[: order + 1], Vt[: order + 1].T

    parts = (sigma[-1] / sigma) ** (2 * sharpness)
    merit = 2 * np.log(sigma[-1]) - np.log(parts.sum()) / sharpness
    parts /= parts.sum()

    def inputs_of(vectors: Array) -> Array:
        coefficients = (whitener @ vectors).reshape(m, basis.shape[1], -1)
        return _weighed(on_inputs, (basis @ coefficients).swapaxes(0, 1))

    mixture = (V * np.sqrt(parts))[:, parts > _MINOR]
    taken = squared_norms(inputs_of(mixture))
    left = (residuals @ (mixture / sigma[parts > _MINOR])).reshape(2, count, -1)
    given = (left**2).sum(axis=(0, 2))

    condition = input_condition + output_condition
    sigma = sigma - _ERROR_PER_CONDITION * condition * np.linalg.norm(images)
    bound = float(sigma[-1]) if sigma[-1] > 0 else 0.0
    if is_limit.any() and bound > 0:
        bound = _less_the_limits(sigma, real_rows(inputs_of(V)[is_limit]), level)
    gradient, shares = given - taken, (given + taken) / 2
    return DualValue(logs, bound, float(merit), gradient, shares, whitener @ V[:, -1])


def _less_the_limits(sigma: Array, rows: Array, level: float) -> float:
    """Return the least error e that some x among the singular vectors allows.

    With O their Gram matrix at the limits, sigma^2 <= e^2 (I - O) + level^2 O.
    """
    outside = rows.T @ rows
    inside = np.eye(len(sigma)) - outside
    scales = np.outer(sigma, sigma)
    try:
        excess = np.eye(len(sigma)) - level**2 * outside / scales
        largest = la.eigh(inside / scales, excess, eigvals_only=True)[-1]
    except la.LinAlgError:
        return 0.0
    return float(largest**-0.5) if largest > 0 else 0.0


def _weighted_basis(weights: Array, basis: Array) -> Array:
    """Return the Kronecker product of each sample's weight and row of the basis."""
    products = weights[..., None] * basis[:, None, None]
    return products.reshape(*weights.shape[:2], -1)


def _weighed(weights: Array, matrices: Array) -> Array:
    return weights * matrices if weights.shape[1:] == (1, 1) else weights @ matrices


def _whitener(columns: Array) -> tuple[Array, float]:
    """Return the T that makes columns orthonormal, and their condition at unit size."""
    R = triangle(columns)
    if len(R) < R.shape[1] or not R.diagonal().all():
        raise np.linalg.LinAlgError("the samples cannot tell the basis apart")
    T = la.lapack.dtrtri(R)[0]
    condition = float(np.linalg.norm(np.linalg.norm(R, axis=0)[:, None] * T))
    if not _ERROR_PER_CONDITION * condition < 1:
        # The allowance for rounding is of first order, and holds no further.
        raise np.linalg.LinAlgError("the weights make the basis dependent")
    return T, condition
