"""A model for a PID tuning rule, and the test of whether a model is safe to tune on.

A rule puts the loop's crossover at about a third of the ultimate frequency, so a model
must be right there. It is the least-squares fit of log G from 0.2 to 1 times that
frequency, on a logarithmic scale. The gain and the delay enter the logarithm linearly,
which leaves one or two lags to search for. The model has no zero, as rules take none.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from .._runtime.arrays import TINY, Array
from .phase_sweep import PhaseSweep, logarithm_of_factors
from .process_model import ProcessModel, WithDelay, quadratic_poles

# A fit whose logarithm is off by less than this, in the mean, is exact.
_EXACT = 1e-6
# A model may overstate the ultimate gain by this factor. Rules leave a margin of 2 to
# 3.
_MOST_OVERSTATED = 1.6
# The highest peak of S that passes, under a rule that aims at 1.6 to 1.7.
_MOST_SENSITIVITY = 2.5


def window(sweep: PhaseSweep) -> slice:
    """Return the samples that decide a tuning; five at least."""
    top = sweep.limiting_frequency
    first, last = np.searchsorted(sweep.omega, [top / 5, top])
    return slice(max(min(first, last - 4), 0), max(last + 1, 5))


def tuned_model(sweep: PhaseSweep, order: int) -> ProcessModel:
    """Return lags behind a delay. The order counts the kept poles."""
    free = _LogarithmicFit(sweep, order)
    best = free.best()
    if sweep.dt:
        samples = {np.floor(best.delay / sweep.dt), np.ceil(best.delay / sweep.dt)}
        delays = [sweep.dt * count for count in sorted(samples)]
    elif free.misfit(best) < _EXACT:
        is_rounding = best.delay * sweep.limiting_frequency < 100 * _EXACT
        delays = [0.0] if is_rounding else []
    else:
        # A rule divides by the delay, which stands for all that the model leaves out.
        least = 0.05 / sweep.limiting_frequency
        delays = [least] if best.delay < least else []
    models = [_LogarithmicFit(sweep, order, delay).best() for delay in delays]
    return min(models or [best], key=free.misfit)


@dataclass
class _LogarithmicFit:
    """A fit of log G. Without a `delay`, the best one is taken for any poles."""

    sweep: PhaseSweep
    order: int
    delay: float | None = None

    def __post_init__(self) -> None:
        chosen = window(self.sweep)
        self._omega = self.sweep.omega[chosen]
        self._target = self.sweep.logarithm[chosen]
        weights = np.gradient(np.log(self._omega))
        self._weights = weights / weights.sum()

    def best(self) -> ProcessModel:
        """Return real lags, unless the process clearly has a resonance."""
        sweep, dt = self.sweep, self.sweep.dt
        is_guess = sweep.is_measured & (sweep.kept != 0)
        kept, guesses = sweep.kept[~is_guess], sweep.kept[is_guess]
        signs = np.append(np.ones(len(guesses)), -np.ones(self.order - len(sweep.kept)))
        if not signs.size:
            return self._model(kept)
        # A lag far below the window acts as an integrator. So none is slower than the
        # process's own gain at low frequencies calls for, or the window can tell.
        rate = self._omega[-1] * (dt or 1)
        rest = sweep.logarithm + logarithm_of_factors(sweep.omega, kept, dt)
        fall = np.exp(min(rest.real[0] - rest.real[window(sweep)][-1], 50))
        limits = np.log([rate / max(25, 2 * fall), 1 if dt else 1e3 * rate])
        rates = np.log(rate * np.geomspace(0.041, 0.3 if dt else 30, 7))
        starts = np.array([*combinations(rates, len(signs))])
        lags = self._polished(
            lambda x: np.append(kept, signs * np.exp(x)), starts, limits
        )
        if signs.sum() > -2:
            return lags
        starts = np.array([[each, np.log(0.3)] for each in rates])
        limits = np.array([[limits[0], np.log(1e-4)], [limits[1], np.log(0.7)]])
        pair = self._polished(lambda x: quadratic_poles(*np.exp(x)), starts, limits)
        is_stable = not dt or np.all(np.abs(1 + pair.poles) < 1)
        return pair if is_stable and 5 * self.misfit(pair) < self.misfit(lags) else lags

    def misfit(self, model: ProcessModel) -> float:
        return float(np.linalg.norm(self._errors(model)))

    def _polished(
        self, poles_of: Callable[[Array], Array], starts: Array, limits: Array
    ) -> ProcessModel:
        def errors(x: Array) -> Array:
            return self._errors(self._model(poles_of(x)))

        start = min(np.clip(starts, *limits), key=lambda x: np.linalg.norm(errors(x)))
        found = least_squares(
            errors, start, bounds=tuple(limits), ftol=1e-6, gtol=1e-15
        )
        return self._model(poles_of(found.x))

    def _model(self, poles: Array) -> ProcessModel:
        """Return the model with these poles, and the best gain and delay for them."""
        omega, weights = self._omega, self._weights
        rest = self._target + logarithm_of_factors(omega, poles, self.sweep.dt)
        gain = self.sweep.sign * np.exp(weights @ rest.real)
        delay = max(-(weights @ (omega * rest.imag)) / (weights @ omega**2), 0.0)
        delay = delay if self.delay is None else self.delay
        return ProcessModel(np.array([gain]), poles, float(delay))

    def _errors(self, model: ProcessModel) -> Array:
        own = np.log(abs(model.numerator[0])) - 1j * self._omega * model.delay
        own -= logarithm_of_factors(self._omega, model.poles, self.sweep.dt)
        return (np.sqrt(self._weights) * (self._target - own)).view(float)


def sweep_beside(process: PhaseSweep, found: WithDelay) -> PhaseSweep:
    """Return the sweep of a process's model, which may have to reach further."""
    dt, poles = process.dt, found.model.poles - bool(process.dt)
    top = max(process.omega[-1], 10 / found.delay if found.delay else 0)
    grid = np.append(process.omega, np.pi / dt if dt else top)
    grid = np.unique(np.minimum(grid, grid[-1]))
    growth = np.abs(1 + poles) if dt else poles.real
    kept = poles[np.argsort(-growth)[: len(process.kept)]]
    return PhaseSweep.of_response(lambda w: found.response(w, dt), grid, kept, dt)


