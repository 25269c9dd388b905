"""The H-infinity error of a model with a dead time, and its minimum over both.

    |G - exp(-s T) G_r| = |exp(s T) G - G_r|     on the axis,

so for each T this is the usual problem, with an advanced target. Kept poles stay where
they are, and their residues advance with it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._fit.fitter import Fitter
from .._linalg.frequencies import Band, Peaks, pole_band, resolving_grid, subdivided
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.timebase import Timebase
from .._optimiser.constraints import Constraints
from .._optimiser.criterion import ResponseCriterion
from .._optimiser.effort import BRIEF, STAGES
from .._optimiser.multistart import minimise
from .._optimiser.normal_form import StableModels, input_normal, pad
from .._reduce.loewner_pencil import representatives
from .._reduce.minimax import InfeasibleError
from .._runtime.arrays import FAR, Array, gains
from .._runtime.progress import advance
from .._runtime.tolerances import NEARLY_ZERO
from .advanced_fit import FINE_RESOLUTION, best_fit, first_fit
from .delay_search import best_delay, candidate_delays, in_whole_units

# The delay is found to this share of its bracket, at each effort.
_RESOLUTIONS = {"low": 3e-2, "normal": 2e-3, "high": 1e-4}


@dataclass(frozen=True, eq=False)
class Plant:
    """A source, whose `stable` part is a function of its image's frequency.

    `omega` resolves it. If `is_costly`, it is evaluated only on a grid.
    """

    stable: Callable[[Array], Array]
    omega: Array
    kept: Realization
    timebase: Timebase
    band: Band
    slowest: float
    is_costly: bool

    @property
    def unit(self) -> float:
        return 2 * self.timebase.image_unit * self.timebase.origin

    def frequencies(self, omega: Array) -> Array:
        """Return the model's own frequencies. At infinity, a delay turns nothing."""
        return np.nan_to_num(self.timebase.frequencies(omega), posinf=0)

    def kept_after(self, delay: float) -> Realization:
        kept = self.kept
        if kept.order == 0:
            return kept
        C = kept.C @ self.timebase.transition(kept.A, delay / (self.unit or 1))
        return kept.with_output(C, kept.D)

    def beside_poles(self, omega: Array) -> Array:
        """Return the frequencies off the kept poles, where values are infinite."""
        for pole in self.timebase.continuous_points(self.kept.poles):
            room = NEARLY_ZERO * max(abs(pole), self.slowest)
            omega = np.where(np.abs(1j * omega - pole) < room, abs(pole) + room, omega)
        return omega

    def advanced(self, omega: Array, stable: Array, delay: float) -> Array:
        turns = np.exp(1j * delay * self.frequencies(omega))[:, None, None]
        if self.kept.order == 0:
            return turns * stable
        native = self.timebase.native_points(1j * omega)
        return turns * (stable + self.kept(native)) - self.kept_after(delay)(native)

    def on_a_grid(self, longest: float, density: int = 1) -> Samples:
        """Return the stable part where delays up to the longest are resolved."""
        # That takes ten points a period. After 120 periods, phases are as good as
        # random.
        step = 2 * np.pi / (10 * density * longest) if longest else 0.0
        lowest = self.frequencies(np.array(self.band.low))
        even = [
            self.timebase.image_frequency(w)
            for w in lowest + step * np.arange(density * 1200)
        ]
        omega = np.concatenate([subdivided(self.omega, 2 * density), even, self.band])
        omega = np.unique(self.beside_poles(omega[self.band.holds(omega)]))
        return Samples(1j * omega, self.stable(omega))


@dataclass(frozen=True, eq=False)
class DelayedError(ResponseCriterion[Samples]):
    plant: Plant
    known: Samples
    delay: float
    constraints: Constraints

    @property
    def poles(self) -> Array:
        return np.zeros(0)

    @cached_property
    def grid(self) -> Array:
        return self.known.points.imag

    @cached_property
    def on_grid(self) -> Samples:
        return self._advanced(self.grid, self.known.values)

    def frequencies_of(self, model: Realization) -> Array:
        return self.plant.band.restrict(resolving_grid(model.poles))

    def sample(self, omega: Array) -> Samples:
        if self.plant.is_costly:
            index = np.searchsorted(self.grid, omega).clip(max=len(self.grid) - 1)
            return self.on_grid[index]
        omega = self.plant.beside_poles(np.clip(omega, *self.plant.band))
        return self._advanced(omega, self.plant.stable(omega))

    def _advanced(self, omega: Array, stable: Array) -> Samples:
        return Samples(1j * omega, self.plant.advanced(omega, stable, self.delay))


class Delayed(NamedTuple):
    """A stable part, its delay, and the peaks of their error."""

    model: Realization
    delay: float
    peaks: Peaks

    @property
    def error(self) -> float:
        return self.peaks.height


