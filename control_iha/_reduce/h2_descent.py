"""Quasi-Newton steps on the H2 error, for where the plain IRKA step fails.

The variable is the X of `normal_form.py`, of shape r x m. C is eliminated, so the cost
and its gradient are those of `hermite.py`. To first order IRKA moves by -Q^-1 times the
gradient, with Q the reduced model's observability Gramian. That is taken as the initial
inverse Hessian of L-BFGS. Its steps meet the weak Wolfe conditions (Nocedal and Wright,
2006, (3.6)), so they always lower the error, and they never leave the stable models.
"""

from functools import partial

import numpy as np
import scipy.linalg as la

from control_iha._linalg.balancing import reachability_factor
from control_iha._linalg.stability import is_safely_stable
from control_iha._optimiser.normal_form import inject
from control_iha._optimiser.quasi_newton import ARMIJO, WOLFE, InverseHessian
from control_iha._reduce.hermite import Interpolation, ModelAt
from control_iha._runtime.arrays import EPS, TINY, Array

# No step moves a pole by more than this many times its distance from the axis.
_LONGEST_MOVE = 1.0
_MOST_TRIALS = 15


class H2Descent:
    """Limited-memory BFGS over input-normal pairs."""

    def __init__(self, model_at: ModelAt) -> None:
        self._model_at = model_at
        self._inverse = InverseHessian(lambda X: X)

    def step(self, current: Interpolation) -> Interpolation | None:
        """Return a better iterate, or None if rounding errors hide the way."""
        root = reachability_factor(current.reduced.A.T, current.reduced.C.T)
        factor = la.qr(root.T, mode="r")[0]
        factor *= np.where(factor.diagonal() < 0, -1, 1)[:, None]
        factor += (EPS * np.abs(factor).max() + TINY) * np.eye(len(factor))
        self._inverse.guess = partial(la.cho_solve, (factor, False))
        found = self._search(current, -self._inverse.times(current.gradient))
        if found is None and self._inverse.history:
            self._inverse.history.clear()
            found = self._search(current, -self._inverse.times(current.gradient))
        return found

    def _search(self, current: Interpolation, X: Array) -> Interpolation | None:
        """Bisect for a step length that meets the weak Wolfe conditions."""
        downhill = np.vdot(current.gradient, X)
        if not downhill < 0:
            return None
        longest = _LONGEST_MOVE / current.relative_size(X)
        length, short, long, found = min(1.0, longest), 0.0, np.inf, None
        for _ in range(_MOST_TRIALS):
            trial = self._improvement(current, length * X)
            if trial is None:
                long = length
            else:
                found, short = trial, length
                if np.vdot(trial.gradient, X) > WOLFE * downhill or length == longest:
                    break
            length = min(4 * length, longest) if long == np.inf else (short + long) / 2
        if found:
            self._inverse.update(short * X, found.gradient - current.gradient)
        return found

    def _improvement(self, current: Interpolation, X: Array) -> Interpolation | None:
        pair = inject(current.reduced, X)
        if not is_safely_stable(pair):
            return None
        trial = Interpolation(self._model_at, pair)
        gained, foreseen = current.gain_to(trial), -2 * np.vdot(current.gradient, X)
        if gained is None:
            # The cost has lost its digits, but the gradients, integrated, have not.
            gained = -np.vdot(current.gradient + trial.gradient, X)
        return trial if gained > ARMIJO * foreseen else None
