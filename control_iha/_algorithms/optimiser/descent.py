"""Descent of a sampled error over a family of models.

A round builds a damped Gauss-Newton Hessian once, and then takes a few BFGS steps from
it. Those need only gradients, and they learn what the Hessian leaves out: the bending
of the family, and with many ports most of the norm's own terms. The minimax
refinement, the search over D_r and the passive fit differ only in the family and
in the norm.
"""

from __future__ import annotations

from typing import Generic, NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.criterion import Sampled
from control_iha._algorithms.optimiser.family import F, Tangent
from control_iha._algorithms.optimiser.least_squares import LeastSquares, gram
from control_iha._algorithms.optimiser.metric import (
    Frame,
    Solve,
    solver_of_gram,
    solver_of_rows,
)
from control_iha._algorithms.optimiser.pins import Pins
from control_iha._algorithms.optimiser.projector import made_passive
from control_iha._algorithms.optimiser.schatten import Reading, Schatten
from control_iha._algorithms.optimiser.walls import Walls
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array
from control_iha._runtime.quasi_newton import InverseHessian

Norm = Schatten | LeastSquares

_BACKTRACKS = 8


class Descent(Generic[F]):
    """A family on its way down, whose model keeps its `pins` and its passivity."""

    def __init__(
        self, family: F, pins: Samples | None, passivity: Passivity | None
    ) -> None:
        self.family, self._pins, self._damping = family, pins, 0.3
        self._passivity = passivity
        self._walls: Walls | None = None

    def round(self, samples: Sampled, norm: Norm, steps: int) -> float:
        """Take up to so many steps, and return the relative fall of the norm."""
        if self._passivity and self._walls is None:
            start = made_passive(self.family, samples, self._passivity, self._pins)
            if start is None:
                return 0.0
            self.family, self._walls = start
        first = current = _Iterate.at(self.family, samples, norm)
        if not 0 < first.reading.norm < np.inf:
            return 0.0
        local = _LocalModel(
            first, samples, norm, self._damping, self._pins, self._walls
        )
        inverse, slope, trust = InverseHessian(local.solve), local.slope(first), 0.0
        length, path = 1.0, []
        for step in range(steps):
            direction = -inverse.times(slope)
            promised = -float(slope @ direction)
            if not promised > (norm.resolution if step else 0):
                break
            found, length = local.search(
                current, direction, promised, min(2 * length, 1)
            )
            if found is None:
                break
            trust = trust or (local.cost(current) - local.cost(found)) / promised
            current, previous = found, slope
            path.append(found)
            if step + 1 < steps:
                slope = local.slope(current)
                inverse.learn(length * direction, slope - previous)
        if self._passivity and path:
            current = self._passive_end(path, local, samples, norm) or first
            trust *= current is not first
        # A perfect quadratic model delivers half of what its slope promises.
        self._damping *= 0.25 if trust > 0.35 else 1 if trust > 0.1 else 4
        self._damping = min(max(self._damping, local.least_damping), 1e4)
        self.family = current.family
        return local.first_cost - local.cost(current)

    def _passive_end(
        self,
        path: list[_Iterate[F]],
        local: _LocalModel[F],
        samples: Sampled,
        norm: Norm,
    ) -> _Iterate[F] | None:
        """Project the last step, or else the first, if some gain survives that."""
        assert self._passivity
        for iterate in (path[-1], path[0])[: len(path)]:
            found = made_passive(iterate.family, samples, self._passivity, self._pins)
            end = found and _Iterate.at(found[0], samples, norm)
            if found and end and local.cost(end) < local.first_cost:
                self._walls = found[1]
                return end
        return None


class _Iterate(NamedTuple, Generic[F]):
    family: F
    errors: Array
    reading: Reading

    @classmethod
    def at(cls, family: F, samples: Sampled, norm: Norm) -> _Iterate[F]:
        errors = samples.errors(family.model)
        return cls(family, errors, norm.read(errors))


