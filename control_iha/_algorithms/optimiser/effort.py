"""How much work a search may do. It is counted in rounds of descent, never in time."""

from typing import NamedTuple

import numpy as np

#: The most for the order times the inputs plus outputs, but at the lowest effort.
MOST_PARAMETERS = 10_000
# Further starts get their whole budget this far above the bound, and none this near.
_FAR_ABOVE, _NEAR_ABOVE = 0.45, 0.01


class Effort(NamedTuple):
    """A level of effort.

    The first start is always descended from: briefly, or else to the end. Further
    starts share `work` operations, as `fewest` to `most` rounds. Near the lower bound
    they can gain little, and their share falls with this power of the distance.
    """

    is_brief: bool
    work: float
    fewest: int
    most: int
    thrift: float

    def rounds(self, cost: float, excess: float = np.inf) -> float:
        """Return the rounds for further starts, at this excess over the bound."""
        if excess <= _NEAR_ABOVE * self.thrift:
            return 0.0
        share = min(excess / _FAR_ABOVE, 1.0) ** self.thrift
        return share * float(np.clip(self.work / cost, self.fewest, self.most))


_NORMAL = Effort(False, 4e10, 6, 90, 1.75)
#: Each level is a series of passes, so the highest begins with the normal one's result.
LEVELS = {
    "low": (Effort(True, 0, 0, 0, 0),),
    "normal": (_NORMAL,),
    "high": (_NORMAL, Effort(False, 1e12, 80, 600, 0)),
}


def round_cost(order: int, shape: tuple[int, int], states: int) -> float:
    """Estimate the operations in one round, for a target of so many states."""
    few, many = sorted(shape)
    samples = 5 * order + 2 * min(states, 400)
    each = 300 * many * few * (order + 10 * few) + 60 * order**2 * (few + many)
    return 2e8 + 2500 * order**3 + samples * each + 2e4 * states * (5 + few * many)


def check_size(order: int, shape: tuple[int, ...], effort: str) -> None:
    """Refuse a search that would take many minutes."""
    if effort != "low" and order * sum(shape) > MOST_PARAMETERS:
        raise ValueError(
            f"order {order} with {shape[1]} input(s) and {shape[0]} output(s) is too "
            f"large to optimise: order x (inputs + outputs) may be {MOST_PARAMETERS:,} "
            'at most. Use effort="low" or hankel_reduce, or take fewer channels'
        )
