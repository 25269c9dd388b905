"""What the problems of `fit_dead_time` share: delivery, figures and warnings."""

from typing import Any

import numpy as np
from control import StateSpace

from .._boundary.signals import Signature
from .._core.driver import F, Problem
from .._models.full_model import Verdict
from .._reports.dead_time_report import DeadTimeReport
from .._runtime.arrays import Array
from .._runtime.calls import warn
from .delay_search import time_of_peak
from .phase_sweep import PhaseSweep
from .process_model import WithDelay
from .tuning import misjudgement, sweep_beside


class DelayedProblem(Problem[F, DeadTimeReport]):
    """A problem whose verdicts deliver a `WithDelay`, in the user's units."""

    signature: Signature

    def process(self) -> PhaseSweep | None:
        """Return the source's sweep, if it has one channel that can be tuned for."""
        return None

    def deliver(
        self, verdict: Verdict[WithDelay], name: str | None
    ) -> tuple[StateSpace, float]:
        model, delay = verdict.delivered
        return self.signature.statespace(model, name), delay

    def ultimate_figures(self, found: WithDelay) -> dict[str, Any]:
        """Return the report's fields on the ultimate gains and periods."""
        figures: dict[str, Any] = {}
        if not (process := self._process_to_tune(found)):
            return figures
        for prefix, sweep in ("", process), ("model_", sweep_beside(process, found)):
            if ultimate := sweep.ultimate:
                figures[f"{prefix}ultimate_gain"] = float(ultimate.gain)
                figures[f"{prefix}ultimate_period"] = float(2 * np.pi / ultimate.omega)
        return figures

    def warn_if_unsafe(self, found: WithDelay, remedy: str) -> None:
        if not (process := self._process_to_tune(found)):
            return
        if fault := misjudgement(process, found):
            warn(f"this model is not safe to tune a controller on: {fault}. {remedy}")

    def _process_to_tune(self, found: WithDelay) -> PhaseSweep | None:
        """Return the source's sweep, if a rule can take a model of this order."""
        return self.process() if found.model.order in (1, 2) else None


#: The remedy for a model that was fitted to all frequencies.
ASK_FOR_TUNING = "For that job, pass tuning=True"


def warn_of_unlike_channels(omega: Array, values: Array, relative_error: float) -> None:
    """Warn if a fit is rough, and its strong channels respond at unlike times."""
    channels = values.reshape(len(omega), -1)
    sizes = np.abs(channels).max(axis=0)
    strong = [k for k in np.argsort(-sizes)[:8] if sizes[k] > 0.05 * sizes.max()]
    if len(strong) < 2 or relative_error < 0.02:
        return
    times = [time_of_peak(omega, channels[:, k, None, None])[0] for k in strong]
    if max(times) > 2 * min(times):
        warn(
            f"all channels share one delay, but their own impulse responses peak at "
            f"times from {min(times):.2g} to {max(times):.2g}, and the relative error "
            f"is {relative_error:.2g}. Fit each channel by itself, or raise the order"
        )
