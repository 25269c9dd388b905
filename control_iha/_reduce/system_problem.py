"""The reduction of one system, as `iha_reduce` poses it."""

from dataclasses import replace

import numpy as np

from .._boundary.systems import CheckedSystem
from .._core.channel_responses import dc_error, drawn_frequencies, responses_of
from .._core.driver import credible_bound
from .._core.prepared import Prepared, PreparedProblem, check_sizes
from .._linalg.frequencies import WHOLE_AXIS
from .._linalg.realization import Realization
from .._linalg.timebase import Timebase
from .._models.full_model import FullModel, Verdict
from .._optimiser.constraints import Constraints
from .._passivity.checks import (
    passivity_beside,
    proved_margin,
    refuse_active_pins,
    warn_of_an_active_model,
)
from .._passivity.compliance_constraints import constraints_for
from .._passivity.passive_constraints import PassiveConstraints
from .._reports.plots import ErrorCurves
from .._reports.reduction import ReductionReport
from .._runtime.arrays import Array, gains
from .._runtime.calls import warn
from .minimax import InfeasibleError
from .objectives import Goal, whole_plant
from .reducer import Approximation, Reducer
from .reduction_options import ReductionOptions, check_count_of_shifts


def constraints_of(options: ReductionOptions, full: FullModel) -> Constraints:
    """Refuse options that no model can meet."""
    full.refuse_pins(options.pinned)
    passivity = None
    if options.passive:
        passivity = passivity_beside(options.passive, full.working, full.caveat)
        refuse_active_pins(passivity, full, options.pinned)
    points = [*options.pinned.values()]
    return constraints_for(passivity).pinned_to(full.working.system, points)


def infeasible(options: ReductionOptions, order: int) -> ValueError:
    """Return the error that says why no model of an order meets the constraints."""
    if options.passive:
        return ValueError(
            f"no passive model of order {order} was found with the values to keep; "
            "raise the order, or drop passive, match_dc or keep_feedthrough"
        )
    return ValueError(
        f"order {order} leaves too few stable states to keep both the DC gain and D; "
        "raise the order, or drop match_dc or keep_feedthrough"
    )


class SystemProblem(PreparedProblem[Approximation, ReductionReport]):
    _goal_class = Goal
    _reducer_class = Reducer

    def __init__(self, system: CheckedSystem, options: ReductionOptions) -> None:
        self._options = options
        self._orders = options.orders.values if options.orders else []
        if options.method == "minimax":
            check_sizes(system, self._orders, options.effort)
        goal = self._goal_class(options)
        self._prepared = Prepared(system, self._orders, goal.accuracy, options.band)
        full = self._prepared.full
        self._objective = goal.objective(full, constraints_of(options, full))
        self._reducer = self._reducer_class(
            full, self._objective, options.method, options.effort, options.shifts
        )
        self._reducer.guide = goal.unconstrained(full.working).guide
        self._margins: dict[Realization, float] = {}
        full.refuse_if_hopeless(self._objective)

    def at_orders(self, orders: list[int]) -> list[Approximation]:
        stable_orders = self._prepared.stable_orders(orders)
        check_count_of_shifts(self._options.shifts, stable_orders[0])
        try:
            found = self._reducer.at_orders(stable_orders)
        except InfeasibleError:
            raise infeasible(self._options, min(orders)) from None
        return [self._reviewed(each) for each in found]

    def allowed(self, tol: float) -> float:
        self._prepared.refuse_if_out_of_reach(self._objective, tol)
        return tol * self._objective.norm

    def within(self, error: float) -> Approximation:
        if (least := self._reducer.bounds.infeasibility) >= error > 0:
            # The constraints' least error is only nearly attained.
            error += 1.02 * least
        return self._reducer.within(error)

    def check(self, found: Approximation) -> Verdict[Realization]:
        options, prepared = self._options, self._prepared
        D = prepared.D if "keep_feedthrough" in options.pinned else None
        return prepared.verified(
            found.model, D, self._objective, found.peaks, options.is_reported
        )

    def short_of(
        self, tol: float, found: Approximation, verdict: Verdict[Realization]
    ) -> tuple[Approximation, Verdict[Realization]]:
        if verdict.is_confirmed:
            norm = self._objective.norm
            is_blamed = self._reducer.bounds.infeasibility > 0.1 * tol * norm
            obstacle = "by a passive model" if is_blamed else "in double precision"
            warn(
                f"tol={tol:g} cannot be met {obstacle}; the best model, with a "
                f"relative error of {verdict.error / norm:.1e}, is returned"
            )
        return replace(found, converged=False), verdict

    def report(
        self, found: Approximation, verdict: Verdict[Realization]
    ) -> ReductionReport:
        reducer, options, objective = self._reducer, self._options, self._objective
        doubt, is_smallest = 0.0 if verdict.is_confirmed else verdict.doubt, None
        bound = reducer.lower_bound(found, doubt)
        size = reducer.working.size * objective.amplification
        bound = credible_bound(bound, verdict.error, size)
        if options.orders is None:
            allowed = options.tol * objective.norm
            is_met = verdict.is_confirmed and verdict.error <= allowed
            lower = found.model.order - 1
            is_smallest = bool(is_met and reducer.rules_out(lower, allowed))
        report = reduction_report(
            self._prepared, options, reducer, found, verdict, bound
        )
        margin = self._margin(verdict.delivered)
        return replace(report, passivity_margin=margin, is_smallest=is_smallest)

    def warn_of_faults(
        self, results: list[tuple[Approximation, Verdict[Realization]]]
    ) -> None:
        full = self._prepared.full
        for found, verdict in results:
            self._margin(verdict.delivered)
            if (irka := found.irka) and not irka.converged:
                warn(
                    f"IRKA did not converge at order {irka.model.order}, so the result "
                    f"interpolates only to {irka.residual:.1e}; its error is measured "
                    "all the same, and method='minimax' does not depend on IRKA's "
                    "convergence"
                )
        if isinstance(constraints := self._objective.constraints, PassiveConstraints):
            accurate = self._options.band if full.is_estimated else WHOLE_AXIS
            warn_of_an_active_model(constraints.passivity, full, accurate)
        super().warn_of_faults(results)

    def _reviewed(self, found: Approximation) -> Approximation:
        """Warn if passivity has ruined a result, and mark it so."""
        if not self._options.passive:
            return found
        norm = self._objective.norm
        bound = self._reducer.bounds.proved(found.model.order)
        if not found.error > max(0.9 * norm, 10 * bound) or not norm:
            return found
        warn(
            "the best passive model found has a relative error of "
            f"{found.error / norm:.2g}, so it is of little use; raise the order or the "
            "effort, or drop one of match_dc, keep_feedthrough, band and relative"
        )
        return replace(found, converged=False)

    def _margin(self, delivered: Realization) -> float | None:
        """Return the delivered matrices' passivity margin, and warn once of none."""
        if (kind := self._options.passive) and delivered not in self._margins:
            working, undo = self._prepared.working, self._prepared.system.in_own_units
            own = replace(working, kept=undo(working.kept))
            passivity = passivity_beside(kind, own)
            stable = delivered.states(np.arange(working.kept.order, delivered.order))
            image = working.timebase.to_continuous(undo(stable))
            self._margins[delivered] = proved_margin(passivity, image)
        return self._margins.get(delivered)


