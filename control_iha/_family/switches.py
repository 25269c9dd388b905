"""The error of the response across a switch of the parameter.

Frozen responses fix each member only up to a change of its states, and that choice
decides what happens when the parameter moves. So drive member i, and then let member j
run free. The response is O_j R_i, in the terms of `member_states.py`, and its error is

    |O_j R_i - (the same of the reduced members)| / (the size of those responses),

in the Frobenius norm. Each member is paired with those near it, which rule a slow
change, and with the ends and the middle of the schedule. So the cost stays linear in
the members.

A slow ramp is a chain of short switches, whose errors add up, so a switch counts for it
by its error for each tenth of the range. A ramp of one time constant is a switch
between the ends with a `Crossing` in it. For a jump, every switch counts alike. That
may pull against the rest, where it scatters energy into modes that the order lacks.
"""

from functools import lru_cache, partial
from itertools import accumulate, chain, product
from typing import NamedTuple

import numpy as np

from .._linalg.timebase import Timebase
from .._runtime.arrays import ROOT_TINY, Array
from .._runtime.tolerances import RESPONSE_ROUNDING
from .member_states import MemberStates, SampledStates
from .schedule import Schedule, Shape, diagonals, lattice, neighbours
from .switch_errors import FullSides, SwitchErrors

# A slow ramp crosses this share of the range in one time constant.
_STRIDE = 0.1


class Crossing(NamedTuple):
    """A ramp that visits some `members` in turn, and `stays` with each for a time.

    The state is multiplied by one matrix exponential after another, or by powers of A.
    Their derivatives are divided differences in the modes.
    """

    members: Array
    stays: Array
    timebase: Timebase

    def carried(self, states: list[MemberStates], x: Array) -> Array:
        """Return what the full members' stable parts make of some states."""
        for member, stay in zip(self.members, self.stays, strict=True):
            stable, left, right, *_ = states[member]
            x = right @ (self.timebase.transition(stable.A, stay) @ (left @ x))
        return x

    def matrix(self, poles: Array, vectors: Array, inverses: Array) -> Array:
        """Return the transition of members with these modes, less the origin."""
        return self._products(self._steps(poles, vectors, inverses))[-1]

    def pulled_back(
        self, Z: Array, poles: Array, vectors: Array, inverses: Array
    ) -> Array:
        """Return the gradient by each member's A, given one by that matrix."""
        steps = self._steps(poles, vectors, inverses)
        before = np.array(self._products(steps)[:-1])
        after = np.array(self._products(steps[::-1].mT)[-2::-1])
        own, V, inverse = (x[self.members] for x in (poles, vectors, inverses))
        factors, slopes = self._factors(own)
        gaps, rises = (x[:, :, None] - x[:, None] for x in (own, factors))
        # Between poles this close, a difference would keep too few digits.
        is_close = np.abs(gaps) * np.abs(self.stays)[:, None, None] < 1e-6
        quotients = np.where(
            is_close, slopes[:, None], rises / np.where(is_close, 1, gaps)
        )
        modal = V.mT @ (after @ Z @ before.mT) @ inverse.mT
        gradients = np.zeros(vectors.shape)
        gradients[self.members] = (inverse.mT @ (quotients * modal) @ V.mT).real
        return gradients

    def _factors(self, poles: Array) -> tuple[Array, Array]:
        """Return what each mode is multiplied by, and its slope in the pole."""
        stays = self.stays[:, None]
        if not self.timebase.origin:
            return (factors := np.exp(stays * poles)), stays * factors
        return (1 + poles) ** stays, stays * (1 + poles) ** np.maximum(stays - 1, 0)

    def _steps(self, poles: Array, vectors: Array, inverses: Array) -> Array:
        factors = self._factors(poles[self.members])[0][:, None]
        return (vectors[self.members] * factors @ inverses[self.members]).real

    @staticmethod
    def _products(steps: Array) -> list[Array]:
        return list(
            accumulate(steps, lambda x, step: step @ x, initial=np.eye(steps.shape[1]))
        )


def crossings(shape: Shape, timebase: Timebase, duration: float) -> list[Crossing]:
    """Return one each way along each diagonal; `duration` is in the image's time."""
    shares, found = np.linspace(0, 1, max(shape)), []
    times = duration * np.concatenate([[0], (shares[1:] + shares[:-1]) / 2, [1]])
    # A sample lasts for two units of the image's time.
    stays = np.diff(np.round(times / 2).astype(int) if timebase.origin else times)
    for first, last in diagonals(shape):
        path = np.round(first + shares[:, None] * (last - first)).astype(int)
        members = np.ravel_multi_index(tuple(path.T), shape)
        found += [Crossing(way, stays, timebase) for way in (members, members[::-1])]
    return found


class Switches:
    """Pairs of members, by their indices `after` and `before` each switch."""

    def __init__(
        self,
        states: SampledStates,
        shape: Shape,
        order: int,
        ramps: list[Crossing],
        counts_jumps: bool,
    ) -> None:
        # What the directions beyond these hold is far below what the order can match.
        members, count = lattice(shape), 2 * order + 12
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
        # A short switch has the frozen error in it too, and so must count less than
        # that.
        for_ramps = 0.75 * np.minimum(_STRIDE / lengths, 1)
        # The Frobenius norm of a jump's error is about twice the gain that it adds.
        weights = np.full(len(sizes), 0.5) if counts_jumps else for_ramps
        # A crossing's error is spread over several directions, of which an input finds
        # one.
        weights[: len(ramps)] = 0.6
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
