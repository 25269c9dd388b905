"""The best lower bound that has been proved for one order, and the ascent to it.

The weights c of `dual_bound.py` are the Lagrange multipliers of the minimax problem. So
they start from a power of a good model's error curve, which is what they are if that
model is optimal. L-BFGS then raises, over log c, the soft minimum

    -log(sum_i sigma_i^(-2 beta)) / beta,   i = 1, ..., r + 1,

for rising beta. Its first inverse Hessian divides by each sample's share, which makes
the first step one of Lawson's multiplicative updates. Every iterate is a valid bound.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._optimiser.objective import Objective
from control_iha._optimiser.quasi_newton import ARMIJO, InverseHessian
from control_iha._optimiser.search import Bound, Start
from control_iha._reduce.dual_bound import DualValue, dual_value
from control_iha._reduce.dual_samples import dual_samples, quotient, sparing_poles
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance

_SHARPNESSES = 10, 50, 300
# A stage is judged by its last so many steps.
_WINDOW = 5
# It ends once those have closed less than this share of the gap.
_STALLED = 0.04
# No step changes a log c by more than this.
_LONGEST_STEP = 3.0
# A backtrack keeps this share of the step.
_BACKTRACK = 0.3
# The ascent ends after so many backtracks.
_MOST_BACKTRACKS = 4
# Samples with less than this multiple of the mean share move no faster for it.
_LEAST_SHARE = 0.05
# An ascent is not begun unless it can take so many steps.
_FEWEST_STEPS = 8
# A rough count of a step's operations, as `effort.py` has it, has a fixed part.
_FIXED = 2.5e7
# A factor for the three QR factorizations.
_PER_ROW = 20
# And one for the SVD.
_PER_CUBE = 100
# A model whose error is above this share of the last one's leads to the same ascent.
_OTHER_MINIMUM = 0.99


class Certificate(Bound):
    """`proved` starts at a known bound, and only rises; `rounding` is left aside."""

    def __init__(
        self, objective: Objective, order: int, known: float, rounding: float
    ) -> None:
        super().__init__(known, rounding)
        self._objective, self._order = objective, order
        self._ascents: Iterator[float] = iter(())
        self._error, self._aim = np.inf, np.inf
        self._step_cost, self._tight_cost = 0.0, 0.0
        self._suggestion: Callable[[], Realization] | None = None

    def sharpen(
        self,
        model: Realization,
        error: float,
        aim: float,
        work: float,
        *,
        is_tight: bool = False,
    ) -> float:
        """With an infinite error, only the model's poles are used."""
        # The search for a wide model runs on the transposed problem.
        model = model if model.D.shape == self._objective.target.D.shape else model.T
        if error <= _OTHER_MINIMUM * self._error:
            self._error, self._ascents = error, self._ascend(model, error)
            size = 1 + int(np.where(sparing_poles(model).imag, 2, 1).sum())
            count = len(self._objective.samples_near(model))
            self._step_cost = self._cost(count, size)
            self._tight_cost = self._cost(count, self._order + 1)
        self._aim, spent = aim, 0.0
        if work < _FEWEST_STEPS * max(self._step_cost, is_tight * self._tight_cost):
            return spent
        while self.proved < aim and spent + self._step_cost <= work:
            if (bound := next(self._ascents, None)) is None:
                break
            self.proved, spent = max(self.proved, bound), spent + self._step_cost
            advance("order %d: no error is below %.5g", self._order, self.proved)
        return spent

    def suggestion(self) -> Start | None:
        start, self._suggestion = self._suggestion, None
        return None if start is None else lambda _: start()

    def _cost(self, count: int, size: int) -> float:
        """Count a step's operations, for so many samples and basis functions."""
        few, many = sorted(self._objective.target.D.shape)
        each = many * (few * size) ** 2 + 2 * size**2
        return _FIXED + _PER_ROW * count * each + _PER_CUBE * (few * size) ** 3

    def _ascend(self, model: Realization, error: float) -> Iterator[float]:
        """Yield the bound after each step, of one formulation after another."""
        for samples, logs in dual_samples(self._objective, model, error):
            self._step_cost, level = (
                self._cost(*samples.basis.shape),
                min(error, self._aim),
            )
            for sharpness in _SHARPNESSES:
                evaluate = partial(dual_value, samples, self._order, sharpness, level)
                path: list[DualValue] = []
                for value in _steps(evaluate, logs):
                    yield value.bound
                    path.append(value)
                    if self._has_stalled(path):
                        break
                if not path:
                    break
                if samples.values.shape[2] == 1:
                    self._suggestion = partial(quotient, samples, model.poles, path[-1])
                # The limits' level is best near the bound, and void far above it.
                logs, estimate = path[-1].logs, np.exp(path[-1].merit / 2)
                level = min(level, max(path[-1].bound, estimate / 2))

    def _has_stalled(self, path: list[DualValue]) -> bool:
        if len(path) <= _WINDOW:
            return False
        gap = 2 * np.log(self._aim) - path[-1].merit
        return bool(path[-1].merit - path[-1 - _WINDOW].merit < _STALLED * abs(gap))


def _steps(
    evaluate: Callable[[Array], DualValue | None], logs: Array
) -> Iterator[DualValue]:
    """Yield the best iterate after each evaluation, until none is better."""
    current, inverse = evaluate(logs), InverseHessian(lambda g: g)
    while current:
        yield current
        diagonal = 1 / (current.shares + _LEAST_SHARE / len(logs))
        if inverse.history:
            _, y, curvature = inverse.history[-1]
            diagonal *= curvature / (y @ (diagonal * y))
        inverse.guess = partial(np.multiply, diagonal)
        step = inverse.times(current.gradient)
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        for _ in range(_MOST_BACKTRACKS):
            trial = evaluate(current.logs + step)
            if trial and trial.merit > current.merit + ARMIJO * step @ current.gradient:
                break
            yield current
            step *= _BACKTRACK
        else:
            return
        inverse.update(step, current.gradient - trial.gradient)
        current = trial
