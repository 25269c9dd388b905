"""A reduced family's frozen errors, measured wherever they may peak.

Each cell is a box of three places an axis. A box is halved for as long as parabolas
through its errors say that they may rise, or its poles move too far for parabolas.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from .._linalg.frequencies import Peaks
from .._linalg.timebase import Timebase
from .._reduce.reducer import Reducer
from .._runtime.arrays import Array
from .forecast import Resonances, bend, highest_between, step_over_damping
from .kept_modes import Joined, KeptModes
from .member_states import MemberStates, SampledStates
from .schedule import Box, Position, Schedule, Shape, cell_boxes

#: An error below this share of the norm is one of rounding.
EXACT = 1e-11
# The narrowest gap that parabolas may ask for, with one parameter and with two.
_NARROWEST = {1: 1 / 64, 2: 1 / 16}
# Poles may ask for this. On a grid they cross along whole curves, which cost far more.
_NARROWEST_FOR_POLES = {1: 1 / 4096, 2: 1 / 32}


class Targets(Protocol):
    """The full models' stable parts, by position."""

    shape: Shape
    timebase: Timebase

    @property
    def kept(self) -> KeptModes: ...

    @property
    def states(self) -> dict[Position, MemberStates]:
        """The members in their common states; empty if they have none."""

    @property
    def time_constant(self) -> float:
        """That of `motion.py`, in the continuous image."""

    def sampled(self, order: int) -> SampledStates:
        """Return those states' responses, as finely as an order needs them."""

    def reducer(self, position: Position) -> Reducer: ...

    def norm(self, position: Position) -> float:
        """Return what errors are divided by."""


class ScheduleResult(NamedTuple):
    """A family, with the `peaks` and the frozen relative `errors` by place.

    Near `unresolved`, probes could not follow the poles. `ramp_error` is that of the
    slow ramp, if a tolerance holds for it.
    """

    joined: Joined
    peaks: dict[Position, Peaks]
    errors: dict[Position, float]
    converged: bool = True
    unresolved: Position | None = None
    ramp_error: float = 0.0

    @property
    def schedule(self) -> Schedule:
        return self.joined.stable

    @property
    def frozen_error(self) -> float:
        return float(max(self.errors.values()))

    @property
    def error(self) -> float:
        return max(self.frozen_error, self.ramp_error)

    @property
    def has_outputs(self) -> bool:
        return bool(self.schedule.members[:, self.schedule.order :].any())

    def measure(self, at: Position, targets: Targets) -> None:
        """Enter a place's peaks and error."""
        if at not in self.peaks:
            self.peaks[at] = targets.reducer(at).objective.peaks(
                self.joined.image_at(at)
            )
            self.errors[at] = self.peaks[at].height / targets.norm(at)


