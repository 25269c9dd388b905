"""Damped quasi-Newton descent of a sampled error over parametrised models.

Let x be a model's parameters, and E(x) its errors at K points, a K x p x m array. A
round starts at x0, and lowers

    f(x) = |E(x)|^2 / (2 |E(x0)|^2) + penalty(x) + barrier(x),  subject to c(x) = 0.

|.| is a Schatten norm or that of least squares, the penalty is on far poles, the
barrier keeps passivity, and c holds the pinned values. The references are to Nocedal
and Wright, "Numerical Optimization", second edition (2006).

1. At x0, build H, the Gauss-Newton Hessian of f plus `damping` times the identity, in
   the coordinates of `metric.py`. This is Levenberg and Marquardt's (section 10.3).
2. Take d = -B^-1 g, where g is the gradient and B^-1 the L-BFGS inverse that starts
   from H^-1 (Algorithm 7.4). Its updates need only gradients, and they learn what H
   leaves out: the coordinates' bending, and with many ports most of the norm's terms.
3. Backtrack from x + t d until Armijo's condition f(x + t d) < f(x) + c1 t g^T d holds
   (Algorithm 3.1), each time to the minimum of the interpolating parabola (3.58).
4. Repeat 2 and 3 a few times, and project the last iterate on the feasible set.
5. Adapt the damping to the first step's ratio of true to foreseen gain (Algorithm 4.1).

The minimax refinement, the search over D_r, the reduction of a controller or of a
schedule, and the passive fit differ only in the parameters, the errors and the norm.
"""

from __future__ import annotations

from math import prod
from typing import Generic, NamedTuple

import numpy as np

from .._linalg.samples import Samples
from .._runtime.arrays import EPS, Array, squared_norms
from .constraints import Barrier, Constraints, Feasible
from .metric import Preconditioner, Solve, TiedScaling, solver_of_gram, solver_of_rows
from .norms import Evaluation, LeastSquares, Schatten, gram
from .parametrisation import (
    Expansion,
    P,
    Sampled,
    SparseParametrisation,
    Tangent,
    TiedParametrisation,
)
from .pins import Pins
from .quasi_newton import ARMIJO, InverseHessian

Norm = Schatten | LeastSquares

#: More steps than this gain less than a new Hessian and new samples do.
STEPS_PER_ROUND = 6
_MOST_BACKTRACKS = 8
# A round changes it by this factor.
_DAMPING_FACTOR = 4


class Descent(Generic[P]):
    """The current model, and the damping that suits it."""

    def __init__(self, parametrised: P, constraints: Constraints) -> None:
        self.parametrised, self._constraints = parametrised, constraints
        self._damping = 0.3
        self._feasible: Feasible[P] | None = None

    def round(self, samples: Sampled, norm: Norm) -> float:
        """Return the fall of f in a few steps."""
        if self._feasible is None:
            self._feasible = self._constraints.projected(self.parametrised, samples)
        if self._feasible is None:
            return 0.0
        self.parametrised, barriers = self._feasible
        first = _Iterate.at(self.parametrised, samples, norm)
        if not 0 < first.evaluation.norm < np.inf:
            return 0.0
        pins = self._constraints.pins
        local = _Subproblem(first, samples, norm, self._damping, pins, barriers)
        path, ratio = _quasi_newton(local, first, norm.resolution)

        # If the projection undoes the gain of all steps, it may spare the first's.
        for iterate in path[-1:] + path[:-1][:1]:
            if found := self._constraints.projected(iterate.parametrised, samples):
                end = iterate
                if found.parametrised is not iterate.parametrised:
                    end = _Iterate.at(found.parametrised, samples, norm)
                if (fall := local.first_cost - local.cost(end)) > 0:
                    self._feasible, self.parametrised = found, found.parametrised
                    break
        else:
            fall = ratio = 0.0

        # The gain is over that of the linear model, so an exact Newton step has one
        # half.
        if ratio > 0.35:
            self._damping /= _DAMPING_FACTOR
        elif ratio <= 0.1:
            self._damping *= _DAMPING_FACTOR
        self._damping = min(max(self._damping, norm.least_damping), 1e4)
        return fall


