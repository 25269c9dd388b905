"""`iha_reduce`."""

from concurrent.futures import Executor
from typing import Literal, TypedDict, Unpack, overload

from control import StateSpace
from numpy.typing import ArrayLike

from .._boundary import arguments
from .._boundary.arguments import Order, OrderList
from .._boundary.systems import System, Weight
from .._core.driver import drive
from .._design.crossover_problem import CrossoverProblem
from .._design.gap_problem import GapProblem
from .._optimiser.effort import LEVELS
from .._reduce.reduction_options import check_reduction
from .._reduce.system_problem import SystemProblem
from .._reports.reduction import ReductionReport
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar


class _Options(TypedDict, total=False):
    tol: float | None
    method: str
    shifts: ArrayLike | None
    input_weight: Weight | None
    output_weight: Weight | None
    match_dc: bool
    keep_feedthrough: bool
    effort: str
    band: tuple[float, float] | None
    relative: float | None
    passive: str | None
    gap: bool
    crossover: float | None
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
    shifts: ArrayLike | None = None,
    input_weight: Weight | None = None,
    output_weight: Weight | None = None,
    match_dc: bool = False,
    keep_feedthrough: bool = False,
    effort: str = "normal",
    band: tuple[float, float] | None = None,
    relative: float | None = None,
    passive: str | None = None,
    gap: bool = False,
    crossover: float | None = None,
    name: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> arguments.Results[ReductionReport]:
    """Reduce a linear system so that its worst-case (H-infinity) error is small.

    This minimises the norm of ``Wo (G - Gr) Wi`` over stable models of the given
    order. Unstable and marginal poles are kept exactly and count in the order. Unlike
    `control.balred`, it changes D unless `keep_feedthrough` is set. Its error is flat
    over all frequencies, so for a model to design a controller on, give `crossover`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SparseStateSpace, scipy.signal.lti or callable
        The system, in continuous or discrete time. A callable takes one complex s and
        returns G(s), a number or an outputs x inputs array; G must be real and causal.
    orders : int or sequence of int, optional
        The number of states. A sequence gives a list, and shares the expensive work.
    tol : float, optional
        In place of `orders`: the relative error wanted. The smallest order found to
        meet it is returned.
    method : {"minimax", "feedthrough", "loewner"}, optional
        "minimax" optimises every pole, residue and D. The others are Algorithm IHA of
        [1]_, which keeps IRKA's interpolation and tunes the feedthrough: against the
        working model, or against a surrogate made from IRKA's samples.
    shifts : array_like, optional
        For the paper's two methods and one order, where IRKA starts, as for `irka`.
    input_weight, output_weight : StateSpace, TransferFunction or array_like, optional
        Stable weights Wi and Wo. A SISO weight applies to every channel.
    match_dc : bool, optional
        Keep the DC gain exactly.
    keep_feedthrough : bool, optional
        Keep D exactly, so that a strictly proper system stays so.
    effort : {"normal", "low", "high"}, optional
        The budget of work, which is never one of time, so results repeat. "low" is for
        loops and sweeps. "high" goes on from the normal result with many more starts,
        and a longer proof. The error is measured and verified alike at every level.
    band : (low, high), optional
        Only the error between these frequencies counts. They are in rad/s, or in
        rad/sample if ``dt=True``; `low` may be 0 and `high` inf. Outside, the result's
        gain stays under twice the model's peak. With a finite `high`, the model may be
        improper by a term in s.
    relative : float, optional
        Divide the error at each frequency by ``sqrt(g**2 + (relative * peak)**2)``,
        where g is the whole model's largest singular value there, and peak its largest
        g. Beside an integrator, peak is that of the stable part.
    passive : {"impedance", "scattering", "compliance"}, optional
        Minimise over the passive models: those with ``G + G^H >= 0`` at every
        frequency, as impedances, admittances and mobilities have, or with a gain of at
        most 1. A "compliance" has forces in and displacements out at the same places:
        ``s G(s)`` is passive, and D symmetric and not negative. A model that is not
        passive gets the nearest that is, and a warning.
    gap : bool, optional
        Minimise the nu-gap instead, for a plant that is already shaped for a design.
        Every pole may move, so the order may be below the number of unstable ones. It
        combines with `tol`, which is then a gap, `keep_feedthrough` and constant
        weights.
    crossover : float, optional
        Where the loop that you will design on the result is to cross over, in the units
        of `band`. The error is then weighted as that loop will feel it, and minimised
        in least squares. `tol` and ``report.error`` are its peak, which should be under
        0.1. It combines with `match_dc`, `keep_feedthrough` and constant weights.
    name : str, optional
        The result's name; ``NAME$reduced`` by default.
    executor : concurrent.futures.Executor, optional
        Where to run the factorizations of a sparse model, or the calls of a function.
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
        `interpolation_points`, `feedthrough`, `passivity_margin`, `is_smallest`,
        `evaluations`, `gap`, `dc_error`, `crossover`, `plain_error` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If fewer states are exact, `tol` cannot be met, IRKA does not converge in the
        paper's methods, the working model falls short of its accuracy, `passive` is
        asked of a model that is not, a passive result is hardly better than zero, a
        gap is 1, a loop at `crossover` may be poor, or the report's lower bound exceeds
        the error and is withdrawn.

    Notes
    -----
    The search is local, but ``report.lower_bound`` proves how much better any model of
    the order could be, and the search stops once that is under 1%. The options from
    `input_weight` to `passive` combine, and need ``method="minimax"``.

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
    >>> print(f"{report.error:.4f}", report.error < 1.01 * report.lower_bound)
    0.0071 True
    >>> iha_reduce(plant, tol=1e-3).nstates
    4
    """
    arguments.check_run_options(progress, name=name, executor=executor)
    system, options = check_reduction(
        sys,
        orders,
        LEVELS,
        executor,
        tol=tol,
        method=method,
        shifts=shifts,
        input_weight=input_weight,
        output_weight=output_weight,
        match_dc=match_dc,
        keep_feedthrough=keep_feedthrough,
        effort=effort,
        band=band,
        relative=relative,
        passive=passive,
        gap=gap,
        crossover=crossover,
        full_output=full_output,
    )
    with progress_bar("iha_reduce", progress):
        kind = SystemProblem if crossover is None else CrossoverProblem
        problem = (GapProblem if gap else kind)(system, options)
        return drive(problem, options.orders, options.tol, name, full_output)
