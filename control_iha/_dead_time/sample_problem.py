"""A model with a dead time for samples: the delay first, then a fit to the rest."""

from dataclasses import replace
from typing import Any, NamedTuple

import control
import numpy as np

from .._boundary.arguments import check_band
from .._fit.exact_data import NEARLY_EXACT
from .._fit.fit_problem import FitProblem
from .._fit.fitted import Fitted
from .._fit.frequency_data import (
    CheckedData,
    check_data,
    check_enough_points,
    check_integrators,
    check_pins,
)
from .._fit.networks import is_network
from .._fit.request import Request
from .._linalg.realization import Realization
from .._linalg.samples import Data, Samples
from .._models.full_model import Verdict
from .._reports.channel_plots import Responses, Stored
from .._reports.dead_time_report import DeadTimeReport
from .._runtime.arrays import FAR, Array, as_scale
from .._runtime.progress import portion
from .advanced_fit import DelayedSamples
from .delayed_problem import ASK_FOR_TUNING, DelayedProblem, warn_of_unlike_channels
from .phase_sweep import PhaseSweep
from .process_model import WithDelay


def is_sampled(source: Any) -> bool:
    return isinstance(source, control.FrequencyResponseData) or is_network(source)


def check_delayed_data(
    source: Any, band: Any, weights: Any, request: Request, has_no_d: bool
) -> tuple[CheckedData, Request]:
    """Return the samples that count, and the request with its pinned D."""
    checked = check_data(source, None, None, None, weights)
    samples, timebase = checked.data.samples, checked.signature.timebase
    samples = samples[check_band(band, timebase).holds(np.abs(samples.points))]
    if len(samples) < 2:
        raise ValueError(
            f"band={band!r} holds {len(samples)} of the samples, and a "
            "model needs at least 2; give it in rad/s, also for a Network"
        )
    if request.order == 0 and has_no_d:
        raise ValueError(
            "a model of order 0 is its D alone; pass keep_feedthrough=False"
        )
    given = Samples(timebase.native_points(samples.points), samples.values)
    checked = checked._replace(data=Data(samples, None), given=given)
    check_enough_points(checked.data, request.order or 0)
    check_integrators(request.integrators, checked.data, {"order": request.order})
    pins = check_pins(checked, None, dc_gain=None, feedthrough=0 if has_no_d else None)
    return checked, request._replace(pins=pins, is_bounded=checked.is_network)


class AdvancedFit(NamedTuple):
    """A delay, the problem of the samples that it advances, and their fit."""

    delay: float
    problem: FitProblem
    fitted: Fitted

    @property
    def error(self) -> float:
        return self.fitted.error

    @property
    def verdict(self) -> Verdict[Realization]:
        return self.problem.check(self.fitted)


class SampleProblem(DelayedProblem[AdvancedFit]):
    """That of samples. Without a band it `is_whole`, and must serve a loop too."""

    def __init__(self, checked: CheckedData, request: Request, is_whole: bool) -> None:
        self._checked, self._request, self._is_whole = checked, request, is_whole
        self.signature, self._samples = checked.signature, checked.data.samples
        rates = np.minimum(np.abs(self._samples.points), FAR / 2)
        self._omega = self.signature.timebase.frequencies(rates)
        self._unit = float(self.signature.dt or 0)

    def at_orders(self, orders: list[int]) -> list[AdvancedFit]:
        return [self._best(order) for order in orders]

    def within(self, error: float) -> AdvancedFit:
        return self._best(None)

    def check(self, found: AdvancedFit) -> Verdict[WithDelay]:
        return Verdict(
            WithDelay(found.verdict.delivered, found.delay), found.error, np.nan
        )

    def process(self) -> PhaseSweep | None:
        omega, index = np.unique(self._omega, return_index=True)
        values = self._samples.values[index[omega > 0]]
        if values.shape[1:] != (1, 1) or len(values) < 3 or not values.any():
            return None
        return PhaseSweep.of_samples(
            omega[omega > 0], values[:, 0, 0], self._request.integrators, self._unit
        )

    def warn_of_faults(
        self, results: list[tuple[AdvancedFit, Verdict[WithDelay]]]
    ) -> None:
        ((found, verdict),) = results
        found.problem.warn_of_faults([(found.fitted, found.verdict)])
        warn_of_unlike_channels(self._omega, self._samples.values, found.fitted.misfit)
        if self._is_whole and self._request.order:
            self.warn_if_unsafe(verdict.delivered, ASK_FOR_TUNING)

    def report(self, found: AdvancedFit, verdict: Verdict[WithDelay]) -> DeadTimeReport:
        fit = found.problem.report(found.fitted, found.verdict)
        return DeadTimeReport(
            order=fit.order,
            delay=found.delay,
            error=fit.max_error,
            relative_error=fit.relative_error,
            rms_error=fit.rms_error,
            is_estimate=False,
            _responses=self.responses(verdict.delivered),
            misfit=fit.misfit,
            **self.ultimate_figures(verdict.delivered),
        )

    def responses(self, found: WithDelay) -> Responses:
        is_shown, names = self._omega > 0, ("data", f"order {found.model.order}")
        model = Stored.of(self.signature.statespace(found.model, "shown"))
        data = self._omega[is_shown], self._samples.values[is_shown]
        return Responses(*data, None, model, found.delay, names)

    def _best(self, order: int | None) -> AdvancedFit:
        """Return the fit behind the delay found, or without any if that is better."""
        with portion():
            found = self._fit(*self._delay_and_order(order))
        if not found.delay or found.fitted.misfit < NEARLY_EXACT:
            return found
        plain = self._fit(0.0, order or found.fitted.order)
        return plain if plain.fitted.misfit <= found.fitted.misfit else found

    def _delay_and_order(self, order: int | None) -> tuple[float, int | None]:
        """Return both, from the samples with any integrators multiplied out."""
        samples, count = self._samples, self._request.integrators
        if not count:
            delayed = DelayedSamples(
                samples, self._omega, self._unit, self._request.pins
            )
            return delayed.delay_and_order(order)
        x = self.signature.timebase.offsets(samples.points)
        factors: Array = (x / as_scale(np.abs(x).max())) ** count
        samples = replace(samples, values=factors[:, None, None] * samples.values)
        samples = samples.emphasised(np.abs(factors).min() / np.abs(factors))
        states = count * min(samples.values.shape[1:])
        delayed = DelayedSamples(samples, self._omega, self._unit, None)
        delay, rest = delayed.delay_and_order(order and order - states, least=0)
        return delay, None if rest is None else rest + states

    def _fit(self, delay: float, order: int | None) -> AdvancedFit:
        delayed = DelayedSamples(self._samples, self._omega, self._unit, None)
        samples = delayed.advanced(delay)
        given = replace(self._checked.given, values=samples.values)
        checked = self._checked._replace(data=Data(samples, None), given=given)
        problem = FitProblem(checked, self._request._replace(order=order))
        if order is None:
            return AdvancedFit(delay, problem, problem.within(np.inf))
        return AdvancedFit(delay, problem, problem.at_orders([order])[0])
