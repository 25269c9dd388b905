"""The delay of some samples in least squares, and the order that is left without it.

For each delay the samples are advanced by it, and vector fitting tells what an order
then leaves. Schwarz's criterion picks the order, as it does without a delay.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from control_iha._dead_time.delay_search import (
    best_delay,
    candidate_delays,
    in_whole_units,
)
from control_iha._fit.exact_data import NEARLY_EXACT
from control_iha._fit.fitter import Fitter, best_of
from control_iha._fit.order_selection import InformationCriterion
from control_iha._fit.regularised_fit import Fit
from control_iha._fit.vector_fits import VectorFits
from control_iha._linalg.frequencies import typical_rate
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._reduce.loewner_pencil import representatives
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
# A candidate is polished by so many steps, which is enough to rank it.
_SCANNING_STEPS = 3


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
            return search._without_zeros(
                *search.best(min(order, _ORDERS[-1]), candidates)
            ), order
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
        return (
            (search._without_zeros(delay, fit), fit.order)
            if is_settled
            else (delay, None)
        )

    def best(self, order: int, candidates: Array) -> tuple[float, Fit]:
        fits: dict[float, Fit] = {}

        def misfit(delay: float) -> float:
            fitter = Fitter(self.advanced(delay), True, self.pins)
            is_fresh = delay in candidates or not fits
            start = (
                self.start(fitter, order) if is_fresh else best_of(fits.values()).model
            )
            steps = _SCANNING_STEPS if is_fresh else 4 * _SCANNING_STEPS
            fits[delay] = fit = fitter.polish(fitter.admit(start), steps=steps)
            advance("order %d, delay %.5g: misfit %.3g", order, delay, fit.misfit)
            return fit.misfit

        candidates = in_whole_units(candidates, self.unit)
        delay = best_delay(misfit, candidates, _RESOLUTION, self.unit)
        return delay, fits[delay]

    def _without_zeros(self, delay: float, fit: Fit) -> float:
        """Zeros can stand in for some delay, so lags alone fix it far better.

        Their delay is taken, unless Schwarz's criterion says that the zeros pay.
        """
        values, order = self.samples.values.ravel(), fit.order
        if self.unit or not self.pins or len(values) > len(self.omega) or order < 2:
            return delay
        rate = typical_rate(fit.model.poles)
        s = 1j * self.omega / rate
        shape = np.poly(fit.model.poles / rate).real
        response = np.exp(-s * rate * delay) / np.polyval(shape, s)
        gain = np.vdot(response, values).real / np.vdot(response, response).real

        def errors(x: Array) -> Array:
            model = gain * np.exp(-s * x[0]) / np.polyval(shape * x[1:], s)
            return np.asarray((model - values).view(float) / fit.misfit)

        with np.errstate(all="ignore"):
            found = least_squares(errors, np.append(rate * delay, np.ones(order + 1)))
        count = len(found.fun)
        is_as_good = 2 * found.cost < count ** ((order - 1) / count) and found.x[0] >= 0
        return float(found.x[0] / rate) if is_as_good else delay

    @staticmethod
    def start(fitter: Fitter, order: int) -> Realization:
        return VectorFits(fitter, order).unpolished_of_order(order, steps=4)
