"""Least-squares rational fits of a given order.

The cost is that of `regularised_fit.py`. Starts are improved by a few steps of vector
fitting, and then by Levenberg and Marquardt's method on the poles alone, with the
damping adapted to the ratio of true to foreseen gain (Nocedal and Wright, 2006, section
10.3). Trading weak modes for new ones leads out of local minima.

C and D are eliminated (Golub and Pereyra, 1973), with Kaufman's Jacobian (1975).
Let Q be an orthonormal basis of what [C D] can do to the weighted errors e, and J the
Jacobian by the X of `normal_form.py`. The step solves

    (J^T J - (Q^T J)^T (Q^T J) + damping I) x = J^T e,

and [C D] then makes up for Q^T J x. All channels share the poles, so one QR
factorization serves them all, and J itself is never formed.
"""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter

import numpy as np
import scipy.linalg as la

from .._linalg.forms import append_pole
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.metric import solver_of_gram, whitener_of
from .._optimiser.normal_form import StableModels, injection_tangent, spread_poles
from .._optimiser.norms import gram_block
from .._optimiser.parametrisation import Tangent
from .._optimiser.relocation import AnyModels, relocate, stable_pair
from .._reduce.loewner_pencil import representatives
from .._runtime.arrays import TINY, Array, as_scale, squared_norms, times
from .._runtime.progress import advance
from .regularised_fit import Fit, Models
from .regulariser import Regulariser
from .resizing import with_modes, without_a_mode


def best_of(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=attrgetter("cost"))


