"""A sparse descriptor model, and the solves with s E - A.

An unknown's rate is its stiffness over its inertia. A penalty spring, a stiff link or a
tiny inertia gives a few unknowns a rate far beyond that of the mesh. Such *light* ones
are scaled by their stiffness, and all others by their inertia. No entry is then larger
than the mesh's own, so a projection adds no more rounding than the entries hold.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._linalg.realization import Realization
from ..._linalg.scaling import balancing_scales
from ..._runtime.arrays import Array, Sparse, as_scale, power_of_two
from .precision import Precision
from .solvers import DefaultSolver, SingularMatrixError, Solver

# Scaling by powers of two leaves an ordinary unknown's inertia above this.
_LEAST_INERTIA = 0.49


class Rates(NamedTuple):
    """The highest rate of the mesh, each unknown's own, and the light unknowns.

    An unknown without inertia has an infinite rate.
    """

    mesh: float
    own: Array
    is_light: Array

    @classmethod
    def of_scaled(cls, inertias: Array, stiffnesses: Array) -> Rates:
        """Return the rates of unknowns that `unit_sizes` has scaled."""
        ordinary = stiffnesses / np.maximum(inertias, _LEAST_INERTIA)
        mesh = as_scale(ordinary.max(initial=0))
        own = np.full(len(inertias), np.inf)
        np.divide(stiffnesses, inertias, own, where=inertias > 0)
        return cls(float(mesh), own, inertias < _LEAST_INERTIA)

    @property
    def lowest(self) -> float:
        return float(self.own[self.own > 0].min(initial=self.mesh))

    @property
    def highest(self) -> float:
        return float(self.own[self.own < np.inf].max(initial=self.mesh))

    @property
    def resolved(self) -> float:
        """The rate beyond which a projection cannot tell an inertia from none."""
        # A rate this high is still known to four digits.
        return 1e12 * self.mesh


def mesh_rate(inertias: Array, stiffnesses: Array) -> float:
    """Return the highest rate that is no outlier."""
    has_both = (inertias > 0) & (stiffnesses > 0)
    if not has_both.any():
        return 1.0
    rates = stiffnesses[has_both] / inertias[has_both]
    quartile = np.quantile(rates, 1 / 4, method="lower")
    # The lower quartile is robust even for a shell, in which half of the unknowns may
    # be light.
    return float(rates[rates <= 1e4 * quartile].max())


def unit_sizes(inertias: Array, stiffnesses: Array) -> Array:
    """Return the size to divide each unknown's diagonal entries by, or 0."""
    return np.maximum(inertias, stiffnesses / mesh_rate(inertias, stiffnesses))


