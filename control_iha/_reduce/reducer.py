"""Reduction of one working model, to given orders or to a tolerance.

For a tolerance e, the smallest order r with error(r) <= e is bracketed. Orders whose
lower bound is above e are never tried. Errors stay in proportion to the Hankel values
h(r), so after a try at r the next is the first r' with h(r') error(r) / h(r) <= e.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg.balancing import Balanced, balance, is_too_wide_to_balance
from .._linalg.frequencies import Peaks
from .._linalg.realization import Realization
from .._linalg.samples import Shifts
from .._linalg.scaling import well_scaled
from .._linalg.stability import mirror_unstable
from .._models.full_model import FullModel
from .._optimiser.effort import LEVELS, check_size, round_cost
from .._optimiser.normal_form import input_normal, pad
from .._optimiser.objective import Objective
from .._optimiser.order_search import ByOrder, halfway, smallest_order
from .._optimiser.search import Found
from .._runtime.progress import portion
from .focused_starts import FocusedStarts, sampled_balance
from .iha import iha
from .irka_iteration import IrkaResult
from .lower_bounds import LowerBounds
from .minimax import InfeasibleError, ReductionStarts, minimax
from .truncation import truncate, weighted_balance

# Weighted Gramians are computed on no more leading states than this.
_WEIGHTED_STATES = 400
# A report's bound is sharpened until it is within this factor of the error.
_TIGHT = 1.0005


@dataclass(frozen=True)
class Approximation:
    """A reduced stable part, with the peaks of its error on the working model.

    `work` counts the operations that finding it took.
    """

    model: Realization
    peaks: Peaks
    converged: bool = True
    irka: IrkaResult | None = None
    work: float = 0.0

    @property
    def error(self) -> float:
        return self.peaks.height


class Reducer:
    """One method at any order, with the work shared between orders.

    Orders count the states of the stable part only. `shifts` start the paper's methods.
    """

    def __init__(
        self,
        full: FullModel,
        objective: Objective,
        method: str,
        effort: str = "normal",
        shifts: Shifts | None = None,
    ) -> None:
        self.working, self._shifts = full.working, shifts
        self.objective, self.method, self._effort = objective, method, effort
        self.bounds = LowerBounds(full, objective)
        self._found = ByOrder[Approximation]()

    @cached_property
    def guide(self) -> Balanced:
        """A realization whose Hankel values foretell the error at each order."""
        balanced, objective = self.working.balanced, self.objective
        if not objective.is_weighted or balanced.model.order == 0:
            return balanced
        head, system = balanced.model.leading(_WEIGHTED_STATES), self.working.system
        is_small = system.order <= _WEIGHTED_STATES
        if objective.has_sampled_weight:
            return sampled_balance(system if is_small else head, objective)
        if is_small and is_too_wide_to_balance(system):
            head = system
        return weighted_balance(head, objective.output_weight, objective.input_weight)

    def lower_bound(self, found: Approximation, doubt: float = 0.0) -> float:
        """Return the best bound that a share of the work proves, less a doubt."""
        order = found.model.order
        if self.bounds.doubt + doubt < 0.5 * found.error:
            work = self._proof_work(order, found.work)
            aim = found.error / _TIGHT
            self.bounds.at(order).sharpen(found.model, found.error, aim, work)
        return max(self.bounds.proved(order) - doubt, 0.0)

    def rules_out(self, order: int, error: float) -> bool:
        """Whether it can be proved that no model of an order has so small an error."""
        bounds, aim = self.bounds, _TIGHT * (error + self.bounds.doubt)
        if order < 0 or bounds.proved(order) > error:
            return True
        if found := self._found.get(order):
            work = self._proof_work(order, found.work)
            bounds.at(order).sharpen(found.model, found.error, aim, work)
        else:
            # Even a truncation's poles are good enough for the basis.
            model = mirror_unstable(self.guide.model.leading(order))
            bounds.at(order).sharpen(model, np.inf, aim, self._proof_work(order, 0) / 2)
        return bounds.proved(order) > error

    def _proof_work(self, order: int, spent: float) -> float:
        target = self.objective.target
        least = 10 * round_cost(order, target.D.shape, target.order)
        # A user who has a model does not wait long for its report.
        most = LEVELS[self._effort].passes[-1].work
        return min(0.5 * max(spent, least), most)

    def at_orders(self, orders: list[int]) -> list[Approximation]:
        return self._found.at_each(orders, self._reduce)

    def within(self, error: float) -> Approximation:
        """Return the smallest model found to meet an error, or else the best one."""
        errors: dict[int, float] = {}

        def is_enough(order: int) -> bool:
            if self.rules_out(order, error):
                errors[order] = self.bounds.proved(order)
                return False
            with portion(), suppress(InfeasibleError):
                errors[order] = self._found.at(order, self._reduce).error
            return errors.get(order, np.inf) <= error

        def propose(too_low: int, enough: int) -> int:
            # If predictions keep missing, every other try is a bisection.
            if len(errors) > 6 and len(errors) % 2 == 1:
                return min(halfway(too_low, enough), 2 * too_low + 2)
            last, found = next(reversed(errors.items()), (0, 0.0))
            share = self.guide.lower_bound(last) / found if found else 1.0
            return self.guide.first_order(error * share)

        too_low = self.bounds.first_order(error) - 1
        most = self.working.balanced.model.order
        enough = smallest_order(is_enough, propose, too_low, most)
        self._found.at(enough, self._reduce)
        met = [order for order, found in self._found.items() if found.error <= error]
        return self._found[min(met, default=enough)]

    def _reduce(self, order: int) -> Approximation:
        working, objective = self.working, self.objective
        minimal = working.balanced.model
        if order >= minimal.order:
            if objective.constraints.are_met_by(minimal):
                return self._measured(self._certified(minimal))
            order = minimal.order
        if self.method == "minimax":
            return self._optimised(order)
        result = iha(working, objective, order, self.method, self._shifts)
        model = presentable(result.model, order)
        return self._measured(model, result.irka.converged, result.irka)

    def _optimised(self, order: int) -> Approximation:
        working, objective = self.working, self.objective
        check_size(order, objective.target.D.shape, self._effort)
        feasible = objective.constraints.truncations(
            working.system, order, objective.on_grid
        )
        lower = [known for size, known in self._found.items() if size < order]
        lesser = min(lower, key=lambda known: known.error, default=None)
        points = working.timebase.feedthrough_point, 0.0
        baselines = [truncate(working.balanced.model, order, point) for point in points]
        if order == working.balanced.model.order:
            baselines = [objective.constraints.relieved(working.balanced.model)]
        baselines += [lesser.model] if lesser else []
        kind = FocusedStarts if objective.has_sampled_weight else ReductionStarts
        starts = kind(
            working.balanced, self.guide, objective, order, baselines, feasible
        )
        model, _, converged, work = self._search(starts)
        found = self._measured(self._certified(presentable(model, order)), converged)
        # Idle states can be added to any model, so errors never rise with order.
        rivals = [*lower, *(self._measured(self._certified(each)) for each in feasible)]
        if (best := min([found, *rivals], key=lambda each: each.error)) is not found:
            return Approximation(presentable(best.model, order), best.peaks)
        return replace(found, work=work)

    def _search(self, starts: ReductionStarts) -> Found:
        bound, passes = self.bounds.at(starts.order), LEVELS[self._effort].passes
        return minimax(self.objective, starts, starts.order, bound, passes)

    def _certified(self, model: Realization) -> Realization:
        objective = self.objective
        return objective.constraints.proved(model, objective.samples_near) or model

    def _measured(
        self, model: Realization, converged: bool = True, irka: IrkaResult | None = None
    ) -> Approximation:
        return Approximation(model, self.objective.peaks(model), converged, irka)


def presentable(model: Realization, order: int) -> Realization:
    """Return a balanced realization, with idle states if needed to fill the order.

    Over more decades than that can hold, it is a Schur form.
    """
    if is_too_wide_to_balance(model) and model.order == order:
        return well_scaled(model.in_schur_form())
    minimal, values = balance(model)
    if minimal.order == order:
        return minimal
    padded = pad(input_normal(minimal), order)
    scales = np.pad(values, (0, order - len(values)), "edge") if len(values) else 1.0
    return padded.rescale(np.ones(order) / np.sqrt(scales))
