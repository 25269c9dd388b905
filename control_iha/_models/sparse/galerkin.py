"""The Galerkin projection of a sparse model on a growing basis.

One basis holds the solves of both sides. The projection is then a Hermite interpolant
at every shift, and it is stable whenever the model is dissipative: a structure's
definite mass, damping and stiffness all stay definite.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from control_iha._models.precision import Precision
from control_iha._models.small.deflation import standard_form
from control_iha._models.small.realization import Realization
from control_iha._models.sparse.differential_states import DifferentialStates
from control_iha._models.sparse.finite_subspace import FiniteSubspace
from control_iha._models.sparse.krylov import Basis
from control_iha._models.sparse.multipliers import AllowedMotions
from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.ritz_modes import Forms, Modes, ritz_modes
from control_iha._models.sparse.structural_modes import (
    SecondOrder,
    condensed_shapes,
    first_order,
    modal_first_order,
)
from control_iha._models.sparse.structure import Structure
from control_iha._runtime.arrays import EPS, TINY, Array, Sparse

# Residuals have n entries; this many random combinations of them tell their norm.
SKETCH_ROWS = 16
# In a projection, a rate this many times the mesh's is still resolved to four digits.
_RESOLVED_RATES = 1e12
# A mode this many times beyond the highest rate of any unknown has no mass.
_MASSLESS = 1e3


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
    `speed`. `dimension` is that of the space which the basis can fill.
    """

    slowness: float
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
        twin = copy.copy(self)
        twin._basis = Basis()
        twin._basis.blocks += self._basis.blocks
        return twin

    def extend(self, rows: Array) -> None:
        new = self._new_vectors(rows)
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
        lefts, rights = (
            np.vstack([*images[:, -SKETCH_ROWS:], weighted])
            for images in (lefts, rights)
        )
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
        """Project on some combinations of the basis vectors, from their full entries."""
        X = self._basis.combined(shapes)
        images = [P @ X if X.size else X for P in self.coefficients]
        images[0] = images[0] + origin * images[-1]
        return Forms(
            [X.T @ image for image in images], [w @ X**2 for w in self._row_sums]
        )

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


class PencilGalerkin(Galerkin):
    """`horizon` is given if infinite poles are not marked as algebraic states."""

    slowness = 1e-6

    def __init__(self, pencil: Pencil, origin: float, horizon: float | None) -> None:
        part, rates = DifferentialStates(pencil), pencil.rates(origin)
        self._states, self._origin = part.states, origin
        self._subspace = FiniteSubspace(pencil, horizon) if horizon else None
        speed, is_light = (
            part.speed(origin),
            rates.is_light & (pencil.E.diagonal() != 0),
        )
        reach = max(rates.highest, speed) if pencil.touches(is_light) else speed
        row_sums = [abs(P).sum(axis=1)[part.states] for P in pencil.coefficients]
        super().__init__(
            [-part.A, part.E],
            row_sums,
            part.B,
            [part.C],
            part.D,
            part.is_symmetric,
            (speed, min(reach, _RESOLVED_RATES * speed)),
        )

    def realize(self) -> Projected:
        (minus_a, E), B, (C,) = self._projected, self._inputs, self._rows
        origin, D = self._origin, self._extended_d
        if self._is_symmetric and len(self):
            with suppress(la.LinAlgError):
                forms, highest = partial(self._forms, origin=origin), self.speed / EPS
                modes = ritz_modes(
                    minus_a + origin * E, E, self.speed, highest, forms, self.precision
                )
                # A pole too fast to be resolved is put at the limit, to keep D as it is.
                speedup = np.where(modes.has_mass, 1, 1 / EPS)
                X, A = (
                    modes.shapes * np.sqrt(speedup),
                    np.diag(origin - speedup * modes.values),
                )
                return Projected(Realization(A, X.T @ B, C @ X, D), modes, True)
        return Projected(standard_form(-minus_a, E, B, C, D))

    def _new_vectors(self, rows: Array) -> Array:
        return self._basis.extend(rows[:, self._states], self._confined)

    def _confined(self, rows: Array) -> Array:
        """Take out the infinite poles, on which a projection may be singular."""
        return (
            self._subspace.project(rows.T).T if self._subspace and len(rows) else rows
        )


