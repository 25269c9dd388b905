"""From an FRD, a Network or values at points, to sorted samples in continuous time."""

from dataclasses import replace
from typing import Any, NamedTuple

import control
import numpy as np

from .._boundary.arguments import check_count, check_dt, check_tolerance
from .._boundary.foreign import kind_of, remedy_for
from .._boundary.matrices import numbers, real_array
from .._boundary.signals import Signature
from .._boundary.sparse_system import SparseStateSpace
from .._linalg.samples import MOST_ORDER, MOST_PARAMETERS, Data, Samples, most_states
from .._passivity.kinds import FORGIVEN, Passivity
from .._runtime.arrays import FAR, NEARLY_FAR, Array, as_scale
from .channel_weights import ChannelWeights, check_channel_weights
from .networks import is_network, read_network

# The smaller of its numbers of inputs and outputs may be this at most.
_MOST_PORTS = 64


class CheckedData(NamedTuple):
    """The data to fit, and all of the user's samples in their own plane and units."""

    data: Data
    signature: Signature
    given: Samples
    is_network: bool
    channel_weights: ChannelWeights | None = None

    def in_words(self, omega: float) -> str:
        """Return a frequency of the continuous image as text, in the user's unit."""
        if self.is_network and omega > NEARLY_FAR:
            return "infinite frequency"
        if self.is_network:
            return f"{omega / (2 * np.pi):.4g} Hz"
        return f"{self.signature.timebase.frequencies(np.array(omega)):.4g} rad/s"


def check_data(
    data: Any,
    points: Any,
    derivatives: Any,
    dt: Any,
    weights: Any,
    output_weight: Any = None,
    input_weight: Any = None,
) -> CheckedData:
    signature, native, values = _read(data, points, check_dt(dt))
    if len(native) != len(values):
        raise ValueError(
            f"mismatched lengths: there are {len(native)} points but {len(values)} "
            "values; the last axis of data runs over the points"
        )
    slopes = None if derivatives is None else _stacked(derivatives, "derivatives")
    if slopes is not None and slopes.shape != values.shape:
        raise ValueError(
            f"mismatched lengths: derivatives must have the shape of the data, with "
            f"{len(values)} points, but has shape {np.shape(derivatives)}"
        )
    _check_ports(values.shape[1:])
    sides = check_channel_weights(output_weight, input_weight, values.shape[1:])
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    emphasis = _weights(weights, sides.applied(finite) if sides else values)
    is_finite = _finite_samples(values, slopes, emphasis)
    native, values, emphasis = native[is_finite], values[is_finite], emphasis[is_finite]
    slopes = None if slopes is None else slopes[is_finite]

    # exp(j pi) is meant to be real.
    native = np.where(np.abs(native.imag) < 1e-14 * np.abs(native), native.real, native)
    # The model is real, so a sample below the real axis stands for its conjugate.
    is_lower = (native.imag < 0)[:, None, None]
    native = native.real + 1j * np.abs(native.imag)
    values = np.where(is_lower, values.conj(), values)
    timebase = signature.timebase
    s = timebase.continuous_points(native)
    if slopes is not None:
        slopes = np.where(is_lower, slopes.conj(), slopes)
        slopes = slopes * timebase.continuous_slopes(native)[:, None, None]

    ranking = np.lexsort((s.real, s.imag, np.abs(s)))
    used = ranking[emphasis[ranking] > 0]
    if len(np.unique(s[used])) < (2 if slopes is None else 1):
        raise ValueError(
            f"too few points: the data has {len(np.unique(s[used]))} distinct point(s) "
            "with a positive weight, and a model needs at least 2"
        )
    given = Samples(native, values)[ranking]
    if sides:
        values = sides.applied(values)
        slopes = None if slopes is None else sides.applied(slopes)
    samples = Samples(s, values)
    samples = (samples if weights is None else samples.emphasised(emphasis))[used]
    fitted = Data(samples, None if slopes is None else slopes[used])
    return CheckedData(fitted, signature, given, is_network(data), sides)


