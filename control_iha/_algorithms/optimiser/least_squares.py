"""The norm that fits minimise: all entries of all samples count alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod

import numpy as np

from control_iha._algorithms.optimiser.family import Tangent
from control_iha._algorithms.optimiser.schatten import Reading
from control_iha._runtime.arrays import Array, adjoint


@dataclass(frozen=True)
class LeastSquares:
    """`resolution` is the relative gain that is not worth another step."""

    resolution: float

    def read(self, errors: Array) -> Reading:
        norm = float(np.linalg.norm(errors))
        return Reading(norm, np.arange(len(errors)), errors / (norm or 1) / (norm or 1))


def gram(tangents: Sequence[Tangent]) -> Array:
    """Return Re(J^H J) for the Jacobian J of all tangents side by side."""
    count = max(len(side) for side in tangents[0][:2])
    if tangents[0].left.shape[1] * tangents[0].right.shape[1] == 1:
        jacobian = np.hstack([tangent.jacobian() for tangent in tangents])
        rows = np.vstack([jacobian.real, jacobian.imag])
        return rows.T @ rows
    # With several ports, a sum of Kronecker products is far cheaper than J itself.
    blocks = {}
    for a, b in combinations_with_replacement(range(len(tangents)), 2):
        first, second = tangents[a], tangents[b]
        left, right = (adjoint(first[s]) @ second[s] for s in (0, 1))  # type: ignore[arg-type]
        flat = (
            np.broadcast_to(x, (count, *x.shape[1:])).reshape(count, -1)
            for x in (left, right)
        )
        block = (next(flat).T @ next(flat)).real
        block = block.reshape(*left.shape[1:], *right.shape[1:]).swapaxes(1, 2)
        blocks[a, b] = block.reshape(prod(first.shape), -1)
        blocks[b, a] = blocks[a, b].T
    indices = range(len(tangents))
    return np.block([[blocks[a, b] for b in indices] for a in indices])
