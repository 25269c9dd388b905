"""The Galerkin projection of a sparse model on a growing basis.

One basis holds the solves of both sides. The projection is then a Hermite interpolant
at every shift, and it is stable whenever the model is dissipative: a structure's
definite mass, damping and stiffness all stay definite.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from control_iha._models.small.deflation import standard_form
from control_iha._models.small.realization import Realization
from control_iha._models.sparse.differential_states import DifferentialStates
from control_iha._models.sparse.finite_subspace import FiniteSubspace
from control_iha._models.sparse.krylov import Basis
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.structural_modes import first_order, modal_first_order
from control_iha._models.sparse.structure import Structure
from control_iha._runtime.arrays import EPS, TINY, Array, Sparse

# Residuals have n entries; this many random combinations of them tell their norm.
SKETCH_ROWS = 16


class Galerkin(ABC):
    """V^T P V for each coefficient P, with the ports that residuals need.

    With a sketch S, the rows C V are followed by every S P V, and likewise the columns
    V^T B. Any realization of the projection then yields its own residuals. `speed` is
    the distance of the farthest pole, and `slowness` a guess at the nearest one's share
    of it.
    """

    slowness: float

    def __init__(
        self,
        coefficients: Sequence[Sparse],
        B: Array,
        outputs: Sequence[Array],
        D: Array,
        is_symmetric: bool,
        speed: float,
    ) -> None:
        self.coefficients, self.D, self.speed, self.order = (
            coefficients,
            D,
            speed,
            len(B),
        )
        self._B, self._outputs, self._is_symmetric = B, outputs, is_symmetric
        n, rng = self.order, np.random.default_rng(0)
        entries = rng.standard_normal(n), rng.integers(SKETCH_ROWS, size=n)
        self._sketch = sp.csc_array((*entries, np.arange(n + 1)), (SKETCH_ROWS, n))
        self.sketched_sides = [self._sketch @ B], [self._sketch @ C.T for C in outputs]
        self._basis, extra = Basis(), SKETCH_ROWS * len(coefficients)
        self._independent, self._mixtures = _mixtures(coefficients)
        self._projected = [np.zeros((0, 0))] * len(coefficients)
        self._inputs = np.zeros((0, B.shape[1] + extra))
        self._rows = [np.zeros((len(D) + extra, 0))] * len(outputs)

    def __len__(self) -> int:
        return len(self._inputs)

    def copy(self) -> Self:
        """Return a projection that shares these vectors, and can grow alone."""
        twin = copy.copy(self)
        twin._basis = Basis()
        twin._basis.blocks += self._basis.blocks
        return twin

    def extend(self, rows: Array) -> None:
        new = self._new_vectors(rows)
        if len(new) == 0:
            return
        columns = np.ascontiguousarray(new.T)
        old = len(self)
        lefts, rights = self._images(columns)
        self._projected = [
            np.block([[known, right[:old]], [left[:-SKETCH_ROWS].T]])
            for known, left, right in zip(self._projected, lefts, rights, strict=True)
        ]
        lefts, rights = lefts[:, -SKETCH_ROWS:], rights[:, -SKETCH_ROWS:]
        self._inputs = np.vstack(
            [self._inputs, np.hstack([new @ self._B, np.concatenate(lefts).T])]
        )
        # The sketches see the displacements, and not the velocities.
        self._rows = [
            np.hstack(
                [old, np.vstack([C @ columns, np.concatenate(rights) * (power == 0)])]
            )
            for power, (old, C) in enumerate(
                zip(self._rows, self._outputs, strict=True)
            )
        ]

    @abstractmethod
    def realize(self) -> tuple[Realization, bool]:
        """Return the standard form, and whether its pencil is symmetric definite.

        The sketches are its extra inputs and outputs.
        """

    def as_unfinished(self) -> Self:
        """Return the projection as it is best used if it cannot grow far enough."""
        return self

    @property
    def _extended_d(self) -> Array:
        return np.pad(self.D, (0, SKETCH_ROWS * len(self.coefficients)))

    def _new_vectors(self, rows: Array) -> Array:
        return self._basis.extend(rows)

    def _images(self, columns: Array) -> tuple[Array, Array]:
        """Return [V S^T]^T times P^T, and times P, times the new columns of V."""
        own = np.eye(len(self._basis), columns.shape[1], -len(self))

        def images(matrices: Iterable[Sparse]) -> Array:
            parts = [np.vstack([own, self._sketch @ columns])]
            for product in (matrix @ columns for matrix in matrices):
                inner = self._basis.coefficients(product.T)
                parts.append(np.vstack([inner, self._sketch @ product]))
            return np.tensordot(self._mixtures, parts, 1)

        lefts = images(matrix.T for matrix in self._independent)
        return lefts, lefts if self._is_symmetric else images(self._independent)


class PencilGalerkin(Galerkin):
    """`horizon` is given if infinite poles are not marked as algebraic states."""

    slowness = 1e-6

    def __init__(self, pencil: Pencil, origin: float, horizon: float | None) -> None:
        part = DifferentialStates(pencil)
        self._states = part.states
        self._subspace = FiniteSubspace(pencil, horizon) if horizon else None
        coefficients, speed = [-part.A, part.E], part.speed(origin)
        super().__init__(
            coefficients, part.B, [part.C], part.D, part.is_symmetric, speed
        )

    def realize(self) -> tuple[Realization, bool]:
        (minus_a, E), B, (C,), D = (
            self._projected,
            self._inputs,
            self._rows,
            self._extended_d,
        )
        if self._is_symmetric and len(self):
            with suppress(la.LinAlgError):
                poles, X = la.eigh(-minus_a, E)
                return Realization(np.diag(poles), X.T @ B, C @ X, D), True
        return standard_form(-minus_a, E, B, C, D), False

    def _new_vectors(self, rows: Array) -> Array:
        return self._basis.extend(rows[:, self._states], self._confined)

    def _confined(self, rows: Array) -> Array:
        """Take out the infinite poles, on which a projection may be singular."""
        return (
            self._subspace.project(rows.T).T if self._subspace and len(rows) else rows
        )


class StructureGalerkin(Galerkin):
    slowness = 1e-4

    def __init__(self, model: Structure) -> None:
        self._has_real_modes, self._is_unfinished = model.has_real_modes, False
        super().__init__(
            model.coefficients,
            model.B,
            model.outputs,
            model.D,
            model.is_symmetric,
            model.speed(),
        )

    def realize(self) -> tuple[Realization, bool]:
        (K, damping, M), (C, C_velocity) = self._projected, self._rows
        matrices = K, damping, M, self._inputs, C, C_velocity, self._extended_d
        by_k, _, by_m = np.vsplit(C[len(self.D) :], 3)
        sketches = (by_k, by_m) if self._is_unfinished else None
        if self._has_real_modes and len(self):
            with suppress(la.LinAlgError):
                return modal_first_order(*matrices, self.speed, sketches), False
        return first_order(*matrices), False

    def as_unfinished(self) -> Self:
        twin = self.copy()
        twin._is_unfinished = True
        return twin


def _mixtures(coefficients: Sequence[Sparse]) -> tuple[list[Sparse], Array]:
    """Return some coefficients, and all as sums of the identity and those.

    A unit mass matrix, or damping that is proportional, then needs no projecting.
    """
    n, count = coefficients[0].shape[0], len(coefficients)
    probes = np.random.default_rng(0).standard_normal((n, 4))
    independent, images, mixtures = [], [probes], np.zeros((count, count + 1))
    for index in (count - 1, *range(count - 1)):
        image = coefficients[index] @ probes
        known = np.column_stack([each.ravel() for each in images])
        sizes = np.linalg.norm(known, axis=0) + TINY
        shares = np.linalg.lstsq(known / sizes, image.ravel(), rcond=None)[0] / sizes
        misses = np.abs((known @ shares).reshape(image.shape) - image)
        if np.all(misses.max(axis=1) <= 1e3 * EPS * np.abs(image).max(axis=1)):
            mixtures[index, : len(images)] = shares
        else:
            mixtures[index, len(images)] = 1
            independent.append(coefficients[index])
            images.append(image)
    return independent, mixtures[:, : len(images)]
