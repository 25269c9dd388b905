"""How far down a list of starts a search goes."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Generic, NamedTuple, Protocol

import numpy as np

from control_iha._algorithms.optimiser.criterion import AnyCriterion
from control_iha._algorithms.optimiser.effort import Effort
from control_iha._algorithms.optimiser.family import F
from control_iha._algorithms.optimiser.pins import pin
from control_iha._algorithms.optimiser.projector import made_passive
from control_iha._algorithms.optimiser.race import Race
from control_iha._models.small.realization import Realization
from control_iha._runtime.progress import budget

#: Given the best model so far, if there is one, returns a start.
Start = Callable[[Realization | None], Realization]

# A search gives up if none of this many further starts can be admitted.
_MOST_REFUSALS = 10


class Starts(Protocol):
    def obligatory(self) -> list[Start]:
        """Return the starts that every search tries, unless it is brief."""

    def further(self) -> Iterator[Start]:
        """Yield more starts, the likeliest first, without end."""

    def rivals(self) -> list[Realization]:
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
        self._bound, self._passes, self._entries = bound, passes, 0
        self._race: Race[F] = Race(criterion, bound.goal, is_brief=passes[0].is_brief)

    def run(self, starts: Starts, cost: float) -> Found | None:
        """Return the best local minimum found, if any start was admitted.

        There is one rule: the next start enters while the budget, which shrinks as the
        error nears its bound, is not spent. `cost` is that of one round.
        """
        race, (goal, expected), is_brief = (
            self._race,
            self._bound,
            self._passes[0].is_brief,
        )
        further, found = starts.further(), None
        with budget(
            sum(race.most_rounds + effort.rounds(cost) for effort in self._passes)
        ):
            for start in starts.obligatory():
                if not race.leader or (self._error > goal and not is_brief):
                    self._enter(start)
            last_resorts = map(_given, starts.rivals())
            for start in chain(last_resorts, islice(further, _MOST_REFUSALS)):
                if race.leader:
                    break
                self._enter(start)
            for effort in self._passes if race.leader else ():
                before = self._spent
                while self._error > goal and self._spent - before < effort.rounds(
                    cost, self._error / expected - 1 if expected else np.inf
                ):
                    self._enter(next(further))
                race.finish()
                for rival in starts.rivals():
                    if self._criterion.is_within(rival, self._error):
                        self._enter(_given(rival))
                winner = race.finish()
                if found is None or winner.error < found.error:
                    found = Found(
                        winner.best.model, winner.error, winner.is_settled or is_brief
                    )
        return found

    @property
    def _error(self) -> float:
        return self._race.leader.score if self._race.leader else np.inf

    @property
    def _spent(self) -> float:
        """The rounds so far; making a start counts for part of one.

        Passivity doubles the work of either, and puts the bound further out of reach.
        """
        spent = self._race.rounds + self._entries / 2
        return 3 * spent if self._criterion.passivity else spent

    def _enter(self, start: Start) -> None:
        """Race a start, if it can be made, admitted, pinned and made passive."""
        self._entries += 1
        leader, pins = self._race.leader, self._criterion.pins
        passivity = self._criterion.passivity
        try:
            family = self._admit(start(leader.best.model if leader else None))
        except np.linalg.LinAlgError:
            return
        if family and (pins or passivity):
            samples = self._criterion.survey(family.model).telling_samples()
            family = pin(family, samples, pins) if pins else family
        if family and passivity:
            found = made_passive(family, samples, passivity, pins)
            family = found[0] if found else None
        if family:
            self._race.enter(family)


def _given(model: Realization) -> Start:
    return lambda _: model
