"""What a model must satisfy, besides its order and its stability.

There are equalities, G_r(s_k) = V_k at a few real points, which `pins.py` keeps along
each step. A subclass may also hold the response in a convex set at every frequency, by
projections and a barrier, or give a start coordinates in which every model is feasible.
The searches know none of this, but only the methods of `Constraints`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Protocol, Self

import numpy as np

from .._linalg.frequencies import typical_rate
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._runtime.arrays import FAR, Array
from .._runtime.tolerances import RANK_ROUNDING
from .metric import Preconditioner
from .parametrisation import P, Parametrisation, Sampled
from .pins import pin

#: Returns samples that show the error of a model, and of those near it.
Sampler = Callable[[Realization], Sampled]


class Barrier(Protocol):
    """A cost that keeps a model near a set, and steepens with the norm's power."""

    def cost(self, model: Realization, power: int) -> float: ...

    def gradients(self, parametrised: Parametrisation, power: int) -> list[Array]: ...

    def rows(
        self, parametrised: Parametrisation, scaling: Preconditioner, power: int
    ) -> Array:
        """Return R, where R^T R holds the Hessian's largest terms."""


class Feasible(NamedTuple, Generic[P]):
    """A model that meets the constraints, and a barrier for any set that it is near."""

    parametrised: P
    barriers: list[Barrier]


@dataclass(frozen=True, eq=False)
class Constraints:
    """Pinned values alone. The methods that do nothing here are for subclasses."""

    pins: Samples | None = None
    #: What a round of descent counts for in a budget.
    work: ClassVar[int] = 1
    #: While the error falls fast, a stage may add this many times its own rounds.
    overtime: ClassVar[int] = 0

    @property
    def T(self) -> Self:
        """The same for the transposed models."""
        if self.pins is None:
            return self
        values = self.pins.values.swapaxes(1, 2)
        return replace(self, pins=Samples(self.pins.points, values))

    def pinned_to(self, target: Realization, points: Sequence[float]) -> Self:
        """Return the same with a model's values at real points to keep."""
        if not points:
            return self
        s = np.array(points, complex)
        return replace(self, pins=Samples(s, target(s)))

    def violations(
        self, target: Realization, omega: Array
    ) -> tuple[Array, Array] | None:
        """Return these and the worst frequencies, and the distances from the set."""
        return None

    def admit(self, start: P, sampler: Sampler) -> P | None:
        """Return a model near a start that meets all constraints, if one is found."""
        return pin(start, sampler(start.model), self.pins) if self.pins else start

    def projected(self, parametrised: P, samples: Sampled) -> Feasible[P] | None:
        """Return the nearest model within the set, given one with the pinned values."""
        return Feasible(parametrised, [])

    def proved(self, model: Realization, sampler: Sampler) -> Realization | None:
        """Return the model less any violation that a test without a grid finds."""
        return model

    def are_met_by(self, target: Realization) -> bool:
        """Whether the model that gave the pinned values is feasible."""
        return True

    def relieved(self, target: Realization) -> Realization:
        """Return the model in the set that is nearest in the H-infinity norm."""
        return target

    def truncations(
        self, target: Realization, order: int, samples: Samples
    ) -> list[Realization]:
        """Return reductions to at most an order that are known to be feasible."""
        return []

    def simplest_models(self, target: Realization) -> list[Realization]:
        """Return starts of last resort, for when no other can be admitted."""
        if self.pins is None or len(self.pins) < 2:
            return []
        near, far = self.pins.values.real
        _, inputs = singular_directions(near - far, np.abs(self.pins.values).max())
        return [lag_through(self.pins, typical_rate(target.poles), inputs, inputs)]


UNCONSTRAINED = Constraints()


def singular_directions(matrix: Array, size: float) -> tuple[Array, Array]:
    """Return the left and right singular vectors that are not lost in rounding."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    return U[:, values > RANK_ROUNDING * size], Vt[values > RANK_ROUNDING * size].T


def lag_through(pins: Samples, speed: float, left: Array, right: Array) -> Realization:
    """Return a first-order lag from the value at the far pin to that at zero.

    In it, `left` @ state follows the input along the `right` directions.
    """
    (near, far), point = pins.values.real, pins.points[1].real
    A, B, C = -speed * right.T @ left, speed * right.T, (near - far) @ left
    lead = 0.0 if point == FAR else 1 / point
    return Realization(A, B, C - lead * C @ A, far - lead * C @ B)
