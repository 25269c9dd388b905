"""What the optimiser moves, and what it moves by: models, and their sampled errors.

A `Parametrisation` is a model with coordinates for the models around it. These are a
few real matrices X, each of which changes the response at point k, to first order, by
L_k X R_k^T. That product form is what keeps a step's cost linear in the ports.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._runtime.arrays import Array

#: Applies the inverse of a Hessian to a vector, or to each column of a matrix.
Solve = Callable[[Array], Array]
#: A pole that is e**x times out of its range must save this times x**2 of the error.
POLE_PRICE = 1e-3


class Tangent(NamedTuple):
    """A real matrix of parameters X that changes sample k by left[k] X right[k]^T.

    A side that is the same for all samples may be given once. The size of
    `nonlinearity @ X` tells how far X is beyond this linearisation.
    """

    left: Array
    right: Array
    nonlinearity: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[2], self.right.shape[2]

    def pull_back(self, Z: Array) -> Array:
        """Return the gradient by X of the real inner product of the samples with Z."""
        pulls = Z.conj().swapaxes(1, 2) @ self.left
        right = np.broadcast_to(self.right, (len(pulls), *self.right.shape[1:]))
        return np.tensordot(pulls, right, ([0, 1], [0, 1])).real

    def jacobian(self) -> Array:
        """Return the derivatives, with a row for each entry of each sample."""
        products = self.left[:, :, None, :, None] * self.right[:, None, :, None, :]
        return products.reshape(prod(products.shape[:3]), prod(self.shape))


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


class Parametrisation(ABC):
    """A model with a few matrices of parameters; the first may enter linearly."""

    model: Realization

    @abstractmethod
    def tangents(self, points: Array) -> list[Tangent]:
        """Return how the response at the points depends on each parameter matrix."""

    @abstractmethod
    def moved(self, steps: Sequence[Array]) -> Self | None:
        """Return where the steps lead, or None if it is not admissible.

        Without steps for the last matrices, those stay as they are.
        """

    def pull_back(self, points: Array, Z: Array) -> list[Array]:
        """Return the gradients of the real inner product of the responses with Z."""
        return [tangent.pull_back(Z) for tangent in self.tangents(points)]

    def pull_back_errors(
        self, samples: Sampled, active: Array, Z: Array
    ) -> list[Array]:
        """Return the same for the `active` errors, which fall as the responses rise."""
        weights = samples.linearised(self.model)
        return self.pull_back(weights.points[active], weights.unweigh(Z, active))

    def penalty(self) -> float:
        """Return the relative increase in error that this model's poles are worth."""
        return 0.0

    def penalty_gradients(self) -> list[Array] | None:
        return None


P = TypeVar("P", bound=Parametrisation)


class TiedParametrisation(Parametrisation):
    """One whose parameters may stand in several matrices, with a whole Hessian."""

    @property
    @abstractmethod
    def places(self) -> list[Array]:
        """For each matrix, the number of the parameter at each of its entries."""

    @abstractmethod
    def curvatures(self, points: Array, weights: Array) -> Array:
        """Return about the weighted sum of the second derivatives by each."""


class Expansion(NamedTuple):
    """The `errors` at the samples over their Schatten norm `unit`, and the damping.

    `active` has the indices of those that count in the norm.
    """

    samples: Samples
    errors: Array
    active: Array
    unit: float
    power: int
    damping: float


class SparseParametrisation(Parametrisation):
    """One matrix of parameters, each moving few samples; it factors its own Hessian."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def inverse_hessian(self, expansion: Expansion) -> Solve:
        """Return the inverse of the damped Gauss-Newton Hessian of N^q / q."""

    def tangents(self, points: Array) -> list[Tangent]:
        """Return none, since no tangent is shared by all samples."""
        return []
