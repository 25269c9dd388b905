"""Controllers of a given order from which to descend; they need not stabilise.

They are the classical reductions (Obinata and Anderson, "Model Reduction for Control
System Design", 2001): by the closed loop's Gramians, with the weights that are exact to
first order, by normalised coprime factors, and by plain balanced truncation.

All begin by folding into D the poles that a near-optimal H-infinity controller has on
their way to infinity. The loop does not feel that, and what is left is no longer stiff.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg.balancing import balance, balancing_projection, reachability_factor
from .._linalg.realization import Realization
from .._linalg.splitting import split
from .._linalg.stability import is_safely_stable
from .._optimiser.effort import LEVELS
from .._optimiser.objective import Objective
from .._optimiser.search import Bound, Start
from .._optimiser.wanted_poles import with_wanted_poles
from .._reduce.minimax import InfeasibleError, ReductionStarts, minimax
from .._reduce.truncation import truncate, weighted_balance
from .._runtime.arrays import FAR, as_scale
from .controllers import Setting
from .feedback import closed
from .loop_cost import LoopCost, WorstCost

# Fast poles lie this many times beyond the controller's others,
_GAP = 10.0
# and folding them changes the loop, or raises its cost, by no more than this share.
_UNFELT = 0.01


class ControllerStarts:
    """The starts for one order, of a controller whose first states are kept.

    `lower` and `higher` are results at the nearest other orders, if there are any. A
    `seed` is one at this order. The classical reductions go by the first plant.
    """

    def __init__(
        self,
        costs: WorstCost,
        setting: Setting,
        order: int,
        lower: Realization | None,
        higher: Realization | None,
        seed: Realization | None,
    ) -> None:
        kept, self._speed = setting.kept, setting.speed
        self._costs = costs
        self._cost = costs.first
        self._kept = kept
        self._order = order
        self._lower, self._higher, self._seed = lower, higher, seed
        full = costs.first.controller
        self._marginal = replace(full.leading(kept), D=0 * full.D)
        self._rest = full.states(np.arange(kept, full.order))

    def obligatory(self) -> list[Start]:
        sources = [K for K in (self._higher, self._cost.controller) if K is not None]
        starts: list[Start] = [
            partial(self._shrunk, source, point, self._order)
            for source in sources
            for point in (0.0, FAR)
        ]
        if (lower := self._lower) is not None:
            starts.append(lambda _: self._grown(lower, lower, 0))
        if (seed := self._seed) is not None:
            starts.insert(0, lambda _: seed)
        return [*starts, self._slowed, self._weighted, self._coprime, self._truncated]

    def further(self) -> Iterator[Start]:
        """Yield the best controller with a few states replaced, by seeded choices."""
        yield from (partial(self._traded, states, 0.0, 0) for states in (1, 2, 3))
        rng = np.random.default_rng(0)
        while True:
            states, passed = rng.geometric((0.35, 0.5)).tolist()
            yield partial(self._traded, states, rng.choice([0.0, FAR]), passed - 1)

    def baselines(self) -> list[Realization]:
        """Return none, for a sampled cost cannot tell whether one stabilises."""
        return []

    def _shrunk(
        self, model: Realization, point: float, order: int, _: object = None
    ) -> Realization:
        """Return the model truncated by the closed loop's own Gramians."""
        if order >= model.order:
            return model
        cost, kept = self._cost, self._kept
        loop, free = closed(cost.plant, model), slice(cost.plant.order + kept, None)
        B = np.hstack([loop.B[:, m.inputs] / np.sqrt(m.unit) for m in cost.maps[:2]])
        C = np.vstack([loop.C[m.outputs] / np.sqrt(m.unit) for m in cost.maps[::2]])
        reach = reachability_factor(loop.A, B)
        observe = reachability_factor(loop.A.T, C.T)
        left, right, _ = balancing_projection(reach[free], observe[free])
        same = np.eye(kept)
        balanced = model.project(la.block_diag(same, left), la.block_diag(same, right))
        return truncate(balanced, max(order, kept), point)

    def _slowed(self, _: object) -> Realization:
        """Return a truncation, after the poles beyond the loop's went into D."""
        slow, fast = Folded.of(self._rest, self._speed)
        if fast.order == 0:
            raise np.linalg.LinAlgError("no pole is that fast")
        model = self._marginal + slow
        if not np.all(closed(self._cost.plant, model).poles.real < 0):
            raise np.linalg.LinAlgError("the loop needs the fast poles")
        return self._shrunk(model, 0.0, self._order)

    def _grown(self, model: Realization, best: Realization, passed: int) -> Realization:
        """Return the model with idle poles where the best controller wants them."""
        none, states = Realization.static(0 * model.D), self._order - model.order
        cost = self._costs.worst_for(best)
        return model + with_wanted_poles(none, states, cost, best, passed)

    def _traded(
        self, states: int, point: float, passed: int, best: Realization | None
    ) -> Realization:
        best = best or self._higher or self._cost.controller
        smaller = self._shrunk(best, point, self._order - states)
        return self._grown(smaller, best, passed)

    def _coprime(self, _: object) -> Realization:
        """Return a truncation of coprime factors, which may lose unstable poles."""
        K, (nu, ny) = self._rest, self._rest.D.shape
        if K.order == 0:
            return self._cost.controller
        sizes = np.linalg.norm(self._cost.on_grid.controller, axis=(1, 2))
        size = as_scale(np.median(sizes))
        C, D = K.C / size, K.D / size
        weight = np.eye(ny) + D.T @ D
        try:
            X = la.solve_continuous_are(K.A, K.B, C.T @ C, weight, s=C.T @ D)
        except ValueError as error:
            raise np.linalg.LinAlgError from error
        F = -np.linalg.solve(weight, K.B.T @ X + D.T @ C)
        factors = Realization(
            K.A + K.B @ F, K.B, np.vstack([C + D @ F, F]), np.zeros((nu + ny, ny))
        )
        small = balance(factors).model.leading(self._order - self._kept)
        N, M = np.vsplit(small.C, [nu])
        return self._marginal + Realization(
            small.A - small.B @ M, small.B, size * (N - D @ M), K.D
        )

    def _truncated(self, _: object) -> Realization:
        """Return what `control.balred` does."""
        stable, unstable, order = self._parts()
        return unstable + balance(stable).model.leading(order)

    def _weighted(self, _: object) -> Realization:
        """Return a reduction with the weights that are exact to first order."""
        stable, unstable, order = self._parts()
        cost, (nu, ny) = self._cost, stable.D.shape
        left = cost.loop.ports(cost.maps[0].outputs, slice(-nu, None))
        right = cost.loop.ports(slice(-ny, None), cost.maps[0].inputs)
        balanced = balance(stable)
        if order >= balanced.model.order:
            return unstable + balanced.model
        objective = Objective(stable, left, right)
        guide = weighted_balance(balanced.model, left, right)
        starts = ReductionStarts(balanced, guide, objective, order, [], [])
        try:
            found = minimax(objective, starts, order, Bound(0, 0), LEVELS["low"].passes)
        except InfeasibleError as error:
            raise np.linalg.LinAlgError from error
        return unstable + found.model

    def _parts(self) -> tuple[Realization, Realization, int]:
        """Return the stable part, all the rest, and the order left for the first."""
        stable, unstable = split(self._rest, lambda poles: poles.real < 0)
        if (order := self._order - self._kept - unstable.order) < 0:
            raise np.linalg.LinAlgError("the unstable poles alone are too many")
        return stable, self._marginal + unstable, order


