"""`reduce_family` and `scheduled_system`."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

from control import NonlinearIOSystem
from numpy.typing import ArrayLike

from .._boundary import arguments
from .._boundary.arguments import Order
from .._boundary.systems import System, Weight
from .._core.driver import drive
from .._family.members import check_family_reduction, check_members
from .._family.schedule_problem import ScheduleProblem
from .._family.scheduled_model import (
    check_full,
    check_parameters,
    check_points,
    in_reduced_states,
    nonlinear_system,
)
from .._optimiser.effort import LEVELS
from .._reports.family_report import FamilyReport
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar
from .._runtime.threads import serial_blas

_Systems = Sequence[System] | Sequence[Sequence[System]]


class _Options(TypedDict, total=False):
    tol: float | None
    same_states: bool
    frozen: bool
    input_weight: Weight | None
    output_weight: Weight | None
    match_dc: bool
    keep_feedthrough: bool
    band: tuple[float, float] | None
    relative: float | None
    effort: str
    progress: bool | None


@overload
def reduce_family(
    systems: _Systems,
    order: Order | None = None,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> list[Any]: ...
@overload
def reduce_family(
    systems: _Systems,
    order: Order | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[list[Any], FamilyReport]: ...
@overload
def reduce_family(
    systems: _Systems,
    order: Order | None = None,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> list[Any] | tuple[list[Any], FamilyReport]: ...
@public_call
def reduce_family(
    systems: _Systems,
    order: Order | None = None,
    *,
    tol: float | None = None,
    same_states: bool = True,
    frozen: bool = False,
    input_weight: Weight | None = None,
    output_weight: Weight | None = None,
    match_dc: bool = False,
    keep_feedthrough: bool = False,
    band: tuple[float, float] | None = None,
    relative: float | None = None,
    effort: str = "normal",
    progress: bool | None = None,
    full_output: bool = False,
) -> Any:
    """Reduce the models along a schedule so that their matrices can be interpolated.

    This minimises the worst H-infinity error at the members and between neighbours,
    each over its own norm, together with the error across a change of the parameter. A
    B, C or D that all members share stays shared. Every linear interpolation of
    neighbours is proved stable. A mode that is unstable or marginal anywhere is kept at
    all members, and counts in the order.

    Parameters
    ----------
    systems : list of StateSpace or SparseStateSpace, or a list of such lists
        The members in the order of the schedule, for one parameter or on a grid of
        two. They must agree in time base, inputs and outputs.
    order : int, optional
        The number of states of every member.
    tol : float, optional
        In place of `order`: the relative error wanted along the whole schedule, and
        while the parameter moves slowly.
    same_states : bool, optional
        Whether the members' states mean the same, as in linearisations of one model,
        so that their own matrices can be interpolated. If not, they may differ in size
        or be transfer functions; each is reduced and aligned with its neighbours, and
        the error between them is unknown.
    frozen : bool, optional
        Whether the parameter never moves during a simulation, as in a design sweep.
        Only frozen errors then count, which makes them smaller.
    input_weight, output_weight : StateSpace, TransferFunction or array_like, optional
        As for `iha_reduce`, and the same for all members.
    match_dc, keep_feedthrough : bool, optional
        Keep each member's DC gain, or its D, exactly.
    band : (low, high), optional
        Only the error between these frequencies counts, as for `iha_reduce`.
    relative : float, optional
        Make the error relative to each model's own gain, down to this share of its
        peak, as in `iha_reduce`.
    effort : {"normal", "low", "high"}, optional
        The budget of work. The error is measured alike at every level.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, on a
        terminal or in a notebook.
    full_output : bool, optional
        Also return a report.

    Returns
    -------
    reduced : list of control.StateSpace, or a list of such lists
        In the shape of `systems`, with the members' time base and signal labels.
    report : FamilyReport
        Only with `full_output`. It has the errors at and between the members, a lower
        bound, `moving_errors`, `is_stable_at_any_speed` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If the schedule is too coarse somewhere, the members' own blends are unstable or
        meaningless, a slow ramp has over three times the frozen error, `tol` cannot be
        met, direct solves do not confirm an error, or the lower bound is withdrawn.

    See Also
    --------
    scheduled_system : Makes the result one system to simulate.

    Examples
    --------
    >>> import control
    >>> import numpy as np
    >>> from control_iha import reduce_family
    >>> rod = np.eye(8, k=1) + np.eye(8, k=-1) - 2 * np.eye(8)
    >>> heater, sensor = np.eye(8)[0], np.eye(8)[3]
    >>> losses = [0.0, 0.1, 0.2]
    >>> family = [control.ss(rod - k * np.eye(8), heater, sensor, 0) for k in losses]
    >>> reduced, report = reduce_family(family, 3, full_output=True)
    >>> [member.nstates for member in reduced], report.error < 0.01
    ([3, 3, 3], True)
    """
    arguments.check_flags(same_states=same_states, frozen=frozen)
    arguments.check_run_options(progress)
    members = check_members(systems, same_states)
    options = check_family_reduction(
        members,
        order,
        LEVELS,
        tol=tol,
        input_weight=input_weight,
        output_weight=output_weight,
        match_dc=match_dc,
        keep_feedthrough=keep_feedthrough,
        effort=effort,
        band=band,
        relative=relative,
        full_output=full_output,
    )
    with progress_bar("reduce_family", progress), serial_blas():
        problem = ScheduleProblem(members, options, same_states, frozen)
        return drive(problem, options.orders, options.tol, None, full_output)


@public_call
def scheduled_system(
    systems: _Systems,
    parameters: ArrayLike | tuple[ArrayLike, ArrayLike],
    *,
    operating_points: Sequence[Any] | None = None,
    full: _Systems | None = None,
    name: str | None = None,
) -> NonlinearIOSystem:
    """Make a family one system, whose last inputs are the parameters.

    The members' matrices and operating points are interpolated linearly. Outside the
    schedule, those at its nearest edge hold.

    Parameters
    ----------
    systems : list of StateSpace, or a list of such lists
        Members whose states mean the same, such as a result of `reduce_family`.
    parameters : array_like, or a pair of them for a grid
        The parameter's value at each member, strictly increasing.
    operating_points : list of control.OperatingPoint or of (x, u, y), optional
        The equilibrium about which each member is linearised, in the shape of
        `systems`. The result then takes and gives whole signals, not deviations.
    full : list of StateSpace or SparseStateSpace, or a list of such lists, optional
        The unreduced members, if the operating points have their states.
    name : str, optional
        The result's name.

    Returns
    -------
    control.NonlinearIOSystem
        With the members' time base and signal labels. After their inputs come ``p[0]``
        and, for a grid, ``p[1]``. `control.find_operating_point` gives a state at rest.

    Examples
    --------
    >>> import control
    >>> from control_iha import scheduled_system
    >>> lags = [control.ss(-rate, 1, 1, 0) for rate in (1, 3)]
    >>> model = scheduled_system(lags, [0, 10])
    >>> model.input_labels
    ['u[0]', 'p[0]']
    >>> control.find_operating_point(model, [0], [1, 5]).outputs.round(3)
    array([0.5])
    """
    arguments.check_name(name)
    members = check_members(systems, same_states=True)
    axes, points = check_parameters(parameters, members), None
    unreduced = None if full is None else check_full(full, members)
    if operating_points is not None:
        points = check_points(operating_points, members, unreduced)
    if points and unreduced:
        with serial_blas():
            points = in_reduced_states(points, unreduced, members)
    return nonlinear_system(members, axes, points, name)
