"""Diagonal state scalings that undo a poor choice of units."""

import numpy as np
import scipy.sparse as sp

from control_iha._runtime.arrays import Array, Sparse, power_of_two

# A scaling must shrink the rounding errors in the response this much to be applied.
_WORTHWHILE = 300.0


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
    if overlap == 0 or exposure < _WORTHWHILE * overlap:
        return None
    # A state that is invisible from one side is made faint from the other as well.
    faint = 1e-4 * np.sqrt(overlap)
    importance = np.maximum(np.sqrt(reached * observed), faint)
    with np.errstate(divide="ignore"):
        low, high = reached / importance, importance / observed
    # Within these limits the scale is free, and staying near the others spares A.
    return power_of_two(np.clip(np.median(low[importance > faint]), low, high))


def balancing_scales(coupling: Sparse) -> Array:
    """Even out the rows and columns of a sparse matrix by Osborne's iteration."""
    squares = abs(coupling - sp.diags_array(coupling.diagonal())).power(2).tocsr()
    weights = np.ones(squares.shape[0])
    for _ in range(60):
        rows, columns = squares @ weights / weights, squares.T @ (1 / weights) * weights
        linked = (rows > 0) & (columns > 0)
        imbalance = np.divide(rows, columns, out=np.ones_like(rows), where=linked)
        if np.abs(np.log2(imbalance)).max() < 6:
            break
        # All states move at once, so each goes half of the way.
        weights *= imbalance**0.25
    return power_of_two(np.sqrt(weights))


def equilibrate(matrix: Sparse) -> Sparse:
    """Scale rows and columns until the largest entry of each is near 1 (Ruiz)."""
    for _ in range(8):
        rows, columns = (
            abs(matrix).max(axis=axis).toarray().ravel() for axis in (1, 0)
        )
        left, right = (np.where(x > 0, x, 1) ** -0.5 for x in (rows, columns))
        matrix = sp.diags_array(left) @ matrix @ sp.diags_array(right)
    return matrix.tocsc()
