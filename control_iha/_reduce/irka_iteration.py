"""The iterative rational Krylov algorithm, safeguarded.

It is the fixed-point iteration: shifts <- minus the poles of the model that
interpolates at the shifts. See Gugercin, Antoulas and Beattie (2008); the step numbers
are those of Algorithm IRKA in Flagg, Beattie and Gugercin (2013).

A step that raises the H2 error or contracts too slowly hands over to L-BFGS on the X of
`normal_form.py`, with the cost and gradient of `hermite.py`. To first order IRKA moves
by -Q^-1 times the gradient, with Q the reduced model's observability Gramian, so that
is the initial inverse Hessian. The steps meet the weak Wolfe conditions (Nocedal and
Wright, 2006, (3.6)), and never leave the stable models. They can lower the error for
ever by driving a useless pole to the axis. Such a pole is replaced.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg.balancing import reachability_factor
from .._linalg.realization import Realization
from .._linalg.splitting import split
from .._linalg.stability import is_safely_stable, mirror_unstable
from .._optimiser.normal_form import inject, normal_pair
from .._optimiser.quasi_newton import ARMIJO, WOLFE, InverseHessian
from .._runtime.arrays import EPS, TINY, Array
from .._runtime.progress import advance
from .._runtime.tolerances import RANK_ROUNDING
from .hermite import Interpolation, ModelAt, fixed, optimality_residual
from .irka_starts import other_starts, with_strongest_poles

_MOST_TRIALS = 15
MAX_ITERATIONS = 300
_CONFIRMATION_ROUNDS = 6
_MOST_RESTARTS = 5
#: A change of the shifts, or a residual, this small may be rounding errors.
SMALL_CHANGE = 1e-3


class H2Descent:
    """Limited-memory BFGS over input-normal pairs."""

    def __init__(self, model_at: ModelAt) -> None:
        self._model_at = model_at
        self._inverse = InverseHessian(lambda X: X)

    def step(self, current: Interpolation) -> Interpolation | None:
        """Return a better iterate, or None if rounding errors hide the way."""
        root = reachability_factor(current.reduced.A.T, current.reduced.C.T)
        factor = la.qr(root.T, mode="r")[0]
        factor *= np.where(factor.diagonal() < 0, -1, 1)[:, None]
        factor += (EPS * np.abs(factor).max() + TINY) * np.eye(len(factor))
        self._inverse.guess = partial(la.cho_solve, (factor, False))
        found = self._search(current, -self._inverse.times(current.gradient))
        if found is None and self._inverse.history:
            self._inverse.history.clear()
            found = self._search(current, -self._inverse.times(current.gradient))
        return found

    def _search(self, current: Interpolation, X: Array) -> Interpolation | None:
        """Return a step that meets the weak Wolfe conditions, by bisection."""
        downhill = np.vdot(current.gradient, X)
        if not downhill < 0:
            return None
        # No step moves a pole by more than its distance from the axis.
        longest = 1.0 / current.relative_size(X)
        length, short, long, found = min(1.0, longest), 0.0, np.inf, None
        for _ in range(_MOST_TRIALS):
            trial = self._improvement(current, length * X)
            if trial is None:
                long = length
            else:
                found, short = trial, length
                if np.vdot(trial.gradient, X) > WOLFE * downhill or length == longest:
                    break
            length = min(4 * length, longest) if long == np.inf else (short + long) / 2
        if found:
            self._inverse.update(short * X, found.gradient - current.gradient)
        return found

    def _improvement(self, current: Interpolation, X: Array) -> Interpolation | None:
        pair = inject(current.reduced, X)
        if not is_safely_stable(pair):
            return None
        trial = Interpolation(self._model_at, pair)
        gained, foreseen = current.gain_to(trial), -2 * np.vdot(current.gradient, X)
        if gained is None:
            # The cost has lost its digits, but the gradients, integrated, have not.
            gained = -np.vdot(current.gradient + trial.gradient, X)
        return trial if gained > ARMIJO * foreseen else None


class IrkaResult(NamedTuple):
    """The best iterate, and how well it meets the H2 optimality conditions.

    `history` has the shifts at the start and after each step. `cost` is the squared H2
    error, less the squared norm of the model.
    """

    model: Realization
    history: list[Array]
    residual: float
    converged: bool
    cost: float = 0.0

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


def run_irka(
    model_at: ModelAt, start: Realization, tol: float, maxiter: int = MAX_ITERATIONS
) -> IrkaResult:
    """Return the best iterate from the poles and inputs of an input-normal model."""
    best = current = Interpolation(model_at, start)  # Steps 1 and 2
    descent, changes, history = None, [current.change], [current.shifts]
    restarts = 0
    while len(history) <= maxiter and not _is_stationary(changes, tol):  # Step 3
        following = None
        if restarts < _MOST_RESTARTS and (pair := _without_idle_poles(current)):
            pair = with_strongest_poles(current.model, pair, start.order)
            following = Interpolation(model_at, pair)
            descent, changes, restarts = None, [], restarts + 1
        elif descent is None:
            following = _plain_step(model_at, current, len(changes))  # Steps 3a to 3d
        if following is None:
            descent = descent or H2Descent(model_at)
            following = descent.step(current)
        if following is None:
            break
        current = following
        best = best if (best.gain_to(current) or 0) < 0 else current
        changes.append(current.change)
        history.append(current.shifts)
        message = "IRKA at order %d: shifts change by %.1e"
        advance(message, start.order, current.change, work=1 / maxiter)

    # An optimum counts for more than a lower error on the way to no optimum.
    for iterate in dict.fromkeys([current, best]):
        residual = optimality_residual(iterate.model, iterate.reduced)  # Step 4
        is_at_rest = iterate.change <= max(tol, SMALL_CHANGE) or residual <= 1e-10
        if converged := residual <= tol and is_at_rest:
            break
    return IrkaResult(iterate.reduced, history, residual, converged, iterate.cost)


def continued(
    model_at: ModelAt, result: IrkaResult, tol: float, maxiter: int
) -> IrkaResult:
    """Return the result of iterating on, for `maxiter` steps in all."""
    further = run_irka(model_at, result.model, tol, maxiter - result.iterations)
    return further._replace(history=result.history + further.history[1:])


def best_of_starts(
    model: Realization, first: IrkaResult, tol: float, maxiter: int = MAX_ITERATIONS
) -> IrkaResult:
    """Return the least H2 error of `other_starts`, unless the first run has it."""
    best, order = first, first.model.order

    def best_so_far() -> Realization:
        return best.model

    for start in other_starts(model, order, best_so_far) if order else ():
        # A few steps, down to a change of 1%, tell which optimum a start leads to.
        rough = run_irka(fixed(model), start, 1.0, min(maxiter, 10))
        if rough.cost < best.cost * (1 + RANK_ROUNDING):
            best = rough
    return first if best is first else continued(fixed(model), best, tol, maxiter)


def confirm_irka(
    full_model_at: ModelAt, result: IrkaResult, tol: float, maxiter: int
) -> IrkaResult:
    """Return a working model's result, carried over to the full model.

    Each round solves at the current shifts, which gives a small model that is exact
    there. If the conditions fail on it, the iteration goes on with it.
    """
    if not result.model.order:
        return result
    for rounds_left in reversed(range(_CONFIRMATION_ROUNDS)):
        exact = full_model_at(-result.model.poles)
        residual = optimality_residual(exact, result.model)
        is_met = residual <= tol / 2
        if is_met or result.iterations >= maxiter or not rounds_left:
            return result._replace(residual=residual, converged=is_met)
        result = continued(fixed(exact), result, tol, maxiter)
    return result


def _plain_step(
    model_at: ModelAt, current: Interpolation, count: int
) -> Interpolation | None:
    """Return the iterate at the projection's mirrored poles, unless that does not pay.

    After four steps to settle, each must shrink the change to 0.6 of the last. Without
    that rule there were 2.7 times the steps.
    """
    if not np.isfinite(current.projected.A).all():
        return None
    pair = mirror_unstable(current.projected)
    if not is_safely_stable(pair):
        return None
    following = Interpolation(model_at, normal_pair(pair))
    gained = current.gain_to(following)
    is_worse = gained is not None and gained < 0
    is_slow = count > 4 and following.change > 0.6 * current.change
    return None if is_worse or is_slow else following


def _without_idle_poles(current: Interpolation) -> Realization | None:
    """Return the pair less its poles that decay far slower than any of the model's."""
    least = -current.model.poles.real.max() / 1000
    if current.shifts.real.min(initial=np.inf) >= least:
        return None
    return normal_pair(split(current.reduced, lambda poles: poles.real <= -least)[0])


def _is_stationary(changes: list[float], tol: float) -> bool:
    """Whether the change is far below `tol`, or small and has not fallen of late."""
    if changes[-1] <= tol / 100:
        return True
    best = int(np.argmin(changes))
    return changes[best] < SMALL_CHANGE and len(changes) - best > 15
