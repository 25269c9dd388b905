"""The user's function: each value is asked for once, and checked as it comes."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from copy import copy
from pickle import PicklingError
from typing import Any, Self

import numpy as np

from ..._runtime.arrays import OFF_AXIS, UNROUND, Array
from ..._runtime.progress import advance
from ..._runtime.threads import result_of

#: Returns points x outputs x inputs.
Evaluate = Callable[[Array], Array]

#: Noise is estimated from few values, so only this many times as much is a signal.
NOISE_MARGIN = 30


class Values:
    """G at complex points. An `ArithmeticError` counts as NaN, as in NumPy."""

    def __init__(
        self, function: Callable[[complex], Any], executor: Executor | None
    ) -> None:
        self._function, self._executor = function, executor
        self._factors: Array = np.ones(())
        self._known: dict[complex, Array | ArithmeticError] = {}
        # At some rates the function may overflow.
        points = [
            complex(UNROUND * rate * OFF_AXIS) for rate in (1.0, 1e-4, 1e4, 1e-8, 1e8)
        ]
        for s in points:
            self._known[s] = first = _value_at(function, s)
            if not isinstance(first, ArithmeticError):
                self.shape, self._first_point = first.shape, s
                return
        raise self.failure_at(points[0])

    @property
    def count(self) -> int:
        return len(self._known)

    def times(self, factors: Array) -> Self:
        """Return the function with a factor on each entry; known values are shared."""
        scaled = copy(self)
        scaled._factors = factors
        return scaled

    def attempted(self, points: Array) -> Array:
        """Return the values, with NaN where there are none."""
        wanted = [complex(s) for s in points]
        new = [s for s in dict.fromkeys(wanted) if s not in self._known]
        for s, value in zip(new, self._evaluated(new), strict=True):
            if not isinstance(value, ArithmeticError) and value.shape != self.shape:
                raise ValueError(
                    f"the function changes shape: it is {self.shape} at s = "
                    f"{self._first_point:.6g} and {value.shape} at s = {s:.6g}; always "
                    "return an array of outputs x inputs"
                )
            self._known[s] = value
            advance("%d values of the function", self.count)
        values = np.full((len(wanted), *self.shape), np.nan, complex)
        for k, s in enumerate(wanted):
            if not isinstance(value := self._known[s], ArithmeticError):
                values[k] = value
        values[~np.isfinite(values).all(axis=(1, 2))] = np.nan
        return values * self._factors

    def failure_at(self, s: complex) -> Exception:
        """Return what to raise for a point that has no finite value."""
        if isinstance(known := self._known.get(complex(s)), ArithmeticError):
            return known
        return ValueError(
            f"the function returns NaN or infinity at s = {s:.6g}, where its response "
            "has not died away; write it so that it has a value there, for example "
            "with tanh in place of sinh / cosh"
        )

    def _evaluated(self, points: list[complex]) -> Iterator[Array | ArithmeticError]:
        if self._executor is None:
            yield from (_value_at(self._function, s) for s in points)
            return
        # Each task takes a copy of the function.
        size = len(points) // 32 + 1
        futures = [
            self._executor.submit(_values_at, self._function, points[k : k + size])
            for k in range(0, len(points), size)
        ]
        try:
            for future in futures:
                yield from result_of(future)
        except (PicklingError, AttributeError, TypeError) as error:
            if "pickle" in str(error):
                error.add_note(
                    "A pool of processes needs a function that is defined at the top "
                    "of a module, not a lambda; or use a ThreadPoolExecutor"
                )
            raise
        finally:
            for future in futures:
                future.cancel()


def _values_at(
    function: Callable[[complex], Any], points: list[complex]
) -> list[Array | ArithmeticError]:
    return [_value_at(function, s) for s in points]


def _value_at(
    function: Callable[[complex], Any], s: complex
) -> Array | ArithmeticError:
    try:
        with np.errstate(all="ignore"):
            returned = function(s)
    except Exception as error:
        error.add_note(f"The function raised this at s = {s}")
        if isinstance(error, ArithmeticError):
            return error
        # Where NumPy would pass an overflow on as NaN, SciPy's solvers refuse it.
        if isinstance(error, ValueError) and "infs or NaNs" in str(error):
            return OverflowError(f"the function overflows at s = {s:.6g}: {error}")
        raise
    try:
        # A copy, since the function may fill one array again and again.
        value = None if returned is None else np.array(returned, complex)
    except (TypeError, ValueError):
        value = None
    if value is None or isinstance(returned, str):
        raise TypeError(
            f"the function returns a {type(returned).__name__} at s = {s:.6g}; it must "
            "take one complex s, and return a number or an array of outputs x inputs"
        )
    if value.size == 1:
        return value.reshape(1, 1)
    if value.ndim != 2 or value.size == 0:
        raise ValueError(
            f"the function returns an array of shape {value.shape}; give it the shape "
            "outputs x inputs, with value[:, None] for one input or value[None] for "
            "one output"
        )
    return value
