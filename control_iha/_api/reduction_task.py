"""The steps of `iha_reduce`, once its arguments are checked."""

from dataclasses import replace
from typing import NamedTuple

from control_iha._algorithms.reduction.minimax import InfeasibleError
from control_iha._algorithms.reduction.reducer import Approximation, Reducer
from control_iha._api.objectives import accuracy_of, objective_of
from control_iha._api.problem import Problem
from control_iha._api.reporting import reduction_report
from control_iha._api.requirements import requirements_of
from control_iha._api.verification import Verdict, credible_bound, verify
from control_iha._boundary.reduction_options import ReductionOptions
from control_iha._boundary.systems import CheckedSystem
from control_iha._models.small.realization import Realization
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.warning import warn

# The constraints' least error is only nearly attained, to this factor.
_ATTAINABLE = 1.02
# They take the blame for a missed tolerance if their least error is this share of it.
_BLAMED_SHARE = 0.1


class Result(NamedTuple):
    """A reduced stable part, what the last check found, and the passivity margin."""

    found: Approximation
    verdict: Verdict
    margin: float | None


class ReductionTask:
    """One call's problem, which is prepared when the task is made."""

    def __init__(self, system: CheckedSystem, options: ReductionOptions) -> None:
        self._options = options
        orders = options.orders.values if options.orders else []
        self.problem = Problem(system, orders, accuracy_of(options), options.band)
        full = self.problem.full
        self._requirements = requirements_of(options, full)
        objective = objective_of(full, options, self._requirements.constraints)
        self._reducer = Reducer(full, objective, options.method, options.effort)
        self.problem.refuse_if_hopeless(self._reducer.objective)
        self._verdicts: dict[Realization, Verdict] = {}

    def reduce(self) -> list[Approximation]:
        if (asked := self._options.orders) is None:
            return [self._within(self._options.tol)]
        orders = self.problem.stable_orders(asked.values)
        try:
            found = self._reducer.at_orders(orders)
        except InfeasibleError:
            raise ValueError(self._requirements.refusal(min(asked.values))) from None
        return [self._requirements.reviewed(self._reducer, each) for each in found]

    def verify(self, found: Approximation) -> Result:
        verdict = self._verdict(found)
        own = self.problem.system.in_own_units(verdict.delivered)
        return Result(found, verdict, self._requirements.margin(own))

    def report(self, result: Result) -> ReductionReport:
        reducer, (found, verdict, margin) = self._reducer, result
        bound, is_smallest = reducer.lower_bound(found), None
        if not verdict.is_confirmed:
            bound = max(bound - verdict.doubt, 0.0)
        size = reducer.working.size * reducer.objective.amplification
        bound = credible_bound(bound, verdict.error, size)
        if self._options.orders is None:
            allowed = self._options.tol * reducer.objective.norm
            is_met = verdict.is_confirmed and verdict.error <= allowed
            is_smallest = bool(
                is_met and reducer.rules_out(found.model.order - 1, allowed)
            )
        report = reduction_report(
            self.problem, self._options, reducer, found, verdict, bound
        )
        return replace(report, passivity_margin=margin, is_smallest=is_smallest)

    def warn_of_faults(self, results: list[Result]) -> None:
        self._requirements.warn_of_the_model(self._options.band)
        for irka in (result.found.irka for result in results):
            if irka and not irka.converged:
                warn(
                    f"IRKA did not converge at order {irka.model.order}, so the result "
                    f"interpolates only to {irka.residual:.1e}; its error is measured "
                    "all the same, and method='minimax' does not depend on IRKA's "
                    "convergence"
                )
        asked, verdicts = self._options.orders, [result.verdict for result in results]
        self.problem.warn_of_faults(verdicts, asked.values if asked else [])

    def _verdict(self, found: Approximation) -> Verdict:
        options, problem = self._options, self.problem
        if found.model not in self._verdicts:
            self._verdicts[found.model] = verify(
                problem.full,
                self._reducer.objective,
                found.model,
                found.peaks,
                # D is within rounding, but an algebraic loop needs exact zeros.
                D=problem.D if "keep_feedthrough" in options.pinned else None,
                is_reported=options.is_reported,
            )
        return self._verdicts[found.model]

    def _within(self, tol: float) -> Approximation:
        """Meet the tolerance by the verified error, which may be the larger."""
        reducer, norm = self._reducer, self._reducer.objective.norm
        allowed = aim = tol * norm
        if reducer.bounds.infeasibility >= allowed > 0:
            aim += _ATTAINABLE * reducer.bounds.infeasibility
        self.problem.refuse_if_out_of_reach(reducer.objective, tol)
        found = reducer.within(aim)
        verdict = self._verdict(found)
        excess = verdict.error - found.error
        if found.error <= allowed < verdict.error and 2 * excess < allowed:
            found = reducer.within(allowed - 2 * excess)
            verdict = self._verdict(found)
        if verdict.error <= allowed:
            return found
        if verdict.is_confirmed:
            is_blamed = reducer.bounds.infeasibility > _BLAMED_SHARE * allowed
            obstacle = "by a passive model" if is_blamed else "in double precision"
            warn(
                f"tol={tol:g} cannot be met {obstacle}; the best model, with a "
                f"relative error of {verdict.error / norm:.1e}, is returned"
            )
        return replace(found, converged=False)
