"""Reductions that keep a loop's steady offset small, where the full controller does.

No norm feels whether S at zero is 1e-4 or 1e-1, if it peaks above 1 elsewhere. So the
controller's near-integrators are kept as its marginal poles are, and afterwards slowed
down if their gain has fallen. Failing that, the DC gain is pinned.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from control_iha._controller.controller_reducer import ControllerReducer
from control_iha._controller.feedback import (
    closed,
    sensitivities,
    with_measurement_noise,
)
from control_iha._linalg.realization import Realization
from control_iha._linalg.splitting import flagged, split
from control_iha._linalg.timebase import ContinuousTime
from control_iha._models.conditioning import conditioned
from control_iha._models.direct import DirectSolves
from control_iha._optimiser.order_search import halfway, smallest_order
from control_iha._optimiser.search import Found
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import portion

# A loop has integral action in a direction where S at zero is below this.
_INTEGRAL = 1e-2
#: The reduced loop's offset there may be this many times the full one's.
OFFSET_LIMIT = 2.0
# Offsets below this are zero, but for rounding.
_NO_OFFSET = 1e-9
# A pole acts as an integrator if S is still below this at its frequency.
_STILL_SMALL = 0.05
# Slowing such poles is aimed at this many times the full offset, to land under the
# limit.
_AIM = 1.5
_MOST_SLOWINGS = 3


class Offsets:
    """S at zero for one plant, in the `directions` where the full loop's is small.

    If there is none, all directions are reported, and none is held to a limit.
    """

    def __init__(self, plant: Realization, full: Realization) -> None:
        self._plant, self._full = with_measurement_noise(plant, full.D.shape[1]), full
        _, sizes, Vt = np.linalg.svd(self._sensitivity(full, np.zeros(1))[0].real)
        #: The number of directions with integral action.
        self.count = int(np.count_nonzero(sizes < _INTEGRAL))
        self._directions, self._sizes = Vt[-self.count :].T, sizes[-self.count :]
        self.full = float(self._sizes[0])

    def of(self, controller: Realization) -> float:
        return float(np.linalg.norm(self._along(controller), 2))

    def worst(self, controller: Realization) -> tuple[float, float]:
        """Return the offset and the full one, where it has grown most."""
        along, sizes = self._along(controller), self._sizes + _NO_OFFSET
        mixture = np.linalg.svd(along / sizes)[2][0] / sizes
        mixture /= np.linalg.norm(mixture)
        return float(np.linalg.norm(along @ mixture)), float(
            np.linalg.norm(sizes * mixture)
        )

    def growth(self, controller: Realization) -> float:
        return float(np.divide(*self.worst(controller))) if self.count else 0.0

    def is_integrating_at(self, omega: Array) -> Array:
        values = self._sensitivity(self._full, omega)
        return np.asarray(np.linalg.svd(values, compute_uv=False)[:, -1] < _STILL_SMALL)

    def _along(self, controller: Realization) -> Array:
        return self._sensitivity(controller, np.zeros(1))[0].real @ self._directions

    def _sensitivity(self, controller: Realization, omega: Array) -> Array:
        S = sensitivities(closed(self._plant, controller), controller.D.shape[1])[0]
        solves = DirectSolves(conditioned(S, ContinuousTime()), ContinuousTime())
        return solves.response(1j * omega)


def near_integrators(
    rest: Realization, offsets: Sequence[Offsets], marginal: int
) -> tuple[Realization, Realization]:
    """Part a controller without its marginal poles; a direction takes one at most."""
    most, sizes = max(each.count for each in offsets) - marginal, np.abs(rest.poles)
    is_slow = np.zeros(rest.order, bool)
    if most > 0 and rest.order:
        is_slow = sizes <= np.sort(sizes)[:most][-1]
        is_slow[is_slow] = np.any(
            [each.is_integrating_at(sizes[is_slow]) for each in offsets if each.count],
            axis=0,
        )
    slow, others = split(rest, flagged(rest.poles, is_slow))
    return slow.with_output(slow.C, 0 * rest.D), others.with_output(others.C, rest.D)


class Way(NamedTuple):
    """One way to reduce. Its controllers have their near-integrators at `slow`."""

    reducer: Callable[[], ControllerReducer]
    slow: slice = slice(0)


class IntegralReducer:
    """Tries its ways in turn, until a result keeps the offsets of every plant.

    If none does, the cheapest result stands. `rival` gives results found otherwise.
    """

    def __init__(
        self,
        ways: Sequence[Way],
        offsets: Sequence[Offsets],
        fewest: int,
        rival: "IntegralReducer | None",
    ) -> None:
        self._ways = ways
        self.offsets = offsets
        self._fewest = fewest
        self._rival = rival
        self.cost = ways[0].reducer().cost
        self._found: dict[int, Found | None] = {}

    @cached_property
    def unreduced(self) -> Found:
        return self._ways[0].reducer().unreduced

    def at_orders(self, orders: Iterable[int]) -> dict[int, Found | None]:
        """Return None for an order at which no stabilising controller was found."""
        orders = sorted(set(orders))
        wanted = [order for order in orders if order not in self._found]
        with portion(0.3 if self._rival else 0):
            rivals = self._rival.at_orders(wanted) if self._rival else {}
        seeds = {order: found.model for order, found in rivals.items() if found}
        found: dict[int, list[Found]] = {order: [] for order in wanted}
        for way in self._ways:
            left = [
                r
                for r in wanted
                if r >= way.slow.stop and not any(map(self.keeps_offsets, found[r]))
            ]
            if left:
                with portion(0.9):
                    for order, result in way.reducer().at_orders(left, seeds).items():
                        found[order] += [self._slowed(result, way)] if result else []
        for order, results in found.items():
            if order in seeds and order < self.unreduced.model.order:
                results += filter(
                    None, [self._ways[0].reducer().measured(seeds[order])]
                )
            self._found[order] = min(
                results,
                key=lambda x: (not self.keeps_offsets(x), x.error),
                default=None,
            )
        return {order: self._found[order] for order in orders}

    def lowest_order_above(self, order: int) -> int:
        """Return the next order at which a stabilising controller is found."""
        most = self.unreduced.model.order
        return next((r for r in range(order + 1, most) if self.at_orders([r])[r]), most)

    def within(self, allowed: float) -> Found:
        """Return the smallest controller found that keeps its offsets at this cost."""
        fewest, most = self._fewest, self.unreduced.model.order

        def is_enough(order: int) -> bool:
            with portion():
                found = self.at_orders([order])[order]
            return (
                found is not None
                and found.error <= allowed
                and self.keeps_offsets(found)
            )

        def propose(too_low: int, enough: int) -> int:
            # Small controllers are cheap to try, so the steps double from them up.
            return min(2 * too_low - fewest + 2, halfway(too_low + 1, enough))

        order = smallest_order(is_enough, propose, fewest - 1, most)
        return (order < most and self._found[order]) or self.unreduced

    def keeps_offsets(self, found: Found) -> bool:
        return found is self.unreduced or self._growth(found.model) <= OFFSET_LIMIT

    def _growth(self, controller: Realization) -> float:
        return max(each.growth(controller) for each in self.offsets)

    def _slowed(self, found: Found, way: Way) -> Found:
        """An offset goes by the near-integrators' speed, which little else feels."""
        reducer, slowed = way.reducer(), found
        if found is reducer.unreduced:
            return self.unreduced
        for _ in range(_MOST_SLOWINGS if way.slow.stop else 0):
            if (growth := self._growth(slowed.model)) <= OFFSET_LIMIT:
                break
            A = slowed.model.A.copy()
            A[way.slow, way.slow] *= _AIM / growth
            slowed = reducer.measured(replace(slowed.model, A=A)) or slowed
        return (
            slowed._replace(converged=found.converged)
            if self.keeps_offsets(slowed)
            else found
        )
