"""Which sparse models are solved as structures, and which of those are refused."""

import numpy as np

from .._models.sparse.descriptor import ImproperError, SingularPencilError
from .._models.sparse.pencil import Pencil, is_symmetric
from .._models.sparse.solvers import SingularMatrixError
from .._models.sparse.structure import Structure
from .._runtime.arrays import UNROUND, Array, Sparse
from .sparse_system import SparseStateSpace


def structure_of(sys: SparseStateSpace, pencil: Pencil) -> Structure | None:
    """Return the second-order form of a model whose states are (q, q')."""
    # A solver that was written for s E - A must go on getting that.
    if sys.dt or (sys.solver and not sys._is_second_order):
        return None
    structure = Structure.within(pencil)
    if structure is None or not structure.M.diagonal().any():
        return None
    # A small undamped model can still be kept whole, at an order that allows it.
    is_hopeless = pencil.order > 100 and _is_undamped(structure)
    if is_hopeless and is_symmetric(structure.M) and is_symmetric(structure.K):
        raise ValueError(
            "the structure has no damping, so each mode has an infinite peak and no "
            "smaller model has a finite error. Give it some, such as alpha * M + "
            "beta * K, which at the frequency w is a damping ratio of "
            "alpha / (2 w) + beta w / 2"
        )
    return structure


def _is_undamped(structure: Structure) -> bool:
    """Whether no energy is lost. A skew-symmetric damping is only gyroscopic."""
    return not (structure.damping + structure.damping.T).data.any()


def one_triangle_suspicion(structure: Structure) -> str:
    """Return a warning if a matrix holds one triangle, as exports often do.

    A triangular K may be meant, as in a platoon of vehicles, but no such M is.
    """
    parts = {"M": structure.M, "damping": structure.damping, "K": structure.K}
    names = [name for name, matrix in parts.items() if _is_one_triangle(matrix)]
    if not {"M", "K"} & set(names):
        return ""
    message = (
        f"only one triangle of {' and '.join(names)} has entries, which is how many "
        "finite-element programs store a symmetric matrix. Complete each such matrix, "
        "as in K = K + K.T - scipy.sparse.diags_array(K.diagonal())"
    )
    if "M" in names:
        raise ValueError(message)
    return f"{message}, unless the coupling really goes one way"


def _is_one_triangle(matrix: Sparse) -> bool:
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return bool((matrix.indices < columns).any() != (matrix.indices > columns).any())


def is_projected_in_modes(structure: Structure) -> bool:
    """Whether there is damping, and any multipliers do no more than hold the structure.

    The others need the pencil's treatment.
    """
    if _is_undamped(structure):
        return False
    is_multiplier = structure.is_multiplier
    if not is_multiplier.any():
        return True
    rows, columns = structure.K[is_multiplier], structure.K[:, is_multiplier].T
    if structure.touches(is_multiplier) or rows[:, is_multiplier].nnz:
        return False
    asymmetry = min(abs(rows - columns).max(), abs(rows + columns).max())
    return bool(abs(rows).sum(axis=1).all() and asymmetry == 0)


def feedthrough_of(structure: Structure) -> Array:
    """Return the response at infinity, which states without mass can add to."""
    if not structure.touches(structure.M.diagonal() == 0):
        return structure.D
    try:
        near, far, limit = (
            structure.response(np.sqrt(structure.rates.mesh) * s).real
            for s in (UNROUND, 1e18, 1e24)
        )
    except SingularMatrixError:
        raise SingularPencilError from None
    # A response that still grows far beyond the mesh, by more than rounding, is
    # improper.
    if np.any(np.abs(limit) > 1e3 * np.abs(far) + 1e-9 * np.abs(near)):
        raise ImproperError
    return np.where(
        np.abs(limit - structure.D) > np.abs(far - structure.D) / 2, limit, structure.D
    )