def misjudgement(process: PhaseSweep, found: WithDelay) -> str:
    """Return how a model of order 1 or 2 would mislead a tuning rule, if it would."""
    chosen = window(process)
    own = found.response(process.omega[chosen], process.dt)
    values = process.values[chosen]
    if np.median(np.abs(own - values) / (np.abs(values) + TINY)) < 0.05:
        return ""
    true, believed = process.ultimate, sweep_beside(process, found).ultimate
    if true and believed and believed.gain > _MOST_OVERSTATED * true.gain:
        return (
            f"its ultimate gain is {believed.gain:.3g}, where that of the process is "
            f"{true.gain:.3g}"
        )
    if not (found.delay or process.dt):
        return "it has no delay, so it sets no limit to the controller's gain"
    if found.model.order == 1 and not process.kept.any():
        peak = _tuned_sensitivity(process, found)
        if peak > _MOST_SENSITIVITY:
            result = (
                "an unstable loop" if peak == np.inf else f"a peak of S of {peak:.2g}"
            )
            return f"on the process, Skogestad's PI rule would give {result}"
    return ""


def _tuned_sensitivity(process: PhaseSweep, found: WithDelay) -> float:
    """Return the peak of S under Skogestad's rule (2003), for a first-order model."""
    model, dt = found.model, process.dt
    slope = process.sign * (model.C @ model.B).item() / (dt or 1)
    rate, delay = (bool(dt) - model.A.item()) / (dt or 1), found.delay + dt
    if not slope > 0:
        return np.inf
    kp, integral_rate = 1 / (2 * slope * delay), max(rate, 1 / (8 * delay))
    controller = kp * (1 + integral_rate / (1j * process.omega))
    loop = process.logarithm + np.log(controller)
    if np.any((loop.real > 0) & (loop.imag < -np.pi)):
        return np.inf
    return float(1 / np.abs(1 + np.exp(loop)).min())
