"""All stable models of one order, in input-normal coordinates.

A pair (A, B) is input-normal if A + A^T + B B^T = 0. Its states are then orthonormal
in H2, and A is stable. For any X, so is the pair

    A - X B^T - X X^T / 2,   B + X,

and every stable pair nearby is similar to one of these. So X, C and D are coordinates
without redundancy or constraints, in which poles may merge, part, and pass between
real and complex. For n states and m inputs, X is n x m, and to first order it changes
the response by

    C (s I - A)^-1 X (I - B^T (s I - A)^-1 B).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la

from .._linalg.balancing import balance, is_too_wide_to_balance
from .._linalg.forms import append_pole
from .._linalg.realization import Realization
from .._linalg.schur import solve_sylvester
from .._linalg.stability import is_safely_stable
from .._runtime.arrays import FAR, ROOT_TINY, Array, times
from .._runtime.tolerances import POLE_ROUNDING
from .parametrisation import Parametrisation, Tangent

# A pole x times beyond the edge of the band must save this times x**2 of the error.
_POLE_PRICE = 2e-5


def input_normal(model: Realization) -> Realization:
    """Return an input-normal realization of a stable model, of the same order."""
    if is_too_wide_to_balance(model):
        return _in_cascade(model)
    minimal, values = balance(model)
    return pad(_restore_normality(minimal.rescale(np.sqrt(values))), model.order)


def _in_cascade(model: Realization) -> Realization:
    """Return the model on its `normal_pair`, whose states keep their time scales."""
    pair, form = normal_pair(model), model.in_schur_form()
    # The states are orthonormal, so C holds their inner products with the response.
    T, Q, _, inverse = pair.T.eigenproblem.schur
    products = solve_sylvester(form.A, -T, -form.B @ pair.B.T @ Q) @ inverse
    return pair.with_output(form.C @ products, model.D)


def normal_pair(model: Realization) -> Realization:
    """Return a stable pair (A, B) made input-normal, as a cascade. C is not kept.

    This is Hammarling's recursion, of which only the sections' input directions are
    needed. So the poles stay as they are, however ill-conditioned the Gramian is. One
    on the axis moves a few rounding errors to the left.
    """
    if model.order == 0:
        return model
    T, _, poles, inverse = model.eigenproblem.schur
    least = POLE_ROUNDING * np.abs(poles).max() * np.sqrt(model.order) + ROOT_TINY
    reals = T.diagonal()
    # Of a very ill-conditioned A, the Schur form may show a stable pole as unstable.
    if reals.max() >= 0 or (reals.max() > -least and not is_safely_stable(model)):
        T = T.copy()
        np.fill_diagonal(T, -np.maximum(np.abs(reals), least))
    rest, end = inverse @ model.B, model.order
    A, B = np.zeros(T.shape), np.zeros(rest.shape)
    while end:
        start = end - 2 if end > 1 and T[end - 1, end - 2] else end - 1
        own = slice(start, end)
        A[own, own], B[own], U = _normal_section(T[own, own], rest[own])
        if start:
            coupling = T[:start, own] @ U + rest[:start] @ B[own].T
            X, scale, _ = la.lapack.dtrsyl(
                T[:start, :start], T[own, own], coupling @ U.T, tranb="T"
            )
            rest[:start] += X @ np.linalg.solve(U.T, B[own]) / scale
        end = start
    return _restore_normality(Realization(A, B, np.zeros(model.C.shape), model.D))


def _normal_section(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """Return U^-1 A U, U^-1 B and U for one or two states, whose Gramian is U U^T."""
    if not B.any():
        B = np.full(B.shape, ROOT_TINY**0.5)
    damping = np.sqrt(-2 * np.trace(A))
    # With two states, the adjugate of A gives the Gramian a factor in closed form.
    adjugate = np.trace(A) * np.eye(len(A)) - A
    factor = np.hstack([B, adjugate @ B / np.sqrt(np.abs(np.linalg.det(A)))]) / damping
    U = la.qr(factor.T, mode="r", check_finite=False)[0][: len(A)].T
    return np.linalg.solve(U, A @ U), np.linalg.solve(U, B), U


def inject(normal: Realization, X: Array) -> Realization:
    """Return an input-normal model with its pair (A, B) moved by X."""
    return replace(normal, A=normal.A - X @ (normal.B + X / 2).T, B=normal.B + X)


def all_pass(normal: Realization) -> Realization:
    """Return the square all-pass function with the pair of an input-normal model."""
    return normal.with_output(-normal.B.T, np.eye(normal.B.shape[1]))


def spread_poles(band: tuple[float, float], order: int, damping: float) -> Array:
    """Return conjugate pairs spaced geometrically, and a real pole if one is left."""
    sizes = np.geomspace(*band, order // 2 + 1)
    upper = sizes[1:] * complex(-damping, np.sqrt(1 - damping**2))
    return np.concatenate([upper, upper.conj(), -sizes[: order % 2]])


def pad(normal: Realization, order: int) -> Realization:
    """Raise the order of an input-normal model without changing its response."""
    if normal.order >= order:
        return normal
    sizes = np.abs(normal.poles) if normal.order else np.ones(1)
    inputs = np.eye(normal.B.shape[1])
    speeds = np.geomspace(sizes.min() / 2, 2 * sizes.max(), order - normal.order + 2)
    for index, speed in enumerate(speeds[1:-1]):
        normal = append_pole(normal, -speed, inputs[index % len(inputs)])
    return normal


def output_basis(model: Realization, points: Array) -> Array:
    """Return the functions that the columns of [C D] multiply, transposed."""
    constant = np.ones((len(points), 1, 1)) * np.eye(model.B.shape[1])
    return np.concatenate([model.input_states(points), constant], axis=2)


def injection_tangents(model: Realization, K: Array, points: Array) -> list[Tangent]:
    """Return the derivatives by [C D], and by X in the pair (A - X K, B + X)."""
    basis = output_basis(model, points)
    of_output = [Tangent(np.eye(len(model.C))[None], basis)]
    if model.order == 0:
        return of_output
    return [*of_output, injection_tangent(model, K, points, basis)]


def injection_tangent(
    model: Realization, K: Array, points: Array, basis: Array
) -> Tangent:
    """Return that by X alone, given the `output_basis`."""
    seen, (p, m) = model.output_states(points, np.vstack([model.C, K])), model.D.shape
    all_pass = np.eye(m) - times(basis[:, :, : model.order], K.T)
    return Tangent(seen[:, :p], all_pass, seen[:, p:])


def injection_gradients(
    model: Realization, K: Array, points: Array, Z: Array
) -> list[Array]:
    """Return Z pulled back through `injection_tangents`, if need be by forming them.

    In modal coordinates the sum over the points comes first, in one matrix product.
    """
    form, (count, p, m) = model.triangular, Z.shape
    if form.upper is not None or model.order == 0:
        return [t.pull_back(Z) for t in injection_tangents(model, K, points)]
    cauchy, Z = form.cauchy(points), Z.conj()
    loops = (form.B[:, :, None] * (K @ form.basis).T[:, None]).reshape(-1, m * m)
    all_pass = np.eye(m) - (cauchy @ loops).reshape(count, m, m)
    both = np.hstack([Z, Z * all_pass if m == 1 else Z @ all_pass])
    moments = (cauchy.T @ both.reshape(count, -1)).reshape(-1, 2 * p, m)
    by_c = (moments[:, :p] @ form.B[:, :, None])[:, :, 0].T @ form.basis.T
    by_x = form.inverse.T @ (form.C.T[:, None] @ moments[:, p:])[:, 0]
    return [np.hstack([by_c.real, Z.sum(axis=0).real]), by_x.real]


def shift_output(model: Realization, step: Array) -> Realization:
    """Return the model with a step added to [C D]."""
    return model.with_output(
        model.C + step[:, : model.order], model.D + step[:, model.order :]
    )


@dataclass(frozen=True)
class StableModels(Parametrisation):
    """The stable models of one order, with every pole, residue and D free.

    Poles far outside `band` carry a small penalty. Without it they would run off to
    zero or infinity for the last thousandth of the error, and simulate badly.
    """

    model: Realization
    band: tuple[float, float]

    @property
    def K(self) -> Array:
        return self.model.B.T

    def tangents(self, points: Array) -> list[Tangent]:
        return injection_tangents(self.model, self.K, points)

    def pull_back(self, points: Array, Z: Array) -> list[Array]:
        return injection_gradients(self.model, self.K, points, Z)

    def moved(self, steps: Sequence[Array]) -> Self | None:
        model = inject(self.model, steps[1]) if steps[1:] else self.model
        model = shift_output(model, steps[0])
        return replace(self, model=model) if is_safely_stable(model) else None

    def penalty(self) -> float:
        return _POLE_PRICE * float(self._overshoot @ self._overshoot)

    def penalty_gradients(self) -> list[Array] | None:
        if not self.penalty():
            return None
        A, B = self.model.A, self.model.B
        (slow, fast), (too_slow, too_fast) = self.band, self._overshoot
        gradient = too_fast / fast * B
        gradient -= too_slow * slow * np.linalg.solve(A.T, np.linalg.solve(A.T, B))
        return [np.zeros((len(self.model.C), sum(B.shape))), 2 * _POLE_PRICE * gradient]

    @cached_property
    def _overshoot(self) -> Array:
        """Compare the traces of A^-1 and A with the most that the band allows."""
        (slow, fast), poles = self.band, self.model.poles
        traces = -np.array([slow / poles, poles / fast]).real.sum(axis=1)
        return np.clip(traces - len(poles), 0, FAR)


def _restore_normality(model: Realization) -> Realization:
    """Return the model without the rounding errors in A + A^T + B B^T = 0.

    In a graded A the larger of two mirrored entries has the larger error, so it is
    the one to be recomputed. That is the entry above the diagonal.
    """
    lower, outer = np.tril(model.A, -1), model.B @ model.B.T
    A = lower - lower.T - np.triu(outer, 1) - np.diag(np.diag(outer)) / 2
    return replace(model, A=A)
