"""All schedules of one order that are stable at their places.

Every entry of every member's M = [A B; C D] is a parameter. A change of a member's
coordinates leaves its own response alone, but not those beside it; so the descent also
finds the coordinates that interpolate best.

The Gauss-Newton Hessian is a sum over the places k of (w_k w_k^T) kron H_k, where w_k
holds the members' shares and H_k is that of one model. Only neighbours share a place,
so it is banded, and a step costs in proportion to the members.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.constraints import Constraints
from control_iha._algorithms.optimiser.least_squares import gram_block
from control_iha._algorithms.optimiser.metric import Solve
from control_iha._algorithms.optimiser.parametrisation import (
    POLE_PRICE,
    Expansion,
    SparseParametrisation,
    Tangent,
)
from control_iha._algorithms.optimiser.schatten import LargestTerms
from control_iha._algorithms.scheduling.schedule import Schedule, by_place
from control_iha._runtime.arrays import ROOT_TINY, Array
from control_iha._runtime.tolerances import ENTRY_ROUNDING

# A pole's range is the band, widened by this factor.
_POLE_MARGIN = 3
# The Hessian holds so many explicit terms for each parameter of each place.
_TERMS_PER_PARAMETER = 2
# This share of its diagonal keeps Cholesky's method from failing.
_RIDGE = 1e-11
# A change of the states by all their size is damped like this share of the response.
_STATE_WEIGHT = 1.0
# So many samples of a place stand for the states' changes.
_STATE_SAMPLES = 24


class Pinned(NamedTuple):
    """The members' DC gains and feedthroughs, if they are to be kept."""

    dc_gains: Array | None = None
    feedthroughs: Array | None = None

    @classmethod
    def of(cls, members: list[Constraints]) -> Pinned:
        """A pin at zero is a DC gain, and any other one a feedthrough."""
        if not (pins := [each.pins for each in members if each.pins]):
            return cls()
        values = np.array([each.values.real for each in pins])
        known = {point == 0: values[:, k] for k, point in enumerate(pins[0].points)}
        return cls(known.get(True), known.get(False))