def _quasi_newton(
    local: _Subproblem[P], first: _Iterate[P], resolution: float
) -> tuple[list[_Iterate[P]], float]:
    """Return the iterates after the first, and the first step's ratio of gains."""
    inverse, gradient = InverseHessian(local.solve), local.gradient(first)
    path: list[_Iterate[P]] = []
    current, length, ratio = first, 1.0, 0.0
    while True:
        direction = -inverse.times(gradient)
        foreseen = -float(gradient @ direction)
        if not foreseen > (resolution if path else 0):
            break
        found, length = local.armijo(current, direction, foreseen, min(2 * length, 1))
        if found is None:
            break
        if not path:
            ratio = (local.first_cost - local.cost(found)) / foreseen
        path.append(current := found)
        if len(path) == STEPS_PER_ROUND or current.evaluation.norm == 0:
            break
        previous, gradient = gradient, local.gradient(current)
        inverse.update(length * direction, gradient - previous)
    return path, ratio


class _Iterate(NamedTuple, Generic[P]):
    parametrised: P
    errors: Array
    evaluation: Evaluation

    @classmethod
    def at(cls, parametrised: P, samples: Sampled, norm: Norm) -> _Iterate[P]:
        errors = samples.errors(parametrised.model)
        return cls(parametrised, errors, norm.evaluate(errors))


