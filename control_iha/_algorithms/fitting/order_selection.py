"""The choice of a fit's order: where more states stop paying, or for a tolerance."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.guarded_fit import Fit
from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance

MOST_STATES = 120
#: A model that leaves this share of the data's RMS value has explained too little.
POOR_FIT = 0.3
# Noise may vary along the sweep; it counts as uniform over this many samples.
_BLOCK = 20
# Levels that vary by less than this factor need no weights.
_UNIFORM = 2.5
_ROUNDING = 1e-13
# A strong mode saves this many times its price.
_STRONG = 3.0
# Neighbours whose errors are alike count as one sample: so many of them at most, or
# in a long sweep this share of it.
_MOST_ALIKE, _SHARE_ALIKE = 3, 0.0075


class _Rung(NamedTuple):
    """A fit, and how ill it predicts all the samples, on the scale of its cost.

    `surprise` takes its errors for noise, whose level may vary along the sweep. If
    only one channel in `unevenness` has noise that counts, it is the easier to fit.
    """

    fit: Fit
    cost: float
    surprise: float
    unevenness: float

    def saving_on(self, other: "_Rung") -> float:
        if self.fit.leaves_noise:
            return other.surprise - self.surprise
        return other.cost - self.cost


class OrderLadder:
    """One fit, grown through many orders. `judges` are its samples and those left out.

    A pencil, if given, offers another start at each order.
    """

    def __init__(
        self, fitter: Fitter, judges: Samples, most: int, pencil: LoewnerPencil | None
    ) -> None:
        self._fitter, self._judges, self._pencil = fitter, judges, pencil
        p, m = fitter.samples.values.shape[1:]
        self._count, self._per_state = 2 * fitter.samples.values.size, p + m
        # At least a third of the data is left over to judge the fit by.
        room = (2 * self._count // 3 - p * m) // self._per_state
        self.top = int(np.clip(room, 0, most))
        self._rounding = (
            _ROUNDING * np.linalg.norm(judges.weigh(judges.values)) / (p * m) ** 0.5
            or 1.0
        )
        self._rungs: dict[int, _Rung] = {}
        if pencil:
            self._keep(fitter.admit(Realization.static(np.zeros((p, m)))))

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
        rung = self._rung(fit, fit.model)
        while rung.fit.order + 2 <= self.top:
            fit = self._fitter.resize(rung.fit, rung.fit.order + 2)
            larger = self._rung(fit, fit.model)
            worth = larger.saving_on(rung) / self._price_of(larger, rung.fit.order)
            if worth <= 1:
                break
            # A strong mode must be put in its place, or it will be added twice.
            fit = self._fitter.polish(fit, steps=3 if worth > _STRONG else 0)
            rung = self._rung(fit, fit.model)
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
            is_floor = self._rungs[hopeful].fit.leaves_noise
            patience = 3 if is_floor else max(10, best / 3)
            is_poor = self._rungs[hopeful].fit.misfit > POOR_FIT * silence
            if order >= (
                self.top
                if is_poor
                else min(self.top, max(hopeful + patience, self._promised))
            ):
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
            rung, price = self._rungs[order], self._price(order) - self._price(best)
            price = price if is_hopeful else self._price_of(rung, best)
            best = order if rung.saving_on(self._rungs[best]) > price else best
        return best

    def _price_of(self, rung: _Rung, order: int) -> float:
        """Return that of a rung's states above an order, with like errors as one."""
        fit, most = rung.fit, max(_MOST_ALIKE, _SHARE_ALIKE * len(self._fitter.samples))
        alike = 1 / max(1 - fit.correlation, 1 / most)
        factor = min(rung.unevenness, _MOST_ALIKE) if fit.leaves_noise else alike
        return factor * (self._price(fit.order) - self._price(order))

    def _price(self, order: int) -> float:
        """Return that of so many states, with the usual correction for few samples."""
        parameters = min(order * self._per_state, 0.9 * self._count)
        return float(np.log(self._count) * parameters / (self._count - parameters))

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
            moves = (-step, step) if step > 2 else (-2, -1, 1, 2)[: 2 + 2 * (best < 24)]
            for order in (best + move for move in moves):
                if 0 <= order <= self.top and (best, order) not in tried:
                    tried.add((best, order))
                    self._try(order, best)
                if self._best() != best:
                    break
            if self._best() == best and step == finest:
                return fit
            best, step = self._best(), step if self._best() != best else 2 * (step // 4)

    def _try(self, order: int, parent: int) -> None:
        fitter = self._fitter
        starts = [fitter.resize(self._rungs[parent].fit, order)]
        if self._pencil and order > max(self._rungs):
            starts.append(
                fitter.resize(fitter.admit(self._pencil.realize(order)), order)
            )
        work = max(order - max(self._rungs), 0)
        self._keep(fit := fitter.quick(starts, tolerance=self._price(order + 5) / 50))
        advance("fit of order %d: misfit %.3g", order, fit.misfit, work=work)

    def _keep(self, fit: Fit) -> None:
        rung = self._rung(fit, self._likeliest(fit))
        if fit.order not in self._rungs or rung.saving_on(self._rungs[fit.order]) > 0:
            self._rungs[fit.order] = rung

    def _rung(self, fit: Fit, likeliest: Realization) -> _Rung:
        errors = self._judges.errors(fit.model)
        channels = np.hypot(np.linalg.norm(errors, axis=0), self._rounding)
        channels /= (misfit := np.linalg.norm(channels))
        surprise = 2 * np.log(_noise_levels(self._judges, likeliest)).mean()
        unevenness = channels.size * float((channels**4).sum())
        cost = 2 * np.log(misfit) + fit.price
        return _Rung(fit, cost, surprise, unevenness)

    def _likeliest(self, fit: Fit) -> Realization:
        """Return the model that the criterion holds for, which trusts quiet samples."""
        samples, model = self._fitter.samples, fit.model
        for _ in range(2 if fit.leaves_noise else 0):
            noise = _noise_levels(samples, model)
            if noise.max() < _UNIFORM * noise.min():
                break
            fitter = self._fitter.on(samples.emphasised(noise.min() / noise))
            model = fitter.polish(fitter.admit(model), steps=2).model
        return model


def _stride(order: int) -> int:
    return max(1, 2 * (order // 8), 2 * (order > 3))


def _noise_levels(samples: Samples, model: Realization) -> Array:
    """Estimate the noise at each sample from the errors of its block.

    Within a block it is either uniform or proportional to the model's response. Were it
    that of the data, every missed resonance would pass for noise.
    """
    values, misses = samples.weigh(samples.values), samples.errors(model)
    floor = _ROUNDING * np.abs(values).max() or 1.0
    sizes = np.linalg.norm(values - misses, axis=(1, 2))
    errors = np.hypot(np.linalg.norm(misses, axis=(1, 2)), floor)
    blocks = max(1, len(errors) // _BLOCK)
    block = np.arange(len(errors)) * blocks // len(errors)

    def levels(shape: Array) -> Array:
        squares = np.bincount(block, (errors / shape) ** 2) / np.bincount(block)
        return np.asarray(shape * np.sqrt(squares)[block])

    candidates = levels(np.ones(len(sizes))), levels(sizes + floor)
    return min(candidates, key=lambda noise: np.log(noise).sum())
