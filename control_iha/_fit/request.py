"""What a user asks of a fit, and how a pinned DC gain or feedthrough is kept.

While the poles are sought, those values are samples of great weight. What little they
then miss is made up at the end, by the change that the other samples notice least.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la

from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.normal_form import (
    StableModels,
    input_normal,
    output_basis,
    shift_output,
)
from .._optimiser.pins import pin
from .._optimiser.relocation import orthonormalised
from .._passivity.kinds import Passivity
from .._runtime.arrays import ROOT_TINY, real_rows
from .._runtime.tolerances import PINNED_ROUNDING, RANK_ROUNDING


class Request(NamedTuple):
    """An order, a tolerance or neither; and the most states for a search.

    `pins` are values at real points that must hold exactly. The data are `bounded` if
    no gain is far above 1 at any frequency. Only if they `may_be_wild` can a sample at
    0 Hz be left out.
    """

    order: int | None = None
    tol: float | None = None
    most: int | None = None
    stable: bool = True
    refine: bool = True
    effort: str = "normal"
    passivity: Passivity | None = None
    pins: Samples | None = None
    is_bounded: bool = False
    may_be_wild: bool = False
    integrators: int = 0

    def after(self, spent: int) -> Self:
        """Return the request for what is left when so many states are spent."""
        order, most = (n and max(n - spent, 0) for n in (self.order, self.most))
        return self._replace(order=order, most=most)


class UnpinnedError(Exception):
    """No model of the order has the pinned values."""


def weighted(pins: Samples, samples: Samples) -> Samples:
    # A pin then misses by a thousandth of the samples' error, and Hessians keep ten
    # digits.
    return pins.emphasised(30 * np.linalg.norm(samples.factors))


def least_order(pins: Samples | None) -> int:
    """Return the rank of the difference of two pinned values, or else 0."""
    if pins is None or len(pins) < 2:
        return 0
    rounding = RANK_ROUNDING * np.abs(pins.values).max()
    return int(np.linalg.matrix_rank(pins.values[0] - pins.values[1], rounding))


def has_pins(model: Realization, samples: Samples, pins: Samples, share: float) -> bool:
    size = max(np.abs(each.values).max() for each in (samples, pins))
    return bool(np.abs(pins.errors(model)).max() <= share * size)


def with_pins(
    model: Realization, samples: Samples, pins: Samples | None
) -> Realization:
    """Return the model with its pins, by C and D unless it has too few states."""
    if pins is None:
        return model
    moved = model
    held = real_rows(output_basis(model, pins.points))[: pins.values[:, 0].size]
    rows = real_rows(samples.weigh(output_basis(model, samples.points)))
    sizes = np.linalg.norm(np.vstack([rows, held]), axis=0) + ROOT_TINY
    R = orthonormalised(np.vstack([rows, held, PINNED_ROUNDING * np.diag(sizes)]))[1]
    seen = la.solve_triangular(R, held.T, trans="T").T
    steps = la.solve_triangular(R, np.linalg.pinv(seen, RANK_ROUNDING))
    # The second step takes up the rounding errors of the first.
    for _ in range(2):
        misses = np.vstack(list(pins.errors(moved).real.mT))
        moved = shift_output(moved, (steps @ misses).T)
    if has_pins(moved, samples, pins, PINNED_ROUNDING):
        return moved
    if model.order and model.is_stable:
        start = StableModels(input_normal(model), pole_band(model.poles))
        if found := pin(start, samples, pins):
            return found.model
    raise UnpinnedError
