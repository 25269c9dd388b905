"""The reduction of a family, as `reduce_family` poses it."""

from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from .._boundary.systems import format_poles
from .._core.driver import Problem, credible_bound, with_exact_feedthrough
from .._linalg.frequencies import pole_band
from .._models.direct import DirectSolves
from .._models.full_model import Verdict, allowed_doubt
from .._optimiser.order_search import smallest_order
from .._reduce.minimax import InfeasibleError
from .._reduce.reduction_options import ReductionOptions
from .._reduce.system_problem import infeasible
from .._reports.family_report import FamilyReport
from .._runtime.arrays import FAR, Array, gains
from .._runtime.calls import warn
from .._runtime.progress import portion
from .._runtime.tolerances import (
    ESTIMATE_SLACK,
    NEARLY_ZERO,
    NEGLIGIBLE_DOUBT,
    RANK_ROUNDING,
)
from .interval_stability import has_common_lyapunov_matrix, unproved_position
from .members import Members
from .motion import RAMPS, Motion
from .probing import ScheduleResult
from .schedule import Position, Schedule, cells, describe_position, is_member, lattice
from .schedule_places import Places
from .schedule_reducer import ScheduleReducer, lower_bound
from .schedule_warnings import (
    warn_of_a_coarse_schedule,
    warn_of_frozen_errors,
    warn_of_motion,
    worst_kept,
)

# A step costs the cube of the entries in one member's matrices.
_MOST_ENTRIES = 2500


