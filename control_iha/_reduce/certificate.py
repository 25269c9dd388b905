"""The best lower bound that has been proved for one order, and the ascent to it.

The weights c of `dual_bound.py` are the Lagrange multipliers of the minimax problem. So
they start from a power of a good model's error curve, which is what they are if that
model is optimal. L-BFGS then raises, over log c, the soft minimum

    -log(sum_i sigma_i^(-2 beta)) / beta,   i = 1, ..., r + 1,

for rising beta. Its first inverse Hessian divides by each sample's share, which makes
the first step one of Lawson's multiplicative updates. Every iterate is a valid bound.

The denominator is that of a reduced model, and the basis the orthonormal one of
Takenaka and Malmquist for its poles, with a constant. Neither changes what can be
proved, but with them even weights are nearly right, and the basis well conditioned.
With many inputs, a far lower degree than the order leaves x free enough. It proves
nearly as much, and a step's cost goes by the square of the degree.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._linalg.forms import orthonormal_basis, orthonormal_pair
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.objective import Objective
from .._optimiser.quasi_newton import ARMIJO, InverseHessian
from .._optimiser.relocation import fit_output, stable_pair
from .._optimiser.search import Bound, Start
from .._runtime.arrays import Array, adjoint, gains
from .._runtime.progress import advance
from .dual_bound import DualSamples, DualValue, dual_value

# The least first weight, so that no sample starts without a say.
_FLOOR = 1e-3
# A weight whose singular values are within this ratio counts as its least one.
_SCALAR = 0.999
_SHARPNESSES = 10, 50, 300
# A stage is judged by its last so many steps.
_WINDOW = 5


def sparing_poles(model: Realization) -> Array:
    """Return the upper poles of the first denominator, spread evenly over them all."""
    # x gets about three coefficients a state. With half as many, the bound halves.
    stride = max(min(model.D.shape) // 3, 1)
    upper = model.poles[model.poles.imag >= 0]
    spread = np.argsort(np.abs(upper))[stride // 2 :: stride]
    return upper[np.sort(spread)]


def dual_samples(
    objective: Objective, model: Realization, error: float
) -> Iterator[tuple[DualSamples, Array]]:
    """Yield problems with their first log c, the likeliest and cheapest first.

    With several ports, the transposed problem gives another bound.
    """
    sweep = objective.sweep(model)
    omega = np.unique(sweep.working_samples().points.imag)
    sides = [(objective, model), (objective.T, model.T)]
    if model.is_wide:
        sides.reverse()
    plans = [(omega, model.poles), (np.union1d(omega, sweep.omega), model.poles)]
    if len(poles := sparing_poles(model)) < np.count_nonzero(model.poles.imag >= 0):
        plans.insert(0, (omega, poles))
    for plan in plans:
        for own, reduced in sides[: 1 if model.D.size == 1 else 2]:
            if found := _problem(own, reduced, error, *plan):
                yield found


def _problem(
    objective: Objective, model: Realization, error: float, omega: Array, poles: Array
) -> tuple[DualSamples, Array] | None:
    omega = objective.response.nearest_known(omega) if objective.response else omega
    samples = objective.sample(omega)
    outside = omega[samples.factors == 0]
    samples = samples[samples.factors > 0]
    curve = np.minimum(gains(samples.errors(model)) / error, 1)
    on_inputs, on_outputs = _weights(samples)
    if not (heaviest := gains(on_outputs).max(initial=0)) > 0:
        return None

    weights = curve**96 + _FLOOR
    logs = [np.log(weights / weights.max())]
    parts = [(samples.points, samples.values, on_inputs, on_outputs)]

    def add(points: Array, values: Array, a: float, b: float, weight: float) -> None:
        ones = np.ones((len(points), 1, 1))
        inputs, outputs = (ones * np.eye(w.shape[1]) for w in (on_inputs, on_outputs))
        parts.append((points, values, a * inputs, b * outputs))
        logs.append(np.full(len(points), np.log(weight)))

    if pins := objective.constraints.pins:
        # The bound loses about the inverse square of a pin's weight, and its allowance
        # for rounding grows with that weight.
        add(pins.points, pins.values, 0, 100.0 * heaviest, 1)
    count = sum(map(len, logs))
    if objective.ceiling < np.inf:
        zeros = np.zeros((len(outside), *model.D.shape))
        add(1j * outside, zeros, 1, 1 / objective.ceiling, _FLOOR)

    points, *rest = map(np.concatenate, zip(*parts, strict=True))
    basis = orthonormal_basis(poles, points)
    is_limit = np.arange(len(points)) >= count
    return DualSamples._make([points, basis, *rest, is_limit]), np.concatenate(logs)


def quotient(samples: DualSamples, poles: Array, value: DualValue) -> Realization:
    """Return y / x, for one input, where y is the projection of G x.

    If the bound is tight, that is the best model of all.
    """
    pair = orthonormal_pair(poles, samples.values.shape[1])
    zeros = replace(pair, A=pair.A - pair.B * (value.x[1:] / value.x[0]))
    sizes = np.exp(value.logs / 2) * np.abs(samples.basis @ value.x)
    emphasis = np.where(samples.is_limit, 0, sizes * gains(samples.on_outputs))
    weighted = Samples(samples.points, samples.values, emphasis=emphasis)
    return fit_output(stable_pair(zeros), weighted)


def _weights(samples: Samples) -> tuple[Array, Array]:
    """Return a and b, such that |b (G - G_r) x| <= |E| |a x| for every x."""
    (count, p, m), factors = samples.values.shape, samples.factors[:, None, None]
    on_inputs, on_outputs = np.ones((count, 1, 1)), factors
    if (left := samples.left) is not None:
        sizes = np.linalg.svd(left, compute_uv=False)
        if sizes.shape[1] == p and np.all(sizes[:, -1] >= _SCALAR * sizes[:, 0]):
            on_outputs = factors * sizes[:, -1:, None]
        else:
            # Rows of zeros make every weight at least square.
            padded = np.pad(left, ((0, 0), (0, max(p - left.shape[1], 0)), (0, 0)))
            on_outputs = factors * np.linalg.qr(padded, mode="r")
    if (right := samples.right) is not None:
        U, sizes, _ = np.linalg.svd(right, full_matrices=False)
        if sizes.shape[1] < m:
            return on_inputs, 0 * on_outputs
        if np.all(sizes[:, -1] >= _SCALAR * sizes[:, 0]):
            return on_inputs, sizes[:, -1:, None] * on_outputs
        is_regular = sizes[:, -1:] > 1e-8 * sizes[:, :1]
        ratios = np.divide(sizes[:, :1], sizes, np.ones(sizes.shape), where=is_regular)
        on_inputs = ratios[:, :, None] * adjoint(U)
        on_outputs = np.where(is_regular, sizes[:, :1], 0)[:, :, None] * on_outputs
    return on_inputs, on_outputs


class Certificate(Bound):
    """A bound whose `proved` starts at a known one, and only rises."""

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
        """Return the work spent. With an infinite error, only the poles are used."""
        # The search for a wide model runs on the transposed problem.
        model = model if model.D.shape == self._objective.target.D.shape else model.T
        # A model that is hardly better leads to the same ascent.
        if error <= 0.99 * self._error:
            self._error, self._ascents = error, self._ascend(model, error)
            size = 1 + int(np.where(sparing_poles(model).imag, 2, 1).sum())
            count = len(self._objective.samples_near(model))
            self._step_cost = self._cost(count, size)
            self._tight_cost = self._cost(count, self._order + 1)
        self._aim, spent = aim, 0.0
        if work < 8 * max(self._step_cost, is_tight * self._tight_cost):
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
        # The terms are for the interpreter, three QR factorizations and the SVD.
        return 2.5e7 + 20 * count * each + 100 * (few * size) ** 3

    def _ascend(self, model: Realization, error: float) -> Iterator[float]:
        """Yield the bound after each step, of one formulation after another."""
        for samples, logs in dual_samples(self._objective, model, error):
            self._step_cost = self._cost(*samples.basis.shape)
            level = min(error, self._aim)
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
        return bool(path[-1].merit - path[-1 - _WINDOW].merit < 0.04 * abs(gap))


def _steps(
    evaluate: Callable[[Array], DualValue | None], logs: Array
) -> Iterator[DualValue]:
    """Yield the best iterate after each evaluation, until none is better."""
    current, inverse = evaluate(logs), InverseHessian(lambda g: g)
    while current:
        yield current
        diagonal = 1 / (current.shares + 0.05 / len(logs))
        if inverse.history:
            _, y, curvature = inverse.history[-1]
            diagonal *= curvature / (y @ (diagonal * y))
        inverse.guess = partial(np.multiply, diagonal)
        step = inverse.times(current.gradient)
        # No log c changes by more than 3, and four backtracks end the ascent.
        step *= 3.0 / max(np.abs(step).max(), 3.0)
        for _ in range(4):
            trial = evaluate(current.logs + step)
            if trial and trial.merit > current.merit + ARMIJO * step @ current.gradient:
                break
            yield current
            step *= 0.3
        else:
            return
        inverse.update(step, current.gradient - trial.gradient)
        current = trial
