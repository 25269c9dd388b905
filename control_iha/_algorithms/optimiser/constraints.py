"""What a model must satisfy, besides its order and its stability.

There are equalities, G_r(s_k) = V_k at a few real points, which `pins.py` keeps along
each step. And there is passivity, an inequality at every frequency, which `barrier.py`
and `projector.py` keep. The searches know neither, but only the methods of
`Constraints`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Self

import numpy as np

from control_iha._algorithms.optimiser.barrier import Barrier
from control_iha._algorithms.optimiser.lags import lag_through, passive_lags_through
from control_iha._algorithms.optimiser.parametrisation import P, Sampled
from control_iha._algorithms.optimiser.pins import pin
from control_iha._algorithms.optimiser.projector import made_passive, proved_passive
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array

#: Returns samples that show the error of a model, and of those near it.
Sampler = Callable[[Realization], Sampled]


class Feasible(NamedTuple, Generic[P]):
    """A member within the inequalities, and a barrier for those that it is near."""

    parametrised: P
    barrier: Barrier | None


@dataclass(frozen=True, eq=False)
class Constraints:
    """Pinned values, or none."""

    pins: Samples | None = None

    #: What a round of descent counts for in a budget.
    work: ClassVar[int] = 1
    #: How many times its own rounds a stage may add while the error falls fast.
    overtime: ClassVar[int] = 0

    @property
    def T(self) -> Self:
        """The same for the transposed models."""
        if self.pins is None:
            return self
        values = self.pins.values.swapaxes(1, 2)
        return replace(self, pins=Samples(self.pins.points, values))

    def pinned_to(self, target: Realization, points: Sequence[float]) -> Self:
        """Return these constraints, with a model's values at real points."""
        s = np.array(points, complex)
        return (
            replace(self, pins=Samples(s, self.nearest(target(s)))) if points else self
        )

    def nearest(self, values: Array) -> Array:
        """Return the nearest responses that are within the inequalities."""
        return values

    def violations(self, target: Realization, omega: Array) -> tuple[Array, Array]:
        """Return these and the worst frequencies, and the distances to `nearest`."""
        return omega[:0], omega[:0]

    def admit(self, parametrised: P, sampler: Sampler) -> P | None:
        """Return a member near a start that meets all constraints, if one is found."""
        return (
            pin(parametrised, sampler(parametrised.model), self.pins)
            if self.pins
            else parametrised
        )

    def projected(self, parametrised: P, samples: Sampled) -> Feasible[P] | None:
        """Bring a member that has its pinned values within the inequalities."""
        return Feasible(parametrised, None)

    def certified(self, model: Realization, sampler: Sampler) -> Realization:
        """Mend whatever violation a test without a grid still finds in a result."""
        return model

    def are_met_by(self, target: Realization) -> bool:
        """Whether the model that gave the pinned values is feasible."""
        return True

    def relieved(self, target: Realization) -> Realization:
        """Return the nearest model within the inequalities, in the H-infinity norm."""
        return target

    def simplest_models(self, target: Realization) -> list[Realization]:
        """Return starts of last resort, for when no other can be admitted."""
        if self.pins is None or len(self.pins) < 2:
            return []
        return [lag_through(self.pins, target)]


@dataclass(frozen=True, eq=False, kw_only=True)
class PassiveConstraints(Constraints):
    passivity: Passivity

    # Projections double a round's work, and the lower bound is further out of reach.
    work = 3
    # A start that had to be made passive is far from its minimum.
    overtime = 5

    def nearest(self, values: Array) -> Array:
        return self.passivity.nearest(values)

    def violations(self, target: Realization, omega: Array) -> tuple[Array, Array]:
        omega = np.append(omega, self.passivity.worst(target).omega)
        return omega, self.passivity.along(target)(omega)

    def admit(self, parametrised: P, sampler: Sampler) -> P | None:
        samples = sampler(parametrised.model)
        pinned = super().admit(parametrised, lambda _: samples)
        found = self.projected(pinned, samples) if pinned else None
        return found.parametrised if found else None

    def projected(self, parametrised: P, samples: Sampled) -> Feasible[P] | None:
        found = made_passive(parametrised, samples, self.passivity, self.pins)
        return Feasible(*found) if found else None

    def certified(self, model: Realization, sampler: Sampler) -> Realization:
        return proved_passive(model, sampler(model), self.passivity, self.pins) or model

    def are_met_by(self, target: Realization) -> bool:
        return self.passivity.is_nearly_met(target)

    def relieved(self, target: Realization) -> Realization:
        return self.passivity.relieved(target)

    def simplest_models(self, target: Realization) -> list[Realization]:
        lags = super().simplest_models(target)
        if lags and self.pins:
            lags += passive_lags_through(self.pins, target, self.passivity)
        return lags


UNCONSTRAINED = Constraints()
