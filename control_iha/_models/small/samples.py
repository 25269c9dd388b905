"""Weighted samples of a transfer function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array


@dataclass(frozen=True)
class Samples:
    """Values to be approximated; an error E counts as left @ E @ right.

    Every array has one entry a point. A weight of None is the identity.
    """

    points: Array
    values: Array
    left: Array | None = None
    right: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Array | slice) -> Samples:
        left, right = (w if w is None else w[index] for w in (self.left, self.right))
        return Samples(self.points[index], self.values[index], left, right)

    def emphasised(self, factors: Array) -> Samples:
        """Return the samples with one more scalar weight on each."""
        left = np.eye(self.values.shape[1]) if self.left is None else self.left
        return replace(self, left=factors[:, None, None] * left)

    def weigh(self, matrices: Array) -> Array:
        matrices = matrices if self.left is None else self.left @ matrices
        return matrices if self.right is None else matrices @ self.right

    def errors(self, model: Realization) -> Array:
        """Return the weighted error of a model at each point."""
        return self.weigh(self.values - model(self.points))


class Data(NamedTuple):
    """Samples in the closed upper half-plane, sorted; points may repeat."""

    samples: Samples
    derivatives: Array | None

    def real_points(self) -> int:
        """Count the distinct points, with their conjugates."""
        points = np.unique(self.samples.points)
        return len(points) + int(np.count_nonzero(points.imag))
