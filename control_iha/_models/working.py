"""The working model, and what any full model offers to the layers above."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from control_iha._models.small.balancing import FULL_DEPTH, Balanced, balance
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.timebase import Timebase
from control_iha._runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A stand-in for the full model on which iteration is cheap.

    The full model is `stable`, mapped back from continuous time, plus `kept`, which
    holds the unstable and marginal poles and stays in the model's own time base.
    How far the two may differ is known either as `misses`, the differences found at
    some points, or as `uncertainty`, an estimate that holds at every frequency.
    `depth` is the relative accuracy of `balanced`.
    """

    stable: Realization
    kept: Realization
    timebase: Timebase
    depth: float = FULL_DEPTH
    uncertainty: float = 0.0
    misses: Samples | None = None

    @cached_property
    def balanced(self) -> Balanced:
        return balance(self.stable, self.depth)

    @cached_property
    def system(self) -> Realization:
        """The stable part, in whichever realization is cheaper to evaluate."""
        if self.depth > FULL_DEPTH:
            return self.stable
        n, minimal = self.stable.order, self.balanced.model
        if self.stable.is_diagonalizable:
            return minimal if n > 200 and minimal.order < n / 4 else self.stable
        return minimal if minimal.order < n and minimal.is_stable else self.stable

    @property
    def size(self) -> float:
        """A cheap stand-in for the norm, to judge rounding errors by."""
        return self.balanced.lower_bound(0) + float(np.abs(self.stable.D).max())

    def assessed(
        self, *, uncertainty: float = 0.0, misses: Samples | None = None
    ) -> WorkingModel:
        """Return a copy that knows its accuracy, and keeps what has been computed."""
        twin = copy.copy(self)
        vars(twin).update(uncertainty=uncertainty, misses=misses)
        return twin

    def restore(self, reduced: Realization) -> Realization:
        """Undo the transformations that led from the full model to `stable`."""
        return self.kept + self.timebase.from_continuous(reduced)


#: Given a working model, returns how close it should be to the full one.
Accuracy = Callable[[WorkingModel], float]


class FullModel(Protocol):
    """A dense or sparse model. Points and responses belong to the continuous image."""

    #: Whether the working model is a projection, and errors on it are estimates.
    is_projected: bool

    def working(self, accuracy: Accuracy) -> WorkingModel:
        """Return the working model. This is called before the other methods."""

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a small model that shares 2 * steps moments with the stable part."""

    def response(self, points: Array) -> Array:
        """Return the response of the full model's stable part."""
