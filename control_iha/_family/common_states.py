"""A family's whole models in states that all share, and few enough for dense algebra.

Small members serve as they are. Large ones are projected on one basis, which holds the
solves of both sides. It grows until each projection agrees with its member's working
model, and with solves between them. A structure is projected in its displacements.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg.realization import Realization
from .._models.sparse.descriptor import differential_part
from .._models.sparse.krylov import Basis, moments
from .._models.sparse.pencil import Pencil
from .._models.sparse.structure import Structure
from .._optimiser.objective import Objective
from .._runtime.arrays import FAR, Array, gains, power_of_two
from .._runtime.progress import advance
from .._runtime.tolerances import NEGLIGIBLE_DOUBT
from .members import Members
from .motion import ModelAt
from .schedule import Position, cell_boxes, corners

# Up to this order, the exponentials of a simulation cost less than a basis does.
_SMALL = 300
# Where no basis is found, they are still affordable up to this order.
_LAST_RESORT = 1000
# A basis stops growing at this size, where it would hardly save anything.
_MOST_STATES = 400


class Descriptor(NamedTuple):
    """A small E x' = A x + B u, with the `matrix` [A B; C D]."""

    matrix: Array
    E: Array

    def realized(self) -> Realization:
        n = len(self.E)
        top = np.linalg.solve(self.E, self.matrix[:n])
        return Realization.of_matrix(np.vstack([top, self.matrix[n:]]), n)


class CommonBasis:
    """One basis for all, in states scaled by a `typical` member's inertias."""

    def __init__(self, typical: Pencil | Structure) -> None:
        inertias = np.abs(typical.coefficients[-1].diagonal())
        usual = np.median(inertias[inertias > 0]) if inertias.any() else 1.0
        self._scales = power_of_two(np.where(inertias > 0, inertias, usual) ** -0.5)
        self._states: Array | slice = slice(None)
        if isinstance(typical, Pencil):
            self._states = differential_part(typical).states
        self._basis = Basis()

    def extend(self, model: Pencil | Structure, point: complex) -> Array:
        """Return the response at a point of the model's plane, and add its solves."""
        # Four block solves cost about as much as the factorization that they share.
        found = moments(self._scaled(model), point, 4)
        self._basis.extend(found.rows[:, self._states])
        return found.solved.value

    def projected(self, model: Pencil | Structure) -> Descriptor:
        V, model = np.vstack(self._basis.blocks).T, self._scaled(model)
        if isinstance(model, Pencil):
            part = differential_part(model)
            small = Realization(V.T @ (part.A @ V), V.T @ part.B, part.C @ V, part.D)
            return Descriptor(small.matrix, V.T @ (part.E @ V))
        K, damping, M = (V.T @ (P @ V) for P in model.coefficients)
        one, B = np.eye(len(K)), V.T @ model.B
        A = np.block([[0 * one, one], [-K, -damping]])
        C = np.hstack([each @ V for each in model.outputs])
        small = Realization(A, np.vstack([0 * B, B]), C, model.D)
        return Descriptor(small.matrix, la.block_diag(one, M))

    def _scaled(self, model: Pencil | Structure) -> Pencil | Structure:
        if isinstance(model, Pencil):
            return model.scaled(self._scales, self._scales)
        return model.transformed(sp.diags_array(self._scales))


class Reference(NamedTuple):
    """A member's stable part, its kept part, and how closely it must be matched."""

    objective: Objective
    kept: Realization
    accuracy: float


class CommonStates(NamedTuple):
    """The models by position, and any projections' error over that allowed."""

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
            # The accuracy is a hundredth of the error, so a larger miss would hide a
            # third of that.
            if (found := _Projections(members, references).grown()).miss <= 30:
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
        """Return the last miss, after solves until two in a row were foreseen."""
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
            objective.grid[:: 1 + len(objective.grid) // 300],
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
        # Rounding moves a marginal pole, so beside it the response has only four
        # digits.
        return least + 1e-4 * objective.amplification * gains(kept(points))
