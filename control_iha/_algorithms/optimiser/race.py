"""Minimisation of the true H-infinity error over a family, from several starts."""

from collections.abc import Sequence
from typing import Generic

import numpy as np

from control_iha._algorithms.optimiser.descent import F, Family, descend
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._runtime.arrays import Array, gains
from control_iha._runtime.progress import advance

# For each stage: the power of the smooth norm, and how far a start may trail the
# leader after it and stay in the race.
_STAGES = ((8, 1.25), (32, 1.08), (128, 1.01), (512, 1.0), (4096, 1.0))
# Below this power, runs towards different minima can still have the same error.
_TELLING_POWER = 128
_ROUNDS_PER_STAGE = 4
_STEPS_PER_ROUND = 12
# The most error that is given away to be rid of poles which carry a penalty.
_MOST_HANDICAP = 3e-3


class Run(Generic[F]):
    """The descent from one start, which remembers the best model that it has met."""

    def __init__(self, objective: Objective, start: F) -> None:
        self._objective = objective
        self.current = self.best = start
        peaks = objective.peaks(start.model, zooms=4)
        self.current_error = self.error = peaks.height
        self._peaks = [peaks.omega]
        self.settled = self.error == 0

    @property
    def score(self) -> float:
        return _score(self.best, self.error)

    def sharpen(self, power: float, goal: float) -> None:
        """Descend on samples, add the peaks that they missed, and repeat."""
        objective = self._objective
        for _ in range(_ROUNDS_PER_STAGE):
            known = np.concatenate(self._peaks[-3:])
            samples = objective.telling_samples(self.current.model, known)
            moved = descend(
                self.current,
                samples,
                power,
                pins=objective.pins,
                steps=_STEPS_PER_ROUND,
                tolerance=0.01 / power,
            )
            peaks = objective.peaks(moved.model, zooms=4)
            self._peaks.append(peaks.omega)
            seen = gains(samples.errors(moved.model)).max()
            progress = abs(1 - peaks.height / self.current_error)
            self.current, self.current_error = moved, peaks.height
            if _score(moved, peaks.height) < self.score:
                self.best, self.error = moved, peaks.height
            advance(
                "order %d, power %d: error %.5g", moved.model.order, power, peaks.height
            )
            self.settled = max(progress, 1 - seen / peaks.height) < max(1 / power, 1e-3)
            self.settled |= self.score <= goal
            if self.settled:
                return


def minimise(
    objective: Objective,
    starts: Sequence[F],
    goal: float = 0.0,
    to_beat: float = np.inf,
) -> Run[F]:
    """Race the starts towards the smallest error.

    The race ends as soon as `goal` is met, or no start can hope to get `to_beat`.
    """
    runs = sorted((Run(objective, start) for start in starts), key=lambda r: r.error)
    racing = runs
    for power, slack in _STAGES:
        for run in racing:
            if min(other.score for other in runs) > goal:
                run.sharpen(power, goal)
        racing = sorted(racing, key=lambda run: run.current_error)
        cutoff = slack * min([to_beat, *(run.current_error for run in racing)])
        hopeful = [run for run in racing if run.current_error <= cutoff]
        racing = _without_twins(objective, hopeful, power)
    return min(runs, key=lambda run: run.score)


def _score(family: Family, error: float) -> float:
    return error * (1 + min(family.penalty(), _MOST_HANDICAP))


def _without_twins(
    objective: Objective, runs: list[Run[F]], power: float
) -> list[Run[F]]:
    """Keep the first of any runs that have arrived at the same minimum.

    A minimum can be flat, so errors that this power cannot tell apart count as well.
    """
    resolution = 0.25 / power if power >= _TELLING_POWER else 0.0
    kept: list[tuple[Run[F], Array]] = []
    for run in runs:
        curve, error = objective.on_grid.errors(run.current.model), run.current_error
        if all(
            np.abs(curve - other).max() > 0.1 * error
            and error > (1 + resolution) * leader.current_error
            for leader, other in kept
        ):
            kept.append((run, curve))
    return [run for run, _ in kept]
