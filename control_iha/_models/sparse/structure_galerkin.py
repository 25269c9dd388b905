"""The Galerkin projection of a second-order model, which stays one."""

from __future__ import annotations

from contextlib import suppress
from typing import Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from control_iha._models.sparse.galerkin import Galerkin, Projected
from control_iha._models.sparse.ritz_modes import Modes, ritz_modes
from control_iha._models.sparse.solvers import superlu
from control_iha._models.sparse.structural_modes import (
    SecondOrder,
    condensed_shapes,
    first_order,
    modal_first_order,
)
from control_iha._models.sparse.structure import Structure
from control_iha._runtime.arrays import Array, Sparse

# A mode this many times beyond the highest rate of any unknown has no mass.
_MASSLESS = 1e3


class StructureGalerkin(Galerkin):
    """Unknowns of different kinds never share a basis vector.

    The static ones are the potentials, and stay exactly without mass. If a port acts on
    light unknowns, then these are a kind of their own, or static if they are too light
    to be resolved.
    """

    slowness = 1e-4

    def __init__(self, model: Structure) -> None:
        rates, is_algebraic = model.rates, model.is_potential | model.is_multiplier
        is_light = rates.is_light & ~is_algebraic
        is_light &= model.touches(is_light)
        is_static = model.is_potential | (is_light & (rates.own > rates.resolved))
        self._kinds = [~is_light & ~is_algebraic, is_light & ~is_static, is_static]
        self._is_static, self.lowest_rate = np.zeros(0, bool), np.sqrt(rates.lowest)
        self._has_modes, self._is_unfinished = model.has_symmetric_mass, False
        self._allowed = None
        if model.is_multiplier.any():
            self._allowed = AllowedMotions(model.K, model.is_multiplier)
        self._highest = min(_MASSLESS * rates.highest, rates.resolved)
        reach = min(rates.highest, self._highest) if is_light.any() else rates.mesh
        super().__init__(
            model.coefficients,
            [abs(P).sum(axis=1) for P in model.coefficients],
            model.B,
            model.outputs,
            model.D,
            model.is_symmetric,
            (np.sqrt(rates.mesh), np.sqrt(reach)),
            self._allowed,
        )
        self.precision = model.precision
        self.dimension -= 2 * int(np.count_nonzero(model.is_multiplier))

    def realize(self) -> Projected:
        (K, damping, M), (C, C_velocity) = self._projected, self._rows
        ports = self._inputs, C, C_velocity, self._extended_d
        model = SecondOrder(K, damping, M, *ports)
        by_k, _, by_m, _ = np.vsplit(C[len(self.D) :], 4)
        sketches = (by_k, by_m) if self._is_unfinished else None
        if self._has_modes and len(self):
            with suppress(la.LinAlgError):
                modes, norms = self._modes(), [w.max() for w in self._row_sums]
                modal = modal_first_order(model, modes, self.speed, norms, sketches)
                return Projected(modal, modes)
        return Projected(first_order(model, self.speed))

    def _modes(self) -> Modes:
        """Return the modes with the static unknowns following, and then those alone."""
        (K, _, M), is_static = self._projected, self._is_static
        T, rate = condensed_shapes(K, is_static), self.speed**2
        stiffness, mass = (T.T @ P @ T if is_static.any() else P for P in (K, M))
        limits = rate, self._highest
        modes = ritz_modes(
            stiffness, mass, *limits, lambda X: self._forms(T @ X), self.precision
        )
        values, turn = np.linalg.eigh((K + K.T)[np.ix_(is_static, is_static)] / 2)
        alone = np.eye(len(K))[:, is_static] @ turn * np.sqrt(rate / np.abs(values))
        return modes._replace(
            shapes=np.hstack([T @ modes.shapes, alone]),
            values=np.append(modes.values, rate * np.sign(values)),
            has_mass=np.pad(modes.has_mass, (0, len(values))),
        )

    def _new_vectors(self, rows: Array) -> Array:
        confine = self._allowed or (lambda rows: rows)
        rows, kinds = confine(rows), [kind for kind in self._kinds if kind.any()]
        if len(kinds) == 1:
            parts = [self._basis.extend(rows, confine)]
        else:
            parts = [self._basis.extend(confine(rows * k), confine) for k in kinds]
        is_static = [kind is self._kinds[-1] for kind in kinds]
        is_last = np.repeat(is_static, list(map(len, parts)))
        self._is_static = np.append(self._is_static, is_last)
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def as_unfinished(self) -> Self:
        duplicate = self.copy()
        duplicate._is_unfinished = True
        return duplicate


class AllowedMotions:
    """The orthogonal projector on G q = 0, where G is the multipliers' rows of K.

    It also clears the multipliers. They do no work on such motions, so a projection on
    these needs none, and stays definite.
    """

    def __init__(self, K: Sparse, is_multiplier: Array) -> None:
        self._is_motion = ~is_multiplier
        self._G = sp.csr_array(K)[is_multiplier]
        self._gram = superlu(sp.csc_array(self._G @ self._G.T))

    def __call__(self, rows: Array) -> Array:
        """Project each row."""
        rows = rows * self._is_motion
        # The second pass mends what the normal equations lost.
        for _ in range(2 if len(rows) else 0):
            rows -= (self._G.T @ self._gram.solve(np.asarray(self._G @ rows.T))).T
        return rows
