"""The Galerkin projection of a sparse pencil on a growing basis.

One basis holds the solves of both sides. The projection is then a Hermite interpolant
at every shift, and it is stable whenever the pencil is dissipative.
"""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from control_iha._models.small.deflation import standard_form
from control_iha._models.small.hidden_modes import without_hidden_modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.splitting import (
    split,
    split_unstable,
    strictly_unstable,
    unstable_or_marginal,
)
from control_iha._models.small.timebase import Timebase
from control_iha._models.sparse.differential_states import DifferentialStates
from control_iha._models.sparse.finite_subspace import FiniteSubspace
from control_iha._models.sparse.krylov import Basis
from control_iha._runtime.arrays import Array, Sparse

# Residuals have n entries; this many random combinations of them tell their norm.
_SKETCH_ROWS = 16


class Galerkin:
    """V^T A V and V^T E V, with the inputs and outputs that residuals need.

    With a sketch S, the rows C V are followed by S A V and S E V, and likewise the
    columns V^T B. Any realization of the projection then yields its own residuals.
    """

    def __init__(
        self, dynamics: DifferentialStates, subspace: FiniteSubspace | None
    ) -> None:
        self.dynamics, self._subspace, self._basis = dynamics, subspace, Basis()
        n, rng = dynamics.order, np.random.default_rng(0)
        entries = rng.standard_normal(n), rng.integers(_SKETCH_ROWS, size=n)
        self._sketch = sp.csc_array((*entries, np.arange(n + 1)), (_SKETCH_ROWS, n))
        self.sketched_B, self.sketched_Ct = (
            self._sketch @ dynamics.B,
            self._sketch @ dynamics.C.T,
        )
        self._A = self._E = np.zeros((0, 0))
        self._B = np.zeros((0, dynamics.B.shape[1] + 2 * _SKETCH_ROWS))
        self._C = np.zeros((len(dynamics.C) + 2 * _SKETCH_ROWS, 0))

    def __len__(self) -> int:
        return len(self._A)

    def copy(self) -> Galerkin:
        """Return a projection that shares these vectors, and can grow alone."""
        twin = copy.copy(self)
        twin._basis = Basis()
        twin._basis.blocks += self._basis.blocks
        return twin

    def extend(self, rows: Array) -> None:
        new = self._basis.extend(rows[:, self.dynamics.states], self._confined)
        if len(new) == 0:
            return
        columns = np.ascontiguousarray(new.T)
        self._A, right_A, left_A = self._bordered(self._A, self.dynamics.A, columns)
        self._E, right_E, left_E = self._bordered(self._E, self.dynamics.E, columns)
        inputs = np.hstack([new @ self.dynamics.B, left_A.T, left_E.T])
        outputs = np.vstack([self.dynamics.C @ columns, right_A, right_E])
        self._B, self._C = np.vstack([self._B, inputs]), np.hstack([self._C, outputs])

    def realize(self) -> tuple[Realization, bool]:
        """Return the standard form, and whether the pencil is symmetric definite.

        The sketches are its extra inputs and outputs.
        """
        D = np.pad(self.dynamics.D, (0, 2 * _SKETCH_ROWS))
        if self.dynamics.is_symmetric and len(self):
            with suppress(la.LinAlgError):
                poles, X = la.eigh(self._A, self._E)
                return Realization(np.diag(poles), X.T @ self._B, self._C @ X, D), True
        return standard_form(self._A, self._E, self._B, self._C, D), False

    def _confined(self, rows: Array) -> Array:
        """Take out the infinite poles, on which a projection may be singular."""
        return (
            self._subspace.project(rows.T).T if self._subspace and len(rows) else rows
        )

    def _bordered(
        self, projected: Array, matrix: Sparse, columns: Array
    ) -> tuple[Array, Array, Array]:
        """Extend V^T M V by the new columns, and sketch M and M^T times them."""

        def images(matrix: Sparse) -> tuple[Array, Array]:
            product = matrix @ columns
            return self._basis.coefficients(product.T), self._sketch @ product

        left = images(matrix.T)
        right = left if self.dynamics.is_symmetric else images(matrix)
        top = np.hstack([projected, right[0][: len(projected)]])
        return np.vstack([top, left[0].T]), right[1], left[1]


class Snapshot:
    """The projection at one size, with its poles sorted out."""

    def __init__(self, galerkin: Galerkin, timebase: Timebase, speed: float) -> None:
        self._timebase, self._speed = timebase, speed
        p, m = galerkin.dynamics.D.shape
        extended, self.is_definite = galerkin.realize()
        self._sides = (
            (extended.ports(slice(None), slice(m)), p, galerkin.sketched_B),
            (extended.ports(slice(p), slice(None)).T, m, galerkin.sketched_Ct),
        )
        self._model = extended.ports(slice(p), slice(m))
        flags = unstable_or_marginal(self._model, timebase, speed + timebase.origin)
        self.stable, unstable = split_unstable(self._model, flags)
        # Projection can invent unstable poles. Only those of the pencil are kept.
        true, self.doubtful = split(unstable, self._is_true_pole)
        self.kept, lost = without_hidden_modes(true, self._model)
        self.hidden = strictly_unstable(lost, self._model.A, timebase)

    def error_indicator(self, points: Array) -> Array:
        """Estimate the error as left residual times resolvent times right residual.

        The resolvent's gain on a residual lies between one over the distance to the
        nearest pole and one over that to the farthest; their geometric mean is taken.
        """
        indicator = np.ones(len(points))
        for model, ports, sketched in self._sides:
            _, with_A, with_E = np.split(model(points), [ports, -_SKETCH_ROWS], axis=1)
            residual = sketched + with_A - points[:, None, None] * with_E
            indicator *= np.linalg.norm(residual, axis=(1, 2))
        nearest = self._distances(points)
        return indicator / np.sqrt(nearest * (nearest + self._speed))

    def _distances(self, points: Array) -> Array:
        """Return the distance from each point to the nearest pole."""
        pieces = np.array_split(points, 1 + len(points) // 256)
        poles, far = self._model.poles, np.abs(points).max() + self._speed
        nearest = [np.abs(z[:, None] - poles).min(axis=1, initial=far) for z in pieces]
        return np.maximum(np.concatenate(nearest), 1e-16 * self._speed)

    def _is_true_pole(self, poles: Array) -> Array:
        nearest = np.abs(poles[:, None] - self._model.poles).argmin(axis=1)
        return self._has_converged[nearest]

    @cached_property
    def _has_converged(self) -> Array:
        """Whether each Ritz value has a small residual, on one side at least."""
        converged = np.zeros(self._model.order, bool)
        for model, ports, _ in self._sides:
            poles, vectors = model.poles, model.spectrum.vectors
            with_A, with_E = np.vsplit(model.C[ports:] @ vectors, 2)
            residuals = np.linalg.norm(with_A - poles * with_E, axis=0)
            allowed = 1e-7 * np.abs(poles - self._timebase.origin) + 1e-10 * self._speed
            converged |= residuals <= allowed * np.linalg.norm(with_E, axis=0)
        return converged
