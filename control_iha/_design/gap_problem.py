"""The reduction of a plant in the nu-gap, as `iha_reduce` poses it with `gap=True`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._boundary.systems import CheckedSystem
from .._core.channel_responses import dc_error, drawn_frequencies, responses_of
from .._core.driver import credible_bound, with_exact_feedthrough
from .._core.prepared import WORKING_SHARE, Prepared, PreparedProblem
from .._linalg.balancing import graded_truncation, is_too_wide_to_balance
from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._linalg.timebase import ContinuousTime
from .._models.full_model import Verdict, allowed_doubt
from .._models.working import WorkingModel
from .._optimiser.effort import MOST_PARAMETERS, SizeError, check_size
from .._optimiser.objective import Objective
from .._reduce.objectives import whole_plant
from .._reduce.reducer import Approximation, presentable
from .._reduce.reduction_options import ReductionOptions
from .._reports.plots import ErrorCurves
from .._reports.reduction import ReductionReport
from .._runtime.arrays import gains
from .._runtime.calls import warn
from .._runtime.threads import serial_blas
from .._runtime.tolerances import ESTIMATE_SLACK, NEGLIGIBLE_DOUBT
from .gap_reducer import GapReducer, GraphSamples
from .graph import normalised_graph, plant_of


class _Graph(NamedTuple):
    """A normalised graph, its defect, and the `stable` part that it was made of."""

    working: WorkingModel
    defect: float
    stable: Realization


class GapProblem(PreparedProblem[Approximation, ReductionReport]):
    """A reduction in the gap between the weighted plants' continuous images."""

    def __init__(self, system: CheckedSystem, options: ReductionOptions) -> None:
        self._options, (p, m) = options, system.D.shape
        self._orders = options.orders.values if options.orders else []
        for order in self._orders:
            with _refusing_large_graphs(p, m):
                check_size(min(order, system.states), (p + m, m), options.effort)
        sides = zip(options.weights, (p, m), strict=True)
        self._left, self._right = (w or Realization.static(np.eye(k)) for w, k in sides)
        left, right = np.linalg.norm(self._left.D, 2), np.linalg.norm(self._right.D, 2)
        self._scale = float(left * right)
        self._graph_of = lru_cache(maxsize=1)(self._normalised)
        self._prepared = Prepared(system, self._orders, self._accuracy)
        working = self._prepared.working
        self._objective = Objective(
            working.system, *options.weights, response=working.response
        )
        self._prepared.full.refuse_pins(options.pinned)
        self._prepared.full.refuse_if_hopeless(self._objective)
        self._graph = self._graph_of(working)
        point, is_pinned = working.timebase.feedthrough_point, bool(options.pinned)
        self._reducer = GapReducer(
            self._graph.working, point, is_pinned, options.effort
        )

    def at_orders(self, orders: list[int]) -> list[Approximation]:
        return self._reducer.at_orders(orders)

    def within(self, error: float) -> Approximation:
        with _refusing_large_graphs(*self._prepared.D.shape):
            return self._reducer.within(error)

    def check(self, found: Approximation) -> Verdict[Realization]:
        """Return the gap, measured anew from the very matrices that are delivered."""
        prepared, timebase = self._prepared, self._prepared.working.timebase
        left = Realization.static(np.linalg.inv(self._left.D))
        right = Realization.static(np.linalg.inv(self._right.D))
        try:
            image = left @ plant_of(presentable(found.model, found.model.order)) @ right
            delivered = timebase.from_continuous(well_scaled(image))
        except np.linalg.LinAlgError:
            raise ValueError(
                f"at order {found.model.order}, the nearest graph is not that of a "
                "proper model; raise the order, or pass keep_feedthrough=True"
            ) from None
        if self._options.pinned:
            delivered = with_exact_feedthrough(delivered, prepared.D)
        try:
            weighted = self._weighted(timebase.to_continuous(delivered))
            graph, _ = normalised_graph(weighted)
        except np.linalg.LinAlgError:
            return Verdict(delivered, 1.0, found.peaks.omega[0])
        peaks, doubt = self._reducer.distance.gap(graph), self._doubt
        gap = min(max(peaks.height, self._at_samples(graph)) + doubt, 1.0)
        explanation = (
            f"the gap of {gap:.3g} includes {doubt:.2g} by which the working model may "
            "miss the plant. Ask for a lower order, or give weights that lower the gain"
        )
        verdict = Verdict(
            delivered, gap, peaks.omega[0], doubt, explanation, not prepared.full.caveat
        )
        return verdict.judged(
            ESTIMATE_SLACK * allowed_doubt(gap, NEGLIGIBLE_DOUBT * max(self._size, 1))
        )

    def short_of(
        self, tol: float, found: Approximation, verdict: Verdict[Realization]
    ) -> tuple[Approximation, Verdict[Realization]]:
        warn(
            f"tol={tol:g} cannot be met; the best model, with a gap of "
            f"{verdict.error:.1e}, is returned"
        )
        return replace(found, converged=False), verdict

    def warn_of_faults(
        self, results: list[tuple[Approximation, Verdict[Realization]]]
    ) -> None:
        super().warn_of_faults(results)
        if useless := [str(v.delivered.order) for _, v in results if v.error > 0.99]:
            warn(
                f"at order {', '.join(useless)}, the gap is 1 or nearly so, and the "
                "result says nothing about any loop; raise the order, or give weights "
                "that put the crossover where your loop will have it"
            )

    def report(
        self, found: Approximation, verdict: Verdict[Realization]
    ) -> ReductionReport:
        prepared, options, order = (
            self._prepared,
            self._options,
            verdict.delivered.order,
        )
        timebase, bound = prepared.working.timebase, self._bound(order)
        is_smallest = None
        if options.orders is None:
            is_met = verdict.is_confirmed and verdict.error <= options.tol
            is_lower_too_small = order == 0 or self._bound(order - 1) > options.tol
            is_smallest = bool(is_met and is_lower_too_small)
        plant = whole_plant(prepared.working, options)
        image = timebase.to_continuous(verdict.delivered)
        omega = drawn_frequencies(
            self._reducer.distance.sweep(found.model).omega,
            np.append(plant.poles, image.poles),
        )
        omega = omega[omega > 0]
        samples = self._objective.sample(omega)
        values = plant.values(omega, samples.values)
        chordal = gains(self._reducer.distance.sample(omega).errors(found.model))
        weighted = samples.weigh(values), samples.weigh(values - image(1j * omega))
        is_weighted = bool(self._objective.weights or options.units)
        curves = ErrorCurves(
            timebase.frequencies(omega), *weighted, is_weighted, chordal=chordal
        )
        return ReductionReport(
            method=options.method,
            order=order,
            error=verdict.error,
            relative_error=verdict.error,
            lower_bound=credible_bound(bound, verdict.error, 1.0),
            peak_frequency=float(timebase.frequencies(np.array(verdict.omega))),
            converged=bool(found.converged and verdict.is_confirmed),
            is_estimate=prepared.full.is_estimated,
            interpolation_points=None,
            feedthrough=None,
            _curves=curves,
            is_smallest=is_smallest,
            evaluations=prepared.full.evaluations,
            gap=verdict.error,
            dc_error=dc_error(prepared, verdict.delivered, options.band),
            _responses=responses_of(
                prepared, verdict.delivered, omega, values, options.band
            ),
        )

    @property
    def _size(self) -> float:
        return self._scale * self._prepared.working.size

    @cached_property
    def _doubt(self) -> float:
        """Plants with the same unstable part are within their additive error."""
        prepared, stable = self._prepared, self._graph.stable
        if prepared.working.response:
            return self._scale * prepared.full.uncertainty
        verdict = prepared.verified(
            stable, objective=self._objective, is_reported=self._options.is_reported
        )
        return max(verdict.error, self._scale * prepared.full.uncertainty)

    def _at_samples(self, graph: Realization) -> float:
        """Return the chordal distance from a function, which its stand-in misses."""
        working = self._prepared.working
        if working.response is None:
            return 0.0
        outputs, inputs = working.stable.D.shape
        numerator = graph.ports(slice(outputs), slice(None))
        omega = working.response.nearest_known(self._objective.sweep(numerator).omega)
        omega = omega[omega > 0]
        samples = self._objective.sample(omega)
        plant = whole_plant(working, self._options)
        values = samples.weigh(plant.values(omega, samples.values))
        ones = np.broadcast_to(np.eye(inputs), (len(omega), inputs, inputs))
        true = GraphSamples.of(samples.points, np.hstack([values, ones]))
        return float(gains(true.errors(graph)).max())

    def _bound(self, order: int) -> float:
        working, (graph, defect, stable) = self._prepared.working, self._graph
        apart = working.distance
        if working.response:
            apart += _tail(working, stable.order)
        doubt = self._doubt + self._scale * apart + defect
        return max(graph.balanced.lower_bound(order) - doubt, 0.0)

    def _weighted(self, image: Realization) -> Realization:
        return self._left @ image @ self._right

    def _accuracy(self, working: WorkingModel) -> float:
        return self._accuracy_for(self._graph_of(working))

    def _accuracy_for(self, graph: _Graph) -> float:
        balanced, orders = graph.working.balanced, self._orders
        order = max(orders) if orders else balanced.first_order(self._options.tol)
        # The working model must be finer than usual, since its doubt adds to the gap.
        return 0.3 * WORKING_SHARE * balanced.lower_bound(order) / self._scale

    def _normalised(self, working: WorkingModel) -> _Graph:
        """Return the graph of so many stable states that the rest do not matter."""
        least = max(self._orders, default=0)
        size, found = 3 * least + 30, None
        while True:
            try:
                found = self._graph_with(working, size)
            except np.linalg.LinAlgError:
                # Fewer states span fewer decades, and what they leave out is counted.
                size = min(size, working.balanced.model.order) * 2 // 3
                if found or size <= least:
                    break
                continue
            if _tail(working, size) <= 0.1 * self._accuracy_for(found):
                break
            size *= 2
        if found is None:
            raise ValueError(
                "the plant's coprime factors could not be found. That happens if an "
                "unstable pole can hardly be reached or seen, if the gain is enormous, "
                "or with a pole at z = -1; give weights that bring the gain near 1 at "
                "the crossover, or drop gap"
            )
        return found

    def _graph_with(self, working: WorkingModel, size: int) -> _Graph:
        """Return the graph of the kept part and so many balanced stable states."""
        stable = working.balanced.model.leading(size)
        if is_too_wide_to_balance(stable) or not stable.is_stable:
            stable = graded_truncation(working.stable, size)
        kept = working.timebase.to_continuous(working.kept)
        with serial_blas():
            graph, defect = normalised_graph(self._weighted(kept + stable))
        none = Realization.static(0 * graph.D)
        return _Graph(WorkingModel(graph, none, ContinuousTime()), defect, stable)


def _tail(working: WorkingModel, order: int) -> float:
    """Return the bound on the error of a balanced truncation."""
    return 2 * float(working.balanced[1][order:].sum())


@contextmanager
def _refusing_large_graphs(outputs: int, inputs: int) -> Iterator[None]:
    """Word the search's limit for the plant, whose graph has its inputs twice."""
    try:
        yield
    except SizeError:
        most = MOST_PARAMETERS // (2 * inputs + outputs)
        raise ValueError(
            f"with {inputs} input(s) and {outputs} output(s), an order above {most} is "
            'too large to optimise in the gap. Use effort="low", or take fewer channels'
        ) from None
