"""A term in s, which no state-space model has, as a lag far above a band."""

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._runtime.arrays import Array

# Directions below this share of the strongest are rounding errors.
_NEGLIGIBLE = 1e-9


def rolled_off(slope: Array, pole: float, floor: float = 0.0) -> Realization:
    """Return slope s / (1 + s / pole), with a state for each direction above `floor`.

    It is passive if the slope is symmetric and semidefinite.
    """
    U, sizes, Vt = np.linalg.svd(slope, full_matrices=False)
    felt = sizes > max(floor, _NEGLIGIBLE * sizes.max())
    roots = pole * np.sqrt(sizes[felt])
    B, C = roots[:, None] * Vt[felt], -U[:, felt] * roots
    return Realization(-pole * np.eye(len(B)), B, C, -C @ B / pole)
