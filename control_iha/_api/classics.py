"""`hankel_reduce` and `compare_reductions`."""

from typing import Any, cast, overload

from control import StateSpace

from .._boundary.arguments import Order, OrderList, check_orders
from .._boundary.systems import System, check_system
from .._core.driver import drive
from .._reduce.classical import ComparisonProblem, HankelProblem, joined
from .._reports.comparison import Comparison
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar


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
        problem = HankelProblem(check_system(sys), asked.values)
        return cast(Any, drive(problem, asked, 0.0, None, False))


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
    asked = check_orders(orders)._replace(is_sequence=True)
    with progress_bar("compare_reductions", None):
        found: Any = drive(ComparisonProblem(sys, asked.values), asked, 0.0, None, True)
    return joined(found[1])
