"""Weighted samples of a transfer function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from .._runtime.arrays import Array, adjoint, as_scale, gains
from .realization import Realization

#: A point is a frequency if its real part is below this share of it.
ON_THE_AXIS = 1e-9
#: A fit may have so many states.
MOST_ORDER = 1000
#: The most for a fit's order x (inputs + outputs).
MOST_PARAMETERS = 40_000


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
        """Return both sets; where only one has a weight, the other gets I."""
        both, (p, m) = (self, other), self.values.shape[1:]
        left = _joined([(part.left, len(part)) for part in both], p)
        turned = [p.right if p.right is None else p.right.mT for p in both]
        right = _joined(list(zip(turned, map(len, both), strict=True)), m)
        is_even = self.emphasis is None and other.emphasis is None
        points = np.append(self.points, other.points)
        values = np.concatenate([self.values, other.values])
        right = None if right is None else right.swapaxes(1, 2)
        factors = None if is_even else np.append(self.factors, other.factors)
        return Samples(points, values, left, right, factors)

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Self:
        """Return many sets as one. They must have the same kinds of weight."""
        columns = zip(*((p.points, p.values, *p._weights) for p in parts), strict=True)
        points, values, *weights = map(list, columns)
        stacked = (None if w[0] is None else np.concatenate(w) for w in weights)
        return cls(np.concatenate(points), np.concatenate(values), *stacked)

    @property
    def factors(self) -> Array:
        """The scalar weight of each sample."""
        return np.ones(len(self)) if self.emphasis is None else self.emphasis

    def magnifications(self) -> Array:
        """Return the most by which the weights can magnify an error at each point."""
        factors = self.factors
        for side in (self.left, self.right):
            factors = factors if side is None else factors * gains(side)
        return factors

    def emphasised(self, factors: Array | float) -> Samples:
        """Return the samples with one more scalar weight on each."""
        return replace(self, emphasis=factors * self.factors)

    def weigh(self, matrices: Array) -> Array:
        matrices = matrices if self.left is None else self.left @ matrices
        matrices = matrices if self.right is None else matrices @ self.right
        emphasis = self.emphasis
        return matrices if emphasis is None else emphasis[:, None, None] * matrices

    def unweigh(self, matrices: Array, index: Array) -> Array:
        """Return the adjoint of `weigh`, applied for some of the samples."""
        left, right, emphasis = (w if w is None else w[index] for w in self._weights)
        matrices = matrices if left is None else adjoint(left) @ matrices
        matrices = matrices if right is None else matrices @ adjoint(right)
        return matrices if emphasis is None else emphasis[:, None, None] * matrices

    def weigh_sides(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Return the weighted sides of left @ X @ right^T, constant if they can be."""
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
        """Return these samples, whose error is linear in the model already."""
        return self

    @property
    def _weights(self) -> tuple[Array | None, ...]:
        return self.left, self.right, self.emphasis


def _joined(weights: list[tuple[Array | None, int]], columns: int) -> Array | None:
    """Return weights on the left as one stack, made equally tall by rows of zeros."""
    if all(weight is None for weight, _ in weights):
        return None
    stacks = [
        np.tile(np.eye(columns), (k, 1, 1)) if w is None else w for w, k in weights
    ]
    rows = max(stack.shape[1] for stack in stacks)
    return np.concatenate(
        [np.pad(x, ((0, 0), (0, rows - x.shape[1]), (0, 0))) for x in stacks]
    )


def most_states(shape: tuple[int, ...]) -> int:
    """Return the highest order of a fit with so many outputs and inputs."""
    return min(MOST_ORDER, MOST_PARAMETERS // sum(shape))


class Data(NamedTuple):
    """Samples in the closed upper half-plane, sorted; points may repeat.

    Terms that are `known` have been taken out of their values. Errors are relative to
    the data with those.
    """

    samples: Samples
    derivatives: Array | None
    known: Array | float = 0.0

    def without(self, terms: Array) -> Data:
        """Return the data less the values of some more known terms."""
        rest = replace(self.samples, values=self.samples.values - terms)
        return Data(rest, self.derivatives, self.known + terms)

    def real_points(self) -> int:
        """Count the distinct points, with their conjugates."""
        points = np.unique(self.samples.points)
        return len(points) + int(np.count_nonzero(points.imag))

    def relative_error(self, model: Realization) -> float:
        """Return the largest error in any entry over the largest entry, unweighted."""
        error = np.abs(self.samples.values - model(self.samples.points)).max()
        return float(error / as_scale(np.abs(self.samples.values + self.known).max()))

    def misfit(self, model: Realization) -> float:
        """Return the weighted errors' RMS value over that of the weighted data."""
        size = np.linalg.norm(self.samples.weigh(self.samples.values + self.known))
        return float(np.linalg.norm(self.samples.errors(model)) / as_scale(size))


class Shifts(NamedTuple):
    """Points in exact conjugate pairs, maybe with a row of `directions` for each."""

    points: Array
    directions: Array | None = None


class Response(Protocol):
    """A stable response that is known along the imaginary axis."""

    def __call__(self, points: Array) -> Array: ...

    @property
    def T(self) -> Response: ...

    @property
    def distance(self) -> float:
        """That from the working model."""

    @property
    def frequencies(self) -> Array:
        """Those that show it, where the working model's poles do not."""

    def nearest_known(self, omega: Array) -> Array:
        """Return nearby frequencies at which the values are true, not just typical."""
