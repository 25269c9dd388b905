"""Minimax reduction of a family: all members at once, judged between them too.

The error is sampled at places along the schedule, at first the members and the
midpoints. After a descent it is probed wherever it may peak between those. Positions at
which it does become places too, and the descent goes on. So does any position at which
stability cannot be proved. That is the exchange method once more.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import floor

import numpy as np

from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._optimiser.effort import LEVELS, STAGES, Stage
from .._optimiser.multistart import Multistart
from .._optimiser.objective import Objective
from .._reduce.minimax import InfeasibleError
from .._reduce.reducer import Approximation
from .._runtime.progress import budget
from .alignment import aligned
from .free_entries import FreeEntries
from .interval_stability import unproved_position
from .probing import EXACT, ScheduleResult, Targets, probe
from .schedule import Position, Schedule, lattice
from .schedule_error import ScheduleError
from .schedule_starts import continued, damped, in_common_states, projected, truncations
from .stable_schedules import StableSchedules
from .switches import Switches, crossings

_MOST_EXCHANGES = 6


class ScheduleReducer:
    """A reducer of the stable parts to one order.

    `shared` names the matrices that are to be the same in all members. If the parameter
    `moves`, the errors across its switches count.
    """

    def __init__(
        self, targets: Targets, order: int, effort: str, moves: bool, shared: str
    ) -> None:
        self._targets, self._order, self._effort = targets, order, effort
        self._shape, self._members = targets.shape, lattice(targets.shape)
        objectives = [targets.reducer(at).objective for at in self._members]
        self._band = pole_band(np.concatenate([each.poles for each in objectives]))
        pinned = FreeEntries.of([each.constraints for each in objectives])
        self._free, self._switches = pinned._replace(shared=shared), None
        if moves and order and len(self._members) > 1 and targets.states:
            self._switches = self._weighing(counts_jumps=False)

    def apart(self) -> ScheduleResult:
        """Return aligned reductions of members that have nothing between them."""
        reducer_at, order = self._targets.reducer, self._order
        models = continued(reducer_at, self._shape, order, STAGES, 1.05)
        start = _with_places(self._aligned(models), self._members)
        if (schedule := self._admitted(start)) is None:
            raise InfeasibleError
        return self._measured(schedule)

    def together(self) -> ScheduleResult:
        plan, starts = LEVELS[self._effort].schedule, self._ranked_starts()
        stages = plan.first * (plan.starts + 1) + 2 * plan.again
        with budget(sum(stage.rounds for stage in stages)):
            result = self._descended(starts[: plan.starts], plan.first)
            result = self._with_jumps(result, plan.first)
            for exchange in range(_MOST_EXCHANGES + 1):
                # A report may miss a rise of 2%.
                allowed = 1.02 * self._score(result) + EXACT
                result = probe(result, self._targets)
                risen = _worst_apart(result.errors, allowed)
                if exchange == _MOST_EXCHANGES or (exchange and not risen):
                    break
                start = _with_places(result.schedule, risen)
                result = self._descended([start], plan.again)
        return result._replace(converged=result.converged and not risen)

    def _with_jumps(
        self, result: ScheduleResult, stages: tuple[Stage, ...]
    ) -> ScheduleResult:
        """Return the result for jumps too, if they gain more than the rest loses."""
        if (for_ramps := self._switches) is None:
            return result
        before = self._score(result)
        self._switches = self._weighing(counts_jumps=True)
        if (jump := self._score(result)) <= 1.3 * before:
            return result
        trial = self._descended([result.schedule], stages)
        after = self._score(trial)
        if jump / after > after / before:
            return trial
        self._switches = for_ramps
        return result

    def silenced(self, result: ScheduleResult) -> ScheduleResult | None:
        """Return a result without its outputs, unless it has values to keep."""
        if self._free.dc_gains is not None:
            return None
        matrices = result.schedule.matrices.copy()
        matrices[..., self._order :, :] = 0
        silent = self._admitted(replace(result.schedule, matrices=matrices))
        return probe(self._measured(silent), self._targets) if silent else None

    def _weighing(self, *, counts_jumps: bool) -> Switches:
        targets, order = self._targets, self._order
        ramps = crossings(self._shape, targets.timebase, targets.time_constant)
        return Switches(targets.sampled(order), self._shape, order, ramps, counts_jumps)

    def _ranked_starts(self) -> list[Schedule]:
        """Return those that are stable throughout, the likeliest first."""
        ranked = []
        for candidate, is_alike in self._starts():
            candidate = _with_places(candidate, lattice(self._shape, 2))
            schedule = self._admitted(
                damped(candidate) if self._switches else candidate
            )
            if schedule and unproved_position(schedule) is None:
                score = self._score(self._measured(schedule))
                # A descent mends responses far sooner than the meanings of states.
                ranked.append((score / (3.0 if is_alike else 1), schedule))
        if not ranked:
            raise InfeasibleError
        return [schedule for _, schedule in sorted(ranked, key=lambda pair: pair[0])]

    def _starts(self) -> Iterator[tuple[Schedule, bool]]:
        """Yield each, and whether its members' states mean the same."""
        targets, shape, order = self._targets, self._shape, self._order
        followed = continued(targets.reducer, shape, order, (Stage(18, 3, 5e-2),))
        yield self._aligned(truncations(targets.reducer, shape, order)), False
        yield self._aligned(followed), False
        if not (targets.states and order):
            return
        sampled, timebase = targets.sampled(order), targets.timebase
        with suppress(np.linalg.LinAlgError):
            common = Schedule.of(projected(sampled, order), shape, timebase)
            yield common, True
            if self._switches and self._free.dc_gains is None:
                # Summed Gramians neglect the slowest modes, which the DC gains restore.
                stable = (targets.reducer(at).objective.target for at in self._members)
                gains = np.array([model(np.zeros(1))[0].real for model in stable])
                if steady := self._free._replace(dc_gains=gains).imposed(common):
                    yield steady, True
        if self._switches:
            with suppress(np.linalg.LinAlgError):
                models = in_common_states(followed, sampled, shape, timebase)
                yield Schedule.of(models, shape, timebase), True

    def _aligned(self, images: dict[Position, Realization]) -> Schedule:
        timebase = self._targets.timebase
        members = [timebase.from_continuous(m) for m in aligned(images, self._shape)]
        return Schedule.of(members, self._shape, timebase)

    def _admitted(self, schedule: Schedule) -> Schedule | None:
        parametrised = StableSchedules(schedule, self._band, self._free).admitted()
        return parametrised.model if parametrised else None

    def _descended(
        self, starts: list[Schedule], stages: tuple[Stage, ...]
    ) -> ScheduleResult:
        """Return the best descent, redone with a new place where it is unstable."""
        for _ in range(_MOST_EXCHANGES):
            norms = [self._targets.norm(at) for at in starts[0].places]
            criterion = ScheduleError(
                self._objectives(starts[0]), norms, self._switches
            )
            search: Multistart[StableSchedules] = Multistart(
                criterion, lambda: EXACT, stages
            )
            for start in starts:
                search.add(StableSchedules(start, self._band, self._free))
            run = search.finish()
            if (position := unproved_position(run.best.model)) is None:
                is_settled = run.has_converged or run.rounds < search.most_rounds
                return self._measured(run.best.model)._replace(converged=is_settled)
            starts = [_with_places(start, [position]) for start in starts]
        return self._measured(starts[0])._replace(converged=False)

    def _objectives(self, start: Schedule) -> list[Objective]:
        """Return one for each place of a start.

        Kept modes that are coupled add a little to the stable part between the members.
        A descent hardly changes that, so it is taken off the targets.
        """
        joined, objectives = self._targets.kept.joined(start), []
        for at in start.places:
            objective = self._targets.reducer(at).objective
            if joined.is_coupled and at not in self._members:
                own, delivered = start.image_at(at), joined.image_at(at)
                added = own + delivered.with_output(-delivered.C, -delivered.D)
                objective = replace(objective, target=objective.target + added)
            objectives.append(objective)
        return objectives

    def _measured(self, schedule: Schedule) -> ScheduleResult:
        result = ScheduleResult(self._targets.kept.joined(schedule), {}, {})
        for at in schedule.places:
            result.measure(at, self._targets)
        return result

    def _score(self, result: ScheduleResult) -> float:
        switches = self._switches.of(result.schedule).sizes if self._switches else [0]
        return float(max(result.error, *switches))


