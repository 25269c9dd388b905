"""Balanced realizations and Hankel singular values of stable models."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import slycot

from .._runtime.arrays import EPS, TINY, Array, as_scale, real_rows
from .._runtime.threads import serial_blas
from .._runtime.tolerances import RESPONSE_ROUNDING
from .forms import from_modes, modes
from .realization import Realization
from .schur import is_stiff, schur_form

FULL_DEPTH = RESPONSE_ROUNDING / 10


class Balanced(NamedTuple):
    """A minimal model whose two Gramians both equal diag(hankel_values)."""

    model: Realization
    hankel_values: Array

    def lower_bound(self, order: int) -> float:
        """Return the H-infinity error that no model of this order can beat."""
        return float(self.hankel_values[order]) if order < self.model.order else 0.0

    def first_order(self, error: float) -> int:
        """Return the first order whose Hankel value admits an error."""
        return int(np.count_nonzero(self.hankel_values > error))


def is_balanced_by_modes(model: Realization) -> bool:
    # At high orders, Slycot's unblocked kernels lose to the modal route.
    return model.order > 150 and model.is_diagonalizable


def balance(model: Realization, depth: float = FULL_DEPTH) -> Balanced:
    """Return a stable model balanced, by default less only states lost in rounding.

    For a large model, Hankel values are computed to `depth` times the largest.
    """
    if not (model.B.any() and model.C.any()):
        return Balanced(model.leading(0), np.zeros(0))
    # Hankel values near the square of the factors' depth are spurious.
    floor = 10 * depth**2 if is_balanced_by_modes(model) else 0.0
    return square_root_balance(*gramian_factors(model, depth), floor)


def gramian_factors(
    model: Realization, depth: float = FULL_DEPTH
) -> tuple[Realization, Array, Array]:
    """Return a modal or a Schur form of a stable model, and its Gramians' factors."""
    if is_balanced_by_modes(model):
        return _modal_factors(model, depth)
    form = model.in_schur_form()
    # With its states reversed, the transpose is a Schur form as well.
    reach = _triangular_factor(form.A.T[::-1, ::-1], form.B[::-1])[::-1]
    return form, reach, _triangular_factor(form.A, form.C.T)


def h2_norm(model: Realization) -> float:
    """Return that of a stable model without its D. A difference keeps its digits."""
    if not (model.B.any() and model.C.any()):
        return 0.0
    form, reach, _ = gramian_factors(model)
    return float(np.linalg.norm(form.C @ reach))


def is_too_wide_to_balance(model: Realization) -> bool:
    """Whether the poles span so many decades that balancing would lose the slow ones.

    Each balanced state may take part in all time scales.
    """
    # Within eleven decades, balancing holds the slowest pole to five digits.
    return is_stiff(model.poles, 1e-11)


def graded_truncation(model: Realization, order: int) -> Realization:
    """Return the balanced truncation, turned so that each state has one time scale.

    The turn is applied to the projection, before it meets A.
    """
    form, reach, observe = gramian_factors(model)
    left, right, _ = balancing_projection(reach, observe)
    left, right = left[:order], right[:, :order]
    roots = np.sqrt(np.maximum(*(np.abs(form.A).max(axis=axis) for axis in (0, 1))))
    turn = svd(roots[:, None] * right)[2]
    return form.project(turn @ left, right @ turn.T)


def square_root_balance(
    model: Realization, reach: Array, observe: Array, floor: float = 0.0
) -> Balanced:
    """Return the model that balances reach @ reach.T and observe @ observe.T.

    States whose Hankel values are below `floor` times the largest are left out.
    """
    if reach.size == 0 or observe.size == 0:
        return Balanced(model.leading(0), np.zeros(0))
    left, right, values = balancing_projection(reach, observe, floor)
    return Balanced(model.project(left, right), values)


def balancing_projection(
    reach: Array, observe: Array, floor: float = 0.0
) -> tuple[Array, Array, Array]:
    """Return the two sides of the projection that balances, and the Hankel values."""
    left, values, right = svd(observe.T @ reach)
    least = max(floor, RESPONSE_ROUNDING) * values.max(initial=0)
    order = int(np.count_nonzero(values > least))
    scale = values[:order] ** -0.5
    left, right = observe @ left[:, :order] * scale, reach @ right[:order].T * scale
    return left.T, right, values[:order]


def reachability_factor(A: Array, B: Array) -> Array:
    """Return a square U with A U U^T + U U^T A^T + B B^T = 0."""
    T, Q, _, inverse = schur_form(A.T)
    return inverse.T @ _triangular_factor(T, Q.T @ B)


