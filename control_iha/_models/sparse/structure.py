"""A second-order model, M q'' + damping q' + K q = B u, kept at half the size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from control_iha._models.sparse.pencil import MatrixPolynomial, Pencil, is_symmetric
from control_iha._models.sparse.solvers import Solver
from control_iha._runtime.arrays import Array, Sparse, power_of_two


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
        return cls(M, damping, K, pencil.B[n:], C, C_velocity, pencil.D, pencil.solver)

    @property
    def coefficients(self) -> list[Sparse]:
        return [self.K, self.damping, self.M]

    @property
    def outputs(self) -> list[Array]:
        return [self.C, self.C_velocity]

    @cached_property
    def has_real_modes(self) -> bool:
        """Whether M and K are symmetric, whatever the damping and gyroscopic terms."""
        return is_symmetric(self.M) and is_symmetric(self.K)

    def speed(self) -> float:
        """Estimate the highest natural frequency."""
        masses, springs = np.abs(self.M.diagonal()), abs(self.K).sum(axis=0)
        return (
            float(np.sqrt((springs[masses > 0] / masses[masses > 0]).max(initial=0)))
            or 1.0
        )

    def well_scaled(self) -> Structure:
        """Bring the diagonal of M near 1, so that rotations and lengths count alike."""
        masses = np.abs(self.M.diagonal())
        lacking = np.abs(self.K.diagonal()) / self.speed() ** 2
        sizes = np.where(masses > 0, masses, np.where(lacking > 0, lacking, 1.0))
        scales = power_of_two(sizes**-0.5)
        S = sp.diags_array(scales)
        M, damping, K = (
            (S @ part @ S).tocsc() for part in (self.M, self.damping, self.K)
        )
        B, C, C_velocity = (
            scales[:, None] * self.B,
            self.C * scales,
            self.C_velocity * scales,
        )
        return replace(self, M=M, damping=damping, K=K, B=B, C=C, C_velocity=C_velocity)
