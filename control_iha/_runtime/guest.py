"""What every public call does to behave alike in any caller's program."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


def public_call(function: Callable[P, T]) -> Callable[P, T]:
    """Run with NumPy's default error state, and say what to do about lack of memory."""

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            # High powers of small numbers underflow by design.
            with np.errstate(all="warn", under="ignore"):
                return function(*arguments, **options)
        except MemoryError as error:
            raise MemoryError(
                f"{function.__qualname__} ran out of memory ({error!r}); "
                "take fewer channels with sys[outputs, inputs], ask for a lower order, "
                "keep a large model sparse, or use a machine with more memory"
            ) from error

    return call
