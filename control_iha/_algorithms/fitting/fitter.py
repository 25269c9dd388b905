"""Least-squares rational fits of a given order.

The cost is that of `regularised_fit.py`. Starts are improved by a few steps of vector
fitting, and then by Levenberg and Marquardt's method on the poles alone, with the
damping adapted to the ratio of true to foreseen gain (Nocedal and Wright, 2006, section
10.3). Trading weak modes for new ones leads out of local minima.
"""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from control_iha._algorithms.fitting.pole_steps import PoleSteps
from control_iha._algorithms.fitting.regularised_fit import Fit, Models
from control_iha._algorithms.fitting.regulariser import Regulariser
from control_iha._algorithms.fitting.resizing import with_modes, without_a_mode
from control_iha._algorithms.optimiser.normal_form import StableModels, spread_poles
from control_iha._algorithms.optimiser.relocation import (
    AnyModels,
    relocate,
    stable_pair,
)
from control_iha._models.small.orthonormal import append_pole
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import TINY, as_scale
from control_iha._runtime.progress import advance

# Poles may go this far beyond the sampled band before they carry a penalty.
_BEYOND_BAND = 100.0
# States that are dropped and added again elsewhere, or added and then dropped.
_TRADES = (-2, 4, -6)
# A fit makes so many such trades at most.
_MOST_TRADES = 8
_MOST_RETREATS = 6
# The steps of vector fitting in one go, times the channels, may be this many.
_RELOCATED_CHANNELS = 8
# Steps of vector fitting for a start that has seen the data.
_RELOCATIONS = 3
# A start that has not seen them needs more.
_BLIND_RELOCATIONS = 8
# A polish seldom needs more steps: half or twice as many changed no fit.
_STEPS = 12
# Half a trade is undone at once, and gets fewer.
_HALF_TRADE_STEPS = 4
# The last polish has a finer tolerance, and gets more.
_LAST_STEPS = 40
# A fall of the cost that is worth another trade.
_TRADE_GAIN = 0.02
# One that is worth another step.
_STEP_GAIN = 1e-3
# One that is worth another step of the last polish.
_LAST_GAIN = 1e-5
# Above this ratio of the true gain to the foreseen one, the damping falls.
_GOOD_RATIO = 0.6
# Below this ratio, it rises.
_POOR_RATIO = 0.25
# It falls by this factor.
_LOOSENING = 0.15
# It rises by this factor.
_TIGHTENING = 6
# No retreat follows a step that foresaw less than this share of the tolerance.
_FUTILE = 0.1
# A small gain that was foreseen may be due to the damping alone, so this share counts.
_DAMPED_GAIN = 1 / 30
# A finish ends at one part in so many of what its states would take out of noise.
_NOISE_PARTS = 300
# Short of the noise, it ends at this fall of the cost.
_MODELLING_GAIN = 2e-3
# A blind start has this damping ratio.
_SPREAD_DAMPING = 0.05
# It has this much of every input in each mode.
_COUPLING = 0.1


def best_of(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=attrgetter("cost"))


