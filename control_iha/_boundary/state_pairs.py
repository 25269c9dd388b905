"""A model and its reduction, checked against each other for `state_maps`."""

from typing import Any, NamedTuple

import control
from scipy import signal

from control_iha._boundary.signals import Signature
from control_iha._boundary.sparse_system import (
    SparseStateSpace,
    descriptor_errors,
    pencil_of,
)
from control_iha._boundary.structures import structure_of
from control_iha._boundary.systems import check_same_time, dense_system
from control_iha._models.small.frequencies import pole_band, typical_rate
from control_iha._models.small.scaling import well_scaled
from control_iha._models.small.stability import poles_to_keep
from control_iha._models.small.timebase import Timebase
from control_iha._models.sparse.state_solves import (
    StateSolves,
    dense_pencil,
    without_feedthrough,
)
from control_iha._runtime.arrays import Array

_WITH_STATES = control.StateSpace | signal.StateSpace


class Pair(NamedTuple):
    """The poles are the reduced model's, and flagged if unstable or marginal."""

    full: StateSolves
    reduced: StateSolves
    poles: Array
    is_kept: Array
    timebase: Timebase


def check_pair(sys: Any, reduced: Any) -> Pair | tuple[int, int]:
    """Return only the numbers of states if either model has none."""
    if not isinstance(sys, _WITH_STATES | SparseStateSpace):
        raise TypeError(
            "sys must be a StateSpace or a SparseStateSpace, since a "
            f"{type(sys).__name__} has no states of its own to map; control.ss gives a "
            "transfer function some"
        )
    if not isinstance(reduced, _WITH_STATES):
        raise TypeError(
            f"reduced must be a StateSpace, not a {type(reduced).__name__}; the full "
            "model comes first, and then one result of a reduction"
        )
    small, own = dense_system(reduced)
    if isinstance(sys, SparseStateSpace):
        pencil, theirs = pencil_of(sys), Signature.of(sys)
        structure = structure_of(sys, pencil)
    else:
        dense, theirs = dense_system(sys)
        pencil, structure = dense_pencil(dense), None
    if small.D.shape != pencil.D.shape:
        raise ValueError(
            "reduced has {} outputs and {} inputs, but sys has {} and {}; select the "
            "channels that were reduced, with sys[outputs, inputs]".format(
                *small.D.shape, *pencil.D.shape
            )
        )
    if not (small.order and pencil.order):
        return pencil.order, small.order
    check_same_time(own.dt, theirs.dt, "reduced", "sys")

    timebase = own.timebase
    even = well_scaled(small, timebase.origin)
    poles, is_kept = even.poles, poles_to_keep(even, timebase)
    offsets = poles[~is_kept] - timebase.origin
    typical = timebase.origin + typical_rate(offsets)
    fastest = timebase.origin + pole_band(offsets)[1]
    with descriptor_errors():
        pencil = without_feedthrough(pencil, fastest, structure)
    return Pair(
        StateSolves(pencil, typical, structure),
        StateSolves(dense_pencil(small), typical),
        poles,
        is_kept,
        timebase,
    )
