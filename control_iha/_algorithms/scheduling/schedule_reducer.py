"""Minimax reduction of a family: all members at once, judged between them too.

The error is sampled at places along the schedule, at first the members and the
midpoints. After a descent it is probed wherever it may peak between those. Positions at
which it does become places too, and the descent goes on. So does any position at which
stability cannot be proved. That is the exchange method once more.
"""

from collections.abc import Callable
from dataclasses import replace
from math import floor
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.effort import LEVELS, STAGES, Stage
from control_iha._algorithms.optimiser.multistart import Multistart
from control_iha._algorithms.reduction.minimax import InfeasibleError
from control_iha._algorithms.reduction.reducer import Approximation
from control_iha._algorithms.scheduling.alignment import aligned
from control_iha._algorithms.scheduling.error_forecast import bend, highest_between
from control_iha._algorithms.scheduling.interval_stability import unproved_position
from control_iha._algorithms.scheduling.schedule import Schedule
from control_iha._algorithms.scheduling.schedule_error import ScheduleError
from control_iha._algorithms.scheduling.schedule_starts import (
    ReducerAt,
    continued,
    truncations,
)
from control_iha._algorithms.scheduling.stable_schedules import Pinned, StableSchedules
from control_iha._models.small.frequencies import Peaks, pole_band
from control_iha._models.small.lattice import Box, Position, Shape, cell_boxes, lattice
from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._runtime.arrays import as_scale
from control_iha._runtime.progress import budget

# A common projection keeps the states' meaning, which matters once the parameter moves.
# So it is preferred even with this many times the error.
_PROJECTION_HANDICAP = 3.0
# A member that follows its neighbour needs only these rounds.
_FOLLOWING = (Stage(18, 3, 5e-2),)
# A member is reduced afresh if following its neighbour costs more than this factor.
_FOLLOWING_SLACK = 1.05
# Gaps get places if the error may rise in them by this share.
_MAY_RISE = 0.02
# The descent goes on if it did rise by this share.
_DID_RISE = 0.02
# The narrowest gap between places, for one parameter and for two.
_NARROWEST = {1: 1 / 64, 2: 1 / 16}
_MOST_EXCHANGES = 6
# An error below this share of the norm is one of rounding.
_EXACT = 1e-11
# The lower bound is sharpened at so many places.
_BOUND_PLACES = 3


class ScheduleResult(NamedTuple):
    """`peaks` and `errors` are by place; the errors are over the norms."""

    schedule: Schedule
    peaks: dict[Position, Peaks]
    errors: dict[Position, float]
    converged: bool = True

    @property
    def error(self) -> float:
        return float(max(self.errors.values()))