class StructureGalerkin(Galerkin):
    """Unknowns of different kinds never share a basis vector.

    So the projection has potentials that are exactly without mass, as the model has.
    Light unknowns are a kind of their own if a port acts on them.
    """

    slowness = 1e-4

    def __init__(self, model: Structure) -> None:
        rates, is_algebraic = model.rates, model.is_potential | model.is_multiplier
        is_light = rates.is_light & ~is_algebraic
        is_light &= model.touches(is_light)
        self._kinds = [~is_light & ~is_algebraic, is_light, model.is_potential]
        self._is_potential = np.zeros(0, bool)
        self._has_modes, self._is_unfinished = model.has_symmetric_mass, False
        self._allowed = None
        if model.is_multiplier.any():
            self._allowed = AllowedMotions(model.K, model.is_multiplier)
        self._highest = min(_MASSLESS * rates.highest, _RESOLVED_RATES * rates.mesh)
        reach = min(rates.highest, self._highest) if is_light.any() else rates.mesh
        super().__init__(
            model.coefficients,
            [abs(P).sum(axis=1) for P in model.coefficients],
            model.B,
            model.outputs,
            model.D,
            model.is_symmetric,
            (np.sqrt(rates.mesh), np.sqrt(reach)),
            self._allowed,
        )
        self.precision = model.precision
        self.dimension -= 2 * np.count_nonzero(model.is_multiplier)

    def realize(self) -> Projected:
        (K, damping, M), (C, C_velocity) = self._projected, self._rows
        model = SecondOrder(
            K, damping, M, self._inputs, C, C_velocity, self._extended_d
        )
        by_k, _, by_m, _ = np.vsplit(C[len(self.D) :], 4)
        sketches = (by_k, by_m) if self._is_unfinished else None
        if self._has_modes and len(self):
            with suppress(la.LinAlgError):
                modes, norms = self._modes(), [w.max() for w in self._row_sums]
                modal = modal_first_order(model, modes, self.speed, norms, sketches)
                return Projected(modal, modes)
        return Projected(first_order(model, self.speed))

    def _modes(self) -> Modes:
        """Return the modes with their potentials, and then the potentials alone."""
        (K, _, M), is_potential = self._projected, self._is_potential
        T, rate = condensed_shapes(K, is_potential), self.speed**2
        matrices = (T.T @ P @ T if is_potential.any() else P for P in (K, M))
        modes = ritz_modes(
            *matrices, rate, self._highest, lambda X: self._forms(T @ X), self.precision
        )
        values, turn = np.linalg.eigh((K + K.T)[np.ix_(is_potential, is_potential)] / 2)
        alone = np.eye(len(K))[:, is_potential] @ turn * np.sqrt(rate / np.abs(values))
        return modes._replace(
            shapes=np.hstack([T @ modes.shapes, alone]),
            values=np.append(modes.values, rate * np.sign(values)),
            has_mass=np.pad(modes.has_mass, (0, len(values))),
        )

    def _new_vectors(self, rows: Array) -> Array:
        confine = self._allowed or (lambda rows: rows)
        rows, kinds = confine(rows), [kind for kind in self._kinds if kind.any()]
        if len(kinds) == 1:
            parts = [self._basis.extend(rows, confine)]
        else:
            parts = [
                self._basis.extend(confine(rows * kind), confine) for kind in kinds
            ]
        is_last = np.repeat(
            [kind is self._kinds[-1] for kind in kinds], list(map(len, parts))
        )
        self._is_potential = np.append(self._is_potential, is_last)
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def as_unfinished(self) -> Self:
        twin = self.copy()
        twin._is_unfinished = True
        return twin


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
        if np.all(misses.max(axis=1) <= 1e3 * EPS * np.abs(image).max(axis=1)):
            mixtures[index, : len(images)] = shares
        else:
            mixtures[index, len(images)] = 1
            independent.append(coefficients[index])
            images.append(image)
    return independent, mixtures[:, : len(images)]
