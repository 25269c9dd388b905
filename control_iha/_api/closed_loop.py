"""`reduce_controller`."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

from control import StateSpace

from .._boundary import arguments
from .._boundary.arguments import Order, OrderList
from .._boundary.systems import System
from .._controller.controller_problem import ControllerProblem
from .._controller.controller_schedule import ControllerSchedule
from .._controller.loops import check_loops, check_schedule
from .._core.driver import Problem, drive
from .._optimiser.effort import LEVELS
from .._reports.controller import ControllerReport
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar
from .._runtime.threads import serial_blas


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
    plant: System | Sequence[System],
    orders: Order | None = None,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> StateSpace: ...
@overload
def reduce_controller(
    controller: System,
    plant: System | Sequence[System],
    orders: Order | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[StateSpace, ControllerReport]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System | Sequence[System],
    orders: Order | None = None,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> StateSpace | tuple[StateSpace, ControllerReport]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System | Sequence[System],
    orders: OrderList,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> list[StateSpace]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System | Sequence[System],
    orders: OrderList,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[list[StateSpace], list[ControllerReport]]: ...
@overload
def reduce_controller(
    controller: System,
    plant: System | Sequence[System],
    orders: OrderList,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> list[StateSpace] | tuple[list[StateSpace], list[ControllerReport]]: ...
@overload
def reduce_controller(
    controller: Sequence[System],
    plant: Sequence[System],
    orders: Order,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> list[StateSpace]: ...
@overload
def reduce_controller(
    controller: Sequence[System],
    plant: Sequence[System],
    orders: Order,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[list[StateSpace], ControllerReport]: ...
@overload
def reduce_controller(
    controller: Sequence[System],
    plant: Sequence[System],
    orders: Order | OrderList,
    *,
    full_output: bool = False,
    **options: Unpack[_Options],
) -> Any: ...
@public_call
def reduce_controller(
    controller: System | Sequence[System],
    plant: System | Sequence[System],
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
) -> Any:
    """Reduce a controller by optimising what the closed loop does.

    The result always stabilises the plant internally. It may itself be unstable, and
    keeps the controller's marginal poles, such as its integrators. Where the full
    loop's steady offset is under 1%, the reduced one's stays within twice that, and the
    integral gain is kept. The shapes tell two cases apart:

    - A generalized plant, as for `control.hinfsyn`, has more inputs and outputs than
      the controller uses. The cost is the H-infinity norm of ``plant.lft(K)``.
    - An ordinary plant is closed as ``control.feedback(plant * K, 1, sign)``. The cost
      is the largest change in S, T, S P and K S, each over its own H-infinity norm.

    Fast poles that the loop does not feel, as `control.hinfsyn` makes them, go first,
    and K S is compared without them. A cost below the full controller's is not bought
    with a peak of S or T above twice the full loop's.

    Parameters
    ----------
    controller : StateSpace, TransferFunction or scipy.signal.lti, or a list of them
        The full controller, which must stabilise the plant. A list is a schedule, with
        a plant for each. It gives members for `scheduled_system`, whose frozen loops
        are checked between them too, and takes no `tol`.
    plant : StateSpace, TransferFunction or scipy.signal.lti, or a list of them
        In the controller's time base. The two may have 600 states in all. For a list
        beside one controller, every loop is stable, and the worst cost is minimised.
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
        Only with `full_output`. For both loops it has the cost, the slowest decay, the
        steady offset and the sensitivity peaks, and ``plot()`` shows them. It has the
        gains of a PI or PID result as `pid`.

    Raises
    ------
    ValueError
        If the full controller does not stabilise the plant, or no stabilising
        controller is found at an order. The message names the lowest that worked. Also
        if no schedule is found that is stable between its members.

    Warns
    -----
    ReductionWarning
        If an order exceeds the controller's, more than doubles the peak of S or T or a
        small offset, loses integral gain, or has a cost that direct solves do not
        confirm. Also if S peaks much higher between the members of a schedule, or the
        states of their plants do not correspond.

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
    arguments.check_run_options(progress, name=name)
    with progress_bar("reduce_controller", progress), serial_blas():
        options = match_dc, keep_feedthrough, effort
        problem: Problem[Any, ControllerReport]
        if not isinstance(controller, list | tuple):
            problem = ControllerProblem(check_loops(controller, plant, sign), *options)
        elif asked is None:
            raise ValueError("a list of controllers takes an order, not tol; give one")
        else:
            problem = ControllerSchedule(
                check_schedule(controller, plant, sign), *options
            )
        return drive(problem, asked, tol, name, full_output)  # type: ignore[misc]
