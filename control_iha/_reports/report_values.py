"""Reports print and compare as values, although they hold arrays and systems."""

from dataclasses import fields
from typing import Any

import control
import numpy as np


def describe(
    report: Any, title: str, most_entries: int = 6, **texts: str | None
) -> str:
    """Return a dataclass's public fields, one a line, without those that are None.

    `texts` stand in place of some fields' values.
    """
    names = [f.name for f in fields(report) if f.repr and not f.name.startswith("_")]
    values = {name: texts.get(name, getattr(report, name)) for name in names}
    shown = {name: value for name, value in values.items() if value is not None}
    width = max(map(len, shown))
    lines = [f"  {n:<{width}}  {_format(v, most_entries)}" for n, v in shown.items()]
    return "\n".join([title, *lines])


def with_unit(omega: float | None, is_per_sample: bool) -> str | None:
    unit = "rad/sample" if is_per_sample else "rad/s"
    return None if omega is None else f"{omega:.4g} {unit}"


def _format(value: Any, most_entries: int) -> str:
    if isinstance(value, np.ndarray):
        entries = [_format(entry, most_entries) for entry in value[:most_entries]]
        if len(value) > most_entries:
            entries.append(f"... {len(value)} in all")
        return f"[{', '.join(entries)}]"
    if isinstance(value, float | complex):
        return f"{value if value.imag else value.real:.4g}"
    return str(value)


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
