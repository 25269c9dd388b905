"""What a model must satisfy, besides its order and its stability.

There are equalities, G_r(s_k) = V_k at a few real points, which `pins.py` keeps along
each step. And there is a list of convex sets that must hold the response at every
frequency, which `barrier.py` and `projector.py` keep. A subclass may instead give a
start other coordinates, in which every model is feasible. The searches know none of
this, but only the methods of `Constraints`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Generic, NamedTuple, Self

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._optimiser.lags import lag_through, passive_lags_through
from control_iha._optimiser.parametrisation import P, Sampled
from control_iha._optimiser.pins import pin
from control_iha._passivity.barrier import Barrier
from control_iha._passivity.passivity import HalfSpaces, Passivity
from control_iha._passivity.projector import made_passive, proved_passive
from control_iha._runtime.arrays import Array

#: Returns samples that show the error of a model, and of those near it.
Sampler = Callable[[Realization], Sampled]

# A set's projections double a round's work, and put the lower bound further away.
_WORK_PER_SET = 2
# A start that had to be projected is far from its minimum. So while the error falls
# fast, a stage may add this many times its own rounds.
_OVERTIME = 5
# Projections on several sets take turns at most so often. Each aims a little inside
# its set, so a few turns are enough wherever the sets overlap well.
_MOST_TURNS = 20


class Feasible(NamedTuple, Generic[P]):
    """A model within the sets, and a barrier for each that it is near."""

    parametrised: P
    barriers: list[Barrier]


@dataclass(frozen=True, eq=False)
class Constraints:
    pins: Samples | None = None
    sets: tuple[HalfSpaces, ...] = ()

    @property
    def kinds(self) -> tuple[Passivity, ...]:
        """All kinds of passivity that are kept."""
        return self.sets

    @property
    def work(self) -> int:
        """What a round of descent counts for in a budget."""
        return 1 + _WORK_PER_SET * len(self.kinds)

    @property
    def overtime(self) -> int:
        return _OVERTIME if self.kinds else 0

    @property
    def T(self) -> Self:
        """The same for the transposed models."""
        if self.pins is None:
            return self
        values = self.pins.values.swapaxes(1, 2)
        return replace(self, pins=Samples(self.pins.points, values))

    def pinned_to(self, target: Realization, points: Sequence[float]) -> Self:
        """Add a model's values at real points, or the nearest within the sets."""
        if not points:
            return self
        values = target(s := np.array(points, complex))
        for each in self.kinds:
            values = each.nearest(s, values)
        return replace(self, pins=Samples(s, values))

    def violations(
        self, target: Realization, omega: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield for each set these and the worst frequencies, and the distances."""
        for each in self.kinds:
            places = np.append(omega, each.worst(target).omega)
            yield places, each.along(target)(places)

    def admit(self, start: P, sampler: Sampler) -> P | None:
        """Return a model near a start that meets all constraints, if one is found."""
        if not (self.pins or self.kinds):
            return start
        samples = sampler(start.model)
        pinned = pin(start, samples, self.pins) if self.pins else start
        found = self.projected(pinned, samples) if pinned else None
        return found.parametrised if found else None

    def projected(self, parametrised: P, samples: Sampled) -> Feasible[P] | None:
        """Bring a model that has its pinned values within the sets."""
        barriers: list[Barrier | None] = []
        for each in self._in_turn():
            if not (found := made_passive(parametrised, samples, each, self.pins)):
                return None
            is_unmoved = _is_same_output(found[0].model, parametrised.model)
            parametrised, barriers = found[0], [*(barriers * is_unmoved), found[1]]
            if len(barriers) == len(self.sets):
                break
        is_within = len(barriers) == len(self.sets)
        return Feasible(parametrised, [*filter(None, barriers)]) if is_within else None

    def proved(self, model: Realization, sampler: Sampler) -> Realization | None:
        """Mend whatever violation a test without a grid still finds, if that works."""
        for each in self.sets:
            if not (mended := proved_passive(model, sampler(model), each, self.pins)):
                return None
            model = mended
        return model

    def are_met_by(self, target: Realization) -> bool:
        """Whether the model that gave the pinned values is feasible."""
        return all(each.is_nearly_met(target) for each in self.kinds)

    def relieved(self, target: Realization) -> Realization:
        """Move a model into each set, by the least in the H-infinity norm."""
        for each in self.sets:
            target = each.relieved(target)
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
        lags = [lag_through(self.pins, target)]
        for each in self.sets:
            lags += passive_lags_through(self.pins, target, each)
        return lags

    def _in_turn(self) -> Iterator[HalfSpaces]:
        return islice(cycle(self.sets), _MOST_TURNS * len(self.sets))


def _is_same_output(first: Realization, second: Realization) -> bool:
    return np.array_equal(first.C, second.C) and np.array_equal(first.D, second.D)


UNCONSTRAINED = Constraints()
