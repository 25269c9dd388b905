"""Where a projection must have been solved for before it is believed.

Residuals are small wherever the response is, and say nothing of a pole that is kept. So
there must be a solve below the slowest pole, and one beside each kept pole. They grow
the basis like any other, and the last check holds the result against them.
"""

import numpy as np

from control_iha._linalg.bands import Band
from control_iha._linalg.timebase import Timebase
from control_iha._models.sparse.snapshot import Snapshot
from control_iha._runtime.arrays import Array

# Each solve this far below the slowest pole magnifies any slower one fourfold.
_LOW_END = 3.0
# A probe goes further, so that it still serves once that pole has settled.
_LOW_PROBE = 100.0
# A solve serves a pole unless it is over this many times too near.
_NEARER = 30.0
# Or over this many times too far.
_FARTHER = 3.0


def missing_probes(
    snapshot: Snapshot,
    solved: Array,
    lowest_rate: float,
    timebase: Timebase,
    band: Band,
) -> list[complex]:
    """Return the shifts still to be solved at; all points are of the continuous image.

    `lowest_rate` is that of the slowest unknown, whose pole no solve may have felt yet.
    """
    marginal = timebase.continuous_points(snapshot.marginal_poles)
    unstable = timebase.continuous_points(snapshot.unstable_poles)
    probes: list[complex] = []
    radius = snapshot.marginal_radius

    def is_served(place: complex, nearest: float, farthest: float) -> bool:
        distances = np.abs(np.append(solved, probes) - place)
        return bool(np.any((nearest <= distances) & (distances <= farthest)))

    for omega in np.abs(marginal.imag) if radius < np.inf else ():
        place = 1j * omega if omega > radius else 0j
        if not is_served(place, radius / _NEARER, radius * _FARTHER):
            probes.append(place + radius)
    for pole in unstable[unstable.imag > unstable.real]:
        if not is_served(1j * pole.imag, 0, _FARTHER * pole.real):
            probes.append(1j * pole.imag)
    stable = timebase.continuous_points(snapshot.stable.poles)
    slowest = np.abs(np.append(stable, unstable)).min(initial=lowest_rate)
    # Below an integrator's radius there is nothing more to be seen.
    slowest = lowest_rate if np.any(np.abs(marginal) < radius) else slowest
    if not is_served(0, 0, slowest / _LOW_END):
        probes.append(slowest / _LOW_PROBE)
    return [complex(probe) for probe in probes if band.low <= abs(probe) <= band.high]
