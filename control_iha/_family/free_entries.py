"""Which entries of the members' matrices M = [A B; C D] may move, and how.

Some are fixed, and some are shared by all members. A DC gain is kept by elimination,
which spares the banded Hessian: after each step, the least change of some of a member's
own entries restores it. Those are D if it may, or else C, or else all of them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._optimiser.constraints import Constraints
from .._runtime.arrays import ROOT_TINY, Array
from .._runtime.tolerances import PINNED_ROUNDING
from .schedule import Schedule


class FreeEntries(NamedTuple):
    """The members' DC gains and D, if they are fixed; and which of "BCD" are shared."""

    dc_gains: Array | None = None
    feedthroughs: Array | None = None
    shared: str = ""

    @classmethod
    def of(cls, members: list[Constraints]) -> FreeEntries:
        """Return the members' pins: a DC gain at zero, and elsewhere a D."""
        if not (pins := [each.pins for each in members if each.pins]):
            return cls()
        values = np.array([each.values.real for each in pins])
        known = {point == 0: values[:, k] for k, point in enumerate(pins[0].points)}
        return cls(known.get(True), known.get(False))

    def is_shared(self, schedule: Schedule) -> Array:
        """Flag the free entries that all members have in common."""
        flags, r = np.zeros(schedule.members.shape[1:], bool), schedule.order
        flags[:r, r:], flags[r:, :r] = "B" in self.shared, "C" in self.shared
        flags[r:, r:] = "D" in self.shared and self.feedthroughs is None
        return flags

    def imposed(self, schedule: Schedule) -> Schedule | None:
        """Return the nearest schedule that complies, if one is found."""
        members, r = schedule.members.copy(), schedule.order
        is_shared = self.is_shared(schedule)
        members[:, is_shared] = members[:, is_shared].mean(axis=0)
        if self.feedthroughs is not None:
            members[:, r:, r:] = self.feedthroughs
        found = replace(schedule, matrices=members.reshape(schedule.matrices.shape))
        if self.dc_gains is None:
            return found
        # One step is exact, unless several matrices change.
        for _ in range(8):
            left, right = _sides_at_dc(found)
            misses = self.dc_gains - members[:, r:] @ right
            terms = (np.abs(members[:, r:]) @ np.abs(right)).max(axis=(1, 2))
            inverse = self._inverse(_jacobian(left, right), found)
            steps = inverse @ misses.reshape(len(members), -1, 1)
            steps = steps.reshape(members.shape)
            # The gain is linear in the resolvent, so that takes A's share of the step.
            at_dc = schedule.timebase.origin * np.eye(r) - members[:, :r, :r]
            dA = steps[:, :r, :r]
            dA[:] = dA @ np.linalg.solve(at_dc + dA, at_dc)
            members += steps
            if np.all(np.abs(misses).max(axis=(1, 2)) <= PINNED_ROUNDING * terms):
                return found
        return None

    def projectors(self, schedule: Schedule) -> Array | None:
        """Return the derivative of `imposed` for each member, if there are pins."""
        if self.dc_gains is None and self.feedthroughs is None:
            return None
        free = np.diag(self._is_free(schedule).ravel() * 1.0)
        if self.dc_gains is None:
            return np.tile(free, (len(schedule.members), 1, 1))
        jacobian = _jacobian(*_sides_at_dc(schedule))
        return free - self._inverse(jacobian, schedule) @ (jacobian @ free)

    def _is_free(self, schedule: Schedule) -> Array:
        flags, r = np.ones(schedule.members.shape[1:], bool), schedule.order
        flags[r:, r:] = self.feedthroughs is None
        return flags

    def _inverse(self, jacobian: Array, schedule: Schedule) -> Array:
        """Return a right inverse that acts through the entries which absorb a miss."""
        is_own = self._is_free(schedule) & ~self.is_shared(schedule)
        r, m = schedule.order, is_own.shape[1] - schedule.order
        if is_own[r:, r:].all():
            is_own[:r] = is_own[:, :r] = False
        elif is_own[r:, :r].all() and r >= m:
            is_own[:r] = False
        own = jacobian * is_own.ravel()
        sizes = np.linalg.norm(own, axis=2, keepdims=True) + ROOT_TINY
        return np.linalg.pinv(own / sizes) / sizes.mT * is_own.reshape(-1, 1)


def _sides_at_dc(schedule: Schedule) -> tuple[Array, Array]:
    """Return [C (-A)^-1, I] and [(-A)^-1 B; I] for each member."""
    members, r = schedule.members, schedule.order
    resolvents = np.linalg.inv(
        schedule.timebase.origin * np.eye(r) - members[:, :r, :r]
    )
    outputs, inputs = (
        np.tile(np.eye(k - r), (len(members), 1, 1)) for k in members.shape[1:]
    )
    left = np.concatenate([members[:, r:, :r] @ resolvents, outputs], axis=2)
    return left, np.concatenate([resolvents @ members[:, :r, r:], inputs], axis=1)


def _jacobian(left: Array, right: Array) -> Array:
    """Return that of left @ M @ right by M."""
    products = np.einsum("kia,kbj->kijab", left, right)
    return products.reshape(len(left), -1, left.shape[2] * right.shape[1])
