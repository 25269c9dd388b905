"""Reduction of one controller, to given orders or to a tolerance."""

from collections.abc import Iterable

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
from control_iha._algorithms.optimiser.search import Bound, Found, Search
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.realization import Realization
from control_iha._runtime.progress import portion

# A relative change in the closed loop that is not worth improving on.
_ROUNDING = 1e-10


class ControllerReducer:
    """The results at neighbouring orders are each other's starts.

    The first `kept` states of the cost's controller are marginal, and stay so; if they
    are `frozen`, so does their part of the response.
    """

    def __init__(self, cost: LoopCost, kept: int, frozen: bool, effort: str) -> None:
        self.cost, self._effort = cost, effort
        region = Region.of(cost.poles, cost.plant.poles)
        self._setting = Setting(cost.plant, region, kept, frozen)
        self.full_cost = 0.0 if cost.is_ordinary else cost.error(cost.controller)
        self._found: dict[int, Found | None] = {}
        self._scouts: dict[int, Found | None] = {}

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
        orders = range(order + 1, self.cost.controller.order)
        return next((r for r in orders if self._at(r)), self.cost.controller.order)

    def within(self, allowed: float) -> Found:
        """Return the smallest controller found whose cost is at most this."""
        full = self.cost.controller
        best, too_low, step = (
            Found(full, self.full_cost, True),
            self._setting.kept - 1,
            1,
        )
        while best.model.order - too_low > 1:
            # Small controllers are cheap to try, so the search gallops up from them.
            order = min(too_low + step, (too_low + best.model.order + 1) // 2)
            with portion(0.3):
                found = self._at(order)
            if found and found.error <= allowed:
                best = found
            else:
                too_low, step = order, 2 * step
        return best

    def _at(self, order: int) -> Found | None:
        if order not in self._found:
            full = self.cost.controller
            if order == full.order and self.cost.is_ordinary:
                self._found[order] = Found(full, 0.0, True)
            else:
                check_size(order, full.D.shape, self._effort)
                self._scout_above(order)
                self._found[order] = self._search(order, self._effort)
        return self._found[order]

    def _scout_above(self, order: int) -> None:
        """Come down to an order by brief searches, each from the one before it.

        Where truncating the full controller loses stability, small steps keep it.
        """
        above = self._neighbour(order, 1) or self.cost.controller
        for extra in (16, 8, 4, 2, 1):
            if order + extra < above.order and order + extra not in self._scouts:
                with portion(0.05):
                    self._scouts[order + extra] = self._search(order + extra, "low")

    def _catch_up(self, order: int) -> None:
        """Let an order gain from a better result below it, so that costs never rise."""
        own = self._found[order]
        lower = [found for size, found in self._found.items() if found and size < order]
        best = min(lower, key=lambda found: found.error, default=None)
        if best and (own is None or best.error < own.error):
            padded = best._replace(model=self._padded(best.model, order))
            again = self._search(
                order, "low" if self._effort == "low" else "normal", lower=best.model
            )
            self._found[order] = again if again and again.error < best.error else padded

    def _neighbour(self, order: int, side: int) -> Realization | None:
        known = [*self._found.values(), *self._scouts.values()]
        beyond = [f for f in known if f and side * (f.model.order - order) > 0]
        nearest = min(
            beyond, key=lambda f: (side * f.model.order, f.error), default=None
        )
        return nearest.model if nearest else None

    def _search(
        self, order: int, effort: str, lower: Realization | None = None
    ) -> Found | None:
        cost = self.cost
        neighbours = lower or self._neighbour(order, -1), self._neighbour(order, 1)
        bound = Bound(_ROUNDING * cost.is_ordinary, 0.0)
        search = Search(
            cost, lambda start: self._admitted(start, order), bound, LEVELS[effort]
        )
        work = 6 * round_cost(
            order + cost.plant.order, cost.controller.D.shape, cost.loop.order
        )
        return search.run(
            ControllerStarts(cost, self._setting, order, *neighbours), work
        )

    def _admitted(self, start: Realization, order: int) -> Controllers | None:
        if start.order > order or not np.isfinite(start.A).all():
            return None
        return stabilised(Controllers(self._padded(start, order), self._setting))

    def _padded(self, model: Realization, order: int) -> Realization:
        """Add idle, stable states."""
        count, m = order - model.order, model.B.shape[1]
        low, high = pole_band(self.cost.poles)
        speeds = np.geomspace(low, min(high, self._setting.region.speed), count + 2)[
            1:-1
        ]
        B = np.sqrt(speeds)[:, None] * np.eye(m)[np.arange(count) % m]
        idle = Realization(
            np.diag(-speeds), B, np.zeros((len(model.C), count)), 0 * model.D
        )
        return model + idle
