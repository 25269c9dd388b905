"""Reduction in the nu-gap: of the normalised graph, and then of the gap itself.

The H-infinity error between two graphs is an upper bound on their gap, so the usual
search gives a good start. Only its part across the graph counts, which a descent on
the chordal distance makes use of.
"""

from dataclasses import replace

from control_iha._design.chordal import ChordalDistance
from control_iha._linalg.frequencies import pole_band
from control_iha._linalg.realization import Realization
from control_iha._models.full_model import FullModel
from control_iha._models.working import WorkingModel
from control_iha._optimiser.constraints import Constraints
from control_iha._optimiser.effort import BRIEF, STAGES
from control_iha._optimiser.multistart import minimise
from control_iha._optimiser.normal_form import StableModels, input_normal
from control_iha._optimiser.objective import Objective
from control_iha._reduce.reducer import Approximation, Reducer, presentable
from control_iha._reduce.truncation import truncate
from control_iha._runtime.progress import budget, portion

# A gap within this factor of its lower bound is not worth a descent.
_NEAR_THE_BOUND = 1.005


class GapReducer:
    """Its results are graphs, with the peaks of their gaps.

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
        constraints = Constraints().pinned_to(
            graph.system, [feedthrough_point] * is_pinned
        )
        self.distance = ChordalDistance(graph.system, constraints)
        objective = Objective(graph.system, constraints=constraints)
        self._plain = Reducer(FullModel(graph), objective, "minimax", effort)
        self._found: dict[int, Approximation] = {}

    def at(self, order: int) -> Approximation:
        order = min(order, self._graph.balanced.model.order)
        if order not in self._found:
            self._found[order] = self._reduced(order)
        return self._found[order]

    def within(self, gap: float) -> Approximation:
        """Go down from the first order whose graph is within the gap."""
        with portion():
            found = self.at(self._plain.within(min(gap, 1)).model.order)
        while found.model.order > self._graph.balanced.first_order(gap):
            with portion():
                if (lower := self.at(found.model.order - 1)).error > gap:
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
        if (
            not is_exact
            and _NEAR_THE_BOUND * balanced.lower_bound(order) < best.error < 1
        ):
            start = StableModels(input_normal(best.model), pole_band(distance.poles))
            stages = BRIEF if self._effort == "low" else STAGES
            with budget(sum(stage.rounds for stage in stages)):
                descended = self._measured(minimise(distance, [start], stages).model)
            best = min(best, descended, key=lambda found: found.error)
        return replace(best, converged=plain.converged)

    def _measured(self, graph: Realization) -> Approximation:
        return Approximation(graph, self.distance.gap(graph))
