"""Direct solves with a pencil, and how far its rounding errors let them be believed.

Rounding turns the infinite poles of a singular E into huge finite ones. Near those,
the matrices say nothing about the model that was meant.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import EPS, Array, as_scale, real_times
from ..direct import DirectSolves
from .pencil import MatrixPolynomial, Pencil
from .solvers import SingularMatrixError

# A value or a change is believed if it is this many times its noise.
_SIGNIFICANT = 100


class Solved(NamedTuple):
    """The whole model's response at a point of its own plane, by a direct solve.

    For each entry, `correction` is how far the plain solve was off, and `noise` bounds
    the change that rounding the matrices can make.
    """

    point: complex
    value: Array
    correction: Array
    noise: Array


def solved_from(
    pencil: MatrixPolynomial, point: complex, right: Array, left: Array
) -> Solved:
    """Return the response, given the solves at a point with B and with C(s)^T.

    The residual is formed term by term, since in the sum P(s) of a fine mesh the masses
    have lost most of their digits.
    """
    point = point if point.imag else point.real
    terms = list(enumerate(pencil.coefficients))
    residual = pencil.B - sum(point**power * real_times(P, right) for power, P in terms)
    sizes = sum(abs(point) ** power * (abs(P) @ np.abs(right)) for power, P in terms)
    correction = left.T @ residual
    value = pencil.output_matrix(point) @ right + correction + pencil.D
    noise = EPS * (np.abs(left.T) @ sizes + np.abs(value))
    return Solved(point, value + 0j, np.abs(correction), noise)


def solved_at(
    pencil: MatrixPolynomial, point: complex, refines: bool = False
) -> Solved:
    """Return the response at a point, by a factorization; at a pole it is NaN."""
    try:
        resolvent = pencil.at(point)
    except SingularMatrixError:
        unknown = np.full(pencil.D.shape, np.inf)
        return Solved(point, np.full(pencil.D.shape, np.nan + 0j), unknown, unknown)
    with np.errstate(all="ignore"):
        right = resolvent.solve(pencil.B)
        if refines:
            right += resolvent.solve(pencil.B - resolvent.matrix @ right)
        outputs = pencil.output_matrix(point).T
        is_collocated = pencil.is_symmetric and np.array_equal(outputs, pencil.B)
        left = right if is_collocated else resolvent.solve(outputs, transposed=True)
        del resolvent
        return solved_from(pencil, point, right, left)


class Responses(NamedTuple):
    """Responses, and for each entry the change that rounding the matrices can make."""

    points: Array
    values: Array
    noise: Array

    def until_blurred(self) -> "Responses":
        """Return a way to infinity with each entry NaN once noise has swamped it."""
        sizes = np.fmax.accumulate(np.abs(self.values))
        is_lost = np.logical_or.accumulate(~(self.noise <= 1e-3 * sizes))
        return self._replace(values=np.where(is_lost, np.nan, self.values))

    def growth(self) -> float:
        """Return the last point that shows a clear change, if it is a rise; else 0."""
        steps, found = np.abs(np.diff(self.values, axis=0)), 0.0
        is_clear = steps > _SIGNIFICANT * (self.noise[1:] + self.noise[:-1])
        for i, j in np.ndindex(steps.shape[1:]):
            last = np.flatnonzero(is_clear[:, i, j]).max(initial=0)
            if last and steps[last, i, j] > 3 * steps[last - 1, i, j]:
                found = max(found, abs(self.points[last + 1]))
        return found

    def misfit(self, values: Array) -> float:
        """Return the largest difference that noise does not explain, relatively."""
        excess = np.abs(values - self.values) - _SIGNIFICANT * self.noise
        size = np.abs(self.values)[np.abs(self.values) > _SIGNIFICANT * self.noise]
        return float(np.nanmax(excess, initial=0) / as_scale(size.max(initial=0)))


def responses_at(pencil: Pencil, points: Array) -> Responses:
    """Return the responses at some points; at a pole the values are NaN."""
    solves = [solved_at(pencil, complex(point), refines=True) for point in points]
    shape = len(points), *pencil.D.shape
    values = np.reshape([solve.value for solve in solves], shape)
    noise = np.reshape([solve.noise + solve.correction for solve in solves], shape)
    return Responses(points, values, noise)


@dataclass(frozen=True)
class PencilSolves:
    """The user's pencil, and for where it is noisy the dense model made from it."""

    pencil: Pencil
    eliminated: DirectSolves
    affordable: int = 48

    def response(self, points: Array) -> Array:
        _, values, noise = responses_at(
            self.pencil, self.eliminated.timebase.native_points(points)
        )
        is_clear = noise.max(axis=(1, 2)) <= 1e-10 * np.abs(values).max(axis=(1, 2))
        values[~is_clear] = self.eliminated.response(points[~is_clear])
        return values
