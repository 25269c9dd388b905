"""Units for the channels, in which a problem's weights treat them all alike.

A working model is truncated and judged relative to its largest entry. Weights that make
up for mixed units would magnify what that leaves out. So their sizes are moved into the
model first, and the result is converted back:

    Wo (G - Gr) Wi = (Wo / outputs) (G' - Gr') (Wi / inputs),   G' = outputs G inputs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.tolerances import ENTRY_ROUNDING
from .frequencies import resolving_grid
from .realization import Realization
from .scaling import well_scaled

#: On the outputs, and on the inputs.
Weights = tuple[Realization | None, Realization | None]


class Units(NamedTuple):
    """The factor on each output and on each input."""

    outputs: Array
    inputs: Array

    @classmethod
    def evening(cls, weights: Weights, shape: tuple[int, ...]) -> Units | None:
        """Return None if the weights are even already."""
        left, right = weights
        units = cls(_sizes(left, shape[0]), _sizes(right and right.T, shape[1]))
        # Within a factor of two, no digit is at stake.
        return units if any(side.max() > 2 * side.min() for side in units) else None

    @property
    def T(self) -> Units:
        return Units(self.inputs, self.outputs)

    @property
    def inverse(self) -> Units:
        return Units(1 / self.outputs, 1 / self.inputs)

    @property
    def congruent(self) -> Units:
        """The nearest units that are the same on both sides, and so keep passivity."""
        both = np.sqrt(self.outputs * self.inputs)
        return Units(both, both)

    @property
    def factors(self) -> Array:
        """The factor on each entry of a response."""
        return np.outer(self.outputs, self.inputs)

    @property
    def spread(self) -> float:
        return float(self.factors.max() / self.factors.min())

    def on_ports(self, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array]:
        return B * self.inputs, self.outputs[:, None] * C, self.factors * D

    def applied(self, model: Realization) -> Realization:
        ports = self.on_ports(model.B, model.C, model.D)
        return Realization(model.A, *ports, model.eigenproblem)

    def undone(self, model: Realization, D: Array) -> Realization:
        """Return the model in the user's units, with entries kept from `D` exact."""
        own = self.inverse.applied(model)
        is_kept = np.abs(own.D - D) < ENTRY_ROUNDING * np.abs(D)
        return own.with_output(own.C, np.where(is_kept, D, own.D))

    def remaining(self, weights: Weights) -> Weights:
        """Return the weights that pose the same problem in these units."""
        left, right = weights
        turned = _divided(right and right.T, self.inputs)
        return _divided(left, self.outputs), turned and turned.T


def _sizes(weight: Realization | None, count: int) -> Array:
    """Return the peak of each column. One that is zero gets the least of the others."""
    if weight is None:
        return np.ones(count)
    values = weight(1j * resolving_grid(weight.poles))
    sizes = np.linalg.norm(values, axis=1).max(axis=0)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=np.inf))


def _divided(weight: Realization | None, sizes: Array) -> Realization | None:
    """Return a weight with its columns divided, or None if it changes no gain then."""
    weight = weight or Realization.static(np.eye(len(sizes)))
    weight = Units(np.ones(len(weight.D)), 1 / sizes).applied(weight)
    if weight.order:
        return well_scaled(weight)
    defect = np.abs(weight.D.T @ weight.D - np.eye(len(sizes))).max()
    is_isometry = defect < ENTRY_ROUNDING
    return None if is_isometry else weight
