"""How far down a list of starts a multistart search goes.

The next start is tried until the best error is proved to be near the least possible, or
the budget is spent. The proof has a small budget of its own. Baselines, which are
finished models, come last, and only if they are still ahead.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Generic, NamedTuple, Protocol

import numpy as np

from .._linalg.realization import Realization
from .._runtime.progress import budget
from .criterion import AnyCriterion
from .effort import Effort
from .multistart import Multistart
from .parametrisation import P

#: Given the best model so far, if there is one, returns a start.
Start = Callable[[Realization | None], Realization]

# A search gives up if none of this many further starts can be admitted.
_MOST_REFUSALS = 10
#: A model within this factor of the lower bound is not worth improving.
NEAR_BOUND = 1.004
# A proof gets so many rounds, besides its share of the starts' budget.
_PROOF_ROUNDS = 1.0


class Starts(Protocol):
    def obligatory(self) -> list[Start]:
        """Return the starts that every search tries, unless it is brief."""

    def further(self) -> Iterator[Start]:
        """Yield more starts, the likeliest first, without end."""

    def baselines(self) -> list[Realization]:
        """Return finished models that the result must not be worse than."""


class Bound:
    """An error that no model beats, and one that is lost in rounding."""

    def __init__(self, proved: float, rounding: float) -> None:
        self.proved, self.rounding = proved, rounding

    def allows(self, factor: float) -> float:
        """Return the error that is within a factor of the least possible."""
        return factor * self.proved + self.rounding

    def sharpen(
        self,
        model: Realization,
        error: float,
        aim: float,
        work: float,
        *,
        is_tight: bool = False,
    ) -> float:
        """Raise the bound towards an aim, guided by a model; return the work spent.

        If only a bound that `is_tight` is of use, no work goes into a rough one.
        """
        return 0.0

    def suggestion(self) -> Start | None:
        """Return a start that the proof has pointed to since it was last asked."""
        return None


class Found(NamedTuple):
    """A search's best model, its error, and the operations that the search took."""

    model: Realization
    error: float
    converged: bool
    work: float = 0.0


class Search(Generic[P]):
    """A search in which `admit` gives a start its coordinates, or refuses it.

    `cost` is that of one round.
    """

    def __init__(
        self,
        criterion: AnyCriterion,
        admit: Callable[[Realization], P | None],
        bound: Bound,
        passes: Sequence[Effort],
        cost: float,
    ) -> None:
        self._criterion, self._admit = criterion, admit
        self._bound, self._passes, self._cost = bound, passes, cost
        self._first_bound, self._tries, self._proof_rounds = bound.proved, 0, 0.0
        self._is_brief = passes[0].is_brief
        self._multistart: Multistart[P] = Multistart(
            criterion,
            lambda: bound.allows(NEAR_BOUND),
            passes[-1].stages(cost),
        )

    def run(self, starts: Starts) -> Found | None:
        """Return the best local minimum found, if any start was admitted."""
        multistart, further, first = self._multistart, starts.further(), self._passes[0]
        rounds = sum(e.rounds(self._cost) for e in self._passes)
        rounds += len(self._passes) * multistart.most_rounds
        with budget(rounds):
            for start in starts.obligatory():
                if multistart.incumbent and (self._is_brief or self._is_proved(first)):
                    break
                self._try(start)
            last_resorts = map(given, starts.baselines())
            for start in chain(last_resorts, islice(further, _MOST_REFUSALS)):
                if multistart.incumbent:
                    break
                self._try(start)
            if not multistart.incumbent:
                return None
            results = [self._pass(effort, further, starts) for effort in self._passes]
        best = min(results, key=lambda found: found.error)
        return best._replace(work=(self._spent + self._proof_rounds) * self._cost)

    def _pass(self, effort: Effort, further: Iterator[Start], starts: Starts) -> Found:
        before = self._spent
        while not (self._is_brief or self._is_proved(effort)):
            if self._spent - before >= self._rounds(effort):
                break
            self._try(self._bound.suggestion() or next(further))
        self._multistart.finish()
        for baseline in starts.baselines():
            if self._criterion.is_within(baseline, self._error):
                self._try(given(baseline))
        run = self._multistart.finish()
        return Found(run.best.model, run.error, run.has_converged or self._is_brief)

    def _is_proved(self, effort: Effort) -> bool:
        """Whether the best error so far can be proved near enough to the least."""
        # A short ascent often shows that the last stages are all that is missing.
        self._sharpen(NEAR_BOUND, _PROOF_ROUNDS)
        allowed = _PROOF_ROUNDS + 0.15 * self._rounds(effort)
        self._sharpen(effort.gap, allowed - self._proof_rounds)
        return self._error <= self._bound.allows(effort.gap)

    def _sharpen(self, gap: float, rounds: float) -> None:
        run, bound, cost = self._multistart.incumbent, self._bound, self._cost
        if run and run.score > bound.allows(gap):
            aim = run.score / gap
            # With many ports, a dear proof seldom ends a search.
            cost = min(cost, 5e9)
            work = bound.sharpen(
                run.best.model, run.error, aim, rounds * cost, is_tight=True
            )
            self._proof_rounds += work / cost
        # The last stages gain up to 3%, so from there they may complete a proof.
        if self._error <= bound.allows(1.03):
            self._multistart.finish()

    def _rounds(self, effort: Effort) -> float:
        """Return the budget, by the first bound, whose gap tells how hard it is."""
        first = self._first_bound
        return effort.rounds(self._cost, self._error / first - 1 if first else np.inf)

    @property
    def _error(self) -> float:
        incumbent = self._multistart.incumbent
        return incumbent.score if incumbent else np.inf

    @property
    def _spent(self) -> float:
        # Making a start costs about half a round.
        rounds = self._multistart.rounds + 0.5 * self._tries
        return self._criterion.constraints.work * rounds

    def _try(self, start: Start) -> None:
        """Descend from a start, if it can be made and meets the constraints."""
        self._tries += 1
        criterion, incumbent = self._criterion, self._multistart.incumbent
        try:
            made = self._admit(start(incumbent.best.model if incumbent else None))
        except np.linalg.LinAlgError:
            return
        if made and (met := criterion.constraints.admit(made, criterion.samples_near)):
            self._multistart.add(met)


def given(model: Realization) -> Start:
    return lambda _: model
