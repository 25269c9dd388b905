"""From a controller and a plant to a checked closed loop."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._boundary.arguments import SampleTime
from .._boundary.signals import Signature
from .._boundary.sparse_system import SparseStateSpace
from .._boundary.systems import common_dt, dense_system, format_poles
from .._linalg.realization import Realization
from .._linalg.schur import is_stiff
from .._linalg.stability import unstable_or_marginal
from .._linalg.time_scales import count_fast_poles, time_scales
from .._models.conditioning import conditioned
from .feedback import around, closed

# Every trial takes the eigenvalues of the whole loop.
_MOST_STATES = 600
# No larger descriptor model is made dense to count its states.
_MOST_DESCRIPTOR_STATES = 6000
# Rational arithmetic takes about a second for so many states squared times fast poles.
_MOST_WORK = 5e4


class CheckedLoop(NamedTuple):
    """A controller and a generalized plant, in their own time base.

    `original` and `original_plant` are in the user's states. `signature` has the loop's
    `dt`, and `result_signature` the controller's own if that fits the loop.
    """

    controller: Realization
    plant: Realization
    is_ordinary: bool
    signature: Signature
    original: Realization
    plant_signature: Signature
    result_signature: Signature
    original_plant: Realization


def check_loops(controller: Any, plants: Any, sign: Any) -> list[CheckedLoop]:
    """Return one loop for a plant, or one for each in a list."""
    is_number = isinstance(sign, int | float | np.number) and not isinstance(sign, bool)
    if not (is_number and sign in (-1, 1)):
        raise ValueError(f"sign must be -1 or 1, as in control.feedback, not {sign!r}")
    K, own = _dense(controller, "controller")
    is_list = isinstance(plants, list | tuple)
    if is_list and not plants:
        raise ValueError("plant is an empty list; give at least one plant")
    listed = {f"plant[{k}]": x for k, x in enumerate(plants)} if is_list else {}
    checked = {k: _dense(x, k) for k, x in (listed or {"plant": plants}).items()}
    # A static gain acts alike in any time base.
    dt, whom = (own.dt if K.order else None), "the controller"
    for keyword, (P, theirs) in checked.items():
        if P.order:
            earlier, dt = dt, common_dt(theirs.dt, dt, keyword, whom)
            whom = whom if dt is earlier else keyword
    loops: list[CheckedLoop] = []
    for keyword, (P, theirs) in checked.items():
        try:
            if P.D.shape != next(iter(checked.values()))[0].D.shape:
                raise ValueError(
                    "it has other inputs or outputs than the first; all need one shape"
                )
            loops.append(_check_loop(K, own, P, theirs, sign, dt))
        except ValueError as error:
            raise ValueError(f"{keyword}: {error}" if is_list else str(error)) from None
    return loops


def check_schedule(
    controllers: Sequence[Any], plants: Any, sign: Any
) -> list[CheckedLoop]:
    """Return the loop of each controller with the plant of the same index."""
    count = len(plants) if isinstance(plants, list | tuple) else 1
    if not isinstance(plants, list | tuple) or count != len(controllers) or not count:
        raise ValueError(
            f"a list of controllers needs a list with a plant for each, but there are "
            f"{len(controllers)} controller(s) and {count} plant(s), so index "
            f"{min(count, len(controllers))} lacks one"
        )
    loops: list[CheckedLoop] = []
    dt = None
    for k, (controller, plant) in enumerate(zip(controllers, plants, strict=True)):
        try:
            (loop,) = check_loops(controller, [plant], sign)
        except (TypeError, ValueError) as error:
            cause = (
                str(error).replace("plant[0]: ", "").replace("plant[0]", "the plant")
            )
            raise type(error)(f"controller[{k}] with plant[{k}]: {cause}") from None
        loops.append(loop)
        shapes = [(x.controller.D.shape, x.plant.D.shape) for x in (loop, loops[0])]
        if shapes[0] != shapes[1]:
            raise ValueError(
                f"controller[{k}] or plant[{k}] has other inputs or outputs than the "
                "first; all need one shape"
            )
        dt = common_dt(loop.signature.dt, dt, f"controller[{k}]", "an earlier one")
    return loops


def _check_loop(
    K: Realization,
    own: Signature,
    P: Realization,
    theirs: Signature,
    sign: float,
    dt: SampleTime,
) -> CheckedLoop:
    signature = own if dt is None else replace(own, dt=dt)
    if K.order + P.order > _MOST_STATES:
        raise _too_large(K.order + P.order)

    (nu, ny), (p, m) = K.D.shape, P.D.shape
    is_ordinary = (p, m) == (ny, nu)
    if not (is_ordinary or (p > ny and m > nu)):
        raise ValueError(
            f"the controller has {ny} input(s) and {nu} output(s), so the plant needs "
            f"exactly {ny} output(s) and {nu} input(s), or more of both if it is a "
            f"generalized plant; it has {p} and {m}. Check the order of the arguments"
        )
    if sign == 1 and not is_ordinary:
        raise ValueError(
            "sign applies to an ordinary plant only; a generalized one is closed as "
            "plant.lft(controller), so leave sign out"
        )
    timebase = signature.timebase
    original, original_plant = K, around(P, float(sign)) if is_ordinary else P
    P = conditioned(P, timebase)
    K = conditioned(regraded(conditioned(K, timebase)), timebase)
    general = around(P, float(sign)) if is_ordinary else P
    if fault := _fault(general, K, signature):
        if is_ordinary and not _fault(around(P, -float(sign)), K, signature):
            remedy = f"it would with sign={-int(sign)}"
        elif not (is_ordinary or _fault(P, K.with_output(-K.C, -K.D), signature)):
            remedy = "with the other sign it would, so pass -controller"
        else:
            remedy = "nor would the other sign, so check the design"
        raise ValueError(
            f"the full controller does not stabilise the plant: {fault}; {remedy}"
        )
    result = own if bool(own.dt) == bool(signature.dt) else signature
    return CheckedLoop(
        K, general, is_ordinary, signature, original, theirs, result, original_plant
    )


def _dense(sys: Any, keyword: str) -> tuple[Realization, Signature]:
    if isinstance(sys, SparseStateSpace):
        # At index 3, each algebraic equation takes two more states away.
        algebraic = np.count_nonzero(abs(sys.E).sum(axis=1) == 0)
        # A singular E may hide that there are fewer, which is quick to find out in a
        # small model.
        is_too_large = sys.nstates - 3 * algebraic > _MOST_STATES and sys.nstates > 1000
        if is_too_large or sys.nstates > _MOST_DESCRIPTOR_STATES:
            raise _too_large(sys.nstates)
        sys = sys.to_statespace()
    try:
        return dense_system(sys, merges_poles=True)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{keyword}: {error}") from None


def _too_large(states: int) -> ValueError:
    return ValueError(
        f"the loop has {states} states, and the limit is {_MOST_STATES}; reduce the "
        "plant first, with iha_reduce(plant, tol=1e-6)"
    )


def _fault(plant: Realization, controller: Realization, signature: Signature) -> str:
    try:
        loop = conditioned(closed(plant, controller), signature.timebase)
    except np.linalg.LinAlgError:
        return "their feedthroughs form an algebraic loop with no solution"
    poles = loop.poles[unstable_or_marginal(loop, signature.timebase)]
    return f"the loop has the pole(s) {format_poles(poles)}" if len(poles) else ""


def regraded(model: Realization) -> Realization:
    """Return the same transfer function, with its fast states last; or the model.

    `hinfsyn` spreads a pole at 1e9 over all of A. The slow poles are then differences
    of such entries, and any rounding moves them by 1e-7, which may be ten times their
    size. So the shears that decouple the time scales are applied in rational
    arithmetic, and only the result is rounded. The shears themselves need not be
    accurate.
    """
    poles, n = model.poles, model.order
    count = count_fast_poles(poles, is_lowest=True) if is_stiff(poles) else 0
    if not 0 < n**2 * count <= _MOST_WORK:
        return model
    try:
        with np.errstate(all="ignore"):
            parts = time_scales(model.A, poles, count)
    except np.linalg.LinAlgError:
        return model
    model, exact = model.states(parts.order), np.vectorize(Fraction, [object])
    system = exact(model.matrix)
    slow, fast = slice(n - count), slice(n - count, n)
    for target, source, shear in ((fast, slow, parts.L), (slow, fast, -parts.H)):
        system[target] += exact(shear) @ system[source]
        system[:, source] -= system[:, target] @ exact(shear)
    return Realization.of_matrix(system.astype(float), n)
