"""Errors that count only in a band, or relative to the model's own gain.

Both multiply the weighted error by a scalar e(w): zero outside the band, and within it

    e(w) = 1,   or   e(w) = 1 / sqrt(g(w)^2 + (floor * max g)^2),

where g is the whole plant's gain. Beside a marginal pole that has no maximum, and the
stable part's stands in. Outside a band nothing would hold a model's own gain down, so
it is limited by a ceiling, which enters the error as a penalty.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.frequencies import (
    FINE,
    ROUGH,
    WHOLE_AXIS,
    Band,
    Peaks,
    highest_gain,
    pole_band,
    resolving_grid,
    with_valleys,
)
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.timebase import ContinuousTime, Timebase
from .._linalg.units import Units, Weights
from .._runtime.arrays import EPS, FAR, Array, gains, squared_norms
from .criterion import Sweep
from .objective import Objective

_FASTEST = 1 / EPS


@dataclass(frozen=True, eq=False)
class WholePlant:
    """What a target lacks of it: the `kept` part, and a change of `units`."""

    kept: Realization
    timebase: Timebase
    units: Units | None = None

    @property
    def T(self) -> WholePlant:
        return replace(self, kept=self.kept.T, units=self.units and self.units.T)

    @property
    def poles(self) -> Array:
        """The kept poles, in the continuous image."""
        poles = self.timebase.continuous_points(self.kept.poles)
        # The image of a pole at z = -1 is infinite.
        return np.where(np.abs(poles) < _FASTEST, poles, 1j * _FASTEST)

    def has_a_peak(self, band: Band, slowest: float) -> bool:
        """Whether no marginal pole lies in a band."""
        sizes = np.maximum(np.abs(self.poles), slowest)
        is_marginal = np.abs(self.poles.real) <= 1e-6 * sizes
        return not np.any(is_marginal & band.holds(np.abs(self.poles)))

    def values(self, omega: Array, stable: Array) -> Array:
        """Return them with the kept part. On its poles, FAR stands for infinity."""
        if self.kept.order == 0:
            return stable
        with np.errstate(all="ignore"):
            values = stable + self.kept(self.timebase.native_points(1j * omega))
        return np.where(np.abs(values) < FAR, values, FAR)

    def in_own_units(self, values: Array) -> Array:
        return values if self.units is None else values / self.units.factors

    @property
    def own_weights(self) -> Weights:
        """Those under which a gain is in the user's units."""
        if self.units is None:
            return None, None
        left, right = (Realization.static(np.diag(1 / side)) for side in self.units)
        return left, right


