"""The weighted H-infinity error of approximations to one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from control_iha._algorithms.optimiser.criterion import Criterion
from control_iha._models.small.frequencies import (
    peak_gain,
)
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Objective(Criterion[Samples]):
    """The norm of output_weight (target - model) input_weight, as models vary."""

    target: Realization
    output_weight: Realization | None = None
    input_weight: Realization | None = None
    pins: Samples | None = None
    passivity: Passivity | None = None

    def pinned_at(self, points: Sequence[float]) -> Objective:
        """Return the problem in which models must equal the target at real points."""
        s = np.array(points, complex)
        values = self.target(s)
        # Rounding errors may have put a lossless value just outside.
        values = self.passivity.nearest(values) if self.passivity else values
        return replace(self, pins=Samples(s, values)) if points else self

    @property
    def weights(self) -> list[Realization]:
        return [w for w in (self.output_weight, self.input_weight) if w is not None]

    @property
    def is_weighted(self) -> bool:
        return bool(self.weights)

    @property
    def poles(self) -> Array:
        return np.concatenate([part.poles for part in (self.target, *self.weights)])

    @cached_property
    def T(self) -> Objective:
        """The same problem for the transposed models."""
        left, right = (w and w.T for w in (self.input_weight, self.output_weight))
        pins = self.pins and Samples(self.pins.points, self.pins.values.swapaxes(1, 2))
        return replace(
            self,
            target=self.target.T,
            output_weight=left,
            input_weight=right,
            pins=pins,
        )

    @cached_property
    def norm(self) -> float:
        """The weighted norm of the target."""
        return self.error(Realization.static(0 * self.target.D))

    @cached_property
    def amplification(self) -> float:
        """The most by which the weights can magnify an error."""
        return float(np.prod([peak_gain(weight) for weight in self.weights])) or 1.0

    @property
    def least_emphasis(self) -> float:
        """The smallest scalar factor on an error, at any frequency."""
        return 1.0

    def unfocused(self) -> Objective:
        """Return the problem in which all frequencies count alike, but for weights."""
        return self

    def sample(self, omega: Array) -> Samples:
        points, weights = 1j * omega, (self.output_weight, self.input_weight)
        left, right = (None if weight is None else weight(points) for weight in weights)
        return Samples(points, self.target(points), left, right)
