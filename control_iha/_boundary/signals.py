"""The name, labels and time base that pass from an input to its result."""

import re
from dataclasses import dataclass
from typing import Any

import control

from .._linalg.realization import Realization
from .._linalg.timebase import Timebase, timebase_of

# Matplotlib reads the text between two $ signs as a formula, and raises on these.
_BAD_FORMULA = re.compile(r"[_^]\s*.?\s*[_^]|[_^]\s*$|[#%\\{}]")


@dataclass(frozen=True)
class Signature:
    """Everything about a python-control system but its dynamics.

    Labels map to positions, as in python-control: a repeated one has only its last.
    """

    name: str
    dt: bool | float | None
    inputs: dict[str, int] | None = None
    outputs: dict[str, int] | None = None

    @classmethod
    def of(cls, sys: Any) -> "Signature":
        def positions(side: str) -> dict[str, int]:
            labels = getattr(sys, f"{side}_labels")
            listed = {label: index for index, label in enumerate(labels)}
            return dict(getattr(sys, f"{side}_index", listed))

        return cls(sys.name, sys.dt, positions("input"), positions("output"))

    @classmethod
    def of_function(cls, function: Any) -> "Signature":
        if isinstance(function, control.LTI):
            return cls.of(function)
        name = str(getattr(function, "__name__", ""))
        return cls(name if name.isidentifier() else "function", 0)

    @property
    def timebase(self) -> Timebase:
        return timebase_of(self.dt)

    def statespace(self, model: Realization, name: str | None) -> control.StateSpace:
        """Return a plain `StateSpace`, by default named as a reduction."""
        matrices = model.A, model.B, model.C, model.D
        name = self._reduced_name() if name is None else name
        sys = control.StateSpace(
            *matrices, self.dt, name=name, remove_useless_states=False
        )
        # The constructor would count a repeated label once, and refuse the matrices.
        sys.input_index = dict(self.inputs or sys.input_index)
        sys.output_index = dict(self.outputs or sys.output_index)
        return sys

    def _reduced_name(self) -> str:
        """Return the name with python-control's $ suffix, unless that breaks plots."""
        name = self.name.replace(".", "_")
        # After an odd number of $ signs, one more closes a formula of the name's own.
        *_, last = parts = name.split("$")
        is_bad = _BAD_FORMULA.search(name if len(parts) % 2 else last)
        return f"{name}_reduced" if is_bad else f"{name}$reduced"


def usable_labels(texts: list[str], prefix: str) -> list[str] | None:
    """Return labels for python-control, of names that may be empty or repeat."""
    names = [text.replace(".", "_") for text in texts]
    labels = [
        name if name and names.count(name) == 1 else f"{name or prefix}[{index}]"
        for index, name in enumerate(names)
    ]
    return labels or None
