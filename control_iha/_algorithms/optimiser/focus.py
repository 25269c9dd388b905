"""Errors that count only in a band, or relative to the model's own gain.

Both multiply the weighted error by a scalar e(w): zero outside the band, and within it

    e(w) = 1,   or   e(w) = 1 / sqrt(g(w)^2 + (floor * max g)^2),

where g is the target's gain. Outside a band nothing would hold a model's own gain
down, so it is limited by a ceiling, which enters the error as a penalty.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from control_iha._algorithms.optimiser.criterion import Sweep
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._models.small.bands import WHOLE_AXIS, Band
from control_iha._models.small.frequencies import FINE, ROUGH, Peaks, resolving_grid
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array, gains, squared_norms

# The search aims this far under the ceiling, and a gain above that costs by this power.
_HEADROOM, _STRICTNESS = 0.97, 8
# Between neighbours on the grid, the target moves by at most this share of its size.
_RELATIVE_STEP = 0.4
# The most bisections for that, and the most by which one may raise a frequency, as the
# last interval ends at infinity.
_MOST_BISECTIONS, _LONGEST_STRIDE = 30, 10
# An error swings about twice a state in a band, and each swing needs three points.
_POINTS_PER_STATE, _FEWEST_POINTS = 6, 12
# The gain need only be known to well within the headroom.
_GAIN_ACCURACY = 1e-3
# A larger excess over the ceiling counts no more, lest its power overflow.
_MOST_EXCESS = 1e3


@dataclass(frozen=True, eq=False)
class FocusedObjective(Objective):
    """The error in `band`, over sqrt(gain**2 + (floor * peak)**2) if there is a floor.

    Anywhere, a model's own gain must stay under `ceiling`.
    """

    band: Band = WHOLE_AXIS
    floor: float | None = None

    @property
    def is_weighted(self) -> bool:
        return True

    @cached_property
    def peak(self) -> float:
        """The target's largest gain in the band, without any weight."""
        if self.floor is None and not self.weights:
            return self.norm
        return FocusedObjective(
            self.target, band=self.band, response=self.response
        ).norm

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

    def weighted(self, omega: Array, values: Array) -> Samples:
        samples = super().weighted(omega, values)
        factors = np.where(self.band.holds(omega), self.emphasis(samples.values), 0)
        return samples.emphasised(factors)

    def frequencies_of(self, model: Realization) -> Array:
        count = _POINTS_PER_STATE * model.order + _FEWEST_POINTS
        return self.band.restrict(resolving_grid(model.poles), count)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that also resolve the valleys in which a relative error peaks."""
        omega = self.band.restrict(self.unfocused().grid)
        values = self.values_at(omega)
        for _ in range(0 if self.floor is None else _MOST_BISECTIONS):
            weights = self.emphasis(values) / np.sqrt(min(values.shape[1:]))
            steps = np.sqrt(squared_norms(np.diff(values, axis=0)))
            is_coarse = steps * np.maximum(weights[1:], weights[:-1]) > _RELATIVE_STEP
            if not (after := np.flatnonzero(is_coarse) + 1).size:
                break
            below, above = omega[after - 1], omega[after]
            middles = np.minimum(
                (below + above) / 2, _LONGEST_STRIDE * below + omega[1]
            )
            omega = np.insert(omega, after, middles)
            values = np.insert(values, after, self.values_at(middles), axis=0)
        return omega

    def sweep(self, model: Realization, accuracy: float = ROUGH) -> Sweep[Samples]:
        if self.ceiling == np.inf:
            return super().sweep(model, accuracy)
        return _GainLimitedSweep(self, model, accuracy)

    def peaks(self, model: Realization) -> Peaks:
        return Sweep(self, model, FINE).peaks

    def is_within(self, model: Realization, error: float) -> bool:
        return (
            super().is_within(model, error) and self.sweep(model).peaks.height < error
        )

    def unfocused(self) -> Objective:
        weights = self.output_weight, self.input_weight
        return Objective(self.target, *weights, response=self.response)

    @cached_property
    def _own_gain(self) -> Objective:
        """The problem whose error is a model's own gain."""
        return Objective(Realization.static(0 * self.target.D))


class _GainLimitedSweep(Sweep[Samples]):
    """An error that is marked up if the model's gain nears the ceiling.

    Its samples include the model's gain, weighted so that the ceiling counts as much as
    today's error. A descent that lowers the larger of the two then stays under it.
    """

    def __init__(
        self, objective: FocusedObjective, model: Realization, accuracy: float
    ) -> None:
        super().__init__(objective, model, accuracy)
        self._gain = objective._own_gain.sweep(model, _GAIN_ACCURACY)
        allowed, peaks = _HEADROOM * objective.ceiling, self.peaks
        self._weight = peaks.height / allowed
        excess = max(self._gain.peaks.height / allowed, 1.0)
        self.peaks = peaks._replace(
            gain=peaks.gain * min(excess, _MOST_EXCESS) ** _STRICTNESS
        )

    def working_samples(self, *known: Array) -> Samples:
        own_gain = self._gain.working_samples().emphasised(np.array([self._weight]))
        return super().working_samples(*known) + own_gain
