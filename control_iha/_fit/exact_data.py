"""Data without noise, whose Loewner pencil gives the model at once.

The Loewner matrix of a rational function has the rank of its order. So such data show
by a gap in the singular values, below which all are rounding errors.
"""

from functools import cached_property

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Data
from .._reduce.loewner_pencil import MOST_ROWS, LoewnerPencil
from .._runtime.arrays import NEARLY_FAR, Array, as_scale
from .._runtime.tolerances import RESPONSE_ROUNDING

#: A relative error that only data without noise allow.
EXACT = 1e-9
#: The relative error that an ill-conditioned interpolant of exact data may have.
NEARLY_EXACT = 1e-6


class Interpolator:
    """The pencil of some data, and what its rank tells."""

    def __init__(self, data: Data, least_order: int, rows: int = MOST_ROWS) -> None:
        self._data, self.pencil = data, _pencil(data, least_order, rows)
        values = self.pencil.singular_values
        size = as_scale(max(values.max(initial=0), np.abs(data.samples.values).max()))
        self._levels = np.maximum(np.append(1, values / size), 1e-16)

    @cached_property
    def model(self) -> Realization | None:
        """The realization at the pencil's rank, if that reproduces the data."""
        order, size = self._rank_at_a_gap, len(self.pencil.singular_values)
        if order is None and self.is_underdetermined:
            order = size
        elif order is None:
            order = int(np.count_nonzero(self._levels[1:] > RESPONSE_ROUNDING))
            if order >= size / 2:
                return None
        try:
            model = self.pencil.realize(order)
        except np.linalg.LinAlgError:
            return None
        return model if self._data.relative_error(model) < NEARLY_EXACT else None

    @property
    def is_rational(self) -> bool:
        """Whether the singular values drop at once. Those of smooth data only fade."""
        return self._rank_at_a_gap is not None

    @property
    def is_underdetermined(self) -> bool:
        """Whether there is too little data to tell noise from dynamics."""
        return len(self._data.samples) <= (12 if self._data.derivatives is None else 24)

    @cached_property
    def _rank_at_a_gap(self) -> int | None:
        """The rank at a thousandfold drop, unless late, where noise has such drops."""
        levels = self._levels
        gaps = np.where(levels[1:] < EXACT, levels[:-1] / levels[1:], 0)
        trusted = max(0.8 * len(gaps), 40)
        if gaps.max(initial=0) > 1e3 and gaps.argmax() <= trusted:
            return int(gaps.argmax())
        return None


def _pencil(data: Data, least_order: int, rows: int) -> LoewnerPencil:
    """Return that of the finite samples, with repeated ones averaged."""
    points = data.samples.points
    is_new = np.append(True, np.abs(np.diff(points)) > 1e-14 * np.abs(points[1:]))
    first = np.flatnonzero(is_new)
    counts = np.diff(first, append=len(points))[:, None, None]
    finite = np.abs(points[first]) < NEARLY_FAR

    def averaged(values: Array) -> Array:
        return (np.add.reduceat(values, first) / counts)[finite]

    slopes = None if data.derivatives is None else averaged(data.derivatives)
    values = averaged(data.samples.values)
    return LoewnerPencil(
        points[first][finite], values, slopes, least_order=least_order, most_rows=rows
    )
