"""Reduction of one working model, to given orders or to a tolerance."""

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
from control_iha._algorithms.optimiser.projector import proved_passive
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
    def activity(self) -> float:
        """The error that any passive model has, because the target is not passive."""
        objective, passivity = self.objective, self.objective.passivity
        if passivity is None:
            return 0.0
        peaks = passivity.worst(objective.target)
        samples = objective.sample(np.append(objective.grid, peaks.omega))
        errors = passivity.violations(samples.values) * samples.factors
        for weight, side in ((samples.left, 2), (samples.right, 1)):
            if weight is not None:
                # A weight with fewer signals than the model overlooks some directions.
                sizes = np.linalg.svd(weight, compute_uv=False)
                errors *= sizes[:, -1] * (sizes.shape[1] == weight.shape[side])
        doubt = self._uncertainty * objective.amplification
        return max(float(errors.max()) - doubt, 0.0)

    def lower_bound(self, order: int) -> float:
        least = self.objective.least_emphasis
        return max(least and least * self._bounds.lower_bound(order), self.activity)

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
        minimal, passivity = working.balanced.model, objective.passivity
        if order >= minimal.order:
            if passivity is None or passivity.is_nearly_met(minimal):
                return self._measured(self._proved(minimal))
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
        rivals = [truncate(working.balanced.model, order, point) for point in points]
        rounding = 10 * NEGLIGIBLE * working.size * objective.amplification
        goal = _NEAR_BOUND * self.lower_bound(order) + rounding
        if objective.passivity and order == working.balanced.model.order:
            rivals = [objective.passivity.relieved(working.balanced.model)]
        rivals += [lesser.model] if lesser else []
        kind = FocusedStarts if self._is_focused else ReductionStarts
        starts = kind(working.balanced, self.guide, objective, order, rivals)
        bound = Bound(goal, self.lower_bound(order) + rounding)
        model, _, converged = minimax(
            objective, starts, order, bound, LEVELS[self._effort]
        )
        found = self._measured(self._proved(presentable(model, order)), converged)
        if lesser and lesser.error < found.error:
            # Idle states can be added to any model, so errors never rise with order.
            return Approximation(presentable(lesser.model, order), lesser.peaks)
        return found

    def _proved(self, model: Realization) -> Realization:
        """Mend whatever trace of activity a test without a grid still finds."""
        objective = self.objective
        if objective.passivity is None:
            return model
        samples = objective.survey(model).telling_samples()
        proved = proved_passive(model, samples, objective.passivity, objective.pins)
        return proved or model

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