def _triangular_factor(T: Array, B: Array) -> Array:
    """Return Hammarling's U of T^T U U^T + U U^T T + B B^T = 0, for a Schur form T."""
    n = len(T)
    # Slycot compares with absolute thresholds, so it gets matrices of unit size.
    a, b = np.abs(T).max(), as_scale(np.abs(B).max())
    if not T.diagonal().max() < 0:
        # Slycot would only warn, and return the factor of another equation or none.
        raise np.linalg.LinAlgError(
            "a pole is on or beyond the stability boundary, so there is no Gramian"
        )
    # Slycot would perturb a decay rate near eps times the largest entry.
    # In a 2 x 2 block that is far from normal, its pivots are smaller still.
    first = np.flatnonzero(T.diagonal(-1))
    decay, up, down = -T[first, first], T[first, first + 1], T[first + 1, first]
    determinant = decay**2 - up * down
    pivots = decay * determinant / (determinant + up**2 + down**2)
    if T.diagonal().max() > -1e-13 * a or np.any(pivots < 1e-15 * a):
        return _graded_factor(T, B)
    square = np.zeros((n, n), order="F")
    compressed = np.linalg.qr(B.T / b, mode="r")
    square[: len(compressed)] = compressed
    schur, identity = np.asfortranarray(T / a), np.eye(n, order="F")
    factor, scale, _ = slycot.sb03od(
        n, len(compressed), schur, identity, square, "C", fact="F", ldwork=8 * n + 8
    )
    return np.triu(factor).T * (b / scale / np.sqrt(a))


def _graded_factor(T: Array, B: Array) -> Array:
    """Return the same U by a complex recursion, which has no absolute threshold."""
    n = len(T)
    upper, Z = la.rsf2csf(T, np.eye(n))
    lower, rest = upper.conj().T, Z.conj().T @ B
    U = np.zeros((n, n), complex)
    for k in range(n):
        # Repeated poles leave rows so small that their squares would underflow.
        size, below = la.norm(rest[k]), slice(k + 1, None)
        if size < TINY / EPS:
            continue
        direction, root = rest[k] / size, np.sqrt(-2 * lower[k, k].real)
        U[k, k] = size / root
        shifted = lower[below, below] + lower[k, k].conj() * np.eye(n - k - 1)
        driven = lower[below, k] * U[k, k] + root * rest[below] @ direction.conj()
        U[below, k] = -la.solve_triangular(shifted, driven, lower=True)
        rest[below] -= root * U[below, k, None] * direction
    return la.qr(real_rows((Z @ U).T), mode="r")[0][:n].T


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the thin SVD, by the slower QR algorithm where the fast one fails."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except la.LinAlgError:
        return la.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _modal_factors(
    model: Realization, depth: float
) -> tuple[Realization, Array, Array]:
    """Return a real modal realization and low-rank factors of its Gramians."""
    poles, B, C = modes(model)
    visible = B.any(axis=1) & C.any(axis=0)
    poles, B, C = poles[visible], B[visible], C[:, visible]
    with serial_blas():
        reach = _cauchy_factor(poles, B, depth)
        observe = _cauchy_factor(poles.conj(), C.conj().T, depth)
    return from_modes(poles, B, C, model.D), reach, observe


def _cauchy_factor(poles: Array, B: Array, depth: float) -> Array:
    """Return a real Cholesky factor of the Gramian of a modal system.

    The Gramian is Cauchy-like, and so is each Schur complement. Pivoted elimination
    on the generator B alone costs O(n) a column and, unlike forming the Gramian,
    does not square the condition number.
    """
    pairs = np.flatnonzero(poles.imag)
    count, partners = len(poles), pairs + len(pairs)
    poles = np.concatenate([poles, poles[pairs].conj()])
    generator = np.vstack([B, B[pairs].conj()]).astype(complex)

    def eliminate(pivot: int) -> Array:
        direction = generator[pivot] / as_scale(np.linalg.norm(generator[pivot]))
        root = np.sqrt(-2 * poles[pivot].real)
        column = root * (generator @ direction.conj()) / (poles + poles[pivot].conj())
        generator[:] += (root * column)[:, None] * direction
        generator[pivot] = 0
        first, second = column[pairs], column[partners]
        column[pairs] = (first + second) / np.sqrt(2)
        column[partners] = (first - second) / (1j * np.sqrt(2))
        return column

    def diagonal() -> Array:
        return (np.abs(generator[:count]) ** 2).sum(axis=1) / -poles[:count].real

    columns = [np.zeros((len(poles), 0))]
    floor = depth**2 * diagonal().max(initial=0)
    while (remaining := diagonal()).sum() > floor:
        pivot = int(remaining.argmax())
        pivots = [pivot, pivot + len(pairs)] if poles[pivot].imag else [pivot]
        block = np.column_stack([eliminate(index) for index in pivots]).view(float)
        # The real and imaginary parts span only as many dimensions as there are pivots.
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        columns.append((vectors * values)[:, : len(pivots)])
    return np.hstack(columns)
