"""The reduced members' R and O, in the bases of the full members' samples."""

from typing import NamedTuple

import numpy as np

from control_iha._family.member_states import Side
from control_iha._family.schedule import Schedule
from control_iha._optimiser.parametrisation import Tangent
from control_iha._runtime.arrays import Array


class ReducedSides(NamedTuple):
    """One side of each reduced member: its weighted samples S, and how they change.

    A change X of [A B]^T, or of [A; C], changes sample k by signals[k] X Omega[k],
    where Omega = from_modes diag(cauchy) to_modes. The real rows of S are `basis` @
    `coordinates`, and that basis begins with the full member's.
    """

    basis: Array
    coordinates: Array
    signals: Array
    cauchy: Array
    from_modes: Array
    to_states: Array

    def pulled_back(self, gradients: Array, members: Array | slice) -> Array:
        """Turn gradients by some members' coordinates into those by their X."""
        signals = self.signals[members]
        real, imaginary = np.split(self.basis[members] @ gradients, 2, axis=1)
        modal = (real - 1j * imaginary) @ self.to_states[members].mT
        modal = modal.reshape(*signals.shape[:3], -1) * self.cauchy[members]
        rows = (x.reshape(len(x), -1, x.shape[3]) for x in (signals, modal))
        return np.asarray(
            (next(rows).mT @ next(rows) @ self.from_modes[members].mT).real
        )

    def tangent(self, member: int, metric: Array) -> Tangent:
        """Return that of one member's X, with a root of the metric on its states."""
        values, axes = np.linalg.eigh(metric)
        root = self.to_states[member] @ (axes * np.sqrt(np.maximum(values, 0)))
        resolvents = (self.from_modes[member] * self.cauchy[member]) @ root
        return Tangent(self.signals[member], resolvents.mT)


class FullSides(NamedTuple):
    """The fields of `Side` for all members, with their leading directions alone."""

    points: Array
    weights: Array
    bases: Array
    factors: Array

    @classmethod
    def of(cls, sides: tuple[Side, ...], count: int) -> "FullSides":
        parts = ((*s[:2], s.basis[:, :count], s.factor[:, :count]) for s in sides)
        return cls(*map(np.array, zip(*parts, strict=True)))

    def sampled(
        self,
        schedule: Schedule,
        poles: Array,
        ports: Array,
        to_states: Array,
        from_modes: Array,
    ) -> ReducedSides:
        offsets = schedule.timebase.offsets(self.points)
        cauchy = 1 / (offsets[:, :, None, None] - poles[:, None, None])
        count, samples, rows, _ = self.weights.shape
        modal = self.weights.reshape(count, samples * rows, -1) @ ports
        modal = modal.reshape(count, samples, rows, -1) * cauchy
        states = modal.reshape(count, samples * rows, -1) @ to_states
        signals = np.concatenate([states.reshape(modal.shape), self.weights], axis=3)
        states = np.concatenate([states.real, states.imag], axis=1)
        inside = self.bases.mT @ states
        beyond, outside = np.linalg.qr(states - self.bases @ inside)
        basis = np.concatenate([self.bases, beyond], axis=2)
        coordinates = np.concatenate([inside, outside], axis=1)
        return ReducedSides(basis, coordinates, signals, cauchy, from_modes, to_states)
