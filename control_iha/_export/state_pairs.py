"""A model and its reduction, checked against each other for `state_maps`."""

from typing import Any, NamedTuple

import control
import numpy as np
from scipy import signal
from scipy.optimize import linear_sum_assignment

from .._boundary.foreign import kind_of
from .._boundary.signals import Signature
from .._boundary.sparse_system import SparseStateSpace, descriptor_errors, pencil_of
from .._boundary.structures import structure_of
from .._boundary.systems import (
    check_system,
    common_dt,
    dense_system,
    format_poles,
    with_dt,
)
from .._linalg.frequencies import WHOLE_AXIS, pole_band, typical_rate
from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._linalg.stability import poles_to_keep
from .._linalg.timebase import Timebase, timebase_of
from .._models.sparse.pencil import dense_pencil
from .._reports.maps import StateMaps
from .._runtime.arrays import EPS, Array
from .._runtime.calls import warn
from .state_regression import regress
from .state_solves import StateSolves, without_feedthrough

_WITH_STATES = control.StateSpace | signal.StateSpace


class Pair(NamedTuple):
    """A model and its reduction, with the reduced poles and flags on the kept ones."""

    full: StateSolves
    reduced: StateSolves
    poles: Array
    is_kept: Array
    timebase: Timebase


def check_pair(sys: Any, reduced: Any) -> Pair | tuple[int, int]:
    """Return only the numbers of states if either model has none."""
    if not isinstance(sys, _WITH_STATES | SparseStateSpace):
        raise TypeError(
            "sys must be a StateSpace or a SparseStateSpace, since a "
            f"{kind_of(sys)} has no states of its own to map; control.ss gives a "
            "transfer function some"
        )
    if not isinstance(reduced, _WITH_STATES):
        raise TypeError(
            f"reduced must be a StateSpace, not a {kind_of(reduced)}; the full "
            "model comes first, and then one result of a reduction"
        )
    small, own = dense_system(reduced)
    if isinstance(sys, SparseStateSpace):
        pencil, theirs = pencil_of(sys), Signature.of(sys)
        structure = structure_of(sys, pencil)
    else:
        dense, theirs = dense_system(sys)
        pencil, structure = dense_pencil(dense), None
    if small.D.shape != pencil.D.shape:
        (p, m), (rows, columns) = small.D.shape, pencil.D.shape
        raise ValueError(
            f"reduced has {p} outputs and {m} inputs, but sys has {rows} and "
            f"{columns}; select the channels that were reduced, with sys[outputs, "
            "inputs]"
        )
    if not (small.order and pencil.order):
        return pencil.order, small.order
    timebase = timebase_of(common_dt(own.dt, theirs.dt, "reduced", "sys"))
    even = well_scaled(small, timebase.origin)
    poles, is_kept = even.poles, _kept(even, timebase, np.abs(small.A).max())
    offsets = poles[~is_kept] - timebase.origin
    typical = timebase.origin + typical_rate(offsets)
    fastest = timebase.origin + pole_band(offsets)[1]
    with descriptor_errors():
        pencil = without_feedthrough(pencil, fastest, structure)
    own_solves = StateSolves(dense_pencil(small), typical)
    full_solves = StateSolves(pencil, typical, structure)
    return Pair(full_solves, own_solves, poles, is_kept, timebase)


def _kept(model: Realization, timebase: Timebase, largest_entry: float) -> Array:
    """Flag the kept poles. A multiple one may have a larger model's rounding errors."""
    poles, is_kept = model.poles, poles_to_keep(model, timebase)
    scatters = -timebase.clearance(poles[is_kept])
    # Rounding scatters a multiple pole a little, and about as far to either side.
    usual = np.median(np.abs(poles - timebase.origin))
    scatters *= scatters < max(1e-4 * usual, 10 * EPS * largest_entry)
    gaps = np.abs(poles[:, None] - poles[is_kept])
    return is_kept | (gaps < 4 * scatters).any(axis=1)


def lacking_poles(sys: Any, pair: Pair, suspected: Array) -> Array:
    """Return the poles that a reduction would keep, and that this one has not."""
    origin, kept = pair.timebase.origin, pair.poles[pair.is_kept]
    slowest = pole_band(pair.poles[~pair.is_kept] - origin)[0]

    def are_apart(poles: Array) -> Array:
        sizes = np.maximum(np.abs(poles - origin), slowest)
        return np.abs(poles[:, None] - kept) > 0.05 * sizes[:, None]

    # A large model's poles are found only if one is suspected.
    if pair.full.pencil.order > 500 and not are_apart(suspected).all(axis=1).any():
        return np.zeros(0)
    try:
        timed = with_dt(sys, True) if origin and sys.dt is None else sys
        own = (
            check_system(timed).prepare(lambda _: np.inf, WHOLE_AXIS).working.kept.poles
        )
    except ValueError:
        # A model that cannot be reduced may have maps all the same.
        return np.zeros(0)
    rows, columns = linear_sum_assignment(is_apart := are_apart(own))
    return np.delete(own, rows[~is_apart[rows, columns]])


def maps_between(sys: Any, reduced: Any) -> StateMaps:
    pair = check_pair(sys, reduced)
    if not isinstance(pair, Pair):
        return StateMaps(np.zeros(pair), np.zeros(pair[::-1]))
    to_full, to_reduced, misses, suspected = regress(*pair)
    lacking = lacking_poles(sys, pair, suspected)
    if foreign := [pole for pole, miss in misses.items() if miss > 0.05]:
        warn(
            "reduced has the unstable or marginal pole(s) "
            f"{format_poles(np.array(foreign))}, which sys does not share, so their "
            "states drift apart and no map holds for long. Use a reduction that keeps "
            "such poles, as iha_reduce does, and give a free structure's K with all "
            "its digits"
        )
    elif len(lacking):
        warn(
            f"sys has the unstable or marginal pole(s) {format_poles(lacking)}, "
            "which reduced lacks, so their states drift apart and no map holds for "
            "long. Use a reduction that keeps such poles, as iha_reduce does"
        )
    return StateMaps(to_full, to_reduced)
