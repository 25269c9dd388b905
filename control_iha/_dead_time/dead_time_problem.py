"""A model with a dead time, as `fit_dead_time` poses it for a model or for samples."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import control
import numpy as np
from control import StateSpace

from control_iha._boundary.arguments import check_band
from control_iha._boundary.systems import CheckedSystem, System
from control_iha._core.channel_responses import drawn_frequencies, responses_of
from control_iha._core.driver import Problem, doubt_message, with_exact_feedthrough
from control_iha._core.prepared import (
    WORKING_SHARE,
    Prepared,
    check_sizes,
    hidden_message,
)
from control_iha._dead_time.advanced_fit import DelayedSamples
from control_iha._dead_time.delayed_error import DeadTimeSearch, Delayed, Plant
from control_iha._fit.fit_problem import FitProblem
from control_iha._fit.fitted import Fitted
from control_iha._fit.frequency_data import CheckedData, check_data, check_enough_points
from control_iha._fit.networks import is_network
from control_iha._fit.request import Request
from control_iha._linalg.frequencies import pole_band
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Data, Samples
from control_iha._models.full_model import Verdict, allowed_doubt
from control_iha._models.working import WorkingModel
from control_iha._reduce.minimax import InfeasibleError
from control_iha._reduce.objectives import whole_plant
from control_iha._reduce.reducer import presentable
from control_iha._reduce.reduction_options import ReductionOptions, check_reduction
from control_iha._reports.channel_plots import Responses, Stored
from control_iha._reports.dead_time_report import DeadTimeReport
from control_iha._runtime.arrays import FAR, Array, as_scale
from control_iha._runtime.guest import warn
from control_iha._runtime.progress import portion
from control_iha._runtime.tolerances import (
    ESTIMATE_SLACK,
    NEARLY_ZERO,
    NEGLIGIBLE_DOUBT,
)

# A dead time may lower the error this many times below that of the order alone.
_GAIN_OF_A_DELAY = 100


class DeadTimeProblem(Problem[Delayed, DeadTimeReport]):
    """That of a model or a function. `delay` is known once an order has been asked."""

    def __init__(
        self, system: CheckedSystem, options: ReductionOptions, order: int
    ) -> None:
        check_sizes(system, [order], options.effort)
        self._options, self._order, self.delay = options, order, 0.0
        self._prepared = Prepared(system, [order], self._accuracy, options.band)
        full, working = self._prepared.full, self._prepared.working
        full.refuse_pins(options.pinned)
        slowest = pole_band(working.stable.poles)[0]
        stable = full.values_at, self._prepared.objective.grid
        self._plant = Plant(
            *stable,
            working.kept,
            working.timebase,
            options.band,
            slowest,
            working.response is not None,
        )
        self._search = DeadTimeSearch(self._plant, self._pins_after, options.effort)

    def at_orders(self, orders: list[int]) -> list[Delayed]:
        try:
            found = self._search.best(*self._prepared.stable_orders(orders))
        except InfeasibleError:
            raise ValueError(
                f"order {self._order} leaves too few stable states to keep both the DC "
                "gain and D; raise the order, or pass match_dc=False or "
                "keep_feedthrough=False"
            ) from None
        self.delay = found.delay
        return [found]

    def check(self, found: Delayed) -> Verdict[Realization]:
        prepared, working = self._prepared, self._prepared.working
        stable = working.timebase.from_continuous(
            presentable(found.model, found.model.order)
        )
        D = prepared.D if "keep_feedthrough" in self._options.pinned else None
        delivered = with_exact_feedthrough(
            self._plant.kept_after(found.delay) + stable, D
        )
        peaks, doubt = self._search.checked(found), self._doubt()
        error = max(peaks.height, found.error) + doubt
        explanation = (
            f"the error of {error:.3g} includes {doubt:.2g} by which the working model "
            "may be off; ask for a lower order, or give a narrower band"
        )
        verdict = Verdict(
            delivered,
            error,
            peaks.omega[0],
            doubt,
            explanation,
            not prepared.full.caveat,
        )
        return verdict.judged(
            ESTIMATE_SLACK * allowed_doubt(error, NEGLIGIBLE_DOUBT * working.size)
        )

    def warn_of_faults(
        self, results: list[tuple[Delayed, Verdict[Realization]]]
    ) -> None:
        full, verdicts = self._prepared.full, [verdict for _, verdict in results]
        doubt = (
            self._prepared.system.suspicion or full.caveat or doubt_message(verdicts)
        )
        for message in filter(None, (hidden_message(full), doubt)):
            warn(message)

    def report(self, found: Delayed, verdict: Verdict[Realization]) -> DeadTimeReport:
        prepared, band = self._prepared, self._options.band
        plant = whole_plant(prepared.working, self._options)
        omega = drawn_frequencies(prepared.objective.grid, plant.poles)
        values = plant.values(omega, prepared.objective.values_at(omega))
        return DeadTimeReport(
            order=verdict.delivered.order,
            delay=found.delay,
            error=verdict.error,
            relative_error=verdict.error / as_scale(self._search.norm),
            rms_error=None,
            is_estimate=prepared.full.is_estimated,
            _responses=responses_of(
                prepared, verdict.delivered, omega, values, band, found.delay
            ),
        )

    def deliver(self, verdict: Verdict[Realization], name: str | None) -> StateSpace:
        return self._prepared.deliver(verdict, name)

    def _accuracy(self, working: WorkingModel) -> float:
        """A function's own values are used, so its stand-in may be rough."""
        plain = working.balanced.lower_bound(max(self._order - working.kept.order, 0))
        return WORKING_SHARE * plain / (1 if working.response else _GAIN_OF_A_DELAY)

    def _doubt(self) -> float:
        prepared, working = self._prepared, self._prepared.working
        if working.response or not self._options.band.is_whole:
            return 0.0 if working.response else prepared.full.uncertainty
        return max(prepared.verified(working.system).error, prepared.full.uncertainty)

    def _pins_after(self, delay: float) -> Samples | None:
        """An integrator's DC gain is infinite, and kept with it."""
        plant, pins = self._plant, {}
        rates = np.abs(plant.timebase.continuous_points(plant.kept.poles))
        if "match_dc" in self._options.pinned and np.all(
            rates > NEARLY_ZERO * plant.slowest
        ):
            zero = np.zeros(1)
            pins[0.0] = plant.advanced(zero, plant.stable(zero), delay)[0].real
        if "keep_feedthrough" in self._options.pinned:
            pins[plant.timebase.feedthrough_point] = self._prepared.D - plant.kept.D
        if not pins:
            return None
        return Samples(np.array([*pins], complex), np.array([*pins.values()], complex))


