"""The weighted H-infinity error of approximations to one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from control_iha._models.small.frequencies import (
    Peaks,
    distinct,
    locate_peaks,
    peak_gain,
    resolving_grid,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array

# Samples for the optimiser lie this far apart along the error curve, whose radius is 1.
_ARC_STEP = 0.5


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

    def error_curve(self, model: Realization) -> tuple[Array, Array]:
        """Return frequencies that resolve a model's error, and the error at them."""
        own = resolving_grid(model.poles)
        omega = np.concatenate([self.grid, own])
        errors = [self.on_grid.errors(model), self.sample(own).errors(model)]
        order = distinct(omega)
        return omega[order], np.concatenate(errors)[order]

    def peaks(self, model: Realization, zooms: int = 6) -> Peaks:
        """Return the highest peaks of a model's error."""
        omega, errors = self.error_curve(model)
        return locate_peaks(
            lambda w: self.sample(w).errors(model), omega, errors, zooms
        )

    def error(self, model: Realization) -> float:
        return self.peaks(model).height

    def telling_samples(self, model: Realization, peaks: Array) -> Samples:
        """Return few samples that show the error of this model and of nearby ones."""
        omega, errors = self.error_curve(model)
        sizes = np.linalg.norm(errors, axis=(1, 2))
        strides = np.linalg.norm(np.diff(errors, axis=0), axis=(1, 2))
        milestones = np.cumsum(strides) // (_ARC_STEP * sizes.max() or 1.0)
        passed = omega[1:][np.diff(milestones, prepend=0) > 0]
        # Peaks below today's highest become tomorrow's highest.
        inner = sizes[1:-1]
        crests = (inner > sizes[:-2]) & (inner >= sizes[2:]) & (inner > sizes.max() / 3)
        own = resolving_grid(model.poles)
        chosen = np.concatenate([passed, omega[1:-1][crests], own, peaks])
        return self.sample(np.unique(chosen))
