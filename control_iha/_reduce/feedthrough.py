"""The models that share the interpolation conditions of an H2-optimal one.

    (A + L Dr R,  B - L Dr,  C - Dr R,  D + Dr),   L: r x p,  Dr: p x m,  R: m x r.

This is the paper's Theorem 2.2, with a matrix Dr for several inputs and outputs. The
error is not convex in Dr, so lines are scanned for valleys before any is descended.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from .._linalg.balancing import balance
from .._linalg.frequencies import FINE, heights_near_the_top
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.stability import is_safely_stable
from .._optimiser.multistart import minimise
from .._optimiser.objective import Objective
from .._optimiser.parametrisation import Parametrisation, Tangent
from .._runtime.arrays import Array, gains, times

# Fractions of the largest useful D_r. The stable interval around zero can be narrow.
_SCAN = np.concatenate([np.geomspace(1e-4, 0.025, 6), np.linspace(0.05, 1, 20)])
_SCAN = np.concatenate([-_SCAN[::-1], [0], _SCAN])


@dataclass(frozen=True)
class Feedthroughs(Parametrisation):
    """Those models, for one `base` (A, B, C, D)."""

    base: Realization
    L: Array
    R: Array
    Dr: Array

    @classmethod
    def interpolating(cls, h2_optimal: Realization) -> Self:
        """Return those with the same values and slopes at the mirrored poles.

        L and R are the paper's vectors of ones, carried from the raw Krylov bases
        into balanced coordinates, where they are Sigma^-1 C^T and B^T Sigma^-1.
        """
        base, values = balance(h2_optimal)
        return cls(base, (base.C / values).T, base.B.T / values, 0 * base.D)

    @classmethod
    def offsets(cls, base: Realization) -> Self:
        """Return those that add a constant and change nothing else."""
        return cls(base, 0 * base.C.T, 0 * base.B.T, 0 * base.D)

    @property
    def T(self) -> Self:
        return type(self)(self.base.T, self.R.T, self.L.T, self.Dr.T)

    @cached_property
    def model(self) -> Realization:  # type: ignore[override]
        base, L, R, Dr = self.base, self.L, self.R, self.Dr
        A, B, C = base.A + L @ Dr @ R, base.B - L @ Dr, base.C - Dr @ R
        return Realization(A, B, C, base.D + Dr)

    def tangents(self, points: Array) -> list[Tangent]:
        model, (p, m) = self.model, self.Dr.shape
        left = np.eye(p) - times(model.output_states(points, model.C), self.L)
        right = np.eye(m) - times(model.input_states(points), self.R.T)
        return [Tangent(left, right)]

    def moved(self, steps: Sequence[Array]) -> Self | None:
        member = replace(self, Dr=self.Dr + steps[0])
        return member if is_safely_stable(member.model) else None


def best_feedthrough(parametrised: Feedthroughs, objective: Objective) -> Feedthroughs:
    """Return the stable member with the smallest error, never worse than D_r = 0.

    A scalar d_r is searched globally. A matrix is scanned along several lines, and
    then optimised as a whole from the best valleys.
    """
    sweep = objective.sweep(parametrised.model, FINE)
    peaks = sweep.peaks
    if peaks.height == 0:
        return parametrised
    samples = sweep.working_samples()
    errors = samples.errors(parametrised.model)
    # The error at infinity moves by D_r itself, so no longer D_r can be an improvement.
    reach = peaks.height + gains(errors[-1:])[0]
    lines = [reach * line for line in _lines(errors, int(samples.points.imag.argmin()))]
    valleys = [v for line in lines for v in _valleys(parametrised, line, samples)]
    valleys.sort(key=lambda valley: valley[0])
    if parametrised.Dr.size > 1:
        starts = [parametrised.moved([_SCAN[at] * line]) for _, line, at in valleys[:2]]
        return _best_matrix([*filter(None, starts), parametrised], objective)

    best, least = parametrised, peaks.height
    for sampled, line, at in valleys:
        # Samples may overstate a valley.
        if sampled < 1.2 * least:
            error, member = _valley_floor(parametrised, line, at, objective)
            if member and error < least:
                best, least = member, error
    return best


def with_best_constant(model: Realization, objective: Objective) -> Realization:
    """Return the model with the D that makes its error least."""
    parametrised = Feedthroughs.offsets(model)
    if model.D.size == 1:
        return best_feedthrough(parametrised, objective).model
    # The error is convex in D, so one start is enough.
    return _best_matrix([parametrised], objective).model


def _best_matrix(starts: list[Feedthroughs], objective: Objective) -> Feedthroughs:
    if objective.target.is_wide:
        return minimise(objective.T, [start.T for start in starts]).T
    return minimise(objective, starts)


def _lines(errors: Array, at_zero: int) -> list[Array]:
    """Return unit directions for D_r: the error at its peak, at zero and on average."""
    if errors[0].size == 1:
        return [np.ones((1, 1))]
    hints = [errors[gains(errors).argmax()], errors[at_zero], errors.mean(axis=0)]
    return [h.real / np.linalg.norm(h.real, 2) for h in hints if h.real.any()]


def _valleys(
    parametrised: Feedthroughs, line: Array, samples: Samples
) -> Iterator[tuple[float, Array, int]]:
    """Yield the local minima of the sampled error along a line, with their places."""
    heights = np.full(len(_SCAN) + 2, np.inf)
    for at, fraction in enumerate(_SCAN):
        if member := parametrised.moved([fraction * line]):
            heights[at + 1] = heights_near_the_top(samples.errors(member.model)).max()
    inner = heights[1:-1]
    for at in np.flatnonzero((inner < heights[:-2]) & (inner <= heights[2:])).tolist():
        yield inner[at], line, at


def _valley_floor(
    parametrised: Feedthroughs, line: Array, at: int, objective: Objective
) -> tuple[float, Feedthroughs | None]:
    """Return the least true error near one place of the scan, and its model."""
    unstable = 1e3 * np.abs(line).max()

    def error(fraction: float) -> float:
        member = parametrised.moved([fraction * line])
        if member is None:
            # A slope towards the valley leads the search back to stable models.
            return unstable * (1 + abs(fraction - _SCAN[at]))
        sweep = objective.sweep(member.model, 1e-6)
        return min(sweep.peaks.height, unstable)

    # Two cells to each side, since samples may misplace the valley a little.
    low, high = _SCAN[max(at - 2, 0)], _SCAN[min(at + 2, len(_SCAN) - 1)]
    floor = minimize_scalar(
        error, bounds=(low, high), options={"xatol": 3e-4 * (high - low)}
    )
    member = parametrised.moved([floor.x * line])
    return (objective.error(member.model) if member else np.inf), member
