"""Minimax approximation: every pole, residue and D is freed, from several starts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.descent import pin
from control_iha._algorithms.optimiser.normal_form import (
    StableModels,
    append_pole,
    input_normal,
    is_safely_stable,
    pad,
)
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.optimiser.race import minimise
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.splitting import mirror_unstable
from control_iha._runtime.arrays import FAR


class InfeasibleError(ValueError):
    """No model of the order takes the pinned values."""


class MinimaxResult(NamedTuple):
    model: Realization
    converged: bool


def minimax(
    objective: Objective,
    starts: Sequence[Realization],
    order: int,
    goal: float,
    to_beat: float = np.inf,
) -> MinimaxResult:
    """Return the best local minimum found; see `minimise` for the last arguments."""
    if objective.target.is_wide:
        # The cost grows faster with inputs than with outputs.
        dual = minimax(objective.T, [start.T for start in starts], order, goal, to_beat)
        return dual._replace(model=dual.model.T)
    families = list(_admissible(objective, starts, order))
    if not families and objective.pins and len(objective.pins) == 2:
        lag = _lag_through_pins(objective.pins, objective.target)
        families = list(_admissible(objective, [lag], order))
    if not families:
        raise InfeasibleError
    run = minimise(objective, families, goal, to_beat)
    return MinimaxResult(run.best.model, run.settled or run.score <= goal)


def _admissible(
    objective: Objective, starts: Sequence[Realization], order: int
) -> Iterator[StableModels]:
    """Yield the starts as stable models of the order that take the pinned values."""
    parts = [objective.target, *objective.weights]
    band = pole_band(np.concatenate([part.poles for part in parts]))
    for start in starts:
        normal = input_normal(mirror_unstable(start))
        if normal.order == 0 < order:
            direction = np.ones(normal.B.shape[1])
            normal = append_pole(normal, -np.sqrt(band[0] * band[1]), direction)
        family = StableModels(pad(normal, order), band)
        if family.model.order > order or not is_safely_stable(family.model):
            continue
        if not objective.pins:
            yield family
            continue
        samples = objective.telling_samples(family.model, np.zeros(0))
        if pinned := pin(family, samples, objective.pins):
            yield pinned


def _lag_through_pins(pins: Samples, target: Realization) -> Realization:
    """Return a first-order lag, of the least order, through both pinned values."""
    (near, far), values = pins.points.real, pins.values.real
    U, sizes, Vt = np.linalg.svd(values[0] - values[1], full_matrices=False)
    used = sizes > 1e-12 * np.abs(values).max()
    speed = np.sqrt(np.prod(pole_band(target.poles)))
    at_near, at_far = 1 / (near + speed), 0.0 if far == FAR else 1 / (far + speed)
    C, B = U[:, used] * sizes[used] / (at_near - at_far), Vt[used]
    return Realization(-speed * np.eye(len(B)), B, C, values[1] - at_far * C @ B)
