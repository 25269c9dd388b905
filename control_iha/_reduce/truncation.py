"""The classical reductions: balanced truncation, and Hankel-norm approximation.

Part the states into the first r and the rest. The response at a real s0 is kept by

    [Ar Br; Cr Dr] = [A11 B1; C1 D] + [A12; C2] (s0 I - A22)^-1 [A21 B2].

See Liu and Anderson, Int. J. Control 50 (1989); for weights, Enns, Proc. CDC (1984).

For Glover's, let S be the Hankel values, and sigma value r + 1. The rows of B
and the columns of C that belong to sigma satisfy B2 = -C2^T U for a contraction U. With
Gamma = S^2 - sigma^2 on the other states, the model

    A^ = Gamma^-1 (sigma^2 A^T + S A S - sigma C^T U B^T),
    B^ = Gamma^-1 (S B + sigma C^T U),   C^ = C S + sigma U B^T,   D^ = D - sigma U

has an error of at most sigma at every frequency, and r stable poles, which are kept.

K. Glover, "All optimal Hankel-norm approximations of linear multivariable systems and
their L-infinity error bounds", Int. J. Control 39 (1984), Theorem 6.3.
"""

import numpy as np

from .._linalg.balancing import Balanced, reachability_factor, square_root_balance
from .._linalg.realization import Realization
from .._linalg.splitting import split
from .._runtime.arrays import FAR, Array


def truncate(balanced: Realization, order: int, point: float = FAR) -> Realization:
    """Return the leading states, with the response at one real point kept.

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
    """Return the model balanced by Enns's frequency-weighted Gramians.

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


def hankel_approximation(balanced: Balanced, order: int) -> Realization:
    """Return the stable model nearest in the Hankel norm; its D is arbitrary.

    If Hankel values `order` and `order + 1` coincide, it has fewer states.
    """
    model, values = balanced
    if order >= model.order:
        return model
    sigma = values[order]
    # Telling closer values apart would cost more accuracy, through the division by
    # their difference, than merging them does.
    removed = np.abs(values - sigma) <= 1e-8 * sigma
    kept = ~removed
    A, B, C = model.A[np.ix_(kept, kept)], model.B[kept], model.C[:, kept]
    # The solution of least norm is a contraction, which serves non-square systems too.
    U = -np.linalg.lstsq(model.C[:, removed].T, model.B[removed], rcond=1e-7)[0]

    S = values[kept]
    gamma = (S - sigma) * (S + sigma)
    # Dividing by gamma half from each side keeps the result balanced.
    right = np.abs(gamma) ** -0.5
    left = (np.sign(gamma) * right)[:, None]
    dilation = Realization(
        left * (sigma**2 * A.T + S[:, None] * A * S - sigma * C.T @ U @ B.T) * right,
        left * (S[:, None] * B + sigma * C.T @ U),
        (C * S + sigma * U @ B.T) * right,
        model.D - sigma * U,
    )
    # The states with larger Hankel values become the stable ones, the rest unstable.
    return split(dilation, lambda poles: poles.real < 0)[0]
