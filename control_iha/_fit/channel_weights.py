"""Constant weights on a fit's inputs and outputs, and the way back from them."""

from dataclasses import replace
from typing import Any, NamedTuple

import control
import numpy as np

from .._boundary.matrices import is_invertible, real_array
from .._linalg.realization import Realization
from .._passivity.kinds import Passivity
from .._runtime.arrays import Array
from .._runtime.tolerances import SAME_NUMBER


class ChannelWeights(NamedTuple):
    """Square and invertible matrices. What is fitted is `outputs` @ G @ `inputs`."""

    outputs: Array
    inputs: Array

    def applied(self, values: Array) -> Array:
        return self.outputs @ values @ self.inputs

    def undone(self, values: Array) -> Array:
        return np.linalg.solve(self.outputs, values) @ np.linalg.inv(self.inputs)

    def in_own_units(self, model: Realization) -> Realization:
        B = model.B @ np.linalg.inv(self.inputs)
        C = np.linalg.solve(self.outputs, model.C)
        return replace(model, B=B, C=C, D=self.undone(model.D))

    def refuse_if_unfit_for(self, passivity: Passivity) -> None:
        """A congruence keeps a port passive, and no other scaling keeps a gain of 1."""
        wanted = np.eye(len(self.inputs)) if passivity.is_bounded else self.outputs.T
        sides = self.inputs, self.outputs.T
        if all(np.allclose(side, wanted, SAME_NUMBER, 0) for side in sides):
            return
        if passivity.is_bounded:
            raise ValueError(
                "with passive='scattering', all channels have one unit; drop "
                "input_weight and output_weight"
            )
        raise ValueError(
            "with passive, input_weight must be the transpose of output_weight, or the "
            "weighted data would not be passive; give each port one factor"
        )


def check_channel_weights(
    output_weight: Any, input_weight: Any, shape: tuple[int, ...]
) -> ChannelWeights | None:
    if output_weight is None and input_weight is None:
        return None
    outputs = _check_weight(output_weight, "output", shape[0])
    return ChannelWeights(outputs, _check_weight(input_weight, "input", shape[1]).T)


def _check_weight(weight: Any, side: str, size: int) -> Array:
    """Return one of unit size that acts from the left. Its scale changes no fit."""
    keyword = f"{side}_weight"
    if isinstance(weight, control.InputOutputSystem) or callable(weight):
        raise TypeError(
            f"{keyword} must be a constant matrix here; for one that depends on "
            "frequency, give its size at each sample as weights"
        )
    matrix = real_array(1 if weight is None else weight, keyword)
    matrix = matrix.item() * np.eye(size) if matrix.size == 1 else matrix
    if matrix.shape != (size, size):
        raise ValueError(
            f"{keyword} must be {size} x {size}, as np.diag of a factor for each "
            f"{side} is, but its shape is {matrix.shape}"
        )
    if not is_invertible(matrix):
        raise ValueError(
            f"{keyword} must be invertible; to drop an {side}, cut it from the data"
        )
    return (matrix if side == "output" else matrix.T) / np.abs(matrix).max()
