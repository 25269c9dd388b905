"""What the user of a fit must be told, with the true cause and a remedy."""

from dataclasses import replace

import numpy as np

from .._boundary.systems import format_poles
from .._linalg.samples import Samples, most_states
from .._passivity.checks import warn_of_active_data
from .._runtime.arrays import EPS, gains
from .._runtime.calls import warn
from . import delays
from .diagnosis import Excess
from .fitted import Fitted
from .frequency_data import CheckedData
from .order_selection import POOR_FIT
from .realizer import FAIR_FIT
from .regularised_fit import NOISE, correlation_of
from .request import Request

# A fit that misses this share of the data warns, whatever its order or tolerance.
_MOST_MISSED = 0.5
_CONJUGATE = (
    "their phase has the opposite sign to a stable system's, and their conjugate fits "
    "far better. Conjugate them if their convention is exp(-j w t), or if a cross "
    "spectrum was taken the other way round"
)


def warn_of_a_fit(found: Fitted, checked: CheckedData, request: Request) -> None:
    order, passivity, samples = request.order, request.passivity, checked.data.samples
    if found.is_wild:
        warn(
            "the sample at 0 Hz is far from where the next ones lead, as after a "
            "sensor's offset, and was left out. Give it a weight of 0 to say so, or "
            "give any other weights to keep it"
        )
    if order is not None and found.order < order:
        warn(
            f"order {order} was asked for, but the data determine only {found.order} "
            "state(s), so that model is returned"
        )
    sides = checked.channel_weights
    own = replace(samples, values=sides.undone(samples.values)) if sides else samples
    is_active = passivity and warn_of_active_data(passivity, own, checked.in_words)
    may_be_unstable = request.stable and not passivity and not found.is_asymptotic
    if may_be_unstable and _warn_of_instability(found, order, checked):
        return
    has_missed_tol = found.error > (request.tol or np.inf)
    if not (is_active or has_missed_tol) and (message := _of_misfit(found, request)):
        warn(message)
    if excess := found.realizer.unexplained_peak(found.model):
        is_a_term_in_s = found.is_asymptotic and _shows_its_slope(found, samples)
        if excess.is_inside or not is_a_term_in_s:
            _warn_of_a_peak(excess, checked)


def cause_of_a_misfit(found: Fitted, request: Request) -> str:
    """Return why more of the data could not be fitted, and what to do."""
    realizer, samples = found.realizer, found.realizer.data.samples
    if realizer.is_reversed:
        return _CONJUGATE
    needed, most = realizer.states_needed, realizer.most_states
    mirrored = replace(samples, values=samples.values.conj())
    # Zeros too can raise the phase, but not by four states' worth.
    if delays.states_needed(delays.turns(mirrored)) > needed + 4:
        return (
            "their phase rises with frequency, which no stable, causal model can "
            "follow. Conjugate them if their convention is exp(-j w t), or de-embed "
            "less delay"
        )
    is_noise = correlation_of(samples.errors(found.model)) <= NOISE
    if request.order is not None and not is_noise:
        cause = "the order is too low; raise it, or leave it to the data"
        if needed > found.order:
            return f"their delay needs over {needed} states, so {cause}"
        return cause
    is_capped = request.most is not None and found.order + 3 >= request.most
    if needed > most or is_capped:
        need = "they need more states"
        if needed > most:
            need = f"their delay needs over {needed} states"
        may_be_raised = (request.most or 0) < most_states(samples.values.shape[1:])
        if may_be_raised and (is_capped or most == request.most):
            return f"{need}; give a higher max_order, or none"
        return f"{need}, and {most} can be had; fit a narrower band, or fewer ports"
    if is_noise:
        return (
            "what is left does not carry on from sample to sample, so it is mostly "
            "noise, or the samples are too far apart for it. Average more, or measure "
            "in finer steps"
        )
    if request.pins or request.passivity:
        return "they may be at odds with passive, dc_gain or feedthrough; try without"
    if found.error <= (request.tol or -1):
        return "tol is a share of their peak, and leaves out all below it; lower it"
    return (
        "what is left is smooth, but more states did not lower it, as with data that "
        "are not quite causal. Try effort='high', or give a higher order"
    )


