"""Errors that count only in a band, or relative to the model's own gain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from control_iha._algorithms.optimiser.criterion import Survey
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._models.small.bands import WHOLE_AXIS, Band
from control_iha._models.small.frequencies import Peaks, resolving_grid
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array, gains, squared_norms

# The search aims this far under the ceiling, and a gain above that costs by this power.
_HEADROOM, _STRICTNESS = 0.97, 8
# Between neighbours on the grid, the target moves by at most this share of its size.
_RELATIVE_STEP = 0.4


@dataclass(frozen=True, eq=False)
class FocusedObjective(Objective):
    """The error in `band`, over sqrt(gain**2 + (floor * peak)**2) if there is a floor.

    Anywhere, a model's own gain must stay under `ceiling`.
    """

    band: Band = WHOLE_AXIS
    floor: float | None = None
    ceiling: float = np.inf

    @property
    def is_weighted(self) -> bool:
        return True

    @cached_property
    def peak(self) -> float:
        """The target's largest gain in the band, without any weight."""
        if self.floor is None and not self.weights:
            return self.norm
        return FocusedObjective(self.target, band=self.band).norm

    @cached_property
    def amplification(self) -> float:
        return super().amplification * float(self.emphasis(0 * self.target.D[None])[0])

    @property
    def least_emphasis(self) -> float:
        largest = np.full((1, 1, 1), self.peak)
        return float(self.emphasis(largest)[0]) if self.band.is_whole else 0.0

    def emphasis(self, values: Array) -> Array:
        if self.floor is None or self.peak == 0:
            return np.ones(len(values))
        return 1 / np.hypot(gains(values), self.floor * self.peak)

    def sample(self, omega: Array) -> Samples:
        samples = super().sample(omega)
        return samples.emphasised(
            self.emphasis(samples.values) * self.band.holds(omega)
        )

    def frequencies_of(self, model: Realization) -> Array:
        return self.band.restrict(resolving_grid(model.poles), 6 * model.order + 12)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that also resolve the valleys in which a relative error peaks."""
        omega = self.band.restrict(resolving_grid(self.poles), 40)
        values = self.target(1j * omega)
        for _ in range(0 if self.floor is None else 30):
            weights = self.emphasis(values) / np.sqrt(min(values.shape[1:]))
            steps = np.sqrt(squared_norms(np.diff(values, axis=0)))
            is_coarse = steps * np.maximum(weights[1:], weights[:-1]) > _RELATIVE_STEP
            if not (after := np.flatnonzero(is_coarse) + 1).size:
                break
            middles = np.minimum(
                (omega[after - 1] + omega[after]) / 2, 10 * omega[after - 1] + omega[1]
            )
            omega = np.insert(omega, after, middles)
            values = np.insert(values, after, self.target(1j * middles), axis=0)
        return omega

    def survey(self, model: Realization, accuracy: float = 1e-4) -> Survey[Samples]:
        if self.ceiling == np.inf:
            return super().survey(model, accuracy)
        return _GuardedSurvey(self, model, accuracy)

    def peaks(self, model: Realization) -> Peaks:
        return Survey(self, model, 1e-9).peaks

    def is_within(self, model: Realization, error: float) -> bool:
        return (
            super().is_within(model, error) and self.survey(model).peaks.height < error
        )

    def unfocused(self) -> Objective:
        return Objective(self.target, self.output_weight, self.input_weight)

    @cached_property
    def _silence(self) -> Objective:
        """The problem whose error is a model's own gain."""
        return Objective(Realization.static(0 * self.target.D))


class _GuardedSurvey(Survey[Samples]):
    """An error that is marked up if the model's gain nears the ceiling.

    Its samples include the model's gain, weighted so that the ceiling counts as much as
    today's error. A descent that lowers the larger of the two then stays under it.
    """

    def __init__(
        self, objective: FocusedObjective, model: Realization, accuracy: float
    ) -> None:
        super().__init__(objective, model, accuracy)
        self._gain = objective._silence.survey(model, 1e-3)
        allowed, peaks = _HEADROOM * objective.ceiling, self.peaks
        self._weight = peaks.height / allowed
        excess = max(self._gain.peaks.height / allowed, 1.0)
        self.peaks = peaks._replace(gain=peaks.gain * min(excess, 1e3) ** _STRICTNESS)

    def telling_samples(self, *known: Array) -> Samples:
        guards = self._gain.telling_samples().emphasised(np.array([self._weight]))
        return super().telling_samples(*known) + guards
