"""What a function offers to the layers above, beside its working model."""

from dataclasses import dataclass

import numpy as np

from control_iha._models.function.interpolant import Interpolant
from control_iha._models.function.principal_parts import StablePart
from control_iha._models.small.orthonormal import orthonormal_basis, orthonormal_pair
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array, real_rows

# Derivatives are central differences over this share of a point's real part.
_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class SampledFunction:
    """The function less its kept poles, and its samples along the axis.

    Near |s| = `singular_rate`, the right half-plane holds more than the kept poles.
    """

    stable: StablePart
    interpolant: Interpolant
    stand_in: Realization
    singular_rate: float | None

    def whole(self) -> tuple[Array, Array]:
        """Return frequencies that are not beside a marginal pole, and G there."""
        omega = self.interpolant.frequencies
        for disc in self.stable.discs:
            omega = omega[~disc.holds(1j * omega)]
        return omega, self.interpolant(1j * omega) + self.stable.kept(1j * omega)

    def exact_at(self, points: Array) -> Realization:
        """Return a stable model with the function's values and slopes at points.

        It is the stand-in, plus the least correction in H2 that interpolates the rest.
        """
        upper = points[points.imag >= 0]
        both = (upper + _DIFFERENCE * np.outer([1, -1], upper.real)).ravel()
        poles, (p, m) = np.repeat(-upper.conj(), 2), self.stand_in.D.shape
        misses = (self.stable(both) - self.stand_in(both)).reshape(-1, p * m)
        ahead, behind = np.split(
            np.hstack([orthonormal_basis(poles, both)[:, 1:], misses]), 2
        )
        rows = real_rows(np.vstack([ahead + behind, (ahead - behind) / _DIFFERENCE]))
        rows *= np.sqrt(np.tile(upper.real, 4))[:, None]
        C = np.linalg.lstsq(rows[:, : -p * m], rows[:, -p * m :])[0].T
        pair = orthonormal_pair(poles)
        A, B = (np.kron(np.eye(m), part) for part in (pair.A, pair.B))
        return self.stand_in + Realization(A, B, C.reshape(p, -1), np.zeros((p, m)))
