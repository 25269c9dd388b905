"""A second-order model, M q'' + damping q' + K q = B u, kept at half the size."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.hidden_modes import wired_states
from ..._runtime.arrays import Array, Sparse, power_of_two
from .pencil import MatrixPolynomial, Pencil, Rates, is_symmetric, mesh_rate, unit_sizes
from .precision import Precision, precision_of
from .solvers import Solver


@dataclass(frozen=True, eq=False)
class Structure(MatrixPolynomial):
    """The transfer function (C + s C_velocity) (s^2 M + s damping + K)^-1 B + D."""

    M: Sparse
    damping: Sparse
    K: Sparse
    B: Array
    C: Array
    C_velocity: Array
    D: Array
    solver: Solver | None = None
    #: That of K's entries, as the user gave them.
    precision: Precision = field(default_factory=Precision)

    @classmethod
    def within(cls, pencil: Pencil) -> Structure | None:
        """Return the structure of a pencil whose states are (q, q'), if they are."""
        n, is_odd = divmod(pencil.order, 2)
        A, E = pencil.A, pencil.E
        if is_odd or n == 0 or pencil.B[:n].any() or np.any(A.diagonal(n) != 1):
            return None
        first_rows = (A.indices < n).sum(), (E.indices < n).sum(), E.indptr[n]
        if first_rows != (n, n, n) or np.any(E.diagonal()[:n] != 1):
            return None
        M, damping, K = E[n:, n:], -A[n:, n:], -A[n:, :n]
        C, C_velocity = np.hsplit(pencil.C, 2)
        ports = pencil.B[n:], C, C_velocity, pencil.D
        return cls(M, damping, K, *ports, pencil.solver, precision_of(K.data))

    @property
    def coefficients(self) -> list[Sparse]:
        return [self.K, self.damping, self.M]

    @property
    def outputs(self) -> list[Array]:
        return [self.C, self.C_velocity]

    @cached_property
    def has_symmetric_mass(self) -> bool:
        return self.is_symmetric or is_symmetric(self.M, 2 * self.precision.worst)

    @cached_property
    def is_potential(self) -> Array:
        """Flags the unknowns with no mass and negative stiffness, such as voltages."""
        return (self.M.diagonal() == 0) & (self.K.diagonal() < 0)

    @cached_property
    def is_multiplier(self) -> Array:
        """Flags the Lagrange multipliers, which have neither mass nor stiffness."""
        return (self.M.diagonal() == 0) & (self.K.diagonal() == 0)

    @cached_property
    def rates(self) -> Rates:
        """The squared frequencies of a well-scaled structure."""
        return Rates.of_scaled(np.abs(self.M.diagonal()), abs(self.K).sum(axis=0))

    def wired(self) -> Structure:
        """Return it without the unknowns on no path from an input to an output.

        Supports that an export has cleared, but for a unit diagonal, are among them.
        """
        links = abs(self.K) + abs(self.M) + abs(self.damping)
        is_wired = wired_states(links, self.B, np.vstack(self.outputs))
        # The paths follow the equations only if each unknown has its own.
        has_own = ~self.is_multiplier
        can_be_followed = has_own.all() or is_symmetric(links)
        if is_wired.all() or not is_wired.any() or not can_be_followed:
            return self
        return self.transformed(sp.eye_array(self.order, format="csc")[:, is_wired])

    def well_scaled(self) -> Structure:
        """Return it scaled by mass or stiffness, so rotations and lengths are alike."""
        masses, springs = np.abs(self.M.diagonal()), np.abs(self.K.diagonal())
        sizes = unit_sizes(masses, springs)
        is_algebraic = self.is_potential | self.is_multiplier
        if is_algebraic.any():
            # Their couplings may be all that they have, and must not outgrow the mesh.
            others = np.where(is_algebraic, np.inf, sizes) ** -0.5
            couplings = (abs(self.K) @ sp.diags_array(others)).max(axis=1).toarray()
            coupled = (couplings.ravel() / mesh_rate(masses, springs)) ** 2
            sizes = np.where(is_algebraic, np.maximum(sizes, coupled), sizes)
        scales = power_of_two(np.where(sizes > 0, sizes, 1.0) ** -0.5)
        return self.transformed(sp.diags_array(scales))

    def as_pencil(self) -> Pencil:
        """Return a well-scaled structure in the states (q, q' / its mesh's speed)."""
        speed, one = np.sqrt(self.rates.mesh), sp.eye_array(self.order)
        A = sp.block_array([[None, speed * one], [-self.K / speed, -self.damping]])
        B = np.vstack([0 * self.B, self.B / speed])
        C = np.hstack([self.C, speed * self.C_velocity])
        return Pencil(A.tocsc(), sp.block_diag([one, self.M], "csc"), B, C, self.D)

    def transformed(self, S: Sparse) -> Structure:
        """Return the structure in the unknowns x, where q = S x."""
        K, damping, M = (sp.csc_array(S.T @ part @ S) for part in self.coefficients)
        B, C, C_velocity = S.T @ self.B, self.C @ S, self.C_velocity @ S
        return replace(self, M=M, damping=damping, K=K, B=B, C=C, C_velocity=C_velocity)


def with_supports(pencil: Pencil) -> Pencil:
    """Return the pencil with q = 0 for each empty unknown, so all keep their places.

    A load on a structure's support has no effect. In a first-order model, an input into
    an empty equation is more likely a fault, and the pencil stays singular.
    """
    is_used = np.zeros(pencil.order, bool)
    for matrix in (pencil.A, pencil.E):
        is_used[matrix.indices[matrix.data != 0]] = True
    if is_used.all() or not is_used.any():
        return pencil
    structure = Structure.within(pencil)
    model = structure or pencil
    links = sp.csc_array(sum(abs(matrix) for matrix in model.coefficients))
    is_held = (links + links.T).sum(axis=0) == 0
    if structure is None:
        is_held &= ~pencil.B.any(axis=1)
    # SciPy 1.14's graph routines take only the 32-bit indices that the matrices have.
    held = np.flatnonzero(is_held).astype(pencil.A.indices.dtype)
    rows = held + pencil.order - model.order
    # One of the model's own entries brings in neither a new scale nor more digits.
    springs = np.full(len(held), abs(model.coefficients[0]).max() or 1.0)
    A = pencil.A - sp.csc_array((springs, (rows, held)), pencil.A.shape)
    B = pencil.B.copy()
    B[rows] = 0
    return replace(pencil, A=sp.csc_array(A), B=B)
