"""The working model: a stand-in for the full one, on which iteration is cheap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.balancing import FULL_DEPTH, Balanced, balance
from .._linalg.realization import Realization
from .._linalg.samples import Response
from .._linalg.stability import Separated, strictly_unstable
from .._linalg.timebase import Timebase
from .._runtime.arrays import FAR, Array
from .._runtime.tolerances import POLE_ROUNDING


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The full model is `stable`, mapped back from continuous time, plus `kept`.

    That holds the unstable and marginal poles, and stays in the model's own time base.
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
            # At low orders the modal form is cheap, however few the balanced states
            # are.
            is_cheaper = n > 200 and minimal.order < n / 4
            return minimal if is_cheaper else self.stable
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
            is_lost = POLE_ROUNDING * self.parts.scale * resolvent > 1
            blur = np.nan_to_num(POLE_ROUNDING * (own + coupled), nan=np.inf)
            return np.where(is_lost, np.inf, blur)

    def beside_kept_poles(self, most: int) -> Array:
        """Return frequencies a little off the kept poles, and at the unstable ones."""
        native = self.kept.poles[self.kept.poles.imag >= 0]
        nearest = np.argsort(np.abs(self.timebase.clearance(native)))
        native = native[nearest[: most // 2 + 1]]
        scale = self.parts.scale if self.parts else 0.0
        unstable = strictly_unstable(self.kept.poles, scale, self.timebase)
        omega = np.abs(self.timebase.continuous_points(native).imag)
        gaps = np.abs(1j * omega[:, None] - self.stable.poles).min(axis=1, initial=FAR)
        return np.append(omega[np.isin(native, unstable)], omega + 0.1 * gaps)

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
