"""The one search for a fit's order, whichever way the fits are made.

This is stepwise selection. The ascent grows one fit in strides, until Schwarz's
criterion has not improved for a while. A pattern search around the best order, with
halving steps, may then add and drop modes. With N real numbers in the data, and
k = r (p + m) parameters at order r, the criterion is

    2 log(misfit) + log(N) k / (N - k).

That holds for even, independent noise. Where the errors are noise whose level varies,
the mean of 2 log(level) replaces the first term. Where they are correlated, as missed
modes leave them, neighbours count as one sample, which multiplies the second.

G. Schwarz, "Estimating the dimension of a model", Ann. Statist. 6 (1978).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.order_search import halfway, smallest_order
from .._runtime.arrays import TINY, Array, as_scale
from .._runtime.progress import advance
from .._runtime.tolerances import RESPONSE_ROUNDING
from .fitter import Fitter
from .regularised_fit import Appraised, Fit, strength_against

F = TypeVar("F", bound=Appraised)
#: A model that leaves this share of the data's RMS value has explained too little.
POOR_FIT = 0.3


class Candidate(NamedTuple, Generic[F]):
    """A fit, and how ill it predicts all the samples, as 2 log of their misfit.

    `deviance` takes its errors for noise, whose level may vary along the sweep. If
    only one channel in `unevenness` has noise that counts, it is the easier to fit.
    """

    fit: F
    log_misfit: float
    deviance: float
    unevenness: float = 1.0

    def saving_on(self, other: Candidate[F]) -> float:
        if self.fit.leaves_noise:
            return other.deviance - self.deviance
        # States must not pay by excursions, even by those that a fit is allowed.
        least = strength_against(self.fit.correlation)
        strengths = np.maximum(self.fit.strengths, least)
        prices = other.fit.price(strengths) - self.fit.price(strengths)
        return other.log_misfit - self.log_misfit + prices


class InformationCriterion:
    """The rating of fits on `validation`: a fitter's samples, and any left out."""

    def __init__(self, fitter: Fitter, validation: Samples) -> None:
        self._fitter, self._validation, samples = fitter, validation, fitter.samples
        p, m = validation.values.shape[1:]
        self._count, self._per_state = 2 * samples.values.size, p + m
        # At least a third of the data is left over to judge the fit by.
        self.most_states = max((2 * self._count // 3 - p * m) // self._per_state, 0)
        #: The misfit of a model that is zero.
        self.size = float(np.linalg.norm(samples.weigh(samples.values)))
        size = np.linalg.norm(validation.weigh(validation.values)) / (p * m) ** 0.5
        self._rounding = as_scale(RESPONSE_ROUNDING * size)

    def price_of(
        self, candidate: Candidate[F], order: int, is_hopeful: bool = False
    ) -> float:
        """Return that of a fit's states above an order.

        Unless it is hopeful, neighbours with like errors count as one sample: up to
        three of them, or 0.75% of a long sweep.
        """
        fit, price = candidate.fit, self.price(candidate.fit.order) - self.price(order)
        if is_hopeful:
            return price
        if fit.leaves_noise:
            return min(candidate.unevenness, 3) * price
        most_alike = max(3, 0.0075 * len(self._fitter.samples))
        return price / max(1 - fit.correlation, 1 / most_alike)

    def price(self, order: int) -> float:
        """Return that of so many states, with the usual correction for few samples."""
        # The correction has a pole where the parameters match the data.
        parameters = min(order * self._per_state, 0.9 * self._count)
        return float(np.log(self._count) * parameters / (self._count - parameters))

    def candidate(self, fit: Fit, likeliest: Realization) -> Candidate[Fit]:
        errors = self._validation.errors(fit.model)
        channels = np.hypot(np.linalg.norm(errors, axis=0), self._rounding)
        channels /= (misfit := np.linalg.norm(channels))
        deviance = 2 * np.log(_noise_levels(self._validation, likeliest)).mean()
        unevenness = channels.size * float((channels**4).sum())
        return Candidate(fit, 2 * np.log(misfit), deviance, unevenness)

    def likeliest(self, fit: Fit) -> Realization:
        """Return the model that the criterion holds for, which trusts quiet samples."""
        samples, model = self._fitter.samples, fit.model
        for _ in range(2 if fit.leaves_noise else 0):
            noise = _noise_levels(samples, model)
            if noise.max() < 2.5 * noise.min():
                break
            fitter = self._fitter.on(samples.emphasised(noise.min() / noise))
            model = fitter.polish(fitter.admit(model), steps=2).model
        return model


def _noise_levels(samples: Samples, model: Realization) -> Array:
    """Return the noise at each sample, from the errors of its block of twenty.

    Within a block it is either uniform or proportional to the model's response. Were it
    that of the data, every missed resonance would pass for noise.
    """
    values, misses = samples.weigh(samples.values), samples.errors(model)
    floor = as_scale(RESPONSE_ROUNDING * np.abs(values).max())
    sizes = np.linalg.norm(values - misses, axis=(1, 2))
    errors = np.hypot(np.linalg.norm(misses, axis=(1, 2)), floor)
    blocks = max(1, len(errors) // 20)
    block = np.arange(len(errors)) * blocks // len(errors)

    def levels(shape: Array) -> Array:
        squares = np.bincount(block, (errors / shape) ** 2) / np.bincount(block)
        return shape * np.sqrt(squares)[block]

    candidates = levels(np.ones(len(sizes))), levels(sizes + floor)
    return min(candidates, key=lambda noise: np.log(noise).sum())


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
    """A search from `known` fits, which `resized` takes to an order and rates."""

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

    def ascend_to_the_end(self) -> None:
        for _ in self.ascend():
            pass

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
        self.ascend_to_the_end()
        fit, tried = self.best(), set()
        below = max((r for r in self._candidates if r < fit.order), default=0)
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
        if order >= ascent.top:
            return None
        if ascent.is_done and len(last) == 2 and ascent.is_done(*last):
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
