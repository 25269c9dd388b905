"""`fit_dead_time`."""

from math import inf
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

from control import FrequencyResponseData, StateSpace, TimeResponseData
from numpy.typing import ArrayLike

from .._boundary import arguments
from .._boundary.arguments import Order
from .._boundary.systems import System
from .._core.driver import drive
from .._dead_time.delayed_problem import DelayedProblem
from .._dead_time.model_problem import ModelProblem, check_dead_time
from .._dead_time.record_problem import RecordProblem
from .._dead_time.sample_problem import SampleProblem, check_delayed_data, is_sampled
from .._dead_time.tuning_problem import TuningProblem
from .._fit.request import Request
from .._optimiser.effort import LEVELS
from .._reports.dead_time_report import DeadTimeReport
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar
from .._runtime.threads import serial_blas

_Source: TypeAlias = System | FrequencyResponseData | TimeResponseData


class _Options(TypedDict, total=False):
    match_dc: bool
    keep_feedthrough: bool
    band: tuple[float, float] | None
    tuning: bool
    weights: ArrayLike | str | None
    integrators: Order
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
    tuning: bool = False,
    weights: ArrayLike | str | None = None,
    integrators: Order = 0,
    effort: str = "normal",
    progress: bool | None = None,
    full_output: bool = False,
) -> Any:
    """Find a model of low order and a dead time, as PID tuning rules want them.

    The source is matched by ``model * exp(-s * delay)``, with one delay for all
    channels. For a model or a function, both minimise the H-infinity error, and
    unstable and marginal poles are kept. For samples, they are the least-squares fit,
    and for a logged test that of the simulated output. To tune a controller on the
    result, pass ``tuning=True``.

    Parameters
    ----------
    source : system, callable, FRD, Network or TimeResponseData
        What `iha_reduce` takes, samples of a frequency response, or a record of one
        input and one output. The record must start at rest, and its input is held
        between samples. Its times may be uneven, and lost outputs NaN.
    order : int, optional
        The number of states, from 1 to 3 for a record. For samples and records it may
        be left open.
    match_dc : bool, optional
        Keep the DC gain exactly. It has no effect on data.
    keep_feedthrough : bool, optional
        Keep D exactly. For data it is taken to be zero.
    band : (low, high), optional
        Only these frequencies count. They are in rad/s, or in rad/sample if
        ``dt=True``.
    tuning : bool, optional
        Fit lags without a zero from 0.2 to 1 times the ultimate frequency, where a
        tuning rule needs them right. For one channel at order 1 or 2, without `band`
        or `weights`. The DC gain is then free, and D is zero.
    weights : array_like or "relative", optional
        For samples: a weight for each, as in `loewner_realization`.
    integrators : int, optional
        For samples and records: so many poles exactly at s = 0, or z = 1. They count
        in the order. A record takes at most 1.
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
        That of a record is in continuous time.
    delay : float
        In units of time, and never negative. In discrete time it is a multiple of `dt`.
    report : DeadTimeReport
        Only with `full_output`. It has `order`, `delay`, `error`, `relative_error`,
        `rms_error`, the ultimate gains and periods, and ``plot()``.

    Warns
    -----
    ReductionWarning
        As `iha_reduce` does of a working model, and `loewner_realization` of a fit.
        Also if a model of order 1 or 2 is not safe to tune on, if the channels have
        unlike delays, or if a record is mostly noise or far too short.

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
    arguments.check_flags(**flags, tuning=tuning, full_output=full_output)
    order = None if order is None else arguments.check_count(order, "order")
    integrators = arguments.check_count(integrators, "integrators")
    if tuning:
        if order not in (1, 2):
            raise ValueError("tuning=True gives a model of order 1 or 2; ask for one")
        arguments.refuse_beside(
            "tuning=True",
            "the ultimate frequency says what counts",
            band=band,
            weights=weights,
        )
    problem: DelayedProblem[Any]
    with progress_bar("fit_dead_time", progress), serial_blas():
        if isinstance(source, TimeResponseData):
            arguments.refuse_beside(
                "a record",
                "it is fitted in time, by a model without D",
                band=band,
                weights=weights,
                keep_feedthrough=None if keep_feedthrough else False,
            )
            problem = RecordProblem(source, order, integrators, tuning)
        elif is_sampled(source):
            request = Request(order, effort=effort, integrators=integrators)
            checked = check_delayed_data(
                source, band, weights, request, keep_feedthrough
            )
            problem = SampleProblem(*checked, is_whole=band is None)
        else:
            arguments.refuse_beside(
                "a model or a function",
                "that is for samples, such as control.frd(source, omega)",
                weights=weights,
                integrators=integrators or None,
            )
            pinned = {} if tuning else flags
            problem = ModelProblem(
                *check_dead_time(source, order, effort, band, **pinned),
                order or 0,
                tuning,
            )
        if tuning and isinstance(problem, ModelProblem | SampleProblem):
            problem = TuningProblem(problem)
        orders = None if order is None else arguments.check_orders(order)
        found: Any = drive(problem, orders, inf, None, full_output)  # type: ignore[misc]
    return (*found[0], found[1]) if full_output else found
