"""The one question that the optimiser asks: what is this model's error, and where?

Weights and closed loops are different answers to it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from control_iha._models.small.frequencies import (
    Peaks,
    crests,
    distinct,
    heights_near_the_top,
    locate_peaks,
    resolving_grid,
)
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array, gains, squared_norms

# Samples for the optimiser lie this far apart along the error curve, whose radius is 1.
_ARC_STEP = 0.8


class Sampled(Protocol):
    """A criterion at some points."""

    @property
    def points(self) -> Array: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Array) -> Self: ...

    def __add__(self, other: Self) -> Self: ...

    def errors(self, model: Realization) -> Array:
        """Return the matrices whose largest gain is a model's error."""

    def unrolled(self) -> Self:
        """Return samples with the same largest gain, that can be linearised."""

    def linearised(self, model: Realization) -> Samples:
        """Return the weights through which a change of the model reaches its errors."""


S = TypeVar("S", bound=Sampled)


class Criterion(ABC, Generic[S]):
    """A model must take the values in `pins`, at real points, and have `passivity`."""

    pins: Samples | None
    passivity: Passivity | None = None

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

    def survey(self, model: Realization, accuracy: float = 1e-4) -> Survey[S]:
        """Return a model's error on frequencies that resolve it, with its peaks."""
        return Survey(self, model, accuracy)

    def peaks(self, model: Realization) -> Peaks:
        """Return the highest peaks of a model's error."""
        return self.survey(model, 1e-9).peaks

    def error(self, model: Realization) -> float:
        return self.peaks(model).height

    def is_within(self, model: Realization, error: float) -> bool:
        """Whether a model's error is below this. Most are ruled out on the grid."""
        on_grid = self.on_grid.errors(model)
        worst = on_grid[np.argsort(squared_norms(on_grid))[-8:]]
        return bool(gains(worst).max() < error and self.error(model) < error)


class Survey(Generic[S]):
    """The error of one model along the whole axis."""

    def __init__(
        self, criterion: Criterion[S], model: Realization, accuracy: float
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
        errors *= 1 / (self.peaks.height or 1.0)
        #: The error's rough course, by which to tell one model from another.
        self.sketch = errors[::3].astype(np.complex64)
        self._strides = np.sqrt(squared_norms(np.diff(errors, axis=0)))

    def telling_samples(self, *known: Array) -> S:
        """Return few samples that show the error of this model and of nearby ones.

        `known` holds frequencies at which such models have peaked.
        """
        criterion, on_grid = self._criterion, len(self._criterion.grid)
        passed = 1 + np.flatnonzero(
            np.diff(np.cumsum(self._strides) // _ARC_STEP, prepend=0)
        )
        is_chosen = np.zeros(on_grid + len(self._own), bool)
        # Peaks below today's highest become tomorrow's highest.
        is_chosen[self._order[crests(self._heights, 1 / 3)]] = True
        is_chosen[passed] = is_chosen[on_grid::2] = is_chosen[-1] = True
        peaks = criterion.sample(np.unique(np.concatenate([self.peaks.omega, *known])))
        chosen = criterion.on_grid[is_chosen[:on_grid]] + peaks
        return (chosen + self._own[is_chosen[on_grid:]]).unrolled()


AnyCriterion = Criterion[Any]