class ScheduleProblem(Problem[ScheduleResult, FamilyReport]):
    """A family's reduction, with errors over each place's norm."""

    def __init__(
        self,
        members: Members,
        options: ReductionOptions,
        same_states: bool,
        frozen: bool,
    ) -> None:
        self._given, self._options, self._same_states = members, options, same_states
        self._members = members = members.in_units(options.units)
        with portion():
            self._places = Places(members, options, same_states, not frozen)
        self._moves = same_states and not frozen
        #: The stable orders at which the DC gains left no matrix to be shared.
        self._unshared: set[int] = set()
        sizes = (system.nstates for system in members.systems.values())
        self._most = max(FAR if n is None else n for n in sizes)
        self._moving_error = cache(self._measured_in_motion)

    def at_orders(self, orders: list[int]) -> list[ScheduleResult]:
        kept, (order,) = self._places.kept.schedule, orders
        if order < kept.order:
            raise ValueError(
                f"order {order} is below the number of poles that are unstable or "
                "marginal somewhere, or cannot be told apart from those, and are kept "
                "at all members. At the first they are "
                f"{format_poles(kept.at(lattice(kept.shape)[0]).poles)}. Ask for order "
                f"{kept.order} or more"
                + "".join(f". Note that {r}" for r in self._places.remarks[:1])
            )
        if order > self._most:
            warn(
                f"order {order} was asked for, but the members have {self._most} states"
            )
        try:
            return [self._at(int(min(order, self._most)) - kept.order)]
        except InfeasibleError:
            if len(self._options.pinned) == 2:
                raise infeasible(self._options, order) from None
            raise ValueError(
                f"at order {order}, no start could be proved stable between the "
                "members; add members, or pass same_states=False"
            ) from None

    def within(self, error: float) -> ScheduleResult:
        """Return the first result that is enough, going up from Hankel's bound."""
        reducers = [self._places[at].reducer for at in lattice(self._members.shape)]
        first = max(r.bounds.first_order(error * r.objective.norm) for r in reducers)
        most, results = int(self._most) - self._places.kept.schedule.order, []

        def is_enough(order: int) -> bool:
            proofs = (r.rules_out(order, error * r.objective.norm) for r in reducers)
            if order < most and any(proofs):
                return False
            with portion(), suppress(InfeasibleError):
                found = self._at(order)
                if self._moves and self._motion:
                    ramp = self._moving_error(found.joined.whole, RAMPS[-1])
                    found = found._replace(ramp_error=ramp)
                results.append(found)
            return bool(results) and results[-1].error <= error

        def propose(too_low: int, _: int) -> int | None:
            errors = [result.error for result in results]
            # The search ends once three orders in a row have hardly gained.
            before = min(errors[:-3], default=FAR)
            return None if min(errors, default=0) > 0.97 * before else too_low + 1

        smallest_order(is_enough, propose, min(first, most) - 1, most + 1)
        if not results:
            raise infeasible(self._options, int(self._most))
        return min(results, key=lambda result: result.error)

    def short_of(
        self, tol: float, found: ScheduleResult, verdict: Verdict[ScheduleResult]
    ) -> tuple[ScheduleResult, Verdict[ScheduleResult]]:
        remedy = "More members may help"
        if found.ramp_error > found.frozen_error:
            remedy += ", or frozen=True if the parameter never moves"
        warn(
            f"tol={tol:g} cannot be met; the best family found, with a relative error "
            f"of {verdict.error:.1e}, is returned. {remedy}"
        )
        return found._replace(converged=False), verdict

    def check(self, result: ScheduleResult) -> Verdict[ScheduleResult]:
        """Return the verdict of solves at the members and each cell's worst place."""
        worst = [
            max((at for at in cell if not is_member(at)), key=result.errors.__getitem__)
            for cell in (self._cells(result) if self._same_states else ())
        ]
        errors, doubts = dict(result.errors), {}
        for at in {*lattice(self._members.shape), *worst}:
            error, doubts[at] = self._solved(result, at)
            # The error of the zero model is the norm, however well that is known.
            errors[at] = max(errors[at], error if result.has_outputs else 0)
        at = max(doubts, key=doubts.__getitem__)
        checked = result._replace(errors=errors)
        explanation = (
            f"{describe_position(at)}, the error of {errors[at]:.3g} is in doubt by "
            f"{doubts[at]:.2g}. Ask for a lower order; iha_reduce on that member tells "
            "more"
        )
        verdict = Verdict(checked, checked.error, np.nan, doubts[at], explanation)
        # An interpolated member is split anew, and beside a slow kept pole that costs a
        # digit more than one model loses.
        rounding = 10 * NEGLIGIBLE_DOUBT
        return verdict.judged(
            ESTIMATE_SLACK * allowed_doubt(result.frozen_error, rounding)
        )

    def warn_of_faults(
        self, results: list[tuple[ScheduleResult, Verdict[ScheduleResult]]]
    ) -> None:
        ((_, verdict),) = results
        result = verdict.delivered
        if not verdict.is_confirmed:
            warn(verdict.explanation)
        for remark in self._places.remarks[:1]:
            warn(remark)
        if result.schedule.order in self._unshared:
            warn(
                "the order is too low to keep the DC gains with one B, C or D for all "
                "members, so the outputs may jump with the parameter; raise the order, "
                "or drop match_dc"
            )
        warn_of_frozen_errors(result, self._same_states)
        warn_of_a_coarse_schedule(
            result, self._places, self._options.effort, self._moves
        )
        if self._moves and len(self._members.systems) > 1:
            warn_of_motion(result, self._moving_error(result.joined.whole, RAMPS[-1]))

    def deliver(self, verdict: Verdict[ScheduleResult], name: str | None) -> Any:
        places, whole = self._places, verdict.delivered.joined.whole
        keeps_d = "keep_feedthrough" in self._options.pinned
        exact = places.feedthroughs if keeps_d else {}
        models = [
            with_exact_feedthrough(whole.at(at), exact.get(at))
            for at in lattice(self._members.shape)
        ]
        return self._given.delivered(models, self._options.units)

    def report(
        self, found: ScheduleResult, verdict: Verdict[ScheduleResult]
    ) -> FamilyReport:
        result = verdict.delivered
        shape, errors = self._members.shape, result.errors
        kept = result.joined.kept.order
        member_errors = np.reshape([errors[at] for at in lattice(shape)], shape)
        is_stable = self._same_states or unproved_position(result.schedule) is None
        norms = [self._places.norm(at) for at in lattice(shape)]
        moving = constant = between = kept_error = None
        if motion := self._motion:
            whole = result.joined.whole
            moving = np.array([self._moving_error(whole, ramp) for ramp in RAMPS])
            constant = motion.constant * self._places.timebase.image_unit
        bound = lower_bound(result, self._places)
        if self._same_states:
            between = self._worst_by_cell(result)
            _, kept_error = worst_kept(result, self._places)
        is_stable_in_motion = not kept and has_common_lyapunov_matrix(result.schedule)
        return FamilyReport(
            order=kept + result.schedule.order,
            error=result.frozen_error,
            lower_bound=credible_bound(bound, result.frozen_error, size=1.0),
            member_errors=member_errors,
            between_errors=between,
            norms=np.reshape(norms, shape),
            kept_poles=kept,
            kept_error=kept_error,
            is_stable_between=is_stable,
            is_stable_at_any_speed=is_stable_in_motion,
            converged=found.converged and verdict.is_confirmed,
            is_estimate=self._places.is_estimated,
            moving_errors=moving,
            time_constant=constant,
            _places=np.array([[*at, error] for at, error in sorted(errors.items())]),
        )

    def _at(self, order: int) -> ScheduleResult:
        reducer = partial(ScheduleReducer, self._places, order, self._options.effort)
        if not self._same_states:
            return reducer(False, "").apart()
        first = next(iter(self._members.systems.values()))
        if (order + first.noutputs) * (order + first.ninputs) > _MOST_ENTRIES:
            raise ValueError(
                f"{order} stable states are too many to optimise along a schedule: "
                f"(order + inputs) x (order + outputs) may be {_MOST_ENTRIES:,} at "
                "most. Ask for less accuracy, take fewer channels, or pass "
                "same_states=False"
            )
        try:
            search = reducer(self._moves, self._places.shared)
            result = search.together()
        except InfeasibleError:
            if not (self._places.shared and "match_dc" in self._options.pinned):
                raise
            search = reducer(self._moves, "")
            result = search.together()
            self._unshared.add(order)
        if result.frozen_error > 1:
            return search.silenced(result) or result
        return result

    @cached_property
    def _motion(self) -> Motion | None:
        places, options = self._places, self._options
        if places.common is None:
            return None
        constant = places.time_constant
        return Motion(
            places.common.at,
            places.shape,
            places.timebase,
            constant,
            options.weights,
            options.band,
        )

    def _measured_in_motion(self, whole: Schedule, ramp: int) -> float:
        return self._motion.error(whole.at, ramp) if self._motion else np.nan

    def _cells(self, result: ScheduleResult) -> list[list[Position]]:
        """Return the places that were measured in each cell, its corners included."""
        places, shape = list(result.errors), self._members.shape
        if len(places) == 1:
            return []
        offsets = (np.subtract(places, first) for first, _ in cells(shape))
        return [
            list(compress(places, np.all((each >= 0) & (each <= 1), axis=1)))
            for each in offsets
        ]

    def _worst_by_cell(self, result: ScheduleResult) -> Array:
        worst = [max(result.errors[at] for at in cell) for cell in self._cells(result)]
        shape = [max(n - 1, 1) for n in self._members.shape]
        return np.reshape(worst, shape if worst else 0)

    def _solved(self, result: ScheduleResult, at: Position) -> tuple[float, float]:
        """Return the error by direct solves and its doubt, both over the norm."""
        place, timebase = self._places[at], self._places.timebase
        objective = place.reducer.objective
        omega = result.peaks[at].omega
        # With no stable pole, the error is the same at any distance from an integrator.
        poles = objective.target.poles
        lowest = NEARLY_ZERO * pole_band(poles)[0] if poles.size else 1.0
        samples = objective.sample(np.maximum(omega[omega < FAR][:2], lowest))
        points = samples.points
        kept, stable = result.joined.parts(at)
        whole = (kept if is_member(at) else place.kept) + stable
        own = DirectSolves(whole, timebase).factored(points)
        errors = samples.weigh(self._members.solved(at, points) - own)
        believed = samples.errors(result.joined.image_at(at))
        is_known = np.isfinite(errors).all(axis=(1, 2))
        # Beside a kept pole, the difference of two solves is mostly rounding.
        rounding = RANK_ROUNDING * gains(samples.weigh(own)[is_known])
        miss = (gains(errors[is_known] - believed[is_known]) - rounding).max(initial=0)
        doubt = max(miss, place.uncertainty * objective.amplification)
        norm = self._places.norm(at)
        return (gains(errors[is_known]) - rounding).max(initial=0) / norm, doubt / norm
