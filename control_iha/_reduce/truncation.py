"""Balanced truncation and its relatives.

Part the states into the first r and the rest. The response at a real s0 is kept by

    [Ar Br; Cr Dr] = [A11 B1; C1 D] + [A12; C2] (s0 I - A22)^-1 [A21 B2].

See Liu and Anderson, Int. J. Control 50 (1989); for weights, Enns, Proc. CDC (1984).
"""

import numpy as np

from control_iha._linalg.balancing import (
    Balanced,
    reachability_factor,
    square_root_balance,
)
from control_iha._linalg.realization import Realization
from control_iha._runtime.arrays import FAR, Array


def truncate(balanced: Realization, order: int, point: float = FAR) -> Realization:
    """Remove the trailing states so that the response at one real point is kept.

    Infinity gives balanced truncation, 0 singular perturbation, and 1 the image of
    balanced truncation in discrete time.
    """
    head = balanced.leading(order)
    if point == FAR or head is balanced:
        return head
    A, B, C = balanced.A, balanced.B, balanced.C
    tail = point * np.eye(balanced.order - order) - A[order:, order:]
    settled = np.linalg.solve(tail, np.hstack([A[order:, :order], B[order:]]))
    through = np.vstack([A[:order, order:], C[:, order:]]) @ settled
    return Realization.of_matrix(head.matrix + through, order)


def weighted_balance(
    model: Realization,
    output_weight: Realization | None,
    input_weight: Realization | None,
) -> Balanced:
    """Balance Enns's frequency-weighted Gramians.

    With two weights a truncation may be unstable, and the values bound nothing.
    """
    if model.order == 0:
        return Balanced(model, np.zeros(0))
    factors = weighted_factors(model, output_weight, input_weight)
    return square_root_balance(model, *factors)


def weighted_factors(
    model: Realization,
    output_weight: Realization | None,
    input_weight: Realization | None,
) -> tuple[Array, Array]:
    """Return factors of the Gramians of reachability and of observability."""
    dual_weight = output_weight.T if output_weight else None
    return _weighted_factor(model, input_weight), _weighted_factor(model.T, dual_weight)


def _weighted_factor(model: Realization, weight: Realization | None) -> Array:
    """Return a factor of the Gramian of the model's states, driven through a weight."""
    if weight is None:
        return reachability_factor(model.A, model.B)
    driven = model @ weight
    return reachability_factor(driven.A, driven.B)[: model.order]
