"""Reduction of one controller, to given orders.

    minimise the cost of `loop_cost.py` over the stabilising controllers of order r.

That set need not be connected, so orders are approached from above, each result a start
for the next. A generalized plant's cost may not feel S and T. If their peaks double,
the problem is solved again with those peaks as further terms of the cost.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._linalg.frequencies import peak_gain, pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.splitting import flagged, split
from .._optimiser.effort import LEVELS, check_size, round_cost
from .._optimiser.multistart import minimise
from .._optimiser.order_search import ByOrder
from .._optimiser.search import Bound, Found, Search
from .._runtime.arrays import TINY, Array
from .._runtime.progress import portion
from .controller_starts import ControllerStarts
from .controllers import Controllers, Region, Setting, stabilised
from .feedback import noisy_loop, sensitivities
from .loop_cost import WorstCost

#: The peaks of S and T may be this many times the full loop's.
PEAK_LIMIT = 2.0
# A search for lower peaks aims at this share of the limit, to land under it at once.
_AIM = 0.97
_MOST_PEAK_SEARCHES = 3
# Brief searches come down to an order through these many states more.
_APPROACH = 16, 8, 4, 2, 1


class ControllerReducer:
    """A reducer whose results at neighbouring orders are each other's starts.

    The first `kept` states of the cost's controller are marginal, and stay so; if they
    are `frozen`, so does their part of the response. `unreduced` stands for the full
    controller itself.
    """

    def __init__(self, cost: WorstCost, kept: int, frozen: bool, effort: str) -> None:
        self.cost, self._effort = cost, effort
        self._further_effort = "low" if effort == "low" else "normal"
        first, loops = cost.first, cost.loops
        self._controller, self._is_ordinary = first.controller, first.is_ordinary
        regions = tuple(Region.of(loop.poles, loop.plant.poles) for loop in loops)
        self._setting = Setting(
            tuple(loop.plant for loop in loops), regions, kept, frozen
        )
        full_cost = max(loop.of_full_controller for loop in loops)
        self.unreduced = Found(first.controller + first.fast, full_cost, True)
        self._goal = 0.0
        if first.is_ordinary:
            # Neither rounding nor the slight change of folding fast poles is worth
            # mending.
            self._goal = 1e-10 + min(cost.error(first.controller), 1e-4)
        self._seeds: Mapping[int, Realization] = {}
        self._known_peaks: dict[Realization, Array] = {}
        self._found = ByOrder[Found | None]()
        self._intermediates: dict[int, Found | None] = {}

    def at_orders(
        self, orders: Iterable[int], seeds: Mapping[int, Realization]
    ) -> dict[int, Found | None]:
        """Return None for an order at which no stabilising controller was found.

        `seeds` are further starts, by their order.
        """
        kept = self._setting.kept
        self._seeds = {r: K for r, K in seeds.items() if not K.A[kept:, :kept].any()}
        descending = sorted(set(orders), reverse=True)
        self._found.at_each(descending, self._reduce, downwards=True)
        for order in descending[::-1]:
            self._catch_up(order)
        return {order: self._found[order] for order in descending}

    def measured(self, controller: Realization) -> Found | None:
        """Return its cost, if it stabilises."""
        if not Controllers(controller, self._setting).is_stabilising:
            return None
        return Found(controller, self.cost.error(controller), True)

    def continued(self, neighbour: Realization) -> Found | None:
        """Return where descent leads from a similar controller, with our kept poles."""
        own = self._controller.leading(self._setting.kept)
        try:
            rest = split_near(neighbour, own.poles)[1]
            admitted = self._admitted(replace(own, D=0 * own.D) + rest, neighbour.order)
        except np.linalg.LinAlgError:
            return None
        constraints = self.cost.constraints
        start = admitted and constraints.admit(admitted, self.cost.samples_near)
        if not start:
            return None
        model = minimise(self.cost, [start]).model
        return self._with_low_peaks(Found(model, self.cost.error(model), True))

    def _reduce(self, order: int) -> Found | None:
        is_whole = order == self.unreduced.model.order
        if is_whole and self._is_ordinary:
            return self.unreduced
        check_size(order, self._controller.D.shape, self._effort)
        self._approach_from_above(order)
        found = self._with_low_peaks(self._search(order, self._effort))
        if is_whole and not (found and found.error < self.unreduced.error):
            return self.unreduced
        return found

    def _with_low_peaks(self, found: Found | None) -> Found | None:
        """Return the result, or a new one if its S or T peaks far too high.

        With the limits on their peaks counting as a cost of `weight`, any result that
        costs less is within them. Each search then adjusts the weight.
        """
        if found is None or self._is_ordinary or self._excess(found) <= 1:
            return found
        is_redesign = found.error < self.unreduced.error
        # Where the cost is above the full controller's anyway, lower peaks may add a
        # tenth.
        affordable = np.inf if is_redesign else 1.1 * found.error
        weight = self.unreduced.error if is_redesign else affordable
        trials = [found]
        for _ in range(_MOST_PEAK_SEARCHES):
            limited = self.cost.with_sensitivities(_AIM * self._peak_limits / weight)
            start = trials[-1].model
            with portion():
                trial = self._search(start.order, self._further_effort, start, limited)
            if trial is None:
                break
            trials.append(trial._replace(error=self.cost.error(trial.model)))
            excess = self._excess(trial)
            if 0.85 <= excess <= 1 or (excess > 1 and not is_redesign):
                break
            weight *= (excess / _AIM) ** 2
        tame = [t for t in trials if self._excess(t) <= 1 and t.error <= affordable]
        if tame:
            return min(tame, key=lambda trial: trial.error)
        return min(trials, key=self._excess) if is_redesign else found

    def _excess(self, found: Found) -> float:
        """Return the larger of the peaks of S and T, each over its limit."""
        return float(np.max(self._peaks(found.model) / self._peak_limits))

    @cached_property
    def _peak_limits(self) -> Array:
        return PEAK_LIMIT * self._peaks(self.unreduced.model) + TINY

    def _peaks(self, controller: Realization) -> Array:
        if controller not in self._known_peaks:
            loops = (noisy_loop(plant, controller) for plant in self._setting.plants)
            peaks = [[*map(peak_gain, sensitivities(x, controller))] for x in loops]
            self._known_peaks[controller] = np.array(peaks)
        return self._known_peaks[controller]

    def _approach_from_above(self, order: int) -> None:
        """Come down to an order by brief searches, each from the one before it.

        Where truncating the full controller loses stability, small steps keep it.
        """
        above = self._neighbour(order, 1) or self._controller
        most = min(above.order, self._controller.order)
        for extra in _APPROACH:
            if order + extra < most and order + extra not in self._intermediates:
                with portion(1 / len(_APPROACH) ** 2):
                    found = self._search(order + extra, "low")
                self._intermediates[order + extra] = found

    def _catch_up(self, order: int) -> None:
        """Let an order gain from a better result below it, so that costs never rise."""
        own = self._found[order]
        lower = [found for size, found in self._found.items() if found and size < order]
        if own and not self._is_ordinary and self._excess(own) <= 1:
            # No lower cost is to be bought with a high peak.
            full = self.unreduced.error
            lower = [f for f in lower if f.error >= full or self._excess(f) <= 1]
        best = min(lower, key=lambda found: found.error, default=None)
        if best and (own is None or best.error < own.error):
            padded = best._replace(model=self.padded(best.model, order))
            found = self._search(order, self._further_effort, best.model)
            again = self._with_low_peaks(found)
            self._found[order] = again if again and again.error < best.error else padded

    def _neighbour(self, order: int, side: int) -> Realization | None:
        known = [*self._found.values(), *self._intermediates.values()]
        reduced = [f for f in known if f and f is not self.unreduced]
        beyond = [f for f in reduced if side * (f.model.order - order) > 0]
        beyond.sort(key=lambda found: (side * found.model.order, found.error))
        return beyond[0].model if beyond else None

    def _search(
        self,
        order: int,
        effort: str,
        lower: Realization | None = None,
        cost: WorstCost | None = None,
    ) -> Found | None:
        cost = cost or self.cost
        neighbours = lower or self._neighbour(order, -1), self._neighbour(order, 1)
        # A set gets the rounds of one plant, so that its time is linear in their
        # number.
        states, shape = order + cost.first.plant.order, self._controller.D.shape
        # A round with a loop to close costs about six plain ones.
        work = 6 * round_cost(states, shape, cost.first.loop.order)
        admit = partial(self._admitted, order=order)
        bound = Bound(0.0, self._goal)
        search = Search(cost, admit, bound, LEVELS[effort].passes, work)
        return search.run(
            ControllerStarts(
                cost, self._setting, order, *neighbours, self._seeds.get(order)
            )
        )

    def _admitted(self, start: Realization, order: int) -> Controllers | None:
        if start.order > order or not np.isfinite(start.A).all():
            return None
        padded, cost = self.padded(start, order), self.cost
        found = stabilised(Controllers(padded, self._setting))
        if (pins := cost.constraints.pins) is None:
            return found
        rescaled = (Controllers(K, self._setting) for K in _with_dc_gain(padded, pins))
        starts = [each for each in (found, *rescaled) if each and each.is_stabilising]
        pinned = (cost.constraints.admit(each, cost.samples_near) for each in starts)
        return min(
            filter(None, pinned), key=lambda x: cost.error(x.model), default=None
        )

    def padded(self, model: Realization, order: int) -> Realization:
        """Return the controller with idle, stable states added."""
        count, m = order - model.order, model.B.shape[1]
        low, high = pole_band(self.cost.poles)
        high = min(high, self._setting.speed)
        speeds = np.geomspace(low, high, count + 2)[1:-1]
        B = np.sqrt(speeds)[:, None] * np.eye(m)[np.arange(count) % m]
        C = np.zeros((len(model.C), count))
        return model + Realization(np.diag(-speeds), B, C, 0 * model.D)


def split_near(model: Realization, poles: Array) -> tuple[Realization, Realization]:
    """Return the part with the poles nearest to these, and the rest with D."""
    gaps = np.abs(model.poles[:, None] - poles).min(axis=1, initial=np.inf)
    is_near = np.isin(np.arange(model.order), np.argsort(gaps)[: len(poles)])
    near, rest = split(model, flagged(model.poles, is_near))
    if near.order != len(poles):
        raise np.linalg.LinAlgError("a pair of poles cannot be parted")
    return replace(near, D=0 * model.D), replace(rest, D=model.D)


def _with_dc_gain(start: Realization, pins: Samples | None) -> Iterator[Realization]:
    """Yield a start times a constant, on either side, which gives it a pinned DC gain.

    It may stabilise only then. A pinned D stays as it is.
    """
    if pins is None or pins.points[0] != 0:
        return
    D = start.D if len(pins) > 1 else 0 * start.D
    with np.errstate(all="ignore"):
        own, wanted = start(pins.points[:1])[0].real - D, pins.values[0].real - D
    if not np.isfinite(own).all():
        return
    inverse, (p, m) = np.linalg.pinv(own), own.shape
    left = np.eye(p) + (wanted - own) @ inverse
    right = np.eye(m) + inverse @ (wanted - own)
    yield start.with_output(left @ start.C, D + left @ (start.D - D))
    yield replace(start, B=start.B @ right, D=D + (start.D - D) @ right)
