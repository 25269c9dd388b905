"""The error of the response across a switch of the parameter.

Frozen responses fix each member only up to a change of its states, and that choice
decides what happens when the parameter moves. So drive member i, and then let member j
run free. The response is O_j R_i, in the terms of `member_states.py`, and its error is

    |O_j R_i - (the same of the reduced members)| / (the size of those responses),

in the Frobenius norm. Each member is paired with those near it, which rule a slow
change, and with the ends and the middle of the schedule. So the cost stays linear in
the members.

A slow ramp is a chain of short switches, whose errors add up, so a switch counts for
it by its error for each tenth of the range. A ramp of one time constant is a switch
between the ends with one of `crossings.py` in it. For a jump, every switch counts
alike. That may pull against the rest, where it scatters energy into modes that the
order lacks.
"""

from functools import lru_cache, partial
from itertools import chain, product

import numpy as np

from control_iha._family.crossings import Crossing
from control_iha._family.lattice import Shape, lattice, neighbours
from control_iha._family.member_states import SampledStates
from control_iha._family.schedule import Schedule
from control_iha._family.switch_errors import SwitchErrors
from control_iha._family.switch_sides import FullSides
from control_iha._runtime.arrays import ROOT_TINY
from control_iha._runtime.tolerances import RESPONSE_ROUNDING

# A slow ramp crosses this share of the range in one time constant.
_STRIDE = 0.1
# A short switch has the frozen error in it too, and so must count less than that does.
_RAMP_WEIGHT = 0.75
# A crossing's error is spread over several directions, of which an input finds one.
_CROSSING_WEIGHT = 0.6
# The Frobenius norm of a jump's error is about twice the gain that it adds.
_JUMP_WEIGHT = 0.5
# The full responses keep twice the order's directions, and so many more. What that
# leaves out is far below what the order can match.
_SPARE_DIRECTIONS = 12


class Switches:
    """`after` and `before` hold the indices of each pair's members."""

    def __init__(
        self,
        states: SampledStates,
        shape: Shape,
        order: int,
        ramps: list[Crossing],
        counts_jumps: bool,
    ) -> None:
        members, count = lattice(shape), 2 * order + _SPARE_DIRECTIONS
        self._members, self._ramps = members, ramps
        ends = [(ramp.members[-1], ramp.members[0]) for ramp in ramps]
        self.after, self.before = np.array(ends + _pairs(shape)).T
        reached, observed = zip(*states.sides.values(), strict=True)
        self._reached = FullSides.of(reached, count)
        self._observed = FullSides.of(observed, count)
        R, O = self._reached.factors, self._observed.factors  # noqa: E741
        carried = [ramp.carried(states.members, R[ramp.members[0]]) for ramp in ramps]
        carried += [R[i] for i in self.before[len(ramps) :]]
        self._full = np.array(
            [O[j].T @ x for j, x in zip(self.after, carried, strict=True)]
        )
        own = np.linalg.norm(O.mT @ R, axis=(1, 2))
        sizes = np.sqrt(own[self.after] * own[self.before])
        sizes = np.maximum(sizes, np.linalg.norm(self._full, axis=(1, 2)))
        shares = np.array(members) / np.maximum(np.array(shape) - 1, 1)
        lengths = np.abs(shares[self.after] - shares[self.before]).max(axis=1)
        for_ramps = _RAMP_WEIGHT * np.minimum(_STRIDE / lengths, 1)
        weights = np.full(len(sizes), _JUMP_WEIGHT) if counts_jumps else for_ramps
        weights[: len(ramps)] = _CROSSING_WEIGHT
        # Between members without any gain, no error can be relative.
        self._weights = weights / np.where(
            sizes > RESPONSE_ROUNDING * sizes.max(), sizes, np.inf
        )
        #: The last schedule is asked for again, for its derivatives.
        self.of = lru_cache(maxsize=1)(self._errors_of)

    def _errors_of(self, schedule: Schedule) -> SwitchErrors:
        index = [schedule.places.index(at) for at in self._members]
        poles, V, inverse, C, B = (part[index] for part in schedule.modes)
        reached = self._reached.sampled(schedule, poles, B.mT, V.mT, inverse.mT)
        observed = self._observed.sampled(schedule, poles, C, inverse, V)
        carries = np.tile(np.eye(schedule.order), (len(self.after), 1, 1))
        carries[: len(self._ramps)] = [r.matrix(poles, V, inverse) for r in self._ramps]
        earlier = reached.coordinates[self.before]
        matrices = observed.coordinates[self.after] @ carries @ earlier.mT
        matrices[:, : self._full.shape[1], : self._full.shape[2]] -= self._full
        sizes = np.linalg.norm(matrices, axis=(1, 2)) + ROOT_TINY
        matrices *= (self._weights / sizes)[:, None, None]
        pairs = self.after, self.before, self._weights
        pulls = [
            partial(r.pulled_back, poles=poles, vectors=V, inverses=inverse)
            for r in self._ramps
        ]
        return SwitchErrors(
            self._weights * sizes, matrices, *pairs, reached, observed, carries, pulls
        )


def _pairs(shape: Shape) -> list[tuple[int, int]]:
    index = {at: k for k, at in enumerate(lattice(shape))}
    anchors = [*product(*({0, n - 1} for n in shape)), tuple(n // 2 for n in shape)]
    strides = {1, *(max(round(_STRIDE * (n - 1)), 1) for n in shape)}
    pairs = {
        (k, index[other])
        for at, k in index.items()
        for other in chain(anchors, *(neighbours(at, step) for step in strides))
        if other in index and other != at
    }
    return sorted(pairs | {pair[::-1] for pair in pairs})
