"""Gauss-Newton steps for a fit's poles, with C and D eliminated.

This is variable projection (Golub and Pereyra, 1973), with Kaufman's Jacobian (1975).
Let Q be an orthonormal basis of what [C D] can do to the weighted errors e, and J the
Jacobian by the X of `normal_form.py`. The step solves

    (J^T J - (Q^T J)^T (Q^T J) + damping I) x = J^T e,

and [C D] then makes up for Q^T J x. All channels share the poles, so one QR
factorization serves them all, and J itself is never formed.
"""

import numpy as np
import scipy.linalg as la

from control_iha._fit.regularised_fit import Fit
from control_iha._optimiser.least_squares import gram_block
from control_iha._optimiser.metric import solver_of_gram, whitener_of
from control_iha._optimiser.normal_form import injection_tangent
from control_iha._optimiser.parametrisation import Tangent
from control_iha._runtime.arrays import Array, times

# The Hessian is a difference, and keeps rounding errors of this share of its terms.
_CANCELLED = 1e-15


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
        self._rounding = _CANCELLED * float((self._absorbed**2).sum(axis=0).max())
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
