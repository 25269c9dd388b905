"""The simplest models that keep both the DC gain and the feedthrough.

They are the starts of last resort, where no other can be made to meet the constraints.
"""

from itertools import islice

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import FAR, Array


def lags_through_pins(objective: Objective) -> list[Realization]:
    """Return the lag of least order through two pinned values, and a passive one."""
    pins, passivity = objective.pins, objective.passivity
    if not pins or len(pins) < 2:
        return []
    near, far = pins.values.real
    speed = np.sqrt(np.prod(pole_band(objective.target.poles)))
    _, inputs = _ranges(near - far, np.abs(pins.values).max())
    lags = [_lag(pins, speed, inputs, inputs)]
    if passivity:
        # With M x' = R (u - x), the cross power is just what x^T M x stores. In
        # discrete time that holds only if the lag is slow enough.
        sides = _ranges(passivity.cross_power(near, far), passivity.size(pins.values))
        slower = (_lag(pins, speed / 4**k, *sides) for k in range(16))
        lags += islice(filter(passivity.is_nearly_met, slower), 1)
    return lags


def _ranges(matrix: Array, size: float) -> tuple[Array, Array]:
    """Return the left and right singular vectors that are not lost in rounding."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    return U[:, values > 1e-12 * size], Vt[values > 1e-12 * size].T


def _lag(pins: Samples, speed: float, left: Array, right: Array) -> Realization:
    """Let x = left @ state follow the input, along the `right` directions."""
    (near, far), point = pins.values.real, pins.points[1].real
    A, B, C = -speed * right.T @ left, speed * right.T, (near - far) @ left
    lead = 0.0 if point == FAR else 1 / point
    return Realization(A, B, C - lead * C @ A, far - lead * C @ B)