def reduction_report(
    prepared: Prepared,
    options: ReductionOptions,
    reducer: Reducer,
    found: Approximation,
    verdict: Verdict[Realization],
    bound: float,
) -> ReductionReport:
    working, objective, error = prepared.working, reducer.objective, verdict.error
    points = feedthrough = None
    if reducer.method != "minimax":
        interpolated = found.irka.model if found.irka else found.model
        points = interpolation_points(interpolated, working.timebase)
        added = verdict.delivered.D - prepared.D
        feedthrough = added if added.size > 1 else added.item()
    plant = whole_plant(working, options)
    omega = np.union1d(objective.unfocused().sweep(found.model).omega, objective.grid)
    omega = drawn_frequencies(omega, plant.poles, found.peaks.omega)
    samples = objective.unfocused().sample(omega)
    values = plant.values(omega, samples.values)
    band = None if options.band.is_whole else np.array(options.band)
    curves = ErrorCurves(
        working.timebase.frequencies(omega),
        samples.weigh(values),
        samples.errors(found.model),
        bool(objective.weights or options.units),
        None if band is None else tuple(working.timebase.frequencies(band).tolist()),
        options.floor is not None,
    )
    if options.crossover is not None:
        in_the_loop = gains(objective.sample(omega).errors(found.model))
        curves = curves._replace(crossover=options.crossover, in_the_loop=in_the_loop)
    return ReductionReport(
        method=reducer.method,
        order=verdict.delivered.order,
        error=error,
        relative_error=error / objective.norm if objective.norm else 0.0,
        lower_bound=bound,
        peak_frequency=float(working.timebase.frequencies(np.array(verdict.omega))),
        converged=bool(found.converged and verdict.is_confirmed),
        is_estimate=prepared.full.is_estimated,
        interpolation_points=points,
        feedthrough=feedthrough,
        evaluations=prepared.full.evaluations,
        _curves=curves,
        dc_error=dc_error(prepared, verdict.delivered, options.band),
        _responses=responses_of(
            prepared, verdict.delivered, omega, values, options.band
        ),
    )


def interpolation_points(model: Realization, timebase: Timebase) -> Array:
    """Return the mirror images of the poles, in the plane of the user's model."""
    return np.sort_complex(timebase.native_points(-model.poles))
