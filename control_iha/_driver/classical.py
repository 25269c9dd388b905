"""IRKA and the Hankel-norm approximation alone, and beside the other methods."""

import time
from collections.abc import Callable

import numpy as np
from control import StateSpace

from control_iha._algorithms.interpolation.feedthrough import with_best_constant
from control_iha._algorithms.interpolation.irka_iteration import (
    MAX_ITERATIONS,
    IrkaResult,
    balanced_start,
    confirm_irka,
    fixed,
    run_irka,
    start_from_shifts,
)
from control_iha._algorithms.reduction.hankel import hankel_approximation
from control_iha._algorithms.reduction.reducer import Reducer, presentable
from control_iha._algorithms.reduction.truncation import truncate
from control_iha._boundary.starting_shifts import starting_shifts
from control_iha._boundary.systems import CheckedSystem, System, check_system
from control_iha._driver.driver import credible_bound
from control_iha._driver.prepared import (
    WORKING_SHARE,
    Prepared,
    accuracy_for,
    check_sizes,
    hankel_value,
)
from control_iha._driver.reporting import interpolation_points
from control_iha._models.small.realization import Realization
from control_iha._reports.comparison import Comparison
from control_iha._reports.reduction import IrkaReport
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import budget, portion
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# The Hankel-norm error is promised to six digits, so a projection must keep seven.
_HANKEL_SHARE = 1e-7


def _prepared(system: CheckedSystem, orders: list[int], share: float) -> Prepared:
    prepared = Prepared(system, orders, accuracy_for(orders, hankel_value, share))
    prepared.full.refuse_if_hopeless(prepared.objective)
    return prepared


def by_irka(
    system: CheckedSystem,
    orders: list[int],
    first: Array | None,
    tol: float,
    maxiter: int,
    name: str | None,
) -> tuple[list[StateSpace], list[IrkaReport]]:
    prepared = _prepared(system, orders, WORKING_SHARE)
    timebase = system.signature.timebase
    stable_orders = prepared.stable_orders(orders)
    with serial_blas():
        results = []
        for done, order in enumerate(stable_orders):
            with portion(1 / (len(stable_orders) - done)), budget(1):
                results.append(h2_optimal(prepared, order, first, tol, maxiter))
        verdicts = [prepared.verified(run.model, prepared.D) for run in results]
    prepared.warn_of_faults(verdicts, orders)

    reports = []
    for run, verdict in zip(results, verdicts, strict=True):
        order = verdict.delivered.order
        points = interpolation_points(run.model, timebase)
        converged = bool(run.converged and verdict.is_confirmed)
        figures = run.iterations, converged, run.residual, prepared.full.evaluations
        reports.append(IrkaReport(order, points, *figures))
        if not run.converged:
            warn(
                f"IRKA did not converge at order {order}: after {run.iterations} "
                f"step(s) the optimality conditions hold to {run.residual:.1e}. The "
                f"best iterate, which is stable, is returned; {_advice(run, maxiter)}"
            )
    return [prepared.deliver(verdict, name) for verdict in verdicts], reports


def by_hankel_norm(system: CheckedSystem, orders: list[int]) -> list[StateSpace]:
    prepared = _prepared(system, orders, _HANKEL_SHARE)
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
    prepared = _prepared(system, asked, WORKING_SHARE)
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


def _advice(run: IrkaResult, maxiter: int) -> str:
    if run.iterations >= maxiter:
        return "try a larger maxiter, or other shifts"
    return "rounding errors hide any further gain, so try a larger tol, or other shifts"


def h2_optimal(
    prepared: Prepared,
    order: int,
    shifts: Array | None = None,
    tol: float = 1e-6,
    maxiter: int = MAX_ITERATIONS,
) -> IrkaResult:
    """Reduce the stable part; the result is a continuous image, as that part is."""
    working, full = prepared.working, prepared.full
    timebase = working.timebase
    image = timebase.to_h2(working.system)
    if shifts is not None:
        shifts = starting_shifts(shifts, working, order)
    if prepared.is_exact(order):
        return IrkaResult(working.balanced.model, 0, 0.0, True)
    if shifts is None:
        start = balanced_start(working.balanced, order)
    else:
        start = start_from_shifts(image, shifts)
    result = run_irka(fixed(image), start, tol, maxiter)

    def full_model_at(points: Array) -> Realization:
        return timebase.to_h2(full.exact_at(points, steps=2))

    if full.is_estimated:
        result = confirm_irka(full_model_at, result, tol, maxiter)
    return result._replace(model=presentable(timebase.from_h2(result.model), order))
