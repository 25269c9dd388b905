"""The arguments of `iha_reduce`, checked."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from .._boundary import arguments
from .._boundary.arguments import Orders
from .._boundary.matrices import is_invertible, numbers, real_and_upper
from .._boundary.systems import (
    CheckedSystem,
    System,
    Weight,
    check_system,
    check_weight,
    with_dt,
    with_units,
)
from .._linalg.frequencies import Band
from .._linalg.samples import Shifts
from .._linalg.units import Units, Weights
from .._passivity.checks import check_passive
from .._passivity.kinds import Passivity
from .._runtime.arrays import Array
from .._runtime.tolerances import POINT_ROUNDING

_WEIGHT_KEYWORDS = "output_weight", "input_weight"


class ReductionOptions(NamedTuple):
    """The options, with `weights` on output and input, and `relative` as `floor`.

    `pinned` maps each option that keeps a value to its point in the continuous image.
    With `units`, the weights are those that remain for the system in these units.
    """

    orders: arguments.Orders | None
    tol: float
    method: str
    effort: str
    weights: Weights
    band: Band
    floor: float | None
    pinned: dict[str, float]
    passive: Passivity | None
    is_reported: bool
    units: Units | None
    crossover: float | None
    shifts: Shifts | None


def check_reduction(
    sys: System,
    orders: Any,
    efforts: Iterable[str],
    executor: Executor | None,
    *,
    tol: float | None,
    method: str,
    input_weight: Weight | None,
    output_weight: Weight | None,
    match_dc: bool,
    keep_feedthrough: bool,
    effort: str,
    band: tuple[float, float] | None,
    relative: float | None,
    passive: str | None,
    full_output: bool,
    gap: bool = False,
    crossover: float | None = None,
    shifts: Any = None,
) -> tuple[CheckedSystem, ReductionOptions]:
    asked, tol = arguments.check_orders_or_tolerance(orders, tol, "iha_reduce(sys, ")
    arguments.check_flags(
        match_dc=match_dc,
        keep_feedthrough=keep_feedthrough,
        full_output=full_output,
        gap=gap,
    )
    if shifts is not None and method == "minimax":
        raise ValueError(
            "shifts start IRKA in the paper's methods, and the default has starts of "
            "its own; pass method='feedthrough' or 'loewner', or drop shifts"
        )
    arguments.check_method(
        method,
        input_weight=input_weight is not None,
        output_weight=output_weight is not None,
        match_dc=match_dc,
        keep_feedthrough=keep_feedthrough,
        band=band is not None,
        relative=relative is not None,
        passive=passive is not None,
        gap=gap,
        crossover=crossover is not None,
        effort=arguments.check_choice(effort, "effort", efforts) != "normal",
    )
    focus = {"band": band, "relative": relative, "passive": passive}
    if crossover is not None:
        reason = "it sets a weight of its own, and is for a plant in a loop"
        arguments.refuse_beside("crossover", reason, gap=gap or None, **focus)
    if gap:
        reason = "the gap is taken over all frequencies, and moves every pole"
        arguments.refuse_beside("gap=True", reason, match_dc=match_dc or None, **focus)
    for weight in (output_weight, input_weight):
        if getattr(sys, "dt", False) is None and (dt := getattr(weight, "dt", None)):
            sys = with_dt(sys, dt)
    system = check_system(sys, executor, band)
    timebase, pinned = system.signature.timebase, {}
    if match_dc:
        pinned["match_dc"] = 0.0
    if keep_feedthrough:
        if np.isinf(system.D).any():
            raise ValueError(
                "an improper model has no D to keep; drop keep_feedthrough"
            )
        pinned["keep_feedthrough"] = timebase.feedthrough_point
    interval = arguments.check_band(band, timebase)
    floor = arguments.check_floor(relative)
    weights = (
        check_weight(output_weight, "output_weight", system, axis=0),
        check_weight(input_weight, "input_weight", system, axis=1),
    )
    if gap:
        _check_weights_of_gap(weights)
    if crossover is not None:
        crossover = arguments.check_crossover(crossover, timebase)
        remedy = "The crossover says how each frequency counts; drop one of them"
        _refuse_dynamic_weights(weights, "crossover", remedy)
    kind = check_passive(passive, system.D.shape, timebase)
    if units := _units(weights, system.D.shape, kind):
        system = with_units(system, units, executor, band)
        weights = units.remaining(weights)
    first = check_shifts(shifts, None, asked, system)
    goal = weights, interval, floor, pinned, kind, full_output, units, crossover, first
    return system, ReductionOptions(asked, tol, method, effort, *goal)


def _refuse_dynamic_weights(weights: Weights, option: str, remedy: str) -> None:
    for weight, keyword in zip(weights, _WEIGHT_KEYWORDS, strict=True):
        if weight and weight.order:
            raise ValueError(f"with {option}, {keyword} must be constant. {remedy}")


def _check_weights_of_gap(weights: Weights) -> None:
    remedy = (
        "For a dynamic weight, pass the shaped plant, as in iha_reduce(W2 * plant * "
        "W1, 6, gap=True), and design for that"
    )
    _refuse_dynamic_weights(weights, "gap=True", remedy)
    for weight, keyword in zip(weights, _WEIGHT_KEYWORDS, strict=True):
        if weight and not is_invertible(weight.D):
            raise ValueError(
                f"with gap=True, {keyword} must be square and invertible; select "
                "channels with sys[outputs, inputs] instead"
            )


def _units(
    weights: Weights, shape: tuple[int, ...], passive: Passivity | None
) -> Units | None:
    """Return units that even the weights; scattering parameters may have none."""
    units = None if passive and passive.is_bounded else Units.evening(weights, shape)
    return units.congruent if units and passive else units


def check_shifts(
    shifts: Any, directions: Any, orders: Orders | None, system: CheckedSystem
) -> Shifts | None:
    """Return the shifts as points of the continuous plane, if any were given."""
    if shifts is None:
        if directions is not None:
            raise ValueError("directions belong to shifts; give those too")
        return None
    if orders is None or len(orders.values) > 1:
        raise ValueError(
            "shifts belong to one order, and not to tol or a list of orders; make one "
            "call for each order"
        )
    given = numbers(shifts, "shifts").astype(complex).ravel()
    real, upper = real_and_upper(given, "shifts")
    native = np.concatenate([real, upper, upper.conj()])
    points = system.signature.timebase.continuous_points(native)
    if np.any(points.real < -POINT_ROUNDING * np.abs(points)):
        raise ValueError(
            "shifts mirror stable poles, so they must lie in the right half-plane, or "
            "outside the unit circle in discrete time; negate or invert the others"
        )
    if directions is None:
        return Shifts(points)
    return Shifts(points, _check_directions(directions, given, system.D.shape[1]))


def check_count_of_shifts(shifts: Shifts | None, order: int) -> None:
    if shifts is not None and len(shifts.points) != order:
        raise ValueError(
            f"{len(shifts.points)} shifts were given, but {order} are needed: one for "
            "each stable pole of the result"
        )


def _check_directions(directions: Any, shifts: Array, inputs: int) -> Array:
    """Return unit rows: for the real shifts, the upper ones, and their conjugates."""
    rows = numbers(directions, "directions").astype(complex)
    rows = rows[:, None] if rows.ndim == 1 and inputs == 1 else rows
    if rows.shape != (len(shifts), inputs):
        raise ValueError(
            f"directions must be {len(shifts)} x {inputs}, with a row for each shift "
            f"and a column for each input, but its shape is {rows.shape}"
        )
    if not rows.any(axis=1).all():
        raise ValueError("directions has a row of zeros, which is no direction")
    # A direction's length and phase do not matter, so its largest entry is made real.
    rows /= np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], 1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    are_partners = np.isclose(shifts[:, None], shifts.conj(), 1e-8, 0)
    if not (are_partners & (np.abs(rows @ rows.T) > 1 - 1e-8)).any(axis=1).all():
        raise ValueError(
            "for a real result, directions must be real at a real shift, and conjugate "
            "at conjugate shifts"
        )
    is_real = np.abs(shifts.imag) <= POINT_ROUNDING * np.abs(shifts)
    upper = rows[~is_real & (shifts.imag > 0)]
    return np.vstack([rows[is_real].real, upper, upper.conj()])