class DeadTimeFit(FitProblem):
    """The delay is found first, and the samples that are advanced by it then fitted."""

    def __init__(self, checked: CheckedData, request: Request) -> None:
        timebase, self._measured = checked.signature.timebase, checked.given
        samples, unit = checked.data.samples, float(checked.signature.dt or 0)
        omega = timebase.frequencies(np.minimum(np.abs(samples.points), FAR / 2))
        delayed = DelayedSamples(samples, omega, unit, request.pins)
        with portion():
            self.delay, self.order = delayed.delay_and_order(request.order)
        advanced = delayed.advanced(self.delay)
        given = replace(checked.given, values=advanced.values)
        self._omega: Array = omega
        checked = checked._replace(data=Data(advanced, None), given=given)
        super().__init__(checked, request._replace(order=self.order))

    def report(self, found: Fitted, verdict: Verdict[Realization]) -> DeadTimeReport:  # type: ignore[override]
        fit, model = super().report(found, verdict), self.deliver(verdict, "reduced")
        names, is_shown = ("data", f"order {fit.order}"), self._omega > 0
        data = self._omega[is_shown], self._measured.values[is_shown]
        return DeadTimeReport(
            order=fit.order,
            delay=self.delay,
            error=fit.max_error,
            relative_error=fit.relative_error,
            rms_error=fit.rms_error,
            is_estimate=False,
            _responses=Responses(*data, None, Stored.of(model), self.delay, names),
        )


def check_dead_time(
    sys: System,
    order: int | None,
    efforts: Iterable[str],
    effort: str,
    band: Any,
    **flags: bool,
) -> tuple[CheckedSystem, ReductionOptions]:
    if order is None:
        raise ValueError(
            "for a model or a function, give the order, as in fit_dead_time(sys, 2); "
            "only data can choose their own"
        )
    unused: Any = dict.fromkeys(
        ["tol", "input_weight", "output_weight", "relative", "passive"]
    )
    options = {
        "method": "minimax",
        "effort": effort,
        "band": band,
        "full_output": False,
    }
    return check_reduction(sys, order, efforts, None, **unused | options | flags)


def is_sampled(source: Any) -> bool:
    return isinstance(source, control.FrequencyResponseData) or is_network(source)


def check_delayed_data(
    source: Any, band: Any, order: int | None, has_no_d: bool
) -> CheckedData:
    """Return the samples in a band."""
    checked = check_data(source, None, None, None, None)
    samples = checked.data.samples
    is_inside = check_band(band, checked.signature.timebase).holds(
        np.abs(samples.points)
    )
    if np.count_nonzero(is_inside) < 2:
        raise ValueError(
            f"band={band!r} holds {np.count_nonzero(is_inside)} of the samples, and a "
            "model needs at least 2; give it in rad/s, also for a Network"
        )
    if order == 0 and has_no_d:
        raise ValueError(
            "a model of order 0 is its D alone; pass keep_feedthrough=False"
        )
    data = Data(samples[is_inside], None)
    check_enough_points(data, order or 0)
    return checked._replace(data=data, given=checked.given[is_inside])
