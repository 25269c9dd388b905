"""The reduction of a controller in its loop, as `reduce_controller` poses it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from control import StateSpace

from .._boundary.systems import format_poles
from .._core.driver import Problem, doubt_message, with_exact_feedthrough
from .._linalg.frequencies import FINE, pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.splitting import flagged
from .._linalg.stability import poles_to_keep, split_flagged
from .._linalg.timebase import ContinuousTime
from .._models.full_model import Verdict, allowed_doubt
from .._optimiser.constraints import Constraints
from .._optimiser.search import Found
from .._reports.controller import ControllerReport
from .._runtime.calls import warn
from .._runtime.tolerances import ENTRY_ROUNDING
from .classical_figures import pid_gains
from .controller_reducer import PEAK_LIMIT, ControllerReducer
from .controller_starts import folded
from .integral_action import IntegralReducer, Offsets, Way, near_integrators
from .loop_cost import LoopCost, WorstCost
from .loops import CheckedLoop
from .real_loop import RealLoop, loop_report, restored, solved_costs, worst_report


class ControllerProblem(Problem[Found, ControllerReport]):
    """One controller with its plants. Warnings name a `member` of a schedule."""

    def __init__(
        self,
        loops: list[CheckedLoop],
        match_dc: bool,
        keep_feedthrough: bool,
        effort: str,
        member: int | None = None,
    ) -> None:
        self._loops, self._given, self._member = loops, loops[0], member
        self._D = self._given.controller.D if keep_feedthrough else None
        options, first, held = (match_dc, keep_feedthrough, effort), loops[:1], []
        # The members of a schedule are each other's further starts.
        if member is None and not keep_feedthrough:
            held.append(cache(lambda: _reducer(first, match_dc, True, "low")[0]))
        if member is None and not match_dc:
            held.append(
                cache(lambda: _reducer(first, True, keep_feedthrough, "low")[0])
            )
        self.reducer, self.marginal = _reducer(first, *options, held=held)
        if loops[1:]:
            self.reducer, self.marginal = _reducer(loops, *options, rival=self.reducer)
        self._closed = cache(lambda index, K: RealLoop(loops[index], K))
        self._verdicts = cache(self._by_plant)
        self._reports = cache(self._by_plants)

    def at_orders(self, orders: list[int]) -> list[Found]:
        reducer, marginal = self.reducer, self.marginal
        full = self._given.controller.order
        if min(orders) < marginal.order:
            poles = self._given.signature.timebase.native_points(marginal.poles)
            raise ValueError(
                f"order {min(orders)} is below the number of the controller's marginal "
                f"poles, which are kept: {format_poles(poles)}. The lowest order that "
                f"worked is {reducer.lowest_order_above(marginal.order - 1)}"
            )
        if max(orders) > full:
            warn(
                f"order {max(orders)} was asked for, but the controller has only "
                f"{full} state(s), so one of that order is returned"
            )
        results = reducer.at_orders(min(order, full) for order in orders)
        if failed := [order for order, found in results.items() if found is None]:
            raise ValueError(
                f"no stabilising controller was found at order {max(failed)}; the "
                f"lowest order that worked is {reducer.lowest_order_above(max(failed))}"
            )
        return [found for order in orders if (found := results[min(order, full)])]

    def allowed(self, tol: float) -> float:
        full = self.reducer.unreduced.error
        return tol if self._given.is_ordinary else (1 + tol) * full

    def within(self, error: float) -> Found:
        return self.reducer.within(error)

    def check(self, found: Found) -> Verdict[Realization]:
        verdicts = self._verdicts(found.model)
        worst = max(verdicts, key=lambda verdict: verdict.error)
        doubtful = next((each for each in verdicts if not each.is_confirmed), worst)
        return doubtful._replace(error=worst.error, omega=worst.omega)

    def short_of(
        self, tol: float, found: Found, verdict: Verdict[Realization]
    ) -> tuple[Found, Verdict[Realization]]:
        """Return the full controller, which meets any tolerance."""
        return self.reducer.unreduced, self.check(self.reducer.unreduced)

    def report(self, found: Found, verdict: Verdict[Realization]) -> ControllerReport:
        is_converged = bool(found.converged and verdict.is_confirmed)
        pid = pid_gains(
            verdict.delivered, self._given.signature.timebase, self.reducer.offsets[0]
        )
        return replace(
            worst_report(self._reports(found.model)), converged=is_converged, pid=pid
        )

    def warn_of_faults(self, results: list[tuple[Found, Verdict[Realization]]]) -> None:
        """Tell of doubtful costs, and beside a sound one of a lost margin or offset."""
        if message := doubt_message([verdict for _, verdict in results]):
            warn(message)
        for found in (found for found, verdict in results if verdict.is_confirmed):
            self._warn_of_peaks(self._reports(found.model))
            if not self.reducer.tracks(found):
                losses = enumerate(self.reducer.losses(found.model))
                index, loss = next(pair for pair in losses if pair[1])
                warn(
                    f"at order {found.model.order}{self._with(index)}, {loss}, so "
                    "integral action is lost; ask for a higher order"
                )
            elif self.reducer.integrates and found is not self.reducer.unreduced:
                self._warn_if_sluggish(found.model)

    def _warn_if_sluggish(self, model: Realization) -> None:
        """The integral gain is kept, but a loop that swings still tracks worse."""
        for index, offsets in enumerate(self.reducer.offsets):
            if offsets.count and (ratio := offsets.sluggishness(model)) > 2:
                warn(
                    f"at order {model.order}{self._with(index)}, the error after a "
                    f"step integrates to {ratio:.2g} times the full loop's; ask for a "
                    "higher order"
                )
                return

    def _warn_of_peaks(self, reports: list[ControllerReport]) -> None:
        for index, report in enumerate(reports):
            peaks = {
                "S": (report.sensitivity_peak, report.full_sensitivity_peak),
                "T": (report.complementary_peak, report.full_complementary_peak),
            }
            if risen := [
                f"the peak of {name} is {now:.3g}, where the full loop's is {was:.3g}"
                for name, (now, was) in peaks.items()
                if now > PEAK_LIMIT * was
            ]:
                warn(
                    f"at order {report.order}{self._with(index)}, "
                    f"{' and '.join(risen)}, so the stability margin has shrunk; ask "
                    "for a higher order"
                )
                return

    def _with(self, index: int) -> str:
        if self._member is not None:
            return f", for controller[{self._member}]"
        return f", with plant[{index}]" if self._loops[1:] else ""

    def _by_plant(self, model: Realization) -> list[Verdict[Realization]]:
        """Return each real loop's verdict on the restored controller."""
        costs = self.reducer.cost.loops
        if model is self.reducer.unreduced.model:
            verdicts = []
            for cost in costs:
                omega = cost.peaks(model).omega[0] if cost.of_full_controller else 0.0
                verdicts.append(
                    Verdict(self._given.original, cost.of_full_controller, omega)
                )
            return verdicts
        delivered = with_exact_feedthrough(restored(self._given, model), self._D)
        return [
            self._confirmed(k, cost, model, delivered) for k, cost in enumerate(costs)
        ]

    def _confirmed(
        self, index: int, cost: LoopCost, model: Realization, delivered: Realization
    ) -> Verdict[Realization]:
        given, sweep = self._loops[index], cost.sweep(model, FINE)
        if not (real := self._closed(index, delivered)).slowest_decay > 0:
            raise ValueError(
                f"at order {delivered.order}{self._with(index)}, rounding errors have "
                "made the loop unstable, as its slowest poles are too near the "
                "boundary; use less extreme weights, or sample more slowly"
            )
        # Solves go to the highest peaks, and to as much of the sweep as is cheap.
        stride = 1 + len(sweep.omega) * delivered.order**2 // (10**6)
        omega = np.append(sweep.peaks.omega[:20], sweep.omega[::stride])
        full, believed = self._closed(index, given.controller), sweep.peaks.height
        heights = solved_costs(given, cost, real, full, omega)
        error, place = float(heights.max()), omega[heights.argmax()]
        explanation = (
            f"solves put the cost at {error:.3g}, where the reduction saw "
            f"{believed:.3g}. The loop is too ill-conditioned for so fine a result; "
            "ask for a lower order, or use less extreme weights"
        )
        verdict = Verdict(delivered, error, place, abs(error - believed), explanation)
        rounding = _rounding(cost) if given.is_ordinary else 0.0
        return verdict.judged(allowed_doubt(believed, rounding))

    def _by_plants(self, model: Realization) -> list[ControllerReport]:
        reducer, reports = self.reducer, []
        for index, verdict in enumerate(self._verdicts(model)):
            full = self._closed(index, self._loops[index].controller)
            offsets = reducer.offsets[index]
            is_whole = model is reducer.unreduced.model
            real = full if is_whole else self._closed(index, verdict.delivered)
            costs = verdict.error, reducer.cost.loops[index].of_full_controller
            report = loop_report(real, full, costs, verdict.omega, verdict.is_confirmed)
            offset = offsets.full if is_whole else offsets.of(model)
            reports.append(replace(report, offset=offset, full_offset=offsets.full))
        return reports

    def deliver(self, verdict: Verdict[Realization], name: str | None) -> StateSpace:
        return self._given.result_signature.statespace(verdict.delivered, name)


