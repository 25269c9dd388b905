"""Members from which to descend: each good for itself, and each like its neighbours."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._linalg.balancing import balancing_projection
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.stability import mirror_unstable
from .._linalg.timebase import Timebase
from .._optimiser.effort import Stage
from .._optimiser.multistart import minimise
from .._optimiser.normal_form import StableModels, input_normal, pad
from .._reduce.reducer import Reducer
from .alignment import transport
from .member_states import SampledStates
from .schedule import Position, Schedule, Shape, corners, lattice, steps_outwards

ReducerAt = Callable[[Position], Reducer]


def truncations(
    reducer_at: ReducerAt, shape: Shape, order: int
) -> dict[Position, Realization]:
    return {
        position: _filled(reducer_at(position).guide.model.leading(order), order)
        for position in lattice(shape)
    }


def continued(
    reducer_at: ReducerAt,
    shape: Shape,
    order: int,
    stages: Sequence[Stage],
    slack: float | None = None,
) -> dict[Position, Realization]:
    """Return the middle member's reduction, and each other's by descent from it.

    That keeps them in one local minimum. With a `slack`, each is also reduced afresh,
    and that result is taken if it is better by this factor.
    """
    models: dict[Position, Realization] = {}
    for position, known in steps_outwards(shape):
        reducer = reducer_at(position)
        objective, found = reducer.objective, None
        if known:
            start = StableModels(
                input_normal(models[known[0]]), pole_band(objective.poles)
            )
            if admitted := objective.constraints.admit(start, objective.samples_near):
                found = minimise(objective, [admitted], stages).model
        if found is None or slack:
            (own,) = reducer.at_orders([order])
            if found is None or objective.error(found) > (slack or 1) * own.error:
                found = _filled(own.model, order)
        models[position] = found
    return models


def projected(sampled: SampledStates, order: int) -> list[Realization]:
    """Return the members on the one basis that balances the sums of their Gramians."""
    left, right, values = balancing_projection(sampled.reach, sampled.observe)
    if len(values) < order:
        raise np.linalg.LinAlgError("the members together have fewer states")
    return [each.projected(left[:order], right[:, :order]) for each in sampled.members]


def in_common_states(
    images: Mapping[Position, Realization],
    states: SampledStates,
    shape: Shape,
    timebase: Timebase,
) -> list[Realization]:
    """Return the members' own reductions, in states that mean the same at each."""
    models = {at: timebase.from_continuous(images[at]) for at in lattice(shape)}
    maps = {
        at: (
            states.sides[at].observed.regression(model.T, timebase).T,
            states.sides[at].reached.regression(model, timebase),
        )
        for at, model in models.items()
    }
    turns = transport(maps, shape)
    return [m.project(turns[at], np.linalg.inv(turns[at])) for at, m in models.items()]


def damped(schedule: Schedule) -> Schedule:
    """Return it with poles moved inwards, twice as far as any nearby is outside."""
    r, origin = schedule.order, schedule.timebase.origin
    places = lattice(schedule.shape, 4)
    poles = np.linalg.eigvals([schedule.at(at).A for at in places])
    outside = -schedule.timebase.clearance(poles).min(axis=1, initial=0)
    members, shifts = schedule.matrices.copy(), np.zeros(schedule.shape)
    for at, distance in zip(places, outside, strict=True):
        for corner in corners(at):
            shifts[corner] = max(shifts[corner], 2 * distance)
    A = members[..., :r, :r]
    shifts = shifts[..., None, None]
    A -= shifts * (A / (1 + shifts) if origin else np.eye(r))
    return replace(schedule, matrices=members)


def _filled(model: Realization, order: int) -> Realization:
    return pad(input_normal(mirror_unstable(model)), order)
