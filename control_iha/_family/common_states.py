"""A family's whole models in states that all share, and few enough for dense algebra.

Small members serve as they are. Large ones are projected on one basis, which grows
until each projection agrees with its member's working model, and with solves between
them.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from control_iha._family.common_basis import CommonBasis, Descriptor
from control_iha._family.lattice import Position, cell_boxes, corners
from control_iha._family.members import Members
from control_iha._family.motion import ModelAt
from control_iha._linalg.realization import Realization
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.structure import Structure
from control_iha._optimiser.objective import Objective
from control_iha._runtime.arrays import FAR, Array, gains
from control_iha._runtime.progress import advance
from control_iha._runtime.tolerances import NEGLIGIBLE_DOUBT

# Up to this order, the exponentials of a simulation cost less than a basis does.
_SMALL = 300
# Where no basis is found, they are still affordable up to this order.
_LAST_RESORT = 1000
# A basis stops growing at this size, where it would hardly save anything.
_MOST_STATES = 400
# The accuracy is a hundredth of the error. A miss of this many times as much would
# hide a third of that.
_USABLE = 30
# Rounding moves a marginal pole, so beside it the response is known to this share.
_BESIDE_KEPT = 1e-4
# A member is compared at so many frequencies at most.
_MOST_POINTS = 300


class Reference(NamedTuple):
    """A member's stable part, its kept part, and how closely it must be matched."""

    objective: Objective
    kept: Realization
    accuracy: float


class CommonStates(NamedTuple):
    """`miss` is the projections' error over the accuracy wanted, if there are any."""

    at: ModelAt
    miss: float = np.inf


def common_states(
    members: Members, references: Mapping[Position, Reference]
) -> CommonStates | None:
    order = max(system.nstates for system in members.systems.values())
    if not members.have_own_states:
        return None
    if order > _SMALL:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if (found := _Projections(members, references).grown()).miss <= _USABLE:
                return found
    is_affordable = order <= _LAST_RESORT or not members.are_sparse
    return CommonStates(members.realization) if is_affordable else None


class _Projections:
    def __init__(
        self, members: Members, references: Mapping[Position, Reference]
    ) -> None:
        self._members, self._references = members, references
        self._timebase = members.signatures[0].timebase
        self._basis = CommonBasis(
            members.polynomial([*references][len(references) // 2])
        )
        #: Where solves were needed, as points of the continuous image.
        self._shifts: list[complex] = []

    def grown(self) -> CommonStates:
        for at in self._references:
            self._match_member(at)
        between = [
            self._match_between(box.places[len(box.places) // 2])
            for box in cell_boxes(self._members.shape)
        ]
        small = {
            at: self._basis.projected(self._members.polynomial(at))
            for at in self._references
        }

        def model_at(position: Position) -> Realization:
            shares = corners(position).items()
            parts = (sum(w * small[at][k] for at, w in shares) for k in (0, 1))
            return Descriptor._make(parts).realized()

        misses = [self._misses(model_at(at), at)[1].max() for at in small]
        return CommonStates(model_at, float(np.max([*misses, *between])))

    def _match_member(self, at: Position) -> None:
        """Solve where the projection is worst, until it is accurate or stands still."""
        model, (objective, kept, _) = self._members.polynomial(at), self._references[at]
        rates, poles = abs(objective.target.poles), kept.poles[kept.poles.imag >= 0]
        first = [*self._timebase.continuous_points(poles) + rates.min(initial=FAR) / 10]
        if not self._shifts:
            first.append(np.median(rates) if len(rates) else 1.0)
        for shift in first:
            self._solve(model, shift)
        order = 0
        while (small := self._basis.projected(model).realized()).order > order:
            order, (omega, misses) = small.order, self._misses(small, at)
            advance(
                "common basis of size %d: %.1e of the accuracy", order, misses.max()
            )
            if misses.max() <= 1 or order > _MOST_STATES:
                return
            worst = np.clip(
                omega[misses.argmax()], omega[omega > 0][0], omega[omega < FAR][-1]
            )
            distance = np.abs(1j * worst - objective.target.poles).min(initial=worst)
            # Real arithmetic is three times cheaper, and does as well far from poles.
            self._solve(model, distance + 1j * worst if distance < worst / 2 else worst)

    def _match_between(self, at: Position) -> float:
        """Repeat solves until two in a row were foreseen; return the last miss."""
        model, misses = self._members.polynomial(at), [np.inf, np.inf]
        objective = self._references[min(corners(at))].objective
        for shift in self._shifts[:]:
            small, point = self._basis.projected(model).realized(), self._native(shift)
            if max(misses[-2:]) <= 1 or small.order > _MOST_STATES:
                break
            error = self._basis.extend(model, point[0]) - small(point)
            weighted = objective.sample(np.abs([shift])).weigh(error)
            misses.append(float(gains(weighted)[0] / self._allowed(at, point)[0]))
        return misses[-1]

    def _solve(self, model: Pencil | Structure, shift: complex) -> None:
        self._shifts.append(shift)
        self._basis.extend(model, self._native(shift)[0])

    def _native(self, shift: complex) -> Array:
        return self._timebase.native_points(np.array([shift], complex))

    def _misses(self, small: Realization, at: Position) -> tuple[Array, Array]:
        """Return frequencies, and a member's errors there over what is allowed."""
        objective, kept, _ = self._references[at]
        omega = np.union1d(
            objective.grid[:: 1 + len(objective.grid) // _MOST_POINTS],
            objective.frequencies_of(small)[::2],
        )
        samples = objective.sample(omega)
        points = self._timebase.native_points(samples.points)
        errors = samples.weigh(small(points) - kept(points) - samples.values)
        is_known = np.isfinite(errors).all(axis=(1, 2))
        allowed = self._allowed(at, points[is_known])
        return omega[is_known], gains(errors[is_known]) / allowed

    def _allowed(self, at: Position, points: Array) -> Array:
        objective, kept, accuracy = self._references[min(corners(at))]
        least = max(
            accuracy * objective.amplification, NEGLIGIBLE_DOUBT * objective.norm
        )
        return least + _BESIDE_KEPT * objective.amplification * gains(kept(points))
