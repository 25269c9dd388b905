"""Plain arguments: their types, and checks that name the cause and the remedy."""

from collections.abc import Iterable
from concurrent.futures import Executor
from itertools import islice
from numbers import Integral, Real
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from control import StateSpace
from numpy.typing import ArrayLike

from .._linalg.frequencies import WHOLE_AXIS, Band
from .._linalg.timebase import Timebase
from .._runtime.arrays import FAR

METHODS = ("minimax", "feedthrough", "loewner")
_OF_BALRED = {
    "truncate": "keep_feedthrough=True, which leaves D alone as truncation does",
    "matchdc": "match_dc=True, which keeps the DC gain",
}
_MOST_ORDERS = 1000

T = TypeVar("T")
Results: TypeAlias = (
    StateSpace
    | list[StateSpace]
    | tuple[StateSpace, T]
    | tuple[list[StateSpace], list[T]]
)


class SparseMatrix(Protocol):
    """Any of SciPy's sparse arrays and matrices."""

    def tocsc(self) -> Any: ...


Matrix: TypeAlias = SparseMatrix | ArrayLike
Order: TypeAlias = int | np.integer[Any]
OrderList: TypeAlias = Iterable[Order]
SampleTime: TypeAlias = bool | float | None


class Orders(NamedTuple):
    """The orders asked for, and whether they came as a sequence."""

    values: list[int]
    is_sequence: bool


def as_asked(
    orders: Orders | None, models: list[StateSpace], reports: list[T] | None
) -> Results[T]:
    """Return lists if the orders were a sequence, and a pair if there are reports."""
    is_sequence = orders is not None and orders.is_sequence
    if reports is None:
        return models if is_sequence else models[0]
    return (models, reports) if is_sequence else (models[0], reports[0])


def check_orders(orders: object) -> Orders:
    if isinstance(orders, np.ndarray):
        orders = (orders[: _MOST_ORDERS + 1] if orders.ndim else orders).tolist()
    if isinstance(orders, str | bytes) or not isinstance(orders, Iterable):
        return Orders([check_count(orders, "an order")], False)
    values = [check_count(r, "each order") for r in islice(orders, _MOST_ORDERS + 1)]
    if len(values) > _MOST_ORDERS:
        raise ValueError(
            f"orders has over {_MOST_ORDERS:,} entries, which is the limit; give "
            "fewer, or have the order found with tol"
        )
    if not values:
        raise ValueError("orders is empty; give at least one order")
    return Orders(values, True)


def check_orders_or_tolerance(
    orders: object, tol: object, call: str
) -> tuple[Orders | None, float]:
    """Return the orders and 0, or None and the tolerance; `call` begins an example."""
    if (orders is None) == (tol is None):
        raise ValueError(
            f"give either orders, as in {call}6), or tol, as in {call}tol=1e-3), not "
            f"{'neither' if tol is None else 'both'}"
        )
    return (check_orders(orders), 0.0) if tol is None else (None, check_tolerance(tol))


def check_count(value: object, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(
            f"{what} must be an integer, such as 6, not the "
            f"{type(value).__name__} {value!r}"
        )
    if int(value) < least:
        raise ValueError(f"{what} must be {least} or more, not {value}")
    return int(value)


def check_tolerance(tol: object) -> float:
    if isinstance(tol, bool) or not isinstance(tol, Real):
        raise TypeError(f"tol must be a number, such as 1e-3, not {tol!r}")
    if not 0 < float(tol) < np.inf:
        raise ValueError(f"tol must be positive and finite, such as 1e-3, not {tol}")
    return float(tol)


def check_choice(value: object, keyword: str, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"unknown {keyword} {value!r}; choose one of {listed}")
    return value


def check_method(method: object, **minimax_options: bool) -> None:
    """Check the method's name, and that no option is in use which it cannot honour."""
    if isinstance(method, str) and method in _OF_BALRED:
        raise ValueError(
            f"method={method!r} is control.balred's. Here, leave out method and pass "
            f"{_OF_BALRED[method]}"
        )
    check_choice(method, "method", METHODS)
    used = [keyword for keyword, is_used in minimax_options.items() if is_used]
    if used and method != "minimax":
        raise ValueError(
            f"method={method!r} tunes only the feedthrough, and cannot honour "
            f"{' or '.join(used)}; use method='minimax'"
        )


def refuse_beside(option: str, reason: str, **others: object) -> None:
    """Raise if any of the other options is not None."""
    if used := [keyword for keyword, value in others.items() if value is not None]:
        raise ValueError(
            f"{option} cannot be combined with {' or '.join(used)}: {reason}. Drop "
            f"{' and '.join(used)}"
        )


def check_flags(**flags: object) -> None:
    for keyword, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{keyword} must be True or False, not {value!r}")


def check_name(name: object) -> None:
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r}")
    if name is not None and "." in name:
        raise ValueError(f"python-control allows no '.' in a name; change {name!r}")


def check_run_options(
    progress: object, *, name: object = None, executor: object = None
) -> None:
    check_name(name)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, not "
            f"{type(executor).__name__}; for a Dask client, pass client.get_executor()"
        )
    if progress is not None:
        check_flags(progress=progress)


def check_dt(dt: object) -> bool | float | None:
    if dt is None or dt is True:
        return dt
    if isinstance(dt, np.bool_):
        return True if dt else 0
    if not isinstance(dt, Real) or not 0 <= float(dt) < np.inf:
        raise ValueError(
            "dt must be 0 or None for continuous time, and a positive sample time or "
            f"True for discrete time, not {dt!r}"
        )
    return float(dt) if dt else 0


def check_band(band: Any, timebase: Timebase) -> Band:
    """Return the band in the continuous image."""
    if band is None:
        return WHOLE_AXIS
    edges = list(band) if isinstance(band, tuple | list | np.ndarray) else []
    if len(edges) != 2 or not all(isinstance(edge, Real) for edge in edges):
        raise TypeError(
            f"band must be two frequencies in rad/s, such as (1, 20), not {band!r}"
        )
    if not 0 <= edges[0] < edges[1]:
        raise ValueError(f"band must be (low, high) with 0 <= low < high, not {band!r}")
    low, high = (timebase.image_frequency(float(edge)) for edge in edges)
    if low == high:
        raise ValueError(
            f"band={band!r} lies above the Nyquist frequency, which is "
            f"{timebase.frequencies(np.array(FAR)):g}; give it in rad/s, or in "
            "rad/sample if dt=True"
        )
    return Band(low, high)


def check_crossover(crossover: object, timebase: Timebase) -> float:
    if isinstance(crossover, bool) or not isinstance(crossover, Real):
        raise TypeError(
            f"crossover must be one frequency in rad/s, such as 2.0, not {crossover!r}"
        )
    if not 0 < float(crossover) < np.inf:
        raise ValueError(f"crossover must be positive and finite, not {crossover}")
    if float(crossover) > (nyquist := timebase.frequencies(np.array(FAR))):
        raise ValueError(
            f"crossover={crossover} lies above the Nyquist frequency, which is "
            f"{nyquist:g}; give it in rad/s, or in rad/sample if dt=True"
        )
    return float(crossover)


def check_floor(relative: Any) -> float | None:
    if relative is None:
        return None
    is_number = isinstance(relative, Real) and not isinstance(relative, bool)
    if not (is_number and 0 < relative < np.inf):
        raise ValueError(
            "relative must be a positive floor, as a share of the peak gain, below "
            f"which the error counts as absolute: such as 1e-3, not {relative!r}"
        )
    return float(relative)
