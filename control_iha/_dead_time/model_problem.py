"""A model with a dead time for a model or a function, in the H-infinity norm."""

from functools import cached_property
from typing import Any

import numpy as np

from .._boundary.systems import CheckedSystem, System
from .._core.channel_responses import drawn_frequencies, responses_of
from .._core.driver import doubt_message, with_exact_feedthrough
from .._core.prepared import WORKING_SHARE, Prepared, check_sizes, hidden_message
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._models.full_model import Verdict, allowed_doubt
from .._models.function.values import Values
from .._models.working import WorkingModel
from .._optimiser.effort import LEVELS
from .._reduce.minimax import InfeasibleError
from .._reduce.objectives import whole_plant
from .._reduce.reducer import presentable
from .._reduce.reduction_options import ReductionOptions, check_reduction
from .._reports.channel_plots import Responses
from .._reports.dead_time_report import DeadTimeReport
from .._runtime.arrays import Array, as_scale, gains
from .._runtime.calls import warn
from .._runtime.tolerances import ESTIMATE_SLACK, NEARLY_ZERO, NEGLIGIBLE_DOUBT
from .delayed_error import DeadTimeSearch, Delayed, Plant
from .delayed_problem import ASK_FOR_TUNING, DelayedProblem, warn_of_unlike_channels
from .phase_sweep import PhaseSweep
from .process_model import WithDelay


