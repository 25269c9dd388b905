"""A model that is known by its values."""

from dataclasses import dataclass

import numpy as np

from control_iha._linalg.orthonormal import orthonormal_basis, orthonormal_pair
from control_iha._linalg.realization import Realization
from control_iha._models.full_model import FullModel, Trial, Verdict, Weighting
from control_iha._models.function.function_check import FunctionCheck
from control_iha._models.function.interpolant import Interpolant
from control_iha._models.function.principal_parts import StablePart
from control_iha._runtime.arrays import Array, gains, real_rows

# Derivatives are central differences over this share of a point's real part.
_DIFFERENCE = 1e-4
# No approximation is useful if this share of the norm goes on oscillating for ever.
_HOPELESS = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionModel(FullModel):
    """The function less its kept poles, and its samples along the axis.

    Near |s| = `singular_rate`, the right half-plane holds more than the kept poles.
    """

    stable: StablePart
    interpolant: Interpolant
    singular_rate: float | None

    is_estimated = True

    @property
    def evaluations(self) -> int:
        return self.stable.values.count

    @property
    def caveat(self) -> str:
        if self.singular_rate is None:
            return ""
        return (
            f"near |s| = {self.singular_rate:.2g}, the function has a singularity "
            "right of the axis that could not be placed as a pole, and that the result "
            "lacks. If it is a branch cut, check the signs; if it is an unstable pole, "
            "write it as a term of its own"
        )

    def feedthrough(self, stated: Array) -> Array:
        """It is the limit along the real axis."""
        return self.working.stable.D

    def values_at(self, omega: Array) -> Array:
        """Beyond the ends of its extent, the function's trend stands for it."""
        low, high = self.interpolant.span
        values, is_inside = (
            self.interpolant(1j * omega),
            (omega >= low) & (omega <= high),
        )
        values[is_inside] = self.stable(1j * omega[is_inside])
        return values

    def check(self, trial: Trial) -> Verdict[Realization]:
        return FunctionCheck(self.stable, self.interpolant, trial).verdict()

    def refuse_if_hopeless(self, objective: Weighting) -> None:
        """A model comes to rest at high frequencies, and a pure delay does not."""
        target = self.interpolant
        last = target.panels[-1]
        if last.is_resolved:
            return
        ripple = last.values - target.extent.high.limit
        swings = objective.sample(last.omega).weigh(ripple)
        if gains(swings).max() > _HOPELESS * objective.norm > 0:
            raise ValueError(
                "the function oscillates at full size up to infinite frequency, as a "
                "pure delay does, so no model of any order is better than a constant. "
                "Give iha_reduce a band=(0, high), or a weight that rolls off"
            )

    def refuse_pins(self, pinned: dict[str, float]) -> None:
        extent = self.interpolant.extent
        for option, point in pinned.items():
            if not (extent.high if point else extent.low).is_bounded:
                raise ValueError(
                    f"the function is unbounded where {option} would keep it; drop "
                    f"{option}"
                )

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a stable model with the function's values and slopes at points.

        It is the stand-in, plus the least correction in H2 that interpolates the rest.
        """
        upper, stand_in = points[points.imag >= 0], self.working.stable
        both = (upper + _DIFFERENCE * np.outer([1, -1], upper.real)).ravel()
        poles, (p, m) = np.repeat(-upper.conj(), 2), stand_in.D.shape
        misses = (self.stable(both) - stand_in(both)).reshape(-1, p * m)
        basis = orthonormal_basis(poles, both)[:, 1:]
        ahead, behind = np.split(np.hstack([basis, misses]), 2)
        rows = real_rows(np.vstack([ahead + behind, (ahead - behind) / _DIFFERENCE]))
        rows *= np.sqrt(np.tile(upper.real, 4))[:, None]
        C = np.linalg.lstsq(rows[:, : -p * m], rows[:, -p * m :])[0].T
        pair = orthonormal_pair(poles)
        A, B = (np.kron(np.eye(m), part) for part in (pair.A, pair.B))
        return stand_in + Realization(A, B, C.reshape(p, -1), np.zeros((p, m)))
