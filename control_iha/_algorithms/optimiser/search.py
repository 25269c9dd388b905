"""How far down a list of starts a multistart search goes.

There is one rule: the next start is tried while the budget is not spent, and the budget
shrinks as the error nears its lower bound. Baselines, which are finished models, come
last, and only if they are still ahead.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Generic, NamedTuple, Protocol

import numpy as np

from control_iha._algorithms.optimiser.criterion import AnyCriterion
from control_iha._algorithms.optimiser.effort import Effort
from control_iha._algorithms.optimiser.family import F
from control_iha._algorithms.optimiser.multistart import Multistart
from control_iha._models.small.realization import Realization
from control_iha._runtime.progress import budget

#: Given the best model so far, if there is one, returns a start.
Start = Callable[[Realization | None], Realization]

# A search gives up if none of this many further starts can be admitted.
_MOST_REFUSALS = 10
# Making a start costs about this many rounds of descent.
_ROUNDS_PER_START = 0.5


class Starts(Protocol):
    def obligatory(self) -> list[Start]:
        """Return the starts that every search tries, unless it is brief."""

    def further(self) -> Iterator[Start]:
        """Yield more starts, the likeliest first, without end."""

    def baselines(self) -> list[Realization]:
        """Return finished models that the result must not be worse than."""


class Bound(NamedTuple):
    """An error that is not worth improving on, and the least that can be hoped for."""

    goal: float
    expected: float


class Found(NamedTuple):
    model: Realization
    error: float
    converged: bool


class Search(Generic[F]):
    """`admit` turns a start into a member of the family, or refuses it."""

    def __init__(
        self,
        criterion: AnyCriterion,
        admit: Callable[[Realization], F | None],
        bound: Bound,
        passes: Sequence[Effort],
    ) -> None:
        self._criterion, self._admit = criterion, admit
        self._bound, self._passes, self._tries = bound, passes, 0
        self._is_brief = passes[0].is_brief
        self._multistart: Multistart[F] = Multistart(
            criterion, bound.goal, is_brief=self._is_brief
        )

    def run(self, starts: Starts, cost: float) -> Found | None:
        """Return the best local minimum found, if any start was admitted.

        `cost` is that of one round.
        """
        multistart, further = self._multistart, starts.further()
        rounds = sum(multistart.most_rounds + e.rounds(cost) for e in self._passes)
        with budget(rounds):
            for start in starts.obligatory():
                is_enough = self._is_brief or self._error <= self._bound.goal
                if not (multistart.incumbent and is_enough):
                    self._try(start)
            last_resorts = map(_given, starts.baselines())
            for start in chain(last_resorts, islice(further, _MOST_REFUSALS)):
                if multistart.incumbent:
                    break
                self._try(start)
            if not multistart.incumbent:
                return None
            results = [self._pass(e, cost, further, starts) for e in self._passes]
        return min(results, key=lambda found: found.error)

    def _pass(
        self, effort: Effort, cost: float, further: Iterator[Start], starts: Starts
    ) -> Found:
        (goal, expected), before = self._bound, self._spent
        while self._error > goal:
            excess = self._error / expected - 1 if expected else np.inf
            if self._spent - before >= effort.rounds(cost, excess):
                break
            self._try(next(further))
        self._multistart.finish()
        for baseline in starts.baselines():
            if self._criterion.is_within(baseline, self._error):
                self._try(_given(baseline))
        run = self._multistart.finish()
        return Found(run.best.model, run.error, run.has_converged or self._is_brief)

    @property
    def _error(self) -> float:
        incumbent = self._multistart.incumbent
        return incumbent.score if incumbent else np.inf

    @property
    def _spent(self) -> float:
        return self._multistart.rounds + _ROUNDS_PER_START * self._tries

    def _try(self, start: Start) -> None:
        """Descend from a start, if it can be made and meets the constraints."""
        self._tries += 1
        criterion, incumbent = self._criterion, self._multistart.incumbent
        try:
            family = self._admit(start(incumbent.best.model if incumbent else None))
        except np.linalg.LinAlgError:
            return
        if family:
            family = criterion.constraints.admit(family, criterion.samples_near)
        if family:
            self._multistart.add(family)


def _given(model: Realization) -> Start:
    return lambda _: model
