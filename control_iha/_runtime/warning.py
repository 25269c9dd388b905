"""The package's one warning class."""

import inspect
import warnings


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
