"""Sparse factorizations: the protocol for users' solvers, and the default one."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.sparse.linalg as sla

from control_iha._runtime.arrays import Array, Sparse

# A diagonal pivot is taken down to this share of its column.
_PIVOT_THRESHOLD = 0.01
# The symmetric ordering is used if nearly all start above this share.
_STRONG_DIAGONAL = 0.1
# That means this share of them.
_NEARLY_ALL = 0.999


class Factorization(Protocol):
    """What a solver returns. SciPy's `SuperLU` object is one."""

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        """Solve with the matrix ("N") or with its plain transpose ("T")."""


Solver = Callable[[Sparse], Factorization]


class SingularMatrixError(np.linalg.LinAlgError):
    """The default solver met a zero pivot."""


def superlu(matrix: Sparse) -> Factorization:
    """Factor with SuperLU, with options that suit the matrix."""
    options = {}
    if matrix.nnz and _suits_diagonal_pivots(matrix):
        # Relaxed supernodes must be off: with this ordering they cost minutes.
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": _PIVOT_THRESHOLD,
            "options": {"SymmetricMode": True},
        }
    try:
        return sla.splu(matrix, relax=1, panel_size=4, **options)
    except RuntimeError as error:
        if "malloc" in str(error).lower():
            raise MemoryError("in a sparse factorization") from error
        if "singular" not in str(error):
            raise
        raise SingularMatrixError(str(error)) from None


def _suits_diagonal_pivots(matrix: Sparse) -> bool:
    """Whether a symmetric ordering will survive pivoting, or fill in disastrously."""
    largest = abs(matrix).max(axis=0).toarray().ravel()
    is_strong = np.abs(matrix.diagonal()) > _STRONG_DIAGONAL * largest
    return bool(is_strong.mean() > _NEARLY_ALL)
