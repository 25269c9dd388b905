"""The way in and out that all reductions of a system share."""

from collections.abc import Callable
from dataclasses import replace

import control

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._boundary.systems import CheckedSystem, format_poles
from control_iha._models.small.realization import Realization
from control_iha._models.working import Accuracy, WorkingModel
from control_iha._runtime.warning import warn

# The working model is built to this share of the error that is expected.
WORKING_SHARE = 1e-2
# Beyond this share of the error, doubt about the working model is worth a warning.
_DOUBTFUL_SHARE = 2e-2
# Doubt below this share of the model's size is rounding.
_ROUNDING_SHARE = 1e-9


def accuracy_for(
    orders: list[int], expected: Callable[[WorkingModel, int], float], share: float
) -> Accuracy:
    """Ask for a share of the error that is expected at the highest order."""

    def accuracy(working: WorkingModel) -> float:
        return share * expected(working, max(max(orders) - working.kept.order, 0))

    return accuracy


def hankel_value(working: WorkingModel, order: int) -> float:
    return working.balanced.lower_bound(order)


class Problem:
    """A checked system and its working model."""

    def __init__(self, system: CheckedSystem, accuracy: Accuracy) -> None:
        self.system = system
        self.full = system.prepare(accuracy)
        self.working = self.full.working

    def stable_orders(self, orders: list[int]) -> list[int]:
        """Return how many states each order leaves for the stable part."""
        kept = self.working.kept
        if min(orders) < kept.order:
            raise ValueError(
                f"order {min(orders)} is below the number of unstable or marginal "
                f"poles, which are kept exactly: {format_poles(kept.poles)}. Ask for "
                f"order {kept.order} or more"
            )
        return [order - kept.order for order in orders]

    def is_exact(self, order: int) -> bool:
        """Whether a stable part of this order can equal the working model's."""
        return order >= self.working.balanced.model.order

    def deliver(
        self, reduced: Realization, name: str | None, *, keep_feedthrough: bool = False
    ) -> control.StateSpace:
        """Put the unstable poles, the time base and the labels back."""
        model = self.working.restore(reduced)
        if keep_feedthrough:
            # It is within rounding already, but an algebraic loop needs exact zeros.
            model = replace(model, D=self.system.D)
        return self.system.signature.statespace(model, name)

    def warn_if_smaller(self, stable_orders: list[int]) -> None:
        """Tell of orders that exceed what the model needs."""
        kept, needed = self.working.kept.order, self.working.balanced.model.order
        excessive = [str(order + kept) for order in stable_orders if order > needed]
        if excessive:
            warn(
                f"order {', '.join(excessive)} was asked for, but {needed + kept} "
                "state(s) reproduce the model to working precision, so that minimal "
                "model is returned"
            )

    def warn_if_coarse(self, order: int) -> None:
        """Warn if the working model is too coarse for an unweighted reduction."""
        objective = Objective(self.working.system)
        error = hankel_value(self.working, order)
        self.is_doubtful(objective, objective.doubt(self.full), error)

    def is_doubtful(self, objective: Objective, doubt: float, error: float) -> bool:
        """Warn, and say so, if the working model is too coarse for this error."""
        working = self.working
        rounding = _ROUNDING_SHARE * working.size * objective.amplification
        if doubt <= _DOUBTFUL_SHARE * error + rounding:
            return False
        if self.full.is_projected:
            cause = (
                f"its projection stopped at {working.stable.order} states. This "
                "happens with very many lightly damped modes; ask for a lower order, "
                "or filter out the frequencies that you do not need"
            )
        else:
            cause = "A is very ill-conditioned; try a better realization"
        warn(
            f"the working model is accurate only to about {doubt:.2g}, against "
            f"an error of {error:.2g}, so the result may be less accurate than it "
            f"seems: {cause}"
        )
        return True
