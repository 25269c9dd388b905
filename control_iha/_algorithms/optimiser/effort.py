"""How much work a search may do. It is counted in rounds of descent, never in time."""

from typing import NamedTuple

import numpy as np

#: The most for the order times the inputs plus outputs, but at the lowest effort.
MOST_PARAMETERS = 10_000
# Further starts get their whole budget this far above the bound, and none this near.
_FAR_ABOVE, _NEAR_ABOVE = 0.45, 0.01
# A rough count of a round's operations: a fixed part for the interpreter, and
# factors for the decompositions, the samples' products and their states, and the sweep.
_FIXED, _PER_CUBE, _PER_PRODUCT, _PER_SQUARE, _PER_STATE = 2e8, 2500, 300, 60, 2e4
# A port counts as so many states in those products, and a sweep as so many more ports.
_STATES_PER_PORT, _SWEEP_OVERHEAD = 10, 5
# Samples for each state of the model, and the most states of the target that add any.
_SAMPLES_PER_STATE, _MOST_SAMPLED_STATES = 5, 400


class Effort(NamedTuple):
    """A level of effort.

    The first start is always descended from: briefly, or else to the end. Further
    starts share `work` operations, as `fewest` to `most` rounds. Near the lower bound
    they can gain little, and their share falls as distance**`exponent`.
    """

    is_brief: bool
    work: float
    fewest: int
    most: int
    exponent: float

    def rounds(self, cost: float, excess: float = np.inf) -> float:
        """Return the rounds for further starts, at this excess over the bound."""
        if excess <= _NEAR_ABOVE * self.exponent:
            return 0.0
        share = min(excess / _FAR_ABOVE, 1.0) ** self.exponent
        return share * float(np.clip(self.work / cost, self.fewest, self.most))


_NORMAL = Effort(is_brief=False, work=4e10, fewest=6, most=90, exponent=1.75)
#: Each level is a series of passes, so the highest begins with the normal one's result.
LEVELS = {
    "low": (Effort(is_brief=True, work=0, fewest=0, most=0, exponent=0),),
    "normal": (_NORMAL,),
    "high": (
        _NORMAL,
        Effort(is_brief=False, work=1e12, fewest=80, most=600, exponent=0),
    ),
}


def round_cost(order: int, shape: tuple[int, int], states: int) -> float:
    """Estimate the operations in one round, for a target of so many states."""
    few, many = sorted(shape)
    samples = _SAMPLES_PER_STATE * order + 2 * min(states, _MOST_SAMPLED_STATES)
    each = _PER_PRODUCT * many * few * (order + _STATES_PER_PORT * few)
    each += _PER_SQUARE * order**2 * (few + many)
    sweep = _PER_STATE * states * (_SWEEP_OVERHEAD + few * many)
    return _FIXED + _PER_CUBE * order**3 + samples * each + sweep


def check_size(order: int, shape: tuple[int, ...], effort: str) -> None:
    """Refuse a search that would take many minutes."""
    if effort != "low" and order * sum(shape) > MOST_PARAMETERS:
        raise ValueError(
            f"order {order} with {shape[1]} input(s) and {shape[0]} output(s) is too "
            f"large to optimise: order x (inputs + outputs) may be {MOST_PARAMETERS:,} "
            'at most. Use effort="low" or hankel_reduce, or take fewer channels'
        )
