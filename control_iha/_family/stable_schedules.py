"""All schedules of one order that are stable at their places.

Every entry of every member's M = [A B; C D] is a parameter. A change of a member's
coordinates leaves its own response alone, but not those beside it; so the descent also
finds the coordinates that interpolate best.

The Gauss-Newton Hessian is a sum over the places k of (w_k w_k^T) kron H_k, where w_k
holds the members' shares and H_k is that of one model. Only neighbours share a place,
so it is banded, and a step costs in proportion to the members. Entries that all members
share add a border to the band, and the switches that rule the norm a few more terms;
both are eliminated.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
import scipy.linalg as la

from .._optimiser.metric import solver_of_gram
from .._optimiser.norms import LargestTerms, gram_block
from .._optimiser.parametrisation import (
    POLE_PRICE,
    Expansion,
    Solve,
    SparseParametrisation,
    Tangent,
)
from .._runtime.arrays import EPS, ROOT_TINY, Array
from .._runtime.tolerances import ENTRY_ROUNDING
from .free_entries import FreeEntries
from .schedule import Schedule, by_place

# A pole's range is the band, widened by this factor.
_POLE_MARGIN = 3


@dataclass(frozen=True)
class StableSchedules(SparseParametrisation):
    """Those schedules, with a small penalty on poles far outside `band`."""

    model: Schedule  # type: ignore[assignment]
    band: tuple[float, float]
    free: FreeEntries

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.model.members), self.model.members[0].size

    def moved(self, steps: Sequence[Array]) -> Self | None:
        matrices = self.model.matrices + steps[0].reshape(self.model.matrices.shape)
        return replace(self, model=replace(self.model, matrices=matrices)).admitted()

    def admitted(self) -> Self | None:
        """Return the schedule with its pinned and shared values, if that is stable."""
        try:
            if (model := self.free.imposed(self.model)) is None:
                return None
            member, poles = replace(self, model=model), model.modes.poles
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

    def pull_back_errors(self, samples: Any, active: Array, Z: Array) -> list[Array]:
        is_frozen = active < len(samples)
        (pulled,) = super().pull_back_errors(samples, active[is_frozen], Z[is_frozen])
        if is_frozen.all():
            return [pulled]
        switches = samples.switches.of(self.model)
        shares = np.zeros(len(switches.sizes))
        shares[active[~is_frozen] - len(samples)] = Z[~is_frozen, 0, 0].real
        return [pulled - self._by_free_entries(switches.gradient(shares))]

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
        samples: Any = expansion.samples
        is_frozen, power = expansion.active < len(samples), expansion.power
        blocks = self._blocks(expansion._replace(active=expansion.active[is_frozen]))
        if is_frozen.all():
            return self._inverse(blocks)
        switches, unit = samples.switches.of(self.model), expansion.unit
        shares = (switches.sizes / unit) ** (power - 2) / unit**2
        blocks[:, 0] += list(switches.hessians(shares))
        # Each switch's steep term costs a solve, so only those that rule the norm
        # count.
        solve, pairs = self._inverse(blocks), np.argsort(shares)[-60:]
        pairs = pairs[shares[pairs] > 1e-4 / unit**2]
        if len(pairs) == 0:
            return solve
        rows = self._by_free_entries(switches.gradients(pairs)).reshape(len(pairs), -1)
        rows *= np.sqrt((power - 2) * shares[pairs, None])
        solved = solve(rows.T)
        inner = np.linalg.inv(np.eye(len(rows)) + rows @ solved)
        return lambda x: solve(x) - solved @ (inner @ (solved.T @ x))

    def _blocks(self, expansion: Expansion) -> Array:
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
        return blocks

    def _inverse(self, blocks: Array) -> Solve:
        (count, size), reach = self.shape, blocks.shape[1] - 2
        if (T := self._projectors) is not None:
            diagonal = np.einsum("kii->ki", blocks[:, 0]).copy()
            for k in range(reach + 1):
                blocks[: count - k, k] = (
                    T[: count - k].swapaxes(1, 2) @ blocks[: count - k, k] @ T[k:]
                )
            # Moves that the pins undo have no gradient; any curvature will do for them.
            undone = np.eye(size) - T
            blocks[:, 0] += undone.swapaxes(1, 2) @ (diagonal[:, :, None] * undone)
        # A ridge keeps Cholesky's method from failing.
        blocks[:, 0] *= 1 + 1e-11 * np.eye(size)
        blocks[:, 0] += ROOT_TINY * np.eye(size)
        return bordered_solver(blocks, self.free.is_shared(self.model).ravel())

    def _hessians(self, expansion: Expansion) -> Iterator[tuple[int, Array]]:
        """Yield each place's H_k."""
        samples, errors, active, unit, power, damping = expansion
        model, r, size = self.model, self.model.order, self.shape[1]
        weights = np.full(len(samples), damping / len(samples))
        plain = model.sides(samples.points)
        left, right = samples.weigh_sides(*plain)
        left, rows, owners = left / unit, np.zeros((0, size)), np.zeros(0, int)
        # Switches alone may count in the norm.
        if len(active):
            most = 2 * size * len(model.places)
            terms = LargestTerms(errors[active], power, most)
            weights[active] += terms.rest
            identity = [(np.eye(left.shape[2]), np.eye(right.shape[2]))]
            rows = terms.rows([Tangent(left, right)], active, identity, np.zeros(size))
            owners = samples.points["place"][active[terms.samples]]
        ranking = np.argsort(owners, kind="stable")
        explicit = dict(by_place(owners[ranking]))
        # A member without any gain has no states to measure a change by.
        least = np.sqrt(EPS) * np.abs(plain[1][:, :, :r]).max(initial=0) + ROOT_TINY
        for place, own in by_place(samples.points["place"]):
            roots = np.sqrt(weights[own])[:, None, None]
            rest = Tangent(roots * left[own], right[own])
            steep = rows[ranking[explicit.get(place, slice(0))]]
            hessian = gram_block(rest, rest) + steep.T @ steep
            if r:
                few = slice(own.start, own.stop, 1 + len(roots) // 24)
                states = self._state_tangent(
                    samples.points[few], plain[1][few], place, least
                )
                share = len(roots) / len(samples) / len(states.left)
                hessian += damping * share / unit * gram_block(states, states)
            yield place, hessian

    def _state_tangent(
        self, points: Array, right: Array, place: int, least: float
    ) -> Tangent:
        """Return how M changes the states, each over its largest size.

        Damping this keeps a step where the response is linear in it.
        """
        r, p = self.model.order, self.model.modes.C.shape[1]
        sizes = np.abs(right[:, :, :r]).max(axis=(0, 1), initial=least)
        left = self.model.resolvents(points, place) / sizes[:, None]
        return Tangent(np.pad(left, ((0, 0), (0, 0), (0, p))), right)

    def _by_members(self, gradients: Array) -> list[Array]:
        summed = self.model.mixing.T @ gradients.reshape(len(gradients), -1)
        return [self._by_free_entries(summed.reshape(self.model.members.shape))]

    def _by_free_entries(self, gradients: Array) -> Array:
        """Return gradients by the members' matrices, pulled back through `imposed`."""
        flat = gradients.reshape(*gradients.shape[:-2], self.shape[1])
        if self._projectors is not None:
            flat = (flat[..., None, :] @ self._projectors)[..., 0, :]
        is_shared = self.free.is_shared(self.model).ravel()
        return np.where(is_shared, flat.mean(axis=-2, keepdims=True), flat)

    @cached_property
    def _projectors(self) -> Array | None:
        return self.free.projectors(self.model)

    @cached_property
    def _image_poles(self) -> Array:
        timebase = self.model.timebase
        return timebase.continuous_points(self.model.modes.poles + timebase.origin)

    @cached_property
    def _overshoots(self) -> Array:
        sizes, (slow, fast) = np.abs(self._image_poles) + ROOT_TINY, self.band
        return np.log(sizes / np.clip(sizes, slow / _POLE_MARGIN, fast * _POLE_MARGIN))


def bordered_solver(blocks: Array, is_shared: Array) -> Solve:
    """Return the inverse of a matrix that is banded but for its shared unknowns.

    Block k of a member's row couples it to the member that is k further on. The last of
    them is zero. The shared unknowns are a border to the band of the others, and are
    found from their Schur complement.
    """
    count, size, own = len(blocks), len(is_shared), np.flatnonzero(~is_shared)
    border = blocks[..., is_shared].sum(axis=1)
    for k in range(1, blocks.shape[1] - 1):
        border[k:] += blocks[: count - k, k, is_shared].mT
    corner = border[:, is_shared].sum(axis=0)
    border = border[:, own].reshape(count * len(own), len(corner))
    banded = _banded_solver(blocks[:, :, own[:, None], own])
    if not is_shared.any():
        return banded
    solved = banded(border)
    complement = solver_of_gram(corner - border.T @ solved, 0.0)

    def solve(x: Array) -> Array:
        parts = x.reshape(count, size, x.size // (count * size))
        rest = parts[:, own].reshape(len(border), parts.shape[2])
        shared = complement(parts[:, is_shared].sum(axis=0) - solved.T @ rest)
        found = np.empty(parts.shape)
        found[:, own] = (banded(rest) - solved @ shared).reshape(found[:, own].shape)
        found[:, is_shared] = shared
        return found.reshape(x.shape)

    return solve


def _banded_solver(blocks: Array) -> Solve:
    count, width, size, _ = blocks.shape
    if size == 0:
        return lambda x: x
    rows = blocks.swapaxes(1, 2).reshape(count, size, -1)
    index = np.arange(size)[:, None]
    bands = rows[:, index, index + np.arange((width - 1) * size)]
    bands = bands.reshape(count * size, -1).T
    factor = la.cholesky_banded(bands, overwrite_ab=True, lower=True)
    return lambda x: (
        la.cho_solve_banded((factor, True), x, check_finite=False) if x.size else x
    )
