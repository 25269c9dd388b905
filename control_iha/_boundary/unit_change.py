"""The user's system in other units, as the same kind of object."""

from copy import copy
from typing import Any

import control

from control_iha._boundary.sparse_system import SparseStateSpace, pencil_of
from control_iha._models.function.values import Values
from control_iha._models.small.units import Units


def in_units(sys: Any, units: Units) -> Any:
    """`sys` has been checked, and SciPy's classes converted."""
    if isinstance(sys, Values):
        return sys.times(units.factors)
    if isinstance(sys, control.TransferFunction):
        numerators = [
            [factor * num for factor, num in zip(factors, row, strict=True)]
            for factors, row in zip(units.factors, sys.num, strict=True)
        ]
        return control.tf(numerators, sys.den, sys.dt)
    own = pencil_of(sys) if isinstance(sys, SparseStateSpace) else sys
    B, C, D = (
        own.B * units.inputs,
        units.outputs[:, None] * own.C,
        units.factors * own.D,
    )
    if not isinstance(sys, SparseStateSpace):
        return control.ss(sys.A, B, C, D, sys.dt, remove_useless_states=False)
    scaled = copy(sys)
    scaled.B, scaled.C, scaled.D = B, C, D
    return scaled
