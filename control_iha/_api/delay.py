"""`fit_dead_time`."""

from math import inf
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

from control import FrequencyResponseData, StateSpace

from control_iha._boundary import arguments
from control_iha._boundary.arguments import Order
from control_iha._boundary.systems import System
from control_iha._core.driver import drive
from control_iha._dead_time.dead_time_problem import (
    DeadTimeFit,
    DeadTimeProblem,
    check_dead_time,
    check_delayed_data,
    is_sampled,
)
from control_iha._fit.frequency_data import check_pins
from control_iha._fit.request import Request
from control_iha._optimiser.effort import LEVELS
from control_iha._reports.dead_time_report import DeadTimeReport
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas

_Source: TypeAlias = System | FrequencyResponseData


class _Options(TypedDict, total=False):
    match_dc: bool
    keep_feedthrough: bool
    band: tuple[float, float] | None
    effort: str
    progress: bool | None


@overload
def fit_dead_time(
    source: _Source,
    order: Order | None = None,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> tuple[StateSpace, float]: ...
@overload
def fit_dead_time(
    source: _Source,
    order: Order | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[StateSpace, float, DeadTimeReport]: ...
@overload
def fit_dead_time(
    source: _Source,
    order: Order | None = None,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> tuple[StateSpace, float] | tuple[StateSpace, float, DeadTimeReport]: ...
@public_call
def fit_dead_time(
    source: _Source,
    order: Order | None = None,
    *,
    match_dc: bool = True,
    keep_feedthrough: bool = True,
    band: tuple[float, float] | None = None,
    effort: str = "normal",
    progress: bool | None = None,
    full_output: bool = False,
) -> Any:
    """Find a model of low order and a dead time, as PID tuning rules want them.

    The source is matched by ``model * exp(-s * delay)``, with one delay for all
    channels. For a model or a function, both minimise the H-infinity error, and
    unstable and marginal poles are kept. For data, they are the least-squares fit.

    Parameters
    ----------
    source : StateSpace, TransferFunction, SparseStateSpace, callable, FRD or Network
        What `iha_reduce` takes, or samples of a frequency response.
    order : int, optional
        The number of states. Only for data may it be left open.
    match_dc : bool, optional
        Keep the DC gain exactly. It has no effect on data.
    keep_feedthrough : bool, optional
        Keep D exactly. For data it is taken to be zero.
    band : (low, high), optional
        Only these frequencies count. They are in rad/s, or in rad/sample if
        ``dt=True``.
    effort : {"normal", "low", "high"}, optional
        The budget of work.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, on a
        terminal or in a notebook.
    full_output : bool, optional
        Also return a report.

    Returns
    -------
    model : control.StateSpace
        Without the delay, and with the time base and the signal labels of `source`.
    delay : float
        In units of time, and never negative. In discrete time it is a multiple of `dt`.
    report : DeadTimeReport
        Only with `full_output`. It has `order`, `delay`, `error`, `relative_error`,
        `rms_error`, `is_estimate` and ``plot()``.

    Warns
    -----
    ReductionWarning
        As `iha_reduce` does of a working model, and `loewner_realization` of a fit.

    Examples
    --------
    >>> import numpy as np
    >>> from control_iha import fit_dead_time
    >>> model, delay = fit_dead_time(lambda s: 2 * np.exp(-3 * s) / (5 * s + 1), 1)
    >>> print(f"{delay:.3f} {model.dcgain():.3f} {model.poles()[0].real:.3f}")
    3.000 2.000 -0.200
    """
    arguments.check_run_options(progress)
    arguments.check_choice(effort, "effort", LEVELS)
    flags = {"match_dc": match_dc, "keep_feedthrough": keep_feedthrough}
    arguments.check_flags(**flags, full_output=full_output)
    count = None if order is None else arguments.check_count(order, "order")
    problem: DeadTimeFit | DeadTimeProblem
    with progress_bar("fit_dead_time", progress), serial_blas():
        if is_sampled(source):
            data = check_delayed_data(source, band, count, keep_feedthrough)
            pins = check_pins(
                data, None, dc_gain=None, feedthrough=0 if keep_feedthrough else None
            )
            problem = DeadTimeFit(
                data,
                Request(count, effort=effort, pins=pins, is_bounded=data.is_network),
            )
            count = problem.order
        else:
            problem = DeadTimeProblem(
                *check_dead_time(source, count, LEVELS, effort, band, **flags),
                count or 0,
            )
        orders = None if count is None else arguments.check_orders(count)
        found: Any = drive(problem, orders, inf, None, full_output)  # type: ignore[misc]
    return (
        (found[0], problem.delay, found[1]) if full_output else (found, problem.delay)
    )