class Folded(NamedTuple):
    """A controller as `slow` plus `rest`, where `rest` is fast, and zero at s = 0."""

    slow: Realization
    rest: Realization

    @classmethod
    def of(cls, controller: Realization, cut: float) -> "Folded":
        """Return the controller with its poles beyond a frequency folded."""
        slow, fast = split(controller, lambda poles: np.abs(poles) < cut)
        gain = -fast.C @ np.linalg.solve(fast.A, fast.B)
        rest = fast.with_output(fast.C, -gain)
        return cls(slow.with_output(slow.C, slow.D + gain), rest)


def folded(
    plants: list[Realization], controller: Realization, is_ordinary: bool
) -> Folded:
    """Return the controller with as many poles folded as no loop feels; maybe none."""
    sizes = np.append(0, np.sort(np.abs(controller.poles)))
    for cut in sizes[1:][sizes[1:] > _GAP * sizes[:-1]] / np.sqrt(_GAP):
        with suppress(np.linalg.LinAlgError):
            parts = Folded.of(controller, cut)
            if all(_is_unfelt(plant, parts, is_ordinary) for plant in plants):
                return parts
    return Folded(controller, Realization.static(0 * controller.D))


def _is_unfelt(plant: Realization, parts: Folded, is_ordinary: bool) -> bool:
    if not is_safely_stable(closed(plant, parts.slow)):
        return False
    cost = LoopCost(plant, parts.slow, is_ordinary, parts.rest)
    allowed = _UNFELT if is_ordinary else (1 + _UNFELT) * cost.of_full_controller
    return cost.error(parts.slow) <= allowed
