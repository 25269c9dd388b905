"""Levenberg-Marquardt descent of a sampled error over a family of models.

The minimax refinement, the search over D_r and the least-squares fit differ only in
the family and in the power of the norm.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.schatten import Expansion, Tangent, schatten_norm
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array, times

_PIN_TOLERANCE = 1e-13


class Direction(NamedTuple):
    """A tangent of a family; `guard @ X` is how far X strains its linearisation."""

    tangent: Tangent
    guard: Array | None = None


class Family(ABC):
    """A model, with coordinates for the models around it."""

    model: Realization

    @abstractmethod
    def directions(self, points: Array) -> list[Direction]:
        """Return how the response at the points depends on each parameter matrix."""

    @abstractmethod
    def moved(self, steps: Sequence[Array]) -> Self | None:
        """Return the member that the steps lead to, or None if it is not admissible."""

    def penalty(self) -> float:
        """Return the relative increase in error that this member's poles are worth."""
        return 0.0

    def penalty_slopes(self) -> list[Array] | None:
        return None


F = TypeVar("F", bound=Family)


def descend(
    family: F,
    samples: Samples,
    power: float,
    *,
    steps: int,
    tolerance: float,
    pins: Samples | None = None,
) -> F:
    """Lower the error's norm until a step promises less than `tolerance` of it.

    If the family's model interpolates `pins`, so does the result.
    """
    errors = samples.errors(family.model)
    norm, damping = schatten_norm(errors, power), 1e-2
    for _ in range(steps):
        if not norm > 0:
            break
        local = _LocalModel(family, samples, errors / norm, norm, power, pins)
        for _ in range(12):
            step = local.step(damping)
            promised = local.decrease(step)
            if promised < tolerance and local.decrease(local.step(1e-4)) < tolerance:
                return family
            trial = local.follow(step, damping)
            if trial is not None:
                trial_errors = samples.errors(trial.model)
                trial_norm = schatten_norm(trial_errors, power)
                gained = (1 - (trial_norm / norm) ** 2) / 2
                gained += family.penalty() - trial.penalty()
                if gained > 0:
                    break
            damping *= 6
        else:
            break
        damping *= max(1 / 6, 1 - (2 * min(gained / promised, 1) - 1) ** 3)
        family, errors, norm = trial, trial_errors, trial_norm
    return family


def pin(family: F, samples: Samples, pins: Samples) -> F | None:
    """Move a family, as little as the samples can tell, to interpolate `pins`."""
    norm = float(np.linalg.norm(samples.errors(family.model))) or 1.0
    return _Coordinates(family, samples, norm).restore(family, pins)


class _Coordinates:
    """Parameters in which a step of length 1 changes the error by about its own size.

    Each side of each tangent is made orthonormal over the samples. This removes the
    ill-conditioning that comes from wide ranges of poles and of Hankel values.
    """

    def __init__(self, family: Family, samples: Samples, norm: float) -> None:
        self.tangents: list[Tangent] = []
        self._bases: list[tuple[Array, Array]] = []
        self._size = np.abs(samples.values).max()
        for (left, right), guard in family.directions(samples.points):
            if samples.left is not None:
                left = samples.left @ left
            if samples.right is not None:
                right = samples.right.swapaxes(1, 2) @ right
            right_basis = _whitener(right)
            if guard is None:
                left_basis = _whitener(left / norm)
            else:
                strain = guard * np.linalg.norm(right_basis) / np.sqrt(len(right_basis))
                left_basis = _whitener(np.concatenate([left / norm, strain], axis=1))
            self._bases.append((left_basis, right_basis))
            self.tangents.append(self._whiten(Tangent(left / norm, right), -1))

    def matrices(self, step: Array) -> list[Array]:
        """Cut a vector of parameters into one matrix a tangent."""
        pieces, start = [], 0
        for rows, columns in (tangent.shape for tangent in self.tangents):
            pieces.append(step[start : start + rows * columns].reshape(rows, columns))
            start += rows * columns
        return pieces

    def move(self, family: F, step: Array) -> F | None:
        pairs = zip(self.matrices(step), self._bases, strict=True)
        return family.moved([left @ X @ right.T for X, (left, right) in pairs])

    def slope(self, slopes: Sequence[Array]) -> Array:
        """Convert a gradient from the family's own parameters."""
        pairs = zip(slopes, self._bases, strict=True)
        return np.concatenate([(L.T @ G @ R).ravel() for G, (L, R) in pairs])

    def pin_jacobian(self, family: Family, pins: Samples) -> Array:
        directions = enumerate(family.directions(pins.points))
        blocks = [self._whiten(d.tangent, index).jacobian() for index, d in directions]
        return np.hstack(blocks).real

    def restore(self, family: F | None, pins: Samples) -> F | None:
        """Return to the pinned values by Newton's method, with shortest steps."""
        closest, miss = None, np.inf
        for _ in range(12):
            if family is None:
                break
            errors = pins.errors(family.model).real.ravel()
            if (size := np.abs(errors).max()) < miss:
                closest, miss = family, size
            if miss <= _PIN_TOLERANCE * self._size:
                break
            step = np.linalg.lstsq(self.pin_jacobian(family, pins), errors, rcond=1e-12)
            family = self.move(family, step[0])
        return closest if miss <= 1e3 * _PIN_TOLERANCE * self._size else None

    def _whiten(self, tangent: Tangent, index: int) -> Tangent:
        left, right = self._bases[index]
        return Tangent(times(tangent.left, left), times(tangent.right, right))


