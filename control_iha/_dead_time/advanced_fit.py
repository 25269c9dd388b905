"""The delay of some samples in least squares, and the order that is left without it.

For each delay the samples are advanced by it, and vector fitting tells what an order
then leaves. Schwarz's criterion picks the order, as it does without a delay.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from .._fit.exact_data import NEARLY_EXACT
from .._fit.fitter import Fitter, best_of
from .._fit.order_selection import InformationCriterion
from .._fit.regularised_fit import Fit
from .._fit.vector_fits import VectorFits
from .._linalg.frequencies import typical_rate
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._reduce.loewner_pencil import representatives
from .._runtime.arrays import Array
from .._runtime.progress import advance, portion
from .delay_search import best_delay, candidate_delays, in_whole_units

# The orders that are tried. Beyond them, more states take up an error in the delay.
_ORDERS = 1, 2, 3, 4, 5, 6, 8, 12
#: A delay is found to this share of its bracket, which exact data can tell.
FINE_RESOLUTION = 1e-7


def first_fit(fitter: Fitter, order: int) -> Realization:
    """Return a start, by a few steps of vector fitting."""
    if order == 0:
        return Realization.static(np.zeros(fitter.samples.values.shape[1:]))
    return VectorFits(fitter, order).unpolished_of_order(order, steps=4)


def best_fit(
    fitter_after: Callable[[float], Fitter], order: int, candidates: Array, unit: float
) -> tuple[float, Fit]:
    """Return the best delay and its fit, given a fitter for each delay."""
    fits: dict[float, Fit] = {}

    def misfit(delay: float) -> float:
        fitter = fitter_after(delay)
        # Three steps are enough to rank a candidate.
        if delay in candidates or not fits:
            start, steps = first_fit(fitter, order), 3
        else:
            start, steps = best_of(fits.values()).model, 12
        fits[delay] = fit = fitter.polish(fitter.admit(start), steps=steps)
        advance("order %d, delay %.5g: misfit %.3g", order, delay, fit.misfit)
        return fit.misfit

    candidates = in_whole_units(candidates, unit)
    delay = best_delay(misfit, candidates, FINE_RESOLUTION, unit)
    return delay, fits[delay]


@dataclass(frozen=True)
class DelayedSamples:
    """Samples at `omega` in rad/s, whose delay is a multiple of `unit` if not 0."""

    samples: Samples
    omega: Array
    unit: float
    pins: Samples | None

    def advanced(self, delay: float) -> Samples:
        turns = np.exp(1j * delay * self.omega)[:, None, None]
        return replace(self.samples, values=turns * self.samples.values)

    def delay_and_order(
        self, order: int | None, least: int = 1
    ) -> tuple[float, int | None]:
        """Return both. An order that was left open stays so, if no low one will do."""
        weighted = self.samples.weigh(self.samples.values)
        candidates = candidate_delays(self.omega, weighted)
        few = representatives(weighted, 400)
        search = replace(self, samples=self.samples[few], omega=self.omega[few])
        if order is not None:
            delay, fit = search._best(min(order, _ORDERS[-1]), candidates)
            return search._without_zeros(delay, fit), order
        criterion = InformationCriterion(Fitter(search.samples, True), search.samples)
        exact = NEARLY_EXACT * np.linalg.norm(weighted[few])
        (delay, fit), idle = search._best(least, candidates), 0
        for order in _ORDERS[least:]:
            if fit.misfit < exact or idle == 2 or order > criterion.most_states:
                break
            with portion(0.3):
                other, larger = search._best(order, np.union1d(candidates, delay))
            price = criterion.price_of(
                criterion.candidate(larger, larger.model), fit.order
            )
            if 2 * np.log(fit.misfit / larger.misfit) > price:
                delay, fit, idle = other, larger, 0
            else:
                idle += 1
        if fit.leaves_noise or fit.misfit < exact:
            return search._without_zeros(delay, fit), fit.order
        return delay, None

    def _best(self, order: int, candidates: Array) -> tuple[float, Fit]:
        def fitter_after(delay: float) -> Fitter:
            return Fitter(self.advanced(delay), True, self.pins)

        return best_fit(fitter_after, order, candidates, self.unit)

    def _without_zeros(self, delay: float, fit: Fit) -> float:
        """Return the delay of lags alone, unless zeros pay by Schwarz's criterion.

        Zeros can stand in for some delay, so lags alone fix it far better.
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
            weighted = self.samples.factors * (model - values)
            return weighted.view(float) / fit.misfit

        with np.errstate(all="ignore"):
            found = least_squares(errors, np.append(rate * delay, np.ones(order + 1)))
        count = len(found.fun)
        is_as_good = 2 * found.cost < count ** ((order - 1) / count) and found.x[0] >= 0
        return float(found.x[0] / rate) if is_as_good else delay