def _rounding(cost: LoopCost) -> float:
    """Return the relative change that rounding makes at the loop's slowest pole.

    Folded poles count, since the full loop that is solved for still has them.
    """
    fastest = max(np.abs(part.A).max(initial=0) for part in (cost.loop, cost.fast))
    stiffness = fastest / pole_band(cost.poles)[0]
    change = ENTRY_ROUNDING * cost.loop.order * stiffness
    # Any loop has some rounding, and no stiffness excuses much.
    return float(np.clip(change, 1e-9, 1e-4))


def _reducer(
    loops: list[CheckedLoop],
    match_dc: bool,
    keep_feedthrough: bool,
    effort: str,
    rival: IntegralReducer | None = None,
    held: Sequence[Callable[[], IntegralReducer]] = (),
) -> tuple[IntegralReducer, Realization]:
    """Return a reducer in continuous time, and the controller's marginal part."""
    given, timebase = loops[0], loops[0].signature.timebase
    try:
        K, *plants = map(
            timebase.to_continuous, (given.controller, *(x.plant for x in loops))
        )
    except np.linalg.LinAlgError:
        raise ValueError(
            "the plant or the controller has a pole at exactly z = -1, which the "
            "bilinear map cannot take; move it slightly inside the unit circle"
        ) from None
    K, fast = folded(plants, K, given.is_ordinary)
    offsets = [Offsets(plant, K, timebase.image_unit) for plant in plants]
    if keep_feedthrough:
        # The fast poles are what brings the response back to D.
        K, fast = K + fast, Realization.static(0 * K.D)
    marginal, rest = _marginal_and_rest(K, timebase.origin)
    size = max(np.abs(K.A).max(initial=0), timebase.origin)
    integrates = bool(np.any(np.abs(marginal.poles) <= 1e-6 * size))

    def way(parts: Realization, kept: int, keeps_dc: bool, is_frozen: bool) -> Way:
        pinned = [0.0] if keeps_dc and not integrates else []
        pinned += [timebase.feedthrough_point] if keep_feedthrough else []
        points = np.array(pinned, complex)
        constraints = Constraints(Samples(points, parts(points)) if pinned else None)
        cost = WorstCost(
            tuple(
                LoopCost(P, parts, given.is_ordinary, fast, constraints) for P in plants
            )
        )
        return Way(
            cache(partial(ControllerReducer, cost, kept, is_frozen, effort)), kept
        )

    ways = [
        way(marginal + rest, marginal.order, keeps_dc, keeps_dc and integrates)
        for keeps_dc in sorted({match_dc, True})
    ]
    slow, others = near_integrators(rest, offsets, marginal.order)
    if slow.order:
        parts, kept = marginal + slow + others, marginal.order + slow.order
        with_slow = [
            way(parts, kept, match_dc, is_frozen)
            for is_frozen in sorted({match_dc and integrates, True})
        ]
        ways = ways + with_slow if match_dc else with_slow + ways
    has_integral_gain = integrates or slow.order > 0
    return IntegralReducer(ways, offsets, has_integral_gain, rival, held), marginal


def _marginal_and_rest(
    K: Realization, origin: float
) -> tuple[Realization, Realization]:
    """Return the poles that are stable on neither side of the axis, and the rest."""
    mirror = replace(K, A=-K.A)
    flags, mirrored = (poles_to_keep(M, ContinuousTime(), origin) for M in (K, mirror))
    if K.order:
        flags = flags & flagged(-mirror.poles, mirrored)(K.poles)
    rest, marginal, _ = split_flagged(K, flags)
    # An integrator is put back at exactly zero, where the split has left it nearly.
    is_noise = np.abs(marginal.A) <= ENTRY_ROUNDING * np.abs(K.A).max(initial=origin)
    return replace(marginal, A=np.where(is_noise, 0, marginal.A)), rest
