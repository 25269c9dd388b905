"""The working model, and what any full model offers to the layers above."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from control_iha._models.function.sampled import SampledFunction
from control_iha._models.precision import Precision
from control_iha._models.small.balancing import FULL_DEPTH, Balanced, balance
from control_iha._models.small.realization import Realization
from control_iha._models.small.stability import Separated, strictly_unstable
from control_iha._models.small.timebase import Timebase
from control_iha._runtime.arrays import EPS, FAR, Array

# A kept pole is also probed this share of the way to the nearest stable one.
_BESIDE = 0.1
# The relative rounding errors of splitting a model, on the safe side.
_SPLITTING = 100 * EPS
# Below this order the modal form is cheap, however few the balanced states are.
_CHEAP_ORDER = 200


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A stand-in for the full model on which iteration is cheap.

    The full model is `stable`, mapped back from continuous time, plus `kept`, which
    holds the unstable and marginal poles and stays in the model's own time base.
    For a dense model, `parts` has both as they were split, hidden modes and all.
    `depth` is the relative accuracy of `balanced`. Of a function, no model can be
    accurate enough to be the target; so its samples are, as the `response`.
    """

    stable: Realization
    kept: Realization
    timebase: Timebase
    parts: Separated | None = None
    depth: float = FULL_DEPTH
    response: Response | None = None

    @property
    def distance(self) -> float:
        """How far `stable` may be from the target."""
        return self.response.distance if self.response else 0.0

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
            return (
                minimal if n > _CHEAP_ORDER and minimal.order < n / 4 else self.stable
            )
        return minimal if minimal.order < n and minimal.is_stable else self.stable

    @property
    def size(self) -> float:
        """A cheap stand-in for the norm, to judge rounding errors by."""
        return self.balanced.lower_bound(0) + float(np.abs(self.stable.D).max())

    def blur(self, points: Array) -> Array:
        """Return how far rounding can move the response beside marginal poles."""
        if self.parts is None or self.parts.unstable.order == 0:
            return np.zeros(len(points))
        (_, part, scales), stable = self.parts, self.stable
        native = self.timebase.native_points(points)
        sizes = scales + self.timebase.origin + np.abs(native)[:, None]
        with np.errstate(all="ignore"):
            sides = stable.input_states(points), stable.output_states(points, stable.C)
            b, c = (np.linalg.norm(side, axis=(1, 2)) for side in sides)
            sides = part.input_states(native), part.output_states(native, part.C)
            x, y = (np.linalg.norm(side, axis=1) for side in sides)
            own = (np.sqrt(sizes) * x).sum(axis=1) * (np.sqrt(sizes) * y).sum(axis=1)
            coupled = (sizes * x).sum(axis=1) * c + b * (sizes * y).sum(axis=1)
            # Where rounding can put a pole on the point, no first-order estimate holds.
            resolvent = x.max(axis=1) / np.abs(part.B).max()
            is_lost = _SPLITTING * self.parts.scale * resolvent > 1
            blur = np.nan_to_num(_SPLITTING * (own + coupled), nan=np.inf)
            return np.where(is_lost, np.inf, blur)

    def beside_kept_poles(self, most: int) -> Array:
        """Return frequencies a little off the kept poles, and at the unstable ones."""
        native = self.kept.poles[self.kept.poles.imag >= 0]
        native = native[np.argsort(np.abs(self.timebase.clearance(native)))][
            : most // 2 + 1
        ]
        unstable = strictly_unstable(
            self.kept.poles, self.parts.scale if self.parts else 0.0, self.timebase
        )
        omega = np.abs(self.timebase.continuous_points(native).imag)
        gaps = np.abs(1j * omega[:, None] - self.stable.poles).min(axis=1, initial=FAR)
        return np.append(omega[np.isin(native, unstable)], omega + _BESIDE * gaps)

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


class Ambiguity(NamedTuple):
    """Modes within rounding of zero that were taken as given, and the entries' digits.

    `digits` is 0 for full double precision.
    """

    modes: int
    digits: int


class Solved(NamedTuple):
    """The whole model's response at a point of its own plane, by a direct solve.

    For each entry, `correction` is how far the plain solve was off, and `noise` bounds
    the change that rounding the matrices can make.
    """

    point: complex
    value: Array
    correction: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class FullModel:
    """A model with its working model. Points belong to the continuous image.

    A dense model can be solved for anywhere, through `given`. A sparse one has a
    `projection`, and one that is known by its values a `function`. `uncertainty`
    estimates the target's error. `hidden` holds the unstable poles that the response
    does not show, and that are left out.
    `ambiguity` is set if the entries cannot tell whether a slow mode is rigid.
    """

    working: WorkingModel
    given: Given | None = None
    projection: Projection | None = None
    uncertainty: float = 0.0
    hidden: tuple[complex, ...] = ()
    ambiguity: Ambiguity | None = None
    function: SampledFunction | None = None

    @property
    def is_estimated(self) -> bool:
        """Whether errors on the working model are only estimates."""
        return self.projection is not None or self.function is not None

    @property
    def is_in_doubt(self) -> bool:
        """Whether it is uncertain which poles are to be kept."""
        is_singular = self.function and self.function.singular_rate is not None
        return bool(is_singular or self.ambiguity)

    @property
    def evaluations(self) -> int | None:
        return self.function.stable.values.count if self.function else None

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a small model that shares 2 * steps moments with the stable part."""
        if self.function:
            return self.function.exact_at(points)
        if self.projection is None:
            return self.working.system
        return self.projection.exact_at(points, steps)


class Response(Protocol):
    """A stable response that is known along the imaginary axis."""

    def __call__(self, points: Array) -> Array: ...

    @property
    def T(self) -> Response: ...

    @property
    def distance(self) -> float:
        """That from the working model."""

    @property
    def frequencies(self) -> Array:
        """Those that show it, where the working model's poles do not."""

    def nearest_known(self, omega: Array) -> Array:
        """Move frequencies to where the values are true, not merely typical."""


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

    @property
    def at_shifts(self) -> list[Solved]:
        """The solves that the projection was built from."""

    @property
    def affordable(self) -> int:
        """The number of further solves whose cost would not be noticed."""

    @property
    def precision(self) -> Precision:
        """That of the entries that decide which modes are rigid."""

    def solved(self, native: Array) -> list[Solved]:
        """Solve at points of the model's own plane."""

    def resolves(self, native: Array) -> Array:
        """Flag the points not so near a marginal pole that rounding decides."""

    def rounding(self, native: Array) -> Array:
        """Estimate, without solves, how far rounding the entries moves the response."""