class Fitter:
    """A fitter of models to one set of samples, which are sorted by frequency."""

    def __init__(
        self, samples: Samples, stable: bool, pins: Samples | None = None
    ) -> None:
        self.samples, self.stable, self.pins = samples, stable, pins
        self.regulariser = Regulariser(samples, pins)
        low, high = self.regulariser.band
        #: Poles beyond these carry a penalty.
        self.pole_limits = low / 100, high * 100

    def misfit(self, model: Realization) -> float:
        misfit = float(np.linalg.norm(self.samples.errors(model)))
        return misfit if np.isfinite(misfit) else np.inf

    def on(self, samples: Samples) -> Fitter:
        return Fitter(samples, self.stable, self.pins)

    def thinned(self, order: int, *, is_single: bool) -> Fitter:
        """Return a fitter on enough of the samples to find poles up to an order.

        Many channels need fewer, and a single order can afford more than a search.
        """
        values, fewest = self.samples.values, 800 if is_single else 400
        count = max(1200 // min(values.shape[1:]), fewest, 3 * order)
        return self.on(self.samples[representatives(values, count)])

    def regularised(self, model: Realization, like: Fit) -> tuple[Samples, float]:
        """Return the samples with the priors for a model as it is, and its cost."""
        samples, square = self.samples, self.misfit(model) ** 2 + TINY
        errors = np.sqrt(squared_norms(samples.values - model(samples.points)))
        priors = self.regulariser.priors(model.poles).allowing(
            samples.points, 2 * errors
        )
        response = model(priors.points)
        cost = float(np.log(square) + like.strengths @ priors.excursions(response))
        return samples + priors.as_samples(response, like.strengths * square), cost

    def admit(self, model: Realization) -> Fit:
        """Return the best fit with a model's poles, reflected if need be."""
        return Fit.of(self._parametrised(model), self.samples, self.regulariser)

    def refitted(self, model: Realization, more: Samples | None = None) -> Fit:
        """Return that in the model's own states, for poles that will not move."""
        samples = self.samples + more if more else self.samples
        return Fit.of(AnyModels(model, model.B.T), samples, self.regulariser)

    def quick(self, starts: Iterable[Fit], tolerance: float = 3e-3) -> Fit:
        """Return a fit that is good enough to judge its order by."""
        best = best_of(self._relocated(start, 3) for start in starts)
        return self.polish(best, tolerance=tolerance)

    def thorough(self, starts: list[Fit]) -> Fit:
        """Return the best local minimum found from the starts and from spread poles."""
        order = starts[0].order
        starts = [self._relocated(start, 3) for start in starts]
        # A start that has not seen the data needs more steps.
        if self._relocations(8):
            spread = self.admit(self._spread(order))
            starts.append(self._relocated(spread, 8))
        best = best_of(self.polish(start) for start in starts)
        # Descent cannot carry a pole from where it is idle to where it is needed. So a
        # trade drops states and adds them again, or the reverse, while that gains 2%.
        trades = [-2, 4, -6]
        for _ in range(8):
            other = self.resize(best, max(order + trades[0], 0))
            traded = self.resize(self.polish(other, steps=4), order)
            traded = self.polish(traded)
            advance("fit of order %d: misfit %.3g", order, traded.misfit)
            if traded.cost > best.cost - 0.02:
                trades.pop(0)
            best = best_of([best, traded])
            if not trades:
                break
        return self.polish(best, steps=40, tolerance=1e-5)

    def polish(
        self,
        fit: Fit,
        *,
        steps: int = 12,
        tolerance: float = 1e-3,
        is_counted: bool = False,
    ) -> Fit:
        """Return the fit after Levenberg and Marquardt's steps, while the cost falls.

        Half or twice the default's steps changed no fit.
        """
        damping = 1.0
        for _ in range(steps if fit.order else 0):
            local = PoleSteps(fit)
            for _ in range(6):
                step, foreseen = local.damped(damping)
                trial, saving = fit, 0.0
                if parametrised := fit.parametrised.moved(step):
                    trial = Fit.of(parametrised, self.samples, self.regulariser, fit)
                    saving = max(0.0, trial.saving_on(fit))
                ratio = -np.expm1(-saving) / as_scale(foreseen)
                if ratio > 0.6:
                    damping *= 0.15
                elif not ratio > 0.25:
                    damping *= 6
                # A step that foresaw next to nothing is not worth a shorter one.
                if saving > 0 or not foreseen > 0.1 * tolerance:
                    break
            fit = trial if saving > 0 else fit
            if is_counted:
                advance("fit of order %d: misfit %.3g", fit.order, fit.misfit, work=1)
            # A small gain that was foreseen may be due to the damping alone.
            if saving < (1 / 30 if ratio > 0.6 else 1) * tolerance:
                break
        return fit

    def finished(self, model: Realization) -> Fit:
        """Return the fit, polished until the gain is far below what noise gives."""
        fit = self.admit(model)
        # The share of the squared misfit that each state would take out of noise.
        share = sum(model.D.shape) / (2 * self.samples.values.size)
        in_noise = model.order * share / 300
        return self.polish(fit, tolerance=in_noise if fit.leaves_noise else 2e-3)

    def resize(self, fit: Fit, order: int) -> Fit:
        """Return the fit less its idlest modes, or with those that help most."""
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
        """Return the steps of vector fitting that so many channels can afford."""
        return min(wanted, 8 // self.samples.values[0].size)

    def _parametrised(self, model: Realization) -> Models:
        if not self.stable:
            return AnyModels.around(model)
        return StableModels(stable_pair(model), self.pole_limits)

    def _spread(self, order: int) -> Realization:
        """Return a start that knows only the band, with each input in each mode."""
        inputs = np.eye(self.samples.values.shape[2])
        poles = spread_poles(self.regulariser.band, order, 0.05)
        pair = Realization.static(np.zeros(self.samples.values.shape[1:]))
        for index, pole in enumerate(poles[poles.imag >= 0]):
            pair = append_pole(pair, pole, inputs[index % len(inputs)] + 0.1)
        return pair


class PoleSteps:
    """The quadratic model of a fit's cost, which is built once for any damping."""

    def __init__(self, fit: Fit) -> None:
        samples, parametrised = fit.regularised, fit.parametrised
        left, right, nonlinearity = injection_tangent(
            fit.model, parametrised.K, samples.points, fit.basis
        )
        assert nonlinearity is not None
        # In these coordinates a unit step would carry a pole as far as to the axis.
        self._whitener = whitener_of(nonlinearity) * np.sqrt(len(samples))
        left = times(left, self._whitener) * samples.factors[:, None, None]
        moves = Tangent(left / fit.misfit, right)
        Q, self._R = fit.orthonormal_basis
        outputs = Tangent(np.eye(len(fit.model.C))[None], Q)

        self._absorbed, self._misfit = gram_block(outputs, moves), fit.misfit
        self._hessian = gram_block(moves, moves) - self._absorbed.T @ self._absorbed
        # The Hessian is a difference, and keeps the rounding errors of its terms.
        self._rounding = 1e-15 * float((self._absorbed**2).sum(axis=0).max())
        self._pull = moves.pull_back(samples.errors(fit.model) / fit.misfit).ravel()
        if (gradients := parametrised.penalty_gradients()) is not None:
            gradient = (self._whitener.T @ gradients[1]).ravel()
            self._pull -= gradient
            self._hessian += np.outer(gradient, gradient) / parametrised.penalty()

    def damped(self, damping: float) -> tuple[list[Array], float]:
        """Return the steps of [C D] and of the poles, and the fall in cost foreseen."""
        solve = solver_of_gram(self._hessian.copy(), damping + self._rounding)
        step = solve(self._pull)
        foreseen = 2 * step @ self._pull - step @ self._hessian @ step
        making_up = (self._absorbed @ step).reshape(-1, len(self._R))
        solved = la.solve_triangular(self._R, making_up.T, check_finite=False)
        output = -self._misfit * solved
        poles = self._whitener @ step.reshape(len(self._whitener), -1)
        return [output.T, poles], float(foreseen)
