"""Gauss-Newton steps for a fit's poles, with C and D eliminated.

This is variable projection, with Kaufman's Jacobian. All channels share the poles, so
one QR factorization serves them all, and the Jacobian itself is never formed.
"""

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.fitting.guarded_fit import Fit
from control_iha._algorithms.optimiser.family import Tangent
from control_iha._algorithms.optimiser.least_squares import gram_block
from control_iha._algorithms.optimiser.metric import solver_of_gram, whitener_of
from control_iha._runtime.arrays import Array, times


class PoleSteps:
    """The quadratic model of a fit's cost, which is built once for any damping."""

    def __init__(self, fit: Fit) -> None:
        samples, family = fit.guarded, fit.family
        left, right, strain = family.tangents(samples.points)[1]
        assert strain is not None
        # In these coordinates a unit step would carry a pole as far as to the axis.
        self._whitener = whitener_of(strain) * np.sqrt(len(samples))
        left = times(left, self._whitener) * samples.factors[:, None, None]
        moves = Tangent(left / fit.misfit, right)
        Q, self._R = fit.orthonormal_basis
        outputs = Tangent(np.eye(len(fit.model.C))[None], Q)

        self._absorbed, self._misfit = gram_block(outputs, moves), fit.misfit
        self._hessian = gram_block(moves, moves) - self._absorbed.T @ self._absorbed
        self._rounding = 1e-15 * float((self._absorbed**2).sum(axis=0).max())
        self._pull = moves.pull_back(samples.errors(fit.model) / fit.misfit).ravel()
        if (slopes := family.penalty_slopes()) is not None:
            slope = (self._whitener.T @ slopes[1]).ravel()
            self._pull -= slope
            self._hessian += np.outer(slope, slope) / family.penalty()

    def damped(self, damping: float) -> tuple[list[Array], float]:
        """Return the steps of [C D] and of the poles, and the fall in cost foreseen."""
        solve = solver_of_gram(self._hessian.copy(), damping + self._rounding)
        step = solve(self._pull)
        promised = 2 * step @ self._pull - step @ self._hessian @ step
        making_up = (self._absorbed @ step).reshape(-1, len(self._R))
        output = -self._misfit * la.solve_triangular(
            self._R, making_up.T, check_finite=False
        )
        poles = self._whitener @ step.reshape(len(self._whitener), -1)
        return [output.T, poles], float(promised)
