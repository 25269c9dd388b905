"""The worst cost of a controller over a set of plants.

Each loop is swept by itself, and their samples are joined. So the work is linear in the
number of plants.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from control_iha._controller.loop_cost import LoopCost, LoopSamples
from control_iha._linalg.frequencies import ROUGH, Peaks
from control_iha._linalg.realization import Realization
from control_iha._optimiser.constraints import Constraints
from control_iha._optimiser.criterion import ResponseCriterion, Sweep
from control_iha._runtime.arrays import Array, as_scale


@dataclass(frozen=True, eq=False)
class WorstCost(ResponseCriterion[LoopSamples]):
    """The loops share their controller and their constraints."""

    loops: tuple[LoopCost, ...]

    @property
    def first(self) -> LoopCost:
        return self.loops[0]

    @property
    def constraints(self) -> Constraints:  # type: ignore[override]
        return self.first.constraints

    @property
    def poles(self) -> Array:
        return np.concatenate([loop.poles for loop in self.loops])

    def sample(self, omega: Array) -> LoopSamples:
        return reduce(add, (loop.sample(omega) for loop in self.loops))

    def sweep(self, model: Realization, accuracy: float = ROUGH) -> Sweep[LoopSamples]:
        sweeps = [loop.sweep(model, accuracy) for loop in self.loops]
        return _JoinedSweep(sweeps) if sweeps[1:] else sweeps[0]

    def worst_for(self, model: Realization | None) -> LoopCost:
        if model is None or not self.loops[1:]:
            return self.first
        return max(self.loops, key=lambda loop: loop.sweep(model).peaks.height)

    def with_sensitivities(self, units: Array) -> WorstCost:
        """Let S and T count too, each loop's over its own pair of units."""
        pairs = zip(self.loops, units.tolist(), strict=True)
        return WorstCost(
            tuple(replace(loop, sensitivity_units=tuple(u)) for loop, u in pairs)
        )


class _JoinedSweep(Sweep[LoopSamples]):
    def __init__(self, sweeps: list[Sweep[LoopSamples]]) -> None:
        self._sweeps = sweeps
        self.peaks: Peaks = max(
            (sweep.peaks for sweep in sweeps), key=lambda p: p.height
        )
        shares = [sweep.peaks.height / as_scale(self.peaks.height) for sweep in sweeps]
        self.curve = np.concatenate(
            [x * sweep.curve for x, sweep in zip(shares, sweeps, strict=True)]
        )

    def working_samples(self, *known: Array) -> LoopSamples:
        return LoopSamples.joined(
            [sweep.working_samples(*known) for sweep in self._sweeps]
        )
