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

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from control_iha._fit.fitter import Fitter
from control_iha._fit.regularised_fit import Appraised, Fit, strength_against
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._runtime.arrays import Array, as_scale
from control_iha._runtime.tolerances import RESPONSE_ROUNDING

F = TypeVar("F", bound=Appraised)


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
        strengths = np.maximum(
            self.fit.strengths, strength_against(self.fit.correlation)
        )
        prices = other.fit.price(strengths) - self.fit.price(strengths)
        return other.log_misfit - self.log_misfit + prices


class InformationCriterion:
    """Rates a fitter's fits on `validation`: its samples, and any left out."""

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
    """Estimate the noise at each sample from the errors of its block of twenty.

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
        return np.asarray(shape * np.sqrt(squares)[block])

    candidates = levels(np.ones(len(sizes))), levels(sizes + floor)
    return min(candidates, key=lambda noise: np.log(noise).sum())
