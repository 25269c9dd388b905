"""Whether a fit is worth its states: Schwarz's criterion, for errors of any kind.

With N real numbers in the data, and k = r (p + m) parameters at order r, the best order
minimises

    2 log(misfit) + log(N) k / (N - k).

That holds for even, independent noise. Where the errors are noise whose level varies,
the mean of 2 log(level) replaces the first term. Where they are correlated, as missed
modes leave them, neighbours count as one sample, which multiplies the second.

G. Schwarz, "Estimating the dimension of a model", Ann. Statist. 6 (1978).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.regularised_fit import Fit
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array, as_scale
from control_iha._runtime.tolerances import RESPONSE_ROUNDING

# Noise may vary along the sweep; it counts as uniform over this many samples.
_BLOCK = 20
# Levels that vary by less than this factor need no weights.
_UNIFORM = 2.5
# Neighbours whose errors are alike count as one sample, up to so many of them.
_MOST_ALIKE = 3
# In a long sweep, up to this share of it may count as one.
_SHARE_ALIKE = 0.0075
# The price has a pole where the parameters match the data, so they count up to this.
_MOST_PARAMETERS = 0.9


class Candidate(NamedTuple):
    """A fit, and how ill it predicts all the samples, as 2 log of their misfit.

    `deviance` takes its errors for noise, whose level may vary along the sweep. If
    only one channel in `unevenness` has noise that counts, it is the easier to fit.
    """

    fit: Fit
    log_misfit: float
    deviance: float
    unevenness: float

    def saving_on(self, other: Candidate) -> float:
        if self.fit.leaves_noise:
            return other.deviance - self.deviance
        # The strength jumps as errors turn correlated, so one must serve both fits.
        price = replace(other.fit, strength=self.fit.strength).price
        return other.log_misfit + price - (self.log_misfit + self.fit.price)


class InformationCriterion:
    """Rates a fitter's fits on `validation`: its samples, and any left out."""

    def __init__(self, fitter: Fitter, validation: Samples) -> None:
        self._fitter, self._validation = fitter, validation
        p, m = validation.values.shape[1:]
        self._count, self._per_state = 2 * fitter.samples.values.size, p + m
        # At least a third of the data is left over to judge the fit by.
        self.most_states = max((2 * self._count // 3 - p * m) // self._per_state, 0)
        size = np.linalg.norm(validation.weigh(validation.values)) / (p * m) ** 0.5
        self._rounding = as_scale(RESPONSE_ROUNDING * size)

    def price_of(self, candidate: Candidate, order: int) -> float:
        """Return that of the states above an order, with like errors as one."""
        fit = candidate.fit
        most = max(_MOST_ALIKE, _SHARE_ALIKE * len(self._fitter.samples))
        alike = 1 / max(1 - fit.correlation, 1 / most)
        factor = min(candidate.unevenness, _MOST_ALIKE) if fit.leaves_noise else alike
        return factor * (self.price(fit.order) - self.price(order))

    def price(self, order: int) -> float:
        """Return that of so many states, with the usual correction for few samples."""
        parameters = min(order * self._per_state, _MOST_PARAMETERS * self._count)
        return float(np.log(self._count) * parameters / (self._count - parameters))

    def candidate(self, fit: Fit, likeliest: Realization) -> Candidate:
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
    floor = as_scale(RESPONSE_ROUNDING * np.abs(values).max())
    sizes = np.linalg.norm(values - misses, axis=(1, 2))
    errors = np.hypot(np.linalg.norm(misses, axis=(1, 2)), floor)
    blocks = max(1, len(errors) // _BLOCK)
    block = np.arange(len(errors)) * blocks // len(errors)

    def levels(shape: Array) -> Array:
        squares = np.bincount(block, (errors / shape) ** 2) / np.bincount(block)
        return np.asarray(shape * np.sqrt(squares)[block])

    candidates = levels(np.ones(len(sizes))), levels(sizes + floor)
    return min(candidates, key=lambda noise: np.log(noise).sum())
