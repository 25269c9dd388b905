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

from control_iha._dead_time.advanced_fit import DelayedSamples
from control_iha._dead_time.delay_search import (
    best_delay,
    candidate_delays,
    in_whole_units,
)
from control_iha._fit.fitter import Fitter
from control_iha._linalg.frequencies import Band, Peaks, pole_band, resolving_grid
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._linalg.timebase import Timebase
from control_iha._optimiser.constraints import Constraints
from control_iha._optimiser.criterion import ResponseCriterion
from control_iha._optimiser.effort import BRIEF, STAGES
from control_iha._optimiser.multistart import minimise
from control_iha._optimiser.normal_form import StableModels, input_normal, pad
from control_iha._reduce.minimax import InfeasibleError
from control_iha._runtime.arrays import FAR, Array, gains
from control_iha._runtime.progress import advance
from control_iha._runtime.tolerances import NEARLY_ZERO

# The grid follows the longest delay with so many points a period.
_PER_PERIOD = 10
# It does so for so many points. Beyond them, its phases are as good as random.
_MOST_EVEN = 1200
# The delay is found to this share of its bracket, at each effort.
_RESOLUTIONS = {"low": 3e-2, "normal": 2e-3, "high": 1e-4}
# A start is fitted to so many of the samples.
_FITTED = 200
# Below this share of the norm the model may be exact, and least squares find its delay.
_MAYBE_EXACT = 1e-2


