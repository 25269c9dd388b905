"""Reports as text."""

from dataclasses import fields
from typing import Any

import numpy as np

_MOST_ENTRIES = 6


def describe(report: Any, title: str) -> str:
    """List a dataclass's public fields, one a line, leaving out those that are None."""
    names = [f.name for f in fields(report) if not f.name.startswith("_")]
    values = {name: getattr(report, name) for name in names}
    shown = {name: value for name, value in values.items() if value is not None}
    width = max(map(len, shown))
    return "\n".join(
        [title, *(f"  {n:<{width}}  {_format(v)}" for n, v in shown.items())]
    )


def _format(value: Any) -> str:
    if isinstance(value, np.ndarray):
        entries = [_format(entry) for entry in value[:_MOST_ENTRIES]]
        if len(value) > _MOST_ENTRIES:
            entries.append(f"... {len(value)} in all")
        return f"[{', '.join(entries)}]"
    if isinstance(value, float | complex):
        return f"{value if value.imag else value.real:.4g}"
    return str(value)