class _Subproblem(Generic[P]):
    """The f of one round, in its coordinates. `solve` applies H^-1."""

    def __init__(
        self,
        start: _Iterate[P],
        samples: Sampled,
        norm: Norm,
        damping: float,
        pins: Samples | None,
        barriers: list[Barrier],
    ) -> None:
        self._samples, self._norm, self._unit = samples, norm, start.evaluation.norm
        self._barriers = barriers
        self._pins: Pins | None = None
        self._multipliers: tuple[Array, Array] | None = None
        self.first_cost = self.cost(start)
        weights = samples.linearised(start.parametrised.model)
        plain = start.parametrised.tangents(samples.points)
        tangents = [self._weighed(tangent, weights) for tangent in plain]
        if isinstance(start.parametrised, SparseParametrisation):
            self.solve = self._sparse_hessian(
                start, start.parametrised, weights, damping
            )
        elif isinstance(start.parametrised, TiedParametrisation):
            self.solve = self._tied_hessian(
                start, start.parametrised, tangents, weights, damping
            )
        elif isinstance(norm, Schatten):
            self.solve = self._schatten_hessian(start, tangents, norm, damping)
        else:
            self._scaling = Preconditioner(tangents, np.ones(len(samples)), 1.0)
            rows = self._rows_of_penalties(start.parametrised)
            hessian = gram(self._scaling.tangents(tangents)) + rows.T @ rows
            self.solve = solver_of_gram(hessian, damping)
        if pins:
            self._pins = Pins(pins, self._scaling, weights)
            self.solve, multipliers = self._pins.restrict(
                start.parametrised, self.solve, self.gradient(start)
            )
            self._multipliers = pins.points, multipliers

    def cost(self, iterate: _Iterate[P]) -> float:
        # A larger growth would overflow when squared.
        growth = min(iterate.evaluation.norm / self._unit, 1e50)
        cost = growth**2 / 2 + iterate.parametrised.penalty()
        for barrier in self._barriers:
            cost += barrier.cost(iterate.parametrised.model, self._norm.power)
        return cost

    def gradient(self, iterate: _Iterate[P]) -> Array:
        """Return that of f; with pins, that of the Lagrangian."""
        gradient, parametrised = self._gradient_of_norm(iterate), iterate.parametrised
        scaled = self._scaling.gradient
        if (of_penalty := parametrised.penalty_gradients()) is not None:
            gradient += scaled(of_penalty)
        for barrier in self._barriers:
            gradient += scaled(barrier.gradients(parametrised, self._norm.power))
        if self._multipliers:
            gradient -= scaled(parametrised.pull_back(*self._multipliers))
        return gradient

    def armijo(
        self, current: _Iterate[P], direction: Array, foreseen: float, length: float
    ) -> tuple[_Iterate[P] | None, float]:
        """Return the end and the length of a step, where `foreseen` is -g^T d."""
        cost, (least, most) = self.cost(current), (0.1, 0.5)
        for _ in range(_MOST_BACKTRACKS):
            moved = current.parametrised.moved(self._scaling.steps(length * direction))
            moved = self._pins.restore(moved) if self._pins else moved
            trial = _Iterate.at(moved, self._samples, self._norm) if moved else None
            rise = self.cost(trial) - cost if trial else np.inf
            if rise < -ARMIJO * length * foreseen:
                return trial, length
            vertex = length * foreseen / (rise + length * foreseen) / 2
            length *= min(vertex, most) if vertex > least else least
        return None, 0.0

    def _gradient_of_norm(self, iterate: _Iterate[P]) -> Array:
        """Return that of the norm's term in f. Errors fall as the model rises."""
        norm, active, gradient = iterate.evaluation
        pulled = iterate.parametrised.pull_back_errors(self._samples, active, gradient)
        return -((norm / self._unit) ** 2) * self._scaling.gradient(pulled)

    def _schatten_hessian(
        self,
        start: _Iterate[P],
        tangents: list[Tangent],
        norm: Schatten,
        damping: float,
    ) -> Solve:
        """Return H^-1 with the largest terms kept, and the rest scaled to I."""
        active, count = start.evaluation.active, len(self._samples)
        parameters = sum(prod(tangent.shape) for tangent in tangents)
        terms = norm.curvature(start.errors[active] / self._unit, parameters)
        weights = np.full(count, damping / count)
        weights[active] += terms.rest
        self._scaling = Preconditioner(tangents, weights, damping / count)
        rows = terms.rows(
            tangents, active, self._scaling.bases, -self._gradient_of_norm(start)
        )
        penalties = self._rows_of_penalties(start.parametrised)
        return solver_of_rows(np.vstack([rows, penalties]))

    def _tied_hessian(
        self,
        start: _Iterate[P],
        parametrised: TiedParametrisation,
        tangents: list[Tangent],
        weights: Samples,
        damping: float,
    ) -> Solve:
        """Return H^-1, with a damping that also holds back second-order terms."""
        (_, active, gradient), count = start.evaluation, len(weights)
        pulls, counts, terms = np.zeros(count), np.full(count, 1 + damping), None
        pulls[active] = np.sqrt(squared_norms(gradient))
        if isinstance(self._norm, Schatten):
            parameters = 1 + max(each.max() for each in parametrised.places)
            terms = self._norm.curvature(start.errors[active] / self._unit, parameters)
            counts[:] = damping / count
            counts[active] += terms.rest
        factors = damping * (pulls + pulls.mean()) * weights.magnifications()
        counted = Samples(weights.points, weights.values, emphasis=np.sqrt(counts))
        self._scaling = scaling = TiedScaling(
            [Tangent(*counted.weigh_sides(t.left, t.right)) for t in tangents],
            parametrised.places,
            parametrised.curvatures(weights.points, factors),
        )
        if terms:
            slope = -self._gradient_of_norm(start)
            rows = terms.rows(tangents, active, scaling.bases, slope, scaling.joined)
            scaling.hessian += rows.T @ rows
        return solver_of_gram(scaling.hessian, EPS)

    def _sparse_hessian(
        self,
        start: _Iterate[P],
        parametrised: SparseParametrisation,
        weights: Samples,
        damping: float,
    ) -> Solve:
        """Return H^-1, with (q - 2) g g^T taken off by Sherman and Morrison's rule."""
        self._scaling = Preconditioner.identity(parametrised.shape)
        power = self._norm.power
        errors, active = start.errors / self._unit, start.evaluation.active
        solve = parametrised.inverse_hessian(
            Expansion(weights, errors, active, self._unit, power, damping)
        )
        gradient = self._gradient_of_norm(start)
        solved = solve(gradient)
        rest = max(1 - (power - 2) * gradient @ solved, 1 / (power - 1))
        return lambda x: solve(x) + (power - 2) / rest * (solved @ x) * solved

    def _rows_of_penalties(self, parametrised: P) -> Array:
        """Return R, where R^T R is the Hessian of the penalty and the barrier."""
        rows = [np.zeros((0, self._scaling.size))]
        if (gradients := parametrised.penalty_gradients()) is not None:
            root = np.sqrt(parametrised.penalty())
            rows.append(self._scaling.gradient(gradients)[None] / root)
        for barrier in self._barriers:
            rows.append(barrier.rows(parametrised, self._scaling, self._norm.power))
        return np.vstack(rows)

    def _weighed(self, tangent: Tangent, weights: Samples) -> Tangent:
        left, right = weights.weigh_sides(tangent.left, tangent.right)
        return tangent._replace(left=left / self._unit, right=right)