def probe(result: ScheduleResult, targets: Targets) -> ScheduleResult:
    """Return the result, measured between its places wherever the error may rise."""
    boxes, optimised = cell_boxes(targets.shape), set(result.schedule.places)

    @cache
    def resonances(at: Position) -> tuple[Resonances, ...]:
        objective = targets.reducer(at).objective
        models = objective.target, result.joined.image_at(at)
        return tuple(Resonances.of(model, objective) for model in models)

    while boxes:
        box = boxes.pop()
        error = max(result.errors[at] * targets.norm(at) for at in box.places)
        steps = _pole_steps(box, resonances, error)
        wide = _wide_axes(box, _NARROWEST_FOR_POLES)
        axis = max(wide, key=steps.__getitem__, default=None)
        # Between probes, poles that move by half their damping hide 3% of a peak at
        # most. By all of it they may hide 10%, which is worth a warning.
        if axis is None or steps[axis] <= 0.5:
            if max(steps.values()) > 1.0:
                result = result._replace(unresolved=box.places[len(box.places) // 2])
            axis = _axis_by_forecast(result, targets, box, optimised)
        for half in box.halves(axis) if axis is not None else ():
            for at in half.places:
                result.measure(at, targets)
            boxes.append(half)
    while places := _beside_sharp_maxima(result.errors):
        for at in places:
            result.measure(at, targets)
    return result


def _beside_sharp_maxima(errors: dict[Position, float]) -> set[Position]:
    """Return the places halfway to the neighbours of each maximum that may be higher.

    Where two modes cancel, the norm has a notch that no parabola foresees. So a maximum
    with a good part of the worst error is narrowed, until its neighbours are nearly as
    high.
    """
    found, least = set(), max(0.4 * max(errors.values()), EXACT)
    axes = range(len(next(iter(errors))))
    for axis in axes:
        ordered = sorted(errors, key=lambda at: (at[:axis], at[axis + 1 :], at[axis]))
        for before, at, after in zip(ordered, ordered[1:], ordered[2:], strict=False):
            sides = errors[before], errors[after]
            is_line = all(before[k] == after[k] for k in axes if k != axis)
            is_highest = max(*sides, least) < errors[at]
            if is_line and is_highest and min(sides) < 0.85 * errors[at]:
                found |= {
                    tuple((x + y) / 2 for x, y in zip(at, side, strict=True))
                    for side in (before, after)
                    if abs(at[axis] - side[axis]) > _NARROWEST_FOR_POLES[len(axes)]
                }
    return found - errors.keys()


def _wide_axes(box: Box, narrowest: dict[int, float]) -> list[int]:
    return [a for a in box.axes if box.widths[a] / 2 > narrowest[len(box.axes)]]


def _pole_steps(
    box: Box, resonances: Callable[[Position], tuple[Resonances, ...]], error: float
) -> dict[int, float]:
    """Return for each axis how far poles that may meet move, over their damping."""
    index = np.arange(len(box.places)).reshape((3,) * len(box.axes))
    found, steps = [resonances(at) for at in box.places], {}
    for k, axis in enumerate(box.axes):
        lines = index.swapaxes(k, -1).reshape(-1, 3)
        models = ([*zip(*(found[i] for i in line), strict=True)] for line in lines)
        steps[axis] = max(step_over_damping(each, error) for each in models)
    return steps


def _axis_by_forecast(
    result: ScheduleResult, targets: Targets, box: Box, optimised: set[Position]
) -> int | None:
    """Return the axis on which the error is least foreseeable, if it may rise."""
    if not (wide := _wide_axes(box, _NARROWEST)):
        return None
    places = box.places
    middle = places[len(places) // 2]
    full, errors = _responses(result, targets, box)
    missed = []
    for k, axis in enumerate(box.axes):
        if any(at[axis] == middle[axis] for at in optimised.intersection(places)):
            # The descent has made the error small at its own places, where the two
            # models' bends cancel. Between those, they need not.
            missed.append(bend(full, k) + bend(full - errors, k))
        else:
            # What a parabola misses falls with the width.
            missed.append(box.widths[axis] * bend(errors, k))
    doubts = dict(zip(box.axes, np.max(missed, axis=1), strict=True))
    axis = max(wide, key=doubts.__getitem__)
    new = {at for half in box.halves(axis) for at in half.places} - {*places}
    norms = np.reshape([targets.norm(at) for at in places], (3,) * len(box.axes))
    # A report may miss a rise of 2%.
    allowed = 1.02 * max(result.errors[at] for at in places) + EXACT
    may_rise = highest_between(errors, np.sum(missed, axis=0), norms) > allowed
    return axis if may_rise or optimised & new else None


def _responses(result: ScheduleResult, targets: Targets, box: Box) -> list[Array]:
    """Return the weighted targets and errors of a box, at common frequencies."""
    objectives = {at: targets.reducer(at).objective for at in box.places}
    images = {at: result.joined.image_at(at) for at in box.places}
    middle = box.places[len(objectives) // 2]
    near = objectives[middle].samples_near(images[middle]).points.imag
    omega = np.concatenate([near, *(result.peaks[at].omega for at in box.places)])
    samples = {at: objective.sample(omega) for at, objective in objectives.items()}
    full = np.array([each.weigh(each.values) for each in samples.values()])
    errors = np.array([each.errors(images[at]) for at, each in samples.items()])
    return [x.reshape((3,) * len(box.axes) + x.shape[1:]) for x in (full, errors)]
