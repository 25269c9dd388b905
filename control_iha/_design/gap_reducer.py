"""Reduction in the nu-gap: of the normalised graph, and then of the gap itself.

The H-infinity error between two graphs is an upper bound on their gap, so the usual
search gives a good start. A descent then lowers the chordal distance, which at each
frequency is the largest sine of the angles between the graphs. With an orthonormal
basis U of the plant's, and a model's graph Q R, that is the gain of (I - U U^H) Q. The
nu-gap is its peak, if the graphs wind alike, and otherwise 1.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._linalg.frequencies import Peaks, pole_band, resolving_grid
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._models.full_model import FullModel
from .._models.working import WorkingModel
from .._optimiser.constraints import UNCONSTRAINED, Constraints
from .._optimiser.criterion import ResponseCriterion
from .._optimiser.effort import BRIEF, STAGES
from .._optimiser.multistart import minimise
from .._optimiser.normal_form import StableModels, input_normal
from .._optimiser.objective import Objective
from .._optimiser.order_search import ByOrder
from .._reduce.reducer import Approximation, Reducer, presentable
from .._reduce.truncation import truncate
from .._runtime.arrays import ROOT_TINY, Array, adjoint, squared_norms
from .._runtime.progress import budget, portion
from .graph import winds_alike, zeros_between


@dataclass(frozen=True)
class GraphSamples:
    """Orthonormal bases of the plant's graph."""

    points: Array
    bases: Array

    @classmethod
    def of(cls, points: Array, values: Array) -> GraphSamples:
        return cls(points, _orthonormal(values)[0])

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Array) -> GraphSamples:
        return GraphSamples(self.points[index], self.bases[index])

    def __add__(self, other: GraphSamples) -> GraphSamples:
        bases = np.concatenate([self.bases, other.bases])
        return GraphSamples(np.append(self.points, other.points), bases)

    def errors(self, model: Realization) -> Array:
        Q = _orthonormal(model(self.points))[0]
        return self.bases @ (adjoint(self.bases) @ Q) - Q

    def unrolled(self) -> GraphSamples:
        return self

    def linearised(self, model: Realization) -> Samples:
        """Return E to first order. A change within the model's graph only turns Q."""
        Q, R = _orthonormal(model(self.points))
        U, identity = self.bases, np.eye(self.bases.shape[1])
        left = (identity - U @ adjoint(U)) @ (identity - Q @ adjoint(Q))
        return Samples(self.points, self.bases, left, np.linalg.inv(R))


@dataclass(frozen=True, eq=False)
class ChordalDistance(ResponseCriterion[GraphSamples]):
    graph: Realization
    constraints: Constraints = UNCONSTRAINED

    @property
    def poles(self) -> Array:
        return self.graph.poles

    def frequencies_of(self, model: Realization) -> Array:
        """Return a grid for Q, which turns fast where N and M nearly share a zero."""
        with suppress(np.linalg.LinAlgError):
            zeros = zeros_between(model, model)
            return resolving_grid(zeros[np.argsort(zeros.real)[: model.order]])
        return resolving_grid(model.poles)

    def sample(self, omega: Array) -> GraphSamples:
        return GraphSamples.of(1j * omega, self.graph(1j * omega))

    def gap(self, model: Realization) -> Peaks:
        peaks = self.peaks(model)
        if peaks.height < 1 and winds_alike(model, self.graph):
            return peaks
        return Peaks(peaks.omega[:1], np.ones(1))


def _orthonormal(values: Array) -> tuple[Array, Array]:
    """Return Q and R, with a positive diagonal so that they vary smoothly."""
    if values.shape[2] == 1:
        R = np.sqrt(squared_norms(values))[:, None, None] + ROOT_TINY
        return values / R, R
    Q, R = np.linalg.qr(values)
    signs = np.where(np.einsum("kii->ki", R).real < 0, -1, 1)
    return Q * signs[:, None], signs[:, :, None] * R + ROOT_TINY * np.eye(R.shape[1])


class GapReducer:
    """A reducer whose results are graphs, with the peaks of their gaps.

    `feedthrough_point` is where the plant has its D, which `is_pinned` keeps.
    """

    def __init__(
        self,
        graph: WorkingModel,
        feedthrough_point: float,
        is_pinned: bool,
        effort: str,
    ) -> None:
        self._graph, self._point, self._effort = graph, feedthrough_point, effort
        points = [feedthrough_point] if is_pinned else []
        constraints = Constraints().pinned_to(graph.system, points)
        self.distance = ChordalDistance(graph.system, constraints)
        objective = Objective(graph.system, constraints=constraints)
        self._plain = Reducer(FullModel(graph), objective, "minimax", effort)
        self._found = ByOrder[Approximation]()

    def at_orders(self, orders: list[int]) -> list[Approximation]:
        most = self._graph.balanced.model.order
        return self._found.at_each(
            [min(order, most) for order in orders], self._reduced
        )

    def within(self, gap: float) -> Approximation:
        """Return the smallest graph found, down from the first that errs by less."""
        with portion():
            (found,) = self.at_orders([self._plain.within(min(gap, 1)).model.order])
        while found.model.order > self._graph.balanced.first_order(gap):
            with portion():
                (lower,) = self.at_orders([found.model.order - 1])
            if lower.error > gap:
                break
            found = lower
        return found

    def _reduced(self, order: int) -> Approximation:
        balanced, distance = self._graph.balanced, self.distance
        with portion(0.7):
            (plain,) = self._plain.at_orders([order])
        starts = [plain.model, truncate(balanced.model, order, self._point)]
        if lower := [found for size, found in self._found.items() if size < order]:
            starts.append(presentable(min(lower, key=lambda x: x.error).model, order))
        best = min(map(self._measured, starts), key=lambda found: found.error)
        is_exact = order == balanced.model.order
        if not is_exact and 1.005 * balanced.lower_bound(order) < best.error < 1:
            start = StableModels(input_normal(best.model), pole_band(distance.poles))
            stages = BRIEF if self._effort == "low" else STAGES
            with budget(sum(stage.rounds for stage in stages)):
                descended = self._measured(minimise(distance, [start], stages).model)
            best = min(best, descended, key=lambda found: found.error)
        return replace(best, converged=plain.converged)

    def _measured(self, graph: Realization) -> Approximation:
        return Approximation(graph, self.distance.gap(graph))
