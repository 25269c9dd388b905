"""The delay of some samples in least squares, and the order that is left without it.

For each delay the samples are advanced by it, and vector fitting tells what an order
then leaves. Schwarz's criterion picks the order, as it does without a delay.
"""

from dataclasses import dataclass, replace

import numpy as np

from control_iha._algorithms.dead_time.delay_search import best_delay, candidate_delays
from control_iha._algorithms.fitting.exact_data import NEARLY_EXACT
from control_iha._algorithms.fitting.fitter import Fitter, best_of
from control_iha._algorithms.fitting.information_criterion import InformationCriterion
from control_iha._algorithms.fitting.regularised_fit import Fit
from control_iha._algorithms.fitting.shared_search import SharedSearch
from control_iha._algorithms.interpolation.loewner_pencil import representatives
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance, portion

# The orders that are tried. Beyond them, more states take up an error in the delay.
_ORDERS = 1, 2, 3, 4, 5, 6, 8, 12
# The search ends after so many that did not pay.
_PATIENCE = 2
# It works on so many samples.
_SAMPLES = 400
# The delay is found to this share of its bracket, which exact data can tell.
_RESOLUTION = 1e-7
# A fit at one delay is polished to this fall of its cost.
_POLISH_GAIN = 1e-3


@dataclass(frozen=True)
class DelayedSamples:
    """`omega` holds their frequencies in rad/s, and `unit` the sample time or 0."""

    samples: Samples
    omega: Array
    unit: float
    pins: Samples | None

    def advanced(self, delay: float) -> Samples:
        turns = np.exp(1j * delay * self.omega)[:, None, None]
        return replace(self.samples, values=turns * self.samples.values)

    def delay_and_order(self, order: int | None) -> tuple[float, int | None]:
        """An order that was left open stays so, if no low one reaches the noise."""
        candidates = candidate_delays(self.omega, self.samples.values)
        few = representatives(self.samples.values, _SAMPLES)
        search = replace(self, samples=self.samples[few], omega=self.omega[few])
        if order is not None:
            return search.best(min(order, _ORDERS[-1]), candidates)[0], order
        criterion = InformationCriterion(Fitter(search.samples, True), search.samples)
        size, idle = np.linalg.norm(search.samples.values), 0
        delay, fit = search.best(_ORDERS[0], candidates)
        for order in _ORDERS[1:]:
            if (
                fit.misfit < NEARLY_EXACT * size
                or idle == _PATIENCE
                or order > criterion.most_states
            ):
                break
            with portion(0.3):
                other, larger = search.best(order, np.union1d(candidates, delay))
            price = criterion.price_of(
                criterion.candidate(larger, larger.model), fit.order
            )
            if 2 * np.log(fit.misfit / larger.misfit) > price:
                delay, fit, idle = other, larger, 0
            else:
                idle += 1
        is_settled = fit.leaves_noise or fit.misfit < NEARLY_EXACT * size
        return delay, fit.order if is_settled else None

    def best(self, order: int, candidates: Array) -> tuple[float, Fit]:
        fits: dict[float, Fit] = {}

        def misfit(delay: float) -> float:
            fitter = Fitter(self.advanced(delay), True, self.pins)
            starts = (
                [self.start(fitter, order)] if delay in candidates or not fits else []
            )
            if fits and not starts:
                starts = [
                    fits[
                        min(
                            fits,
                            key=lambda known: (
                                abs(known - delay) > 0,
                                fits[known].cost,
                            ),
                        )
                    ].model
                ]
            fit = best_of(map(fitter.admit, starts))
            fits[delay] = fit = fitter.polish(
                fit, steps=3 if delay in candidates else 12, tolerance=_POLISH_GAIN
            )
            advance("order %d, delay %.5g: misfit %.3g", order, delay, fit.misfit)
            return fit.misfit

        if self.unit:
            candidates = self.unit * np.round(candidates / self.unit)
        delay = best_delay(misfit, candidates, _RESOLUTION, self.unit)
        return delay, fits[delay]

    @staticmethod
    def start(fitter: Fitter, order: int) -> Realization:
        return SharedSearch(fitter, 0, order).of_order(order, steps=4)
