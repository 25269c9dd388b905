"""The working model, and what any full model offers to the layers above."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from control_iha._models.small.balancing import FULL_DEPTH, Balanced, balance
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._runtime.arrays import EPS, Array


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A stand-in for the full model on which iteration is cheap.

    The full model is `stable`, mapped back from continuous time, plus `kept`, which
    holds the unstable and marginal poles and stays in the model's own time base.
    `unstable` is that part with its hidden modes still in it. `depth` is the relative
    accuracy of `balanced`.
    """

    stable: Realization
    kept: Realization
    timebase: Timebase
    unstable: Realization | None = None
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

    def blur(self, points: Array) -> Array:
        """Return how far rounding can move the response beside marginal poles."""
        part, stable = self.unstable or self.kept, self.stable
        if part.order == 0:
            return np.zeros(len(points))
        native, slowest = (
            self.timebase.native_points(points),
            pole_band(stable.poles)[0],
        )
        size = max(np.abs(model.A).max(initial=0) for model in (part, stable))
        size += self.timebase.origin + np.abs(native)
        b, c = (
            np.linalg.norm(M) / (slowest + np.abs(points)) for M in (stable.B, stable.C)
        )
        with np.errstate(all="ignore"):
            sides = part.input_states(native), part.output_states(native, part.C)
            right, left = (np.linalg.norm(side, axis=(1, 2)) for side in sides)
            coupled = right * left + right * c + b * left
            return np.nan_to_num(100 * EPS * size * coupled, nan=np.inf)

    def restorations(self, reduced: Realization) -> Iterator[Realization]:
        """Yield ways back to the full model's terms, the best first.

        In Schur coordinates the poles stand in A, where no rounding can move them far.
        """
        yield self.kept + self.timebase.from_continuous(reduced)
        yield self.kept + self.timebase.from_continuous(reduced.in_schur_form())

    def is_stable_but_for_kept(self, restored: Realization) -> bool:
        """Whether the poles are stable, as anyone will compute them."""
        A = restored.A[self.kept.order :, self.kept.order :]
        return bool(np.all(self.timebase.clearance(np.linalg.eigvals(A)) > 0))


#: Given a working model, returns how close it should be to the full one.
Accuracy = Callable[[WorkingModel], float]


@dataclass(frozen=True, eq=False)
class FullModel:
    """A model with its working model. Points belong to the continuous image.

    A dense model can be solved for anywhere, through `given`. A sparse one has a
    `projection`. `uncertainty` estimates the working model's error. `hidden` holds the
    unstable poles that the response does not show, and that are left out.
    """

    working: WorkingModel
    given: Given | None = None
    projection: Projection | None = None
    uncertainty: float = 0.0
    hidden: tuple[complex, ...] = ()

    @property
    def is_projected(self) -> bool:
        """Whether errors on the working model are only estimates."""
        return self.projection is not None

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a small model that shares 2 * steps moments with the stable part."""
        if self.projection is None:
            return self.working.system
        return self.projection.exact_at(points, steps)


class Given(Protocol):
    """The user's own matrices."""

    @property
    def affordable(self) -> int:
        """The number of points that one check may take."""

    def response(self, points: Array) -> Array:
        """Return the whole model's response, with NaN where it cannot be had."""


class Projection(Protocol):
    """What a working model was projected from, for further solves."""

    def exact_at(self, points: Array, steps: int) -> Realization:
        """Return the stable part of the projection, extended by solves at points."""

    def response(self, native: Array) -> Array:
        """Return the whole model's response, at points of its own plane."""