@dataclass(frozen=True, eq=False)
class Plant:
    """`stable` gives the stable part at frequencies of the continuous image.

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
        return (
            np.nan_to_num(self.timebase.frequencies(omega), posinf=0)
            if not self.unit
            else 2 * np.arctan(omega) / self.unit
        )

    def kept_after(self, delay: float) -> Realization:
        kept = self.kept
        if kept.order == 0:
            return kept
        C = kept.C @ self.timebase.transition(kept.A, delay / (self.unit or 1))
        return kept.with_output(C, kept.D)

    def beside_poles(self, omega: Array) -> Array:
        """On a kept pole, the target would be a difference of infinities."""
        for pole in self.timebase.continuous_points(self.kept.poles):
            room = NEARLY_ZERO * max(abs(pole), self.slowest)
            omega = np.where(np.abs(1j * omega - pole) < room, abs(pole) + room, omega)
        return omega

    def advanced(self, omega: Array, stable: Array, delay: float) -> Array:
        turns = np.exp(1j * delay * self.frequencies(omega))[:, None, None]
        if self.kept.order == 0:
            return np.asarray(turns * stable)
        native = self.timebase.native_points(1j * omega)
        return np.asarray(
            turns * (stable + self.kept(native)) - self.kept_after(delay)(native)
        )

    def on_a_grid(self, longest: float, density: int = 1) -> Samples:
        """Return the stable part where delays up to the longest are resolved."""
        step = 2 * np.pi / (_PER_PERIOD * density * longest) if longest else 0.0
        lowest = self.frequencies(np.array(self.band.low))
        even = [
            self.timebase.image_frequency(w)
            for w in lowest + step * np.arange(density * _MOST_EVEN)
        ]
        finite = self.omega[self.omega < FAR]
        places = np.arange(0, len(finite) - 1, 1 / (2 * density))
        omega = np.concatenate(
            [np.interp(places, range(len(finite)), finite), even, self.band, self.omega]
        )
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
    """`pins_after` gives the values to keep, once the target is advanced by a delay."""

    def __init__(
        self, plant: Plant, pins_after: Callable[[float], Samples | None], effort: str
    ) -> None:
        self._plant, self._pins_after, self._effort = plant, pins_after, effort
        rough = plant.on_a_grid(0)
        omega = rough.points.imag[is_finite := rough.points.imag < FAR]
        whole = rough.values[is_finite] + plant.kept(
            plant.timebase.native_points(1j * omega)
        )
        # With its kept poles made stable, a response begins where the delay ends.
        for pole in plant.timebase.continuous_points(plant.kept.poles):
            stable = 1j * pole.imag - max(pole.real, plant.slowest)
            whole = whole * ((1j * omega - pole) / (1j * omega - stable))[:, None, None]
        self._candidates = candidate_delays(
            plant.frequencies(omega),
            whole - rough.values[-1] * (not is_finite[-1] and not plant.unit),
        )
        self._known = plant.on_a_grid(self._candidates[-1])
        self.norm = float(gains(self._known.values).max())

    def best(self, order: int) -> Delayed:
        found: dict[float, Delayed] = {}
        unit, stages = self._plant.unit, BRIEF if self._effort == "low" else STAGES
        candidates = in_whole_units(self._candidates, unit)

        def error(delay: float) -> float:
            is_scanning = delay in candidates and self._effort != "high"
            nearest = (
                [found[min(found, key=lambda other: abs(other - delay))].model]
                if found
                else []
            )
            is_fresh = delay in candidates or not nearest
            if result := self._at(
                delay, order, nearest, BRIEF if is_scanning else stages, is_fresh
            ):
                found[delay] = result
                advance("delay %.5g: error %.4g", delay, result.error)
            return result.error if result else FAR

        delay = best_delay(error, candidates, _RESOLUTIONS[self._effort], unit)
        if delay not in found:
            raise InfeasibleError
        results = [
            found[delay],
            self._at(delay, order, [found[delay].model], STAGES, True),
        ]
        if (
            found[delay].error < _MAYBE_EXACT * self.norm
            and order
            and not (unit or self._plant.kept.order)
        ):
            near = candidates[np.sort(np.argsort(np.abs(candidates - delay))[:3])]
            delay, fit = self._thinned(0.0).best(order, np.union1d(near, delay))
            results.append(self._at(delay, order, [fit.model], STAGES, False))
        return min(filter(None, results), key=lambda result: result.error)

    def checked(self, found: Delayed) -> Peaks:
        """Return the peaks by fresh values, on a finer grid."""
        plant = replace(self._plant, is_costly=False)
        finer = plant.on_a_grid(self._candidates[-1], density=3)
        return DelayedError(plant, finer, found.delay, Constraints()).peaks(found.model)

    def _at(
        self,
        delay: float,
        order: int,
        models: list[Realization],
        stages: tuple,
        is_fresh: bool,
    ) -> Delayed | None:
        constraints = Constraints(self._pins_after(delay))
        criterion = DelayedError(self._plant, self._known, delay, constraints)
        if is_fresh:
            few = self._thinned(delay)
            fitter = Fitter(few.samples, True, constraints.pins)
            models = [
                *models,
                few.start(fitter, order)
                if order
                else Realization.static(0 * self._known.values[0].real),
            ]
        band = pole_band(self._known.points[self._known.points.imag < FAR])
        starts = (
            StableModels(pad(input_normal(model), order), band) for model in models
        )
        admitted = [
            *filter(
                None,
                (constraints.admit(start, criterion.samples_near) for start in starts),
            )
        ]
        if not admitted:
            return None
        model = minimise(criterion, admitted, stages).model
        return Delayed(model, delay, criterion.peaks(model))

    def _thinned(self, delay: float) -> DelayedSamples:
        """Return few of the advanced samples: more where they are large."""
        known = self._known[self._known.points.imag < FAR]
        omega = known.points.imag
        mass = np.cumsum(
            gains(known.values) * np.gradient(np.log(omega + self._plant.slowest / 3))
        )
        index = np.unique(
            np.searchsorted(mass, np.linspace(mass[0], mass[-1], _FITTED))
        )
        index = np.union1d(
            index.clip(max=len(omega) - 1),
            np.linspace(0, len(omega) - 1, _FITTED // 5).astype(int),
        )
        values = self._plant.advanced(omega[index], known.values[index], delay)
        frequencies = self._plant.frequencies(omega[index])
        return DelayedSamples(
            Samples(known.points[index], values),
            frequencies,
            self._plant.unit,
            self._pins_after(delay),
        )
