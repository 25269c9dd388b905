"""`hankel_reduce` and `compare_reductions`."""

import time
from collections.abc import Callable
from typing import overload

import numpy as np
from control import StateSpace

from control_iha._algorithms.interpolation.feedthrough import with_best_constant
from control_iha._algorithms.reduction.hankel import hankel_approximation
from control_iha._algorithms.reduction.reducer import Reducer, presentable
from control_iha._algorithms.reduction.truncation import truncate
from control_iha._api.irka import h2_optimal
from control_iha._api.problem import (
    WORKING_SHARE,
    Problem,
    accuracy_for,
    check_sizes,
    hankel_value,
)
from control_iha._api.verification import credible_bound
from control_iha._boundary.annotations import Order, OrderList
from control_iha._boundary.arguments import check_orders
from control_iha._boundary.systems import System, check_system
from control_iha._models.small.realization import Realization
from control_iha._reports.comparison import Comparison
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import portion, progress_bar
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# The Hankel-norm error is promised to six digits, so a projection must keep seven.
_HANKEL_SHARE = 1e-7


@overload
def hankel_reduce(sys: System, orders: Order) -> StateSpace: ...
@overload
def hankel_reduce(sys: System, orders: OrderList) -> list[StateSpace]: ...
@public_call
def hankel_reduce(
    sys: System, orders: Order | OrderList
) -> StateSpace | list[StateSpace]:
    """Return Glover's optimal Hankel-norm approximation.

    The Hankel norm of its error is the first Hankel singular value left out. That norm
    ignores D, which is chosen to minimise the H-infinity error. Unstable and marginal
    poles are kept exactly and count in the order.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SparseStateSpace, scipy.signal.lti or callable
        The system, in continuous or discrete time. A callable takes one complex s and
        returns G(s), a number or an outputs x inputs array; G must be real and causal.
    orders : int or sequence of int
        The number of states. A sequence gives a list.

    Returns
    -------
    control.StateSpace or list of them
        With the time base and the signal labels of `sys`.

    Warns
    -----
    ReductionWarning
        If the result has fewer states than were asked for: because it is exact, or
        because the order would split a repeated Hankel singular value.

    Examples
    --------
    >>> import control
    >>> from control_iha import hankel_reduce
    >>> plant = control.zpk([], [-1, -2, -3, -4, -5, -6], 720)
    >>> [reduced.nstates for reduced in hankel_reduce(plant, [2, 4])]
    [2, 4]
    """
    asked = check_orders(orders)
    with progress_bar("hankel_reduce", None):
        problem = Problem(
            check_system(sys),
            asked.values,
            accuracy_for(asked.values, hankel_value, _HANKEL_SHARE),
        )
    problem.refuse_if_hopeless(problem.objective)
    working, stable_orders = problem.working, problem.stable_orders(asked.values)
    models = [_hankel(problem, order) for order in stable_orders]
    with serial_blas():
        verdicts = [problem.verified(model) for model in models]
    problem.warn_of_faults(verdicts, asked.values)
    for order, model in zip(stable_orders, models, strict=True):
        if model.order < min(order, working.balanced.model.order):
            warn(
                f"order {order + working.kept.order} splits a repeated Hankel singular "
                f"value; the model of order {model.order + working.kept.order} has the "
                "same optimal error, and is returned"
            )
    return asked.shaped(problem.deliver(verdicts, None))


@public_call
def compare_reductions(sys: System, orders: Order | OrderList) -> Comparison:
    """Reduce a system by five methods, and tabulate their H-infinity errors.

    The methods are `iha_reduce` ("IHA"), `irka` ("IRKA"), balanced truncation ("BT"),
    balanced truncation with the best D ("MBT") and `hankel_reduce` ("HNA").

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SparseStateSpace, scipy.signal.lti or callable
        The system, in continuous or discrete time. A callable takes one complex s and
        returns G(s), a number or an outputs x inputs array; G must be real and causal.
    orders : int or sequence of int
        The numbers of states to compare at.

    Returns
    -------
    Comparison
        It prints as a table and has ``plot()``. Its dictionaries `errors`, `times` and
        `models` hold, for each method, one entry an order; `orders`, `lower_bound`
        and `norm` go with them.

    Examples
    --------
    >>> import control
    >>> from control_iha import compare_reductions
    >>> plant = control.zpk([], [-1, -2, -3, -4, -5, -6], 720)
    >>> table = compare_reductions(plant, [2, 3, 4])
    >>> (table.errors["BT"] / table.errors["IHA"]).round(1)
    array([1.7, 1.9, 1.9])
    """
    asked = check_orders(orders).values
    with progress_bar("compare_reductions", None):
        started, system = time.perf_counter(), check_system(sys)
        check_sizes(system, asked, "normal")
        problem = Problem(
            system, asked, accuracy_for(asked, hankel_value, WORKING_SHARE)
        )
        problem.refuse_if_hopeless(problem.objective)
        stable_orders = problem.stable_orders(asked)
        norm, shared_time = problem.objective.norm, time.perf_counter() - started

        errors, times, models, all_verdicts = {}, {}, {}, []
        reducer = Reducer(problem.full, problem.objective, "minimax")
        for name, reduce in _methods(problem, reducer).items():
            with serial_blas(), portion(0.5):
                timed = {
                    order: _timed(reduce, order) for order in sorted(stable_orders)
                }
                verdicts = [problem.verified(timed[r][0]) for r in stable_orders]
            errors[name] = np.array([verdict.error for verdict in verdicts])
            times[name] = np.array([timed[order][1] for order in stable_orders])
            models[name] = problem.deliver(verdicts, None)
            all_verdicts += verdicts
        with serial_blas():
            proved = [*map(reducer.lower_bound, reducer.at_orders(stable_orders))]
    least = np.min(list(errors.values()), axis=0)
    bounds = np.array(
        [
            credible_bound(bound, error, problem.working.size)
            for bound, error in zip(proved, least, strict=True)
        ]
    )
    problem.warn_of_faults(all_verdicts, asked)
    is_estimate = problem.full.is_estimated
    return Comparison(
        asked, errors, bounds, norm, times, shared_time, models, is_estimate
    )


def _methods(
    problem: Problem, reducer: Reducer
) -> dict[str, Callable[[int], Realization]]:
    working, objective = problem.working, problem.objective

    def irka(order: int) -> Realization:
        result = h2_optimal(problem, order)
        if not result.converged:
            warn(
                f"IRKA did not converge with {order} stable states; "
                "its best iterate is shown"
            )
        return result.model

    def truncation(order: int) -> Realization:
        return truncate(
            working.balanced.model, order, working.timebase.feedthrough_point
        )

    return {
        "IHA": lambda order: reducer.at_orders([order])[0].model,
        "IRKA": irka,
        "BT": truncation,
        "MBT": lambda order: with_best_constant(truncation(order), objective),
        "HNA": lambda order: _hankel(problem, order),
    }


def _hankel(problem: Problem, order: int) -> Realization:
    model = hankel_approximation(problem.working.balanced, order)
    if problem.is_exact(order):
        return model
    with serial_blas():
        return with_best_constant(presentable(model, model.order), problem.objective)


def _timed(
    reduce: Callable[[int], Realization], order: int
) -> tuple[Realization, float]:
    started = time.perf_counter()
    return reduce(order), time.perf_counter() - started
