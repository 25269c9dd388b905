"""The name, labels and time base that pass from an input to its result."""

from dataclasses import dataclass
from typing import Any

import control

from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import ContinuousTime, DiscreteTime, Timebase


@dataclass(frozen=True)
class Signature:
    """Everything about a python-control system but its dynamics."""

    name: str
    dt: bool | float | None
    inputs: list[str] | None = None
    outputs: list[str] | None = None

    @classmethod
    def of(cls, sys: Any) -> "Signature":
        return cls(sys.name, sys.dt, list(sys.input_labels), list(sys.output_labels))

    @property
    def timebase(self) -> Timebase:
        return DiscreteTime(float(self.dt)) if self.dt else ContinuousTime()

    def statespace(self, model: Realization, name: str | None) -> control.StateSpace:
        """Return a plain `StateSpace`, by default named as a reduction."""
        p, m = model.D.shape
        return control.StateSpace(
            model.A,
            model.B,
            model.C,
            model.D,
            self.dt,
            name=f"{self.name}$reduced" if name is None else name,
            inputs=self.inputs or m,
            outputs=self.outputs or p,
            remove_useless_states=False,
        )
