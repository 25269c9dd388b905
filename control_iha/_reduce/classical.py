"""The Hankel-norm approximation alone, and the classical methods side by side."""

import time
from collections.abc import Callable

import numpy as np
from control import StateSpace

from control_iha._boundary.systems import CheckedSystem, System, check_system
from control_iha._core.driver import credible_bound
from control_iha._core.prepared import (
    WORKING_SHARE,
    Prepared,
    check_sizes,
    prepared_for_orders,
)
from control_iha._linalg.realization import Realization
from control_iha._reduce.feedthrough import with_best_constant
from control_iha._reduce.hankel import hankel_approximation
from control_iha._reduce.irka_problem import h2_optimal
from control_iha._reduce.reducer import Reducer, presentable
from control_iha._reduce.truncation import truncate
from control_iha._reports.comparison import Comparison
from control_iha._runtime.progress import portion
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# The Hankel-norm error is promised to six digits, so a projection must keep seven.
_HANKEL_SHARE = 1e-7


def by_hankel_norm(system: CheckedSystem, orders: list[int]) -> list[StateSpace]:
    prepared = prepared_for_orders(system, orders, _HANKEL_SHARE)
    working, stable_orders = prepared.working, prepared.stable_orders(orders)
    models = [_hankel(prepared, order) for order in stable_orders]
    with serial_blas():
        verdicts = [prepared.verified(model) for model in models]
    prepared.warn_of_faults(verdicts, orders)
    for order, model in zip(stable_orders, models, strict=True):
        if model.order < min(order, working.balanced.model.order):
            warn(
                f"order {order + working.kept.order} splits a repeated Hankel singular "
                f"value; the model of order {model.order + working.kept.order} has the "
                "same optimal error, and is returned"
            )
    return [prepared.deliver(verdict) for verdict in verdicts]


def compared(sys: System, asked: list[int]) -> Comparison:
    started, system = time.perf_counter(), check_system(sys)
    check_sizes(system, asked, "normal")
    prepared = prepared_for_orders(system, asked, WORKING_SHARE)
    stable_orders = prepared.stable_orders(asked)
    norm, shared_time = prepared.objective.norm, time.perf_counter() - started

    errors, times, models, all_verdicts = {}, {}, {}, []
    reducer = Reducer(prepared.full, prepared.objective, "minimax")
    for name, reduce in _methods(prepared, reducer).items():
        with serial_blas(), portion():
            timed = {order: _timed(reduce, order) for order in sorted(stable_orders)}
            verdicts = [prepared.verified(timed[r][0]) for r in stable_orders]
        errors[name] = np.array([verdict.error for verdict in verdicts])
        times[name] = np.array([timed[order][1] for order in stable_orders])
        models[name] = [prepared.deliver(verdict) for verdict in verdicts]
        all_verdicts += verdicts
    with serial_blas():
        proved = [*map(reducer.lower_bound, reducer.at_orders(stable_orders))]
    least = np.min(list(errors.values()), axis=0)
    size, pairs = prepared.working.size, zip(proved, least, strict=True)
    bounds = np.array([credible_bound(bound, error, size) for bound, error in pairs])
    prepared.warn_of_faults(all_verdicts, asked)
    figures = errors, bounds, norm, times, shared_time
    return Comparison(asked, *figures, models, prepared.full.is_estimated)


def _methods(
    prepared: Prepared, reducer: Reducer
) -> dict[str, Callable[[int], Realization]]:
    working, objective = prepared.working, prepared.objective

    def irka(order: int) -> Realization:
        result = h2_optimal(prepared, order)
        if not result.converged:
            warn(
                f"IRKA did not converge with {order} stable states; "
                "its best iterate is shown"
            )
        return result.model

    def truncation(order: int) -> Realization:
        point = working.timebase.feedthrough_point
        return truncate(working.balanced.model, order, point)

    return {
        "IHA": lambda order: reducer.at_orders([order])[0].model,
        "IRKA": irka,
        "BT": truncation,
        "MBT": lambda order: with_best_constant(truncation(order), objective),
        "HNA": lambda order: _hankel(prepared, order),
    }


def _hankel(prepared: Prepared, order: int) -> Realization:
    model = hankel_approximation(prepared.working.balanced, order)
    if prepared.is_exact(order):
        return model
    with serial_blas():
        return with_best_constant(presentable(model, model.order), prepared.objective)


def _timed(
    reduce: Callable[[int], Realization], order: int
) -> tuple[Realization, float]:
    started = time.perf_counter()
    return reduce(order), time.perf_counter() - started
