"""A family as one nonlinear system, with the parameter among its inputs.

    x' = A (x - x0) + B (u - u0),     y = y0 + C (x - x0) + D (u - u0),

where the matrices and the operating point are all interpolated at the parameter's
value. In discrete time the first is the next state, less x0.
"""

from typing import Any, NamedTuple

import control
import numpy as np

from control_iha._boundary.members import Members, naming
from control_iha._boundary.schedule_points import Points
from control_iha._driver.exports import maps_between
from control_iha._models.small.lattice import Position, corners, neighbours
from control_iha._runtime.arrays import Array


class _Equations(NamedTuple):
    """By member: [A B; C D], the operating point's [x; u], and what that gives."""

    axes: list[Array]
    tables: dict[tuple[int, ...], tuple[Array, Array, Array]]

    def update(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self._both(x, u)[: len(x)]

    def output(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self._both(x, u)[len(x) :]

    def _both(self, x: Array, u: Array) -> Array:
        u, values = np.split(np.ravel(u), [-len(self.axes)])
        pairs = zip(np.nan_to_num(values), self.axes, strict=True)
        shares = corners(
            tuple(np.interp(p, axis, range(len(axis))) for p, axis in pairs)
        )
        matrix, signals, results = (
            sum(share * self.tables[at][k] for at, share in shares.items())
            for k in range(3)
        )
        # A parameter that is NaN must not pass for a member's.
        return np.asarray(
            results + matrix @ (np.append(x, u) - signals) + 0 * values.sum()
        )


def nonlinear_system(
    members: Members, axes: list[Array], points: Points | None, name: str | None
) -> control.NonlinearIOSystem:
    signature, tables = members.signatures[0], {}
    for at in members.systems:
        model = members.realization(at)
        x, u, y = (
            points[at] if points else map(np.zeros, (model.order, *model.D.shape[::-1]))
        )
        results = np.append(signature.timebase.origin * x, y)
        tables[at] = model.matrix, np.append(x, u), results
    equations, first = _Equations(axes, tables), members.at(at)
    inputs, prefix = _labels(signature.inputs, first.ninputs, "u"), "p"
    while any(label.split("[")[0] == prefix for label in inputs):
        prefix += "_"
    return control.NonlinearIOSystem(
        equations.update,
        equations.output,
        states=model.order,
        inputs=inputs + [f"{prefix}[{k}]" for k in range(len(axes))],
        outputs=_labels(signature.outputs, first.noutputs, "y"),
        dt=signature.dt,
        name=name,
    )


def in_reduced_states(points: Points, full: Members, reduced: Members) -> Points:
    """Map each step from one operating point to the next, and add the steps up.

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
    return mapped


def _labels(positions: dict[str, int] | None, count: int, prefix: str) -> list[str]:
    """A repeated label stands only at its last position."""
    known = {index: label for label, index in (positions or {}).items()}
    return [known.get(k, f"{prefix}[{k}]") for k in range(count)]
