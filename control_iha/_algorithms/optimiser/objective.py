"""The weighted H-infinity error of approximations to one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from control_iha._models.small.frequencies import (
    Peaks,
    crests,
    distinct,
    heights_near_the_top,
    locate_peaks,
    peak_gain,
    resolving_grid,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array, gains, squared_norms

# Samples for the optimiser lie this far apart along the error curve, whose radius is 1.
_ARC_STEP = 0.8


@dataclass(frozen=True, eq=False)
class Objective:
    """The norm of output_weight (target - model) input_weight, as models vary.

    `pins` holds values, at real points, that a model must take.
    """

    target: Realization
    output_weight: Realization | None = None
    input_weight: Realization | None = None
    pins: Samples | None = None

    def pinned_at(self, points: Sequence[float]) -> Objective:
        """Return the problem in which models must equal the target at real points."""
        s = np.array(points, complex)
        return replace(self, pins=Samples(s, self.target(s))) if points else self

    @property
    def weights(self) -> list[Realization]:
        return [w for w in (self.output_weight, self.input_weight) if w is not None]

    @property
    def is_weighted(self) -> bool:
        return bool(self.weights)

    @cached_property
    def T(self) -> Objective:
        """The same problem for the transposed models."""
        left, right = (w and w.T for w in (self.input_weight, self.output_weight))
        pins = self.pins and Samples(self.pins.points, self.pins.values.swapaxes(1, 2))
        return Objective(self.target.T, left, right, pins)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that resolve the target and the weights."""
        parts = [self.target, *self.weights]
        return resolving_grid(np.concatenate([part.poles for part in parts]))

    @cached_property
    def on_grid(self) -> Samples:
        return self.sample(self.grid)

    @cached_property
    def norm(self) -> float:
        """The weighted norm of the target."""
        return self.error(Realization.static(0 * self.target.D))

    @cached_property
    def amplification(self) -> float:
        """The most by which the weights can magnify an error."""
        return float(np.prod([peak_gain(weight) for weight in self.weights])) or 1.0

    def sample(self, omega: Array) -> Samples:
        return self._weighted(1j * omega, self.target(1j * omega))

    def _weighted(self, points: Array, values: Array) -> Samples:
        weights = self.output_weight, self.input_weight
        left, right = (None if weight is None else weight(points) for weight in weights)
        return Samples(points, values, left, right)

    def survey(self, model: Realization, accuracy: float = 1e-4) -> Survey:
        """Return a model's error on frequencies that resolve it, with its peaks."""
        return Survey(self, model, accuracy)

    def peaks(self, model: Realization) -> Peaks:
        """Return the highest peaks of a model's error."""
        return self.survey(model, 1e-9).peaks

    def error(self, model: Realization) -> float:
        return self.peaks(model).height

    def is_within(self, model: Realization, error: float) -> bool:
        """Whether a model's error is below this. Most are ruled out on the grid."""
        on_grid = self.on_grid.errors(model)
        worst = on_grid[np.argsort(squared_norms(on_grid))[-8:]]
        return bool(gains(worst).max() < error and self.error(model) < error)


class Survey:
    """The error of one model along the whole axis."""

    def __init__(
        self, objective: Objective, model: Realization, accuracy: float
    ) -> None:
        self._objective, self._own = (
            objective,
            objective.sample(resolving_grid(model.poles)),
        )
        errors, own = objective.on_grid.errors(model), self._own.errors(model)
        omega = np.append(objective.grid, self._own.points.imag)
        self._order = distinct(omega)
        heights = np.append(heights_near_the_top(errors), heights_near_the_top(own))
        self.omega, self._heights = omega[self._order], heights[self._order]
        self.peaks = locate_peaks(
            lambda w: objective.sample(w).errors(model),
            self.omega,
            self._heights,
            accuracy,
        )
        errors *= 1 / (self.peaks.height or 1.0)
        #: The error's rough course, by which to tell one model from another.
        self.sketch = errors[::3].astype(np.complex64)
        self._strides = np.sqrt(squared_norms(np.diff(errors, axis=0)))

    def telling_samples(self, known: Array) -> Samples:
        """Return few samples that show the error of this model and of nearby ones.

        `known` holds frequencies at which such models have peaked.
        """
        objective, on_grid = self._objective, len(self._objective.grid)
        passed = 1 + np.flatnonzero(
            np.diff(np.cumsum(self._strides) // _ARC_STEP, prepend=0)
        )
        is_chosen = np.zeros(on_grid + len(self._own), bool)
        # Peaks below today's highest become tomorrow's highest.
        is_chosen[self._order[crests(self._heights, 1 / 3)]] = True
        is_chosen[passed] = is_chosen[on_grid::2] = is_chosen[-1] = True
        peaks = objective.sample(np.union1d(self.peaks.omega, known))
        return (
            objective.on_grid[is_chosen[:on_grid]]
            + peaks
            + self._own[is_chosen[on_grid:]]
        )
