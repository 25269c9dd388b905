"""The two ways to a least-squares fit, before pins and passivity are made exact.

`GrownFits` adds a few states at a time and polishes each fit, which spends the fewest
states. Its cost rises with the cube of the order. `QuickFits` finds hundreds of poles
at once, and polishes only as far as a budget goes.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter, best_of
from control_iha._algorithms.fitting.noise import knee_of_noise, whitened
from control_iha._algorithms.fitting.order_selection import OrderSearch
from control_iha._algorithms.fitting.regularised_fit import NOISE, Fit, correlation_of
from control_iha._algorithms.fitting.shared_search import IsEnough, SharedSearch
from control_iha._algorithms.interpolation.loewner_pencil import (
    LoewnerPencil,
    representatives,
)
from control_iha._models.small.realization import Realization
from control_iha._runtime.progress import budget, portion

# Poles are sought on this many samples, and only then polished on all.
_SEARCH_SAMPLES = 1200
# Many channels need fewer, down to this; a single order can afford twice as many.
_FEWEST_SAMPLES = 400
# Weights are right for errors whose neighbours have a correlation below this.
_MOSTLY_NOISE = 0.7
# A truncation may raise the misfit by this share, or by a tenth of it in noise.
_TRUNCATION_LOSS = 0.15
# A step of a polish counts as samples x (states x inputs)^2, about 1e9 to the second.
_POLISH_WORK = {"low": 0, "normal": 1e10, "high": 1e11}
# An order that was left open gets this share of that, as it is at the data's floor.
_OPEN_SHARE = 0.1
# More steps than this gain next to nothing.
_MOST_STEPS = 100


def thinned(whole: Fitter, order: int, *, is_single: bool) -> Fitter:
    """Return a fitter on enough of the samples to find poles up to an order."""
    values = whole.samples.values
    fewest = _FEWEST_SAMPLES * (2 if is_single else 1)
    count = max(_SEARCH_SAMPLES // min(values.shape[1:]), fewest, 3 * order)
    return whole.on(whole.samples[representatives(values, count)])


class GrownFits:
    """`search` has some of the samples of `whole`."""

    def __init__(
        self,
        whole: Fitter,
        search: Fitter,
        most: int,
        pencil: LoewnerPencil,
        floor: Callable[[], float] | None,
    ) -> None:
        self._whole, self._search, self._most, self._pencil = (
            whole,
            search,
            most,
            pencil,
        )
        self.orders = OrderSearch(search, whole.samples, most, pencil, floor)

    def automatic(self) -> Realization:
        """Return the model beyond which more states do not pay."""
        with portion(), budget(self.orders.top + 1):
            evened = self._with_even_noise()
            fit = evened or self.orders.best()
        fit = self._whole.finished(fit.model)
        larger = fit if evened else self._grown(self._whole, fit)
        return (fit if larger is fit else self._whole.finished(larger.model)).model

    def of_order(self, order: int) -> Realization:
        with portion(), budget(order + 1):
            grown = self.orders.fit(min(order, self.orders.top))
        return self.thorough([self._pencil.realize(order), grown.model], order).model

    def thorough(self, starts: Iterable[Realization], order: int) -> Fit:
        search = self._search
        fits = [search.resize(search.admit(start), order) for start in starts]
        return self._whole.finished(search.thorough(fits).model)

    def _with_even_noise(self) -> Fit | None:
        """Go on with each sample over its noise, if that follows the gain."""
        # A plain fit's last states may have followed the noise, and hidden it.
        rough = self.orders.rough()
        if not (knee := knee_of_noise(self._whole.samples, rough[-1])):
            return None
        fitters = self._whole, self._search
        whole, search = (each.on(whitened(each.samples, knee)) for each in fitters)
        orders = OrderSearch(search, whole.samples, self._most, self._pencil)
        orders.adopt(rough)
        fit = whole.polish(whole.admit(orders.best().model))
        fit = self._grown(whole, fit)
        return fit if fit.correlation < _MOSTLY_NOISE else None

    def _grown(self, whole: Fitter, fit: Fit) -> Fit:
        """Add the weak or narrow modes that show only among all the samples."""
        if len(self._search.samples) == len(whole.samples):
            return fit
        return OrderSearch(whole, whole.samples, self._most, None).grown(fit)


class QuickFits:
    """At low effort, states are truncated only if there would be more than `most`."""

    def __init__(
        self, whole: Fitter, search: SharedSearch, most: int, effort: str
    ) -> None:
        self._whole, self._search, self._effort = whole, search, effort
        self._ports = min(whole.samples.values.shape[1:])
        self.most = min(most, self._ports * search.most_poles)

    @cached_property
    def automatic(self) -> Realization:
        with portion(0.7):
            fit = self._search.best(self.most)
        if self._is_taken_whole(fit.model):
            return fit.model
        errors = self._whole.samples.errors(fit.model)
        loss = _TRUNCATION_LOSS / (1 if correlation_of(errors) > NOISE else 10)
        allowed = (1 + loss) * np.linalg.norm(errors)
        model = self._search.truncated(
            fit, lambda model: self._whole.misfit(model) <= allowed, self.most
        )
        return self.polished(model, _OPEN_SHARE)

    def floor(self) -> float:
        """Return about the least misfit that any number of states can have."""
        return self._whole.misfit(self._search.best(self.most, is_tamed=False).model)

    def within(self, is_enough: IsEnough) -> Realization | None:
        if (fit := self._search.first(is_enough, self.most)) is None:
            return None
        if self._is_taken_whole(fit.model):
            return fit.model
        model = self._search.truncated(fit, is_enough, self.most)
        return model if is_enough(model) else None

    def of_order(self, order: int) -> Realization:
        return self.polished(self._search.of_order(order), 1.0)

    def polished(self, model: Realization, share: float) -> Realization:
        """Spend a share of the effort's work."""
        if not (work := share * _POLISH_WORK[self._effort]) or not model.order:
            return model
        search = thinned(self._whole, model.order, is_single=True)
        steps = min(work / len(search.samples) / model.B.size**2, _MOST_STEPS)
        if steps < 1:
            return model
        with budget(steps):
            fit = search.polish(search.admit(model), steps=int(steps), is_counted=True)
        return best_of(map(self._whole.refitted, (model, fit.model))).model

    def _is_taken_whole(self, model: Realization) -> bool:
        return self._effort == "low" and model.order <= self.most
