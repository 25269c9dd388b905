"""The simplest models that keep both the DC gain and the feedthrough.

Each is a first-order lag from the value at the far point to that at zero, with as many
states as their difference has rank.
"""

from itertools import islice

import numpy as np

from control_iha._linalg.frequencies import typical_rate
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._passivity.passivity import HalfSpaces
from control_iha._runtime.arrays import FAR, Array
from control_iha._runtime.tolerances import RANK_ROUNDING

# In discrete time a lag is passive only if it is slow enough, so it is slowed by these.
_SLOWINGS = 4.0 ** np.arange(16)


def lag_through(pins: Samples, target: Realization) -> Realization:
    """Return the lag of least order through two values, as fast as a typical pole."""
    near, far = pins.values.real
    _, inputs = _ranges(near - far, np.abs(pins.values).max())
    return _lag(pins, typical_rate(target.poles), inputs, inputs)


def passive_lags_through(
    pins: Samples, target: Realization, passivity: HalfSpaces
) -> list[Realization]:
    """Return a passive one, if any is found.

    With M x' = R (u - x), the cross power is just what x^T M x stores.
    """
    power = passivity.cross_power(*pins.values.real)
    sides = _ranges(power, passivity.size(pins.values))
    speeds = typical_rate(target.poles) / _SLOWINGS
    lags = (_lag(pins, speed, *sides) for speed in speeds)
    return list(islice(filter(passivity.is_nearly_met, lags), 1))


def _ranges(matrix: Array, size: float) -> tuple[Array, Array]:
    """Return the left and right singular vectors that are not lost in rounding."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    return U[:, values > RANK_ROUNDING * size], Vt[values > RANK_ROUNDING * size].T


def _lag(pins: Samples, speed: float, left: Array, right: Array) -> Realization:
    """Let x = left @ state follow the input, along the `right` directions."""
    (near, far), point = pins.values.real, pins.points[1].real
    A, B, C = -speed * right.T @ left, speed * right.T, (near - far) @ left
    lead = 0.0 if point == FAR else 1 / point
    return Realization(A, B, C - lead * C @ A, far - lead * C @ B)