def _of_misfit(found: Fitted, request: Request) -> str:
    """Return the message on a fit that leaves much of the data, or an empty one."""
    realizer, order, left = found.realizer, found.model.order, found.misfit
    is_open = request.order is None and request.tol is None
    free = realizer.free_fits.get(found.model)
    if free and left > max(5 * (freely := realizer.data.misfit(free)), FAIR_FIT):
        return (
            f"the passive model misses {left:.0%} of the data, which are passive, and "
            f"a free one only {freely:.1e}. Try another order or effort='high', or "
            "measure further beyond the band that matters"
        )
    is_poor = left > (POOR_FIT if is_open else _MOST_MISSED)
    if is_poor or (left > FAIR_FIT and realizer.is_reversed):
        return (
            f"the model found, of order {found.order}, misses {left:.0%} of the data: "
            f"{cause_of_a_misfit(found, request)}"
        )
    if message := _of_a_lost_channel(found):
        return message
    if not is_open or realizer.request.most is not None or realizer.interpolant:
        return ""
    most = realizer.most_states
    is_short = left > FAIR_FIT and (order + 3 >= most or realizer.states_needed > most)
    if is_short or (order >= most > 0 and request.effort != "low"):
        return (
            f"the search ended at order {found.order}, near the highest that it tries "
            "on these data, maybe short of the noise; give more samples, a narrower "
            "band, or an order"
        )
    return ""


def _of_a_lost_channel(found: Fitted) -> str:
    """Return the message on an output or input that is mostly missed, if one is."""
    samples, _, known = found.realizer.data
    errors, sizes = (
        np.linalg.norm(each, axis=0)
        for each in (samples.errors(found.model), samples.weigh(samples.values + known))
    )
    for side, axis in ("output", 1), ("input", 0):
        own = np.linalg.norm(sizes, axis=axis)
        # Nothing can be lost of a channel that is zero.
        own[own <= EPS * own.max()] = np.inf
        shares = np.linalg.norm(errors, axis=axis) / own
        if len(lost := np.flatnonzero(shares > _MOST_MISSED)):
            more = f", and much of {len(lost) - 1} more" if len(lost) > 1 else ""
            return (
                f"the model misses {shares.max():.0%} of the data of {side} "
                f"{shares.argmax()}{more}. Unless those are only noise, they count too "
                f"little beside the others: scale them up with {side}_weight, or raise "
                "the order"
            )
    return ""


def _shows_its_slope(found: Fitted, samples: Samples) -> bool:
    """Whether a term in s has made the gain rise, or turn, by the end of the band."""
    top = np.abs(samples.points[-1])
    edge, beyond = gains(found.model(1j * top * np.array([1, 10])))
    return bool(beyond > 3 * edge)


def _warn_of_a_peak(excess: Excess, checked: CheckedData) -> None:
    if excess.is_inside:
        rest = (
            "between two samples, which do not confirm that height; measure more "
            "finely there, or give a lower order"
        )
    elif checked.is_network:
        rest = "outside the sampled band; pass passive='scattering' to hold it at 1"
    else:
        rest = (
            "outside the sampled band; use it only inside, as with "
            "iha_reduce(model, order, band=...), or give a lower order"
        )
    warn(
        f"the model's gain is {excess.ratio:.3g} times the data's peak at "
        f"{checked.in_words(excess.omega)}, {rest}"
    )


def _warn_of_instability(
    found: Fitted, order: int | None, checked: CheckedData
) -> bool:
    """Return whether an unstable model fits far better, and warn if so."""
    realizer, model = found.realizer, found.model
    # A stable fit of unstable data stops early, so its rival gets more states.
    most = min(model.order + 12, realizer.most_states) if order is None else order
    if order is not None and found.integrators:
        most -= found.integrators.order
    if len(poles := realizer.unstable_poles(model, most)):
        poles, unit = checked.signature.timebase.native_points(poles), ""
        if checked.is_network:
            poles, unit = poles / (2 * np.pi), " Hz"
        otherwise = "check the phase for its sign convention and for jumps"
        if realizer.is_reversed:
            otherwise = _CONJUGATE
        warn(
            "an unstable or marginal model, with the pole(s) "
            f"{format_poles(poles)}{unit}, fits the data far better; if the system is "
            f"unstable, pass stable=False, or integrators for poles at 0. "
            f"Otherwise {otherwise}"
        )
    return len(poles) > 0
