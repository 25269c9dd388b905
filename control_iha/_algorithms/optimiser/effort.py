"""How much work a search may do. It is counted in rounds of descent, never in time."""

from typing import NamedTuple

import numpy as np

#: The most for the order times the inputs plus outputs, but at the lowest effort.
MOST_PARAMETERS = 10_000
# Further starts get their whole budget this far above the Hankel bound.
_FAR_ABOVE = 0.45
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
    starts follow until the error is proved within the factor `gap` of the least. They
    share `work` operations, as `fewest` to `most` rounds. Near the Hankel bound they
    can gain little, so their share falls as distance**`exponent`, to `least_work`.
    """

    is_brief: bool = False
    gap: float = 1.01
    work: float = 4e10
    least_work: float = 4e9
    fewest: int = 6
    most: int = 90
    exponent: float = 1.75

    def rounds(self, cost: float, excess: float = np.inf) -> float:
        """Return the rounds for further starts, at this excess over the bound."""
        share = np.clip(excess / _FAR_ABOVE, 0, 1) ** self.exponent
        whole = np.clip(self.work / cost, self.fewest, self.most)
        return float(max(share * whole, self.least_work / cost))


#: Each level is a series of passes, so the highest begins with the normal one's result.
LEVELS = {
    "low": (Effort(is_brief=True, least_work=0, most=0),),
    "normal": (Effort(),),
    "high": (Effort(), Effort(gap=1.004, work=1e12, fewest=80, most=600, exponent=0)),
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
