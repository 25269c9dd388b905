"""The Hankel-norm approximation alone, and the classical methods side by side."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._boundary.systems import CheckedSystem, System, check_system
from .._core.driver import Problem, credible_bound
from .._core.prepared import (
    WORKING_SHARE,
    Prepared,
    PreparedProblem,
    check_sizes,
    prepared_for_orders,
)
from .._linalg.realization import Realization
from .._models.full_model import Verdict
from .._optimiser.order_search import ByOrder
from .._reports.comparison import Comparison
from .._runtime.calls import warn
from .._runtime.progress import portion
from .feedthrough import with_best_constant
from .irka_problem import h2_optimal
from .reducer import Reducer, presentable
from .truncation import hankel_approximation, truncate

# The Hankel-norm error is promised to six digits, so a projection must keep seven.
_HANKEL_SHARE = 1e-7


class HankelProblem(PreparedProblem[Realization, None]):
    def __init__(self, system: CheckedSystem, orders: list[int]) -> None:
        self._orders = orders
        self._prepared = prepared_for_orders(system, orders, _HANKEL_SHARE)

    def at_orders(self, orders: list[int]) -> list[Realization]:
        stable_orders = self._prepared.stable_orders(orders)
        return ByOrder[Realization]().at_each(stable_orders, self._reduced)

    def check(self, found: Realization) -> Verdict[Realization]:
        return self._prepared.verified(found)

    def report(self, found: Realization, verdict: Verdict[Realization]) -> None:
        """There is none."""

    def _reduced(self, order: int) -> Realization:
        working, model = self._prepared.working, _hankel(self._prepared, order)
        if model.order < min(order, working.balanced.model.order):
            warn(
                f"order {order + working.kept.order} splits a repeated Hankel singular "
                f"value; the model of order {model.order + working.kept.order} has the "
                "same optimal error, and is returned"
            )
        return model


class _Contest(NamedTuple):
    """One stable order, with each method's verdict and seconds."""

    order: int
    verdicts: dict[str, Verdict[Realization]]
    seconds: dict[str, float]


class ComparisonProblem(Problem[_Contest, Comparison]):
    """A comparison with a table for each order, which `joined` makes one."""

    def __init__(self, sys: System, orders: list[int]) -> None:
        started, system = time.perf_counter(), check_system(sys)
        check_sizes(system, orders, "normal")
        self._orders = orders
        self._prepared = prepared = prepared_for_orders(system, orders, WORKING_SHARE)
        self._norm = prepared.objective.norm
        self._shared_time = time.perf_counter() - started
        self._reducer = Reducer(prepared.full, prepared.objective, "minimax")

    def at_orders(self, orders: list[int]) -> list[_Contest]:
        stable_orders = self._prepared.stable_orders(orders)
        return ByOrder[_Contest]().at_each(stable_orders, self._contest)

    def check(self, found: _Contest) -> Verdict[_Contest]:
        return Verdict(
            found, min(each.error for each in found.verdicts.values()), np.nan
        )

    def warn_of_faults(self, results: list[tuple[_Contest, Verdict[_Contest]]]) -> None:
        verdicts = [each for found, _ in results for each in found.verdicts.values()]
        self._prepared.warn_of_faults(verdicts, self._orders)

    def report(self, found: _Contest, verdict: Verdict[_Contest]) -> Comparison:
        working, reducer = self._prepared.working, self._reducer
        proved = reducer.lower_bound(reducer.at_orders([found.order])[0])
        return Comparison(
            orders=[found.order + working.kept.order],
            errors={name: np.array([v.error]) for name, v in found.verdicts.items()},
            lower_bound=np.array([credible_bound(proved, verdict.error, working.size)]),
            norm=self._norm,
            times={name: np.array([taken]) for name, taken in found.seconds.items()},
            shared_time=self._shared_time,
            models=self.deliver(verdict, None),
            is_estimate=self._prepared.full.is_estimated,
        )

    def deliver(self, verdict: Verdict[_Contest], name: str | None) -> Any:
        verdicts = verdict.delivered.verdicts
        return {name: [self._prepared.deliver(each)] for name, each in verdicts.items()}

    def _contest(self, order: int) -> _Contest:
        prepared, contest = self._prepared, _Contest(order, {}, {})
        point = prepared.working.timebase.feedthrough_point
        truncation = partial(truncate, prepared.working.balanced.model, order, point)
        methods: dict[str, Callable[[], Realization]] = {
            "IHA": lambda: self._reducer.at_orders([order])[0].model,
            "IRKA": lambda: self._by_irka(order),
            "BT": truncation,
            "MBT": lambda: with_best_constant(truncation(), prepared.objective),
            "HNA": lambda: _hankel(prepared, order),
        }
        for name, reduce in methods.items():
            with portion():
                started, model = time.perf_counter(), reduce()
            contest.seconds[name] = time.perf_counter() - started
            contest.verdicts[name] = prepared.verified(model)
        return contest

    def _by_irka(self, order: int) -> Realization:
        result = h2_optimal(self._prepared, order)
        if not result.converged:
            warn(
                f"IRKA did not converge with {order} stable states; its best iterate "
                "is shown"
            )
        return result.model


def joined(tables: list[Comparison]) -> Comparison:
    methods = tables[0].errors
    return replace(
        tables[0],
        orders=[table.orders[0] for table in tables],
        errors={m: np.concatenate([t.errors[m] for t in tables]) for m in methods},
        lower_bound=np.concatenate([table.lower_bound for table in tables]),
        times={m: np.concatenate([t.times[m] for t in tables]) for m in methods},
        models={m: [t.models[m][0] for t in tables] for m in methods},
    )


def _hankel(prepared: Prepared, order: int) -> Realization:
    model = hankel_approximation(prepared.working.balanced, order)
    if prepared.is_exact(order):
        return model
    return with_best_constant(presentable(model, model.order), prepared.objective)
