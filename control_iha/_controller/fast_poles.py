"""The poles that a near-optimal H-infinity controller has on their way to infinity.

They act only where the plant has long rolled off. Folding them into D, as their gain at
zero, leaves the loop as it is, and leaves a controller that is no longer stiff.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from control_iha._controller.feedback import closed
from control_iha._controller.loop_cost import LoopCost
from control_iha._linalg.realization import Realization
from control_iha._linalg.splitting import split
from control_iha._linalg.stability import is_safely_stable

# Fast poles lie this many times beyond the controller's others,
_GAP = 10.0
# and folding them changes the loop, or raises its cost, by no more than this share.
_UNFELT = 0.01


class Folded(NamedTuple):
    """A controller as `slow` plus `rest`, where `rest` is fast, and zero at s = 0."""

    slow: Realization
    rest: Realization

    @classmethod
    def of(cls, controller: Realization, cut: float) -> "Folded":
        """Fold the poles beyond a frequency."""
        slow, fast = split(controller, lambda poles: np.abs(poles) < cut)
        gain = -fast.C @ np.linalg.solve(fast.A, fast.B)
        rest = fast.with_output(fast.C, -gain)
        return cls(slow.with_output(slow.C, slow.D + gain), rest)


def folded(
    plants: list[Realization], controller: Realization, is_ordinary: bool
) -> Folded:
    """Fold as many poles as no loop feels; maybe none."""
    sizes = np.append(0, np.sort(np.abs(controller.poles)))
    for cut in sizes[1:][sizes[1:] > _GAP * sizes[:-1]] / np.sqrt(_GAP):
        with suppress(np.linalg.LinAlgError):
            parts = Folded.of(controller, cut)
            if all(_is_unfelt(plant, parts, is_ordinary) for plant in plants):
                return parts
    return Folded(controller, Realization.static(0 * controller.D))


def _is_unfelt(plant: Realization, parts: Folded, is_ordinary: bool) -> bool:
    if not is_safely_stable(closed(plant, parts.slow)):
        return False
    cost = LoopCost(plant, parts.slow, is_ordinary, parts.rest)
    allowed = _UNFELT if is_ordinary else (1 + _UNFELT) * cost.of_full_controller
    return cost.error(parts.slow) <= allowed
