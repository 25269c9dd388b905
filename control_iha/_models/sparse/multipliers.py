"""Lagrange multipliers in a structure, and the motions that they allow."""

import numpy as np
import scipy.sparse as sp

from control_iha._models.sparse.solvers import superlu
from control_iha._runtime.arrays import Array, Sparse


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
