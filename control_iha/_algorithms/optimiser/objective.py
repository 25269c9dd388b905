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
from control_iha._runtime.arrays import Array, dominant_input, gains, squared_norms

# Samples for the optimiser lie this far apart along the error curve, whose radius is 1.
_ARC_STEP = 0.8


@dataclass(frozen=True, eq=False)
class Objective:
    """The norm of output_weight (target - model) input_weight, as models vary.

    `pins` holds values, at real points, that a model must take. `stand_in` is a
    smaller model close to the target, whose poles then choose the frequencies.
    """

    target: Realization
    output_weight: Realization | None = None
    input_weight: Realization | None = None
    pins: Samples | None = None
    stand_in: Realization | None = None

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
        return Objective(self.target.T, left, right, pins, self.stand_in)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that resolve the target and the weights."""
        parts = [self.stand_in or self.target, *self.weights]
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
        self._objective, self._own = objective, resolving_grid(model.poles)
        on_grid = objective.on_grid.errors(model)
        #: The error's rough course, by which to tell one model from another.
        self.sketch = (on_grid[::3] / (np.abs(on_grid).max() or 1.0)).astype(
            np.complex64
        )
        omega = np.concatenate([objective.grid, self._own])
        order = distinct(omega)
        self.omega = omega[order]
        self._errors = np.concatenate(
            [on_grid, objective.sample(self._own).errors(model)]
        )[order]
        self._heights = heights_near_the_top(self._errors)
        self.peaks = locate_peaks(
            lambda w: objective.sample(w).errors(model),
            self.omega,
            self._heights,
            accuracy,
        )

    def summits(self, first: int, count: int) -> list[tuple[float, Array]]:
        """Return the frequency and worst input of some local maxima, by their rank."""
        places = crests(self._heights, 0)
        ranked = places[np.argsort(-self._heights[places])]
        chosen = ranked.take(range(first, first + count), mode="wrap")
        right = self._objective.sample(self.omega[chosen]).unweigh(
            self._errors[chosen], np.arange(count)
        )
        return list(zip(self.omega[chosen], map(dominant_input, right), strict=True))

    def telling_samples(self, known: Array) -> Samples:
        """Return few samples that show the error of this model and of nearby ones.

        `known` holds frequencies at which such models have peaked.
        """
        strides = np.sqrt(squared_norms(np.diff(self._errors, axis=0)))
        milestones = np.cumsum(strides) // (_ARC_STEP * self.peaks.height or 1.0)
        passed = self.omega[1:][np.diff(milestones, prepend=0) > 0]
        # Peaks below today's highest become tomorrow's highest.
        lesser = self.omega[crests(self._heights, 1 / 3)]
        chosen = [
            passed,
            lesser,
            self._own[::2],
            self._own[-1:],
            self.peaks.omega,
            known,
        ]
        return self._objective.sample(np.unique(np.concatenate(chosen)))
