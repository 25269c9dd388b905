"""Weighted samples of a transfer function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array, adjoint


@dataclass(frozen=True)
class Samples:
    """Values to be approximated; an error E counts as emphasis * left @ E @ right.

    Every array has one entry a point. A weight of None is the identity.
    """

    points: Array
    values: Array
    left: Array | None = None
    right: Array | None = None
    emphasis: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Array | slice) -> Samples:
        weights = (w if w is None else w[index] for w in self._weights)
        return Samples(self.points[index], self.values[index], *weights)

    def __add__(self, other: Samples) -> Samples:
        """Join two sets that have weights of the same kinds."""
        pairs = zip(self._weights, other._weights, strict=True)
        weights = (
            None if a is None or b is None else np.concatenate([a, b]) for a, b in pairs
        )
        points = np.append(self.points, other.points)
        return Samples(points, np.concatenate([self.values, other.values]), *weights)

    @property
    def factors(self) -> Array:
        """The scalar weight of each sample."""
        return np.ones(len(self)) if self.emphasis is None else self.emphasis

    def emphasised(self, factors: Array) -> Samples:
        """Return the samples with one more scalar weight on each."""
        return replace(self, emphasis=factors * self.factors)

    def weigh(self, matrices: Array) -> Array:
        matrices = matrices if self.left is None else self.left @ matrices
        matrices = matrices if self.right is None else matrices @ self.right
        return (
            matrices
            if self.emphasis is None
            else self.emphasis[:, None, None] * matrices
        )

    def unweigh(self, matrices: Array, index: Array) -> Array:
        """Apply the adjoint of `weigh`, for some of the samples."""
        left, right, emphasis = (w if w is None else w[index] for w in self._weights)
        matrices = matrices if left is None else adjoint(left) @ matrices
        matrices = matrices if right is None else matrices @ adjoint(right)
        return matrices if emphasis is None else emphasis[:, None, None] * matrices

    def weigh_sides(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Weigh left @ X @ right^T for every X; a constant side stays so if it can."""
        left = left if self.left is None else self.left @ left
        right = right if self.right is None else self.right.swapaxes(1, 2) @ right
        if self.emphasis is None:
            return left, right
        factors = self.emphasis[:, None, None]
        return (left, factors * right) if len(left) == 1 else (factors * left, right)

    def errors(self, model: Realization) -> Array:
        """Return the weighted error of a model at each point."""
        response = model(self.points)
        return self.weigh(np.subtract(self.values, response, out=response))

    def unrolled(self) -> Samples:
        return self

    def linearised(self, model: Realization) -> Samples:
        """The error is linear in the model already."""
        return self

    @property
    def _weights(self) -> tuple[Array | None, ...]:
        return self.left, self.right, self.emphasis


class Data(NamedTuple):
    """Samples in the closed upper half-plane, sorted; points may repeat."""

    samples: Samples
    derivatives: Array | None

    def real_points(self) -> int:
        """Count the distinct points, with their conjugates."""
        points = np.unique(self.samples.points)
        return len(points) + int(np.count_nonzero(points.imag))
