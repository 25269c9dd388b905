"""The reduction of one system, as `iha_reduce` poses it."""

from dataclasses import replace

import numpy as np
from control import StateSpace

from control_iha._boundary.systems import CheckedSystem
from control_iha._core.driver import Problem, credible_bound
from control_iha._core.prepared import Prepared, check_sizes
from control_iha._linalg.balancing import Balanced
from control_iha._linalg.bands import WHOLE_AXIS
from control_iha._linalg.realization import Realization
from control_iha._models.full_model import FullModel, Verdict
from control_iha._models.working import WorkingModel
from control_iha._optimiser.constraints import Constraints
from control_iha._passivity.compliance_constraints import constraints_for
from control_iha._passivity.passive_checks import (
    proved_margin,
    refuse_active_pins,
    warn_of_an_active_model,
)
from control_iha._passivity.passive_option import passivity_beside
from control_iha._reduce.minimax import InfeasibleError
from control_iha._reduce.objectives import accuracy_of, objective_of
from control_iha._reduce.reducer import Approximation, Reducer
from control_iha._reduce.reduction_options import ReductionOptions
from control_iha._reduce.reporting import reduction_report
from control_iha._reduce.starting_shifts import check_count_of_shifts
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.warning import warn

# The constraints' least error is only nearly attained, to this factor.
_ATTAINABLE = 1.02
# They take the blame for a missed tolerance if their least error is this share of it.
_BLAMED_SHARE = 0.1
# A passive result is of little use if its error is above this share of the norm.
_USELESS = 0.9
# That is worth a warning if it is also this many times the lower bound.
_UNEXPLAINED = 10


def constraints_of(options: ReductionOptions, full: FullModel) -> Constraints:
    """Refuse options that no model can meet."""
    full.refuse_pins(options.pinned)
    passivity = options.passive and passivity_beside(
        options.passive, full.working, full.caveat
    )
    if passivity:
        refuse_active_pins(passivity, full, options.pinned)
    points = [*options.pinned.values()]
    return constraints_for(passivity).pinned_to(full.working.system, points)


def infeasible(options: ReductionOptions, order: int) -> ValueError:
    """Say why no model of an order meets the constraints."""
    return ValueError(
        f"no passive model of order {order} was found with the values to keep; raise "
        "the order, or drop passive, match_dc or keep_feedthrough"
        if options.passive
        else f"order {order} leaves too few stable states to keep both the DC gain and "
        "D; raise the order, or drop match_dc or keep_feedthrough"
    )


class SystemProblem(Problem[Approximation, ReductionReport]):
    _reducer_class = Reducer

    def __init__(self, system: CheckedSystem, options: ReductionOptions) -> None:
        self._options = options
        self._orders = options.orders.values if options.orders else []
        if options.method == "minimax":
            check_sizes(system, self._orders, options.effort)
        guides: dict[WorkingModel, Balanced] = {}
        accuracy = accuracy_of(options, guides)
        self._prepared = Prepared(system, self._orders, accuracy, options.band)
        full = self._prepared.full
        self._objective = objective_of(full, options, constraints_of(options, full))
        self._reducer = self._reducer_class(
            full, self._objective, options.method, options.effort, options.shifts
        )
        if full.working in guides:
            self._reducer.guide = guides[full.working]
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
            error += _ATTAINABLE * least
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
            is_blamed = self._reducer.bounds.infeasibility > _BLAMED_SHARE * tol * norm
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
        for each in self._objective.constraints.kinds:
            accurate = self._options.band if full.is_estimated else WHOLE_AXIS
            warn_of_an_active_model(each, full, accurate)
        self._prepared.warn_of_faults([verdict for _, verdict in results], self._orders)

    def deliver(self, verdict: Verdict[Realization], name: str | None) -> StateSpace:
        return self._prepared.deliver(verdict, name)

    def _reviewed(self, found: Approximation) -> Approximation:
        """Warn if passivity has ruined a result, and mark it so."""
        if not self._options.passive:
            return found
        norm = self._objective.norm
        bound = self._reducer.bounds.proved(found.model.order)
        if not found.error > max(_USELESS * norm, _UNEXPLAINED * bound) or not norm:
            return found
        warn(
            "the best passive model found has a relative error of "
            f"{found.error / norm:.2g}, so it is of little use; raise the order or the "
            "effort, or drop one of match_dc, keep_feedthrough, band and relative"
        )
        return replace(found, converged=False)

    def _margin(self, delivered: Realization) -> float | None:
        """Prove the very matrices that are delivered passive, and warn once if not."""
        if (kind := self._options.passive) and delivered not in self._margins:
            working, undo = self._prepared.working, self._prepared.system.in_own_units
            own = replace(working, kept=undo(working.kept))
            passivity = passivity_beside(kind, own)
            stable = delivered.states(np.arange(working.kept.order, delivered.order))
            image = working.timebase.to_continuous(undo(stable))
            self._margins[delivered] = proved_margin(passivity, image)
        return self._margins.get(delivered)