class MatrixPolynomial(ABC):
    """The transfer function C(s) P(s)^-1 B + D, for a P with sparse coefficients."""

    B: Array
    D: Array
    solver: Solver | None

    @property
    @abstractmethod
    def coefficients(self) -> list[Sparse]:
        """Those of P, in CSC format, by rising powers of s."""

    @property
    @abstractmethod
    def outputs(self) -> list[Array]:
        """The coefficients of C(s)."""

    @property
    def order(self) -> int:
        return len(self.B)

    @cached_property
    def is_symmetric(self) -> bool:
        return all(map(is_symmetric, self.coefficients))

    @cached_property
    def default_solver(self) -> DefaultSolver:
        return DefaultSolver(self.is_symmetric)

    def matrix(self, point: complex) -> Sparse:
        """Return P at a point, real if that is, and with one pattern at every point."""
        pattern, columns = self._aligned
        powers = (point if point.imag else point.real) ** np.arange(len(columns))
        data = sum(map(np.multiply, powers, columns))
        return sp.csc_array((data, pattern.indices, pattern.indptr), pattern.shape)

    def at(self, point: complex) -> Resolvent:
        return Resolvent(self, point)

    def output_matrix(self, point: complex) -> Array:
        """Return C at a point, real if that is."""
        powers = (point if point.imag else point.real) ** np.arange(len(self.outputs))
        return np.tensordot(powers, self.outputs, 1)

    def touches(self, unknowns: Array) -> bool:
        """Whether an input or an output acts on any of the flagged unknowns."""
        return any(port[:, unknowns].any() for port in (self.B.T, *self.outputs))

    def response(self, point: complex) -> Array:
        resolvent, C = self.at(point), self.output_matrix(point)
        if len(C) < self.B.shape[1]:
            return resolvent.solve(C.T, transposed=True).T @ self.B + self.D
        return C @ resolvent.solve(self.B) + self.D

    @cached_property
    def _aligned(self) -> tuple[Sparse, list[Array]]:
        """The union of the coefficients' patterns, and their entries on it."""
        parts = self.coefficients
        pattern = sp.csc_array(sum(abs(part) for part in parts))
        pattern.sort_indices()
        # An imaginary part on the whole pattern keeps every zero in its place.
        padded = [sp.csc_array(part + 1j * pattern) for part in parts]
        for part in padded:
            part.sort_indices()
        return pattern, [part.data.real.copy() for part in padded]

    def __getstate__(self) -> dict[str, Any]:
        """Return the matrices alone, which is all that a worker needs."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Pencil(MatrixPolynomial):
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
    def coefficients(self) -> list[Sparse]:
        return [-self.A, self.E]

    @property
    def outputs(self) -> list[Array]:
        return [self.C]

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
        """Return it with E's diagonal near 1 and A balanced, keeping any symmetry."""
        if self.order == 0:
            return self
        masses = np.abs(self.E.diagonal())
        typical = np.median(masses[masses > 0]) if masses.any() else 1.0
        scales = power_of_two(np.where(masses > 0, masses, typical) ** -0.5)
        pencil = self.scaled(scales, scales)
        return pencil if pencil.is_symmetric else pencil.balanced()

    def rates(self, origin: float) -> Rates:
        """Return the states' rates; the mesh's needs a pencil `scaled_by_rates`."""
        return Rates.of_scaled(*self._inertias_and_stiffnesses(origin))

    def scaled_by_rates(self, origin: float) -> Pencil:
        """Return a well-scaled pencil with its light states scaled by A's rows."""
        inertias, stiffnesses = self._inertias_and_stiffnesses(origin)
        shares = np.ones(self.order)
        sizes = unit_sizes(inertias, stiffnesses)
        np.divide(inertias, sizes, shares, where=inertias > 0)
        scales = power_of_two(np.sqrt(shares))
        return self.scaled(scales, scales)

    def _inertias_and_stiffnesses(self, origin: float) -> tuple[Array, Array]:
        """Return those of each state; an algebraic one has neither."""
        inertias = np.abs(self.E.diagonal())
        motion = self.A - origin * self.E if origin else self.A
        return inertias, np.where(inertias > 0, abs(motion).sum(axis=1), 0)

    def balanced(self) -> Pencil:
        scales = balancing_scales(self.A)
        return self.scaled(1 / scales, scales)


class Resolvent:
    """One factorization at one point, for both sides and any number of solves."""

    def __init__(self, pencil: MatrixPolynomial, point: complex) -> None:
        self.matrix = pencil.matrix(point)
        self._is_symmetric = pencil.is_symmetric
        solver = pencil.solver or pencil.default_solver
        self._factors = solver(self.matrix.copy() if pencil.solver else self.matrix)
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


def is_symmetric(matrix: Sparse, rounding: float = Precision().worst) -> bool:
    """Whether each entry equals its mirror image, by default as after an assembly."""
    transpose = matrix.T.tocsc()
    excess = sp.coo_array(abs(matrix - transpose) - rounding * abs(matrix))
    # An entry that cancels in the assembly keeps the rounding errors of its terms.
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    return bool(np.all(excess.data <= rounding * sizes[excess.row] * sizes[excess.col]))


def _check_solution(matrix: Sparse, x: Array, rhs: Array) -> None:
    """Refuse a user's solver that does not solve, lest the result be wrong."""
    if x.shape != rhs.shape:
        raise ValueError(
            f"the solver returned shape {x.shape} for a right-hand side of shape "
            f"{rhs.shape}; it must solve for every column"
        )
    residual = np.abs(matrix @ x - rhs).max()
    # A user's solver may be iterative.
    if not residual <= 1e-6 * (abs(matrix) @ np.abs(x) + np.abs(rhs)).max():
        raise ValueError(
            f"the solver left a residual of {residual:.1e} for a right-hand side of "
            f"size {np.abs(rhs).max():.1e}; tighten its tolerance, and check that it "
            "handles complex matrices and that trans='T' transposes without conjugating"
        )


def dense_pencil(model: Realization) -> Pencil:
    A, E = sp.csc_array(model.A), sp.eye_array(model.order, format="csc")
    return Pencil(A, E, model.B, model.C, model.D, _DenseFactors)


class _DenseFactors:
    def __init__(self, matrix: Sparse) -> None:
        dense = matrix.toarray()
        *self._factors, failed = la.get_lapack_funcs("getrf", (dense,))(dense)
        if failed:
            raise SingularMatrixError

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        return np.asarray(la.lu_solve(self._factors, rhs, "NT".index(trans)))
