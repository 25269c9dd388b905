"""A port model whose gain rises like s, as a proper part and that slope."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._models.sparse import descriptor
from control_iha._models.sparse.deflation import without_far_poles
from control_iha._models.sparse.descriptor import FinitePart
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.pencil_solves import responses_at
from control_iha._runtime.arrays import OFF_AXIS, Array, real_rows

# The slope is found from solves at these multiples of the band's top, off the axis.
_PLACES = OFF_AXIS * np.geomspace(1e-2, 3, 5)
# What is left beside the proper part must be a line to this share of the response.
_STRAIGHT = 1e-6
# In the band, a pole this many times above it is a constant and a slope; the stronger
# the pole, the further it must be.
_REACHES = np.geomspace(1e3, 1e8, 6)
# The shift is unround, so as not to meet a pole.
_SHIFT = 0.731


class ProperAndSlope(NamedTuple):
    """The response is that of `proper`, plus `constant`, plus s times `slope`."""

    proper: FinitePart | Realization
    constant: Array
    slope: Array


def proper_and_slope(pencil: Pencil, top: float) -> ProperAndSlope:
    """Part a model up to a frequency; `ImproperError` if it rises faster than s."""
    even, speed = descriptor.checked(pencil)
    points = top * _PLACES
    truth = responses_at(even, points)
    line = real_rows(np.column_stack([np.ones(len(points)), _PLACES]))
    for proper in _proper_parts(even, speed, top):
        if isinstance(proper, Realization):
            own = proper(points)
        else:
            own = responses_at(proper.pencil, points).values
        rest = (truth.values - own).reshape(len(points), -1)
        if not np.isfinite(rest).all():
            continue
        terms = np.linalg.lstsq(line, real_rows(rest), rcond=None)[0]
        constant, rise = terms.reshape(2, *pencil.D.shape)
        if truth.misfit(own + constant + _PLACES[:, None, None] * rise) <= _STRAIGHT:
            return ProperAndSlope(proper, constant, rise / top)
    raise descriptor.ImproperError


def _proper_parts(
    pencil: Pencil, speed: float, top: float
) -> Iterator[FinitePart | Realization]:
    """Yield candidates, each right but for a polynomial if its horizon suits."""
    if pencil.order > descriptor.FIRST_CHOICE:
        yield from descriptor.finite_subspaces(pencil, speed)
    if pencil.order <= descriptor.LAST_RESORT:
        matrices = pencil.A.toarray(), pencil.E.toarray(), pencil.B, pencil.C, pencil.D
        for reach in _REACHES:
            with suppress(np.linalg.LinAlgError):
                yield without_far_poles(*matrices, _SHIFT * top, reach * top)