class _LocalModel(Generic[F]):
    """The cost around one iterate, in coordinates that suit it.

    The cost is half the squared norm, relative to the iterate's, plus any penalty.
    """

    def __init__(
        self,
        start: _Iterate[F],
        samples: Sampled,
        norm: Norm,
        damping: float,
        pins: Samples | None,
        walls: Walls | None,
    ) -> None:
        self._samples, self._norm, self._unit = samples, norm, start.reading.norm
        self._walls = walls if walls and len(walls.points) else None
        self._pins: Pins | None = None
        self._reactions: tuple[Array, Array] | None = None
        self.first_cost = self.cost(start)
        weights = samples.linearised(start.family.model)
        tangents = [
            self._weighed(t, weights) for t in start.family.tangents(samples.points)
        ]
        if isinstance(norm, Schatten):
            self.solve, self.least_damping = (
                self._largest_terms(start, tangents, norm, damping),
                1e-5,
            )
        else:
            self._frame = Frame(tangents, np.ones(len(samples)), 1.0)
            rows = self._rows_of_penalties(start.family)
            hessian = gram(self._frame.tangents(tangents)) + rows.T @ rows
            self.solve = solver_of_gram(hessian, damping)
            self.least_damping = 1e-12
        if pins:
            self._pins = Pins(pins, self._frame, weights)
            self.solve, forces = self._pins.restrict(
                start.family, self.solve, self.slope(start)
            )
            self._reactions = pins.points, forces

    def cost(self, iterate: _Iterate[F]) -> float:
        ratio = min(iterate.reading.norm / self._unit, 1e50)
        cost, walls = ratio**2 / 2 + iterate.family.penalty(), self._walls
        return cost + (
            walls.cost(iterate.family.model, self._norm.power) if walls else 0
        )

    def slope(self, iterate: _Iterate[F]) -> Array:
        """Return the cost's gradient; with pins, that of their Lagrangian."""
        slope, family = self._slope_of_norm(iterate), iterate.family
        if (slopes := family.penalty_slopes()) is not None:
            slope += self._frame.slope(slopes)
        if self._walls:
            slope += self._frame.slope(self._walls.slopes(family, self._norm.power))
        if self._reactions:
            slope -= self._frame.slope(family.pull_back(*self._reactions))
        return slope

    def search(
        self, current: _Iterate[F], direction: Array, promised: float, length: float
    ) -> tuple[_Iterate[F] | None, float]:
        """Shorten a step until the cost falls; return its end and its length."""
        cost = self.cost(current)
        for _ in range(_BACKTRACKS):
            family = current.family.moved(self._frame.steps(length * direction))
            family = self._pins.restore(family) if self._pins else family
            trial = _Iterate.at(family, self._samples, self._norm) if family else None
            rise = self.cost(trial) - cost if trial else np.inf
            if rise < -1e-4 * length * promised:
                return trial, length
            shortening = length * promised / (rise + length * promised) / 2
            length *= min(shortening, 0.5) if shortening > 0.1 else 0.1
        return None, 0.0

    def _slope_of_norm(self, iterate: _Iterate[F]) -> Array:
        norm, active, gradient = iterate.reading
        samples = self._samples.linearised(iterate.family.model)
        pulled = iterate.family.pull_back(
            samples.points[active], samples.unweigh(gradient, active)
        )
        return -((norm / self._unit) ** 2) * self._frame.slope(pulled)

    def _largest_terms(
        self,
        start: _Iterate[F],
        tangents: list[Tangent],
        norm: Schatten,
        damping: float,
    ) -> Solve:
        """Keep the Hessian's largest terms, and put the rest into the frame."""
        active, count = start.reading.active, len(self._samples)
        parameters = sum(
            rows * columns for rows, columns in (t.shape for t in tangents)
        )
        terms = norm.curvature(start.errors[active] / self._unit, parameters)
        weights = np.full(count, damping / count)
        weights[active] += terms.rest
        self._frame = Frame(tangents, weights, damping / count)
        rows = terms.rows(
            tangents, active, self._frame.bases, -self._slope_of_norm(start)
        )
        return solver_of_rows(np.vstack([rows, self._rows_of_penalties(start.family)]))

    def _rows_of_penalties(self, family: F) -> Array:
        """Return the Hessian's squares from the poles' penalty and from the walls."""
        rows = [np.zeros((0, self._frame.size))]
        if (slopes := family.penalty_slopes()) is not None:
            rows.append(self._frame.slope(slopes)[None] / np.sqrt(family.penalty()))
        if self._walls:
            rows.append(self._walls.rows(family, self._frame, self._norm.power))
        return np.vstack(rows)

    def _weighed(self, tangent: Tangent, weights: Samples) -> Tangent:
        left, right = weights.weigh_sides(tangent.left, tangent.right)
        return tangent._replace(left=left / self._unit, right=right)
