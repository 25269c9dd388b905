"""Checks of the starting shifts that a user gives to `irka`."""

from typing import Any

import numpy as np

from control_iha._boundary.arguments import Orders
from control_iha._boundary.matrices import POINT_ROUNDING, numbers, real_and_upper
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.timebase import Timebase
from control_iha._models.working import WorkingModel
from control_iha._runtime.arrays import Array

# A shift on the stability boundary moves off it by this share of its size.
_NUDGE = 1e-2


def check_shifts(shifts: Any, orders: Orders, timebase: Timebase) -> Array:
    """Return the shifts as points of the continuous plane, in exact conjugate pairs."""
    if len(orders.values) > 1:
        raise ValueError("shifts belong to one order; call irka once for each order")
    given = numbers(shifts, "shifts").astype(complex).ravel()
    real, upper = real_and_upper(given, "shifts")
    native = np.concatenate([real, upper, upper.conj()])
    points = timebase.continuous_points(native)
    if np.any(points.real < -POINT_ROUNDING * np.abs(points)):
        raise ValueError(
            "shifts mirror stable poles, so they must lie in the right half-plane, or "
            "outside the unit circle in discrete time; negate or invert the others"
        )
    return points


def starting_shifts(points: Array, working: WorkingModel, order: int) -> Array:
    """Check the number of shifts, and move any off the stability boundary."""
    if len(points) != order:
        raise ValueError(
            f"{len(points)} shifts were given, but {order} are needed: one for each "
            "stable pole of the result"
        )
    slow = pole_band(working.system.poles)[0]
    nudge = _NUDGE * np.maximum(np.abs(points), slow)
    return np.where(points.real > POINT_ROUNDING * np.abs(points), 0, nudge) + points
