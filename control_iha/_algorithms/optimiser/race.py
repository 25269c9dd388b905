"""Minimisation of the true H-infinity error over a family, from several starts."""

from collections.abc import Iterable, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.criterion import AnyCriterion, Survey
from control_iha._algorithms.optimiser.descent import Descent
from control_iha._algorithms.optimiser.family import F, Family
from control_iha._algorithms.optimiser.schatten import Schatten
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance


class Stage(NamedTuple):
    """A power, its most rounds, and how far a start may trail the leader after it."""

    power: int
    rounds: int
    slack: float = 1.0


STAGES = Stage(18, 6, 1.03), Stage(130, 4, 1.0), Stage(1026, 5), Stage(4098, 3)
BRIEF = Stage(18, 2), Stage(66, 2)
# Starts are compared over this many stages, and only the best runs the rest.
_HEATS = 2
_STEPS_PER_ROUND = 6
# A round that lowers the norm by this share may be one of the spare ones.
_BRISK = 0.03
# The most error that is given away to be rid of poles which carry a penalty.
_MOST_HANDICAP = 3e-3
# Two runs are one if their errors differ by less than this share at every frequency.
_TWINS = 0.4


class Split(NamedTuple):
    """A run's error after a stage, with its handicap, and the error's course."""

    score: float
    sketch: Array


class Run(Generic[F]):
    """The descent from one start, which remembers the best model that it has met."""

    def __init__(self, criterion: AnyCriterion, start: F, goal: float) -> None:
        self._criterion, self._goal = criterion, goal
        self._descent = Descent(start, criterion.pins, criterion.passivity)
        self._survey: Survey[Any] | None = criterion.survey(start.model)
        self.best, self.error = start, self._survey.peaks.height
        self.is_settled, self.rounds = False, 0
        self.splits: list[Split] = []

    @property
    def score(self) -> float:
        return _score(self.best, self.error)

    def run_stage(self, stage: Stage, splits: Sequence[Split] = ()) -> bool:
        """Descend on samples, add the peaks that they missed, and repeat.

        Return whether the run keeps up with others' `splits` for this stage, and is
        the twin of none.
        """
        family, power = self._descent.family, stage.power
        survey = self._survey or self._criterion.survey(family.model)
        earlier, pace = [np.zeros(0)], min((s.score for s in splits), default=np.inf)

        def keeps_up(still_to_gain: float) -> bool:
            is_twin = any(
                np.abs(survey.sketch - s.sketch).max() < _TWINS for s in splits
            )
            score = _score(family, survey.peaks.height)
            if is_twin:
                return score < 0.99 * pace
            return score * (1 - still_to_gain) <= stage.slack * pace

        # A start that had to be made passive is far from its minimum.
        spare, left = 5 * stage.rounds * bool(self._criterion.passivity), stage.rounds
        while left and self.score > self._goal:
            samples = survey.telling_samples(*earlier[-2:])
            fall = self._descent.round(samples, Schatten(power), _STEPS_PER_ROUND)
            is_free = spare > 0 and fall > _BRISK
            spare, left = spare - is_free, left - (not is_free)
            family, before = self._descent.family, survey.peaks
            survey = self._criterion.survey(family.model, 0.1 / power)
            height = survey.peaks.height
            earlier.append(before.omega)
            least = self.error
            if _score(family, height) < self.score:
                self.best, self.error = family, height
            self.rounds += 1
            advance(
                "order %d, power %d: error %.5g",
                family.model.order,
                power,
                height,
                work=1,
            )
            self.is_settled = self.error > least * (1 - max(0.25 / power, 1e-3))
            if fall < 0.1 / power + 5e-5 and height < before.height * (1 + 0.5 / power):
                break
            if not keeps_up(4 * fall + 1 / power):
                break
        self.is_settled |= self.score <= self._goal
        self._survey = survey
        self.splits.append(Split(_score(family, survey.peaks.height), survey.sketch))
        return keeps_up(0.0)

    def rest(self) -> None:
        """Free the memory that only the next stage would use."""
        self._survey = None


class Race(Generic[F]):
    """Starts enter one by one, and run on for as long as they keep up."""

    def __init__(
        self, criterion: AnyCriterion, goal: float = 0.0, *, is_brief: bool = False
    ) -> None:
        self._criterion, self._goal = criterion, goal
        self._stages = BRIEF if is_brief else STAGES
        self._runs: list[Run[F]] = []
        self._finalist: Run[F] | None = None

    @property
    def leader(self) -> Run[F] | None:
        return min(self._runs, key=lambda run: run.score, default=None)

    @property
    def rounds(self) -> int:
        return sum(run.rounds for run in self._runs)

    @property
    def most_rounds(self) -> int:
        """The rounds that one run may take."""
        return sum(stage.rounds for stage in self._stages)

    def enter(self, start: F) -> None:
        """Run a start until it trails, or turns out to be an earlier run's twin."""
        run, rivals = Run(self._criterion, start, self._goal), self._runs.copy()
        self._runs.append(run)
        for heat, stage in enumerate(self._stages[:_HEATS]):
            splits = [rival.splits[heat] for rival in rivals if rival.splits[heat:]]
            if not run.run_stage(stage, splits):
                break
        else:
            self._finalist = run
        run.rest()

    def finish(self) -> Run[F]:
        """Take the heats' winner through the last stages, and return the best run."""
        for pick in (self._finalist, None):
            run = pick or min(self._runs, key=lambda run: run.score)
            for stage in self._stages[len(run.splits) :]:
                run.run_stage(stage)
        return min(self._runs, key=lambda run: run.score)


def minimise(criterion: AnyCriterion, starts: Iterable[F]) -> F:
    """Return the best member that the starts lead to."""
    race: Race[F] = Race(criterion)
    for start in starts:
        race.enter(start)
    return race.finish().best


def _score(family: Family, error: float) -> float:
    return error * (1 + min(family.penalty(), _MOST_HANDICAP))
