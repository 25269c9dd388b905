"""`reduce_controller`."""

from dataclasses import replace
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from control import StateSpace

from control_iha._algorithms.loop.controller_reducer import ControllerReducer
from control_iha._algorithms.loop.fast_poles import folded
from control_iha._algorithms.loop.loop_cost import LoopCost
from control_iha._algorithms.optimiser.constraints import Constraints
from control_iha._algorithms.optimiser.effort import LEVELS
from control_iha._algorithms.optimiser.search import Found
from control_iha._api.loop_verification import Verified, verified, warn_of_faults
from control_iha._boundary import arguments
from control_iha._boundary.annotations import Order, OrderList
from control_iha._boundary.loops import CheckedLoop, check_loop
from control_iha._boundary.systems import System, format_poles
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.splitting import flagged
from control_iha._models.small.stability import ROUNDING, poles_to_keep, split_flagged
from control_iha._models.small.timebase import ContinuousTime
from control_iha._reports.controller import ControllerReport
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# A marginal pole within this share of the controller's size is an integrator.
_AT_ZERO = 1e-6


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

    Fast poles that the loop does not feel, as `control.hinfsyn` makes them, go first,
    and K S is compared without them. A cost below the full controller's is not bought
    with a peak of S or T above twice the full loop's.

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
        order found to meet it is returned, which may be the controller itself.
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
        If an order exceeds the controller's, more than doubles the peak of S or T, or
        has a cost that direct solves do not confirm.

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
            results = [
                verified(given, reducer, each, keep_feedthrough) for each in found
            ]
        else:
            results = [_within(given, reducer, tol, keep_feedthrough)]
    warn_of_faults(results)
    reports = [result.report for result in results]
    models = [given.signature.statespace(result.model, name) for result in results]
    return arguments.as_asked(asked, models, reports if full_output else None)


def _reducer(
    given: CheckedLoop, match_dc: bool, keep_feedthrough: bool, effort: str
) -> tuple[ControllerReducer, Realization]:
    """Go to continuous time, and set the controller's fast and marginal parts apart."""
    timebase = given.signature.timebase
    try:
        plant, K = map(timebase.to_continuous, (given.plant, given.controller))
    except np.linalg.LinAlgError:
        raise ValueError(
            "the plant or the controller has a pole at exactly z = -1, which the "
            "bilinear map cannot take; move it slightly inside the unit circle"
        ) from None
    K, fast = folded(plant, K, given.is_ordinary)
    if keep_feedthrough:
        # The fast poles are what brings the response back to D.
        K, fast = K + fast, Realization.static(0 * K.D)
    marginal, rest = _marginal_and_rest(K, timebase.origin)
    size = max(np.abs(K.A).max(initial=0), timebase.origin)
    integrates = bool(np.any(np.abs(marginal.poles) <= _AT_ZERO * size))
    K = marginal + rest
    pinned = [0.0] if match_dc and not integrates else []
    pinned += [timebase.feedthrough_point] if keep_feedthrough else []
    points = np.array(pinned, complex)
    pins = Samples(points, K(points)) if pinned else None
    cost = LoopCost(plant, K, given.is_ordinary, fast, Constraints(pins))
    reducer = ControllerReducer(cost, marginal.order, match_dc and integrates, effort)
    return reducer, marginal


def _marginal_and_rest(
    K: Realization, origin: float
) -> tuple[Realization, Realization]:
    """A pole is marginal if neither it nor its mirror image is stable."""
    mirror = replace(K, A=-K.A)
    flags, mirrored = (poles_to_keep(M, ContinuousTime(), origin) for M in (K, mirror))
    if K.order:
        flags = flags & flagged(-mirror.poles, mirrored)(K.poles)
    rest, marginal, _ = split_flagged(K, flags)
    # An integrator is put back at exactly zero, where the split has left it nearly.
    is_noise = np.abs(marginal.A) <= ROUNDING * max(np.abs(K.A).max(initial=0), origin)
    return replace(marginal, A=np.where(is_noise, 0, marginal.A)), rest


def _within(
    given: CheckedLoop, reducer: ControllerReducer, tol: float, keep_feedthrough: bool
) -> Verified:
    """Meet the tolerance by the cost that solves find, if need be without reducing."""
    allowed = tol if given.is_ordinary else (1 + tol) * reducer.unreduced.error
    result = verified(given, reducer, reducer.within(allowed), keep_feedthrough)
    if result.report.cost <= allowed:
        return result
    return verified(given, reducer, reducer.unreduced, keep_feedthrough)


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
