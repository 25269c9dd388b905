"""Fits that grow by a few states at a time, and are polished at each order.

That spends the fewest states, but its cost rises with the cube of the order. The poles
are sought on some of the samples, and each order is judged on all of them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.realization import Realization
from .._reduce.loewner_pencil import LoewnerPencil
from .._runtime.progress import budget, portion
from .exact_data import EXACT
from .fitter import Fitter, best_of
from .noise import knee_of_noise, whitened
from .order_selection import Ascent, Candidate, InformationCriterion, OrderSearch
from .regularised_fit import Fit
from .vector_fits import VectorFits


@dataclass
class PolishedFits:
    """Fits to `whole`, sought on the samples of `search`, with a `rival`'s hints."""

    whole: Fitter
    search: Fitter
    pencil: LoewnerPencil
    most: int
    rival: VectorFits | None
    effort: str

    def __post_init__(self) -> None:
        criterion = InformationCriterion(self.search, self.whole.samples)
        self.most = min(self.most, criterion.most_states)
        self._ascent = Ascent(self.most, _stride, self._order_of_pencil())

    def automatic(self) -> Realization:
        """Return the model beyond which more states do not pay."""
        # With many ports, the fits that a known floor spares are dear.
        if self.rival and min(self.whole.samples.values.shape[1:]) > 2:
            floor = self.whole.misfit(self.rival.best.model)
            self._ascent = self._ascent._replace(least_misfit=floor)
        with portion(), budget(self.most + 1):
            if evened := self._with_even_noise():
                return self._at_effort(self.whole.finished(evened.model))
            fit = self.whole.finished(self._orders.settled().model)
        larger = self._with_narrow_modes(self.whole, fit)
        return self._at_effort(
            fit if larger is fit else self.whole.finished(larger.model)
        )

    def settled_order(self) -> int:
        with portion(), budget(self.most + 1):
            return self._orders.settled().order

    def of_order(self, order: int) -> Realization:
        with portion(), budget(order + 1):
            grown = self._orders.fit(min(order, self.most))
        starts = self.pencil.realize(order), grown.model
        return self._at_effort(self._thorough(starts, order))

    def first(self, is_enough: Callable[[Realization], bool]) -> Realization | None:
        """Return the smallest of the search's own rough fits that is enough."""
        with budget(self.most + 1):
            order = self._orders.first(lambda r: is_enough(self._orders.fit(r).model))
        return None if order is None else self._orders.fit(order).model

    def smaller(self, order: int) -> Iterator[Realization]:
        """Yield fits that the search has met, each a tenth smaller than the last."""
        for fit in self._orders.known()[::-1]:
            if fit.order < 0.9 * order:
                order = fit.order
                yield fit.model

    def _at_effort(self, fit: Fit) -> Realization:
        """Return its model, after more trades at high effort: of the rival's too."""
        if self.effort != "high" or not fit.order:
            return fit.model
        starts, fits = [fit.model], [fit]
        if self.rival and fit.order <= self.rival.most:
            starts.append(self.rival.of_order(fit.order))
        for start in starts:
            with portion():
                fits.append(self._thorough([start], fit.order))
        return best_of(each for each in fits if each.misfit <= fit.misfit).model

    def _thorough(self, starts: Iterable[Realization], order: int) -> Fit:
        search = self.search
        fits = [search.resize(search.admit(start), order) for start in starts]
        return self.whole.finished(search.thorough(fits).model)

    @cached_property
    def _orders(self) -> OrderSearch[Fit]:
        zero = Realization.static(np.zeros(self.whole.samples.values.shape[1:]))
        return self._search_from([zero], self.search, self.whole, self._ascent)

    def _search_from(
        self, models: list[Realization], search: Fitter, whole: Fitter, ascent: Ascent
    ) -> OrderSearch[Fit]:
        """Return a search that knows the poles of some models."""
        criterion, reached = InformationCriterion(search, whole.samples), 0

        def rated(fit: Fit) -> Candidate[Fit]:
            return criterion.candidate(fit, criterion.likeliest(fit))

        def resized(parent: Candidate[Fit], order: int) -> Candidate[Fit]:
            nonlocal reached
            starts = [search.resize(parent.fit, order)]
            if order > reached:
                reached = order
                starts.append(
                    search.resize(search.admit(self.pencil.realize(order)), order)
                )
            # A fit need only be good enough to judge the next few states by.
            return rated(search.quick(starts, criterion.price(order + 5) / 50))

        known = [rated(search.admit(model)) for model in models]
        return OrderSearch(criterion, resized, known, ascent)

    def _with_even_noise(self) -> Fit | None:
        """Return a fit with each sample over its noise, if that follows the gain."""
        # The last states may have followed the noise, and hidden it. So the noise is
        # judged by the first fit that has all the strong modes.
        fits = list(self._orders.ascend())
        enough = 1.5 * min(fit.misfit for fit in fits)
        last = next(k for k, fit in enumerate(fits) if fit.misfit <= enough)
        if not (knee := knee_of_noise(self.whole.samples, fits[last].model)):
            return None
        fitters = self.whole, self.search
        whole, search = (each.on(whitened(each.samples, knee)) for each in fitters)
        models = [fit.model for fit in fits[: last + 1]]
        ascent = self._ascent._replace(least_misfit=0.0)
        settled = self._search_from(models, search, whole, ascent).settled()
        fit = self._with_narrow_modes(whole, whole.polish(whole.admit(settled.model)))
        # The weights are right only if what is left is mostly noise.
        return fit if fit.correlation < 0.7 else None

    def _with_narrow_modes(self, whole: Fitter, fit: Fit) -> Fit:
        """Return the fit with the modes that show only among all the samples."""
        if len(self.search.samples) == len(whole.samples) or fit.order + 2 > self.most:
            return fit
        criterion = InformationCriterion(whole, whole.samples)

        def resized(parent: Candidate[Fit], order: int) -> Candidate[Fit]:
            larger = whole.resize(parent.fit, order)
            candidate = criterion.candidate(larger, larger.model)
            price = criterion.price_of(candidate, parent.fit.order)
            if candidate.saving_on(parent) < 3 * price:
                return candidate
            # A strong mode must be put in its place, or it will be added twice.
            larger = whole.polish(larger, steps=3)
            return criterion.candidate(larger, larger.model)

        def is_done(before: Candidate[Fit], last: Candidate[Fit]) -> bool:
            return last.saving_on(before) <= criterion.price_of(last, before.fit.order)

        known = [criterion.candidate(fit, fit.model)]
        ascent = Ascent(self.most, lambda order: 2, is_done=is_done)
        search = OrderSearch(criterion, resized, known, ascent)
        search.ascend_to_the_end()
        return search.best()

    def _order_of_pencil(self) -> int:
        """Return that of the last threefold drop in the pencil's singular values.

        Resonances narrower than the sweep's steps leave errors that look like noise.
        """
        values = self.pencil.singular_values
        values = values[: min(self.most + 2, 2 * len(values) // 3)]
        is_drop = (values[2:] < values[:-2] / 3) & (values[:-2] > EXACT * values[:1])
        return int(np.flatnonzero(is_drop).max(initial=-1)) + 1


def _stride(order: int) -> int:
    """Return one state at first, and then pairs that add a quarter to the order."""
    return 1 if order < 4 else 2 * max(1, order // 8)
