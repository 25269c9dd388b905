"""Minimax approximation: every pole, residue and D is freed, from several starts."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.effort import Effort, round_cost
from control_iha._algorithms.optimiser.normal_form import (
    StableModels,
    append_pole,
    input_normal,
    is_safely_stable,
    pad,
)
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.optimiser.pins import pin
from control_iha._algorithms.optimiser.race import Race
from control_iha._algorithms.reduction.starts import Start, Starts
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.realization import Realization
from control_iha._models.small.splitting import mirror_unstable
from control_iha._runtime.arrays import FAR
from control_iha._runtime.progress import budget


class InfeasibleError(ValueError):
    """No model of the order takes the pinned values."""


class Bound(NamedTuple):
    """An error that is not worth improving on, and the least that can be hoped for."""

    goal: float
    expected: float


class MinimaxResult(NamedTuple):
    model: Realization
    converged: bool


def minimax(
    objective: Objective,
    starts: Starts,
    order: int,
    rivals: Sequence[Realization],
    bound: Bound,
    passes: Sequence[Effort],
) -> MinimaxResult:
    """Return the best local minimum found, which is no worse than any rival.

    One rule decides how far down the list of starts the search goes: the next start
    enters while the budget, which shrinks as the error nears its bound, is not spent.
    """
    is_brief = passes[0].is_brief
    search = _Search(objective, order, bound.goal, is_brief)
    further = starts.further()
    cost = round_cost(order, objective.target.D.shape, objective.target.order)
    total = sum(search.race.most_rounds + effort.rounds(cost) for effort in passes)
    with budget(total):
        for start in starts.obligatory():
            if search.error == np.inf or (search.error > bound.goal and not is_brief):
                search.enter(start)
        for start in (
            *islice(starts.further(), 10),
            lambda _: _lag_through_pins(objective),
        ):
            if search.error == np.inf:
                search.enter(start)
        if search.error == np.inf:
            raise InfeasibleError
        for effort in passes:
            spent = search.spent
            while search.error > bound.goal and search.spent - spent < effort.rounds(
                cost, search.error / bound.expected - 1
            ):
                search.enter(next(further))
            search.race.finish()
            for rival in rivals:
                search.enter_if_ahead(rival)
            winner = search.race.finish()
    return MinimaxResult(
        search.oriented(winner.best.model), winner.is_settled or is_brief
    )


class _Search:
    """A race over stable models, transposed if that gives it fewer inputs than outputs.

    A step's cost grows faster with the inputs.
    """

    def __init__(
        self, objective: Objective, order: int, goal: float, is_brief: bool
    ) -> None:
        self._is_dual, self._order, self._entries = objective.target.is_wide, order, 0
        self._objective = objective.T if self._is_dual else objective
        parts = [objective.target, *objective.weights]
        self._band = pole_band(np.concatenate([part.poles for part in parts]))
        self.race: Race[StableModels] = Race(self._objective, goal, is_brief=is_brief)

    @property
    def error(self) -> float:
        return self.race.leader.score if self.race.leader else np.inf

    @property
    def spent(self) -> float:
        """The rounds so far; making a start counts for part of one."""
        return self.race.rounds + self._entries / 2

    def oriented(self, model: Realization) -> Realization:
        return model.T if self._is_dual else model

    def enter(self, start: Start) -> None:
        """Race a start, if it can be made and admitted."""
        self._entries += 1
        leader = self.race.leader
        try:
            model = start(self.oriented(leader.best.model) if leader else None)
            family = self._admitted(self.oriented(model))
        except np.linalg.LinAlgError:
            return
        if family:
            self.race.enter(family)

    def enter_if_ahead(self, rival: Realization) -> None:
        if self._objective.is_within(self.oriented(rival), self.error):
            self.enter(lambda _: rival)

    def _admitted(self, start: Realization) -> StableModels | None:
        """Return a start as a stable model of the order, with the pinned values."""
        normal, pins = input_normal(mirror_unstable(start)), self._objective.pins
        if normal.order == 0 < self._order:
            middle = np.sqrt(np.prod(self._band))
            normal = append_pole(normal, -middle, np.ones(normal.B.shape[1]))
        family = StableModels(pad(normal, self._order), self._band)
        if family.model.order > self._order or not is_safely_stable(family.model):
            return None
        if not pins:
            return family
        samples = self._objective.survey(family.model).telling_samples(np.zeros(0))
        return pin(family, samples, pins)


def _lag_through_pins(objective: Objective) -> Realization:
    """Return a first-order lag, of the least order, through both pinned values."""
    pins, target = objective.pins, objective.target
    if not pins or len(pins) < 2:
        raise np.linalg.LinAlgError("no start is stable")
    (near, far), values = pins.points.real, pins.values.real
    U, sizes, Vt = np.linalg.svd(values[0] - values[1], full_matrices=False)
    used = sizes > 1e-12 * np.abs(values).max()
    speed = np.sqrt(np.prod(pole_band(target.poles)))
    at_near, at_far = 1 / (near + speed), 0.0 if far == FAR else 1 / (far + speed)
    C, B = U[:, used] * sizes[used] / (at_near - at_far), Vt[used]
    return Realization(-speed * np.eye(len(B)), B, C, values[1] - at_far * C @ B)
