"""Members from which to descend: each good for itself, and each like its neighbours."""

from collections.abc import Callable, Sequence

from control_iha._algorithms.optimiser.effort import Stage
from control_iha._algorithms.optimiser.multistart import minimise
from control_iha._algorithms.optimiser.normal_form import (
    StableModels,
    input_normal,
    pad,
)
from control_iha._algorithms.reduction.reducer import Reducer
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.lattice import Position, Shape, neighbours, outwards
from control_iha._models.small.realization import Realization
from control_iha._models.small.stability import mirror_unstable

ReducerAt = Callable[[Position], Reducer]


def truncations(
    reducer_at: ReducerAt, shape: Shape, order: int
) -> dict[Position, Realization]:
    return {
        position: _filled(reducer_at(position).guide.model.leading(order), order)
        for position in outwards(shape)
    }


def continued(
    reducer_at: ReducerAt,
    shape: Shape,
    order: int,
    stages: Sequence[Stage],
    slack: float | None = None,
) -> dict[Position, Realization]:
    """Reduce the middle member, and each other one by descent from its neighbour's.

    That keeps them in one local minimum. With a `slack`, each is also reduced afresh,
    and that result is taken if it is better by this factor.
    """
    models: dict[Position, Realization] = {}
    for position in outwards(shape):
        reducer = reducer_at(position)
        objective, found = reducer.objective, None
        if known := [models[near] for near in neighbours(position) if near in models]:
            start = StableModels(input_normal(known[0]), pole_band(objective.poles))
            if admitted := objective.constraints.admit(start, objective.samples_near):
                found = minimise(objective, [admitted], stages).model
        if found is None or slack:
            (own,) = reducer.at_orders([order])
            if found is None or objective.error(found) > (slack or 1) * own.error:
                found = _filled(own.model, order)
        models[position] = found
    return models


def _filled(model: Realization, order: int) -> Realization:
    return pad(input_normal(mirror_unstable(model)), order)
