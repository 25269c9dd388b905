"""Reports are values, although they hold arrays and systems."""

from dataclasses import fields
from typing import Any

import control
import numpy as np


class ComparedByValue:
    """Equality for a dataclass, over the fields that take part in comparisons."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return _values(self) == _values(other)

    def __hash__(self) -> int:
        return hash(_values(self))


def _values(report: Any) -> Any:
    return _frozen([getattr(report, f.name) for f in fields(report) if f.compare])


def _frozen(value: Any) -> Any:
    if isinstance(value, control.StateSpace):
        return _frozen([value.A, value.B, value.C, value.D, value.dt])
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, dict):
        return _frozen(list(value.items()))
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