def proved_at(position: Position, order: int, targets: Targets) -> float:
    """Return the lower bound that is known at one place, over its norm."""
    return targets.reducer(position).bounds.proved(order) / targets.norm(position)


def lower_bound(result: ScheduleResult, targets: Targets) -> float:
    """Return the highest bound of any one place, which no schedule beats."""
    order = result.schedule.order
    known = {at: proved_at(at, order, targets) for at in result.errors}
    ranked = sorted(known, key=lambda at: (known[at], result.errors[at]))
    for at in ranked[-3:]:
        found = Approximation(result.joined.image_at(at), result.peaks[at])
        known[at] = targets.reducer(at).lower_bound(found) / targets.norm(at)
    return float(max(known.values()))


def error_alone(order: int, targets: Targets, enough: float) -> float:
    """Return the worst error of members reduced singly, or one above `enough`."""
    bounds = {at: proved_at(at, order, targets) for at in lattice(targets.shape)}
    worst = 0.0
    for at in sorted(bounds, key=bounds.__getitem__, reverse=True):
        if max(worst, bounds[at]) > enough:
            return max(worst, bounds[at])
        (own,) = targets.reducer(at).at_orders([order])
        worst = max(worst, own.error / targets.norm(at))
    return worst


def _worst_apart(errors: dict[Position, float], allowed: float) -> list[Position]:
    """Return the worst place of each half or quarter of a cell, if not allowed."""
    worst = {
        tuple(floor(2 * x) for x in at): at
        for at in sorted(errors, key=errors.__getitem__)
    }
    return [at for at in worst.values() if errors[at] > allowed]


def _with_places(schedule: Schedule, more: list[Position]) -> Schedule:
    return replace(schedule, places=tuple(sorted({*schedule.places, *more})))
