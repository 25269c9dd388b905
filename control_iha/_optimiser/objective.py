"""The weighted H-infinity error of approximations to one model.

    E(jw) = Wo(jw) (G(jw) - G_r(jw)) Wi(jw),

where G is the `target`, with p outputs and m inputs, and Wo and Wi are stable weights.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._linalg.frequencies import peak_gain, resolving_grid
from .._linalg.realization import Realization
from .._linalg.samples import Response, Samples
from .._runtime.arrays import Array, as_scale
from .constraints import UNCONSTRAINED, Constraints
from .criterion import ResponseCriterion


@dataclass(frozen=True, eq=False)
class Objective(ResponseCriterion[Samples]):
    """The norm of output_weight (target - model) input_weight, as models vary."""

    target: Realization
    output_weight: Realization | None = None
    input_weight: Realization | None = None
    constraints: Constraints = UNCONSTRAINED
    #: The most that a model's own gain may be; only a band has need of it.
    ceiling: float = field(default=np.inf, kw_only=True)
    #: The values to be matched, if `target` is only near them.
    response: Response | None = field(default=None, kw_only=True)

    #: Whether a part of the weight is known only by its samples, as a band is.
    has_sampled_weight: ClassVar[bool] = False

    @property
    def weights(self) -> list[Realization]:
        return [w for w in (self.output_weight, self.input_weight) if w is not None]

    @property
    def is_weighted(self) -> bool:
        return self.has_sampled_weight or bool(self.weights)

    @property
    def poles(self) -> Array:
        return np.concatenate([part.poles for part in (self.target, *self.weights)])

    @cached_property
    def grid(self) -> Array:
        omega = resolving_grid(self.poles)
        return np.union1d(omega, self.response.frequencies) if self.response else omega

    @cached_property
    def T(self) -> Objective:
        """The same problem for the transposed models."""
        return self.transposed()

    def transposed(self) -> Self:
        weights = self.input_weight, self.output_weight
        left, right = (None if weight is None else weight.T for weight in weights)
        return replace(
            self,
            target=self.target.T,
            output_weight=left,
            input_weight=right,
            constraints=self.constraints.T,
            response=self.response.T if self.response else None,
        )

    @cached_property
    def norm(self) -> float:
        """The weighted norm of the target."""
        return self.error(Realization.static(0 * self.target.D))

    @cached_property
    def amplification(self) -> float:
        """The most by which the weights can magnify an error."""
        return as_scale(float(np.prod([peak_gain(weight) for weight in self.weights])))

    @property
    def least_emphasis(self) -> float:
        """The smallest scalar factor on an error, at any frequency."""
        return 1.0

    def unfocused(self) -> Objective:
        """Return the problem in which all frequencies count alike, but for weights."""
        if not self.has_sampled_weight:
            return self
        weights = self.output_weight, self.input_weight
        return Objective(self.target, *weights, response=self.response)

    def sample(self, omega: Array) -> Samples:
        return self.weighted(omega, self.values_at(omega))

    def values_at(self, omega: Array) -> Array:
        return (self.response or self.target)(1j * omega)

    def weighted(self, omega: Array, values: Array) -> Samples:
        points, weights = 1j * omega, (self.output_weight, self.input_weight)
        left, right = (None if weight is None else weight(points) for weight in weights)
        return Samples(points, values, left, right)
