"""A family as one nonlinear system, with the parameter among its inputs.

    x' = A (x - x0) + B (u - u0),     y = y0 + C (x - x0) + D (u - u0),

where the matrices and the operating point are all interpolated at the parameter's
value. In discrete time the first is the next state, less x0.
"""

from typing import Any, NamedTuple

import control
import numpy as np

from .._boundary.matrices import real_array
from .._export.state_pairs import maps_between
from .._linalg.realization import Realization
from .._runtime.arrays import Array
from .members import SAME_ENTRY, Members, check_members, is_list, naming
from .schedule import Position, describe_position, neighbours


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
        name = f"parameters[{axis}]" if len(shape) == 2 else "parameters"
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
    """Return the points, which have the states of the `full` members if given."""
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
            fault = f"{name} has {len(part)} {field}, but the models in {keyword} have "
            remedy = ""
            if field == "states" and keyword == "systems":
                remedy = "; if it is of the unreduced models, pass those as full"
            raise ValueError(f"{fault}{size}{remedy}")
    return Point(*parts)


class _Equations(NamedTuple):
    """The equations by a `table`: the grid's axes, [A B r; C D y0] and [x0 u0 0].

    Here r is the state's rate at rest, or x0 in discrete time. The `fixed_rows` do not
    depend on the parameter, and are `fixed` @ [x; u; 1].
    """

    axes: list[Array]
    table: Array
    fixed_rows: Array
    fixed: Array

    def update(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self._both(x, u)[: len(x)]

    def output(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self._both(x, u)[len(x) :]

    def _both(self, x: Array, u: Array) -> Array:
        u, values = np.split(np.ravel(u), [-len(self.axes)])
        places = [*map(_place, np.nan_to_num(values), self.axes)]
        entries = self.table[tuple(cell for cell, _ in places)]
        for _, share in places:
            entries = (1 - share) * entries[0] + share * entries[-1]
        signals = np.concatenate([x, u, [1]])
        both = entries[:-1] @ (signals - entries[-1])
        both[self.fixed_rows] = self.fixed @ signals
        # A parameter that is NaN must not pass for a member's.
        return both + 0 * values.sum()


def _place(value: float, axis: Array) -> tuple[slice, float]:
    """Return the two members around a value, and the second one's share.

    `control.linearize` steps by 1e-6, so an end's slope goes on a little beyond it.
    """
    if len(axis) == 1:
        return slice(1), 0.0
    k = int(np.clip(np.searchsorted(axis, value, "right") - 1, 0, len(axis) - 2))
    width, nearest = axis[k + 1] - axis[k], np.clip(value, axis[0], axis[-1])
    margin, beyond = min(2e-6, width / 100), value - nearest
    overhang = np.interp(abs(beyond), [0, margin, 2 * margin], [0, margin, 0])
    return slice(k, k + 2), (nearest + np.sign(beyond) * overhang - axis[k]) / width


def _output_equations(models: list[Any], points: list[Point]) -> tuple[Array, Array]:
    """Return the first member's rows [C D c] of y = C x + D u + c; flag shared ones.

    `control.interconnect` takes any change of an output with the parameter, however
    small, for an algebraic loop.
    """
    rows, sizes = [], []
    for model, (x, u, y) in zip(models, points, strict=True):
        CD, signals = np.hstack([model.C, model.D]), np.append(x, u)
        rows.append(np.c_[CD, y - CD @ signals])
        sizes.append(np.c_[np.abs(CD), np.abs(y) + np.abs(CD) @ np.abs(signals)])
    is_shared = np.ptp(rows, axis=0) <= SAME_ENTRY * np.max(sizes, axis=0)
    return rows[0], is_shared.all(axis=1)


def _origins(models: list[Realization]) -> list[Point]:
    return [Point(*map(np.zeros, (m.order, *m.D.shape[::-1]))) for m in models]


def nonlinear_system(
    members: Members, axes: list[Array], points: Points | None, name: str | None
) -> control.NonlinearIOSystem:
    signature, tables = members.signatures[0], []
    models = [members.realization(at) for at in members.systems]
    at_rest = [*points.values()] if points else _origins(models)
    for model, (x, u, y) in zip(models, at_rest, strict=True):
        results = np.append(signature.timebase.origin * x, y)
        tables.append(np.vstack([np.c_[model.matrix, results], np.r_[x, u, 0]]))
    table = np.reshape(tables, (*members.shape, *tables[0].shape))
    rows, is_fixed = _output_equations(models, at_rest)
    fixed_rows = model.order + np.flatnonzero(is_fixed)
    equations = _Equations(axes, table, fixed_rows, rows[is_fixed])
    outputs, input_count = model.D.shape
    inputs, prefix = _labels(signature.inputs, input_count, "u"), "p"
    while any(label.split("[")[0] == prefix for label in inputs):
        prefix += "_"
    return control.NonlinearIOSystem(
        equations.update,
        equations.output,
        states=model.order,
        inputs=inputs + [f"{prefix}[{k}]" for k in range(len(axes))],
        outputs=_labels(signature.outputs, outputs, "y"),
        dt=signature.dt,
        name=name,
    )


def in_reduced_states(points: Points, full: Members, reduced: Members) -> Points:
    """Return the points in the reduced states, as sums of their mapped steps.

    A map holds only for the small deviations that its member describes, so a whole
    state that was mapped by itself would jump from member to member.
    """
    maps: dict[Position, Array] = {}
    mapped: Points = {}
    for at, point in points.items():
        with naming(at):
            maps[at] = maps_between(full.at(at), reduced.at(at)).to_reduced
        ends = [
            mapped[near].states
            + (maps[at] + maps[near]) @ (point.states - points[near].states) / 2
            for near in points.keys() & neighbours(at) & mapped.keys()
        ]
        states = np.mean(ends, axis=0) if ends else maps[at] @ point.states
        mapped[at] = point._replace(states=states)
    # An output that is linear in the full states must stay so in the reduced ones.
    models = [reduced.realization(at) for at in mapped]
    is_linear = _output_equations([*full.systems.values()], [*points.values()])[1]
    is_linear &= _output_equations(models, _origins(models))[1]
    C, D = models[0].C[is_linear], models[0].D[is_linear]
    offsets = np.array([y[is_linear] - C @ x - D @ u for x, u, y in mapped.values()])
    shifts = (offsets - offsets.mean(axis=0)) @ np.linalg.pinv(C).T
    return {
        at: point._replace(states=point.states + shift)
        for (at, point), shift in zip(mapped.items(), shifts, strict=True)
    }


def _labels(positions: dict[str, int] | None, count: int, prefix: str) -> list[str]:
    """Return a label for each signal. A repeated one stands only at its last place."""
    known = {index: label for label, index in (positions or {}).items()}
    return [known.get(k, f"{prefix}[{k}]") for k in range(count)]
