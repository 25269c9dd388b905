"""`irka`."""

from concurrent.futures import Executor
from typing import Literal, TypedDict, Unpack, overload

from control import StateSpace
from numpy.typing import ArrayLike

from .._boundary import arguments
from .._boundary.arguments import Order, OrderList
from .._boundary.systems import System, check_system
from .._core.driver import drive
from .._reduce.irka_iteration import MAX_ITERATIONS
from .._reduce.irka_problem import IrkaProblem
from .._reduce.reduction_options import check_shifts
from .._reports.reduction import IrkaReport
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar


class _Options(TypedDict, total=False):
    shifts: ArrayLike | None
    directions: ArrayLike | None
    tol: float
    maxiter: int
    name: str | None
    executor: Executor | None
    progress: bool | None


@overload
def irka(
    sys: System,
    orders: Order,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> StateSpace: ...
@overload
def irka(
    sys: System,
    orders: Order,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[StateSpace, IrkaReport]: ...
@overload
def irka(
    sys: System, orders: Order, *, full_output: bool, **options: Unpack[_Options]
) -> StateSpace | tuple[StateSpace, IrkaReport]: ...
@overload
def irka(
    sys: System,
    orders: OrderList,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> list[StateSpace]: ...
@overload
def irka(
    sys: System,
    orders: OrderList,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[list[StateSpace], list[IrkaReport]]: ...
@overload
def irka(
    sys: System, orders: OrderList, *, full_output: bool, **options: Unpack[_Options]
) -> list[StateSpace] | tuple[list[StateSpace], list[IrkaReport]]: ...
@public_call
def irka(
    sys: System,
    orders: Order | OrderList,
    *,
    shifts: ArrayLike | None = None,
    directions: ArrayLike | None = None,
    tol: float = 1e-6,
    maxiter: int = MAX_ITERATIONS,
    name: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> arguments.Results[IrkaReport]:
    r"""Reduce a linear system so that its H2 error is locally minimal.

    The iterative rational Krylov algorithm [1]_ seeks a model that matches the values
    and derivatives of `sys`, tangentially if it is MIMO, at the mirror images of its
    own poles. Where the plain iteration would cycle or lose stability, descent steps
    take over. D is kept, and so are unstable and marginal poles.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SparseStateSpace, scipy.signal.lti or callable
        The system. In discrete time the discrete H2 norm is minimised. A callable
        returns G(s), as for `iha_reduce`, and no realization of it is needed.
    orders : int or sequence of int
        The number of states. A sequence gives a list, and shares the expensive work.
    shifts : array_like, optional
        The first interpolation points, one for each stable pole of the result: closed
        under conjugation, and in the right half-plane or outside the unit circle. By
        default a few starts are tried, and the least H2 error is returned.
    directions : array_like, optional
        The input direction at each of the `shifts`, as shifts x inputs. They must be
        conjugate where the shifts are. By default, those that `sys` amplifies most.
    tol : float, optional
        The relative accuracy to which the optimality conditions must hold.
    maxiter : int, optional
        The most steps to take. With 0, the result is the Hermite interpolant at the
        first shifts, stable or not. Its output directions are the conjugates of G b.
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
    report : IrkaReport or list of them
        Only with `full_output`. It has `order`, `interpolation_points`, `iterations`,
        `converged`, `residual`, `evaluations`, `error`, `relative_error`,
        `is_estimate`, `history` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If fewer states are exact, or the iteration does not converge. The result is
        then its best iterate, and stable.

    References
    ----------
    .. [1] S. Gugercin, A. C. Antoulas and C. Beattie, "H2 model reduction for
       large-scale linear dynamical systems", SIAM J. Matrix Anal. Appl. 30 (2008).

    Examples
    --------
    >>> import control
    >>> import numpy as np
    >>> from control_iha import irka
    >>> plant = control.zpk([], [-1, -2, -3, -4, -5, -6], 720)
    >>> reduced = irka(plant, 2)
    >>> mirrored = -reduced.poles()
    >>> np.allclose(reduced(mirrored), plant(mirrored))
    True
    """
    asked, tol = arguments.check_orders(orders), arguments.check_tolerance(tol)
    maxiter = arguments.check_count(maxiter, "maxiter")
    arguments.check_flags(full_output=full_output)
    arguments.check_run_options(progress, name=name, executor=executor)
    system = check_system(sys, executor)
    first = check_shifts(shifts, directions, asked, system)
    with progress_bar("irka", progress):
        problem = IrkaProblem(system, asked.values, first, tol, maxiter)
        return drive(problem, asked, 0.0, name, full_output)
