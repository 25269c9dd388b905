"""The parameter's values at a family's members, and their operating points."""

from typing import Any, NamedTuple

import control
import numpy as np

from control_iha._boundary.matrices import real_array
from control_iha._family.lattice import describe_position
from control_iha._family.members import Members, check_members, is_list
from control_iha._runtime.arrays import Array


class Point(NamedTuple):
    states: Array
    inputs: Array
    outputs: Array


Points = dict[tuple[int, ...], Point]


def check_parameters(parameters: Any, members: Members) -> list[Array]:
    """Return the values along each axis."""
    shape, axes = members.shape, []
    if len(shape) == 2 and not (_is_sequence(parameters) and len(parameters) == 2):
        raise ValueError(
            "systems is a grid, so parameters must be a pair of lists: the values of "
            "its rows, and those of its columns"
        )
    for axis, count in enumerate(shape):
        name = "parameters" + f"[{axis}]" * (len(shape) == 2)
        values = real_array(parameters[axis] if len(shape) == 2 else parameters, name)
        if values.shape != (count,):
            raise ValueError(
                f"{name} must have one value for each of the {count} members, but its "
                f"shape is {values.shape}"
            )
        if len(falls := np.flatnonzero(np.diff(values) <= 0)):
            raise ValueError(
                f"{name} must be strictly increasing, but {values[falls[0] + 1]:g} "
                f"follows {values[falls[0]]:g}; sort the members and their values alike"
            )
        axes.append(values)
    return axes


def check_full(systems: Any, members: Members) -> Members:
    try:
        full = check_members(systems, same_states=True)
    except (TypeError, ValueError) as error:
        raise type(error)(f"full: {error}".replace("systems", "full")) from None
    if full.shape != members.shape:
        raise ValueError(
            f"full must have a model for each member, but its shape is {full.shape} "
            f"and that of systems is {members.shape}"
        )
    return full


def check_points(points: Any, members: Members, full: Members | None) -> Points:
    """The points have the states of the `full` members, if those are given."""
    owners, keyword = (full, "full") if full else (members, "systems")
    rows = [points] if len(owners.shape) == 1 else points
    count, length = (1, *owners.shape)[-2:]
    if not (
        is_list(rows)
        and len(rows) == count
        and all(is_list(row) and len(row) == length for row in rows)
    ):
        raise ValueError(
            "operating_points must be a list with one for each member, in the shape "
            f"of systems, which is {owners.shape}"
        )
    listed = (point for row in rows for point in row)
    return {
        at: _point(point, at, system, keyword)
        for (at, system), point in zip(owners.systems.items(), listed, strict=True)
    }


def _is_sequence(thing: Any) -> bool:
    return is_list(thing) or np.ndim(thing) > 0


def _point(point: Any, at: tuple[int, ...], system: Any, keyword: str) -> Point:
    name = describe_position(at).replace("at systems", "operating_points")
    if isinstance(point, control.OperatingPoint):
        point = point.states, point.inputs, point.outputs
    if not (is_list(point) and len(point) == 3) or any(part is None for part in point):
        raise ValueError(
            f"{name} must be a control.OperatingPoint with states, inputs and outputs, "
            "or the three as (x, u, y)"
        )
    parts = [real_array(part, name).ravel() for part in point]
    sizes = system.nstates, system.ninputs, system.noutputs
    for part, size, field in zip(parts, sizes, Point._fields, strict=True):
        if len(part) != size:
            is_unreduced = field == "states" and keyword == "systems"
            raise ValueError(
                f"{name} has {len(part)} {field}, but the models in {keyword} have "
                f"{size}"
                + "; if it is of the unreduced models, pass those as full"
                * is_unreduced
            )
    return Point(*parts)
