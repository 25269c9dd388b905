"""Values at real points that a model must take exactly: c(x) = 0, with Jacobian J.

Steps are confined to the null space of J by the Schur-complement method, which turns
the inverse Hessian into

    H^-1 - H^-1 J^T (J H^-1 J^T)^+ J H^-1,

and gives the multipliers (J H^-1 J^T)^+ J H^-1 g. After a step, Newton's method with
steps of least norm restores c(x) = 0. See Nocedal and Wright (2006), section 16.2, and
the second-order correction of section 15.6.
"""

import numpy as np
import scipy.linalg as la

from .._linalg.samples import Samples
from .._runtime.arrays import ROOT_TINY, Array, as_scale
from .._runtime.tolerances import RANK_ROUNDING, RESPONSE_ROUNDING
from .metric import Preconditioner, Solve, TiedScaling
from .parametrisation import P, Parametrisation, Sampled, Tangent, TiedParametrisation

_MOST_STEPS = 13


class Pins:
    """c(x) in one round's variables. The samples tell the responses' size."""

    def __init__(
        self, pins: Samples, scaling: Preconditioner, samples: Samples
    ) -> None:
        self._pins, self._scaling = pins, scaling
        # Beside an integrator, the largest response says nothing.
        typical = np.quantile(np.abs(samples.values).max(axis=(1, 2)), 0.7)
        self._size = max(typical, np.abs(pins.values).max())

    def restrict(
        self, parametrised: Parametrisation, solve: Solve, gradient: Array
    ) -> tuple[Solve, Array]:
        """Return a solver whose steps keep the pins, and the pins' multipliers."""
        jacobian = self._jacobian(parametrised)
        sizes = np.linalg.norm(jacobian, axis=1) + ROOT_TINY
        jacobian /= sizes[:, None]
        solved = solve(jacobian.T)
        inverse_schur = la.pinvh(jacobian @ solved, rtol=RESPONSE_ROUNDING)
        multipliers = inverse_schur @ (solved.T @ gradient) / sizes

        def restricted(x: Array) -> Array:
            return solve(x) - solved @ (inverse_schur @ (solved.T @ x))

        return restricted, multipliers.reshape(self._pins.values.shape)

    def restore(self, parametrised: P | None) -> P | None:
        """Return to the pinned values by shortest steps.

        The linear parameters alone can do it, unless there are fewer states than ports.
        """
        closest, miss = None, np.inf
        for attempt in range(_MOST_STEPS):
            if parametrised is None:
                break
            errors = self._pins.errors(parametrised.model).real
            if (size := np.abs(errors).max()) < miss:
                closest, miss = parametrised, size
            if miss <= RESPONSE_ROUNDING * self._size:
                break
            is_linear = attempt == 0 and not isinstance(self._scaling, TiedScaling)
            step = self._linear_step if is_linear else self._newton_step
            parametrised = parametrised.moved(step(parametrised, errors))
        return closest if miss <= 1e-10 * self._size else None

    def _linear_step(self, parametrised: Parametrisation, errors: Array) -> list[Array]:
        whitener = self._scaling.bases[0][1]
        basis = np.vstack(list(parametrised.tangents(self._pins.points)[0].right.real))
        wanted = np.vstack(list(errors.swapaxes(1, 2)))
        step = np.linalg.lstsq(basis @ whitener, wanted, rcond=RANK_ROUNDING)[0]
        return [(whitener @ step).T]

    def _newton_step(self, parametrised: Parametrisation, errors: Array) -> list[Array]:
        step = np.linalg.lstsq(
            self._jacobian(parametrised), errors.ravel(), rcond=RANK_ROUNDING
        )[0]
        return self._scaling.steps(step)

    def _jacobian(self, parametrised: Parametrisation) -> Array:
        tangents = self._scaling.tangents(parametrised.tangents(self._pins.points))
        return self._scaling.joined([tangent.jacobian().real for tangent in tangents])


def pin(parametrised: P, samples: Sampled, pins: Samples) -> P | None:
    """Return the model with its `pins`, moved as little as the samples can tell."""
    norm = as_scale(float(np.linalg.norm(samples.errors(parametrised.model))))
    weights = samples.linearised(parametrised.model)
    tangents = [
        Tangent(*weights.weigh_sides(left, right), nonlinearity)
        for left, right, nonlinearity in parametrised.tangents(samples.points)
    ]
    scaling: Preconditioner
    if isinstance(parametrised, TiedParametrisation):
        factors = norm / len(samples) ** 0.5 * weights.magnifications()
        bending = parametrised.curvatures(samples.points, factors)
        scaling = TiedScaling(tangents, parametrised.places, bending)
    else:
        scaling = Preconditioner(tangents, np.full(len(samples), norm**-2), 1.0)
    return Pins(pins, scaling, weights).restore(parametrised)
