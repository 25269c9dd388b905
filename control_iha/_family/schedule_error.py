"""The worst error along a schedule, as a criterion for the optimiser.

    max over places k and frequencies w of |E_k(jw)| / (the norm of the target at k),

where each E_k is that of an `Objective`. Unless the parameter is frozen, the errors of
`switches.py` count beside them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._linalg.frequencies import ROUGH, Peaks
from .._linalg.samples import Samples
from .._optimiser.constraints import UNCONSTRAINED
from .._optimiser.criterion import Criterion
from .._optimiser.objective import Objective
from .._runtime.arrays import Array
from .schedule import POINT, Schedule
from .switches import Switches


class ScheduleError(Criterion[Schedule]):
    """The error of schedules, with an objective for each of their places."""

    constraints = UNCONSTRAINED

    def __init__(
        self,
        objectives: Sequence[Objective],
        norms: Sequence[float],
        switches: Switches | None,
    ) -> None:
        self.objectives, self.norms, self.switches = objectives, norms, switches

    def sweep(self, model: Schedule, accuracy: float = ROUGH) -> ScheduleSweep:
        return ScheduleSweep(self, model, accuracy)


@dataclass(frozen=True)
class ScheduleSamples(Samples):
    """Samples whose errors are followed by one for each switch, in its first entry."""

    switches: Switches | None = None

    def errors(self, model: Any) -> Array:
        errors = super().errors(model)
        if self.switches is None:
            return errors
        sizes = self.switches.of(model).sizes
        more = np.zeros((len(sizes), *errors.shape[1:]))
        more[:, 0, 0] = sizes
        return np.concatenate([errors, more])


class ScheduleSweep:
    """A sweep at each place. The frequencies of its peaks are `POINT`s."""

    def __init__(
        self, criterion: ScheduleError, model: Schedule, accuracy: float
    ) -> None:
        self._norms, self._switches = criterion.norms, criterion.switches
        self._sweeps = [
            objective.sweep(model.image_at(position), accuracy)
            for objective, position in zip(
                criterion.objectives, model.places, strict=True
            )
        ]
        peaks = [sweep.peaks for sweep in self._sweeps]
        points = _points([1j * each.omega for each in peaks])
        heights = np.concatenate([each.gain for each in peaks])
        heights /= np.array(self._norms)[points["place"]]
        if self._switches:
            points = np.append(points, points[:1])
            heights = np.append(heights, self._switches.of(model).sizes.max())
        ranking = np.argsort(-heights)
        self.peaks = Peaks(points[ranking], heights[ranking])
        self.curve = np.concatenate([sweep.curve for sweep in self._sweeps])

    def working_samples(self, *known: Array) -> Samples:
        earlier = np.concatenate([points.astype(POINT) for points in known])
        earlier = np.sort(earlier, order="place")
        cuts = np.searchsorted(earlier["place"], range(1, len(self._sweeps)))
        by_place = np.split(earlier["s"].imag, cuts)
        parts = [
            sweep.working_samples(omega).emphasised(1 / norm)
            for sweep, omega, norm in zip(
                self._sweeps, by_place, self._norms, strict=True
            )
        ]
        joined = ScheduleSamples.joined(parts)
        points = _points([part.points for part in parts])
        return replace(joined, points=points, switches=self._switches)


def _points(by_place: list[Array]) -> Array:
    points = np.empty(sum(map(len, by_place)), POINT)
    points["s"] = np.concatenate(by_place)
    points["place"] = np.repeat(range(len(by_place)), [len(s) for s in by_place])
    return points
