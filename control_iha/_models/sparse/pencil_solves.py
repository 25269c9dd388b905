"""Direct solves with a pencil, and how far its rounding errors let them be believed.

Rounding turns the infinite poles of a singular E into huge finite ones. Near those,
the matrices say nothing about the model that was meant.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from control_iha._models.direct import DirectSolves
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.solvers import SingularMatrixError
from control_iha._runtime.arrays import EPS, Array

# Shares of a response: noise below the first is harmless, and above the second fatal.
_CLEAR, _SWAMPED = 1e-10, 1e-3


class Readings(NamedTuple):
    """Responses, and for each entry the change that rounding the matrices can make."""

    points: Array
    values: Array
    noise: Array

    def until_blurred(self) -> "Readings":
        """Along a way to infinity, give up each entry once noise has swamped it."""
        sizes = np.fmax.accumulate(np.abs(self.values))
        is_lost = np.logical_or.accumulate(~(self.noise <= _SWAMPED * sizes))
        return self._replace(values=np.where(is_lost, np.nan, self.values))

    def growth(self) -> float:
        """Return the last point that shows a clear change, if it is a rise; else 0."""
        steps, found = np.abs(np.diff(self.values, axis=0)), 0.0
        is_clear = steps > 100 * (self.noise[1:] + self.noise[:-1])
        for i, j in np.ndindex(steps.shape[1:]):
            last = np.flatnonzero(is_clear[:, i, j]).max(initial=0)
            if last and steps[last, i, j] > 3 * steps[last - 1, i, j]:
                found = max(found, abs(self.points[last + 1]))
        return found

    def misfit(self, values: Array) -> float:
        """Return the largest difference that noise does not explain, relatively."""
        excess = np.abs(values - self.values) - 100 * self.noise
        size = np.abs(self.values)[np.abs(self.values) > 100 * self.noise]
        return float(np.nanmax(excess, initial=0) / (size.max(initial=0) or 1.0))


def read(pencil: Pencil, points: Array) -> Readings:
    """Solve at each point; at a pole the values are NaN."""
    values = np.full((len(points), *pencil.D.shape), np.nan, complex)
    noise = np.full(values.shape, np.inf)
    A, E, B, C = abs(pencil.A), abs(pencil.E), pencil.B, pencil.C
    for k, point in enumerate(points):
        try:
            resolvent = pencil.at(complex(point))
        except SingularMatrixError:
            continue
        with np.errstate(all="ignore"):
            x = resolvent.solve(B)
            x += resolvent.solve(B - resolvent.matrix @ x)
            y = resolvent.solve(C.T, transposed=True)
            values[k] = C @ x + pencil.D
            noise[k] = EPS * np.abs(y.T) @ ((abs(point) * E + A) @ np.abs(x))
            noise[k] += np.abs(y.T @ (B - resolvent.matrix @ x)) + EPS * np.abs(
                values[k]
            )
    return Readings(points, values, noise)


@dataclass(frozen=True)
class PencilSolves:
    """The user's pencil, and for where it is noisy the dense model made from it."""

    pencil: Pencil
    eliminated: DirectSolves
    affordable: int = 48

    def response(self, points: Array) -> Array:
        _, values, noise = read(
            self.pencil, self.eliminated.timebase.native_points(points)
        )
        is_clear = noise.max(axis=(1, 2)) <= _CLEAR * np.abs(values).max(axis=(1, 2))
        values[~is_clear] = self.eliminated.response(points[~is_clear])
        return values
