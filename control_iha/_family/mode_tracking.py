"""Which poles are the continuations of the unstable ones, along a schedule.

The kept poles of one place are matched with the nearest poles of the next. A pole that
is nearly as near cannot be told from the match, as where two modes coalesce before
flutter. It is kept as well, and the matching goes round again.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._runtime.arrays import Array
from .._runtime.tolerances import SAME_NUMBER
from .schedule import Position, neighbours


class EntangledError(ValueError):
    """A pole that has to be kept cannot be told from too many others."""

    def __init__(self, position: Position, pole: complex) -> None:
        super().__init__(position, pole)
        self.position, self.pole = position, pole


def tracked(
    poles: Mapping[Position, Array], unstable: Mapping[Position, int], step: float
) -> dict[Position, Array]:
    """Flag the poles to keep; those that are `unstable` come first among the poles."""
    flags = {at: np.arange(len(poles[at])) < unstable[at] for at in poles}
    most = 2 * max(unstable.values()) + 2
    waiting = [at for at in poles if unstable[at]]
    while waiting:
        here = waiting.pop()
        for there in filter(poles.__contains__, neighbours(here, step)):
            own = poles[here][flags[here]]
            if len(own) > min(most, len(poles[there])):
                raise EntangledError(here, own[0])
            found = flags[there] | continuations(own, poles[there], 1.5)
            if np.any(found != flags[there]):
                flags[there] = found
                waiting.append(there)
    return flags


def continuations(kept: Array, poles: Array, slack: float = 0.0) -> Array:
    """Flag the matches of some poles, their conjugates, and rivals within the slack."""
    gaps = np.abs(kept[:, None] - poles)
    rows, columns = linear_sum_assignment(gaps**2)
    flags = np.any(gaps < slack * gaps[rows, columns, None], axis=0)
    flags[columns] = True
    mirrored = np.abs(poles[flags, None].conj() - poles) <= SAME_NUMBER * np.abs(poles)
    return flags | (mirrored.any(axis=0) & (poles.imag != 0))
