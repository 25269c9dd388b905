"""The working model, and what any full model offers to the layers above."""

from __future__ import annotations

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
    `depth` is the relative accuracy of `balanced`.
    """

    stable: Realization
    kept: Realization
    timebase: Timebase
    depth: float = FULL_DEPTH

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

    def restore(self, reduced: Realization) -> Realization:
        """Undo the transformations that led from the full model to `stable`."""
        return self.kept + self.timebase.from_continuous(reduced)


#: Given a working model, returns how close it should be to the full one.
Accuracy = Callable[[WorkingModel], float]


@dataclass(frozen=True, eq=False)
class FullModel:
    """A model with its working model. Points belong to the continuous image.

    How far the two may differ is known either as `misses`, the differences found at
    some points, or as `uncertainty`, an estimate that holds at every frequency.
    """

    working: WorkingModel
    uncertainty: float = 0.0
    misses: Samples | None = None
    projection: Projection | None = None

    @property
    def is_projected(self) -> bool:
        """Whether errors on the working model are only estimates."""
        return self.projection is not None

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a small model that shares 2 * steps moments with the stable part."""
        if self.projection is None:
            return self.working.system
        return self.projection.exact_at(points, steps)


class Projection(Protocol):
    """What a working model was projected from, for further solves."""

    def exact_at(self, points: Array, steps: int) -> Realization:
        """Return the stable part of the projection, extended by solves at points."""

    def response(self, native: Array) -> Array:
        """Return the whole model's response, at points of its own plane."""
