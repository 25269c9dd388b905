"""Least-squares rational fits of a given order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np

from control_iha._algorithms.fitting.guarded_fit import Fit, Models
from control_iha._algorithms.fitting.guards import Guards
from control_iha._algorithms.fitting.pole_steps import PoleSteps
from control_iha._algorithms.fitting.resizing import with_modes, without_a_mode
from control_iha._algorithms.optimiser.normal_form import (
    StableModels,
    append_pole,
    spread_poles,
)
from control_iha._algorithms.optimiser.relocation import (
    AnyModels,
    relocate,
    stable_pair,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import TINY
from control_iha._runtime.progress import advance

# Poles may go this far beyond the sampled band before they carry a penalty.
_BEYOND_BAND = 100.0
# States that are dropped and added again elsewhere, or added and then dropped.
_TRADES, _MOST_TRADES = (-2, 4, -6), 8
_MOST_RETREATS = 6
# The steps of vector fitting in one go, times the channels, may be this many.
_RELOCATED_CHANNELS = 8


def best_of(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=attrgetter("cost"))


class Fitter:
    """Fits models to one set of samples, which are sorted by frequency."""

    def __init__(self, samples: Samples, stable: bool) -> None:
        self.samples, self.stable, self.guards = samples, stable, Guards(samples)
        low, high = self.guards.band
        self.pole_limits = low / _BEYOND_BAND, high * _BEYOND_BAND

    def misfit(self, model: Realization) -> float:
        misfit = float(np.linalg.norm(self.samples.errors(model)))
        return misfit if np.isfinite(misfit) else np.inf

    def on(self, samples: Samples) -> Fitter:
        return Fitter(samples, self.stable)

    def guarded(self, model: Realization, rate: float) -> tuple[Samples, float]:
        """Return the samples with the guards for a model as it is, and its cost."""
        posts, square = self.guards.posts(model.poles), self.misfit(model) ** 2 + TINY
        response = model(posts.points)
        cost = np.log(square) + rate * posts.wildness(response)
        return self.samples + posts.as_samples(response, rate * square), float(cost)

    def admit(self, model: Realization) -> Fit:
        """Keep the poles, reflected if need be, and fit the residues and D."""
        return Fit.of(self._family(model), self.samples, self.guards)

    def quick(self, starts: Iterable[Fit], tolerance: float = 3e-3) -> Fit:
        """Return a fit that is good enough to judge its order by."""
        best = best_of(self._relocated(start, 3) for start in starts)
        return self.polish(best, steps=10, tolerance=tolerance)

    def thorough(self, starts: list[Fit]) -> Fit:
        """Return the best local minimum found from the starts and from spread poles."""
        order = starts[0].order
        starts = [self._relocated(start, 3) for start in starts]
        for spread in self._spread(order) if self._relocations(8) else ():
            starts.append(self._relocated(self.admit(spread), 8))
        best = best_of(self.polish(start, steps=12) for start in starts)
        # Descent cannot carry a pole from where it is idle to where it is needed.
        trades = list(_TRADES)
        for _ in range(_MOST_TRADES):
            other = self.resize(best, max(order + trades[0], 0))
            traded = self.resize(self.polish(other, steps=4), order)
            traded = self.polish(traded, steps=15)
            advance("fit of order %d: misfit %.3g", order, traded.misfit)
            if traded.cost > best.cost - 0.02:
                trades.pop(0)
            best = best_of([best, traded])
            if not trades:
                break
        return self.polish(best, steps=40, tolerance=1e-5)

    def polish(self, fit: Fit, *, steps: int, tolerance: float = 1e-3) -> Fit:
        """Move the poles by Levenberg and Marquardt's rule, while the cost falls."""
        damping = 1.0
        for _ in range(steps if fit.order else 0):
            local = PoleSteps(fit)
            for _ in range(_MOST_RETREATS):
                step, promised = local.damped(damping)
                family = fit.family.moved(step)
                trial = family and Fit.of(family, self.samples, self.guards, fit)
                saving = max(0.0, trial.saving_on(fit)) if trial else 0.0
                trust = -np.expm1(-saving) / (promised or 1.0)
                damping *= 0.15 if trust > 0.6 else 1 if trust > 0.25 else 6
                if saving or not promised > tolerance / 10:
                    break
            fit = trial if trial and saving else fit
            # A small saving that was foreseen may be due to the damping alone.
            if saving < (tolerance / 30 if trust > 0.6 else tolerance):
                break
        return fit

    def resize(self, fit: Fit, order: int) -> Fit:
        """Drop the modes that are missed least, or add those that help most."""
        while fit.order > order:
            fit = self.admit(without_a_mode(fit))
        if states := order - fit.order:
            fit = self.admit(
                with_modes(fit.family, self.samples, self.guards.band, states)
            )
        return fit

    def _relocated(self, fit: Fit, steps: int) -> Fit:
        """Return the best of a few steps of vector fitting, which is not monotone."""
        visited = [fit]
        for _ in range(self._relocations(steps) if fit.order else 0):
            visited.append(self.admit(relocate(visited[-1].model, self.samples)))
        return best_of(visited)

    def _relocations(self, wanted: int) -> int:
        return min(wanted, _RELOCATED_CHANNELS // self.samples.values[0].size)

    def _family(self, model: Realization) -> Models:
        if not self.stable:
            return AnyModels.around(model)
        return StableModels(stable_pair(model), self.pole_limits)

    def _spread(self, order: int) -> Iterator[Realization]:
        """Yield starts that know only the band: by its decades, and by its samples."""
        inputs, band = np.eye(self.samples.values.shape[2]), self.guards.band
        by_decade = spread_poles(band, order, 0.05)
        sizes = np.clip(np.abs(self.samples.points), *band)
        by_sample = np.quantile(sizes, np.linspace(0, 1, order // 2 + 1))
        widths = np.maximum(np.diff(by_sample) / 4, 1e-9 * by_sample[1:])
        by_sample = 1j * (by_sample[1:] - 2 * widths) - widths
        for poles in (by_decade, np.append(by_sample, by_decade[by_decade.imag == 0])):
            pair = Realization.static(np.zeros(self.samples.values.shape[1:]))
            for index, pole in enumerate(poles[poles.imag >= 0]):
                pair = append_pole(pair, pole, inputs[index % len(inputs)] + 0.1)
            yield pair
