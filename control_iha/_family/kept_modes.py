"""The kept modes along a schedule, and how they are joined to the stable parts.

A member's kept states are z = W x, where W follows the modes. Those of its neighbours
get the same meaning by the transport of `alignment.py`.

If W itself turns along the schedule, a change of the parameter moves some of the stable
states into the kept ones: a servo's position is its kept state less its speed over its
friction. So the states z - X z_s are delivered, with an X for each member that keeps
them continuous. A is then block triangular, so that neither part's poles move. If the
modes' shapes turn more than W does, the same is done to the transposed models.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg.realization import Realization
from .._runtime.arrays import Array
from .._runtime.tolerances import PINNED_ROUNDING
from .alignment import transport
from .member_states import MemberStates, SampledStates, Side
from .schedule import Position, Schedule, is_member, lattice, steps_outwards


class Joined(NamedTuple):
    """Kept and stable parts, and the `whole` members that are made of them."""

    kept: Schedule
    stable: Schedule
    whole: Schedule
    is_coupled: bool = False

    def parts(self, position: Position) -> tuple[Realization, Realization]:
        """Return the kept and the stable part of an interpolated model."""
        if is_member(position) or not self.is_coupled:
            return self.kept.at(position), self.stable.at(position)
        whole, k = self.whole.at(position), self.kept.order
        is_dual = not whole.A[:k, k:].any()
        whole = whole.T if is_dual else whole
        A = whole.A
        apart = _sheared(whole, -la.solve_sylvester(A[:k, :k], -A[k:, k:], A[:k, k:]))
        apart = apart.T if is_dual else apart
        kept = apart.leading(k)
        return kept.with_output(kept.C, 0 * kept.D), apart.states(np.arange(k, len(A)))

    def image_at(self, position: Position) -> Realization:
        """Return the continuous image of the stable part."""
        return self.stable.timebase.to_continuous(self.parts(position)[1])


@dataclass(frozen=True)
class KeptModes:
    """The kept parts. With `couplings`, each has its W and its stable states."""

    schedule: Schedule
    couplings: Mapping[Position, tuple[Array, Side]] | None = None
    is_dual: bool = False

    @classmethod
    def transported(
        cls,
        apart: Schedule,
        states: Mapping[Position, MemberStates],
        sampled: SampledStates,
        points: Array,
    ) -> KeptModes:
        """Return them aligned at `points` beside them, or raise `LinAlgError`."""
        maps = {at: (each.kept_left, each.kept_right) for at, each in states.items()}
        turns, members, lefts, rights = transport(maps, apart.shape), {}, {}, {}
        for at, (left, right) in maps.items():
            inverse = np.linalg.inv(turns[at])
            members[at] = apart.at(at).project(turns[at], inverse)
            lefts[at] = turns[at] @ left, sampled.sides[at].reached
            rights[at] = (right @ inverse).T, sampled.sides[at].observed
        ordered = [members[at] for at in lattice(apart.shape)]
        schedule = Schedule.of(ordered, apart.shape, apart.timebase)
        middle = ordered[len(ordered) // 2]
        by_left = _leak(lefts, middle.T.input_states(points), schedule)
        by_right = _leak(rights, middle.input_states(points), schedule)
        if by_left == by_right == 0:
            return cls(schedule)
        is_dual = by_right > by_left
        return cls(schedule, rights if is_dual else lefts, is_dual)

    def sharing(self, names: str) -> tuple[KeptModes, str]:
        """Return them with those of "BCD" shared that they allow, and their names."""
        matrices, k = self.schedule.matrices.copy(), self.schedule.order
        for name, block in ("B", matrices[..., :k, k:]), ("C", matrices[..., k:, :k]):
            mean = block.mean(axis=tuple(range(block.ndim - 2)))
            allowed = PINNED_ROUNDING * np.abs(mean).max(initial=0)
            may_be_shared = name in names and not self.couplings
            if may_be_shared and np.all(abs(block - mean) <= allowed):
                block[:] = mean
            else:
                names = names.replace(name, "")
        return replace(self, schedule=replace(self.schedule, matrices=matrices)), names

    def joined(self, stable: Schedule) -> Joined:
        kept, members = self.schedule, lattice(stable.shape)
        wholes = [kept.at(at) + stable.at(at) for at in members]
        is_coupled = bool(self.couplings and stable.order)
        if is_coupled:
            X = self._shears(stable)
            wholes = [
                _sheared(whole.T, X[at]).T if self.is_dual else _sheared(whole, X[at])
                for at, whole in zip(members, wholes, strict=True)
            ]
        whole = Schedule.of(wholes, stable.shape, stable.timebase)
        return Joined(kept, stable, whole, is_coupled)

    def _shears(self, stable: Schedule) -> dict[Position, Array]:
        """Return each X, which gains what W finds in a neighbour's stable states."""
        W, maps = {}, {}
        X: dict[Position, Array] = {}
        for at, (left, side) in (self.couplings or {}).items():
            W[at] = left
            model = stable.at(at).T if self.is_dual else stable.at(at)
            maps[at] = side.regression(model, stable.timebase)
        for at, known in steps_outwards(stable.shape):
            steps = [X[k] + (W[at] @ maps[k] - W[k] @ maps[at]) / 2 for k in known]
            X[at] = np.mean(steps or [0 * W[at] @ maps[at]], axis=0)
        return X


def _sheared(model: Realization, X: Array) -> Realization:
    """Return the model with X times the last states taken off the first ones."""
    shear, identity = np.pad(X, ((0, X.shape[1]), (len(X), 0))), np.eye(model.order)
    return model.project(identity - shear, identity + shear)


def _leak(
    couplings: Mapping[Position, tuple[Array, Side]], seen: Array, schedule: Schedule
) -> float:
    """Return how much of one member's stable states is seen in the next's kept ones."""
    total = 0.0
    for at, known in steps_outwards(schedule.shape):
        for W, states in ((couplings[at][0], couplings[k][1].factor) for k in known):
            terms = np.linalg.norm(np.abs(W) @ np.abs(states), axis=1, keepdims=True)
            leaked = W @ states
            leaked[np.abs(leaked) <= PINNED_ROUNDING * terms] = 0
            total += float(np.linalg.norm(seen @ leaked))
    return total
