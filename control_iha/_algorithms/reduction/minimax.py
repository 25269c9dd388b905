"""Minimax approximation: every pole, residue and D is freed, from several starts."""

from collections.abc import Iterator, Sequence
from itertools import islice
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
from control_iha._algorithms.reduction.hankel import hankel_approximation
from control_iha._algorithms.reduction.truncation import truncate
from control_iha._models.small.balancing import Balanced
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.modal import modes, without_mode
from control_iha._models.small.realization import Realization
from control_iha._models.small.splitting import mirror_unstable
from control_iha._runtime.arrays import FAR


class InfeasibleError(ValueError):
    """No model of the order takes the pinned values."""


class MinimaxResult(NamedTuple):
    model: Realization
    converged: bool


class Rivals(NamedTuple):
    """The classical reductions; each is the only good start on some model."""

    hankel: Realization
    truncation: Realization
    singular_perturbation: Realization


def rivals(balanced: Balanced, order: int, feedthrough_point: float) -> Rivals:
    head = _head(balanced, order)
    return Rivals(
        hankel_approximation(head, order),
        truncate(balanced.model, order, feedthrough_point),
        truncate(head.model, order, 0.0),
    )


def other_modes(balanced: Balanced, order: int) -> list[Realization]:
    """Return starts that keep other modes: larger models, less one weak mode.

    Descent cannot trade one resonance for another of about the same height.
    """
    starts, head = [], _head(balanced, order)
    for larger in (hankel_approximation(head, order + extra) for extra in (1, 2)):
        if not larger.is_diagonalizable:
            continue
        poles, B, C = modes(larger)
        weakest = np.argsort(np.linalg.norm(B, axis=1) ** 2 / -poles.real)
        remainders = (without_mode(poles, B, C, larger.D, index) for index in weakest)
        starts += list(islice((r for r in remainders if r.order <= order), 2))
    return starts


def _head(balanced: Balanced, order: int) -> Balanced:
    """Drop states that barely move Glover's model, as its cost is cubic in them."""
    size = 4 * order + 60
    return Balanced(balanced.model.leading(size), balanced.hankel_values[:size])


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
    if not families and len(objective.pinned) == 2:
        families = list(_admissible(objective, [_lag_through_pins(objective)], order))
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
        if not objective.pinned:
            yield family
            continue
        samples = objective.telling_samples(family.model, np.zeros(0))
        if pinned := pin(family, samples, objective.pins):
            yield pinned


def _lag_through_pins(objective: Objective) -> Realization:
    """Return a first-order lag, of the least order, through both pinned values."""
    (near, far), values = objective.pinned, objective.pins.values.real
    U, sizes, Vt = np.linalg.svd(values[0] - values[1], full_matrices=False)
    used = sizes > 1e-12 * np.abs(values).max()
    speed = np.sqrt(np.prod(pole_band(objective.target.poles)))
    at_near, at_far = 1 / (near + speed), 0.0 if far == FAR else 1 / (far + speed)
    C, B = U[:, used] * sizes[used] / (at_near - at_far), Vt[used]
    return Realization(-speed * np.eye(len(B)), B, C, values[1] - at_far * C @ B)
