"""What the user of a fit must be told, with the true cause and a remedy."""

from dataclasses import replace

import numpy as np

from control_iha._algorithms.fitting import delays
from control_iha._algorithms.fitting.fitted import Fitted
from control_iha._algorithms.fitting.order_selection import POOR_FIT
from control_iha._algorithms.fitting.peaks import Excess
from control_iha._algorithms.fitting.realizer import FAIR_FIT
from control_iha._algorithms.fitting.regularised_fit import NOISE, correlation_of
from control_iha._algorithms.fitting.request import Request
from control_iha._boundary.frequency_data import CheckedData
from control_iha._boundary.systems import format_poles
from control_iha._driver.passive_checks import warn_of_active_data
from control_iha._models.small.samples import Samples, most_states
from control_iha._runtime.arrays import gains
from control_iha._runtime.warning import warn

# A stable fit of unstable data stops early, so its rival gets this many more states.
_RIVALS_LEAD = 12
# A phase that rises by so many states' worth is no passing effect of zeros.
_ADVANCED = 4


def warn_of_a_fit(found: Fitted, checked: CheckedData, request: Request) -> None:
    realizer, model, is_asymptotic, is_wild = found
    order, passivity, samples = request.order, request.passivity, checked.data.samples
    if is_wild:
        warn(
            "the sample at 0 Hz is far from where the next ones lead, as after a "
            "sensor's offset, and was left out. Give it a weight of 0 to say so, or "
            "give any other weights to keep it"
        )
    if order is not None and model.order < order:
        warn(
            f"order {order} was asked for, but the data determine only {model.order} "
            "state(s), so that model is returned"
        )
    is_active = passivity and warn_of_active_data(passivity, samples, checked.in_words)
    may_be_unstable = request.stable and not passivity and not is_asymptotic
    if may_be_unstable and _warn_of_instability(found, order, checked):
        return
    if order is None and request.tol is None and not is_active:
        _warn_of_a_doubtful_order(found, samples, request)
    excess = realizer.unexplained_peak(model)
    if excess and (
        excess.is_inside or not (is_asymptotic and _shows_its_slope(found, samples))
    ):
        _warn_of_a_peak(excess, checked)


def cause_of_a_misfit(found: Fitted, samples: Samples, request: Request) -> str:
    """Say why more of the data could not be fitted, and what to do."""
    needed, most = found.realizer.states_needed, found.realizer.most_states
    mirrored = replace(samples, values=samples.values.conj())
    if delays.states_needed(delays.turns(mirrored)) > needed + _ADVANCED:
        return (
            "their phase rises with frequency, which no stable, causal model can "
            "follow. Conjugate them if their convention is exp(-j w t), or de-embed "
            "less delay"
        )
    is_capped = most == request.most
    if needed > most or (is_capped and found.model.order + 3 >= most):
        need = (
            f"their delay needs over {needed} states"
            if needed > most
            else "they need more states"
        )
        if is_capped and most < most_states(samples.values.shape[1:]):
            return f"{need}; give a higher max_order, or none"
        return f"{need}, and {most} can be had; fit a narrower band, or fewer ports"
    if correlation_of(samples.errors(found.model)) <= NOISE:
        return (
            "what is left does not carry on from sample to sample, so it is mostly "
            "noise, or the samples are too far apart for it. Average more, or measure "
            "in finer steps"
        )
    if request.pins or request.passivity:
        return "they may be at odds with passive, dc_gain or feedthrough; try without"
    return (
        "what is left is smooth, but more states did not lower it, as with data that "
        "are not quite causal. Try effort='high', or give a higher order"
    )


def _warn_of_a_doubtful_order(
    found: Fitted, samples: Samples, request: Request
) -> None:
    realizer, order = found.realizer, found.model.order
    if (left := realizer.relative_misfit(found.model)) > POOR_FIT:
        warn(
            f"the model found, of order {order}, misses {left:.0%} of the data: "
            f"{cause_of_a_misfit(found, samples, request)}"
        )
    elif (
        realizer.interpolant is None and (most := realizer.most_states) != request.most
    ):
        is_short = left > FAIR_FIT and (
            order + 3 >= most or realizer.states_needed > most
        )
        if is_short or (order >= most > 0 and request.effort != "low"):
            warn(
                f"the search ended at order {order}, near the highest that it tries on "
                "these data, maybe short of the noise; give more samples, a narrower "
                "band, or an order"
            )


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
    """Return whether there was cause to."""
    realizer, model = found.realizer, found.model
    most = (
        min(model.order + _RIVALS_LEAD, realizer.most_states)
        if order is None
        else order
    )
    if len(poles := realizer.unstable_poles(model, most)):
        poles, unit = checked.signature.timebase.native_points(poles), ""
        if checked.is_network:
            poles, unit = poles / (2 * np.pi), " Hz"
        warn(
            "an unstable or marginal model, with the pole(s) "
            f"{format_poles(poles)}{unit}, fits the data far better; if the system is "
            "unstable, pass stable=False, and otherwise check the phase for its sign "
            "convention and for jumps"
        )
    return len(poles) > 0
