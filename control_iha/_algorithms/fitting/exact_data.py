"""Data without noise, whose Loewner pencil gives the model at once."""

from functools import cached_property

import numpy as np

from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data
from control_iha._runtime.arrays import FAR, Array

#: A relative error that only data without noise allow, and one that their
#: interpolant may have if it is ill-conditioned.
EXACT, NEARLY_EXACT = 1e-9, 1e-6
# Up to this many real numbers a channel, an interpolant is the most that data can say.
_FEW_NUMBERS = 24


class Interpolator:
    """The pencil of some data, and what its rank tells."""

    def __init__(self, data: Data, least_order: int) -> None:
        self._data, self.pencil = data, _pencil(data, least_order)
        values = self.pencil.singular_values
        size = max(values.max(initial=0), np.abs(data.samples.values).max()) or 1.0
        self._levels = np.maximum(np.append(1, values / size), 1e-16)

    @cached_property
    def model(self) -> Realization | None:
        """The realization at the pencil's rank, if that reproduces the data."""
        order, size = self._rank_at_a_gap, len(self.pencil.singular_values)
        if order is None and self.is_underdetermined:
            order = size
        elif order is None:
            order = int(np.count_nonzero(self._levels[1:] > 1e-13))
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
        has_slopes = self._data.derivatives is not None
        return 2 * len(self._data.samples) <= _FEW_NUMBERS * (1 + has_slopes)

    @cached_property
    def _rank_at_a_gap(self) -> int | None:
        levels = self._levels
        gaps = np.where(levels[1:] < EXACT, levels[:-1] / levels[1:], 0)
        # The last singular values of noise are small as well, and have gaps by chance.
        if gaps.max(initial=0) > 1e3 and gaps.argmax() <= max(0.8 * len(gaps), 40):
            return int(gaps.argmax())
        return None


def _pencil(data: Data, least_order: int) -> LoewnerPencil:
    """Average the repeated samples, leave out one at infinity, and form the pencil."""
    points = data.samples.points
    is_new = np.append(True, np.abs(np.diff(points)) > 1e-14 * np.abs(points[1:]))
    first = np.flatnonzero(is_new)
    counts = np.diff(first, append=len(points))[:, None, None]
    finite = np.abs(points[first]) < FAR / 10

    def averaged(values: Array) -> Array:
        return (np.add.reduceat(values, first) / counts)[finite]

    slopes = None if data.derivatives is None else averaged(data.derivatives)
    values = averaged(data.samples.values)
    return LoewnerPencil(points[first][finite], values, slopes, least_order=least_order)
