"""The one question that the optimiser asks: what is this model's error, and where?

A criterion gives a matrix E(jw) for each model and frequency, and the error is

    max over w of the largest singular value of E(jw).

Weights, bands and closed loops are different E. A `Sweep` finds that maximum on a grid
that resolves the poles of E, and picks the few samples on which to descend.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from .._linalg.frequencies import (
    FINE,
    ROUGH,
    Peaks,
    distinct,
    heights_near_the_top,
    local_maxima,
    locate_peaks,
    resolving_grid,
)
from .._linalg.realization import Realization
from .._runtime.arrays import Array, as_scale, gains, squared_norms
from .constraints import Constraints
from .parametrisation import Sampled

S = TypeVar("S", bound=Sampled)
M = TypeVar("M")


class Criterion(ABC, Generic[M]):
    """An error to minimise, over the models that meet the `constraints`."""

    constraints: Constraints

    @abstractmethod
    def sweep(self, model: M, accuracy: float = ROUGH) -> Any:
        """Return the `peaks`, the `curve` and the `working_samples` of its error."""

    def peaks(self, model: M) -> Peaks:
        """Return the highest peaks of a model's error."""
        peaks: Peaks = self.sweep(model, FINE).peaks
        return peaks

    def error(self, model: M) -> float:
        return self.peaks(model).height


class ResponseCriterion(Criterion[Realization], Generic[S]):
    """That of one model, which is judged along one frequency axis."""

    @property
    @abstractmethod
    def poles(self) -> Array:
        """The poles that every model's error has."""

    @abstractmethod
    def sample(self, omega: Array) -> S: ...

    def frequencies_of(self, model: Realization) -> Array:
        """Return frequencies that resolve what a model adds to the error."""
        return resolving_grid(model.poles)

    @cached_property
    def grid(self) -> Array:
        return resolving_grid(self.poles)

    @cached_property
    def on_grid(self) -> S:
        return self.sample(self.grid)

    def sweep(self, model: Realization, accuracy: float = ROUGH) -> Sweep[S]:
        """Return a model's error on frequencies that resolve it, with its peaks."""
        return Sweep(self, model, accuracy)

    def samples_near(self, model: Realization) -> S:
        return self.sweep(model).working_samples()

    def is_within(self, model: Realization, error: float) -> bool:
        """Whether a model's error is below this. Most are ruled out on the grid."""
        on_grid = self.on_grid.errors(model)
        worst = on_grid[np.argsort(squared_norms(on_grid))[-8:]]
        return bool(gains(worst).max() < error and self.error(model) < error)


class Sweep(Generic[S]):
    """The error of one model along the whole axis."""

    def __init__(
        self, criterion: ResponseCriterion[S], model: Realization, accuracy: float
    ) -> None:
        own_grid = criterion.frequencies_of(model)
        self._criterion, self._own = criterion, criterion.sample(own_grid)
        errors, own = criterion.on_grid.errors(model), self._own.errors(model)
        omega = np.append(criterion.grid, own_grid)
        self._order = distinct(omega)
        heights = np.append(heights_near_the_top(errors), heights_near_the_top(own))
        self.omega, self._heights = omega[self._order], heights[self._order]
        self.peaks = locate_peaks(
            lambda w: criterion.sample(w).errors(model),
            self.omega,
            self._heights,
            accuracy,
        )
        errors *= 1 / as_scale(self.peaks.height)
        #: The error over its peak at some frequencies, by which to tell models apart.
        self.curve = errors[::3].astype(np.complex64)
        self._strides = np.sqrt(squared_norms(np.diff(errors, axis=0)))

    def working_samples(self, *known: Array) -> S:
        """Return few samples that show the error of this model and of nearby ones.

        `known` holds frequencies at which such models have peaked.
        """
        criterion, on_grid = self._criterion, len(self._criterion.grid)
        # Samples lie at even steps along the error curve, whose radius is 1.
        arcs = np.cumsum(self._strides) // 0.8
        passed = 1 + np.flatnonzero(np.diff(arcs, prepend=0))
        is_chosen = np.zeros(on_grid + len(self._own), bool)
        # Peaks below today's highest become tomorrow's highest.
        is_chosen[self._order[local_maxima(self._heights, 1 / 3)]] = True
        is_chosen[passed] = is_chosen[on_grid::2] = is_chosen[-1] = True
        peaks = criterion.sample(np.unique(np.concatenate([self.peaks.omega, *known])))
        chosen = criterion.on_grid[is_chosen[:on_grid]] + peaks
        return (chosen + self._own[is_chosen[on_grid:]]).unrolled()


AnyCriterion = ResponseCriterion[Any]
