"""The response of dense matrices by solves, which no decomposition can have spoiled."""

from dataclasses import dataclass
from functools import cached_property
from sys import maxsize

import numpy as np
import scipy.linalg as la

from .._linalg.realization import Realization
from .._linalg.timebase import Timebase
from .._runtime.arrays import Array


@dataclass(frozen=True)
class DirectSolves:
    """Solves with s I - A, each corrected by its residual in A's own entries.

    Points belong to the continuous image. A sound modal form serves as the first
    solver, at a cost of order**2 a point; elsewhere an LU factorization does.
    """

    model: Realization
    timebase: Timebase
    most_points: int = maxsize

    @property
    def affordable(self) -> int:
        """The number of points that one check may take."""
        n, ports = max(self.model.order, 1), min(self.model.D.shape)
        # These count the operations of one solve, and those that a check may take.
        # Without a modal form, the reduction itself costs ten times as much.
        each = 20 * n**2 * ports
        work = 4e8 + 0.5 * n**3
        if not self.model.is_diagonalizable:
            each, work = each + 3 * n**3, 10 * work
        return min(max(int(work / each), 6), self.most_points)

    def response(self, points: Array) -> Array:
        """Return points x outputs x inputs, with NaN at a pole."""
        if self.model.is_wide:
            dual = DirectSolves(self.model.T, self.timebase)
            return dual.response(points).swapaxes(1, 2)
        model, offsets = self.model, self.timebase.offsets(points)
        values = np.full((len(points), *model.D.shape), np.nan, complex)
        with np.errstate(all="ignore"):
            if model.is_diagonalizable:
                values = self._by_modes(offsets)
        is_open = ~np.isfinite(values).all(axis=(1, 2))
        values += model.D
        values[is_open] = self.factored(points[is_open])
        return values

    def factored(self, points: Array) -> Array:
        """Return the same by an LU factorization at each point."""
        model = self.model
        offsets = self.timebase.offsets(points) if model.order else ()
        values = np.zeros((len(points), *model.D.shape), complex)
        with np.errstate(all="ignore"):
            for k, offset in enumerate(offsets):
                values[k] = model.C @ self.states(offset)[0]
        return values + model.D

    def states(self, offset: complex) -> tuple[Array, Array]:
        """Return the solves with B and C^T, at a point counted from the origin."""
        matrix = offset * np.eye(self.model.order) - self._motion
        factor, solve = la.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, B = factor(matrix)[:2], self.model.B
        right = solve(*factors, B)[0]
        # One step of refinement makes the solve independent of the states' units.
        right += solve(*factors, B - matrix @ right)[0]
        return right, solve(*factors, self.model.C.T, trans=1)[0]

    @cached_property
    def _motion(self) -> Array:
        A, origin = self.model.A, self.timebase.origin
        return A - origin * np.eye(len(A)) if origin else A

    def _by_modes(self, offsets: Array) -> Array:
        model, form = self.model, self.model.triangular
        (n, m), k = model.B.shape, len(offsets)
        poles = form.poles - self.timebase.origin
        pivots = 1 / (offsets - poles[:, None])[:, :, None]
        modal = pivots * form.B[:, None]
        x = form.basis @ modal.reshape(n, k * m)
        moved = (self._motion @ x.view(float)).view(complex)
        residual = np.tile(model.B, k) - np.repeat(offsets, m) * x + moved
        mend = pivots * (form.inverse @ residual).reshape(n, k, m)
        values = model.C @ x + form.C @ mend.reshape(n, k * m)
        values = values.reshape(len(model.C), k, m).swapaxes(0, 1)
        change, size = (np.linalg.norm(z, axis=0) for z in (mend, modal))
        # A small correction leaves an error of its square.
        values[~np.all(change <= 1e-6 * size, axis=1)] = np.nan
        return values
