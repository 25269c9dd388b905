"""The Galerkin projection of a sparse model on a growing basis.

One basis holds the solves of both sides. The projection is then a Hermite interpolant
at every shift, and it is stable whenever the model is dissipative: a structure's
definite mass, damping and stiffness all stay definite.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ..._linalg.realization import Realization
from ..._runtime.arrays import TINY, Array, Sparse
from ..._runtime.tolerances import RESPONSE_ROUNDING
from .krylov import Basis
from .precision import Precision
from .ritz_modes import Forms, Modes

# Residuals have n entries; this many random combinations of them tell their norm.
SKETCH_ROWS = 16


class Projected(NamedTuple):
    """A projection in standard form, with the sketches as extra inputs and outputs.

    `modes` are there if it was built from them, each with an accuracy of its own. If
    not, its poles have the rounding errors of the mesh's fastest.
    """

    model: Realization
    modes: Modes | None = None
    is_definite: bool = False


class Galerkin(ABC):
    """V^T P V for each coefficient P, with the ports that residuals need.

    With a sketch S, the rows C V are followed by every S P V and last by S W V, where
    |x|^T |P_0| |x| is about the squared norm of W x. Likewise for the columns V^T B.
    Any realization of the projection then yields its own residuals, and its
    sensitivity to rounding.

    `speed` is the distance of the mesh's farthest pole, and `reach` that of the
    farthest which a port may feel. `slowness` is a guess at the nearest one's share of
    `speed`, and `lowest_rate` is the slowest unknown's. `dimension` is that of the
    space which the basis can fill.
    """

    slowness: float
    lowest_rate: float
    precision = Precision()

    def __init__(
        self,
        coefficients: Sequence[Sparse],
        row_sums: Sequence[Array],
        B: Array,
        outputs: Sequence[Array],
        D: Array,
        is_symmetric: bool,
        speeds: tuple[float, float],
        confine: Callable[[Array], Array] | None = None,
    ) -> None:
        self.coefficients, self.D, (self.speed, self.reach) = coefficients, D, speeds
        self.order = self.dimension = n = len(B)
        self._B, self._outputs, self._is_symmetric = B, outputs, is_symmetric
        self._row_sums, rng = row_sums, np.random.default_rng(0)
        entries = rng.standard_normal(n), rng.integers(SKETCH_ROWS, size=n)
        sketch = sp.csc_array((*entries, np.arange(n + 1)), (SKETCH_ROWS, n))
        self._weighted_sketch = sketch @ sp.diags_array(np.sqrt(row_sums[0]))
        self._sketch = confine(sketch.toarray()) if confine else sketch
        self.sketched_sides = [self._sketch @ B], [self._sketch @ C.T for C in outputs]
        self._basis, extra = Basis(), SKETCH_ROWS * (len(coefficients) + 1)
        self._independent, self._mixtures = _mixtures(coefficients)
        self._projected = [np.zeros((0, 0))] * len(coefficients)
        self._inputs = np.zeros((0, B.shape[1] + extra))
        self._rows = [np.zeros((len(D) + extra, 0))] * len(outputs)

    def __len__(self) -> int:
        return len(self._inputs)

    def copy(self) -> Self:
        """Return a projection that shares these vectors, and can grow alone."""
        duplicate = copy.copy(self)
        duplicate._basis = Basis()
        duplicate._basis.blocks += self._basis.blocks
        return duplicate

    def extend(self, rows: Array) -> None:
        new = self._new_vectors(rows)
        del rows
        if len(new) == 0:
            return
        columns = np.ascontiguousarray(new.T)
        old = len(self)
        lefts, rights = self._images(columns)
        self._projected = [
            np.block([[known, right[:old]], [left[:-SKETCH_ROWS].T]])
            for known, left, right in zip(self._projected, lefts, rights, strict=True)
        ]
        weighted = self._weighted_sketch @ columns
        lefts = np.vstack([*lefts[:, -SKETCH_ROWS:], weighted])
        rights = np.vstack([*rights[:, -SKETCH_ROWS:], weighted])
        self._inputs = np.vstack([self._inputs, np.hstack([new @ self._B, lefts.T])])
        # The sketches see the displacements, and not the velocities.
        self._rows = [
            np.hstack([old, np.vstack([C @ columns, 0 * rights if power else rights])])
            for power, (old, C) in enumerate(
                zip(self._rows, self._outputs, strict=True)
            )
        ]

    @abstractmethod
    def realize(self) -> Projected: ...

    def as_unfinished(self) -> Self:
        """Return the projection as it is best used if it cannot grow far enough."""
        return self

    @property
    def _extended_d(self) -> Array:
        return np.pad(self.D, (0, SKETCH_ROWS * (len(self.coefficients) + 1)))

    @abstractmethod
    def _new_vectors(self, rows: Array) -> Array: ...

    def _forms(self, shapes: Array, origin: float = 0.0) -> Forms:
        """Return those of mixtures of the basis vectors, from their full entries."""
        X = self._basis.combined(shapes)
        images = [P @ X if X.size else X for P in self.coefficients]
        images[0] = images[0] + origin * images[-1]
        products = [X.T @ image for image in images]
        return Forms(products, [sums @ X**2 for sums in self._row_sums])

    def _images(self, columns: Array) -> tuple[Array, Array]:
        """Return [V S^T]^T times P^T, and times P, times the new columns of V."""
        own = np.eye(len(self._basis), columns.shape[1], -len(self))

        def images(matrices: Iterable[Sparse]) -> Array:
            parts = [np.vstack([own, self._sketch @ columns])]
            for product in (matrix @ columns for matrix in matrices):
                inner = self._basis.coefficients(product.T)
                parts.append(np.vstack([inner, self._sketch @ product]))
            return np.tensordot(self._mixtures, parts, 1)

        lefts = images(matrix.T for matrix in self._independent)
        return lefts, lefts if self._is_symmetric else images(self._independent)


def _mixtures(coefficients: Sequence[Sparse]) -> tuple[list[Sparse], Array]:
    """Return some coefficients, and all as sums of the identity and those.

    A unit mass matrix, or damping that is proportional, then needs no projecting.
    """
    n, count = coefficients[0].shape[0], len(coefficients)
    probes = np.random.default_rng(0).standard_normal((n, 4))
    independent, images, mixtures = [], [probes], np.zeros((count, count + 1))
    for index in (count - 1, *range(count - 1)):
        image = coefficients[index] @ probes
        known = np.column_stack([each.ravel() for each in images])
        sizes = np.linalg.norm(known, axis=0) + TINY
        shares = np.linalg.lstsq(known / sizes, image.ravel(), rcond=None)[0] / sizes
        misses = np.abs((known @ shares).reshape(image.shape) - image)
        if np.all(misses.max(axis=1) <= RESPONSE_ROUNDING * np.abs(image).max(axis=1)):
            mixtures[index, : len(images)] = shares
        else:
            mixtures[index, len(images)] = 1
            independent.append(coefficients[index])
            images.append(image)
    return independent, mixtures[:, : len(images)]
