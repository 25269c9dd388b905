"""Decoupling of slow and fast states by elimination, as in singular perturbation.

A fast lag follows its slow input, so a rotation that isolates the slow poles must
cancel entries of the fast size, and leaves their rounding errors. Elimination does not.
With the states parted into slow and fast, x_s and x_f, solve

    A_ff L - L (A_ss - A_sf L) = A_fs,
    H (A_ff + L A_sf) - (A_ss - A_sf L) H = A_sf.

Then z_f = x_f + L x_s and z_s = x_s - H z_f move independently, by the two matrices in
brackets. This is known as Chang's transformation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import EPS, Array

_MOST_STEPS = 20


class TimeScales(NamedTuple):
    """The two matrices, and the shears that give them with the states in `order`."""

    slow: Array
    fast: Array
    L: Array
    H: Array
    order: Array

    def transformation(self) -> tuple[Array, Array]:
        """Return the S and its inverse for which A = S block_diag(slow, fast) S^-1."""
        L, H, (slow, fast) = self.L, self.H, map(np.eye, self.H.shape)
        S, inverse = np.empty((2, len(self.order), len(self.order)))
        S[self.order] = np.block([[slow, H], [-L, fast - L @ H]])
        inverse[:, self.order] = np.block([[slow - H @ L, -H], [L, fast]])
        return S, inverse


def count_fast_poles(poles: Array, *, is_lowest: bool = False) -> int:
    """Return how many poles lie above the highest wide gap; 0 if there is none.

    With `is_lowest`, further gaps are passed while the poles above them are still fast.
    """
    sizes = np.sort(np.abs(poles))[::-1]
    # Both iterations gain a gap's factor at each step.
    gaps = np.flatnonzero(sizes[:-1] > 100.0 * sizes[1:])
    if is_lowest:
        gaps = gaps[sizes[gaps] > 1e-4 * sizes.max(initial=0)][::-1]
    return int(gaps[0]) + 1 if len(gaps) else 0


def time_scales(A: Array, poles: Array, count: int) -> TimeScales:
    """Return the `count` fastest poles decoupled, or raise `LinAlgError`.

    Only those need be accurate among `poles`.
    """
    above, below = np.sort(np.abs(poles))[[-count, -count - 1]]
    # The resolvent that finds the fast states must not be too far below their poles.
    shift = max(np.sqrt(above * below), above / 1e4)
    is_fast = _fast_states(A, shift, count)
    order, k = np.argsort(is_fast, kind="stable"), len(A) - count
    (ss, sf), (fs, ff) = (
        np.hsplit(rows, [k]) for rows in np.vsplit(A[np.ix_(order, order)], [k])
    )
    L = _fixed_point(
        lambda L: L + np.linalg.solve(ff + L @ sf, fs + L @ (ss - sf @ L) - ff @ L),
        np.linalg.solve(ff, fs),
    )
    slow, fast = ss - sf @ L, ff + L @ sf
    H = _fixed_point(lambda H: np.linalg.solve(fast.T, (sf + slow @ H).T).T, 0 * sf)
    return TimeScales(slow, fast, L, H, order)


def _fast_states(A: Array, shift: float, count: int) -> Array:
    """Flag the states that take most part in the poles beyond a shift.

    I - shift (shift I - A)^-1 is nearly the projector on those poles. Its diagonal has
    no units, and elimination with diagonal pivots picks independent states.
    """
    n = len(A)
    projector = np.eye(n) - shift * np.linalg.inv(shift * np.eye(n) - A)
    shares, is_fast = projector.diagonal().copy(), np.zeros(n, bool)
    columns, rows = np.zeros((2, count, n))
    for k in range(count):
        pivot = int(np.where(is_fast, -1, np.abs(shares)).argmax())
        if not 0 < abs(shares[pivot]) < np.inf:
            raise np.linalg.LinAlgError("no state belongs to a fast pole")
        columns[k] = projector[:, pivot] - rows[:k, pivot] @ columns[:k]
        rows[k] = (projector[pivot] - columns[:k, pivot] @ rows[:k]) / shares[pivot]
        shares -= columns[k] * rows[k]
        is_fast[pivot] = True
    return is_fast


def _fixed_point(step: Callable[[Array], Array], X: Array) -> Array:
    """Return the iterate at which each entry has settled, but for rounding."""
    for _ in range(_MOST_STEPS):
        previous, X = X, step(X)
        if np.all(np.abs(X - previous) <= 4 * EPS * np.abs(X)):
            break
    if not np.abs(X - previous).max() <= 1e-10 * np.abs(X).max():
        raise np.linalg.LinAlgError("the time scales could not be decoupled")
    return X
