"""A model with a dead time for a logged test, with its warnings and its report."""

import control
import numpy as np

from .._linalg.frequencies import resolving_grid
from .._models.full_model import Verdict
from .._reports.channel_plots import Responses, Stored
from .._reports.dead_time_report import Logged, RecordReport
from .._runtime.calls import warn
from .delayed_problem import DelayedProblem
from .phase_sweep import PhaseSweep
from .process_model import WithDelay
from .record import check_record
from .record_fit import MOST_ORDER, RecordFit, fit_record
from .tuning import tuned_model


class RecordProblem(DelayedProblem[RecordFit]):
    """That of a record. For `tuning`, its best fit stands for the process."""

    def __init__(
        self,
        source: control.TimeResponseData,
        order: int | None,
        integrators: int,
        tuning: bool,
    ) -> None:
        if order is not None and not 1 <= order <= MOST_ORDER:
            raise ValueError(
                f"a record is fitted at orders 1 to {MOST_ORDER}, not {order}; give "
                "one of those, or leave the order open"
            )
        if integrators > 1:
            raise ValueError(f"a record takes integrators=0 or 1, not {integrators}")
        self._record, self.signature, self._time, self._inputs = check_record(source)
        self._integrators, self._is_for_tuning = integrators, tuning
        self._best: RecordFit | None = None

    def at_orders(self, orders: list[int]) -> list[RecordFit]:
        (order,) = orders
        if not self._is_for_tuning:
            return [fit_record(self._record, order, self._integrators)]
        self._best = self.within(np.inf)
        process = self.process()
        assert process
        model = tuned_model(process, order)
        errors = self._record.outputs - self._best.offset - self._record.response(model)
        return [RecordFit(model, self._best.offset, errors)]

    def within(self, error: float) -> RecordFit:
        return fit_record(self._record, None, self._integrators)

    def check(self, found: RecordFit) -> Verdict[WithDelay]:
        return Verdict(found.model.realized(), found.error, np.nan)

    def process(self) -> PhaseSweep | None:
        if self._best is None:
            return None
        found, poles = self._best.model.realized(), self._best.model.poles
        grid = resolving_grid(
            np.append(poles, -1 / (found.delay + self._record.interval))
        )
        return PhaseSweep.of_response(
            lambda omega: found.response(omega, 0),
            grid[1:-1],
            np.zeros(self._integrators),
            0,
        )

    def warn_of_faults(
        self, results: list[tuple[RecordFit, Verdict[WithDelay]]]
    ) -> None:
        ((found, verdict),) = results
        record, best = self._record, self._best or found
        rates = np.abs(best.model.poles[self._integrators :])
        if (share := np.mean(best.errors**2) / record.outputs.var()) > 0.5:
            warn(
                f"the record is mostly noise, or a disturbance: the model leaves "
                f"{share:.0%} of the output's variance unexplained. Make a larger "
                "step, or several"
            )
        elif rates.min(initial=np.inf) * (record.duration - best.model.delay) < 0.5:
            warn(
                "the record ends long before the output settles, so it fixes only the "
                f"ratio of the gain to the time constant of {1 / rates.min():.3g}. Log "
                "for longer or, if the output is a level that keeps moving, pass "
                "integrators=1"
            )
        self.warn_if_unsafe(verdict.delivered, "Check the loop on a fit of order 3")

    def report(self, found: RecordFit, verdict: Verdict[WithDelay]) -> RecordReport:
        record, (model, delay) = self._record, verdict.delivered
        rms = float(np.sqrt(np.mean(found.errors**2)))
        omega = np.geomspace(0.3 / record.duration, np.pi / record.interval, 400)
        stored = Stored.of(self.signature.statespace(model, "shown"))
        names = "record", f"order {model.order}"
        fitted = record.outputs - found.errors
        return RecordReport(
            order=model.order,
            delay=delay,
            error=found.error,
            relative_error=found.error / float(np.ptp(record.outputs)),
            rms_error=rms,
            is_estimate=False,
            _responses=Responses(omega, None, None, stored, delay, names),
            misfit=rms / float(record.outputs.std()),
            **self.ultimate_figures(verdict.delivered),
            _logged=Logged(
                self._time, self._inputs, record.time, record.outputs, fitted
            ),
        )
