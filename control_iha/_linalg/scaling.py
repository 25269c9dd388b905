"""Diagonal state scalings that undo a poor choice of units."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._runtime.arrays import Array, Sparse, power_of_two
from .realization import Realization


def well_scaled(model: Realization, origin: float = 0.0) -> Realization:
    """Return the model with A balanced, and B against C, by powers of two."""
    return model.rescale(state_scales(model, origin)) if model.order else model


def state_scales(model: Realization, origin: float) -> Array:
    motion = model.A - origin * np.eye(model.order)
    scales = la.lapack.dgebal(motion, scale=True, permute=False)[3]
    b, c = np.abs(model.B / scales[:, None]).max(), np.abs(model.C * scales).max()
    common = 2.0 ** round((np.log2(b) - np.log2(c)) / 2) if b and c else 1.0
    return scales * common


def evening_scales(reached: Array, observed: Array) -> Array | None:
    """Return scales that make each state as strongly reached as it is observed.

    The arguments are the sizes of the states in solves with B and with C^T. Balancing
    A alone cannot see a scaling that drifts along a chain or differs between modes.
    """
    if not (np.isfinite(reached).all() and np.isfinite(observed).all()):
        return None
    if not (reached.any() and observed.any()):
        return None
    reach_unit, observe_unit = reached.max(), observed.max()
    reached, observed = reached / reach_unit, observed / observe_unit
    overlap = reached @ observed
    exposure = np.linalg.norm(reached) * np.linalg.norm(observed)
    # A scaling must shrink the response's rounding errors by much to be worth applying.
    if overlap == 0 or exposure < 300.0 * overlap:
        return None
    # A state that is invisible from one side is made faint from the other as well.
    # Fainter states are invisible. Half of this share cost one error 70%.
    faint = 1e-4 * np.sqrt(overlap)
    importance = np.maximum(np.sqrt(reached * observed), faint)
    with np.errstate(divide="ignore"):
        low, high = reached / importance, importance / observed
    # Within these limits the scale is free, and staying near the others spares A.
    return power_of_two(np.clip(np.median(low[importance > faint]), low, high))


def balancing_scales(coupling: Sparse) -> Array:
    """Return scales that even out a sparse matrix, by Osborne's iteration."""
    squares = abs(coupling - sp.diags_array(coupling.diagonal())).power(2).tocsr()
    weights = np.ones(squares.shape[0])
    for _ in range(60):
        rows, columns = squares @ weights / weights, squares.T @ (1 / weights) * weights
        linked = (rows > 0) & (columns > 0)
        imbalance = np.divide(rows, columns, out=np.ones_like(rows), where=linked)
        # An imbalance of a few powers of two does no harm.
        if np.abs(np.log2(imbalance)).max() < 6:
            break
        # All states move at once, so each goes half of the way.
        weights *= imbalance ** (1 / 4)
    return power_of_two(np.sqrt(weights))


def equilibrating_scales(
    matrix: Sparse, free_rows: Array | bool = True, free_columns: Array | bool = True
) -> tuple[Array, Array]:
    """Return scales that bring each row's and column's largest entry near 1 (Ruiz)."""
    matrix, scales = abs(matrix), np.ones((2, matrix.shape[0]))
    for _ in range(8):
        rows, columns = (matrix.max(axis=axis).toarray().ravel() for axis in (1, 0))
        left = np.where(free_rows & (rows > 0), rows, 1) ** -0.5
        right = np.where(free_columns & (columns > 0), columns, 1) ** -0.5
        matrix = sp.diags_array(left) @ matrix @ sp.diags_array(right)
        scales *= left, right
    return power_of_two(scales[0]), power_of_two(scales[1])


def descriptor_scales(A: Sparse, E: Sparse) -> tuple[Array, Array]:
    """Return scales that bring E near 1, and what it lacks to the size of A."""
    rows, columns = equilibrating_scales(E)
    A = abs(sp.diags_array(rows) @ A @ sp.diags_array(columns)).tocsr()
    no_rows, no_columns = (abs(E).sum(axis=axis) == 0 for axis in (1, 0))
    size = A[~no_rows][:, ~no_columns].data.max(initial=0) or A.data.max(initial=1)
    left, right = equilibrating_scales(A / size, no_rows, no_columns)
    return rows * left, columns * right
