"""`reduce_controller`."""

from dataclasses import replace
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from control import StateSpace

from control_iha._algorithms.loop.controller_reducer import ControllerReducer
from control_iha._algorithms.loop.loop_cost import LoopCost
from control_iha._algorithms.optimiser.effort import LEVELS
from control_iha._algorithms.optimiser.search import Found
from control_iha._api.loop_verification import RealLoop, controller_report
from control_iha._boundary import arguments
from control_iha._boundary.annotations import Order, OrderList
from control_iha._boundary.loops import CheckedLoop, check_loop
from control_iha._boundary.systems import System, format_poles
from control_iha._models.conditioning import conditioned
from control_iha._models.small.feedback import closed
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.scaling import well_scaled
from control_iha._models.small.stability import poles_to_keep, split_flagged
from control_iha._models.small.timebase import ContinuousTime
from control_iha._reports.controller import ControllerReport
from control_iha._runtime.arrays import EPS
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn


class _Options(TypedDict, total=False):
    tol: float | None
    sign: int
    match_dc: bool
    keep_feedthrough: bool
    effort: str
    name: str | None
    progress: bool | None


@overload
def reduce_controller(
    controller: System,
    plant: System,
    orders: Order | None = None,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> StateSpace: ...
@overload
def reduce_controller(
    controller: System,
    plant: System,
    orders: Order | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[StateSpace, ControllerReport]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System,
    orders: Order | None = None,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> StateSpace | tuple[StateSpace, ControllerReport]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System,
    orders: OrderList,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> list[StateSpace]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System,
    orders: OrderList,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[list[StateSpace], list[ControllerReport]]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System,
    orders: OrderList,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> list[StateSpace] | tuple[list[StateSpace], list[ControllerReport]]: ...
@public_call
def reduce_controller(
    controller: System,
    plant: System,
    orders: Order | OrderList | None = None,
    *,
    tol: float | None = None,
    sign: int = -1,
    match_dc: bool = False,
    keep_feedthrough: bool = False,
    effort: str = "normal",
    name: str | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> arguments.Results[ControllerReport]:
    """Reduce a controller by optimising what the closed loop does.

    The result always stabilises the plant internally. It may itself be unstable, and
    keeps the controller's marginal poles, such as its integrators. The shapes tell two
    cases apart:

    - A generalized plant, as for `control.hinfsyn`, has more inputs and outputs than
      the controller uses. The cost is the H-infinity norm of ``plant.lft(K)``.
    - An ordinary plant is closed as ``control.feedback(plant * K, 1, sign)``. The cost
      is the largest change in S, T, S P and K S, each over its own H-infinity norm.

    Parameters
    ----------
    controller : StateSpace, TransferFunction or scipy.signal.lti
        The full controller, which must stabilise the plant.
    plant : StateSpace, TransferFunction or scipy.signal.lti
        In the controller's time base. The two may have 600 states in all.
    orders : int or sequence of int, optional
        The number of states. A sequence gives a list, whose costs never rise with it.
    tol : float, optional
        In place of `orders`: for a generalized plant the relative rise allowed over the
        full controller's cost, and for an ordinary one the cost allowed. The smallest
        order found to meet it is returned.
    sign : {-1, 1}, optional
        The sign of the feedback around an ordinary plant.
    match_dc : bool, optional
        Keep the controller's DC gain exactly, or its integral gain if it has one.
    keep_feedthrough : bool, optional
        Keep the controller's D exactly, so that a strictly proper one stays so.
    effort : {"normal", "low", "high"}, optional
        The budget of work, as for `iha_reduce`.
    name : str, optional
        The result's name; ``NAME$reduced`` by default.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, on a
        terminal or in a notebook.
    full_output : bool, optional
        Also return a report.

    Returns
    -------
    reduced : control.StateSpace or list of them
        With the time base and the signal labels of `controller`.
    report : ControllerReport or list of them
        Only with `full_output`. For both loops it has the cost, the slowest decay and
        the sensitivity peaks, and ``plot()`` shows them.

    Raises
    ------
    ValueError
        If the full controller does not stabilise the plant, or no stabilising
        controller is found at an order. The message names the lowest that worked.

    Warns
    -----
    ReductionWarning
        If an order exceeds the controller's, or direct solves do not confirm a cost.

    Examples
    --------
    >>> import control
    >>> from control_iha import reduce_controller
    >>> plant = control.tf(1, [1, 1, -2])
    >>> full = control.zpk([-0.5, -2, -4], [0, -6, -30], 200)
    >>> reduced = reduce_controller(full, plant, 2)
    >>> bool(control.feedback(plant * reduced).poles().real.max() < 0)
    True
    >>> float(abs(reduced.poles()).min())
    0.0
    """
    asked, tol = arguments.check_orders_or_tolerance(
        orders, tol, "reduce_controller(K, P, "
    )
    arguments.check_flags(
        match_dc=match_dc, keep_feedthrough=keep_feedthrough, full_output=full_output
    )
    arguments.check_choice(effort, "effort", LEVELS)
    arguments.check_name(name)
    arguments.check_run_options(None, progress)
    with progress_bar("reduce_controller", progress), serial_blas():
        given = check_loop(controller, plant, sign)
        reducer, marginal = _reducer(given, match_dc, keep_feedthrough, effort)
        if asked:
            found = _at_orders(given, reducer, marginal, asked.values)
        else:
            found = [
                reducer.within(
                    tol if given.is_ordinary else (1 + tol) * reducer.full_cost
                )
            ]
        delivered = [_delivered(given, each, keep_feedthrough) for each in found]
        pairs = zip(found, delivered, strict=True)
        reports = [controller_report(given, reducer, *pair) for pair in pairs]
    models = [given.signature.statespace(model, name) for model in delivered]
    return arguments.as_asked(asked, models, reports if full_output else None)


def _reducer(
    given: CheckedLoop, match_dc: bool, keep_feedthrough: bool, effort: str
) -> tuple[ControllerReducer, Realization]:
    """Go to continuous time, and set the controller's marginal part apart."""
    timebase, continuous = given.signature.timebase, ContinuousTime()
    try:
        plant, K = map(timebase.to_continuous, (given.plant, given.controller))
    except np.linalg.LinAlgError:
        raise ValueError(
            "the plant or the controller has a pole at exactly z = -1, which the "
            "bilinear map cannot take; move it slightly inside the unit circle"
        ) from None
    mirror = replace(K, A=-K.A)
    flags, mirrored = (
        poles_to_keep(M, continuous, timebase.origin) for M in (K, mirror)
    )
    flags &= (
        mirrored[np.abs(K.poles[:, None] + mirror.poles).argmin(axis=1)]
        if K.order
        else flags
    )
    parts = split_flagged(K, flags, timebase.origin)
    rest, marginal, size = parts.stable, parts.unstable, parts.scale
    # An integrator is put back at exactly zero, where the split has left it nearly.
    marginal = replace(marginal, A=marginal.A * (np.abs(marginal.A) > 20 * EPS * size))
    K = marginal + rest
    integrates = bool(np.any(np.abs(marginal.poles) <= 1e-6 * size))
    pinned = [0.0] * (match_dc and not integrates) + [
        timebase.feedthrough_point
    ] * keep_feedthrough
    points = np.array(pinned, complex)
    loop = conditioned(closed(plant, K), continuous)
    cost = LoopCost(
        plant,
        K,
        loop,
        given.is_ordinary,
        Samples(points, K(points)) if pinned else None,
    )
    return ControllerReducer(
        cost, marginal.order, match_dc and integrates, effort
    ), marginal


def _at_orders(
    given: CheckedLoop,
    reducer: ControllerReducer,
    marginal: Realization,
    orders: list[int],
) -> list[Found]:
    full = given.controller.order
    if min(orders) < marginal.order:
        poles = given.signature.timebase.native_points(marginal.poles)
        raise ValueError(
            f"order {min(orders)} is below the number of the controller's marginal "
            f"poles, which are kept: {format_poles(poles)}. The lowest order that "
            f"worked is {reducer.lowest_order_above(marginal.order - 1)}"
        )
    if max(orders) > full:
        warn(
            f"order {max(orders)} was asked for, but the controller has only {full} "
            "state(s), so one of that order is returned"
        )
    results = reducer.at_orders(min(order, full) for order in orders)
    if failed := [order for order, found in results.items() if found is None]:
        raise ValueError(
            f"no stabilising controller was found at order {max(failed)}; the lowest "
            f"order that worked is {reducer.lowest_order_above(max(failed))}"
        )
    return [found for order in orders if (found := results[min(order, full)])]


def _delivered(given: CheckedLoop, found: Found, keep_feedthrough: bool) -> Realization:
    """Return the controller in the user's time base, once the real loop is stable."""
    timebase = given.signature.timebase
    model = timebase.from_continuous(well_scaled(found.model))
    if keep_feedthrough:
        # It is within rounding already, but an algebraic loop needs exact zeros.
        model = model.with_output(model.C, given.controller.D)
    if not RealLoop(given, model).slowest_decay > 0:
        raise ValueError(
            f"at order {model.order}, rounding errors have made the loop unstable, as "
            "its slowest poles are too near the boundary; use less extreme weights, or "
            "sample more slowly"
        )
    return model
