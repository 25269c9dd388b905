"""Reductions that track as the full controller does, where that has integral action.

No norm feels whether S is 1e-4 or 1e-1 at low frequencies, if it peaks above 1
elsewhere. Yet that sets the steady offset, and the integral of the error after a step.
So the controller's near-integrators are kept as its marginal poles are, and their gain
too if the search gives it up. Failing that, the DC gain is pinned.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.splitting import flagged, split
from .._linalg.timebase import ContinuousTime
from .._models.conditioning import conditioned
from .._models.direct import DirectSolves
from .._optimiser.order_search import halfway, smallest_order
from .._optimiser.search import Found
from .._runtime.arrays import Array, as_scale
from .._runtime.progress import portion
from .controller_reducer import ControllerReducer
from .feedback import closed, noisy_loop, sensitivities

# A loop has integral action in a direction where S at zero is below this.
_INTEGRAL = 1e-2
# The reduced loop's offset there may be this many times the full one's.
_OFFSET_LIMIT = 2.0
# The integral gain may fall by this factor.
_GAIN_LIMIT = 1.2
# Offsets below this are zero, but for rounding.
_NO_OFFSET = 1e-9
# A pole acts as an integrator if S is still below this at its frequency.
_STILL_SMALL = 0.05


class Offsets:
    """S at zero for one plant, in the `directions` where the full loop's is small.

    If there is none, all directions are reported, and none is held to a limit.
    """

    def __init__(self, plant: Realization, full: Realization, time_unit: float) -> None:
        self._time_unit = time_unit
        self._plant, self._full = plant, full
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
        own, full = np.linalg.norm(along @ mixture), np.linalg.norm(sizes * mixture)
        return float(own), float(full)

    def growth(self, controller: Realization) -> float:
        return float(np.divide(*self.worst(controller))) if self.count else 0.0

    def integral_gains(self, controller: Realization) -> tuple[float, float]:
        """Return its integral gain and the full one's, where it has fallen most.

        They are read from S, at the highest frequency where that is still small.
        """
        omega, directions = self._integrating
        point = np.array([omega])
        full, own = (
            self._sensitivity(K, point)[0] @ directions
            for K in (self._full, controller)
        )
        rise = np.linalg.norm(own @ np.linalg.pinv(full), 2)
        gain = omega * np.linalg.svd(self._full(1j * point)[0] @ directions)[1][-1]
        gain /= self._time_unit
        return float(gain / rise), float(gain)

    def sluggishness(self, controller: Realization) -> float:
        """Return the integrated absolute error after steps, over the full loop's."""
        own, full = (self._integrated_error(K) for K in (controller, self._full))
        return own / as_scale(full)

    def _integrated_error(self, controller: Realization) -> float:
        """Return the integral of |error| after steps, without the steady offset.

        A creep that is smaller than the offset allowed does not count, however long.
        """
        S = self._loop(controller)
        poles, vectors = np.linalg.eig(S.A)
        time = np.geomspace(
            0.01 / np.abs(poles).max(), 10 / np.abs(poles.real).min(), 3000
        )
        modes = np.exp(np.outer(time, poles.real.clip(max=0) + 1j * poles.imag)) / poles
        errors = (S.C @ vectors) * modes[:, None] @ (np.linalg.pinv(vectors) @ S.B)
        felt = np.maximum(np.abs(errors.real) - _OFFSET_LIMIT * self.full, 0)
        return float(np.trapezoid(felt.sum(axis=(1, 2)), time))

    @cached_property
    def bandwidth(self) -> float:
        """Where the full loop's S has last been under a half, or else its mean rate."""
        sizes = np.linalg.svd(self._sensitivity(self._full, self._grid))[1][:, -1]
        below = self._grid[sizes < 0.5]
        return float(below[-1] if below.size else np.median(self._grid[12:]))

    @cached_property
    def _grid(self) -> Array:
        """Four points a decade, from three decades below the loop's poles."""
        low, high = pole_band(closed(self._plant, self._full).poles)
        return np.geomspace(low / 1e3, high, 13 + round(4 * np.log10(high / low)))

    @cached_property
    def _integrating(self) -> tuple[float, Array]:
        omega = self._grid
        _, sizes, Vh = np.linalg.svd(self._sensitivity(self._full, omega))
        is_large = np.append(sizes[:, -self.count], 1) > _STILL_SMALL
        last = max(int(is_large.argmax()) - 1, 0)
        return float(omega[last]), Vh[last, -self.count :].conj().T

    def is_integrating_at(self, omega: Array) -> Array:
        values = self._sensitivity(self._full, omega)
        return np.linalg.svd(values, compute_uv=False)[:, -1] < _STILL_SMALL

    def _along(self, controller: Realization) -> Array:
        return self._sensitivity(controller, np.zeros(1))[0].real @ self._directions

    def _loop(self, controller: Realization) -> Realization:
        """Return S."""
        S, _ = sensitivities(noisy_loop(self._plant, controller), controller)
        return conditioned(S, ContinuousTime())

    def _sensitivity(self, controller: Realization, omega: Array) -> Array:
        solves = DirectSolves(self._loop(controller), ContinuousTime())
        return solves.response(1j * omega)


def near_integrators(
    rest: Realization, offsets: Sequence[Offsets], marginal: int
) -> tuple[Realization, Realization]:
    """Return the near-integrators, one a direction at most, and the other poles."""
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
    """One way to reduce, whose controllers have at least so many states."""

    reducer: Callable[[], ControllerReducer]
    fewest: int


