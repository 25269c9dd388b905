"""The one way from a problem to its results, whatever is reduced or fitted.

A problem finds results at orders or within an error, and checks each against the user's
own model. The checked error may be the larger, so a tolerance is met by that.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from .._boundary.arguments import Orders, Results, as_asked
from .._linalg.realization import Realization
from .._models.full_model import Verdict, allowed_doubt
from .._runtime.arrays import Array
from .._runtime.calls import warn
from .._runtime.threads import serial_blas
from .._runtime.tolerances import NEGLIGIBLE_DOUBT

#: What a search finds, and the report on it. For a tolerance, the first has an `error`.
F = TypeVar("F")
R = TypeVar("R")


class Problem(ABC, Generic[F, R]):
    @abstractmethod
    def at_orders(self, orders: list[int]) -> list[F]:
        """Return a result for each order, kept poles included, or refuse one."""

    def allowed(self, tol: float) -> float:
        """Return the error that a tolerance stands for."""
        return tol

    def within(self, error: float) -> F:
        """Return the smallest result found to meet an error, or else the best one."""
        raise NotImplementedError("this problem takes no tolerance")

    @abstractmethod
    def check(self, found: F) -> Verdict[Any]: ...

    def short_of(
        self, tol: float, found: F, verdict: Verdict[Any]
    ) -> tuple[F, Verdict[Any]]:
        """Return what is to stand for a result that misses the tolerance, or warn."""
        return found, verdict

    @abstractmethod
    def warn_of_faults(self, results: list[tuple[F, Verdict[Any]]]) -> None: ...

    @abstractmethod
    def report(self, found: F, verdict: Verdict[Any]) -> R: ...

    @abstractmethod
    def deliver(self, verdict: Verdict[Any], name: str | None) -> Any:
        """Return the python-control object, in the user's units and with labels."""


def drive(
    problem: Problem[F, R],
    orders: Orders | None,
    tol: float,
    name: str | None,
    is_reported: bool,
) -> Results[R]:
    """Return the models, as lists if the orders were a sequence, maybe with reports."""
    with serial_blas():
        if orders is None:
            results = [_within(problem, tol)]
        else:
            found = problem.at_orders(orders.values)
            results = [(each, problem.check(each)) for each in found]
        reports = [problem.report(*each) for each in results] if is_reported else None
        problem.warn_of_faults(results)
    return as_asked(orders, [problem.deliver(v, name) for _, v in results], reports)


def _within(problem: Problem[Any, R], tol: float) -> tuple[Any, Verdict[Any]]:
    allowed = problem.allowed(tol)
    verdict = problem.check(found := problem.within(allowed))
    # A second search aims under the tolerance by twice what the check added.
    aim = allowed - 2 * (verdict.error - found.error)
    if found.error <= allowed < verdict.error and aim > 0:
        verdict = problem.check(found := problem.within(aim))
    if verdict.error <= allowed:
        return found, verdict
    return problem.short_of(tol, found, verdict)


def doubt_message(verdicts: list[Verdict[Realization]]) -> str:
    """Return one message for all doubtful results, with the deepest doubt's cause."""
    if not (doubtful := [verdict for verdict in verdicts if not verdict.is_confirmed]):
        return ""
    orders = ", ".join(map(str, sorted({v.delivered.order for v in doubtful})))
    return f"at order {orders}, {max(doubtful, key=lambda v: v.doubt).explanation}"


def with_exact_feedthrough(model: Realization, D: Array | None) -> Realization:
    """Return the model with a pinned D, since an algebraic loop needs exact zeros."""
    return model if D is None else model.with_output(model.C, D)


def credible_bound(bound: float, error: float, size: float) -> float:
    """Return a lower bound, or zero if an error that a model has reached refutes it."""
    if bound <= error + allowed_doubt(error, NEGLIGIBLE_DOUBT * size):
        return min(bound, error)
    warn(
        f"the lower bound {bound:.3g} exceeds the measured error {error:.3g}, so "
        "rounding has spoiled one of them, and no bound is reported. Check the error "
        "by a frequency sweep, and rescale the model's states and channels"
    )
    return 0.0
