"""Minimax approximation: every pole, residue and D is freed, from several starts.

    minimise the objective's largest gain over all stable (A, B, C, D) of order r,

in the input-normal coordinates of `normal_form.py`: r (p + m) + p m parameters.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from control_iha._linalg.frequencies import pole_band
from control_iha._linalg.orthonormal import append_pole
from control_iha._linalg.realization import Realization
from control_iha._linalg.stability import is_safely_stable, mirror_unstable
from control_iha._optimiser.effort import Effort, round_cost
from control_iha._optimiser.normal_form import StableModels, input_normal, pad
from control_iha._optimiser.objective import Objective
from control_iha._optimiser.search import Bound, Found, Search
from control_iha._reduce.starts import ReductionStarts

# With no Hankel bound to near, the budget would never shrink; so it is divided by this.
_UNBOUNDED_SAVING = 4


class InfeasibleError(ValueError):
    """No model of the order was found that meets the constraints."""


def minimax(
    objective: Objective,
    starts: ReductionStarts,
    order: int,
    bound: Bound,
    passes: Sequence[Effort],
) -> Found:
    """Return the best local minimum found among the stable models."""
    if objective.target.is_wide:
        # A step's cost grows faster with the inputs than with the outputs.
        dual = minimax(objective.T, starts.T, order, bound, passes)
        return dual._replace(model=dual.model.T)
    admit = partial(as_stable_model, order, pole_band(objective.poles))
    cost = round_cost(order, objective.target.D.shape, objective.target.order)
    if objective.least_emphasis != 1:
        cost *= _UNBOUNDED_SAVING
    if found := Search(objective, admit, bound, passes, cost).run(starts):
        return found
    raise InfeasibleError


def as_stable_model(
    order: int, band: tuple[float, float], start: Realization
) -> StableModels | None:
    """Return a start as a stable model of the order, whose poles belong in a band."""
    normal = input_normal(mirror_unstable(start))
    if normal.order == 0 < order:
        middle = np.sqrt(np.prod(band))
        normal = append_pole(normal, -middle, np.ones(normal.B.shape[1]))
    model = pad(normal, order)
    is_sound = model.order == order and is_safely_stable(model)
    return StableModels(model, band) if is_sound else None
