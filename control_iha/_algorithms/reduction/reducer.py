"""Reduction of one working model, to given orders or to a tolerance."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from control_iha._algorithms.interpolation.feedthrough import with_best_constant
from control_iha._algorithms.interpolation.hermite import ModelAt
from control_iha._algorithms.interpolation.iha import IhaResult, iha_exact, iha_loewner
from control_iha._algorithms.interpolation.irka_iteration import IrkaResult
from control_iha._algorithms.optimiser.normal_form import input_normal, pad
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.reduction.minimax import (
    InfeasibleError,
    minimax,
    other_modes,
    rivals,
)
from control_iha._algorithms.reduction.truncation import truncate, weighted_balance
from control_iha._models.small.balancing import NEGLIGIBLE, Balanced, balance
from control_iha._models.small.frequencies import Peaks
from control_iha._models.small.realization import Realization
from control_iha._models.working import WorkingModel
from control_iha._runtime.arrays import FAR

# A model this close to the lower bound is not worth improving.
_NEAR_BOUND = 1.001
# This far above it, a model may have kept the wrong modes, and more starts are tried.
# At low orders they are cheap, and are tried sooner.
_FAR_FROM_BOUND, _FAR_AT_LOW_ORDER, _LOW_ORDER = 1.3, 1.05, 12
# This close to it, Glover's model with the best D can be ahead by the last digits.
_CLOSE_TO_BOUND = 1.02
# States whose Hankel values are this far below the bound do not steer the search.
_UNFELT = 2e-4
# Weighted Gramians are computed on no more leading states than this.
_WEIGHTED_STATES = 400


@dataclass(frozen=True)
class Approximation:
    """A reduced stable part, with the peaks of its error on the working model."""

    model: Realization
    peaks: Peaks
    converged: bool = True
    irka: IrkaResult | None = None

    @property
    def error(self) -> float:
        return self.peaks.height


class Reducer:
    """Runs one method at any order, and shares the work between orders.

    Orders count the states of the stable part only.
    """

    def __init__(
        self, working: WorkingModel, objective: Objective, method: str, full_at: ModelAt
    ) -> None:
        self.working, self.objective = working, objective
        self.method, self._full_at = method, full_at
        self._found: dict[int, Approximation] = {}

    @cached_property
    def guide(self) -> Balanced:
        """A realization whose Hankel values foretell the error at each order."""
        balanced, objective = self.working.balanced, self.objective
        if not objective.weights:
            return balanced
        head = balanced.model.leading(_WEIGHTED_STATES)
        return weighted_balance(head, objective.output_weight, objective.input_weight)

    def lower_bound(self, order: int) -> float:
        """Return an error that no model beats. Weighted Hankel values are no bound."""
        return 0.0 if self.objective.weights else self.guide.lower_bound(order)

    def first_order(self, error: float) -> int:
        """Return the first order whose Hankel value admits an error."""
        return int(np.count_nonzero(self.guide.hankel_values > error))

    def at_orders(self, orders: Iterable[int]) -> list[Approximation]:
        orders = list(orders)
        for order in sorted(orders):
            self._at(order)
        return [self._found[order] for order in orders]

    def within(self, error: float) -> Approximation:
        """Return the smallest model found to meet an error, or else the best one.

        Errors stay in proportion to the Hankel values, so each result predicts the
        order needed, and the search brackets it in a few tries.
        """
        order, tries = self.first_order(error), 0
        too_low = -1 if self.objective.weights else order - 1
        enough = self.working.balanced.model.order
        while enough - too_low > 1:
            order, tries = int(np.clip(order, too_low + 1, enough - 1)), tries + 1
            try:
                found = self._at(order).error
            except InfeasibleError:
                too_low = order
                continue
            too_low, enough = (too_low, order) if found <= error else (order, enough)
            share = self.guide.lower_bound(order) / found if found else 1.0
            order = self.first_order(error * share)
            if tries > 6 and tries % 2:
                order = min((too_low + enough) // 2, 2 * too_low + 2)
        self._at(enough)
        met = [order for order, found in self._found.items() if found.error <= error]
        return self._found[min(met, default=enough)]

    def _at(self, order: int) -> Approximation:
        if order not in self._found:
            self._found[order] = self._reduce(order)
        return self._found[order]

    def _reduce(self, order: int) -> Approximation:
        working, objective = self.working, self.objective
        if order >= working.balanced.model.order:
            return self._measured(working.balanced.model)
        if self.method == "minimax":
            return self._minimax(order)
        if self.method == "feedthrough":
            return self._from_paper(iha_exact(working, objective, order), order)
        return self._from_paper(
            iha_loewner(working, objective, order, self._full_at), order
        )

    def _from_paper(self, result: IhaResult, order: int) -> Approximation:
        model = presentable(result.model, order)
        return self._measured(model, result.irka.converged, result.irka)

    def _minimax(self, order: int) -> Approximation:
        working, search = self.working, self._search_objective(order)
        classics = rivals(working.balanced, order, working.timebase.feedthrough_point)
        plain = Objective(search.target) if search.weights else search
        starts = [iha_exact(working, plain, order, is_rough=True).model, *classics]
        if search.weights:
            starts += [truncate(self.guide.model, order, point) for point in (FAR, 0)]
        found = self._refined(search, starts, order)
        far = _FAR_AT_LOW_ORDER if order <= _LOW_ORDER else _FAR_FROM_BOUND
        if found.error > far * self.guide.lower_bound(order):
            found = self._challenged(search, found, other_modes(self.guide, order))
        elif found.error < _CLOSE_TO_BOUND * self.lower_bound(order):
            hankel = with_best_constant(classics.hankel, search)
            if not search.pinned and self.objective.error(hankel) < found.error:
                found = self._challenged(self.objective, found, [hankel])

        lower = [known for size, known in self._found.items() if size < order]
        rival = min(lower, key=lambda known: known.error, default=found)
        if rival.error < found.error:
            found = self._challenged(search, found, [rival.model])
        if rival.error < found.error:
            found = Approximation(presentable(rival.model, order), rival.peaks)
        return found

    def _search_objective(self, order: int) -> Objective:
        """Leave out states far below the error, if they are most of a large model."""
        objective, balanced = self.objective, self.working.balanced
        size = self.first_order(_UNFELT * balanced.lower_bound(order))
        if objective.weights or objective.target.order < max(1.5 * size, 200):
            return objective
        return objective.on(balanced.model.leading(size))

    def _refined(
        self,
        search: Objective,
        starts: list[Realization],
        order: int,
        to_beat: float = np.inf,
    ) -> Approximation:
        rounding = 10 * NEGLIGIBLE * self.working.size * search.amplification
        goal = _NEAR_BOUND * self.lower_bound(order) + rounding
        model, converged = minimax(search, starts, order, goal, to_beat)
        model = presentable(model, order)
        peaks = self.objective.on_grid_of(search).peaks(model)
        return Approximation(model, peaks, converged)

    def _challenged(
        self, search: Objective, found: Approximation, starts: list[Realization]
    ) -> Approximation:
        """Return what more starts lead to, if that is better."""
        try:
            other = self._refined(search, starts, found.model.order, found.error)
        except InfeasibleError:
            return found
        return other if other.error < found.error else found

    def _measured(
        self, model: Realization, converged: bool = True, irka: IrkaResult | None = None
    ) -> Approximation:
        return Approximation(model, self.objective.peaks(model), converged, irka)


def presentable(model: Realization, order: int) -> Realization:
    """Return a balanced realization, with idle states if needed to fill the order."""
    minimal, values = balance(model)
    if minimal.order == order:
        return minimal
    padded = pad(input_normal(minimal), order)
    scales = np.pad(values, (0, order - len(values)), "edge") if len(values) else 1.0
    return padded.rescale(np.ones(order) / np.sqrt(scales))
