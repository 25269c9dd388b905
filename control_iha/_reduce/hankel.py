"""Optimal Hankel-norm approximation.

Let a balanced model have the Hankel values S, and sigma as value r + 1. The rows of B
and the columns of C that belong to sigma satisfy B2 = -C2^T U for a contraction U. With
Gamma = S^2 - sigma^2 on the other states, the model

    A^ = Gamma^-1 (sigma^2 A^T + S A S - sigma C^T U B^T),
    B^ = Gamma^-1 (S B + sigma C^T U),   C^ = C S + sigma U B^T,   D^ = D - sigma U

has an error of at most sigma at every frequency, and r stable poles, which are kept.

K. Glover, "All optimal Hankel-norm approximations of linear multivariable systems and
their L-infinity error bounds", Int. J. Control 39 (1984), Theorem 6.3.
"""

import numpy as np

from control_iha._linalg.balancing import Balanced
from control_iha._linalg.realization import Realization
from control_iha._linalg.splitting import split

# Closer Hankel values count as one repeated value: telling them apart would cost more
# accuracy, through the division by their difference, than merging them does.
_REPEATED = 1e-8
# Singular values of C2 below this share are rounding errors of the balancing.
_DEPENDENT = 1e-7


def hankel_approximation(balanced: Balanced, order: int) -> Realization:
    """Return the stable model nearest in the Hankel norm; its D is arbitrary.

    If Hankel values `order` and `order + 1` coincide, it has fewer states.
    """
    model, values = balanced
    if order >= model.order:
        return model
    sigma = values[order]
    removed = np.abs(values - sigma) <= _REPEATED * sigma
    kept = ~removed
    A, B, C = model.A[np.ix_(kept, kept)], model.B[kept], model.C[:, kept]
    # The solution of least norm is a contraction, which serves non-square systems too.
    U = -np.linalg.lstsq(model.C[:, removed].T, model.B[removed], rcond=_DEPENDENT)[0]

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
