"""The way in and out that all reductions of a system share."""

from collections.abc import Callable
from functools import cached_property

import control
import numpy as np

from control_iha._algorithms.optimiser.effort import check_size
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._api.passive_checks import proved_margin
from control_iha._api.verification import Verdict, verify
from control_iha._boundary.systems import CheckedSystem, format_poles
from control_iha._models.small.bands import WHOLE_AXIS, Band
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.working import Accuracy, WorkingModel
from control_iha._runtime.arrays import EPS, Array
from control_iha._runtime.warning import warn

# The working model is built to this share of the error that is expected.
WORKING_SHARE = 1e-2


def accuracy_for(
    orders: list[int], expected: Callable[[WorkingModel, int], float], share: float
) -> Accuracy:
    """Ask for a share of the error that is expected at the highest order."""

    def accuracy(working: WorkingModel) -> float:
        return share * expected(working, max(max(orders) - working.kept.order, 0))

    return accuracy


def check_sizes(system: CheckedSystem, orders: list[int], effort: str) -> None:
    """Refuse, before any work, an order whose search would be too large."""
    for order in orders:
        if order < system.states:
            check_size(order, system.D.shape, effort)


def hankel_value(working: WorkingModel, order: int) -> float:
    return working.balanced.lower_bound(order)


class Problem:
    """A checked system and its working model."""

    def __init__(
        self, system: CheckedSystem, accuracy: Accuracy, band: Band = WHOLE_AXIS
    ) -> None:
        self.system = system
        self.full = system.prepare(accuracy, band)
        self.working = self.full.working

    def stable_orders(self, orders: list[int]) -> list[int]:
        """Return how many states each order leaves for the stable part."""
        kept = self.working.kept
        if min(orders) < kept.order:
            raise ValueError(
                f"order {min(orders)} is below the number of unstable or marginal "
                f"poles, which are kept exactly: {format_poles(kept.poles)}. Ask for "
                f"order {kept.order} or more"
                + ", or add damping"
                * (self.working.stable.order == 0)
            )
        return [order - kept.order for order in orders]

    def is_exact(self, order: int) -> bool:
        """Whether a stable part of this order can equal the working model's."""
        return order >= self.working.balanced.model.order

    @cached_property
    def objective(self) -> Objective:
        """The plain, unweighted error."""
        return Objective(self.working.system)

    def verified(self, reduced: Realization, D: Array | None = None) -> Verdict:
        """Check a reduced stable part whose unweighted error is not known yet."""
        peaks = self.objective.peaks(reduced)
        return verify(self.full, self.objective, reduced, peaks, D=D)

    def margin(self, passivity: Passivity | None, verdict: Verdict) -> float | None:
        """Return the proved margin of the very matrices that are delivered."""
        if passivity is None:
            return None
        delivered, working = verdict.delivered, self.working
        stable = delivered.states(np.arange(working.kept.order, delivered.order))
        return proved_margin(passivity, working.timebase.to_continuous(stable))

    def deliver(
        self, verdicts: list[Verdict], name: str | None
    ) -> list[control.StateSpace]:
        """Put the labels back."""
        return [self.system.signature.statespace(v.delivered, name) for v in verdicts]

    def warn_of_faults(self, verdicts: list[Verdict]) -> None:
        """Tell of hidden instability, and of the results that were not confirmed."""
        if self.full.hidden:
            warn(
                f"the unstable pole(s) {format_poles(np.array(self.full.hidden))} "
                "cannot be reached from the inputs or seen in the outputs, and are "
                "left out. No controller on these signals can stabilise the full "
                "model; if that is not intended, check B and C"
            )
        doubtful = {v.delivered.order: v for v in verdicts if not v.is_confirmed}
        for order, verdict in doubtful.items():
            warn(f"at order {order}, {self._fault(verdict)}")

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

    def _fault(self, verdict: Verdict) -> str:
        working = self.working
        if self.full.is_projected and verdict.error < np.inf:
            return (
                f"the working model is accurate only to about {verdict.doubt:.2g}, so "
                f"the error may be as large as {verdict.error:.2g}: its projection "
                f"stopped at {working.stable.order} states. This happens with very "
                "many lightly damped modes; ask for a lower order, or give iha_reduce "
                "a narrower band=(low, high)"
            )
        finding = (
            f"direct solves put the error at {verdict.error:.3g}, which is "
            f"{verdict.doubt:.2g} away from what the reduction aimed at"
            if verdict.error < np.inf
            else "rounding errors have made the result unstable"
        )
        # The image of a pole at z is about (z - 1) / 2.
        margin = -working.stable.poles.real.max(initial=-1.0)
        if (
            working.timebase.origin
            and verdict.doubt * margin < 100 * EPS * working.size
        ):
            return (
                f"{finding}. Poles lie so close to the unit circle that the entries of "
                "A cannot hold them; reduce in continuous time and then sample, sample "
                "more slowly, or ask for a lower order"
            )
        return (
            f"{finding}. A is too ill-conditioned for so small an error; ask for a "
            "lower order, or give a better realization, such as low-order sections in "
            "series or in parallel"
        )
