"""Sample times and delays that stand beside a model's matrices, and are not applied."""

from pathlib import Path

import numpy as np

from control_iha._boundary.arguments import SampleTime
from control_iha._boundary.files.matlab_objects import LTI_KINDS, sample_time_of
from control_iha._boundary.files.variables import (
    MatlabObject,
    OldObject,
    Stored,
    Struct,
    Variables,
)
from control_iha._runtime.tolerances import SAME_NUMBER
from control_iha._runtime.warning import warn

# A larger delay is not read to see whether it is zero.
_MOST_READ = 10**6
_SAMPLE_TIMES = "ts", "dt", "tsam"


def warn_of_timing(scope: Variables, path: Path, place: str, dt: SampleTime) -> None:
    """`scope` holds the variables at a place in the file, such as "results"."""
    for name, value in scope.items():
        if "delay" in name.lower() and _is_nonzero(value):
            warn(
                f"{path.name} holds {name}, but the model was loaded without any "
                "delay; if it has one, put control.pade in series with the result"
            )
        if isinstance(value, MatlabObject | OldObject) and value.kind in LTI_KINDS:
            inner = f"{place}.{name}".lstrip(".")
            if isinstance(value, OldObject):
                stored = _sample_time_within(value)
            else:
                stored = sample_time_of(path, inner, value.kind)
            unread = "a sample time that could not be read"
            its_time = unread if stored is None else f"Ts = {stored:g}"
            what = f"{inner}, a {value.kind} object with {its_time}"
            is_in_conflict = not dt if stored is None else _contradicts(stored, dt)
        elif (stored := _sample_time(name, value)) is not None:
            what, is_in_conflict = f"{name} = {stored}", _contradicts(stored, dt)
        else:
            continue
        if is_in_conflict:
            loaded = f"with dt={dt}" if dt else "in continuous time"
            warn(
                f"{path.name} holds {what}, but was loaded {loaded}; if that is its "
                "sample time, pass it as dt"
            )


def _contradicts(stored: float, dt: SampleTime) -> bool:
    """A negative sample time, like dt=True, means discrete time at any rate."""
    if stored and dt:
        is_known = stored > 0 and dt is not True
        return is_known and not np.isclose(stored, float(dt), SAME_NUMBER, 0)
    return bool(stored) != bool(dt)


def _sample_time(name: str, value: object) -> float | None:
    if name.lower() in _SAMPLE_TIMES and isinstance(value, Stored) and value.size == 1:
        return float(value.read().sum().real)
    return None


def _sample_time_within(lti: OldObject) -> float | None:
    """Search an object, and those of its parent classes."""
    for name, value in lti.read().items():
        found = _sample_time(name, value)
        if isinstance(value, OldObject):
            found = _sample_time_within(value)
        if found is not None:
            return found
    return None


def _is_nonzero(value: object) -> bool:
    if isinstance(value, Struct):
        fields = value.read().values()
        return any(_is_nonzero(field) for field in fields if isinstance(field, Stored))
    if not isinstance(value, Stored) or value.size == 0:
        return False
    return value.size > _MOST_READ or bool(np.abs(value.read()).max())
