"""One basis for all members of a large family, so that their states stay comparable.

It holds both sides' solves, as the Galerkin projection of one model does. A structure
is projected in its displacements, and so stays one.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from control_iha._linalg.realization import Realization
from control_iha._models.sparse.descriptor import differential_part
from control_iha._models.sparse.krylov import Basis, moments
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.structure import Structure
from control_iha._runtime.arrays import Array, power_of_two

# So many block solves cost about as much as the factorization that they share.
_STEPS = 4


class Descriptor(NamedTuple):
    """A small E x' = A x + B u, with the `matrix` [A B; C D]."""

    matrix: Array
    E: Array

    def realized(self) -> Realization:
        n = len(self.E)
        top = np.linalg.solve(self.E, self.matrix[:n])
        return Realization.of_matrix(np.vstack([top, self.matrix[n:]]), n)


class CommonBasis:
    """The states are scaled by the inertias of one `typical` member."""

    def __init__(self, typical: Pencil | Structure) -> None:
        inertias = np.abs(typical.coefficients[-1].diagonal())
        usual = np.median(inertias[inertias > 0]) if inertias.any() else 1.0
        self._scales = power_of_two(np.where(inertias > 0, inertias, usual) ** -0.5)
        self._states: Array | slice = slice(None)
        if isinstance(typical, Pencil):
            self._states = differential_part(typical).states
        self._basis = Basis()

    def extend(self, model: Pencil | Structure, point: complex) -> Array:
        """Solve at a point of the model's own plane, and return its response there."""
        found = moments(self._scaled(model), point, _STEPS)
        self._basis.extend(found.rows[:, self._states])
        return found.solved.value

    def projected(self, model: Pencil | Structure) -> Descriptor:
        V, model = np.vstack(self._basis.blocks).T, self._scaled(model)
        if isinstance(model, Pencil):
            part = differential_part(model)
            small = Realization(V.T @ (part.A @ V), V.T @ part.B, part.C @ V, part.D)
            return Descriptor(small.matrix, V.T @ (part.E @ V))
        K, damping, M = (V.T @ (P @ V) for P in model.coefficients)
        one, B = np.eye(len(K)), V.T @ model.B
        A = np.block([[0 * one, one], [-K, -damping]])
        C = np.hstack([each @ V for each in model.outputs])
        small = Realization(A, np.vstack([0 * B, B]), C, model.D)
        return Descriptor(small.matrix, la.block_diag(one, M))

    def _scaled(self, model: Pencil | Structure) -> Pencil | Structure:
        if isinstance(model, Pencil):
            return model.scaled(self._scales, self._scales)
        return model.transformed(sp.diags_array(self._scales))