class ModelProblem(DelayedProblem[Delayed]):
    """That of a model. For `tuning`, it must be known where its gain has faded."""

    def __init__(
        self, system: CheckedSystem, options: ReductionOptions, order: int, tuning: bool
    ) -> None:
        check_sizes(system, [order], options.effort)
        self._options, self._order, self._is_for_tuning = options, order, tuning
        self.signature = system.signature
        self._prepared = Prepared(system, [order], self._accuracy, options.band)
        full, working = self._prepared.full, self._prepared.working
        full.refuse_pins(options.pinned)
        self._plant = Plant(
            stable=full.values_at,
            omega=self._prepared.objective.grid,
            kept=working.kept,
            timebase=working.timebase,
            band=options.band,
            slowest=pole_band(working.stable.poles)[0],
            is_costly=working.response is not None,
        )
        self._search = DeadTimeSearch(self._plant, self._pins_after, options.effort)

    def at_orders(self, orders: list[int]) -> list[Delayed]:
        (order,), working = self._prepared.stable_orders(orders), self._prepared.working
        if self._prepared.is_exact(order):
            found = self._search.without_delay(working.balanced.model)
            if found.error <= NEGLIGIBLE_DOUBT * self._size:
                return [found]
        try:
            return [self._search.best(order)]
        except InfeasibleError:
            raise ValueError(
                f"order {self._order} leaves too few stable states to keep both the DC "
                "gain and D; raise the order, or pass match_dc=False or "
                "keep_feedthrough=False"
            ) from None

    def check(self, found: Delayed) -> Verdict[WithDelay]:
        prepared, working = self._prepared, self._prepared.working
        stable = working.timebase.from_continuous(
            presentable(found.model, found.model.order)
        )
        D = prepared.D if "keep_feedthrough" in self._options.pinned else None
        model = with_exact_feedthrough(self._plant.kept_after(found.delay) + stable, D)
        peaks, doubt = self._search.checked(found), self._doubt()
        error = max(peaks.height, found.error) + doubt
        verdict = Verdict(
            delivered=WithDelay(prepared.system.in_own_units(model), found.delay),
            error=error,
            omega=peaks.omega[0],
            doubt=doubt,
            explanation=f"the error of {error:.3g} includes {doubt:.2g} by which the "
            "working model may be off; ask for a lower order, or give a narrower band",
            is_confirmed=not prepared.full.caveat,
        )
        return verdict.judged(
            ESTIMATE_SLACK * allowed_doubt(error, NEGLIGIBLE_DOUBT * self._size)
        )

    def process(self) -> PhaseSweep | None:
        return self._sweep

    def warn_of_faults(self, results: list[tuple[Delayed, Verdict[WithDelay]]]) -> None:
        ((_, verdict),) = results
        self.warn_of_the_model([verdict._replace(delivered=verdict.delivered.model)])  # type: ignore[arg-type, list-item]
        if self._prepared.D.size > 1 and verdict.error > NEGLIGIBLE_DOUBT * self._size:
            warn_of_unlike_channels(*self._search.levelled, verdict.error / self._size)
        self.warn_if_unsafe(verdict.delivered, ASK_FOR_TUNING)

    def warn_of_the_model(self, verdicts: list[Verdict[Realization]]) -> None:
        full, system = self._prepared.full, self._prepared.system
        doubt = system.suspicion or full.caveat or doubt_message(verdicts)
        for message in filter(None, (hidden_message(full), doubt)):
            warn(message)

    def report(self, found: Delayed, verdict: Verdict[WithDelay]) -> DeadTimeReport:
        return DeadTimeReport(
            order=verdict.delivered.model.order,
            delay=found.delay,
            error=verdict.error,
            relative_error=verdict.error / as_scale(self._search.norm),
            rms_error=None,
            is_estimate=self._prepared.full.is_estimated,
            _responses=self.responses(verdict.delivered),
            **self.ultimate_figures(verdict.delivered),
        )

    def responses(self, found: WithDelay) -> Responses:
        prepared, band = self._prepared, self._options.band
        plant = whole_plant(prepared.working, self._options)
        omega = drawn_frequencies(prepared.objective.grid, plant.poles)
        values = plant.values(omega, prepared.objective.values_at(omega))
        return responses_of(prepared, found.model, omega, values, band, found.delay)

    @cached_property
    def _size(self) -> float:
        """What errors are small beside. A function's rest may be rounding alone."""
        plant = self._plant
        point = plant.timebase.native_points(np.array([(1 + 1.7j) * plant.slowest]))
        return max(self._prepared.working.size, float(gains(plant.kept(point))[0]))

    @cached_property
    def _sweep(self) -> PhaseSweep | None:
        plant, system = self._plant, self._prepared.system
        if system.D.size > 1 or not (plant.band.is_whole and self._size):
            return None

        def response(omega: Array) -> Array:
            if isinstance(system.source, Values):
                return np.nan_to_num(system.source.attempted(1j * omega)[:, 0, 0])
            image = np.array([plant.timebase.image_frequency(w) for w in omega])
            kept = plant.kept(plant.timebase.native_points(1j * image))
            return (plant.stable(image) + kept)[:, 0, 0]

        poles = whole_plant(self._prepared.working, self._options).poles
        moving = poles[np.abs(poles) > NEARLY_ZERO * plant.slowest]
        grid = np.union1d(plant.omega, plant.slowest * np.geomspace(0.01, 100, 5))
        grid = drawn_frequencies(grid, moving, parts=1)
        grid = np.unique(plant.frequencies(grid[grid > 0]))
        grid = grid[grid > 0]
        # Where the gain is as small as the working model's error, the phase is unknown.
        if not plant.is_costly:
            floor = 10 * self._prepared.full.uncertainty + 1e-11 * self._size
            is_known = np.abs(response(grid)) > floor
            grid = grid[: max(np.flatnonzero(is_known).max(initial=0) + 1, 3)]
        kept = plant.kept.poles - plant.timebase.origin
        kept = np.where(np.isin(poles, moving), kept, 0)
        return PhaseSweep.of_response(response, grid, kept, plant.unit)

    def _accuracy(self, working: WorkingModel) -> float:
        """Return the working model's. A function's may be rough beside its values."""
        if self._is_for_tuning:
            return (0.1 if working.response else 1e-7) * working.size
        plain = working.balanced.lower_bound(max(self._order - working.kept.order, 0))
        # A dead time may lower the error a hundred times below that of the order alone.
        return WORKING_SHARE * plain / (1 if working.response else 100)

    def _doubt(self) -> float:
        prepared, working = self._prepared, self._prepared.working
        if working.response:
            return 0.0
        if not self._options.band.is_whole:
            return prepared.full.uncertainty
        return max(prepared.verified(working.system).error, prepared.full.uncertainty)

    def _pins_after(self, delay: float) -> Samples | None:
        """Return the values to keep. An integrator's DC gain is kept with it."""
        plant, pins = self._plant, {}
        rates = np.abs(plant.timebase.continuous_points(plant.kept.poles))
        integrates = np.any(rates <= NEARLY_ZERO * plant.slowest)
        if "match_dc" in self._options.pinned and not integrates:
            zero = np.zeros(1)
            pins[0.0] = plant.advanced(zero, plant.stable(zero), delay)[0].real
        if "keep_feedthrough" in self._options.pinned:
            pins[plant.timebase.feedthrough_point] = self._prepared.D - plant.kept.D
        if not pins:
            return None
        return Samples(np.array([*pins], complex), np.array([*pins.values()], complex))


def check_dead_time(
    sys: System,
    order: int | None,
    effort: str,
    band: Any,
    **flags: bool,
) -> tuple[CheckedSystem, ReductionOptions]:
    if order is None:
        raise ValueError(
            "for a model or a function, give the order, as in fit_dead_time(sys, 2); "
            "only data can choose their own"
        )
    options: Any = {"method": "minimax", "effort": effort, "band": band}
    options |= dict.fromkeys(
        ["tol", "input_weight", "output_weight", "relative", "passive"]
    )
    options |= dict.fromkeys(["full_output", "match_dc", "keep_feedthrough"], False)
    return check_reduction(sys, order, LEVELS, None, **options | flags)