class DeadTimeSearch:
    """A search for a model and a delay, which keeps the `pins_after` that delay."""

    def __init__(
        self, plant: Plant, pins_after: Callable[[float], Samples | None], effort: str
    ) -> None:
        self._plant, self._pins_after, self._effort = plant, pins_after, effort

    @cached_property
    def levelled(self) -> tuple[Array, Array]:
        """Frequencies, and the whole plant without D and with its kept poles stable.

        Its response then begins where the delay ends.
        """
        plant = self._plant
        rough = plant.on_a_grid(0)
        omega = rough.points.imag[is_finite := rough.points.imag < FAR]
        whole = rough.values[is_finite] + plant.kept(
            plant.timebase.native_points(1j * omega)
        )
        sizes = gains(rough.values[is_finite])
        bandwidth = omega[sizes >= sizes.max() / 2][-1] or plant.slowest
        for pole in plant.timebase.continuous_points(plant.kept.poles):
            stable = 1j * pole.imag - max(pole.real, bandwidth)
            whole = whole * ((1j * omega - pole) / (1j * omega - stable))[:, None, None]
        if not (is_finite[-1] or plant.unit):
            whole = whole - rough.values[-1]
        return plant.frequencies(omega), whole

    @cached_property
    def norm(self) -> float:
        return float(gains(self._known.values).max())

    @cached_property
    def _candidates(self) -> Array:
        return in_whole_units(candidate_delays(*self.levelled), self._plant.unit)

    @cached_property
    def _known(self) -> Samples:
        return self._plant.on_a_grid(self._candidates[-1])

    def without_delay(self, model: Realization) -> Delayed:
        criterion = DelayedError(
            self._plant, self._plant.on_a_grid(0), 0.0, Constraints()
        )
        return Delayed(model, 0.0, criterion.peaks(model))

    def best(self, order: int) -> Delayed:
        if order == 0 and (pins := self._pins_after(0.0)) and len(pins) == 2:
            return self._pinned_by_delay()
        found: dict[float, Delayed] = {}
        candidates, effort = self._candidates, self._effort

        def error(delay: float) -> float:
            is_candidate = delay in candidates
            is_brief = effort == "low" or (is_candidate and effort != "high")
            nearest = sorted(found, key=lambda other: abs(other - delay))[:1]
            models = [found[other].model for other in nearest]
            if is_candidate or not models:
                models.append(first_fit(self._fitter_after(delay), order))
            result = self._at(delay, order, models, BRIEF if is_brief else STAGES)
            if result is None:
                return FAR
            found[delay] = result
            advance("delay %.5g: error %.4g", delay, result.error)
            return result.error

        resolution = _RESOLUTIONS[effort] if order else FINE_RESOLUTION
        delay = best_delay(error, candidates, resolution, self._plant.unit)
        if delay not in found:
            raise InfeasibleError
        models = [found[delay].model, first_fit(self._fitter_after(delay), order)]
        results = [found[delay], self._at(delay, order, models, STAGES)]
        # So close a model may be exact, and then least squares find its delay
        # precisely.
        if found[delay].error < 1e-2 * self.norm and order and not self._plant.unit:
            near = candidates[np.argsort(np.abs(candidates - delay))[:3]]
            delay, fit = best_fit(self._fitter_after, order, np.union1d(near, delay), 0)
            results.append(self._at(delay, order, [fit.model], STAGES))
        return min(filter(None, results), key=lambda result: result.error)

    def _pinned_by_delay(self) -> Delayed:
        """Return the constant and the delay that keep both the DC gain and D.

        With no stable state, only the delay can: it advances the kept poles' residues.
        """

        def pinned(delay: float) -> Array:
            pins = self._pins_after(delay)
            assert pins
            return pins.values.real

        def miss(delay: float) -> float:
            return float(np.ptp(pinned(delay), axis=0).max())

        candidates = np.append(self._candidates, 2 * self._candidates[-1])
        delay = best_delay(miss, candidates, FINE_RESOLUTION / 100, self._plant.unit)
        if miss(delay) > 1e-6 * max(map(miss, candidates)):
            raise InfeasibleError
        model = Realization.static(pinned(delay)[-1])
        criterion = DelayedError(self._plant, self._known, delay, Constraints())
        return Delayed(model, delay, criterion.peaks(model))

    def checked(self, found: Delayed) -> Peaks:
        """Return the peaks by fresh values, on a finer grid."""
        plant = replace(self._plant, is_costly=False)
        finer = plant.on_a_grid(self._candidates[-1], density=3)
        return DelayedError(plant, finer, found.delay, Constraints()).peaks(found.model)

    def _at(
        self, delay: float, order: int, models: list[Realization], stages: tuple
    ) -> Delayed | None:
        """Return the best stable part from some starts, if any can keep the pins."""
        constraints = Constraints(self._pins_after(delay))
        criterion = DelayedError(self._plant, self._known, delay, constraints)
        band = pole_band(self._known.points[self._known.points.imag < FAR])
        starts = (
            StableModels(pad(input_normal(model), order), band) for model in models
        )
        tried = (constraints.admit(start, criterion.samples_near) for start in starts)
        if not (admitted := [start for start in tried if start]):
            return None
        model = minimise(criterion, admitted, stages).model
        return Delayed(model, delay, criterion.peaks(model))

    @cached_property
    def _few(self) -> Samples:
        known = self._known[self._known.points.imag < FAR]
        return known[representatives(known.values, 240)]

    def _fitter_after(self, delay: float) -> Fitter:
        """Return a fitter on few of the samples, advanced by a delay."""
        values = self._plant.advanced(self._few.points.imag, self._few.values, delay)
        return Fitter(Samples(self._few.points, values), True, self._pins_after(delay))
