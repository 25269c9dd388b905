"""The passivity of a structure whose inputs are forces and outputs displacements.

Power is force times velocity, so it is s G(s) that must be passive. That asks for

    j (G - G^H) >= 0 at every positive frequency,   and   D >= 0.

Such a G is also called negative imaginary (Lanzon and Petersen, IEEE Trans. Automatic
Control 53, 2008). The first condition makes G(0) and D symmetric.
"""

from dataclasses import dataclass

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._passivity.passivity import PROVED, Passivity, mirrored
from control_iha._runtime.arrays import (
    NEARLY_FAR,
    ROOT_TINY,
    Array,
    adjoint,
    as_scale,
    semidefinite_factor,
)
from control_iha._runtime.tolerances import RESPONSE_ROUNDING


@dataclass(frozen=True, eq=False)
class Compliance(Passivity):
    """`mobility` is the real part of s times the modes that were set aside.

    A free structure with damping has one: the velocity at which a force makes it drift.
    """

    mobility: Array | None = None

    finding = (
        "the compliance gives out energy, or is not symmetric or positive, by {:.3g}"
    )
    is_bounded = False
    may_rise = False
    # No small change of C and D is known that mends a compliance.
    forgiven = PROVED / 2

    def violations(self, points: Array, values: Array) -> Array:
        sizes = np.abs(points)
        directions = np.where(sizes > 0, points / (sizes + ROOT_TINY), 1j)
        turned = directions[:, None, None] * values
        turned += self._drift(len(values[0])) / (sizes[:, None, None] + ROOT_TINY)
        violations, is_static = _negativity(turned), self._is_static(points)
        ends = values[is_static]
        violations[is_static] = np.maximum(_negativity(ends), _negativity(1j * ends))
        return violations

    def nearest(self, points: Array, values: Array) -> Array:
        values = values.copy()
        for k in np.flatnonzero(self._is_static(points)):
            root = semidefinite_factor(values[k].real)
            values[k] = root @ root.T
        return values

    def size(self, values: Array) -> float:
        return as_scale(float(np.abs(values).max()))

    def _singular_at(self, model: Realization, level: float) -> Realization:
        one, mirror = np.eye(len(model.D)), mirrored(model)
        drifting = Realization(
            0 * one, one, 2 * self._drift(len(one)), -2j * level * one
        )
        if self.mobility is None:
            drifting = Realization.static(drifting.D)
        return model + mirror.with_output(-mirror.C, -mirror.D) + drifting

    def _drift(self, ports: int) -> Array:
        """The mobility is raised by its rounding errors, which 1 / s would magnify."""
        if self.mobility is None:
            return np.zeros((ports, ports))
        rounding = RESPONSE_ROUNDING * np.abs(self.mobility).max()
        return np.asarray(self.mobility + rounding * np.eye(ports))

    def _is_static(self, points: Array) -> Array:
        """Flag where the response is that of a spring alone."""
        is_at_rest = (points == 0) & (self.mobility is None)
        return np.asarray(is_at_rest | (np.abs(points) > NEARLY_FAR))


def _negativity(matrices: Array) -> Array:
    return -np.linalg.eigvalsh(matrices + adjoint(matrices))[:, 0] / 2