class ScheduleReducer(NamedTuple):
    """Orders count the states of the stable parts.

    `projected` gives the members on one common basis, if they allow that.
    """

    reducer_at: ReducerAt
    shape: Shape
    timebase: Timebase
    effort: str
    projected: Callable[[int], list[Realization] | None]

    def apart(self, order: int) -> ScheduleResult:
        """Reduce members that have nothing between them, and align the results."""
        models = continued(self.reducer_at, self.shape, order, STAGES, _FOLLOWING_SLACK)
        schedule = self._admitted(
            _with_places(self._aligned(models), lattice(self.shape))
        )
        if schedule is None:
            raise InfeasibleError
        return self._measured(schedule)

    def together(self, order: int) -> ScheduleResult:
        plan, starts = LEVELS[self.effort].schedule, self._starts(order)
        with budget(sum(s.rounds for s in plan.first * plan.starts + 2 * plan.again)):
            result = self._descended(
                [s.schedule for s in starts[: plan.starts]], plan.first
            )
            for exchange in range(_MOST_EXCHANGES + 1):
                allowed = (1 + _DID_RISE) * result.error + _EXACT
                self._probe(result)
                risen = _worst_apart(result.errors, allowed)
                if exchange == _MOST_EXCHANGES or (exchange and not risen):
                    break
                result = self._descended(
                    [_with_places(result.schedule, risen)], plan.again
                )
        return result._replace(converged=result.converged and not risen)

    def lower_bound(self, result: ScheduleResult) -> float:
        """No schedule beats the best single model at any one place."""
        order = result.schedule.order

        def relative(position: Position, bound: float) -> float:
            return bound / as_scale(self.reducer_at(position).objective.norm)

        known = {
            at: relative(at, self.reducer_at(at).bounds.proved(order))
            for at in result.errors
        }
        for at in sorted(known, key=lambda at: (known[at], result.errors[at]))[
            -_BOUND_PLACES:
        ]:
            found = Approximation(result.schedule.image_at(at), result.peaks[at])
            known[at] = relative(at, self.reducer_at(at).lower_bound(found))
        return float(max(known.values()))

    def error_alone(self, result: ScheduleResult, enough: float) -> float:
        """Return the worst error of members reduced singly, or one above `enough`."""
        order, worst = result.schedule.order, 0.0
        reducers = [self.reducer_at(at) for at in lattice(self.shape)]
        bounds = [r.bounds.proved(order) / as_scale(r.objective.norm) for r in reducers]
        for k in np.argsort(bounds)[::-1]:
            if max(worst, bounds[k]) > enough:
                return max(worst, bounds[k])
            (own,) = reducers[k].at_orders([order])
            worst = max(worst, own.error / as_scale(reducers[k].objective.norm))
        return worst

    def _starts(self, order: int) -> list[ScheduleResult]:
        """Return those that are stable throughout, the likeliest first."""
        at, shape = self.reducer_at, self.shape
        candidates = [
            (self._aligned(truncations(at, shape, order)), 1.0),
            (self._aligned(continued(at, shape, order, _FOLLOWING)), 1.0),
        ]
        if members := self.projected(order):
            candidates.append(
                (Schedule.of(members, shape, self.timebase), _PROJECTION_HANDICAP)
            )
        ranked = []
        for candidate, handicap in candidates:
            schedule = self._admitted(_with_places(candidate, lattice(shape, 2)))
            if schedule and unproved_position(schedule) is None:
                ranked.append((self._measured(schedule), handicap))
        if not ranked:
            raise InfeasibleError
        return [start for start, _ in sorted(ranked, key=lambda r: r[0].error / r[1])]

    def _aligned(self, images: dict[Position, Realization]) -> Schedule:
        members = [
            self.timebase.from_continuous(m) for m in aligned(images, self.shape)
        ]
        return Schedule.of(members, self.shape, self.timebase)

    def _parametrised(self, schedule: Schedule) -> StableSchedules:
        objectives = [self.reducer_at(at).objective for at in lattice(self.shape)]
        band = pole_band(np.concatenate([each.poles for each in objectives]))
        return StableSchedules(
            schedule, band, Pinned.of([each.constraints for each in objectives])
        )

    def _admitted(self, schedule: Schedule) -> Schedule | None:
        parametrised = self._parametrised(schedule).admitted()
        return parametrised.model if parametrised else None

    def _descended(
        self, starts: list[Schedule], stages: tuple[Stage, ...]
    ) -> ScheduleResult:
        """A descent that ends unstable between its places is repeated with one more."""
        for _ in range(_MOST_EXCHANGES):
            criterion = ScheduleError(
                [self.reducer_at(at).objective for at in starts[0].places]
            )
            search: Multistart[StableSchedules] = Multistart(
                criterion, lambda: _EXACT, stages
            )
            for start in starts:
                search.add(self._parametrised(start))
            run = search.finish()
            if (position := unproved_position(run.best.model)) is None:
                is_settled = run.has_converged or run.rounds < search.most_rounds
                return self._measured(run.best.model)._replace(converged=is_settled)
            starts = [_with_places(start, [position]) for start in starts]
        return self._measured(starts[0])._replace(converged=False)

    def _measured(self, schedule: Schedule) -> ScheduleResult:
        result = ScheduleResult(schedule, {}, {})
        for at in schedule.places:
            self._measure(result, at)
        return result

    def _measure(self, result: ScheduleResult, at: Position) -> None:
        """Enter a place's peaks and error in a result."""
        if at not in result.peaks:
            objective = self.reducer_at(at).objective
            result.peaks[at] = objective.peaks(result.schedule.image_at(at))
            result.errors[at] = result.peaks[at].height / as_scale(objective.norm)

    def _probe(self, result: ScheduleResult) -> None:
        """Measure between the places too, wherever the error may be higher there.

        A box is halved along the axis on which its error is least foreseeable.
        """
        boxes, optimised = cell_boxes(self.shape), set(result.schedule.places)
        while boxes:
            box = boxes.pop()
            narrowest = _NARROWEST[len(box.axes)]
            wide = [axis for axis in box.axes if box.widths[axis] / 2 > narrowest]
            if not wide:
                continue
            may_rise, doubts = self._forecast(result, box, optimised)
            axis = max(wide, key=doubts.__getitem__)
            halves = box.halves(axis)
            new = sorted({at for half in halves for at in half.places} - {*box.places})
            if may_rise or optimised.intersection(new):
                for at in new:
                    self._measure(result, at)
                boxes += halves

    def _forecast(
        self, result: ScheduleResult, box: Box, optimised: set[Position]
    ) -> tuple[bool, dict[int, float]]:
        """Return whether the error may rise in a box, and each axis's doubt."""
        places, schedule = box.places, result.schedule
        middle, sides = places[len(places) // 2], (3,) * len(box.axes)
        near = self.reducer_at(middle).objective.samples_near(schedule.image_at(middle))
        omega = np.concatenate(
            [near.points.imag, *(result.peaks[at].omega for at in places)]
        )
        objectives = [self.reducer_at(at).objective for at in places]
        samples = [objective.sample(omega) for objective in objectives]
        full = np.array([s.weigh(s.values) for s in samples])
        errors = np.array(
            [
                s.errors(schedule.image_at(at))
                for s, at in zip(samples, places, strict=True)
            ]
        )
        full, errors = (x.reshape(sides + x.shape[1:]) for x in (full, errors))
        missed = []
        for k, axis in enumerate(box.axes):
            if any(at[axis] == middle[axis] for at in optimised.intersection(places)):
                # The descent has made the error small at its own places, where the two
                # models' bends cancel. Between those, they need not.
                missed.append(bend(full, k) + bend(full - errors, k))
            else:
                # What a parabola misses falls with the width.
                missed.append(box.widths[axis] * bend(errors, k))
        norms = np.reshape([as_scale(each.norm) for each in objectives], sides)
        allowed = (1 + _MAY_RISE) * max(result.errors[at] for at in places) + _EXACT
        highest = highest_between(errors, np.sum(missed, axis=0), norms)
        doubts = dict(zip(box.axes, np.max(missed, axis=1), strict=True))
        return highest > allowed, doubts


def _worst_apart(errors: dict[Position, float], allowed: float) -> list[Position]:
    """Return the worst place of each half or quarter of a cell, if not allowed."""
    worst = {
        tuple(floor(2 * x) for x in at): at
        for at in sorted(errors, key=errors.__getitem__)
    }
    return [at for at in worst.values() if errors[at] > allowed]


def _with_places(schedule: Schedule, more: list[Position]) -> Schedule:
    return replace(schedule, places=tuple(sorted({*schedule.places, *more})))
