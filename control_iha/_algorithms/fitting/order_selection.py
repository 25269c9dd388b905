"""The choice of a fit's order: where more states stop paying, or for a tolerance."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.guarded_fit import Fit
from control_iha._algorithms.fitting.judge import Judge, Rung
from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.progress import advance

MOST_STATES = 120
#: A model that leaves this share of the data's RMS value has explained too little.
POOR_FIT = 0.3
# A strong mode saves this many times its price.
_STRONG = 3.0
# A fit with this many times the best misfit has the strong modes, and no more.
_MODEST = 1.5


class OrderLadder:
    """One fit, grown through many orders. `judges` are its samples and those left out.

    A pencil, if given, offers another start at each order.
    """

    def __init__(
        self, fitter: Fitter, judges: Samples, most: int, pencil: LoewnerPencil | None
    ) -> None:
        self._fitter, self._pencil = fitter, pencil
        self._judge = Judge(fitter, judges)
        self.top = min(self._judge.most_states, most)
        self._rungs: dict[int, Rung] = {}
        if pencil:
            silence = Realization.static(np.zeros(judges.values.shape[1:]))
            self._keep(fitter.admit(silence))

    def fit(self, order: int) -> Fit:
        """Return a quick fit of an order, grown or pruned from the nearest one."""
        while order not in self._rungs:
            nearest = min(self._rungs, key=lambda known: abs(known - order - 0.1))
            self._try(min(order, nearest + 2 * _stride(nearest)), nearest)
        return self._rungs[order].fit

    def below(self, order: int) -> Iterator[Realization]:
        """Yield some of the fits met so far, at falling orders."""
        for known in sorted(self._rungs, reverse=True):
            if known < 0.9 * order:
                order = known
                yield self._rungs[known].fit.model

    def rough(self) -> list[Realization]:
        """Return the models of the climb, up to the first with all strong modes."""
        fits = [self._rungs[order].fit for order in self._climb()]
        enough = _MODEST * min(fit.misfit for fit in fits)
        last = next(k for k, fit in enumerate(fits) if fit.misfit <= enough)
        return [fit.model for fit in fits[: last + 1]]

    def adopt(self, models: Iterable[Realization]) -> None:
        """Take the poles of another search, in place of a climb to their orders."""
        for model in models:
            self._keep(self._fitter.admit(model))

    def best(self) -> Fit:
        """Return the fit beyond which more states do not pay."""
        for _ in self._climb():
            pass
        return self._settle()

    def first(self, is_enough: Callable[[int], bool]) -> int | None:
        """Return the lowest order found to be enough, if the climb meets one."""
        failed = -1
        for order in self._climb():
            if is_enough(order):
                break
            failed = order
        else:
            order, failed = self._settle().order, -1
            if not is_enough(order):
                return None
        while order - failed > 3:
            middle = (order + failed) // 2
            order, failed = (middle, failed) if is_enough(middle) else (order, middle)
        # An odd order may fail where the even one below it does not.
        while lower := [r for r in (order - 2, order - 1) if r >= 0 and is_enough(r)]:
            order = lower[0]
        return order

    def grown(self, fit: Fit) -> Fit:
        """Add pairs of poles to a finished fit for as long as they pay unmoved."""
        rung = self._judge.rung(fit, fit.model)
        while rung.fit.order + 2 <= self.top:
            fit = self._fitter.resize(rung.fit, rung.fit.order + 2)
            larger = self._judge.rung(fit, fit.model)
            worth = larger.saving_on(rung) / self._judge.price_of(
                larger, rung.fit.order
            )
            if worth <= 1:
                break
            # A strong mode must be put in its place, or it will be added twice.
            fit = self._fitter.polish(fit, steps=3 if worth > _STRONG else 0)
            rung = self._judge.rung(fit, fit.model)
            advance("fit of order %d: misfit %.3g", fit.order, fit.misfit)
        return rung.fit

    def _climb(self) -> Iterator[int]:
        """Yield rising orders, for as long as a better one may lie ahead.

        Many weak modes pay only together. So while errors are correlated and falling,
        the climb goes on in ever longer strides.
        """
        order, stride, silence = 0, 1, self._rungs[0].fit.misfit
        while True:
            yield order
            best, hopeful = self._best(), self._best(is_hopeful=True)
            fit = self._rungs[hopeful].fit
            patience = 3 if fit.leaves_noise else max(10, best / 3)
            is_poor = fit.misfit > POOR_FIT * silence
            is_past = order >= max(hopeful + patience, self._promised) and not is_poor
            if is_past or order == self.top:
                return
            stride = _stride(order) if order < best + 6 else 2 * stride
            stop = self._promised if order < self._promised else self.top
            below, order = order, min(order + stride, stop)
            if order not in self._rungs:
                self._try(order, below)

    @cached_property
    def _promised(self) -> int:
        """The order of the last clear drop in the pencil's singular values.

        Resonances narrower than the sweep's steps leave errors that look like noise.
        """
        values = self._pencil.singular_values if self._pencil else np.zeros(0)
        values = values[: min(self.top + 2, 2 * len(values) // 3)]
        is_drop = (values[2:] < values[:-2] / 3) & (values[:-2] > 1e-9 * values[:1])
        return int(np.flatnonzero(is_drop).max(initial=-1)) + 1

    def _best(self, *, is_hopeful: bool = False) -> int:
        """Apply Schwarz's criterion. A hopeful count has every sample independent."""
        best, *larger = sorted(self._rungs)
        for order in larger:
            rung, price = (
                self._rungs[order],
                self._judge.price(order) - self._judge.price(best),
            )
            price = price if is_hopeful else self._judge.price_of(rung, best)
            best = order if rung.saving_on(self._rungs[best]) > price else best
        return best

    def _settle(self) -> Fit:
        """Try orders around the best, from it, ever nearer.

        Only at the noise floor is there a true order, which is worth every last step.
        """
        best, tried = self._best(), set()
        step = 2 * ((best - max((r for r in self._rungs if r < best), default=0)) // 4)
        while True:
            fit = self._rungs[best].fit
            finest = 2 if fit.leaves_noise else 2 * max(1, best // 20)
            step = max(step, finest)
            # At high orders, `grown` finds a missing pair at less cost.
            nearest = (-2, -1, 1, 2) if best < 24 else (-2, -1)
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
        starts = [fitter.resize(self._rungs[parent].fit, order)]
        if self._pencil and order > max(self._rungs):
            starts.append(
                fitter.resize(fitter.admit(self._pencil.realize(order)), order)
            )
        work = max(order - max(self._rungs), 0)
        self._keep(
            fit := fitter.quick(starts, tolerance=self._judge.price(order + 5) / 50)
        )
        advance("fit of order %d: misfit %.3g", order, fit.misfit, work=work)

    def _keep(self, fit: Fit) -> None:
        rung = self._judge.rung(fit, self._judge.likeliest(fit))
        if fit.order not in self._rungs or rung.saving_on(self._rungs[fit.order]) > 0:
            self._rungs[fit.order] = rung


def _stride(order: int) -> int:
    return max(1, 2 * (order // 8), 2 * (order > 3))
