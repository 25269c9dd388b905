"""What the user of a reduced family must be told, and the remedies."""

import numpy as np

from .._runtime.calls import warn
from .._runtime.tolerances import ESTIMATE_SLACK, NEGLIGIBLE_DOUBT
from .interval_stability import unproved_position
from .probing import ScheduleResult
from .schedule import Position, describe_position, is_member, lattice
from .schedule_places import OTHER_STATES, Places
from .schedule_reducer import error_alone, proved_at

# A schedule is too coarse if it costs this many times the members' own error.
_COARSE = 3.0
# Neither that nor an error in the kept modes is worth one below this share.
_SLIGHT = 1e-2


def warn_of_frozen_errors(result: ScheduleResult, same_states: bool) -> None:
    if not same_states and (at := unproved_position(result.schedule)):
        warn(
            f"the members are too unlike to be interpolated {describe_position(at)}, "
            "where stability could not be proved. Add members there"
        )
    if result.frozen_error >= 1 and result.schedule.order:
        remedy = OTHER_STATES if same_states else ""
        warn(
            f"at order {result.joined.whole.order}, no family was found that is better "
            f"than a model of zero gain; raise the order. {remedy}"
        )
    if result.unresolved:
        warn(
            f"{describe_position(result.unresolved)}, lightly damped poles move too "
            "far for the probes to follow, so the error may be higher than reported. "
            "Add members there"
        )


def warn_of_motion(result: ScheduleResult, ramp: float) -> None:
    """`ramp` is the slow ramp's error, or NaN if it could not be measured."""
    if np.isnan(ramp):
        warn(
            "no small set of states was found that all members share, as with "
            "constraints of a high index, so only frozen responses were optimised. "
            "They may be far off while the parameter moves; pass frozen=True if it "
            "never does"
        )
    elif ramp > max(3.0 * result.frozen_error, _SLIGHT):
        warn(
            f"while the parameter moves slowly, the error is {ramp:.2g}, where the "
            f"frozen one is {result.frozen_error:.2g}; raise the order or add members, "
            "or pass frozen=True if the parameter never moves"
        )


def warn_of_a_coarse_schedule(
    result: ScheduleResult, places: Places, effort: str, moves: bool
) -> None:
    if not (between := [at for at in result.errors if not is_member(at)]):
        return
    at, order = max(between, key=result.errors.__getitem__), result.schedule.order
    enough = (result.errors[at] - ESTIMATE_SLACK * NEGLIGIBLE_DOUBT) / _COARSE
    # Where the members are about as far off, the cause may be the order, shared
    # matrices or the moving parameter. The schedule is then blamed only if no model of
    # the order could do nearly as well between the members as at them.
    members = max(result.errors[at] for at in lattice(places.shape))
    if members > (enough if moves else result.errors[at] / 1.5):
        bound = max(proved_at(k, order, places) for k in between)
        enough = min(enough, bound / _COARSE)
    if (alone := error_alone(order, places, enough)) < enough:
        warn(
            f"the schedule is too coarse {describe_position(at)}: the error there is "
            f"{result.errors[at]:.2g}, where the members alone could have {alone:.2g}. "
            f"Add members there{', or raise the effort' if effort == 'low' else ''}"
        )
    at, deviation = worst_kept(result, places)
    if deviation > max(_SLIGHT, result.error):
        warn(
            f"the schedule is too coarse {describe_position(at)} for the kept modes, "
            f"which are off by {deviation:.1%} there. Add members there"
        )


def worst_kept(result: ScheduleResult, places: Places) -> tuple[Position, float]:
    """Return where the interpolated kept modes are worst, and by what share."""
    deviations = {at: places.kept_error(at, result.joined) for at in result.errors}
    return max(deviations.items(), key=lambda item: item[1])
