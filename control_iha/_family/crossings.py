"""What becomes of a state while the parameter crosses the schedule in a given time.

The parameter visits the members along a diagonal, and stays with each for its share of
that time. So the state is multiplied by one matrix exponential after another, or in
discrete time by a power of A. Their derivatives are divided differences in the modes.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from control_iha._family.lattice import Shape, diagonals
from control_iha._family.member_states import MemberStates
from control_iha._linalg.timebase import Timebase
from control_iha._runtime.arrays import Array


class Crossing(NamedTuple):
    """The indices of the `members` on the way, and the `stays` with each."""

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
        """Turn a gradient by that matrix into one by each member's A."""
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
        return np.asarray(
            (vectors[self.members] * factors @ inverses[self.members]).real
        )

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
