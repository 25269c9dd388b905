"""Reduction of one controller, to given orders or to a tolerance.

    minimise the cost of `loop_cost.py` over the stabilising controllers of order r.

That set need not be connected, so orders are approached from above, each result a start
for the next. A generalized plant's cost may not feel S and T. If their peaks double,
the problem is solved again with those peaks as further terms of the cost.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from control_iha._algorithms.loop.controller_starts import ControllerStarts
from control_iha._algorithms.loop.controllers import (
    Controllers,
    Region,
    Setting,
    stabilised,
)
from control_iha._algorithms.loop.loop_cost import LoopCost
from control_iha._algorithms.optimiser.effort import LEVELS, check_size, round_cost
from control_iha._algorithms.optimiser.order_search import halfway, smallest_order
from control_iha._algorithms.optimiser.search import Bound, Found, Search
from control_iha._models.small.feedback import (
    closed,
    sensitivities,
    with_measurement_noise,
)
from control_iha._models.small.frequencies import peak_gain, pole_band
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import TINY, Array
from control_iha._runtime.progress import portion

# A relative change in the closed loop that is not worth improving on.
_NEGLIGIBLE_CHANGE = 1e-10
# Nor is the change that folding the fast poles makes, if it is below this.
_SLIGHT = 1e-4
#: The peaks of S and T may be this many times the full loop's.
PEAK_LIMIT = 2.0
# A search for lower peaks aims at this share of the limit, to land under it at once.
_AIM = 0.97
# From this share on, it is near enough.
_NEAR = 0.85
_MOST_PEAK_SEARCHES = 3
# Where the cost is above the full controller's anyway, lower peaks may add this share.
_PRICE_OF_PEAKS = 0.1
# Brief searches come down to an order through these many states more.
_APPROACH = 16, 8, 4, 2, 1
# A round with a loop to close costs about this many plain ones.
_LOOP_WORK = 6


class ControllerReducer:
    """The results at neighbouring orders are each other's starts.

    The first `kept` states of the cost's controller are marginal, and stay so; if they
    are `frozen`, so does their part of the response. `unreduced` stands for the full
    controller itself.
    """

    def __init__(self, cost: LoopCost, kept: int, frozen: bool, effort: str) -> None:
        self.cost, self._effort = cost, effort
        self._further_effort = "low" if effort == "low" else "normal"
        region = Region.of(cost.poles, cost.plant.poles)
        self._setting = Setting(cost.plant, region, kept, frozen)
        whole = cost.controller + cost.fast
        self.unreduced = Found(whole, cost.of_full_controller, True)
        self._goal = 0.0
        if cost.is_ordinary:
            self._goal = _NEGLIGIBLE_CHANGE + min(cost.error(cost.controller), _SLIGHT)
        self._known_peaks: dict[Realization, Array] = {}
        self._found: dict[int, Found | None] = {}
        self._intermediates: dict[int, Found | None] = {}

    def at_orders(self, orders: Iterable[int]) -> dict[int, Found | None]:
        """Return None for an order at which no stabilising controller was found."""
        descending = sorted(set(orders), reverse=True)
        for done, order in enumerate(descending):
            with portion(1 / (len(descending) - done)):
                self._at(order)
        for order in descending[::-1]:
            self._catch_up(order)
        return {order: self._found[order] for order in descending}

    def lowest_order_above(self, order: int) -> int:
        """Return the next order at which a stabilising controller is found."""
        most = self.unreduced.model.order
        return next((r for r in range(order + 1, most) if self._at(r)), most)

    def within(self, allowed: float) -> Found:
        """Return the smallest controller found whose cost is at most this."""
        fewest, most = self._setting.kept, self.unreduced.model.order

        def is_enough(order: int) -> bool:
            with portion():
                found = self._at(order)
            return found is not None and found.error <= allowed

        def propose(too_low: int, enough: int) -> int:
            # Small controllers are cheap to try, so the steps double from them up.
            return min(2 * too_low - fewest + 2, halfway(too_low + 1, enough))

        order = smallest_order(is_enough, propose, fewest - 1, most)
        return (order < most and self._found[order]) or self.unreduced

    def _at(self, order: int) -> Found | None:
        if order not in self._found:
            self._found[order] = self._reduce(order)
        return self._found[order]

    def _reduce(self, order: int) -> Found | None:
        is_whole = order == self.unreduced.model.order
        if is_whole and self.cost.is_ordinary:
            return self.unreduced
        check_size(order, self.cost.controller.D.shape, self._effort)
        self._approach_from_above(order)
        found = self._with_low_peaks(self._search(order, self._effort))
        if is_whole and not (found and found.error < self.unreduced.error):
            return self.unreduced
        return found

    def _with_low_peaks(self, found: Found | None) -> Found | None:
        """Search again if a generalized plant's cost has let S or T run wild.

        With the limits on their peaks counting as a cost of `weight`, any result that
        costs less is within them. Each search then adjusts the weight.
        """
        if found is None or self.cost.is_ordinary or self._excess(found) <= 1:
            return found
        is_redesign = found.error < self.unreduced.error
        affordable = np.inf if is_redesign else (1 + _PRICE_OF_PEAKS) * found.error
        weight = self.unreduced.error if is_redesign else affordable
        trials = [found]
        for _ in range(_MOST_PEAK_SEARCHES):
            units = tuple(_AIM * limit / weight for limit in self._peak_limits)
            limited = replace(self.cost, sensitivity_units=units)
            start = trials[-1].model
            with portion():
                trial = self._search(start.order, self._further_effort, start, limited)
            if trial is None:
                break
            trials.append(trial._replace(error=self.cost.error(trial.model)))
            excess = self._excess(trial)
            if _NEAR <= excess <= 1 or (excess > 1 and not is_redesign):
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
            count = controller.D.shape[1]
            loop = closed(with_measurement_noise(self.cost.plant, count), controller)
            peaks = [peak_gain(each) for each in sensitivities(loop, count)]
            self._known_peaks[controller] = np.array(peaks)
        return self._known_peaks[controller]

    def _approach_from_above(self, order: int) -> None:
        """Come down to an order by brief searches, each from the one before it.

        Where truncating the full controller loses stability, small steps keep it.
        """
        above = self._neighbour(order, 1) or self.cost.controller
        most = min(above.order, self.cost.controller.order)
        for extra in _APPROACH:
            if order + extra < most and order + extra not in self._intermediates:
                with portion(1 / len(_APPROACH) ** 2):
                    found = self._search(order + extra, "low")
                self._intermediates[order + extra] = found

    def _catch_up(self, order: int) -> None:
        """Let an order gain from a better result below it, so that costs never rise."""
        own = self._found[order]
        lower = [found for size, found in self._found.items() if found and size < order]
        if own and not self.cost.is_ordinary and self._excess(own) <= 1:
            # No lower cost is to be bought with a high peak.
            full = self.unreduced.error
            lower = [f for f in lower if f.error >= full or self._excess(f) <= 1]
        best = min(lower, key=lambda found: found.error, default=None)
        if best and (own is None or best.error < own.error):
            padded = best._replace(model=self._padded(best.model, order))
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
        cost: LoopCost | None = None,
    ) -> Found | None:
        cost = cost or self.cost
        neighbours = lower or self._neighbour(order, -1), self._neighbour(order, 1)
        states = order + cost.plant.order
        work = _LOOP_WORK * round_cost(states, cost.controller.D.shape, cost.loop.order)
        admit = partial(self._admitted, order=order)
        bound = Bound(0.0, self._goal)
        search = Search(cost, admit, bound, LEVELS[effort].passes, work)
        return search.run(ControllerStarts(cost, self._setting, order, *neighbours))

    def _admitted(self, start: Realization, order: int) -> Controllers | None:
        if start.order > order or not np.isfinite(start.A).all():
            return None
        return stabilised(Controllers(self._padded(start, order), self._setting))

    def _padded(self, model: Realization, order: int) -> Realization:
        """Add idle, stable states."""
        count, m = order - model.order, model.B.shape[1]
        low, high = pole_band(self.cost.poles)
        high = min(high, self._setting.region.speed)
        speeds = np.geomspace(low, high, count + 2)[1:-1]
        B = np.sqrt(speeds)[:, None] * np.eye(m)[np.arange(count) % m]
        C = np.zeros((len(model.C), count))
        return model + Realization(np.diag(-speeds), B, C, 0 * model.D)
