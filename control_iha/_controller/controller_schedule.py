"""A list of controllers, reduced so that they can be interpolated.

Reduced one by one, neighbours may lie in unlike local minima, and no change of states
then joins them. So one member's result is also carried along the schedule, each step a
descent from its neighbour. The states are aligned as a family's are, and the frozen
loop is probed between the members. The cheapest list whose loops stay as damped there
wins.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from control import StateSpace

from .._core.driver import Problem, with_exact_feedthrough
from .._family.alignment import aligned_unstable
from .._family.schedule import lattice
from .._linalg.frequencies import peak_gain, pole_band
from .._linalg.realization import Realization
from .._models.conditioning import conditioned
from .._models.full_model import Verdict
from .._optimiser.search import Found
from .._reports.controller import ControllerReport
from .._runtime.arrays import gains
from .._runtime.calls import warn
from .._runtime.progress import portion
from .controller_problem import ControllerProblem
from .controller_reducer import split_near
from .feedback import noisy_loop, sensitivities
from .loops import CheckedLoop
from .real_loop import worst_report

# Between the members, S may peak this many times as high as at them, or in a full loop.
_BETWEEN_LIMIT = 1.15
# Each interval is probed in so many steps.
_STEPS = 10


class ProbedList(NamedTuple):
    """Each member's result, the same in aligned states, and the worst place of S.

    `excess` is that peak over the highest at the members. It is infinite if unstable.
    """

    found: Sequence[Found]
    members: list[Realization]
    place: float
    peak: float
    excess: float

    @property
    def error(self) -> float:
        return max(each.error for each in self.found)

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.excess, _BETWEEN_LIMIT), self.error


class ControllerSchedule(Problem[ProbedList, ControllerReport]):
    def __init__(
        self,
        loops: list[CheckedLoop],
        match_dc: bool,
        keep_feedthrough: bool,
        effort: str,
    ) -> None:
        self._loops, self._keeps_d = loops, keep_feedthrough
        self._timebase = loops[0].signature.timebase
        self._problems = [
            ControllerProblem([loop], match_dc, keep_feedthrough, effort, k)
            for k, loop in enumerate(loops)
        ]
        self._strangers = [
            k for k in range(len(loops) - 1) if not self._share_states(k)
        ]
        self._full_peak = max(self._peak(x.plant, x.controller) for x in loops)

    def at_orders(self, orders: list[int]) -> list[ProbedList]:
        alone = []
        for k, loop in enumerate(self._loops):
            if max(orders) > loop.controller.order:
                raise ValueError(
                    f"controller[{k}] has only {loop.controller.order} state(s), and "
                    "all members need one order; ask for a lower one"
                )
            try:
                with portion(0.7 / (len(self._loops) - 0.7 * k)):
                    alone.append(self._problems[k].at_orders(orders))
            except ValueError as error:
                raise ValueError(f"controller[{k}]: {error}") from None
        return [self._best(found) for found in zip(*alone, strict=True)]

    def check(self, found: ProbedList) -> Verdict[list[Realization]]:
        return Verdict(found.members, found.error, np.nan)

    def warn_of_faults(
        self, results: list[tuple[ProbedList, Verdict[list[Realization]]]]
    ) -> None:
        for k, problem in enumerate(self._problems):
            own = [schedule.found[k] for schedule, _ in results]
            problem.warn_of_faults([(found, problem.check(found)) for found in own])
        if self._strangers:
            k = self._strangers[0]
            warn(
                f"the states of plant[{k}] and plant[{k + 1}] do not correspond, so "
                "no plant between them is known. Interpolated controllers were checked "
                "on the nearer of the two; for a true check, give all plants the same "
                "states"
            )
        for schedule, _ in results:
            if schedule.excess > _BETWEEN_LIMIT:
                warn(
                    f"at order {schedule.members[0].order}, the peak of S rises to "
                    f"{schedule.peak:.3g} {_between(schedule.place)}, which is "
                    f"{schedule.excess:.3g} times the highest at the members; add a "
                    "member there, or ask for another order"
                )

    def report(
        self, found: ProbedList, verdict: Verdict[list[Realization]]
    ) -> ControllerReport:
        pairs = zip(self._problems, found.found, strict=True)
        reports = [problem.report(own, problem.check(own)) for problem, own in pairs]
        return replace(
            worst_report(reports),
            converged=all(report.converged for report in reports),
            pid=None,
            worst_place=found.place,
            between_peak=found.peak,
        )

    def deliver(
        self, verdict: Verdict[list[Realization]], name: str | None
    ) -> list[StateSpace]:
        pairs = enumerate(zip(self._loops, verdict.delivered, strict=True))
        return [
            loop.result_signature.statespace(member, name and f"{name}_{k}")
            for k, (loop, member) in pairs
        ]

    def _best(self, alone: Sequence[Found]) -> ProbedList:
        """Return the first list that interpolates well at about the least cost."""
        tried: list[ProbedList] = []
        good = _BETWEEN_LIMIT, 1.1 * max(found.error for found in alone)
        for found in self._lists(alone):
            # Poles are seldom parted in vain, and another list may then do.
            with suppress(np.linalg.LinAlgError):
                tried.append(self._probed(found))
            if any(each.rank <= good for each in tried):
                break
        best = min(tried, key=lambda each: each.rank, default=None)
        if best is None or best.excess == np.inf:
            where = _between(best.place) if best else "between the members"
            raise ValueError(
                f"at order {alone[0].model.order}, every list of controllers that was "
                f"found leaves the frozen loop unstable {where}; add a member there, "
                "or ask for another order"
            )
        return best

    def _lists(self, alone: Sequence[Found]) -> Iterator[Sequence[Found]]:
        """Yield the members' own results, then those carried on from one of them."""
        yield alone
        count, hardest = len(alone), int(np.argmax([found.error for found in alone]))
        for anchor in dict.fromkeys([hardest, count // 2, 0, count - 1]):
            found = list(alone)
            for k in *range(anchor + 1, count), *range(anchor - 1, -1, -1):
                neighbour = found[k - 1 if k > anchor else k + 1].model
                with portion(0.2 / count):
                    continued = self._problems[k].reducer.continued(neighbour)
                found[k] = continued or alone[k]
            yield found

    def _probed(self, found: Sequence[Found]) -> ProbedList:
        members = self._aligned([each.model for each in found])
        places = np.arange(_STEPS * (len(members) - 1) + 1) / _STEPS
        plants, peaks = [loop.original_plant for loop in self._loops], []
        for place in places:
            is_known = int(place) not in self._strangers
            plant = _at(plants, place if is_known else round(place))
            peaks.append(self._peak(plant, _at(members, place)))
        worst, usual = int(np.argmax(peaks)), max(*peaks[::_STEPS], self._full_peak)
        excess = peaks[worst] / usual if usual < np.inf else np.inf
        return ProbedList(found, members, float(places[worst]), peaks[worst], excess)

    def _aligned(self, images: list[Realization]) -> list[Realization]:
        """Return the members in their own time base, with states that correspond.

        Integrators are aligned apart from the rest, so that they interpolate exactly.
        States are compared at the rate where the loop's S is a half.
        """
        marginal = [problem.marginal.poles for problem in self._problems]
        if len({len(poles) for poles in marginal}) > 1:
            marginal = [np.zeros(0)] * len(images)
        rate = self._problems[len(images) // 2].reducer.offsets[0].bandwidth
        parts = []
        for models in zip(*map(split_near, images, marginal), strict=True):
            growth = max(model.poles.real.max(initial=0) for model in models)
            by_position = dict(zip(lattice((len(models),)), models, strict=True))
            parts.append(aligned_unstable(by_position, (len(models),), growth + rate))
        members = []
        for loop, kept, rest in zip(self._loops, *parts, strict=True):
            kept = replace(kept, A=np.where(np.abs(kept.A) < 1e-12 * rate, 0, kept.A))
            member = self._timebase.from_continuous(kept + rest)
            D = loop.controller.D if self._keeps_d else None
            members.append(with_exact_feedthrough(member, D))
        return members

    def _peak(self, plant: Realization, controller: Realization) -> float:
        """Return the peak of S, or infinity if the loop is unstable."""
        timebase = self._timebase
        try:
            loop = noisy_loop(plant, controller)
        except np.linalg.LinAlgError:
            return np.inf
        loop = conditioned(loop, timebase)
        if not np.all(timebase.clearance(loop.poles) > 0):
            return np.inf
        return peak_gain(sensitivities(timebase.to_continuous(loop), controller)[0])

    def _share_states(self, k: int) -> bool:
        """Whether the plant halfway to the next responds about as their mean does."""
        first, second = (loop.original_plant for loop in self._loops[k : k + 2])
        if first.order != second.order:
            return False
        poles = self._timebase.continuous_points(np.append(first.poles, second.poles))
        moving = poles[np.abs(poles) > 1e-6 * np.abs(poles).max(initial=0)]
        omega = np.geomspace(*pole_band(moving), 15)
        points = self._timebase.native_points((0.1 + 1j) * omega)
        one, other = first(points), second(points)
        middle = _at([first, second], 0.5)(points)
        allowed = gains(one - other) + 1e-6 * gains(one)
        return bool(np.mean(gains(middle - (one + other) / 2) > allowed) < 0.2)


def _at(models: Sequence[Realization], place: float) -> Realization:
    """Return the model at an index with a fraction, interpolated linearly."""
    k, share = int(place), place % 1
    if not share:
        return models[k]
    matrix = (1 - share) * models[k].matrix + share * models[k + 1].matrix
    return Realization.of_matrix(matrix, models[k].order)


def _between(place: float) -> str:
    return f"between members {int(place)} and {int(place) + 1}"
