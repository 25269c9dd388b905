"""Which sparse models are solved as structures, and which of those are refused."""

import numpy as np

from control_iha._boundary.sparse_system import SparseStateSpace, descriptor_errors
from control_iha._models.sparse.descriptor import ImproperError, SingularPencilError
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.solvers import SingularMatrixError
from control_iha._models.sparse.structure import Structure
from control_iha._runtime.arrays import Array

# An undamped model this small can still be kept whole, at an order that allows it.
_FEW_STATES = 100


def structure_of(sys: SparseStateSpace, pencil: Pencil) -> Structure | None:
    """Return the second-order form of a model whose states are (q, q')."""
    # A solver that was written for s E - A must go on getting that.
    if sys.dt or (sys.solver and not sys._is_second_order):
        return None
    structure = Structure.within(pencil)
    if structure is None or not structure.M.diagonal().any():
        return None
    is_undamped = not (structure.damping + structure.damping.T).data.any()
    if is_undamped and structure.has_real_modes and pencil.order > _FEW_STATES:
        raise ValueError(
            "the structure has no damping, so each mode has an infinite peak and no "
            "smaller model has a finite error. Give it some, such as alpha * M + "
            "beta * K, which at the frequency w is a damping ratio of "
            "alpha / (2 w) + beta w / 2"
        )
    # Constraints have neither mass nor stiffness, and need the pencil's treatment.
    is_constraint = (structure.M.diagonal() == 0) & (structure.K.diagonal() == 0)
    return None if is_undamped or is_constraint.any() else structure.well_scaled()


def feedthrough_of(structure: Structure) -> Array:
    """Return the response at infinity, which states without mass can add to."""
    if structure.M.diagonal().all():
        return structure.D
    with descriptor_errors():
        try:
            near, far, limit = (
                structure.response(structure.speed() * s).real
                for s in (1.37, 1e18, 1e24)
            )
        except SingularMatrixError:
            raise SingularPencilError from None
        if np.any(np.abs(limit) > 1e3 * np.abs(far) + 1e-9 * np.abs(near)):
            raise ImproperError
    return np.where(
        np.abs(limit - structure.D) > np.abs(far - structure.D) / 2, limit, structure.D
    )
