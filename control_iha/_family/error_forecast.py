"""How high an error may rise inside a box of the schedule, from 3 places an axis.

A parabola along each axis gives the complex error at 5 places an axis. The second
differences, or bends, tell what those parabolas may miss. A table has one dimension for
each of the box's axes, and for responses then frequencies x outputs x inputs.
"""

from collections.abc import Callable

import numpy as np

from control_iha._runtime.arrays import Array, gains

# From a parabola's values at -1, 0 and 1 to those at -1, -1/2, 0, 1/2 and 1.
_PARABOLA = np.array([[8, 0, 0], [3, 6, -1], [0, 8, 0], [-1, 6, 3], [0, 0, 8]]) / 8


def bend(responses: Array, axis: int) -> Array:
    """Return at each frequency how far an axis's parabolas are from their chords."""
    bends = _gains(np.diff(responses, 2, axis) / 8)
    return np.asarray(bends.reshape(-1, bends.shape[-1]).max(axis=0))


def highest_between(errors: Array, missed: Array, norms: Array) -> float:
    """Return the largest error over the norm that is foreseen at the new places."""
    foreseen = _refined(errors, norms.ndim, lambda x: np.tensordot(_PARABOLA, x, 1))
    low_norms = _refined(norms, norms.ndim, _low_halfway)
    heights = (_gains(foreseen) + missed).max(axis=-1) / low_norms
    heights[(slice(None, None, 2),) * norms.ndim] = 0
    return float(heights.max())


def _refined(table: Array, axes: int, refine: Callable[[Array], Array]) -> Array:
    for axis in range(axes):
        table = refine(table.swapaxes(0, axis)).swapaxes(0, axis)
    return table


def _low_halfway(norms: Array) -> Array:
    """Insert low estimates of the norm in both gaps between three places.

    A norm is a maximum, so it can shoot up just before a place. The trend from the
    other side does not share that.
    """
    first, middle, last = norms
    before, after = (
        np.clip(
            middle + (middle - far) / 2, np.minimum(middle, near), (middle + near) / 2
        )
        for near, far in ((first, last), (last, first))
    )
    return np.array([first, before, middle, after, last])


def _gains(responses: Array) -> Array:
    stack = responses.reshape(-1, *responses.shape[-2:])
    return gains(stack).reshape(responses.shape[:-2])
