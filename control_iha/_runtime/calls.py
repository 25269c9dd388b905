"""What every public call does to behave alike in any program, and how it warns."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


def public_call(function: Callable[P, T]) -> Callable[P, T]:
    """Return it run under NumPy's default error state, and with its errors reworded."""
    names = [*inspect.signature(function).parameters]

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        for given, meant in ("order", "orders"), ("orders", "order"):
            if given in options and meant in names:
                raise TypeError(f"{function.__name__} takes {meant}=, not {given}=")
        try:
            # High powers of small numbers underflow by design.
            with np.errstate(all="warn", under="ignore"):
                return function(*arguments, **options)
        except TypeError as error:
            # The check of a system is shared by calls that name it otherwise.
            if str(error).startswith("sys must be") and names[0] != "self":
                error.args = (names[0] + str(error).removeprefix("sys"),)
            raise
        except MemoryError as error:
            raise MemoryError(
                f"{function.__qualname__} ran out of memory ({error!r}); "
                "take fewer channels with sys[outputs, inputs], ask for a lower order, "
                "keep a large model sparse, or use a machine with more memory"
            ) from error

    return call


class ReductionWarning(UserWarning):
    """A result was returned, but it is doubtful or not quite what was asked for.

    Examples
    --------
    Turn every doubtful result into an exception:

    >>> import warnings
    >>> import control
    >>> from control_iha import ReductionWarning, iha_reduce
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ReductionWarning)
    ...     iha_reduce(control.tf(1, [1, 1]), 3)
    Traceback (most recent call last):
    control_iha.ReductionWarning: order 3 was asked for, but 1 state(s) reproduce ...
    """

    __module__ = "control_iha"


def warn(message: str) -> None:
    """Issue a `ReductionWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("control_iha."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)
