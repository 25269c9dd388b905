"""The choice of a fit's order: at the noise floor, or for a tolerance."""

from collections.abc import Callable

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance

# Noise may vary along the sweep; it counts as uniform over this many samples.
_BLOCK = 20
# Levels that vary by less than this factor need no weights.
_UNIFORM = 2.5
_ROUNDING = 1e-13
MOST_STATES = 120


class OrderLadder:
    """Quick fits at many orders, each started from Loewner and from its neighbours."""

    def __init__(self, fitter: Fitter, pencil: LoewnerPencil) -> None:
        self._fitter, self._pencil = fitter, pencil
        p, m = fitter.samples.values.shape[1:]
        self._count, self._per_state = 2 * fitter.samples.values.size, p + m
        # At least a third of the data is left over to judge the fit by.
        room = (2 * self._count // 3 - p * m) // self._per_state
        self.top = int(np.clip(room, 0, MOST_STATES))
        self._fits: dict[int, Realization] = {}
        self._scores: dict[int, float] = {}

    def fit(self, order: int) -> Realization:
        """Return the quick fit of an order."""
        if order not in self._fits:
            self._try(order)
        return self._fits[order]

    def climb(self, is_enough: Callable[[int], bool] = lambda _: False) -> int:
        """Return the lowest order that is enough, or else that of the noise floor."""
        order = 0
        self._try(order)
        while not (met := is_enough(order)) and not self._is_past_the_floor(order):
            order = min(order + max(1, 2 * (order // 8), 2 * (order > 3)), self.top)
            self._try(order)
        if not met:
            order = self._settle()
            if not is_enough(order):
                return order
        # An odd order may fail where the even one below it does not.
        while lower := [r for r in (order - 2, order - 1) if r >= 0 and is_enough(r)]:
            order = lower[0]
        return order

    def grow(self, model: Realization) -> Realization:
        """Add pairs of poles to a finished fit for as long as they pay."""
        while model.order + 2 <= self.top:
            larger = self._fitter.resize(model, model.order + 2)
            larger = self._fitter.polish(larger, steps=8)
            if self._description_length(larger) >= self._description_length(model):
                break
            model = larger
        return model

    def _best(self) -> int:
        return min(self._scores, key=self._scores.__getitem__)

    def _is_past_the_floor(self, order: int) -> bool:
        best = self._best()
        patience = (
            3 if self._fitter.leaves_noise(self._fits[best]) else max(10, best / 2)
        )
        return order >= min(self.top, best + patience)

    def _settle(self) -> int:
        """Try the orders around the best, from it, until it is the best among them."""
        visited = set()
        while (best := self._best()) not in visited:
            visited.add(best)
            for order in (best - 2, best - 1, best + 1):
                if 0 <= order <= self.top and self._best() == best:
                    self._try(order, self._fits[best])
        return best

    def _try(self, order: int, parent: Realization | None = None) -> None:
        fitter = self._fitter
        starts = [] if parent else [self._pencil.realize(order)]
        if self._fits:
            starts.append(
                parent
                or self._fits[min(self._fits, key=lambda r: abs(r - order - 0.1))]
            )
        model = fitter.quick(fitter.resize(fitter.admit(s), order) for s in starts)
        score = self._description_length(model)
        if score < self._scores.get(order, np.inf):
            self._fits[order], self._scores[order] = model, score
        advance("fit of order %d: misfit %.3g", order, fitter.misfit(model))

    def _description_length(self, model: Realization) -> float:
        """Return Schwarz's criterion, for noise whose level varies by the block."""
        samples = self._fitter.samples
        for _ in range(2 if self._fitter.leaves_noise(model) else 0):
            # The criterion holds for the likeliest model, which trusts quiet samples.
            noise = self._noise_levels(model)
            if noise.max() < _UNIFORM * noise.min():
                break
            fitter = Fitter(
                samples.emphasised(noise.min() / noise), self._fitter.stable
            )
            model = fitter.polish(model, steps=3)
        surprise = 2 * np.log(self._noise_levels(model)).mean()
        parameters = model.order * self._per_state
        # The last factor is the usual correction for few samples.
        price = np.log(self._count) * self._count / (self._count - parameters)
        return float(surprise * self._count + price * parameters)

    def _noise_levels(self, model: Realization) -> Array:
        """Estimate the noise at each sample from the errors of its block.

        Within a block it is either uniform or proportional to the response.
        """
        samples = self._fitter.samples
        sizes = np.linalg.norm(samples.weigh(samples.values), axis=(1, 2))
        floor = _ROUNDING * sizes.max() or 1.0
        errors = np.hypot(np.linalg.norm(samples.errors(model), axis=(1, 2)), floor)

        def levels(shape: Array) -> Array:
            blocks = np.array_split(errors / shape, max(1, len(errors) // _BLOCK))
            heights = [np.sqrt(np.mean(block**2)) for block in blocks]
            return shape * np.repeat(heights, [len(block) for block in blocks])

        candidates = levels(np.ones(len(sizes))), levels(sizes + floor)
        return min(candidates, key=lambda noise: np.log(noise).sum())
