"""A pencil without its infinite poles: in its differential states, or by a projector.

Take s far beyond every finite pole, and T = s (s E - A)^-1 E. Then T is nearly the
identity on the finite poles' subspace, and T^3 vanishes on the infinite poles', up to
index 3. So T^4 times a few terms of the series of T^-4 about I projects on the first.
"""

from dataclasses import replace
from math import comb

import numpy as np
import scipy.sparse.linalg as sla

from ..._runtime.arrays import Array, Sparse, as_scale
from .pencil import Pencil
from .solvers import superlu

# One power more than the index also damps the huge poles that rounding has made.
_POWER = 4


class DifferentialStates:
    """The model in its differential states alone.

    If `pencil.algebraic` marks the zero rows and columns of E, then `A` is the Schur
    complement A11 - A12 A22^-1 A21. It would be dense, so it is only ever applied.
    Projecting this, and not the whole pencil, keeps infinite poles out.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.A: Sparse = pencil.A
        self.E, self.B, self.C, self.D = pencil.E, pencil.B, pencil.C, pencil.D
        self.states: Array | slice = slice(None)
        self.is_symmetric = pencil.is_symmetric
        if pencil.algebraic is None:
            return
        one, two = ~pencil.algebraic, pencil.algebraic
        A11, A12 = pencil.A[one][:, one], pencil.A[one][:, two]
        A21, A22 = pencil.A[two][:, one], superlu(pencil.A[two][:, two].tocsc())

        def forward(x: Array) -> Array:
            return A11 @ x - A12 @ A22.solve(A21 @ x)

        def backward(x: Array) -> Array:
            return A11.T @ x - A21.T @ A22.solve(A12.T @ x, "T")

        shape = A11.shape
        self.A = sla.LinearOperator(shape, forward, backward, forward, float, backward)
        self.states, self.E = one, pencil.E[one][:, one].tocsc()
        passed = A22.solve(pencil.B[two])
        self.B = pencil.B[one] - A12 @ passed
        self.C = pencil.C[:, one] - (A21.T @ A22.solve(pencil.C[:, two].T, "T")).T
        self.D = pencil.D - pencil.C[:, two] @ passed

    @property
    def order(self) -> int:
        return len(self.B)

    def speed(self, origin: float = 0.0) -> float:
        """Return about the distance from `origin` to the farthest pole."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.order, 3))
        mass = self.E @ signs
        motion = np.abs(self.A @ signs - origin * mass).max(initial=0)
        return as_scale(float(motion / as_scale(np.abs(mass).max(initial=0))))


def with_algebraic_states(pencil: Pencil, rows: Array, columns: Array) -> Pencil:
    """Return the pencil with E's zero rows and columns marked, and in one order."""
    equations = np.empty(pencil.order, int)
    equations[columns] = np.flatnonzero(rows)
    equations[~columns] = np.flatnonzero(~rows)
    A, E = (matrix[equations].tocsc() for matrix in (pencil.A, pencil.E))
    return replace(pencil, A=A, E=E, B=pencil.B[equations], algebraic=columns)


class FiniteSubspace:
    """One factorization, and the projections that it serves."""

    def __init__(self, pencil: Pencil, point: float) -> None:
        self._pencil, self._point = pencil, point
        self._resolvent = replace(pencil, solver=None).at(point)

    def project(self, x: Array) -> Array:
        return self._apply_t(self._all_but_the_last_t(x, False), False)

    def finite_pencil(self) -> Pencil:
        """Return the pencil whose B and C touch only finite poles; D has the rest."""
        pencil, solve = self._pencil, self._resolvent.solve
        x, y = solve(pencil.B), solve(pencil.C.T, transposed=True)
        right = self._all_but_the_last_t(x, False)
        left = self._all_but_the_last_t(y, True)
        D = pencil.D + pencil.C @ (x - self._apply_t(right, False))
        B, C = self._point * (pencil.E @ right), self._point * (pencil.E.T @ left).T
        return replace(pencil, B=B, C=C, D=D)

    def _all_but_the_last_t(self, x: Array, transposed: bool) -> Array:
        total = x
        # With half as many terms, no horizon may make a projector, which costs a dense
        # form.
        for power in range(1, 8):
            x = x - self._apply_t(x, transposed)
            total = total + comb(_POWER - 1 + power, power) * x
        for _ in range(_POWER - 1):
            total = self._apply_t(total, transposed)
        return total

    def _apply_t(self, x: Array, transposed: bool) -> Array:
        E = self._pencil.E.T if transposed else self._pencil.E
        return self._point * self._resolvent.solve(E @ x, transposed=transposed)
