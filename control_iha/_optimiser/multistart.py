"""Multistart minimisation of the true H-infinity error.

The largest gain is not smooth, so each start follows a continuation: it descends on the
Schatten q-norm of sampled errors, for rising q. After each round the error is swept
along the whole axis, and the peaks that the samples missed join them. That is the
exchange method of semi-infinite programming.

The first stages screen the starts. One is dropped once it trails an earlier start at
the same stage, or has that start's error curve and so its local minimum. Only the best
goes through the last stages.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.progress import advance
from .criterion import Criterion, Sweep
from .descent import Descent
from .effort import STAGES, Stage
from .norms import Schatten
from .parametrisation import P, Parametrisation

#: Returns the error that is good enough, which rises as more is proved.
Goal = Callable[[], float]


_SCREENING_STAGES = 2


class Checkpoint(NamedTuple):
    """A start's penalised error after a stage, and its error curve."""

    score: float
    curve: Array


class Continuation(Generic[P]):
    """The descent from one start, which remembers the best model that it has met."""

    def __init__(self, criterion: Criterion[Any], start: P, goal: Goal) -> None:
        self._criterion, self._goal = criterion, goal
        self._descent = Descent(start, criterion.constraints)
        self._sweep: Sweep[Any] | None = criterion.sweep(start.model)
        self.best, self.error = start, self._sweep.peaks.height
        self.has_converged, self.rounds = False, 0
        self.checkpoints: list[Checkpoint] = []

    @property
    def score(self) -> float:
        return _score(self.best, self.error)

    def run_stage(self, stage: Stage, others: Sequence[Checkpoint] = ()) -> bool:
        """Return whether the start is still of promise, after descent at one power."""
        parametrised, power = self._descent.parametrised, stage.power
        sweep = self._sweep or self._criterion.sweep(parametrised.model)
        here = Checkpoint(_score(parametrised, sweep.peaks.height), sweep.curve)
        left = stage.rounds
        overtime = self._criterion.constraints.overtime * stage.rounds
        past_peaks = [np.zeros(0)]
        while left and self.score > self._goal():
            samples = sweep.working_samples(*past_peaks[-2:])
            fall = self._descent.round(samples, Schatten(power))
            if overtime and fall > 0.03:
                overtime -= 1
            else:
                left -= 1
            parametrised = self._descent.parametrised
            before = sweep.peaks
            least = self.error
            # A q-norm tells the largest gain to about 1 / q, which sets the accuracy of
            # the sweep, the least gain that counts, and the rise that shows a missed
            # peak.
            sweep = self._criterion.sweep(parametrised.model, 0.1 / power)
            height = sweep.peaks.height
            past_peaks.append(before.omega)
            here = Checkpoint(_score(parametrised, height), sweep.curve)
            if here.score < self.score:
                self.best, self.error = parametrised, height
            self.rounds += 1
            order = parametrised.model.order
            advance("order %d, power %d: error %.5g", order, power, height, work=1)
            no_gain = max(0.25 / power, 1e-3)
            self.has_converged = self.error > least * (1 - no_gain)
            has_missed = height >= before.height * (1 + 0.5 / power)
            if fall < stage.fall and not has_missed:
                break
            credit = 4 * fall + 1 / power
            if not _is_promising(here, others, stage.slack, credit):
                break
        self.has_converged |= self.score <= self._goal()
        self._sweep = sweep
        self.checkpoints.append(here)
        return _is_promising(here, others, stage.slack, 0.0)

    def suspend(self) -> None:
        """Free the memory that only the next stage would use."""
        self._sweep = None


class Multistart(Generic[P]):
    """A search whose starts are added in turn, and screened against earlier ones."""

    def __init__(
        self,
        criterion: Criterion[Any],
        goal: Goal = lambda: 0.0,
        stages: Sequence[Stage] = STAGES,
    ) -> None:
        self._criterion, self._goal = criterion, goal
        self._stages = stages
        self._runs: list[Continuation[P]] = []

    @property
    def incumbent(self) -> Continuation[P] | None:
        return min(self._runs, key=lambda run: run.score, default=None)

    @property
    def rounds(self) -> int:
        return sum(run.rounds for run in self._runs)

    @property
    def most_rounds(self) -> int:
        """The rounds that one start may take."""
        return sum(stage.rounds for stage in self._stages)

    def add(self, start: P) -> None:
        """Take a start through the screening stages, while it is of promise."""
        run = Continuation(self._criterion, start, self._goal)
        for k, stage in enumerate(self._stages[:_SCREENING_STAGES]):
            others = [r.checkpoints[k] for r in self._runs if len(r.checkpoints) > k]
            if not run.run_stage(stage, others):
                break
        run.suspend()
        self._runs.append(run)

    def finish(self) -> Continuation[P]:
        """Return the best start's run, once it has gone through the last stages."""
        run = min(self._runs, key=lambda run: run.score)
        for stage in self._stages[len(run.checkpoints) :]:
            run.run_stage(stage)
        return run


def minimise(
    criterion: Criterion[Any], starts: Iterable[P], stages: Sequence[Stage] = STAGES
) -> P:
    """Return the best member that the starts lead to."""
    multistart: Multistart[P] = Multistart(criterion, stages=stages)
    for start in starts:
        multistart.add(start)
    return multistart.finish().best


def _is_promising(
    own: Checkpoint, others: Sequence[Checkpoint], slack: float, credit: float
) -> bool:
    """Whether a start may yet win, if it loses the share `credit` of its error."""
    best = min((other.score for other in others), default=np.inf)
    # Similar error curves are of one minimum, so the later start must be clearly
    # better.
    if any(np.abs(own.curve - other.curve).max() < 0.4 for other in others):
        return own.score < 0.99 * best
    return own.score * (1 - credit) <= slack * best


def _score(parametrised: Parametrisation, error: float) -> float:
    # No more than 0.3% of error is given away to be rid of poles that carry a penalty.
    return error * (1 + min(parametrised.penalty(), 3e-3))
