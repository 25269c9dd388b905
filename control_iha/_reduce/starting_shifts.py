"""Checks of the shifts and directions that a user starts IRKA from."""

from typing import Any

import numpy as np

from control_iha._boundary.arguments import Orders
from control_iha._boundary.matrices import numbers, real_and_upper
from control_iha._boundary.systems import CheckedSystem
from control_iha._linalg.samples import Shifts
from control_iha._runtime.arrays import Array
from control_iha._runtime.tolerances import POINT_ROUNDING


def check_shifts(
    shifts: Any, directions: Any, orders: Orders | None, system: CheckedSystem
) -> Shifts | None:
    """Return the shifts as points of the continuous plane, if any were given."""
    if shifts is None:
        if directions is not None:
            raise ValueError("directions belong to shifts; give those too")
        return None
    if orders is None or len(orders.values) > 1:
        raise ValueError(
            "shifts belong to one order, and not to tol or a list of orders; make one "
            "call for each order"
        )
    given = numbers(shifts, "shifts").astype(complex).ravel()
    real, upper = real_and_upper(given, "shifts")
    native = np.concatenate([real, upper, upper.conj()])
    points = system.signature.timebase.continuous_points(native)
    if np.any(points.real < -POINT_ROUNDING * np.abs(points)):
        raise ValueError(
            "shifts mirror stable poles, so they must lie in the right half-plane, or "
            "outside the unit circle in discrete time; negate or invert the others"
        )
    if directions is None:
        return Shifts(points)
    return Shifts(points, _check_directions(directions, given, system.D.shape[1]))


def check_count_of_shifts(shifts: Shifts | None, order: int) -> None:
    if shifts is not None and len(shifts.points) != order:
        raise ValueError(
            f"{len(shifts.points)} shifts were given, but {order} are needed: one for "
            "each stable pole of the result"
        )


def _check_directions(directions: Any, shifts: Array, inputs: int) -> Array:
    """Return unit rows: for the real shifts, the upper ones, and their conjugates."""
    rows = numbers(directions, "directions").astype(complex)
    rows = rows[:, None] if rows.ndim == 1 and inputs == 1 else rows
    if rows.shape != (len(shifts), inputs):
        raise ValueError(
            f"directions must be {len(shifts)} x {inputs}, with a row for each shift "
            f"and a column for each input, but its shape is {rows.shape}"
        )
    if not rows.any(axis=1).all():
        raise ValueError("directions has a row of zeros, which is no direction")
    # A direction's length and phase do not matter, so its largest entry is made real.
    rows /= np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], 1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    are_partners = np.isclose(shifts[:, None], shifts.conj(), 1e-8, 0)
    if not (are_partners & (np.abs(rows @ rows.T) > 1 - 1e-8)).any(axis=1).all():
        raise ValueError(
            "for a real result, directions must be real at a real shift, and conjugate "
            "at conjugate shifts"
        )
    is_real = np.abs(shifts.imag) <= POINT_ROUNDING * np.abs(shifts)
    upper = rows[~is_real & (shifts.imag > 0)]
    return np.vstack([rows[is_real].real, upper, upper.conj()])
