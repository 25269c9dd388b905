"""The wording of a doubtful result: one cause, with advice that applies to it."""

import numpy as np

from control_iha._api.findings import Cause
from control_iha._api.verification import Verdict
from control_iha._boundary.systems import CheckedSystem, format_poles
from control_iha._models.working import FullModel
from control_iha._runtime.arrays import EPS

# Modes with a damping ratio below this each need vectors of their own in a projection.
_LIGHT_DAMPING = 0.1
# The relative error of a pole near the unit circle, as the entries of A hold it.
_POLE_ROUNDING = 100 * EPS


def doubt_message(
    system: CheckedSystem, full: FullModel, verdicts: list[Verdict]
) -> str:
    """Return the deepest cause for doubt in some results, or nothing."""
    if (
        message := system.suspicion
        or ambiguity_message(full)
        or _singularity_message(full)
    ):
        return message
    doubtful = [verdict for verdict in verdicts if not verdict.is_confirmed]
    if not doubtful:
        return ""
    orders = ", ".join(map(str, sorted({v.delivered.order for v in doubtful})))
    worst = max(doubtful, key=lambda verdict: verdict.doubt)
    return f"at order {orders}, {_explanation(full, worst)}"


def hidden_message(full: FullModel) -> str:
    if not full.hidden:
        return ""
    return (
        f"the unstable pole(s) {format_poles(np.array(full.hidden))} cannot be reached "
        "from the inputs or seen in the outputs, and are left out. No controller on "
        "these signals can stabilise the full model; if that is not intended, check B "
        "and C"
    )


def ambiguity_message(full: FullModel) -> str:
    if full.ambiguity is None:
        return ""
    count, digits = full.ambiguity
    source, remedy = (
        (f"the {digits} digits of K's entries", "Export K with all 17 digits")
        if digits
        else ("double precision", "Use a coarser mesh, and softer links")
    )
    return (
        f"within {source}, {count} slow mode(s) cannot be told from rigid-body modes. "
        "They were taken as given, so the response at the low end may be rounding "
        f"errors. {remedy}; if the structure is free, hang it on soft springs"
    )


def _singularity_message(full: FullModel) -> str:
    if full.function is None or full.function.singular_rate is None:
        return ""
    return (
        f"near |s| = {full.function.singular_rate:.2g}, the function has a singularity "
        "right of the axis that could not be placed as a pole, and that the result "
        "lacks. If it is a branch cut, check the signs; if it is an unstable pole, "
        "write it as a term of its own"
    )


def _explanation(full: FullModel, verdict: Verdict) -> str:
    working, doubt, error = full.working, verdict.doubt, verdict.error
    if verdict.cause is Cause.ROUNDING:
        return (
            "the matrices themselves cannot hold this accuracy: rounding errors in "
            f"their entries move the response by about {doubt:.2g}, so the error may "
            f"be as large as {error:.2g}. This comes of very fine meshes, stiff links "
            "and very soft supports; use a coarser mesh, join linked unknowns exactly, "
            "or ask for a lower order"
        )
    if verdict.cause is Cause.SAMPLING:
        return (
            f"the error of {error:.3g} is uncertain by about {doubt:.2g}: the function "
            "has more peaks, or more noise, than its samples could resolve. Ask for a "
            "lower order, or give iha_reduce a narrower band=(low, high)"
        )
    if verdict.cause is Cause.CANCELLATION:
        return (
            f"the error of {error:.3g} is far above the function's own size, since its "
            "stable part and its kept poles nearly cancel. Raise the order, and check "
            "that it is a function of s, not of z"
        )
    if verdict.cause is Cause.PROJECTION:
        poles = working.stable.poles
        is_ringing = np.any(-poles.real < _LIGHT_DAMPING * np.abs(poles))
        cause = ", as with very many lightly damped modes" if is_ringing else ""
        return (
            f"the working model is accurate only to about {doubt:.2g}, so the error "
            f"may be as large as {error:.2g}: its projection stopped at "
            f"{working.stable.order} states{cause}. Ask for a lower order, or give "
            "iha_reduce a narrower band=(low, high)"
        )
    finding = (
        f"direct solves put the error at {error:.3g}, which is {doubt:.2g} away from "
        "what the reduction aimed at"
        if error < np.inf
        else "rounding errors have made the result unstable"
    )
    return f"{finding}. {_advice_on_a_mismatch(full, doubt)}"


def _advice_on_a_mismatch(full: FullModel, doubt: float) -> str:
    working = full.working
    # The image of a pole at z is about (z - 1) / 2.
    margin = -working.stable.poles.real.max(initial=-1.0)
    if working.timebase.origin and doubt * margin < _POLE_ROUNDING * working.size:
        return (
            "Poles lie so close to the unit circle that the entries of A cannot hold "
            "them; reduce in continuous time and then sample, sample more slowly, or "
            "ask for a lower order"
        )
    if full.projection and full.projection.precision.digits and working.kept.order:
        return (
            "K has too few digits to make its rigid-body modes exact without moving "
            "the response; export it with all 17, or ask for a lower order"
        )
    if full.projection:
        return (
            "The model is too ill-conditioned for its projection; ask for a lower "
            "order, or reduce sys.to_statespace() if the model is small"
        )
    return (
        "A is too ill-conditioned for so small an error; ask for a lower order, or "
        "give a better realization, such as low-order sections in series or in parallel"
    )
