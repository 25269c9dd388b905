"""The one search for a fit's order, whichever way the fits are made.

This is stepwise selection. The ascent grows one fit in strides, until the criterion of
`information_criterion.py` has not improved for a while. A pattern search around the
best order, with halving steps, may then add and drop modes.
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple

import numpy as np

from control_iha._fit.information_criterion import Candidate, F, InformationCriterion
from control_iha._optimiser.order_search import halfway, smallest_order
from control_iha._runtime.arrays import TINY
from control_iha._runtime.progress import advance

#: A model that leaves this share of the data's RMS value has explained too little.
POOR_FIT = 0.3


class Ascent(NamedTuple):
    """How an ascent goes: by the `stride` at each order, up to `top` at most.

    It does not end before the `expected` order. It ends early if the little that is
    left above `least_misfit` would not pay for a stride, or if its last two fits say
    `is_done`.
    """

    top: int
    stride: Callable[[int], int]
    expected: int = 0
    least_misfit: float = 0.0
    is_done: Callable[[Candidate[Any], Candidate[Any]], bool] | None = None


class OrderSearch(Generic[F]):
    """`resized` takes a fit to another order, and rates it. `known` fits come first."""

    def __init__(
        self,
        criterion: InformationCriterion,
        resized: Callable[[Candidate[F], int], Candidate[F]],
        known: list[Candidate[F]],
        ascent: Ascent,
    ) -> None:
        self._criterion, self._resized, self._ascent = criterion, resized, ascent
        self._candidates = {each.fit.order: each for each in known}
        self._climbed = sorted(self._candidates)

    def ascend(self) -> Iterator[F]:
        """Yield fits of rising orders, for as long as a better one may lie ahead."""
        yield from (self._candidates[order].fit for order in self._climbed)
        while order := self._next_order():
            if order not in self._candidates:
                self._try(order, self._climbed[-1])
            self._climbed.append(order)
            yield self._candidates[order].fit

    def known(self) -> list[F]:
        return [self._candidates[order].fit for order in sorted(self._candidates)]

    def best(self, *, is_hopeful: bool = False) -> F:
        """Return the best fit so far. To be hopeful is to take all errors for noise."""
        best, *larger = (self._candidates[order] for order in sorted(self._candidates))
        for candidate in larger:
            price = self._criterion.price_of(candidate, best.fit.order, is_hopeful)
            best = candidate if candidate.saving_on(best) > price else best
        return best.fit

    def settled(self) -> F:
        """Return the fit beyond which more states do not pay.

        Only at the noise floor is there a true order, which is worth every last step.
        """
        *_, _ = self.ascend()
        fit, tried = self.best(), set()
        below = max(
            (order for order in self._candidates if order < fit.order), default=0
        )
        step = 2 * ((fit.order - below) // 4)
        while True:
            finest = 2 if fit.leaves_noise else 2 * max(1, fit.order // 20)
            step = max(step, finest)
            # At a high order, a missing pair is found at less cost on all samples.
            nearest = (-2, -1, 1, 2) if fit.order < 24 else (-2, -1)
            for move in (-step, step) if step > 2 else nearest:
                trial = fit.order + move, fit.order
                if 0 <= trial[0] <= self._ascent.top and trial not in tried:
                    tried.add(trial)
                    self._try(*trial)
                if self.best().order != fit.order:
                    break
            else:
                if step == finest:
                    return fit
                step = 2 * (step // 4)
            fit = self.best()

    def first(self, is_enough: Callable[[int], bool]) -> int | None:
        """Return the lowest order found to be enough, if the ascent meets one."""
        failed = -1
        for order in (fit.order for fit in self.ascend()):
            if is_enough(order):
                break
            failed = order
        else:
            order, failed = self.settled().order, -1
            if not is_enough(order):
                return None
        order = smallest_order(is_enough, _halfway_if_far, failed, order)
        # An odd order may fail where the even one below it does not.
        while lower := [r for r in (order - 2, order - 1) if r >= 0 and is_enough(r)]:
            order = lower[0]
        return order

    def fit(self, order: int) -> F:
        """Return a fit of an order, grown or pruned from the nearest one."""
        while order not in self._candidates:
            nearest = min(self._candidates, key=lambda r: (abs(r - order), -r))
            self._try(min(order, nearest + 2 * self._ascent.stride(nearest)), nearest)
        return self._candidates[order].fit

    def _next_order(self) -> int | None:
        """Return where the ascent goes next, or None where it ends."""
        ascent, order = self._ascent, self._climbed[-1]
        paid, stride = self.best(is_hopeful=True), self._ascent.stride(order)
        last = [self._candidates[each] for each in self._climbed[-2:]]
        if order >= ascent.top or (
            ascent.is_done and last[1:] and ascent.is_done(*last)
        ):
            return None
        # Well past the last fit that paid, the strides double.
        if order >= paid.order + 6:
            stride = max(stride, 2 * ((order - paid.order) // 2))
        if order < ascent.expected:
            return min(order + stride, ascent.expected, ascent.top)

        # Many weak modes pay only together. So the ascent goes past that fit: by a few
        # states in noise, further while errors are smooth, and far while they are
        # large.
        if paid.misfit > POOR_FIT * self._criterion.size:
            is_over = order >= paid.order + max(60, paid.order)
        else:
            patience = 3 if paid.leaves_noise else max(10, paid.order // 3)
            price = self._criterion.price(order + stride) - self._criterion.price(order)
            left = last[-1].log_misfit - 2 * np.log(ascent.least_misfit + TINY)
            is_over = order >= paid.order + patience or (order >= 24 and left < price)
        return None if is_over else min(order + stride, ascent.top)

    def _try(self, order: int, parent: int) -> None:
        work = max(order - max(self._candidates), 0)
        candidate = self._resized(self._candidates[parent], order)
        known = self._candidates.get(order)
        if known is None or candidate.saving_on(known) > 0:
            self._candidates[order] = candidate
        advance("fit of order %d: misfit %.3g", order, candidate.fit.misfit, work=work)


def _halfway_if_far(too_low: int, enough: int) -> int | None:
    return halfway(too_low, enough) if enough - too_low > 3 else None