@dataclass(frozen=True, eq=False)
class FocusedObjective(Objective):
    """The error in `band`, over sqrt(gain**2 + (floor * peak)**2) if there is a floor.

    Anywhere, a model's own gain must stay under `ceiling`. If the user's units are
    others, `own_ceiling` may limit it in those too.
    """

    band: Band = WHOLE_AXIS
    floor: float | None = None
    #: None if the target is the whole plant.
    whole: WholePlant | None = None
    own_ceiling: float = np.inf

    has_sampled_weight = True

    @cached_property
    def T(self) -> FocusedObjective:
        return replace(self.transposed(), whole=self._plant.T)

    @cached_property
    def _plant(self) -> WholePlant:
        nothing = Realization.static(0 * self.target.D)
        return self.whole or WholePlant(nothing, ContinuousTime())

    @cached_property
    def _has_a_peak(self) -> bool:
        return self._plant.has_a_peak(self.band, pole_band(self.target.poles)[0])

    @cached_property
    def peak(self) -> float:
        """The plant's largest gain in the band, without any weight."""
        grid, own = self._coarse_grid, self._plant.in_own_units
        if self._has_a_peak:
            return highest_gain(grid, self._own_values_at)
        return highest_gain(grid, lambda omega: own(self.values_at(omega)))

    @cached_property
    def norm(self) -> float:
        """With a floor, that of the whole plant; so it is about 1 without weights."""
        if self.floor is None or self._plant.kept.order == 0:
            return self.error(Realization.static(0 * self.target.D))

        def weighted(omega: Array) -> Array:
            samples = self.sample(omega)
            return samples.weigh(self._plant.values(omega, samples.values))

        return highest_gain(self.grid, weighted)

    @cached_property
    def amplification(self) -> float:
        return super().amplification * self._emphasis_at(0.0)

    @property
    def least_emphasis(self) -> float:
        is_bounded = self.band.is_whole and (self.floor is None or self._has_a_peak)
        if not is_bounded:
            return 0.0
        return 1.0 if self.floor is None else self._emphasis_at(self.peak)

    def _emphasis_at(self, gain: Any) -> Any:
        if self.floor is None or self.peak == 0:
            return 1.0 + 0 * gain
        return 1 / np.hypot(gain, self.floor * self.peak)

    def _own_values(self, omega: Array, values: Array) -> Array:
        return self._plant.in_own_units(self._plant.values(omega, values))

    def _own_values_at(self, omega: Array) -> Array:
        return self._own_values(omega, self.values_at(omega))

    def weighted(self, omega: Array, values: Array) -> Samples:
        factors = self.band.holds(omega).astype(float)
        if self.floor is not None:
            factors *= self._emphasis_at(gains(self._own_values(omega, values)))
        return super().weighted(omega, values).emphasised(factors)

    def frequencies_of(self, model: Realization) -> Array:
        # An error swings about twice a state in a band, and each swing needs three
        # points.
        count = 6 * model.order + 12
        return self.band.restrict(resolving_grid(model.poles), count)

    @cached_property
    def _coarse_grid(self) -> Array:
        omega = self.unfocused().grid
        if self.floor is not None and self._plant.kept.order:
            omega = np.union1d(omega, resolving_grid(self._plant.poles))
        return self.band.restrict(omega)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that also resolve the valleys in which a relative error peaks."""
        if self.floor is None:
            return self._coarse_grid

        def relative_steps(values: Array) -> Array:
            weights = self._emphasis_at(gains(values)) / np.sqrt(min(values.shape[1:]))
            steps = np.sqrt(squared_norms(np.diff(values, axis=0)))
            # On a marginal pole, the relative error is zero.
            steps[~(steps < np.sqrt(FAR))] = 0
            return steps * np.maximum(weights[1:], weights[:-1])

        return with_valleys(self._coarse_grid, self._own_values_at, relative_steps)

    def sweep(self, model: Realization, accuracy: float = ROUGH) -> Sweep[Samples]:
        if self.ceiling == np.inf:
            return super().sweep(model, accuracy)
        return _GainLimitedSweep(self, model, accuracy)

    def peaks(self, model: Realization) -> Peaks:
        return Sweep(self, model, FINE).peaks

    def is_within(self, model: Realization, error: float) -> bool:
        is_within = super().is_within(model, error)
        return is_within and self.sweep(model).peaks.height < error

    @cached_property
    def _limits(self) -> list[tuple[Objective, float]]:
        """Problems whose error is a model's own gain, each with its ceiling."""
        zero = Realization.static(0 * self.target.D)
        limits = [(Objective(zero), self.ceiling)]
        if self.own_ceiling < np.inf:
            limits.append((Objective(zero, *self._plant.own_weights), self.own_ceiling))
        return limits


class _GainLimitedSweep(Sweep[Samples]):
    """An error that is marked up if the model's gain nears the ceiling.

    Its samples include the model's gain, weighted so that the ceiling counts as much as
    today's error. A descent that lowers the larger of the two then stays under it.
    """

    def __init__(
        self, objective: FocusedObjective, model: Realization, accuracy: float
    ) -> None:
        super().__init__(objective, model, accuracy)
        # The search aims a little under the ceiling.
        self._gains = [
            (gain.sweep(model, 1e-3), 0.97 * ceiling)
            for gain, ceiling in objective._limits
        ]
        self._height = self.peaks.height
        excess = max(1.0, *(gain.peaks.height / most for gain, most in self._gains))
        # The excess is limited, lest its power overflow.
        self.peaks = self.peaks._replace(gain=self.peaks.gain * min(excess, 1e3) ** 8)

    def working_samples(self, *known: Array) -> Samples:
        samples = super().working_samples(*known)
        for gain, most in self._gains:
            samples += gain.working_samples().emphasised(self._height / most)
        return samples
