"""A sparse descriptor model, and the solves with s E - A."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from control_iha._models.small.scaling import balancing_scales
from control_iha._models.sparse.solvers import Solver, superlu
from control_iha._runtime.arrays import EPS, Array, Sparse, power_of_two


@dataclass(frozen=True, eq=False)
class Pencil:
    """The transfer function C (s E - A)^-1 B + D, with A and E in CSC format."""

    A: Sparse
    E: Sparse
    B: Array
    C: Array
    D: Array
    solver: Solver | None = None
    #: The states and equations in which E is zero, where it has that form.
    algebraic: Array | None = None

    @property
    def order(self) -> int:
        return len(self.B)

    @cached_property
    def is_symmetric(self) -> bool:
        return is_symmetric(self.A) and is_symmetric(self.E)

    def scaled(self, rows: Array, columns: Array) -> Pencil:
        """Return the same transfer function with equations and states rescaled."""
        if np.all(rows == 1) and np.all(columns == 1):
            return self

        def scale(matrix: Sparse) -> Sparse:
            factors = rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
            parts = matrix.data * factors, matrix.indices, matrix.indptr
            return sp.csc_array(parts, shape=matrix.shape)

        B, C = rows[:, None] * self.B, self.C * columns
        return replace(self, A=scale(self.A), E=scale(self.E), B=B, C=C)

    def well_scaled(self) -> Pencil:
        """Bring the diagonal of E near 1 and balance A, keeping any symmetry."""
        if self.order == 0:
            return self
        masses = np.abs(self.E.diagonal())
        typical = np.median(masses[masses > 0]) if masses.any() else 1.0
        scales = power_of_two(np.where(masses > 0, masses, typical) ** -0.5)
        pencil = self.scaled(scales, scales)
        return pencil if pencil.is_symmetric else pencil.balanced()

    def balanced(self) -> Pencil:
        scales = balancing_scales(self.A)
        return self.scaled(1 / scales, scales)

    def at(self, point: complex) -> Resolvent:
        """Factor point E - A, in real arithmetic if the point is real."""
        return Resolvent(self, point if point.imag else point.real)

    def response(self, point: complex) -> Array:
        resolvent = self.at(point)
        if len(self.C) < self.B.shape[1]:
            return resolvent.solve(self.C.T, transposed=True).T @ self.B + self.D
        return self.C @ resolvent.solve(self.B) + self.D


class Resolvent:
    """One factorization of s E - A, for both sides and any number of solves."""

    def __init__(self, pencil: Pencil, point: complex) -> None:
        self.matrix = sp.csc_array(point * pencil.E - pencil.A)
        self._is_symmetric = pencil.is_symmetric
        self._factors = (pencil.solver or superlu)(self.matrix)
        self._checked = set() if pencil.solver else {False, True}
        if not callable(getattr(self._factors, "solve", None)):
            raise TypeError(
                "solver(matrix) must return an object with a method "
                f"solve(rhs, trans='N'), but returned {type(self._factors).__name__}"
            )

    def solve(self, rhs: Array, *, transposed: bool = False) -> Array:
        transposed = transposed and not self._is_symmetric
        given = np.array(rhs, self.matrix.dtype, order="F")
        solve = self._factors.solve
        x = np.asarray(solve(given, trans="T") if transposed else solve(given))
        if transposed not in self._checked:
            _check_solution(self.matrix.T if transposed else self.matrix, x, rhs)
            self._checked.add(transposed)
        return x


def is_symmetric(matrix: Sparse) -> bool:
    """Whether each entry equals its mirror image up to the rounding of an assembly."""
    transpose = matrix.T.tocsc()
    excess = abs(matrix - transpose) - 50 * EPS * abs(matrix)
    return bool(excess.data.max(initial=0) <= 0)


def _check_solution(matrix: Sparse, x: Array, rhs: Array) -> None:
    """Refuse a user's solver that does not solve, lest the result be wrong."""
    if x.shape != rhs.shape:
        raise ValueError(
            f"the solver returned shape {x.shape} for a right-hand side of shape "
            f"{rhs.shape}; it must solve for every column"
        )
    residual = np.abs(matrix @ x - rhs).max()
    if not residual <= 1e-6 * (abs(matrix) @ np.abs(x) + np.abs(rhs)).max():
        raise ValueError(
            f"the solver left a residual of {residual:.1e} for a right-hand side of "
            f"size {np.abs(rhs).max():.1e}; tighten its tolerance, and check that it "
            "handles complex matrices and that trans='T' transposes without conjugating"
        )
