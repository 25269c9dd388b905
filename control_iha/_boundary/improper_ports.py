"""Models with a term in s, which a finite band makes reducible."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import control
import numpy as np

from .._linalg.forms import rolled_off
from .._linalg.frequencies import Band
from .._linalg.realization import Realization
from .._linalg.timebase import ContinuousTime
from .._models.dense import decompose
from .._models.direct import DirectSolves
from .._models.full_model import FullModel
from .._models.sparse.descriptor import proper_and_slope
from .._models.sparse.pencil import Pencil
from .._models.sparse.pencil_solves import responses_at
from .._models.sparse.sparse_model import project
from .._models.working import Accuracy
from .._runtime.arrays import Array
from .matrices import real_array
from .transfer_function import realize_transfer_function

# The working model has the term's pole this many times above the band. Further out, its
# gain would drown the response in the band in rounding errors.
_FAR_ABOVE = 1e5
_CHECKED_POINTS = 24

Prepare = Callable[[Accuracy, Band], FullModel]


@dataclass(frozen=True)
class _Improper:
    """The user's own model, with its term in s."""

    response: Callable[[Array], Array]
    affordable: int = _CHECKED_POINTS


def improper_pencil(pencil: Pencil, top: float, executor: Executor | None) -> Prepare:
    proper, constant, slope = proper_and_slope(pencil, top)
    rest = rolled_off(slope, _FAR_ABOVE * top) + Realization.static(constant)
    plain, timebase = replace(pencil, solver=None), ContinuousTime()
    given = _Improper(lambda points: responses_at(plain, points).values)

    def prepare(accuracy: Accuracy, band: Band) -> FullModel:
        if isinstance(proper, Realization):
            return decompose(proper + rest, timebase, accuracy, band, given=given)
        part = project(proper, timebase, executor, accuracy, band)
        dense = part.working.stable + part.working.kept + rest
        full = decompose(dense, timebase, accuracy, band, given=given)
        return replace(full, hidden=part.hidden)

    return prepare


def improper_fraction(tf: control.TransferFunction, top: float) -> Prepare | None:
    """Return None unless some numerator's degree is one too high, and none more."""
    slope, timebase = np.zeros((tf.noutputs, tf.ninputs)), ContinuousTime()
    numerators = [list(row) for row in tf.num]
    for i, j in np.ndindex(slope.shape):
        num, den = (
            np.trim_zeros(real_array(part[i][j], "the transfer function").ravel(), "f")
            for part in (tf.num, tf.den)
        )
        if len(num) > len(den) + 1:
            return None
        if len(num) > len(den):
            slope[i, j] = num[0] / den[0]
            numerators[i][j] = (num - slope[i, j] * np.append(den, 0))[1:]
    if not slope.any():
        return None
    proper = realize_transfer_function(control.tf(numerators, tf.den), timebase)
    solves = DirectSolves(proper, timebase)
    given = _Improper(lambda s: solves.response(s) + s[:, None, None] * slope)
    dense = proper + rolled_off(slope, _FAR_ABOVE * top)
    return partial(decompose, dense, timebase, given=given, repeats_poles=True)
