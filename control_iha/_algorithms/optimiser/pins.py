"""Values at real points that a model must take exactly."""

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.criterion import Sampled
from control_iha._algorithms.optimiser.family import F, Family, Tangent
from control_iha._algorithms.optimiser.metric import Frame, Solve
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import TINY, Array

_TOLERANCE = 1e-13


class Pins:
    """The constraints, as seen in one frame. The samples tell the responses' size."""

    def __init__(self, pins: Samples, frame: Frame, samples: Samples) -> None:
        self._pins, self._frame = pins, frame
        # Not the largest, which beside an integrator is no measure of anything.
        typical = np.quantile(np.abs(samples.values).max(axis=(1, 2)), 0.7)
        self._size = max(typical, np.abs(pins.values).max())

    def restrict(
        self, family: Family, solve: Solve, slope: Array
    ) -> tuple[Solve, Array]:
        """Return a solver whose steps keep the pins, and the pins' multipliers."""
        jacobian = self._jacobian(family)
        sizes = np.linalg.norm(jacobian, axis=1) + TINY**0.5
        jacobian /= sizes[:, None]
        yielding = solve(jacobian.T)
        stiffness = la.pinvh(jacobian @ yielding, rtol=1e-13)
        multipliers = stiffness @ (yielding.T @ slope) / sizes

        def restricted(x: Array) -> Array:
            return solve(x) - yielding @ (stiffness @ (yielding.T @ x))

        return restricted, multipliers.reshape(self._pins.values.shape)

    def restore(self, family: F | None) -> F | None:
        """Return to the pinned values by shortest steps.

        The linear parameters alone can do it, unless there are fewer states than ports.
        """
        closest, miss = None, np.inf
        for attempt in range(13):
            if family is None:
                break
            errors = self._pins.errors(family.model).real
            if (size := np.abs(errors).max()) < miss:
                closest, miss = family, size
            if miss <= _TOLERANCE * self._size:
                break
            step = self._linear_step if attempt == 0 else self._newton_step
            family = family.moved(step(family, errors))
        return closest if miss <= 1e3 * _TOLERANCE * self._size else None

    def _linear_step(self, family: Family, errors: Array) -> list[Array]:
        whitener = self._frame.bases[0][1]
        basis = np.vstack(list(family.tangents(self._pins.points)[0].right.real))
        wanted = np.vstack(list(errors.swapaxes(1, 2)))
        return [
            (whitener @ np.linalg.lstsq(basis @ whitener, wanted, rcond=1e-12)[0]).T
        ]

    def _newton_step(self, family: Family, errors: Array) -> list[Array]:
        step = np.linalg.lstsq(self._jacobian(family), errors.ravel(), rcond=1e-12)[0]
        return self._frame.steps(step)

    def _jacobian(self, family: Family) -> Array:
        tangents = self._frame.tangents(family.tangents(self._pins.points))
        return np.hstack([tangent.jacobian().real for tangent in tangents])


def pin(family: F, samples: Sampled, pins: Samples) -> F | None:
    """Move a family, as little as the samples can tell, to interpolate `pins`."""
    norm = float(np.linalg.norm(samples.errors(family.model))) or 1.0
    weights = samples.linearised(family.model)
    tangents = [
        Tangent(*weights.weigh_sides(left, right), guard)
        for left, right, guard in family.tangents(samples.points)
    ]
    frame = Frame(tangents, np.full(len(samples), norm**-2), 1.0)
    return Pins(pins, frame, weights).restore(family)