class IntegralReducer:
    """A reducer that tries its ways in turn, until a result tracks with every plant.

    If none does, the cheapest result stands. Integral gains count only if the
    controller `integrates`. The results of a `rival` are further starts. `held` are
    brief reducers under one more constraint each, which reach other local minima.
    """

    def __init__(
        self,
        ways: Sequence[Way],
        offsets: Sequence[Offsets],
        integrates: bool,
        rival: "IntegralReducer | None" = None,
        held: Sequence[Callable[[], "IntegralReducer"]] = (),
    ) -> None:
        self._ways, self._rival, self._held = ways, rival, held
        self.offsets, self.integrates = offsets, integrates
        self._first = ways[0].reducer()
        self.cost, self.unreduced = self._first.cost, self._first.unreduced
        self._found: dict[int, Found | None] = {}

    def at_orders(self, orders: Iterable[int]) -> dict[int, Found | None]:
        """Return each order's result, or None if no controller there stabilises."""
        orders = sorted(set(orders))
        wanted = [order for order in orders if order not in self._found]
        mended = None
        for order, results in self._by_each_way(wanted).items():
            found = self._best(results)
            if mended and found is not self.unreduced:
                # The cost must not rise with the order.
                padded = self._first.padded(mended.model, order)
                found = self._best([found, mended._replace(model=padded)])
            best = self._no_worse_than_held(order, found)
            if best is not found:
                mended = best
            self._found[order] = best
        return {order: self._found[order] for order in orders}

    def _by_each_way(self, orders: list[int]) -> dict[int, list[Found]]:
        """Return the results at each order, up to the first that tracks."""
        with portion(0.3 if self._rival else 0):
            rivals = self._rival.at_orders(orders) if self._rival else {}
        seeds = {order: found.model for order, found in rivals.items() if found}
        results: dict[int, list[Found]] = {order: [] for order in orders}
        for way in self._ways:
            feasible = [r for r in orders if r >= way.fewest]
            unsolved = [r for r in feasible if not any(map(self.tracks, results[r]))]
            if not unsolved:
                continue
            with portion(0.7):
                reducer = way.reducer()
                for order, found in reducer.at_orders(unsolved, seeds).items():
                    if found is reducer.unreduced:
                        found = self.unreduced
                    if found:
                        results[order].append(found)
        for order, seed in seeds.items():
            if order < self.unreduced.model.order:
                results[order] += filter(None, [self._first.measured(seed)])
        return results

    def continued(self, neighbour: Realization) -> Found | None:
        """Return the local minimum that a similar controller leads to."""
        results: list[Found] = []
        for way in self._ways:
            if neighbour.order >= way.fewest and not any(map(self.tracks, results)):
                results += filter(None, [way.reducer().continued(neighbour)])
        return self._best(results)

    def lowest_order_above(self, order: int) -> int:
        """Return the next order at which a stabilising controller is found."""
        most = self.unreduced.model.order
        return next((r for r in range(order + 1, most) if self.at_orders([r])[r]), most)

    def within(self, allowed: float) -> Found:
        """Return the smallest controller found that tracks at this cost."""
        fewest, most = min(way.fewest for way in self._ways), self.unreduced.model.order

        def is_enough(order: int) -> bool:
            with portion():
                found = self.at_orders([order])[order]
            return found is not None and found.error <= allowed and self.tracks(found)

        def propose(too_low: int, enough: int) -> int:
            # Small controllers are cheap to try, so the steps double from them up.
            return min(2 * too_low - fewest + 2, halfway(too_low + 1, enough))

        order = smallest_order(is_enough, propose, fewest - 1, most)
        if order < most and (found := self._found[order]):
            return found
        return self.unreduced

    def tracks(self, found: Found) -> bool:
        return found is self.unreduced or not any(self.losses(found.model))

    def losses(self, controller: Realization) -> Iterator[str]:
        """Yield for each plant how its loop tracks worse, or an empty text."""
        for offsets in self.offsets:
            losses = []
            if offsets.growth(controller) > _OFFSET_LIMIT:
                now, was = offsets.worst(controller)
                losses.append(
                    f"the steady offset is {now:.2g}, where the full loop's is "
                    f"{was:.2g}"
                )
            if self.integrates and offsets.count:
                now, was = offsets.integral_gains(controller)
                if _GAIN_LIMIT * now < was:
                    losses.append(
                        f"the integral gain is about {now:.2g}, where the full "
                        f"controller's is {was:.2g}"
                    )
            yield ", and ".join(losses)

    def _best(self, results: Iterable[Found | None]) -> Found | None:
        found = filter(None, results)
        return min(found, key=lambda x: (not self.tracks(x), x.error), default=None)

    def _no_worse_than_held(self, order: int, found: Found | None) -> Found | None:
        """Return the best of a result and the descents from those of `held`.

        Those are sought only where a poor local minimum is likely: the cost is high,
        and some pole is free to move.
        """
        fair = 0.5 if self.cost.first.is_ordinary else 1.5 * self.unreduced.error
        has_no_free_pole = found and order <= self._ways[0].fewest
        for held in self._held:
            if has_no_free_pole or (found and found.error <= fair):
                break
            with portion():
                other = held().at_orders([order])[order]
            if other:
                start = self._first.measured(other.model)
                found = self._best([found, start, self.continued(other.model)])
        return found
