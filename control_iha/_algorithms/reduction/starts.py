"""Where the minimax descent starts. Each start is the only good one on some model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from control_iha._algorithms.interpolation.feedthrough import with_best_constant
from control_iha._algorithms.interpolation.iha import iha_exact
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.reduction.hankel import hankel_approximation
from control_iha._algorithms.reduction.truncation import truncate
from control_iha._models.small.balancing import Balanced
from control_iha._models.small.modal import modes, without_mode
from control_iha._models.small.realization import Realization
from control_iha._models.working import WorkingModel
from control_iha._runtime.arrays import FAR

# This far above the bound, a model may have kept the wrong modes. At low orders other
# modes are cheap to try, and are tried sooner.
_FAR_FROM_BOUND, _FAR_AT_LOW_ORDER, _LOW_ORDER = 1.3, 1.05, 12
# This close to it, Glover's model with the best D can be ahead by the last digits.
_CLOSE_TO_BOUND = 1.02

#: Given the least error so far, returns the starts that have a chance against it.
Challenger = Callable[[float], list[Realization]]


@dataclass(frozen=True)
class Starts:
    """The starts for one order. `lower` is the best result at a lower one."""

    working: WorkingModel
    guide: Balanced
    objective: Objective
    order: int
    lower: Realization | None

    def classical(self) -> list[Realization]:
        """Return the paper's result, Glover's, and the truncations."""
        working, objective, order = self.working, self.objective, self.order
        plain = Objective(objective.target) if objective.weights else objective
        starts = [
            iha_exact(working, plain, order, is_rough=True).model,
            self._hankel,
            truncate(working.balanced.model, order, working.timebase.feedthrough_point),
            truncate(self._head(working.balanced).model, order, 0.0),
        ]
        if objective.weights:
            starts += [truncate(self.guide.model, order, point) for point in (FAR, 0)]
        return starts

    @property
    def challengers(self) -> list[Challenger]:
        return [self._other_modes, self._hankel_with_best_d, self._lower_order]

    def _other_modes(self, error: float) -> list[Realization]:
        """Return larger models, less one weak mode.

        Descent cannot trade one resonance for another of about the same height.
        """
        order, starts = self.order, []
        far = _FAR_AT_LOW_ORDER if order <= _LOW_ORDER else _FAR_FROM_BOUND
        for extra in (1, 2) if error > far * self.guide.lower_bound(order) else ():
            larger = hankel_approximation(self._head(self.guide), order + extra)
            if not larger.is_diagonalizable:
                continue
            poles, B, C = modes(larger)
            weakest = np.argsort(np.linalg.norm(B, axis=1) ** 2 / -poles.real)
            rests = (without_mode(poles, B, C, larger.D, index) for index in weakest)
            starts += list(islice((r for r in rests if r.order <= order), 2))
        return starts

    def _hankel_with_best_d(self, error: float) -> list[Realization]:
        objective, bound = self.objective, self.guide.lower_bound(self.order)
        if objective.weights or objective.pins or error >= _CLOSE_TO_BOUND * bound:
            return []
        return self._if_ahead(with_best_constant(self._hankel, objective), error)

    def _lower_order(self, error: float) -> list[Realization]:
        return self._if_ahead(self.lower, error) if self.lower else []

    def _if_ahead(self, model: Realization, error: float) -> list[Realization]:
        return [model] if self.objective.error(model) < error else []

    @cached_property
    def _hankel(self) -> Realization:
        return hankel_approximation(self._head(self.working.balanced), self.order)

    def _head(self, balanced: Balanced) -> Balanced:
        """Drop states that barely move Glover's model, whose cost is cubic in them."""
        size = 4 * self.order + 60
        return Balanced(balanced.model.leading(size), balanced.hankel_values[:size])
