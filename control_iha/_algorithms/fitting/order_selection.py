"""The choice of a fit's order: where more states stop paying, or for a tolerance.

This is stepwise selection. A forward pass grows one fit in strides of about a quarter
of its order, until the criterion has not improved for a while. A pattern search around
the best order, with halving steps, then adds and drops modes.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property

import numpy as np

from control_iha._algorithms.fitting.exact_data import EXACT
from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.information_criterion import (
    Candidate,
    InformationCriterion,
)
from control_iha._algorithms.fitting.regularised_fit import Fit
from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._algorithms.optimiser.order_search import halfway, smallest_order
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import as_scale
from control_iha._runtime.progress import advance

#: A model that leaves this share of the data's RMS value has explained too little.
POOR_FIT = 0.3
# A strong mode saves this many times its price.
_STRONG = 3.0
# A fit with this many times the best misfit has the strong modes, and no more.
_MODEST = 1.5
# In noise, the ascent goes so many states past the best order.
_PATIENCE_IN_NOISE = 3
# Short of the noise, it goes at least so far.
_PATIENCE = 10
# Its strides double once it is this far past.
_DOUBLING_AFTER = 6
# A stride is a pair of states for every so many.
_STATES_PER_STRIDE = 8
# Short of the noise, the finest step is a pair for every so many.
_STATES_PER_STEP = 20
# From this order on, `grown` finds a missing pair at less cost than the search.
_HIGH_ORDER = 24
# Smaller starts for a passive fit fall by this factor at least.
_SMALLER = 0.9
# A drop in the pencil's singular values is by this factor.
_DROP = 3
# A quick fit is polished to one part in so many of the price of more states.
_PRICE_PARTS = 50
# That price is taken so many states ahead.
_MORE_STATES = 5


class OrderSearch:
    """One fit, grown through many orders.

    `validation` has its samples and those left out. A pencil, if given, offers another
    start at each order. `floor` gives the misfit of a quick fit with far too many
    states, which tells when little is left to gain.
    """

    def __init__(
        self,
        fitter: Fitter,
        validation: Samples,
        most: int,
        pencil: LoewnerPencil | None,
        floor: Callable[[], float] | None = None,
    ) -> None:
        self._floor = floor and cache(floor)
        self._fitter, self._pencil = fitter, pencil
        self._criterion = InformationCriterion(fitter, validation)
        self.top = min(self._criterion.most_states, most)
        self._candidates: dict[int, Candidate] = {}
        self._ascent: list[int] = []
        if pencil:
            zero = Realization.static(np.zeros(validation.values.shape[1:]))
            self._keep(fitter.admit(zero))

    def fit(self, order: int) -> Fit:
        """Return a quick fit of an order, grown or pruned from the nearest one."""
        while order not in self._candidates:
            nearest = min(self._candidates, key=lambda r: (abs(r - order), -r))
            self._try(min(order, nearest + 2 * _stride(nearest)), nearest)
        return self._candidates[order].fit

    def below(self, order: int) -> Iterator[Realization]:
        """Yield some of the fits met so far, at falling orders."""
        for known in sorted(self._candidates, reverse=True):
            if known < _SMALLER * order:
                order = known
                yield self._candidates[known].fit.model

    def rough(self) -> list[Realization]:
        """Return the models of the ascent, up to the first with all strong modes."""
        fits = [self._candidates[order].fit for order in self._ascent_once()]
        enough = _MODEST * min(fit.misfit for fit in fits)
        last = next(k for k, fit in enumerate(fits) if fit.misfit <= enough)
        return [fit.model for fit in fits[: last + 1]]

    def adopt(self, models: Iterable[Realization]) -> None:
        """Take the poles of another search, in place of an ascent to their orders."""
        for model in models:
            self._keep(self._fitter.admit(model))

    def best(self) -> Fit:
        """Return the fit beyond which more states do not pay."""
        self._ascent_once()
        return self._settle()

    def first(self, is_enough: Callable[[int], bool]) -> int | None:
        """Return the lowest order found to be enough, if the ascent meets one."""
        failed = -1
        for order in self._ascend():
            if is_enough(order):
                break
            failed = order
        else:
            order, failed = self._settle().order, -1
            if not is_enough(order):
                return None
        order = smallest_order(is_enough, _halfway_if_far, failed, order)
        # An odd order may fail where the even one below it does not.
        while lower := [r for r in (order - 2, order - 1) if r >= 0 and is_enough(r)]:
            order = lower[0]
        return order

    def grown(self, fit: Fit) -> Fit:
        """Add pairs of poles to a finished fit for as long as they pay unmoved."""
        candidate = self._criterion.candidate(fit, fit.model)
        while candidate.fit.order + 2 <= self.top:
            fit = self._fitter.resize(candidate.fit, candidate.fit.order + 2)
            larger = self._criterion.candidate(fit, fit.model)
            price = self._criterion.price_of(larger, candidate.fit.order)
            worth = larger.saving_on(candidate) / price
            if worth <= 1:
                break
            # A strong mode must be put in its place, or it will be added twice.
            fit = self._fitter.polish(fit, steps=3 if worth > _STRONG else 0)
            candidate = self._criterion.candidate(fit, fit.model)
            advance("fit of order %d: misfit %.3g", fit.order, fit.misfit)
        return candidate.fit

    def _ascent_once(self) -> list[int]:
        """A second ascent would know the best order, and try others on its way."""
        self._ascent = self._ascent or list(self._ascend())
        return self._ascent

    def _ascend(self) -> Iterator[int]:
        """Yield rising orders, for as long as a better one may lie ahead.

        Many weak modes pay only together. So while errors are correlated and falling,
        the ascent goes on in ever longer strides.
        """
        order, stride, of_zero = 0, 1, self._candidates[0].fit.misfit
        while True:
            yield order
            best, hopeful = self._best(), self._best(is_hopeful=True)
            fit = self._candidates[hopeful].fit
            far = max(_PATIENCE, best / 3)
            patience = _PATIENCE_IN_NOISE if fit.leaves_noise else far
            is_poor = fit.misfit > POOR_FIT * of_zero
            is_past = order >= max(hopeful + patience, self._promised) and not is_poor
            if is_past or order == self.top:
                return
            stride = _stride(order) if order < best + _DOUBLING_AFTER else 2 * stride
            if not is_poor and self._is_near_the_floor(order, order + stride):
                return
            stop = self._promised if order < self._promised else self.top
            below, order = order, min(order + stride, stop)
            if order not in self._candidates:
                self._try(order, below)

    def _is_near_the_floor(self, order: int, higher: int) -> bool:
        """Whether a higher order would not pay, even if it took all that is left."""
        if self._floor is None or order < max(self._promised, _HIGH_ORDER):
            return False
        left = self._candidates[order].log_misfit - 2 * np.log(as_scale(self._floor()))
        return bool(left < self._criterion.price(higher) - self._criterion.price(order))

    @cached_property
    def _promised(self) -> int:
        """The order of the last clear drop in the pencil's singular values.

        Resonances narrower than the sweep's steps leave errors that look like noise.
        """
        values = self._pencil.singular_values if self._pencil else np.zeros(0)
        values = values[: min(self.top + 2, 2 * len(values) // 3)]
        is_drop = values[2:] < values[:-2] / _DROP
        is_drop &= values[:-2] > EXACT * values[:1]
        return int(np.flatnonzero(is_drop).max(initial=-1)) + 1

    def _best(self, *, is_hopeful: bool = False) -> int:
        """Apply Schwarz's criterion. A hopeful count has every sample independent."""
        best, *larger = sorted(self._candidates)
        for order in larger:
            candidate, criterion = self._candidates[order], self._criterion
            if is_hopeful:
                price = criterion.price(order) - criterion.price(best)
            else:
                price = criterion.price_of(candidate, best)
            if candidate.saving_on(self._candidates[best]) > price:
                best = order
        return best

    def _settle(self) -> Fit:
        """Try orders around the best, from it, ever nearer.

        Only at the noise floor is there a true order, which is worth every last step.
        """
        best, tried = self._best(), set()
        below = max((r for r in self._candidates if r < best), default=0)
        step = 2 * ((best - below) // 4)
        while True:
            fit = self._candidates[best].fit
            finest = 2 if fit.leaves_noise else 2 * max(1, best // _STATES_PER_STEP)
            step = max(step, finest)
            nearest = (-2, -1, 1, 2) if best < _HIGH_ORDER else (-2, -1)
            moves = (-step, step) if step > 2 else nearest
            for order in (best + move for move in moves):
                if 0 <= order <= self.top and (best, order) not in tried:
                    tried.add((best, order))
                    self._try(order, best)
                if self._best() != best:
                    break
            if self._best() == best and step == finest:
                return fit
            step = 2 * (step // 4) if self._best() == best else step
            best = self._best()

    def _try(self, order: int, parent: int) -> None:
        fitter = self._fitter
        starts = [fitter.resize(self._candidates[parent].fit, order)]
        if self._pencil and order > max(self._candidates):
            realized = fitter.admit(self._pencil.realize(order))
            starts.append(fitter.resize(realized, order))
        work = max(order - max(self._candidates), 0)
        tolerance = self._criterion.price(order + _MORE_STATES) / _PRICE_PARTS
        self._keep(fit := fitter.quick(starts, tolerance))
        advance("fit of order %d: misfit %.3g", order, fit.misfit, work=work)

    def _keep(self, fit: Fit) -> None:
        candidate = self._criterion.candidate(fit, self._criterion.likeliest(fit))
        known = self._candidates.get(fit.order)
        if known is None or candidate.saving_on(known) > 0:
            self._candidates[fit.order] = candidate


def _stride(order: int) -> int:
    return 1 if order < 4 else 2 * max(1, order // _STATES_PER_STRIDE)


def _halfway_if_far(too_low: int, enough: int) -> int | None:
    return halfway(too_low, enough) if enough - too_low > 3 else None
