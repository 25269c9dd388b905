"""Reduction of one working model, to given orders or to a tolerance.

For a tolerance e, the smallest order r with error(r) <= e is bracketed. Orders whose
lower bound is above e are never tried. Errors stay in proportion to the Hankel values
h(r), so after a try at r the next is the first r' with h(r') error(r) / h(r) <= e.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from control_iha._algorithms.interpolation.iha import IhaResult, iha_exact, iha_loewner
from control_iha._algorithms.interpolation.irka_iteration import IrkaResult
from control_iha._algorithms.optimiser.effort import LEVELS, check_size
from control_iha._algorithms.optimiser.focus import FocusedObjective
from control_iha._algorithms.optimiser.normal_form import input_normal, pad
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.optimiser.search import Bound
from control_iha._algorithms.reduction.focused_starts import (
    FocusedStarts,
    sampled_balance,
)
from control_iha._algorithms.reduction.minimax import (
    InfeasibleError,
    minimax,
)
from control_iha._algorithms.reduction.starts import ReductionStarts
from control_iha._algorithms.reduction.truncation import truncate, weighted_balance
from control_iha._algorithms.reduction.weighted_bound import weighted_stable_part
from control_iha._models.small.balancing import (
    NEGLIGIBLE,
    Balanced,
    balance,
    is_too_wide_to_balance,
)
from control_iha._models.small.frequencies import Peaks
from control_iha._models.small.realization import Realization
from control_iha._models.small.scaling import well_scaled
from control_iha._models.working import FullModel
from control_iha._runtime.progress import portion

# A model this close to the lower bound is not worth improving.
_NEAR_BOUND = 1.001
# Weighted Gramians are computed on no more leading states than this.
_WEIGHTED_STATES = 400
# Errors below this share of the model's size are those of rounding.
_ROUNDING = 10 * NEGLIGIBLE
# After so many predictions of the order, every other try is a bisection.
_PREDICTIONS = 6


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
        self, full: FullModel, objective: Objective, method: str, effort: str = "normal"
    ) -> None:
        self.working, self._full_at = full.working, full.exact_at
        self.objective, self.method, self._effort = objective, method, effort
        self._uncertainty = full.uncertainty
        self._found: dict[int, Approximation] = {}

    @cached_property
    def guide(self) -> Balanced:
        """A realization whose Hankel values foretell the error at each order."""
        balanced, objective = self.working.balanced, self.objective
        if not objective.is_weighted or balanced.model.order == 0:
            return balanced
        head = balanced.model.leading(_WEIGHTED_STATES)
        if self._is_focused:
            small = self.working.system.order <= _WEIGHTED_STATES
            return sampled_balance(self.working.system if small else head, objective)
        return weighted_balance(head, objective.output_weight, objective.input_weight)

    @cached_property
    def _bounds(self) -> Balanced:
        """A realization whose Hankel values no error is below."""
        working, objective = self.working, self.objective
        if not objective.weights:
            return working.balanced
        weights = objective.output_weight, objective.input_weight
        return balance(weighted_stable_part(working.system, *weights), working.depth)

    @cached_property
    def infeasibility(self) -> float:
        """The error that any model has, because the target breaks the constraints."""
        objective = self.objective
        omega, errors = objective.constraints.violations(
            objective.target, objective.grid
        )
        if len(omega) == 0:
            return 0.0
        samples = objective.sample(omega)
        errors *= samples.factors
        for weight, signals in ((samples.left, 2), (samples.right, 1)):
            if weight is not None:
                sizes = np.linalg.svd(weight, compute_uv=False)
                # A weight with fewer signals than the model overlooks some directions.
                errors *= sizes[:, -1] if sizes.shape[1] == weight.shape[signals] else 0
        doubt = self._uncertainty * objective.amplification
        return max(float(errors.max()) - doubt, 0.0)

    def lower_bound(self, order: int) -> float:
        least = self.objective.least_emphasis
        hankel = least * self._bounds.lower_bound(order) if least > 0 else 0.0
        return max(hankel, self.infeasibility)

    @property
    def _is_focused(self) -> bool:
        return isinstance(self.objective, FocusedObjective)

    def at_orders(self, orders: Iterable[int]) -> list[Approximation]:
        orders = list(orders)
        for done, order in enumerate(sorted(orders)):
            with portion(1 / (len(orders) - done)):
                self._at(order)
        return [self._found[order] for order in orders]

    def within(self, error: float) -> Approximation:
        """Return the smallest model found to meet an error, or else the best one.

        Errors stay in proportion to the Hankel values, so each result predicts the
        order needed, and the search brackets it in a few tries.
        """
        order, tries = self.guide.first_order(error), 0
        least = self.objective.least_emphasis
        too_low = self._bounds.first_order(error / least) - 1 if least else -1
        enough = self.working.balanced.model.order
        while enough - too_low > 1:
            order, tries = int(np.clip(order, too_low + 1, enough - 1)), tries + 1
            try:
                with portion(0.5):
                    found = self._at(order).error
            except InfeasibleError:
                too_low = order
                continue
            too_low, enough = (too_low, order) if found <= error else (order, enough)
            share = self.guide.lower_bound(order) / found if found else 1.0
            order = self.guide.first_order(error * share)
            if tries > _PREDICTIONS and tries % 2 == 1:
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
        minimal = working.balanced.model
        if order >= minimal.order:
            if objective.constraints.are_met_by(minimal):
                return self._measured(self._certified(minimal))
            order = minimal.order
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
        working, objective = self.working, self.objective
        check_size(order, objective.target.D.shape, self._effort)
        lower = [known for size, known in self._found.items() if size < order]
        lesser = min(lower, key=lambda known: known.error, default=None)
        points = working.timebase.feedthrough_point, 0.0
        baselines = [truncate(working.balanced.model, order, point) for point in points]
        rounding = _ROUNDING * working.size * objective.amplification
        goal = _NEAR_BOUND * self.lower_bound(order) + rounding
        if order == working.balanced.model.order:
            baselines = [objective.constraints.relieved(working.balanced.model)]
        baselines += [lesser.model] if lesser else []
        kind = FocusedStarts if self._is_focused else ReductionStarts
        starts = kind(working.balanced, self.guide, objective, order, baselines)
        bound = Bound(goal, self.lower_bound(order) + rounding)
        model, _, converged = minimax(
            objective, starts, order, bound, LEVELS[self._effort]
        )
        found = self._measured(self._certified(presentable(model, order)), converged)
        if lesser and lesser.error < found.error:
            # Idle states can be added to any model, so errors never rise with order.
            return Approximation(presentable(lesser.model, order), lesser.peaks)
        return found

    def _certified(self, model: Realization) -> Realization:
        return self.objective.constraints.certified(model, self.objective.samples_near)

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