class Fitter:
    """Fits models to one set of samples, which are sorted by frequency."""

    def __init__(
        self, samples: Samples, stable: bool, pins: Samples | None = None
    ) -> None:
        self.samples, self.stable, self.pins = samples, stable, pins
        self.regulariser = Regulariser(samples, pins)
        low, high = self.regulariser.band
        self.pole_limits = low / _BEYOND_BAND, high * _BEYOND_BAND

    def misfit(self, model: Realization) -> float:
        misfit = float(np.linalg.norm(self.samples.errors(model)))
        return misfit if np.isfinite(misfit) else np.inf

    def on(self, samples: Samples) -> Fitter:
        return Fitter(samples, self.stable, self.pins)

    def regularised(self, model: Realization, strength: float) -> tuple[Samples, float]:
        """Return the samples with the priors for a model as it is, and its cost."""
        priors = self.regulariser.priors(model.poles)
        square = self.misfit(model) ** 2 + TINY
        response = model(priors.points)
        cost = float(np.log(square) + strength * priors.excursion(response))
        return self.samples + priors.as_samples(response, strength * square), cost

    def admit(self, model: Realization) -> Fit:
        """Keep the poles, reflected if need be, and fit the residues and D."""
        return Fit.of(self._parametrised(model), self.samples, self.regulariser)

    def refitted(self, model: Realization, more: Samples | None = None) -> Fit:
        """The same in the model's own states, for a fit whose poles will not move."""
        samples = self.samples + more if more else self.samples
        return Fit.of(AnyModels(model, model.B.T), samples, self.regulariser)

    def quick(self, starts: Iterable[Fit], tolerance: float = 3 * _STEP_GAIN) -> Fit:
        """Return a fit that is good enough to judge its order by."""
        best = best_of(self._relocated(start, _RELOCATIONS) for start in starts)
        return self.polish(best, tolerance=tolerance)

    def thorough(self, starts: list[Fit]) -> Fit:
        """Return the best local minimum found from the starts and from spread poles."""
        order = starts[0].order
        starts = [self._relocated(start, _RELOCATIONS) for start in starts]
        if self._relocations(_BLIND_RELOCATIONS):
            spread = self.admit(self._spread(order))
            starts.append(self._relocated(spread, _BLIND_RELOCATIONS))
        best = best_of(self.polish(start) for start in starts)
        # Descent cannot carry a pole from where it is idle to where it is needed.
        trades = list(_TRADES)
        for _ in range(_MOST_TRADES):
            other = self.resize(best, max(order + trades[0], 0))
            traded = self.resize(self.polish(other, steps=_HALF_TRADE_STEPS), order)
            traded = self.polish(traded)
            advance("fit of order %d: misfit %.3g", order, traded.misfit)
            if traded.cost > best.cost - _TRADE_GAIN:
                trades.pop(0)
            best = best_of([best, traded])
            if not trades:
                break
        return self.polish(best, steps=_LAST_STEPS, tolerance=_LAST_GAIN)

    def polish(
        self,
        fit: Fit,
        *,
        steps: int = _STEPS,
        tolerance: float = _STEP_GAIN,
        is_counted: bool = False,
    ) -> Fit:
        """Move the poles by Levenberg and Marquardt's rule, while the cost falls."""
        damping = 1.0
        for _ in range(steps if fit.order else 0):
            local = PoleSteps(fit)
            for _ in range(_MOST_RETREATS):
                step, foreseen = local.damped(damping)
                trial, saving = fit, 0.0
                if parametrised := fit.parametrised.moved(step):
                    trial = Fit.of(parametrised, self.samples, self.regulariser, fit)
                    saving = max(0.0, trial.saving_on(fit))
                ratio = -np.expm1(-saving) / as_scale(foreseen)
                if ratio > _GOOD_RATIO:
                    damping *= _LOOSENING
                elif not ratio > _POOR_RATIO:
                    damping *= _TIGHTENING
                if saving > 0 or not foreseen > _FUTILE * tolerance:
                    break
            fit = trial if saving > 0 else fit
            if is_counted:
                advance("fit of order %d: misfit %.3g", fit.order, fit.misfit, work=1)
            if saving < (_DAMPED_GAIN if ratio > _GOOD_RATIO else 1) * tolerance:
                break
        return fit

    def finished(self, model: Realization) -> Fit:
        """Polish until the gain is far below what noise could give."""
        fit = self.admit(model)
        # The share of the squared misfit that each state would take out of noise.
        share = sum(model.D.shape) / (2 * self.samples.values.size)
        in_noise = model.order * share / _NOISE_PARTS
        return self.polish(
            fit, tolerance=in_noise if fit.leaves_noise else _MODELLING_GAIN
        )

    def resize(self, fit: Fit, order: int) -> Fit:
        """Drop the modes that are missed least, or add those that help most."""
        while fit.order > order:
            fit = self.admit(without_a_mode(fit))
        if states := order - fit.order:
            band = self.regulariser.band
            fit = self.admit(with_modes(fit.parametrised, self.samples, band, states))
        return fit

    def _relocated(self, fit: Fit, steps: int) -> Fit:
        """Return the best of a few steps of vector fitting, which is not monotone."""
        visited = [fit]
        for _ in range(self._relocations(steps) if fit.order else 0):
            samples = self.regulariser.with_pins(self.samples)
            visited.append(self.admit(relocate(visited[-1].model, samples)))
        return best_of(visited)

    def _relocations(self, wanted: int) -> int:
        return min(wanted, _RELOCATED_CHANNELS // self.samples.values[0].size)

    def _parametrised(self, model: Realization) -> Models:
        if not self.stable:
            return AnyModels.around(model)
        return StableModels(stable_pair(model), self.pole_limits)

    def _spread(self, order: int) -> Realization:
        """Return a start that knows only the band."""
        inputs = np.eye(self.samples.values.shape[2])
        poles = spread_poles(self.regulariser.band, order, _SPREAD_DAMPING)
        pair = Realization.static(np.zeros(self.samples.values.shape[1:]))
        for index, pole in enumerate(poles[poles.imag >= 0]):
            pair = append_pole(pair, pole, inputs[index % len(inputs)] + _COUPLING)
        return pair