def check_pins(
    checked: CheckedData, passivity: Passivity | None, **values: Any
) -> Samples | None:
    """Return `dc_gain` and `feedthrough` as samples of the continuous image."""
    shape, pins = checked.given.values.shape[1:], {}
    at_infinity = checked.signature.timebase.feedthrough_point
    points = {"dc_gain": 0.0, "feedthrough": at_infinity}
    for name in (name for name in points if values[name] is not None):
        pins[points[name]] = value = _pinned_value(values[name], name, shape)
        size = np.abs(checked.given.values).max()
        if passivity:
            _refuse_if_active(value, name, passivity, size, points[name])
    if not pins:
        return None
    return Samples(np.array([*pins], complex), np.array([*pins.values()], complex))


def _pinned_value(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be the value to keep, such as 0, not {value}")
    array = real_array(value, name)
    is_vector = array.ndim < 2 and min(shape) == 1 and array.size == max(shape)
    if array.size == 1 and not array.any():
        return np.zeros(shape)
    if array.shape != shape and not is_vector:
        raise ValueError(
            f"{name} must be 0, or {shape[0]} x {shape[1]} like the data, outputs by "
            f"inputs, but its shape is {array.shape}"
        )
    return array.reshape(shape)


def _refuse_if_active(
    value: Array, name: str, passivity: Passivity, size: float, point: float
) -> None:
    violation = passivity.violations(np.array([point + 0j]), value[None] + 0j)[0]
    slack = FORGIVEN * passivity.size(np.array(size))
    if violation > slack:
        raise ValueError(
            f"{name} contradicts passive: with that value, "
            f"{passivity.finding.format(violation)}; correct it, or drop one of the two"
        )
    # Off the axis, only a constant can be lossless: the maximum principle.
    if 0 < point < FAR and violation > -slack:
        raise ValueError(
            f"{name} contradicts passive: in discrete time, only a constant is passive "
            "with a D that has no loss, such as 0; drop one of the two"
        )


def check_size_of_fit(
    order: Any, tol: Any, max_order: Any
) -> tuple[int | None, float | None, int | None]:
    if order is not None and tol is not None:
        raise ValueError("give order or tol, not both; with neither, the data decide")
    if order is not None and max_order is not None:
        raise ValueError("give order or max_order, not both; max_order limits a search")
    order = None if order is None else check_count(order, "order")
    tol = None if tol is None else check_tolerance(tol)
    if max_order is not None:
        max_order = min(check_count(max_order, "max_order"), MOST_ORDER)
    return order, tol, max_order


def check_integrators(
    integrators: Any, data: Data, limits: dict[str, int | None], **others: Any
) -> int:
    """Return their count, given `limits` on the order and `others` that forbid them."""
    if not (count := check_count(integrators, "integrators")):
        return 0
    if used := [keyword for keyword, value in others.items() if value is not None]:
        raise ValueError(
            f"integrators cannot be combined with {' or '.join(used)}; drop one of them"
        )
    if not data.samples.points.all():
        raise ValueError(
            "with integrators the response at 0 Hz is infinite, but the data have a "
            "sample there; remove it, or give it a weight of 0"
        )
    states = count * min(data.samples.values.shape[1:])
    for keyword, limit in limits.items():
        if limit is not None and limit < states:
            raise ValueError(
                f"{keyword}={limit} is too low for integrators={count}, which take "
                f"{states} state(s) and count in the order; raise it"
            )
    check_enough_points(data, states)
    return count


def check_enough_points(data: Data, order: int) -> None:
    """Refuse an order that the data cannot determine, or whose fit would never end."""
    count = data.real_points() * (1 if data.derivatives is None else 2)
    p, m = data.samples.values.shape[1:]
    if order > (most := count * p * m // (p + m)):
        raise ValueError(
            f"too few points for order {order}: these {len(data.samples)} samples "
            f"determine at most {most} states; give more points or a lower order"
        )
    if order > most_states((p, m)):
        raise ValueError(
            f"order {order} is too large to fit: the limits are {MOST_ORDER:,} "
            f"states, and {MOST_PARAMETERS:,} for order x (inputs + outputs); fit "
            "narrower bands or fewer channels, one at a time"
        )


def _check_ports(shape: tuple[int, ...]) -> None:
    if min(shape) > _MOST_PORTS:
        raise ValueError(
            f"data with {shape[0]} outputs and {shape[1]} inputs are too large to fit: "
            f"the smaller number may be {_MOST_PORTS} at most; fit a few inputs at "
            "a time"
        )


def _finite_samples(values: Array, slopes: Array | None, emphasis: Array) -> Array:
    """Flag the samples without NaN or inf; any other must have a weight of zero."""
    both = values if slopes is None else values + slopes
    is_finite = np.isfinite(both).all(axis=(1, 2))
    if len(faulty := np.flatnonzero(~is_finite & (emphasis != 0))):
        raise ValueError(
            f"the data contain {'NaN' if np.isnan(both[faulty]).any() else 'inf'} in "
            f"{len(faulty)} sample(s), the first at index {faulty[0]}; correct or "
            "remove them, or leave them out with a weight of 0"
        )
    return np.asarray(is_finite)


def _read(data: Any, points: Any, dt: Any) -> tuple[Signature, Array, Array]:
    if isinstance(data, control.FrequencyResponseData):
        if points is not None:
            raise ValueError("an FRD has its own frequencies; leave out points")
        signature = Signature.of(data)
        if dt is not None:
            if signature.dt and (not dt or signature.dt not in (True, dt)):
                raise ValueError(
                    f"dt={dt} contradicts the FRD's dt={signature.dt}; leave out dt"
                )
            signature = replace(signature, dt=dt)
        omega = real_array(data.omega, "the FRD's omega").ravel()
        native = np.exp(1j * omega * signature.dt) if signature.dt else 1j * omega
        return signature, native, _stacked(data.frdata, "the FRD's response")
    if is_network(data):
        if points is not None or dt:
            raise ValueError(
                "a Network has its own frequencies, in continuous time; leave out "
                "points and dt"
            )
        signature, native, values = read_network(data)
        return signature, native, _stacked(values, "the Network's S-parameters")
    if isinstance(data, control.InputOutputSystem | SparseStateSpace):
        raise TypeError(
            f"data must be an FRD or an array of values, not a {kind_of(data)}; "
            "reduce a model with iha_reduce, or sample it with control.frd(sys, omega)"
        )
    if remedy_for(data):
        raise TypeError(
            f"data must be an FRD or an array of values, not {kind_of(data)}; "
            "give a response at some frequencies, as control.frd(values, omega)"
        )
    values = _stacked(data, "data")
    if points is None:
        raise ValueError(
            "an array of values needs points: pass points=1j * omega, or pass "
            "control.frd(values, omega)"
        )
    native = np.atleast_1d(numbers(points, "points")).astype(complex)
    if native.ndim > 1:
        raise ValueError(f"points must be 1-D, but its shape is {native.shape}")
    return Signature("data", dt or 0), native, values


def _stacked(values: Any, name: str) -> Array:
    """Return the values as points x outputs x inputs."""
    array = np.atleast_1d(numbers(values, name, is_finite=False)).astype(complex)
    if array.ndim not in (1, 3) or 0 in array.shape[:-1]:
        raise ValueError(
            f"{name} must be 1-D, or outputs x inputs x points, but its shape is "
            f"{array.shape}"
        )
    return array[:, None, None] if array.ndim == 1 else np.moveaxis(array, 2, 0)


def _weights(weights: Any, values: Array) -> Array:
    if weights is None:
        return np.ones(len(values))
    if isinstance(weights, str):
        if weights != "relative":
            raise ValueError(
                f"weights must be 'relative' or one number a sample, not {weights!r}"
            )
        sizes = np.nan_to_num(np.abs(values), posinf=0)
        sizes = np.linalg.norm(sizes, axis=(1, 2))
        # A sample that is exactly zero counts as much as the smallest other one.
        least = sizes[sizes > 0].min() if sizes.any() else 1.0
        return least / np.maximum(sizes, least)
    array = real_array(weights, "weights")
    if array.shape != (len(values),):
        raise ValueError(
            f"mismatched lengths: weights must have one entry for each of the "
            f"{len(values)} samples, but its shape is {array.shape}"
        )
    if np.any(array < 0):
        raise ValueError("weights must not be negative; use 0 to leave a sample out")
    return array / as_scale(array.max(initial=0))
