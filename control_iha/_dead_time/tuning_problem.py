"""A model for a tuning rule, of a model, a function or samples."""

import numpy as np

from .._models.full_model import Verdict
from .._reports.dead_time_report import DeadTimeReport
from .._runtime.arrays import TINY, Array
from .._runtime.calls import warn
from .delayed_problem import DelayedProblem
from .model_problem import ModelProblem
from .phase_sweep import PhaseSweep
from .process_model import WithDelay
from .sample_problem import SampleProblem
from .tuning import tuned_model, window


class TuningProblem(DelayedProblem[WithDelay]):
    """A tuning on the sweep of a source's own problem, which is never solved."""

    def __init__(self, source: ModelProblem | SampleProblem) -> None:
        self._source, self.signature = source, source.signature
        if not (process := source.process()):
            raise ValueError(
                "tuning=True is for a process with one input and one output that "
                "responds, and that is known at three frequencies or more; fit each "
                "channel by itself"
            )
        self._process = process

    def process(self) -> PhaseSweep:
        return self._process

    def at_orders(self, orders: list[int]) -> list[WithDelay]:
        (order,), process = orders, self._process
        if order < len(process.kept):
            raise ValueError(
                f"order {order} is below the number of unstable or marginal poles, of "
                f"which the process has {len(process.kept)}; tuning=True keeps up to 2"
            )
        return [tuned_model(process, order).realized(process.dt)]

    def check(self, found: WithDelay) -> Verdict[WithDelay]:
        return Verdict(found, float(self._errors(found)[0].max()), np.nan)

    def warn_of_faults(
        self, results: list[tuple[WithDelay, Verdict[WithDelay]]]
    ) -> None:
        ((found, _),), process = results, self._process
        if isinstance(self._source, ModelProblem):
            self._source.warn_of_the_model([])
        is_exact = self._errors(found)[1].max() < 1e-3
        if process.is_measured and not (process.ultimate or is_exact):
            warn(
                "the samples do not show the phase falling through -180 degrees, so "
                "the ultimate gain is not known. Measure to higher frequencies, or "
                f"keep the loop's crossover below {process.limiting_frequency / 2:.3g}"
            )
        self.warn_if_unsafe(
            found, "The process is too unlike lags behind a delay; check the loop on it"
        )

    def report(self, found: WithDelay, verdict: Verdict[WithDelay]) -> DeadTimeReport:
        errors, shares = self._errors(found)
        is_measured = self._process.is_measured
        return DeadTimeReport(
            order=found.model.order,
            delay=found.delay,
            error=verdict.error,
            relative_error=float(shares.max()),
            rms_error=float(np.sqrt(np.mean(errors**2))) if is_measured else None,
            is_estimate=not is_measured,
            _responses=self._source.responses(found),
            **self.ultimate_figures(found),
        )

    def _errors(self, found: WithDelay) -> tuple[Array, Array]:
        """Return the absolute and the relative errors at the fitted samples."""
        process, chosen = self._process, window(self._process)
        values = process.values[chosen]
        errors = np.abs(values - found.response(process.omega[chosen], process.dt))
        return errors, errors / (np.abs(values) + TINY)
