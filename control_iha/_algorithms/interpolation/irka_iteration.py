"""The iterative rational Krylov algorithm, safeguarded.

It is the fixed-point iteration: shifts <- minus the poles of the model that
interpolates at the shifts. A step that is unstable, raises the H2 error or contracts
too slowly hands over to `h2_descent.py`.

Gugercin, Antoulas and Beattie (2008); the step numbers are those of Algorithm IRKA in
Flagg, Beattie and Gugercin (2013).
"""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.interpolation.h2_descent import H2Descent
from control_iha._algorithms.interpolation.hermite import (
    Interpolation,
    ModelAt,
    optimality_residual,
)
from control_iha._algorithms.optimiser.normal_form import (
    input_normal,
    normal_pair,
    spread_poles,
)
from control_iha._models.small.balancing import Balanced
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.orthonormal import append_pole
from control_iha._models.small.realization import Realization
from control_iha._models.small.stability import is_safely_stable, mirror_unstable
from control_iha._runtime.arrays import Array, dominant_input
from control_iha._runtime.progress import advance

MAX_ITERATIONS = 300
_CONFIRMATION_ROUNDS = 6
# Plain steps may take this long to settle.
_GRACE_STEPS = 4
# After that, each must shrink the change to this share; else steps rose 2.7-fold.
_CONTRACTION = 0.6
# A change this small may be rounding errors.
_SMALL_CHANGE = 1e-3
# It is taken for them once it has not fallen for so many steps.
_STAGNATION = 15
# The conditions are violated by about the change, so that must be this share of `tol`.
_CHANGE_SHARE = 0.01
# A residual this small is convergence, however the shifts still move.
_EXACT = 1e-10
# The damping ratio of shifts that know nothing of the model's resonances.
_SPREAD_DAMPING = 0.36


class IrkaResult(NamedTuple):
    """The best iterate, and how well it meets the H2 optimality conditions."""

    model: Realization
    iterations: int
    residual: float
    converged: bool


def run_irka(
    model_at: ModelAt, start: Realization, tol: float, maxiter: int = MAX_ITERATIONS
) -> IrkaResult:
    """Iterate from the poles and input directions of an input-normal model."""
    current = Interpolation(model_at, start)  # Steps 1 and 2
    descent, changes = None, [current.change]
    while len(changes) <= maxiter and not _is_stationary(changes, tol):  # Step 3
        following = None
        if descent is None:
            following = _plain_step(model_at, current, len(changes))  # Steps 3a to 3d
        if following is None:
            descent = descent or H2Descent(model_at)
            following = descent.step(current)
        if following is None:
            break
        current = following
        changes.append(current.change)
        message = "IRKA at order %d: shifts change by %.1e"
        advance(message, start.order, current.change, work=1 / maxiter)

    residual = optimality_residual(current.model, current.reduced)  # Step 4
    converged = residual <= tol and current.change <= max(tol, _SMALL_CHANGE)
    converged |= residual <= min(tol, _EXACT)
    return IrkaResult(current.reduced, len(changes) - 1, residual, converged)


def confirm_irka(
    full_model_at: ModelAt, result: IrkaResult, tol: float, maxiter: int
) -> IrkaResult:
    """Carry a result from a working model over to the full one.

    Each round solves at the current shifts, which gives a small model that is exact
    there. If the conditions fail on it, the iteration goes on with it.
    """
    model, iterations = result.model, result.iterations
    for rounds_left in reversed(range(_CONFIRMATION_ROUNDS if model.order else 0)):
        exact = full_model_at(-model.poles)
        residual = optimality_residual(exact, model)
        is_met = residual <= tol / 2
        if is_met or iterations >= maxiter or not rounds_left:
            return IrkaResult(model, iterations, residual, is_met)
        further = run_irka(fixed(exact), model, tol, maxiter - iterations)
        model, iterations = further.model, iterations + further.iterations
    return result


def fixed(model: Realization) -> ModelAt:
    """Offer IRKA one small model, wherever its shifts go."""
    return lambda _: model


def _plain_step(
    model_at: ModelAt, current: Interpolation, count: int
) -> Interpolation | None:
    """Shift to the mirrored poles of the projection, unless that does not pay."""
    if not is_safely_stable(current.projected):
        return None
    following = Interpolation(model_at, normal_pair(current.projected))
    gained = current.gain_to(following)
    is_worse = gained is not None and gained < 0
    is_slow = count > _GRACE_STEPS and following.change > _CONTRACTION * current.change
    return None if is_worse or is_slow else following


def _is_stationary(changes: list[float], tol: float) -> bool:
    if changes[-1] <= _CHANGE_SHARE * tol:
        return True
    best = int(np.argmin(changes))
    return changes[best] < _SMALL_CHANGE and len(changes) - best > _STAGNATION


def balanced_start(balanced: Balanced, order: int) -> Realization:
    """Return the poles and directions of balanced truncation."""
    return input_normal(mirror_unstable(balanced.model.leading(order)))


def spread_start(model: Realization, order: int) -> Realization:
    """Return a pair whose poles are spread evenly over the decades of the model's."""
    poles = spread_poles(pole_band(model.poles), order, _SPREAD_DAMPING)
    return start_from_shifts(model, -poles)


def start_from_shifts(model: Realization, shifts: Array) -> Realization:
    """Return a pair with the mirrored shifts as poles, and the dominant directions."""
    pair = model.leading(0)
    upper = shifts[shifts.imag >= 0]
    for shift, value in zip(upper, model(upper) - model.D, strict=True):
        pair = append_pole(pair, -shift.conjugate(), dominant_input(value))
    return pair