@dataclass(frozen=True)
class StableSchedules(SparseParametrisation):
    """Poles far outside `band`, in the continuous image, carry a small penalty."""

    model: Schedule  # type: ignore[assignment]
    band: tuple[float, float]
    pinned: Pinned

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.model.members), self.model.members[0].size

    def moved(self, steps: Sequence[Array]) -> Self | None:
        matrices = self.model.matrices + steps[0].reshape(self.model.matrices.shape)
        return replace(self, model=replace(self.model, matrices=matrices)).admitted()

    def admitted(self) -> Self | None:
        """Return the schedule with its pinned values, if it is then stable."""
        try:
            member = replace(self, model=self._with_pins())
            model, poles = member.model, member.model.modes.poles
        except np.linalg.LinAlgError:
            return None
        native = poles + model.timebase.origin
        rounding = ENTRY_ROUNDING * np.abs(native).max(initial=0)
        return member if np.all(model.timebase.clearance(native) > rounding) else None

    def pull_back(self, points: Array, Z: Array) -> list[Array]:
        left, right = self.model.sides(points)
        left = Z.conj().swapaxes(1, 2) @ left
        gradients = np.zeros((len(self.model.places), *self.model.members.shape[1:]))
        for place, own in by_place(points["place"]):
            gradients[place] = np.tensordot(
                left[own], right[own], ([0, 1], [0, 1])
            ).real
        return self._by_members(gradients)

    def penalty(self) -> float:
        return POLE_PRICE * float(np.sum(self._overshoots**2)) / len(self._overshoots)

    def penalty_gradients(self) -> list[Array] | None:
        if not self.penalty():
            return None
        model, modes, r = self.model, self.model.modes, self.model.order
        timebase = model.timebase
        slopes = timebase.continuous_slopes(modes.poles.ravel() + timebase.origin)
        pulls = self._overshoots / (self._image_poles * slopes.reshape(-1, r))
        gradients = np.zeros((len(model.places), *model.members.shape[1:]))
        by_a = (modes.vectors * pulls[:, None]) @ modes.inverse
        gradients[:, :r, :r] = by_a.real.swapaxes(1, 2)
        return self._by_members(2 * POLE_PRICE / len(pulls) * gradients)

    def inverse_hessian(self, expansion: Expansion) -> Solve:
        (count, size), mixing = self.shape, self.model.mixing
        reach = max(
            np.ptp(row) for row in np.split(mixing.indices, mixing.indptr[1:-1])
        )
        # Block k of a member's row couples it to the member that is k further on.
        blocks = np.zeros((count, reach + 2, size, size))
        for place, hessian in self._hessians(expansion):
            own = slice(*mixing.indptr[place : place + 2])
            shares = sorted(zip(mixing.indices[own], mixing.data[own], strict=True))
            for (i, a), (j, b) in combinations_with_replacement(shares, 2):
                blocks[i, j - i] += a * b * hessian
        if (T := self._projectors) is not None:
            diagonal = np.einsum("kii->ki", blocks[:, 0]).copy()
            for k in range(reach + 1):
                blocks[: count - k, k] = (
                    T[: count - k].swapaxes(1, 2) @ blocks[: count - k, k] @ T[k:]
                )
            # Moves that the pins undo have no gradient; any curvature will do for them.
            undone = np.eye(size) - T
            blocks[:, 0] += undone.swapaxes(1, 2) @ (diagonal[:, :, None] * undone)
        rows = blocks.swapaxes(1, 2).reshape(count, size, -1)
        index = np.arange(size)[:, None]
        bands = rows[:, index, index + np.arange((reach + 1) * size)]
        bands = bands.reshape(count * size, -1).T
        bands[0] = (1 + _RIDGE) * bands[0] + ROOT_TINY
        factor = la.cholesky_banded(bands, overwrite_ab=True, lower=True)
        return lambda x: la.cho_solve_banded((factor, True), x, check_finite=False)

    def _hessians(self, expansion: Expansion) -> Iterator[tuple[int, Array]]:
        """Yield each place's H_k."""
        samples, errors, active, unit, power, damping = expansion
        model, r, size = self.model, self.model.order, self.shape[1]
        terms = LargestTerms(
            errors[active], power, _TERMS_PER_PARAMETER * size * len(model.places)
        )
        weights = np.full(len(samples), damping / len(samples))
        weights[active] += terms.rest
        plain = model.sides(samples.points)
        left, right = samples.weigh_sides(*plain)
        left = left / unit
        identity = [(np.eye(left.shape[2]), np.eye(right.shape[2]))]
        rows = terms.rows([Tangent(left, right)], active, identity, np.zeros(size))
        owners = samples.points["place"][active[terms.samples]]
        ranking = np.argsort(owners, kind="stable")
        explicit = dict(by_place(owners[ranking]))
        for place, own in by_place(samples.points["place"]):
            roots = np.sqrt(weights[own])[:, None, None]
            rest = Tangent(roots * left[own], right[own])
            steep = rows[ranking[explicit.get(place, slice(0))]]
            hessian = gram_block(rest, rest) + steep.T @ steep
            if r:
                few = slice(own.start, own.stop, 1 + len(roots) // _STATE_SAMPLES)
                states = self._state_tangent(samples.points[few], plain[1][few], place)
                share = len(roots) / len(samples) / len(states.left)
                hessian += (
                    _STATE_WEIGHT * damping * share / unit * gram_block(states, states)
                )
            yield place, hessian

    def _state_tangent(self, points: Array, right: Array, place: int) -> Tangent:
        """Return how M changes the states, each over its largest size.

        Damping this keeps a step where the response is linear in it.
        """
        r, p = self.model.order, self.model.modes.C.shape[1]
        sizes = np.abs(right[:, :, :r]).max(axis=(0, 1)) + ROOT_TINY
        left = self.model.resolvents(points, place) / sizes[:, None]
        return Tangent(np.pad(left, ((0, 0), (0, 0), (0, p))), right)

    def _by_members(self, gradients: Array) -> list[Array]:
        summed = self.model.mixing.T @ gradients.reshape(len(gradients), -1)
        if self._projectors is not None:
            summed = (summed[:, None] @ self._projectors)[:, 0]
        return [summed]

    @cached_property
    def _image_poles(self) -> Array:
        timebase = self.model.timebase
        return timebase.continuous_points(self.model.modes.poles + timebase.origin)

    @cached_property
    def _overshoots(self) -> Array:
        sizes, (slow, fast) = np.abs(self._image_poles) + ROOT_TINY, self.band
        return np.log(sizes / np.clip(sizes, slow / _POLE_MARGIN, fast * _POLE_MARGIN))

    def _with_pins(self) -> Schedule:
        """Put D back, and make the DC gains exact by the least change of [C D]."""
        (dc_gains, feedthroughs), model = self.pinned, self.model
        members, r = model.members.copy(), model.order
        if feedthroughs is not None:
            members[:, r:, r:] = feedthroughs
        if dc_gains is not None:
            _, right, inverse = self._at_dc(members)
            members[:, r:] += (dc_gains - members[:, r:] @ right) @ inverse
        return replace(model, matrices=members.reshape(model.matrices.shape))

    def _at_dc(self, members: Array) -> tuple[Array, Array, Array]:
        """Return [C (-A)^-1, I] and [(-A)^-1 B; I], and a left inverse of the latter.

        That inverse acts only through the entries of [C D] that are to absorb a miss.
        """
        r, count = self.model.order, len(members)
        p, m = members[0, r:, r:].shape
        origin = self.model.timebase.origin * np.eye(r)
        resolvents = np.linalg.inv(origin - members[:, :r, :r])
        states = resolvents @ members[:, :r, r:]
        outputs, inputs = (np.tile(np.eye(k), (count, 1, 1)) for k in (p, m))
        left = np.concatenate([members[:, r:, :r] @ resolvents, outputs], axis=2)
        if self.pinned.feedthroughs is None:
            inverse = np.concatenate([0 * states.swapaxes(1, 2), inputs], axis=2)
        else:
            inverse = np.concatenate([np.linalg.pinv(states), 0 * inputs], axis=2)
        return left, np.concatenate([states, inputs], axis=1), inverse

    @cached_property
    def _projectors(self) -> Array | None:
        """The derivative of `_with_pins` for each member, if there are pins."""
        (dc_gains, feedthroughs), members = self.pinned, self.model.members
        if dc_gains is None and feedthroughs is None:
            return None
        r, size = self.model.order, self.shape[1]
        changes = np.tile(np.eye(size), (len(members), 1, 1))
        columns = changes.reshape(len(members), size, *members.shape[1:])
        if feedthroughs is not None:
            columns[:, :, r:, r:] = 0
        if dc_gains is not None:
            left, right, inverse = (side[:, None] for side in self._at_dc(members))
            columns[:, :, r:] -= left @ columns @ right @ inverse
        return changes.swapaxes(1, 2)
