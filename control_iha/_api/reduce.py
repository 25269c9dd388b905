"""`iha_reduce`."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from control import StateSpace

from control_iha._algorithms.optimiser.effort import LEVELS
from control_iha._algorithms.optimiser.focus import FocusedObjective
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.reduction.minimax import InfeasibleError
from control_iha._algorithms.reduction.reducer import Approximation, Reducer
from control_iha._api.passive_checks import (
    flagged_if_ruined,
    refuse_active_pins,
    warn_of_an_active_model,
)
from control_iha._api.problem import WORKING_SHARE, Problem, accuracy_for, check_sizes
from control_iha._api.reporting import reduction_report
from control_iha._api.verification import Verdict, verify
from control_iha._boundary import arguments
from control_iha._boundary.annotations import Order, OrderList
from control_iha._boundary.passive_option import check_passive, passivity_beside
from control_iha._boundary.systems import System, Weight, check_system, check_weight
from control_iha._models.small.bands import WHOLE_AXIS, Band
from control_iha._models.small.frequencies import Peaks
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.working import Accuracy, FullModel, WorkingModel
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.arrays import gains
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn


class _Options(TypedDict, total=False):
    tol: float | None
    method: str
    input_weight: Weight | None
    output_weight: Weight | None
    match_dc: bool
    keep_feedthrough: bool
    effort: str
    band: tuple[float, float] | None
    relative: float | None
    passive: str | None
    name: str | None
    executor: Executor | None
    progress: bool | None


@overload
def iha_reduce(
    sys: System,
    orders: Order | None = None,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> StateSpace: ...
@overload
def iha_reduce(
    sys: System,
    orders: Order | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[StateSpace, ReductionReport]: ...
@overload
def iha_reduce(
    sys: System,
    orders: Order | None = None,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> StateSpace | tuple[StateSpace, ReductionReport]: ...
@overload
def iha_reduce(
    sys: System,
    orders: OrderList,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> list[StateSpace]: ...
@overload
def iha_reduce(
    sys: System,
    orders: OrderList,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[list[StateSpace], list[ReductionReport]]: ...
@overload
def iha_reduce(
    sys: System, orders: OrderList, *, full_output: bool, **options: Unpack[_Options]
) -> list[StateSpace] | tuple[list[StateSpace], list[ReductionReport]]: ...
@public_call
def iha_reduce(
    sys: System,
    orders: Order | OrderList | None = None,
    *,
    tol: float | None = None,
    method: str = "minimax",
    input_weight: Weight | None = None,
    output_weight: Weight | None = None,
    match_dc: bool = False,
    keep_feedthrough: bool = False,
    effort: str = "normal",
    band: tuple[float, float] | None = None,
    relative: float | None = None,
    passive: str | None = None,
    name: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> arguments.Results[ReductionReport]:
    r"""Reduce a linear system so that its worst-case (H-infinity) error is small.

    This minimises :math:`\|W_o (G - G_r) W_i\|_\infty` over stable models of the given
    order. Unstable and marginal poles are kept exactly and count in the order. Unlike
    `control.balred`, it changes D unless `keep_feedthrough` is set.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SparseStateSpace or scipy.signal.lti
        The system, in continuous or discrete time.
    orders : int or sequence of int, optional
        The number of states. A sequence gives a list, and shares the expensive work.
    tol : float, optional
        In place of `orders`: the relative error wanted. The smallest order found to
        meet it is returned.
    method : {"minimax", "feedthrough", "loewner"}, optional
        "minimax" optimises every pole, residue and D. The others are Algorithm IHA of
        [1]_, which keeps IRKA's interpolation and tunes the feedthrough: against the
        working model, or against a surrogate made from IRKA's samples.
    input_weight, output_weight : StateSpace, TransferFunction or array_like, optional
        Stable weights Wi and Wo. A SISO weight applies to every channel.
    match_dc : bool, optional
        Keep the DC gain exactly.
    keep_feedthrough : bool, optional
        Keep D exactly, so that a strictly proper system stays so.
    effort : {"normal", "low", "high"}, optional
        The budget of work, which is never one of time, so results repeat. "low" is for
        loops and sweeps. "high" goes on from the normal result with many more starts.
        The error is measured and verified alike at every level.
    band : (low, high), optional
        Only the error between these frequencies counts. They are in rad/s, or in
        rad/sample if ``dt=True``; `low` may be 0 and `high` inf. Outside, the result's
        gain stays under twice the model's peak. With a finite `high`, the model may be
        improper by a term in s.
    relative : float, optional
        Divide the error at each frequency by ``sqrt(g**2 + (relative * peak)**2)``,
        where g is the model's largest singular value there, and peak its largest g.
    passive : {"impedance", "scattering"}, optional
        Minimise over the passive models: those with ``G + G^H >= 0`` at every
        frequency, as impedances, admittances and mobilities have, or with a gain of at
        most 1. A model that is not passive gets the nearest that is, and a warning.
    name : str, optional
        The result's name; ``NAME$reduced`` by default.
    executor : concurrent.futures.Executor, optional
        Where to run the factorizations of a sparse model.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, on a
        terminal or in a notebook.
    full_output : bool, optional
        Also return a report.

    Returns
    -------
    reduced : control.StateSpace or list of them
        With the time base and the signal labels of `sys`.
    report : ReductionReport or list of them
        Only with `full_output`. It has `order`, `error`, `relative_error`,
        `lower_bound`, `peak_frequency`, `converged`, `is_estimate`,
        `interpolation_points`, `feedthrough`, `passivity_margin` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If fewer states are exact, `tol` cannot be met, IRKA does not converge in the
        paper's methods, the working model falls short of its accuracy, `passive` is
        asked of a model that is not, or a passive result is hardly better than zero.

    Notes
    -----
    The optimum found is local. ``report.lower_bound`` limits how much better another
    could be. The options from `input_weight` to `passive` combine, and need
    ``method="minimax"``.

    References
    ----------
    .. [1] G. Flagg, C. Beattie and S. Gugercin, "Interpolatory H-infinity model
       reduction", arXiv:1107.5364.

    Examples
    --------
    >>> import control
    >>> from control_iha import iha_reduce
    >>> plant = control.zpk([], [-1, -2, -3, -4, -5, -6], 720)
    >>> reduced, report = iha_reduce(plant, 3, full_output=True)
    >>> print(f"{report.error:.4f}, and no model beats {report.lower_bound:.4f}")
    0.0071, and no model beats 0.0070
    >>> iha_reduce(plant, tol=1e-3).nstates
    4
    """
    asked, tol = arguments.check_orders_or_tolerance(orders, tol, "iha_reduce(sys, ")
    arguments.check_flags(
        match_dc=match_dc, keep_feedthrough=keep_feedthrough, full_output=full_output
    )
    arguments.check_method(
        method,
        input_weight=input_weight is not None,
        output_weight=output_weight is not None,
        match_dc=match_dc,
        keep_feedthrough=keep_feedthrough,
        band=band is not None,
        relative=relative is not None,
        passive=passive is not None,
        effort=arguments.check_choice(effort, "effort", LEVELS) != "normal",
    )
    arguments.check_name(name)
    arguments.check_run_options(executor, progress)
    system = check_system(sys, executor, band)
    if keep_feedthrough and np.isinf(system.D).any():
        raise ValueError("an improper model has no D to keep; drop keep_feedthrough")
    if asked and method == "minimax":
        check_sizes(system, asked.values, effort)
    interval = arguments.check_band(band, system.signature.timebase)
    floor = arguments.check_floor(relative)
    left = check_weight(output_weight, "output_weight", system, axis=0)
    right = check_weight(input_weight, "input_weight", system, axis=1)
    kind = check_passive(passive, system.D.shape)
    pinned = {"match_dc": 0.0} if match_dc else {}
    if keep_feedthrough:
        pinned["keep_feedthrough"] = system.signature.timebase.feedthrough_point

    def reducer_of(full: FullModel, passivity: Passivity | None = None) -> Reducer:
        objective = Objective(full.working.system, left, right)
        if floor or not interval.is_whole:
            objective = _focused(full, objective, interval, floor)
        objective = replace(objective, passivity=passivity)
        return Reducer(full, objective.pinned_at([*pinned.values()]), method, effort)

    with progress_bar("iha_reduce", progress):
        problem = Problem(system, _accuracy(reducer_of, asked, tol), interval)
        passivity = passivity_beside(kind, problem.working) if kind else None
        if passivity:
            refuse_active_pins(passivity, problem.full, pinned)
        reducer = reducer_of(problem.full, passivity)
        check = partial(
            verify,
            problem.full,
            reducer.objective,
            # It is within rounding already, but an algebraic loop needs exact zeros.
            D=system.D if keep_feedthrough else None,
            is_reported=full_output,
        )
        with serial_blas():
            if asked:
                found = _at_orders(problem, reducer, asked)
                verdicts = [check(each.model, each.peaks) for each in found]
            else:
                best, verdict = _within(reducer, check, tol)
                found, verdicts = [best], [verdict]
            margins = [problem.margin(passivity, verdict) for verdict in verdicts]
            reports = [
                reduction_report(problem, reducer, *each)
                for each in zip(found, verdicts, margins, strict=True)
                if full_output
            ]
            if passivity:
                accurate = interval if problem.full.is_projected else WHOLE_AXIS
                warn_of_an_active_model(passivity, problem.full, accurate)
    _warn_of_irka(found)
    problem.warn_of_faults(verdicts, asked.values if asked else [])
    return arguments.as_asked(asked, problem.deliver(verdicts, name), reports or None)


def _focused(
    full: FullModel, plain: Objective, band: Band, floor: float | None
) -> Objective:
    weights = plain.output_weight, plain.input_weight
    objective = FocusedObjective(plain.target, *weights, band=band, floor=floor)
    if band.is_whole or not (full.given or full.projection):
        return objective
    silence = Realization.static(0 * plain.target.D)
    peaks = Objective(plain.target).peaks(silence)
    peak, omega = peaks.height, peaks.omega[:1]
    if full.projection and not band.holds(omega)[0]:
        # Outside the band a projection is wrong, and only a solve shows a true gain.
        native = full.working.timebase.native_points(
            1j * np.clip(omega, 1e-9 * band.low, 1e6 * band.high)
        )
        solved = full.projection.solved(native)[0].value - full.working.kept(native)
        peak = max(objective.peak, min(peak, gains(solved)[0]))
    return replace(objective, ceiling=2 * peak or np.inf)


def _accuracy(
    reducer_of: Callable[[FullModel], Reducer],
    asked: arguments.Orders | None,
    tol: float,
) -> Accuracy:
    """Ask for a share of the expected error, as it is before any weights."""

    def at_order(working: WorkingModel, order: int) -> float:
        reducer = reducer_of(FullModel(working))
        return reducer.guide.lower_bound(order) / reducer.objective.amplification

    def at_tolerance(working: WorkingModel) -> float:
        reducer = reducer_of(FullModel(working))
        allowed = tol * reducer.objective.norm
        # The first order that meets a tolerance may do so by a wide margin.
        return WORKING_SHARE * min(
            allowed / reducer.objective.amplification,
            at_order(working, reducer.guide.first_order(allowed)),
        )

    return (
        accuracy_for(asked.values, at_order, WORKING_SHARE) if asked else at_tolerance
    )


def _at_orders(
    problem: Problem, reducer: Reducer, asked: arguments.Orders
) -> list[Approximation]:
    orders = problem.stable_orders(asked.values)
    try:
        found = reducer.at_orders(orders)
    except InfeasibleError:
        if reducer.objective.passivity:
            raise ValueError(
                f"no passive model of order {min(asked.values)} was found with the "
                "values to keep; raise the order, or drop passive, match_dc or "
                "keep_feedthrough"
            ) from None
        raise ValueError(
            f"order {min(asked.values)} leaves too few stable states to keep both the "
            "DC gain and D; raise the order, or drop match_dc or keep_feedthrough"
        ) from None
    return [flagged_if_ruined(reducer, each) for each in found]


def _within(
    reducer: Reducer, check: Callable[[Realization, Peaks], Verdict], tol: float
) -> tuple[Approximation, Verdict]:
    """Meet the tolerance by the verified error, which may exceed the working one."""
    norm = reducer.objective.norm
    # If the model is further than that from passive, the tolerance comes on top.
    is_too_active = reducer.activity >= tol * norm > 0
    found = reducer.within(tol * norm + 1.02 * reducer.activity * is_too_active)
    verdict = check(found.model, found.peaks)
    excess = verdict.error - found.error
    if found.error <= tol * norm < verdict.error and 2 * excess < tol * norm:
        found = reducer.within(tol * norm - 2 * excess)
        verdict = check(found.model, found.peaks)
    if verdict.error <= tol * norm:
        return found, verdict
    if verdict.is_confirmed:
        obstacle = (
            "by a passive model"
            if reducer.activity > tol * norm / 10
            else "in double precision"
        )
        warn(
            f"tol={tol:g} cannot be met {obstacle}; the best model, with a "
            f"relative error of {verdict.error / norm:.1e}, is returned"
        )
    return replace(found, converged=False), verdict


def _warn_of_irka(found: list[Approximation]) -> None:
    for irka in (f.irka for f in found if f.irka and not f.irka.converged):
        warn(
            f"IRKA did not converge at order {irka.model.order}, so the result "
            f"interpolates only to {irka.residual:.1e}; its error is measured all the "
            "same, and method='minimax' does not depend on IRKA's convergence"
        )
