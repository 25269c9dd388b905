"""The way in and out that all reductions of a system share."""

from functools import cached_property

import control
import numpy as np

from .._boundary.systems import CheckedSystem, format_poles
from .._linalg.frequencies import WHOLE_AXIS, Band, Peaks
from .._linalg.realization import Realization
from .._models.full_model import FullModel, Trial, Verdict, allowed_doubt
from .._models.working import Accuracy, WorkingModel
from .._optimiser.effort import check_size
from .._optimiser.objective import Objective
from .._runtime.arrays import Array
from .._runtime.calls import warn
from .._runtime.tolerances import NEGLIGIBLE_DOUBT
from .driver import F, Problem, R, doubt_message, with_exact_feedthrough

# The working model is built to this share of the expected error, as a report promises.
WORKING_SHARE = 1e-2


def check_sizes(system: CheckedSystem, orders: list[int], effort: str) -> None:
    """Refuse, before any work, an order whose search would be too large."""
    for order in orders:
        if order < system.states:
            check_size(order, system.D.shape, effort)


def hidden_message(full: FullModel) -> str:
    if not full.hidden:
        return ""
    return (
        f"the unstable pole(s) {format_poles(np.array(full.hidden))} cannot be reached "
        "from the inputs or seen in the outputs, and are left out. No controller on "
        "these signals can stabilise the full model; if that is not intended, check B "
        "and C"
    )


class Prepared:
    """A checked system and its working model."""

    def __init__(
        self,
        system: CheckedSystem,
        orders: list[int],
        accuracy: Accuracy,
        band: Band = WHOLE_AXIS,
    ) -> None:
        if max(orders, default=0) > system.most_order:
            raise ValueError(
                f"order {max(orders)} is more than a function can supply: its samples "
                f"give {system.most_order} states at most. Ask for a lower order"
            )
        self.system = system
        self.full = system.prepare(accuracy, band)
        self.working = self.full.working
        self.D = self.full.feedthrough(system.D)

    def stable_orders(self, orders: list[int]) -> list[int]:
        """Return how many states each order leaves for the stable part."""
        kept = self.working.kept
        if min(orders) < kept.order:
            causes = self.system.suspicion, self.full.caveat
            is_undamped = self.working.stable.order == 0
            raise ValueError(
                f"order {min(orders)} is below the number of unstable or marginal "
                f"poles, which are kept exactly: {format_poles(kept.poles)}. Ask for "
                f"order {kept.order} or more"
                + (", or add damping" if is_undamped else "")
                + "".join(f". Note that {cause}" for cause in causes if cause)
            )
        return [order - kept.order for order in orders]

    def is_exact(self, order: int) -> bool:
        """Whether a stable part of this order can equal the working model's."""
        return order >= self.working.balanced.model.order

    @cached_property
    def objective(self) -> Objective:
        """The plain, unweighted error."""
        return Objective(self.working.system, response=self.working.response)

    def refuse_if_out_of_reach(self, objective: Objective, tol: float) -> None:
        """Lower orders are not worth trying, if a function's stand-in falls short."""
        if not self._is_stood_in_for:
            return
        model = self.working.balanced.model
        if (closest := objective.error(model)) > tol * objective.norm:
            raise ValueError(
                f"tol={tol:g} is out of reach: the function's samples resolve "
                f"{model.order} states, whose relative error is "
                f"{closest / objective.norm:.1e}. Give a larger tol, or a narrower "
                "band=(low, high)"
            )

    @property
    def _is_stood_in_for(self) -> bool:
        # A function that its working model matches to seven digits is rational.
        return self.working.distance > 1e-7 * self.working.size

    def verified(
        self,
        reduced: Realization,
        D: Array | None = None,
        objective: Objective | None = None,
        peaks: Peaks | None = None,
        is_reported: bool = False,
    ) -> Verdict[Realization]:
        """Return the verdict on a restored stable part, maybe with an exact D.

        Without an objective and its peaks, the error is the plain one.
        """
        full, working, objective = self.full, self.working, objective or self.objective
        peaks = peaks or objective.peaks(reduced)
        size = working.size * objective.amplification
        allowed, verdicts = allowed_doubt(peaks.height, NEGLIGIBLE_DOUBT * size), []
        for restored in working.restorations(reduced):
            delivered = with_exact_feedthrough(restored, D)
            trial = Trial(objective, reduced, delivered, peaks, allowed, is_reported)
            if working.is_stable_but_for_kept(delivered):
                verdict = full.check(trial)
            else:
                verdict = full.mismatch(trial, np.inf, peaks.omega[0], np.inf)
            verdict = verdict._replace(is_confirmed=not full.caveat)
            verdicts.append(verdict.judged(allowed))
            if verdict.doubt <= allowed:
                return verdicts[-1]
        return min(verdicts, key=lambda verdict: verdict.error)

    def deliver(
        self, verdict: Verdict[Realization], name: str | None = None
    ) -> control.StateSpace:
        """Return the result with its units and labels put back."""
        model = self.system.in_own_units(verdict.delivered)
        return self.system.signature.statespace(model, name)

    def warn_of_faults(
        self, verdicts: list[Verdict[Realization]], orders: list[int]
    ) -> None:
        """Tell of hidden instability, and in one warning of what is in doubt.

        Only a working model that solves confirm can show that `orders` were too high.
        """
        if message := hidden_message(self.full):
            warn(message)
        cause = self.system.suspicion or self.full.caveat
        if message := cause or doubt_message(verdicts):
            warn(message)
            return
        needed = self.working.kept.order + self.working.balanced.model.order
        if excessive := [str(order) for order in orders if order > needed]:
            finding = "reproduce the model to working precision, so that minimal"
            if self._is_stood_in_for:
                finding = "are all that the function's samples resolve, so that"
            warn(
                f"order {', '.join(excessive)} was asked for, but {needed} "
                f"state(s) {finding} model is returned"
            )


def prepared_for_orders(
    system: CheckedSystem, orders: list[int], share: float
) -> Prepared:
    """Return a working model within a share of the highest order's Hankel bound."""

    def accuracy(working: WorkingModel) -> float:
        stable_order = max(max(orders) - working.kept.order, 0)
        return share * working.balanced.lower_bound(stable_order)

    prepared = Prepared(system, orders, accuracy)
    prepared.full.refuse_if_hopeless(prepared.objective)
    return prepared


class PreparedProblem(Problem[F, R]):
    """A problem of one system. `_orders` are those that were asked for, if any."""

    _prepared: Prepared
    _orders: list[int]

    def warn_of_faults(self, results: list[tuple[F, Verdict[Realization]]]) -> None:
        self._prepared.warn_of_faults([verdict for _, verdict in results], self._orders)

    def deliver(
        self, verdict: Verdict[Realization], name: str | None
    ) -> control.StateSpace:
        return self._prepared.deliver(verdict, name)