class _LocalModel(Generic[F]):
    """The quadratic model of the error's norm around one member of a family."""

    def __init__(
        self,
        family: F,
        samples: Samples,
        errors: Array,
        norm: float,
        power: float,
        pins: Samples | None,
    ) -> None:
        self._family, self._samples, self._pins = family, samples, pins
        self._errors, self._norm = errors, norm
        self._frame = _Coordinates(family, samples, norm)
        self._expansion = Expansion(errors, power)
        self._downhill = self._pull_back(self._expansion.gradient)
        self._hessian = self._expansion.hessian(self._frame.tangents)
        if (slopes := family.penalty_slopes()) is not None:
            slope = self._frame.slope(slopes)
            self._downhill -= slope
            self._hessian += np.outer(slope, slope) / family.penalty()
        hessian, free = self._hessian, None
        if pins:
            free = la.null_space(self._frame.pin_jacobian(family, pins), rcond=1e-12)
            hessian = free.T @ hessian @ free
        curvatures, axes = np.linalg.eigh(hessian)
        self._curvatures = np.maximum(curvatures, 0)
        self._axes = axes if free is None else free @ axes
        # A high power sees one sample at a time, and least squares sees them all.
        self._unit = 1 / len(samples) if power > 2 else 1.0

    def step(self, damping: float) -> Array:
        return self._solve(self._downhill, damping)

    def decrease(self, step: Array) -> float:
        return float(step @ self._downhill - step @ self._hessian @ step / 2)

    def follow(self, step: Array, damping: float) -> F | None:
        """Take a step, and correct it for the bending of the family.

        The valleys of a high power are narrow and curved; without the correction,
        steps would have to be tiny to stay inside them.
        """
        first = self._frame.move(self._family, step)
        if first is None:
            return None
        pieces = zip(self._frame.tangents, self._frame.matrices(step), strict=True)
        foreseen = self._errors - sum(tangent.apply(X) for tangent, X in pieces)
        surprise = self._samples.errors(first.model) / self._norm - foreseen
        mend = self._solve(self._pull_back(self._expansion.curve(surprise)), damping)
        second = self._frame.move(self._family, step + mend)
        return self._frame.restore(second, self._pins) if self._pins else second

    def _solve(self, force: Array, damping: float) -> Array:
        stiffness = self._curvatures + damping * self._unit
        return self._axes @ (force @ self._axes / stiffness)

    def _pull_back(self, Z: Array) -> Array:
        return np.concatenate([t.pull_back(Z).ravel() for t in self._frame.tangents])


def _whitener(matrices: Array) -> Array:
    """Return the real T that makes the columns of the stacked matrices orthonormal."""
    count, rows, columns = matrices.shape
    flat = matrices.reshape(count * rows, columns)
    gram = (flat.conj().T @ flat).real
    sizes = np.sqrt(gram.diagonal())
    sizes = np.where(sizes > 0, sizes, sizes.max(initial=0) or 1.0)
    # The ridge spares columns that the samples cannot tell apart.
    ridged = gram / sizes / sizes[:, None] + 1e-12 * np.eye(columns)
    return np.linalg.inv(np.linalg.cholesky(ridged)).T / sizes[:, None]
