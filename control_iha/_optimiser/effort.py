"""How much work a search may do. It is counted in rounds of descent, never in time."""

from typing import NamedTuple

import numpy as np

#: The most for the order times the inputs plus outputs, but at the lowest effort.
MOST_PARAMETERS = 10_000


class Stage(NamedTuple):
    """A power q, and its most rounds.

    It ends when the norm falls by less than `fall`. A start may then trail the best by
    the factor `slack`.
    """

    power: int
    rounds: int
    fall: float = 0.0
    slack: float = 1.0


STAGES = (
    Stage(18, 6, fall=5.6e-3, slack=1.03),
    Stage(258, 4, fall=2e-3),
    Stage(1026, 5, fall=3e-4),
    Stage(4098, 3, fall=1e-4),
)
BRIEF = Stage(18, 2, fall=5.6e-3), Stage(66, 2, fall=1.6e-3)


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
        share = np.clip(excess / 0.45, 0, 1) ** self.exponent
        whole = np.clip(self.work / cost, self.fewest, self.most)
        return float(max(share * whole, self.least_work / cost))

    def stages(self, cost: float) -> list[Stage]:
        """Return the stages, which end sooner where a round is dear."""
        fall = 4e-3 * cost / self.work
        stages = BRIEF if self.is_brief else STAGES
        return [stage._replace(fall=max(stage.fall, fall)) for stage in stages]


class SchedulePlan(NamedTuple):
    """A family's starts, their first stages, and the stages after new places."""

    starts: int
    first: tuple[Stage, ...]
    again: tuple[Stage, ...]


class Level(NamedTuple):
    """The `passes` of one model's search, each from the last, and a family's plan."""

    passes: tuple[Effort, ...]
    schedule: SchedulePlan


LEVELS = {
    "low": Level(
        (Effort(is_brief=True, least_work=0, most=0),),
        SchedulePlan(1, (Stage(18, 4, 2e-2),), (Stage(66, 2, 1e-2),)),
    ),
    "normal": Level(
        (Effort(),),
        SchedulePlan(
            1, (Stage(18, 12, 2e-2),), (Stage(66, 10, 6e-3), Stage(258, 8, 3e-3))
        ),
    ),
    "high": Level(
        (Effort(), Effort(gap=1.004, work=1e12, fewest=80, most=600, exponent=0)),
        SchedulePlan(
            3,
            (Stage(18, 40, 3e-3, 1.1), Stage(66, 30, 1e-3)),
            (Stage(66, 20, 1e-3), Stage(258, 30, 3e-4), Stage(1026, 20, 1e-4)),
        ),
    ),
}


def round_cost(order: int, shape: tuple[int, int], states: int) -> float:
    """Return about the operations in one round, for a target of so many states."""
    few, many = sorted(shape)
    # A rough count: a fixed part for the interpreter, the decompositions, each sample's
    # products and states, and the sweep.
    samples = 5 * order + 2 * min(states, 400)
    each = 300 * many * few * (order + 10 * few)
    each += 60 * order**2 * (few + many)
    sweep = 2e4 * states * (5 + few * many)
    return 2e8 + 2500 * order**3 + samples * each + sweep


class SizeError(ValueError):
    """An order is too large for the search."""


def check_size(order: int, shape: tuple[int, ...], effort: str) -> None:
    """Refuse a search that would take many minutes."""
    if effort != "low" and order * sum(shape) > MOST_PARAMETERS:
        raise SizeError(
            f"order {order} with {shape[1]} input(s) and {shape[0]} output(s) is too "
            f"large to optimise: order x (inputs + outputs) may be {MOST_PARAMETERS:,} "
            'at most. Use effort="low" or hankel_reduce, or take fewer channels'
        )
