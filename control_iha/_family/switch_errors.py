"""The errors of `switches.py` for one schedule, with their derivatives."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._optimiser.norms import gram_block
from .._optimiser.parametrisation import Tangent
from .._runtime.arrays import Array
from .member_states import Side
from .schedule import Schedule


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
        """Return gradients by some members' X, given those by their coordinates."""
        signals = self.signals[members]
        real, imaginary = np.split(self.basis[members] @ gradients, 2, axis=1)
        modal = (real - 1j * imaginary) @ self.to_states[members].mT
        modal = modal.reshape(*signals.shape[:3], -1) * self.cauchy[members]
        signal_rows = signals.reshape(len(signals), -1, signals.shape[3])
        modal_rows = modal.reshape(len(modal), -1, modal.shape[3])
        by_modes = signal_rows.mT @ modal_rows
        return (by_modes @ self.from_modes[members].mT).real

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


class SwitchErrors(NamedTuple):
    """Each pair's error, and its gradient by the reduced members' response."""

    sizes: Array
    directions: Array
    after: Array
    before: Array
    weights: Array
    reached: ReducedSides
    observed: ReducedSides
    carries: Array
    ramps: Sequence[Callable[[Array], Array]]

    def gradient(self, shares: Array) -> Array:
        """Return that of a weighted sum of the errors, by each member's matrix."""
        pairs = np.flatnonzero(shares)
        by_sides = []
        for side, own, pulls in self._pulls(pairs):
            summed = np.zeros(side.coordinates.shape)
            np.add.at(summed, own, shares[pairs, None, None] * pulls)
            by_sides.append(side.pulled_back(summed, slice(None)))
        gradient = np.sum(self._in_matrices(*by_sides), axis=0)
        return sum(
            (shares[k] * self._on_the_way(k) for k in pairs[pairs < len(self.ramps)]),
            gradient,
        )

    def gradients(self, pairs: Array) -> Array:
        """Return those of some errors, as pairs x members x the matrices' axes."""
        parts = (
            side.pulled_back(pulls, own) for side, own, pulls in self._pulls(pairs)
        )
        earlier, later = self._in_matrices(*parts)
        gradients = np.zeros((len(pairs), len(self.reached.basis), *later.shape[1:]))
        gradients[range(len(pairs)), self.before[pairs]] = earlier
        gradients[range(len(pairs)), self.after[pairs]] = later
        for row in np.flatnonzero(pairs < len(self.ramps)):
            gradients[row] += self._on_the_way(pairs[row])
        return gradients

    def _on_the_way(self, ramp: int) -> Array:
        """Return the gradient by the members that a ramp passes."""
        later = self.observed.coordinates[self.after[ramp]]
        earlier = self.reached.coordinates[self.before[ramp]]
        by_a = self.ramps[ramp](later.T @ self.directions[ramp] @ earlier)
        return np.pad(by_a, [(0, 0), *((0, k - by_a.shape[1]) for k in self._shape)])

    def hessians(self, shares: Array) -> Iterator[Array]:
        """Yield each member's block of the Gauss-Newton Hessian of the squared errors.

        The blocks between a pair's members are left out, which keeps the band.
        """
        shares = shares * self.weights**2
        metrics: list[Array] = []
        for side, own, other, carries in (
            (self.observed, self.before, self.after, self.carries),
            (self.reached, self.after, self.before, self.carries.mT),
        ):
            grams = side.coordinates.mT @ side.coordinates
            metrics.append(np.zeros(grams.shape))
            terms = shares[:, None, None] * (carries.mT @ grams[other] @ carries)
            np.add.at(metrics[-1], own, terms)
        r, shape = self.reached.cauchy.shape[3], self._shape
        entries = np.arange(np.prod(shape)).reshape(shape)
        for member in range(len(metrics[0])):
            hessian = np.zeros((entries.size, entries.size))
            for side, metric, index in (
                (self.reached, metrics[0], entries[:r].T.ravel()),
                (self.observed, metrics[1], entries[:, :r].ravel()),
            ):
                tangent = side.tangent(member, metric[member])
                hessian[np.ix_(index, index)] += gram_block(tangent, tangent)
            yield hessian

    @property
    def _shape(self) -> tuple[int, int]:
        return self.observed.signals.shape[3], self.reached.signals.shape[3]

    def _pulls(self, pairs: Array) -> list[tuple[ReducedSides, Array, Array]]:
        """Return each side, its member in each pair, and the gradient by that."""
        j, i, E = self.after[pairs], self.before[pairs], self.directions[pairs]
        later = self.observed.coordinates[j] @ self.carries[pairs]
        earlier = self.reached.coordinates[i] @ self.carries[pairs].mT
        return [(self.reached, i, E.mT @ later), (self.observed, j, E @ earlier)]

    def _in_matrices(self, by_reached: Array, by_observed: Array) -> Array:
        both, r = np.zeros((2, len(by_reached), *self._shape)), by_reached.shape[2]
        both[0, :, :r], both[1, :, :, :r] = by_reached.mT, by_observed
        return both
