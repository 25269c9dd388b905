"""Very many parameters, each of which moves only a few of the samples."""

from abc import abstractmethod
from typing import NamedTuple

from control_iha._algorithms.optimiser.metric import Solve
from control_iha._algorithms.optimiser.parametrisation import Parametrisation, Tangent
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array


class Expansion(NamedTuple):
    """The `errors` at the samples over their Schatten norm `unit`, and the damping.

    `active` has the indices of those that count in the norm.
    """

    samples: Samples
    errors: Array
    active: Array
    unit: float
    power: int
    damping: float


class SparseParametrisation(Parametrisation):
    """Its parameters are one matrix, and it factors its own Hessian."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def inverse_hessian(self, expansion: Expansion) -> Solve:
        """Invert the damped Gauss-Newton Hessian of N^q / q, of `schatten.py`."""

    def tangents(self, points: Array) -> list[Tangent]:
        """No tangent is shared by all samples."""
        return []
