"""Whether a fit is worth its states: Schwarz's criterion, for errors of any kind."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.guarded_fit import Fit
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array

# Noise may vary along the sweep; it counts as uniform over this many samples.
_BLOCK = 20
# Levels that vary by less than this factor need no weights.
_UNIFORM = 2.5
_ROUNDING = 1e-13
# Neighbours whose errors are alike count as one sample: so many of them at most, or
# in a long sweep this share of it.
_MOST_ALIKE, _SHARE_ALIKE = 3, 0.0075


class Rung(NamedTuple):
    """A fit, and how ill it predicts all the samples, as 2 log of their misfit.

    `surprise` takes its errors for noise, whose level may vary along the sweep. If
    only one channel in `unevenness` has noise that counts, it is the easier to fit.
    """

    fit: Fit
    log_misfit: float
    surprise: float
    unevenness: float

    def saving_on(self, other: Rung) -> float:
        if self.fit.leaves_noise:
            return other.surprise - self.surprise
        # The rate of wildness jumps as errors turn correlated, so one must serve both.
        price = replace(other.fit, rate=self.fit.rate).price
        return other.log_misfit + price - (self.log_misfit + self.fit.price)


class Judge:
    """Rates the fits to a fitter's samples by `judges`: those, and any left out."""

    def __init__(self, fitter: Fitter, judges: Samples) -> None:
        self._fitter, self._judges = fitter, judges
        p, m = judges.values.shape[1:]
        self._count, self._per_state = 2 * fitter.samples.values.size, p + m
        # At least a third of the data is left over to judge the fit by.
        self.most_states = max((2 * self._count // 3 - p * m) // self._per_state, 0)
        size = np.linalg.norm(judges.weigh(judges.values)) / (p * m) ** 0.5
        self._rounding = _ROUNDING * size or 1.0

    def price_of(self, rung: Rung, order: int) -> float:
        """Return that of a rung's states above an order, with like errors as one."""
        fit, most = rung.fit, max(_MOST_ALIKE, _SHARE_ALIKE * len(self._fitter.samples))
        alike = 1 / max(1 - fit.correlation, 1 / most)
        factor = min(rung.unevenness, _MOST_ALIKE) if fit.leaves_noise else alike
        return factor * (self.price(fit.order) - self.price(order))

    def price(self, order: int) -> float:
        """Return that of so many states, with the usual correction for few samples."""
        parameters = min(order * self._per_state, 0.9 * self._count)
        return float(np.log(self._count) * parameters / (self._count - parameters))

    def rung(self, fit: Fit, likeliest: Realization) -> Rung:
        errors = self._judges.errors(fit.model)
        channels = np.hypot(np.linalg.norm(errors, axis=0), self._rounding)
        channels /= (misfit := np.linalg.norm(channels))
        surprise = 2 * np.log(_noise_levels(self._judges, likeliest)).mean()
        unevenness = channels.size * float((channels**4).sum())
        return Rung(fit, 2 * np.log(misfit), surprise, unevenness)

    def likeliest(self, fit: Fit) -> Realization:
        """Return the model that the criterion holds for, which trusts quiet samples."""
        samples, model = self._fitter.samples, fit.model
        for _ in range(2 if fit.leaves_noise else 0):
            noise = _noise_levels(samples, model)
            if noise.max() < _UNIFORM * noise.min():
                break
            fitter = self._fitter.on(samples.emphasised(noise.min() / noise))
            model = fitter.polish(fitter.admit(model), steps=2).model
        return model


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
