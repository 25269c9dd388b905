"""The constraints of a passive model, and how a set of half-spaces is kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self

import numpy as np

from .._linalg.frequencies import typical_rate
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.constraints import (
    Constraints,
    Feasible,
    Sampler,
    lag_through,
    singular_directions,
)
from .._optimiser.parametrisation import P, Sampled
from .._optimiser.pins import pin
from .._runtime.arrays import Array
from .kinds import HalfSpaces, Passivity
from .projector import made_passive, proved_passive


@dataclass(frozen=True, eq=False)
class PassiveConstraints(Constraints):
    """What all kinds share. A subclass says how a model is `projected`."""

    passivity: Passivity = field(kw_only=True)
    # Projections double a round's work and put the lower bound further away, and a
    # start that had to be projected is far from its minimum.
    work = 3
    overtime = 5

    def pinned_to(self, target: Realization, points: Sequence[float]) -> Self:
        if not points:
            return self
        s = np.array(points, complex)
        return replace(self, pins=Samples(s, self.passivity.nearest(s, target(s))))

    def violations(self, target: Realization, omega: Array) -> tuple[Array, Array]:
        places = np.append(omega, self.passivity.worst(target).omega)
        return places, self.passivity.along(target)(places)

    def admit(self, start: P, sampler: Sampler) -> P | None:
        samples = sampler(start.model)
        pinned = pin(start, samples, self.pins) if self.pins else start
        found = self.projected(pinned, samples) if pinned else None
        return found.parametrised if found else None

    def are_met_by(self, target: Realization) -> bool:
        return self.passivity.is_nearly_met(target)


@dataclass(frozen=True, eq=False)
class HalfSpaceConstraints(PassiveConstraints):
    """Those of an impedance or of a scattering matrix, kept by changing C and D."""

    passivity: HalfSpaces = field(kw_only=True)

    def projected(self, parametrised: P, samples: Sampled) -> Feasible[P] | None:
        found = made_passive(parametrised, samples, self.passivity, self.pins)
        if found is None:
            return None
        moved, barrier = found
        return Feasible(moved, [barrier] if barrier else [])

    def proved(self, model: Realization, sampler: Sampler) -> Realization | None:
        return proved_passive(model, sampler(model), self.passivity, self.pins)

    def relieved(self, target: Realization) -> Realization:
        return self.passivity.relieved(target)

    def simplest_models(self, target: Realization) -> list[Realization]:
        """Return a passive lag too, if one is found.

        With M x' = R (u - x), the cross power is just what x^T M x stores. In discrete
        time such a lag is passive only if it is slow enough.
        """
        if (pins := self.pins) is None or len(pins) < 2:
            return []
        power = self.passivity.cross_power(*pins.values.real)
        sides = singular_directions(power, self.passivity.size(pins.values))
        speeds = typical_rate(target.poles) / 4.0 ** np.arange(16)
        lags = (lag_through(pins, speed, *sides) for speed in speeds)
        passive = islice(filter(self.passivity.is_nearly_met, lags), 1)
        return [*super().simplest_models(target), *passive]
