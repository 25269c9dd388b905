"""The norm in which all entries of all samples count alike, and its Hessian.

    N^2 = sum_k |E_k|^2,   d log N / d E_k = E_k / N^2,

in Frobenius norms. For two parameter matrices with the tangents (L, R) and (L', R'),
the Gauss-Newton block is Re sum_k (L_k^H L'_k) kron (R_k^H R'_k).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod
from typing import ClassVar

import numpy as np

from control_iha._optimiser.parametrisation import Tangent
from control_iha._optimiser.schatten import Evaluation
from control_iha._runtime.arrays import Array, adjoint, as_scale, real_rows
from control_iha._runtime.tolerances import SAME_NUMBER


@dataclass(frozen=True)
class LeastSquares:
    """`resolution` is the relative gain that is not worth another step.

    `power` is the steepness of a barrier.
    """

    resolution: float
    power: int
    least_damping: ClassVar[float] = 1e-12

    def evaluate(self, errors: Array) -> Evaluation:
        norm = float(np.linalg.norm(errors))
        gradient = errors / as_scale(norm) / as_scale(norm)
        return Evaluation(norm, np.arange(len(errors)), gradient)


def gram(tangents: Sequence[Tangent]) -> Array:
    """Return Re(J^H J) for the Jacobian J of all tangents side by side."""
    blocks = {}
    for a, b in combinations_with_replacement(range(len(tangents)), 2):
        blocks[a, b] = gram_block(tangents[a], tangents[b])
        blocks[b, a] = blocks[a, b].T
    indices = range(len(tangents))
    return np.block([[blocks[a, b] for b in indices] for a in indices])


def gram_block(first: Tangent, second: Tangent) -> Array:
    """Return Re(J1^H J2) as a sum of Kronecker products, without either Jacobian."""
    sides = (first.left, second.left), (first.right, second.right)
    if first.left.shape[1] * first.right.shape[1] == 1:
        return _real_product(first.jacobian(), second.jacobian())
    # The side with fewer parameters comes first, since it may not vary at all.
    is_swapped = first.shape[1] * second.shape[1] < first.shape[0] * second.shape[0]
    (a, b), (c, d) = sides[::-1] if is_swapped else sides
    small = adjoint(a) @ b
    if np.abs(small - small[0].real).max() <= SAME_NUMBER * np.abs(small[0]).max():
        large = _real_product(c, d)
        pair = small[0].real, large
        return np.kron(*(pair[::-1] if is_swapped else pair))
    if c.shape[1] == 1 and len(c) == len(d) == len(small):
        # Outer products of rows would take far more memory than they save work.
        rows, flat = real_rows(c).T, small.reshape(len(small), -1).T
        parts = np.array([rows @ real_rows(each[:, None, None] * d) for each in flat])
        parts = parts.reshape(*small.shape[1:], *parts.shape[1:])
        axes = (2, 0, 3, 1) if is_swapped else (0, 2, 1, 3)
        return parts.transpose(axes).reshape(prod(first.shape), -1)
    large = adjoint(c) @ d
    left, right = (large, small) if is_swapped else (small, large)
    count = max(len(left), len(right))
    block = _real_product(
        np.broadcast_to(left.conj(), (count, *left.shape[1:])).reshape(count, -1),
        np.broadcast_to(right, (count, *right.shape[1:])).reshape(count, -1),
    )
    block = block.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
    return block.reshape(prod(first.shape), -1)


def _real_product(first: Array, second: Array) -> Array:
    """Return Re(first^H second)."""
    rows = real_rows(first)
    return np.asarray(rows.T @ (rows if second is first else real_rows(second)))
