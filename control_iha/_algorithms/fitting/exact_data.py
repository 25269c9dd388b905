"""Data without noise, whose Loewner pencil gives the model at once.

The Loewner matrix of a rational function has the rank of its order. So such data show
by a gap in the singular values, below which all are rounding errors.
"""

from functools import cached_property

import numpy as np

from control_iha._algorithms.interpolation.loewner_pencil import (
    MOST_ROWS,
    LoewnerPencil,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data
from control_iha._runtime.arrays import NEARLY_FAR, Array, as_scale
from control_iha._runtime.tolerances import RESPONSE_ROUNDING

#: A relative error that only data without noise allow.
EXACT = 1e-9
#: One that their interpolant may have, if it is ill-conditioned.
NEARLY_EXACT = 1e-6
# Up to this many real numbers a channel, an interpolant is the most that data can say.
_FEW_NUMBERS = 24
# The least relative singular value that is told from zero.
_LEAST_LEVEL = 1e-16
# A gap in the singular values is a drop by this factor.
_GAP = 1e3
# The last ones of noise have gaps by chance, so a gap must lie within this share of
# them.
_TRUSTED_SHARE = 0.8
# Up to this order, a gap is trusted anywhere.
_TRUSTED_ORDER = 40
# Points that differ by less than this share are one.
_REPEATED = 1e-14


class Interpolator:
    """The pencil of some data, and what its rank tells."""

    def __init__(self, data: Data, least_order: int, rows: int = MOST_ROWS) -> None:
        self._data, self.pencil = data, _pencil(data, least_order, rows)
        values = self.pencil.singular_values
        size = as_scale(max(values.max(initial=0), np.abs(data.samples.values).max()))
        self._levels = np.maximum(np.append(1, values / size), _LEAST_LEVEL)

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
        most = _FEW_NUMBERS if self._data.derivatives is None else 2 * _FEW_NUMBERS
        return 2 * len(self._data.samples) <= most

    @cached_property
    def _rank_at_a_gap(self) -> int | None:
        levels = self._levels
        gaps = np.where(levels[1:] < EXACT, levels[:-1] / levels[1:], 0)
        trusted = max(_TRUSTED_SHARE * len(gaps), _TRUSTED_ORDER)
        if gaps.max(initial=0) > _GAP and gaps.argmax() <= trusted:
            return int(gaps.argmax())
        return None


def _pencil(data: Data, least_order: int, rows: int) -> LoewnerPencil:
    """Average the repeated samples, leave out one at infinity, and form the pencil."""
    points = data.samples.points
    is_new = np.append(True, np.abs(np.diff(points)) > _REPEATED * np.abs(points[1:]))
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
