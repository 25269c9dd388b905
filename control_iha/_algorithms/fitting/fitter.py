"""Least-squares rational fits of a given order."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from control_iha._algorithms.fitting.gain_restraints import blunted, with_guards
from control_iha._algorithms.optimiser.descent import descend
from control_iha._algorithms.optimiser.family import Family
from control_iha._algorithms.optimiser.least_squares import LeastSquares
from control_iha._algorithms.optimiser.normal_form import (
    StableModels,
    append_pole,
    is_safely_stable,
    spread_poles,
)
from control_iha._algorithms.optimiser.relocation import (
    AnyModels,
    fit_output,
    relocate,
    stable_pair,
)
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.modal import modes, without_mode
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import FAR, dominant_input

# Poles may go this far beyond the sampled band before they carry a penalty.
_BEYOND_BAND = 100.0
# States that are dropped and added again elsewhere, or added and then dropped.
_TRADES, _MOST_TRADES = (-2, 4, -6), 8
# The rise in misfit that is accepted to be rid of needles.
_BLUNTING_COST = 1.02


class Fitter:
    """Fits models to one set of samples, which are sorted by frequency.

    Given the misfit to expect, it also restrains the gain outside their band.
    """

    def __init__(self, samples: Samples, stable: bool, expected: float = 0.0) -> None:
        self.samples, self.stable = samples, stable
        self._band = pole_band(samples.points[np.abs(samples.points) < FAR / 10])
        self._fitted = (
            with_guards(samples, self._band, expected) if expected else samples
        )

    def guarded(self, model: Realization) -> Fitter:
        """Return a fitter whose restraint is in proportion to this model's misfit."""
        misfit = float(np.linalg.norm(self.samples.errors(model)))
        return Fitter(self.samples, self.stable, misfit)

    def misfit(self, model: Realization) -> float:
        misfit = float(np.linalg.norm(self._fitted.errors(model)))
        return misfit if np.isfinite(misfit) else np.inf

    def leaves_noise(self, model: Realization) -> bool:
        """Whether neighbouring errors are uncorrelated, as unmodelled modes are not."""
        errors = self.samples.errors(model)
        together = np.vdot(errors[1:], errors[:-1]).real
        return bool(together <= 0.25 * np.vdot(errors, errors).real)

    def admit(self, model: Realization) -> Realization:
        """Keep the poles, reflected if need be, and fit the residues and D."""
        return self._family(model).model

    def quick(self, starts: Iterable[Realization]) -> Realization:
        """Return a fit that is good enough to judge its order by."""
        best = min((self._relocated(start, 4) for start in starts), key=self.misfit)
        return self.polish(best, steps=15, tolerance=0.05 / self.samples.values.size)

    def thorough(self, starts: list[Realization]) -> Realization:
        """Return the best local minimum found from the starts and from spread poles."""
        order, rough = starts[0].order, self.quick(starts)
        fitter = self.guarded(rough)
        # Spread poles have far to go, and the restraint would bar some of their ways.
        relocated = [self._relocated(start, 16) for start in self._spread(order)]
        relocated.append(fitter._relocated(rough, 4))
        racing = [fitter.polish(start, steps=12) for start in (*starts, *relocated)]
        best = min(racing, key=fitter.misfit)
        # Descent cannot carry a pole from where it is idle to where it is needed.
        trades = deque(_TRADES)
        for _ in range(_MOST_TRADES):
            fitter = self.guarded(best)
            traded = fitter.resize(
                fitter.resize(best, max(order + trades[0], 0)), order
            )
            traded = fitter.polish(fitter._relocated(traded, 3), steps=20)
            gain = 1 - fitter.misfit(traded) / (fitter.misfit(best) or 1.0)
            best = traded if gain > 0 else best
            if gain < 0.01:
                trades.popleft()
            if not trades:
                break
        return fitter.polish(best, steps=50, tolerance=1e-7)

    def finish(self, model: Realization) -> Realization:
        """Polish a fit, and blunt its needles if the samples hardly notice."""
        fitter = self.guarded(model)
        polished = fitter.polish(model, steps=15, tolerance=1e-13)
        model = min(model, polished, key=fitter.misfit)
        for candidate in blunted(model, self.samples) if self.stable else ():
            candidate = fitter.admit(candidate)
            if fitter.misfit(candidate) < _BLUNTING_COST * fitter.misfit(model):
                return candidate
        return model

    def polish(
        self, model: Realization, *, steps: int, tolerance: float = 1e-5
    ) -> Realization:
        """Descend on all poles, residues and D together."""
        family = self._family(model)
        return descend(
            family, self._fitted, LeastSquares(tolerance), rounds=steps
        ).model

    def resize(self, model: Realization, order: int) -> Realization:
        """Drop the modes that are missed least, or add some where the fit is worst."""
        while model.order > order:
            model = min(self._without_a_mode(model), key=self.misfit)
        while model.order < order:
            model = self._with_a_mode(model, is_pair=order - model.order > 1)
        return model

    def _family(self, model: Realization) -> Family:
        if not self.stable:
            family = AnyModels.around(model)
            return replace(family, model=fit_output(family.model, self._fitted))
        pair = stable_pair(model)
        while not is_safely_stable(pair):
            # A pole on the axis: all poles move left by a few rounding errors.
            nudge = 1e-13 * np.abs(pair.A).max() + 2 * max(pair.poles.real.max(), 0)
            pair = stable_pair(replace(pair, A=pair.A - nudge * np.eye(pair.order)))
        band = self._band[0] / _BEYOND_BAND, self._band[1] * _BEYOND_BAND
        return StableModels(fit_output(pair, self._fitted), band)

    def _relocated(self, model: Realization, steps: int) -> Realization:
        """Return the best of a few steps of vector fitting, which is not monotone."""
        visited = [self.admit(model)]
        for _ in range(steps if model.order else 0):
            visited.append(self.admit(relocate(visited[-1], self._fitted)))
        return min(visited, key=self.misfit)

    def _spread(self, order: int) -> Iterator[Realization]:
        """Yield starts that know only the band: by its decades, and by its samples."""
        inputs = np.eye(self.samples.values.shape[2])
        by_decade = spread_poles(self._band, order, 0.05)
        sizes = np.clip(np.abs(self.samples.points), *self._band)
        by_sample = np.quantile(sizes, np.linspace(0, 1, order // 2 + 1))
        widths = np.maximum(np.diff(by_sample) / 4, 1e-9 * by_sample[1:])
        by_sample = 1j * (by_sample[1:] - 2 * widths) - widths
        for poles in (by_decade, np.append(by_sample, by_decade[by_decade.imag == 0])):
            pair = Realization.static(np.zeros(self.samples.values.shape[1:]))
            for index, pole in enumerate(poles[poles.imag >= 0]):
                pair = append_pole(pair, pole, inputs[index % len(inputs)] + 0.1)
            yield pair

    def _without_a_mode(self, model: Realization) -> Iterator[Realization]:
        if not model.spectrum.conditions.max() < 1e12:
            yield self.admit(model.leading(model.order - 1))
            return
        poles, B, C = modes(model)
        terms = np.abs(self.samples.points[:, None] - poles) ** -2.0
        terms *= self.samples.factors[:, None] ** 2
        shares = terms.sum(axis=0) * np.linalg.norm(B, axis=1) ** 4
        # A small mode is cheap to lose, and so is a large one that its twin cancels.
        gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(poles), np.inf))
        crowding = gaps.min(axis=1) / (np.abs(poles.real) + 1e-16 * np.abs(poles))
        for index in {*np.argsort(shares)[:4], *np.argsort(crowding)[:2]}:
            yield self.admit(without_mode(poles, B, C, model.D, index))

    def _with_a_mode(self, model: Realization, is_pair: bool) -> Realization:
        errors, sizes = self.samples.errors(model), np.abs(self.samples.points)
        energy = uniform_filter1d((np.abs(errors) ** 2).sum(axis=(1, 2)), 3)
        at = int(energy.argmax())
        centre = np.clip(sizes[at], *self._band)
        width = np.ptp(sizes[max(at - 2, 0) : at + 3]) / 2
        width = np.clip(width, 1e-9 * centre, centre)
        pole = complex(-width, centre) if is_pair else complex(-centre)
        direction = dominant_input(errors[at])
        silent = Realization.static(0 * model.D)
        return self.admit(model + append_pole(silent, pole, direction))
