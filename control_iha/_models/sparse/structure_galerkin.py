"""The Galerkin projection of a second-order model, which stays one."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._linalg.realization import Realization
from ..._runtime.arrays import EPS, TINY, Array, Sparse
from ..._runtime.tolerances import ENTRY_ROUNDING, RANK_ROUNDING
from .deflation import proper_part, standard_form
from .galerkin import Galerkin, Projected
from .ritz_modes import Modes, ritz_modes
from .solvers import superlu
from .structure import Structure


class SecondOrder(NamedTuple):
    """The transfer function (C + s C_velocity) (s^2 M + s damping + K)^-1 B + D."""

    K: Array
    damping: Array
    M: Array
    B: Array
    C: Array
    C_velocity: Array
    D: Array


def first_order(model: SecondOrder, speed: float) -> Realization:
    """Return the model with the states (q, q' / speed), for any matrices."""
    K, damping, M, B, C, C_velocity, D = model
    zero, one = np.zeros(K.shape), np.eye(len(K))
    A = np.block([[zero, speed * one], [-K / speed, -damping]])
    E = la.block_diag(one, M)
    B, C = np.vstack([0 * B, B / speed]), np.hstack([C, speed * C_velocity])
    return standard_form(A, E, B, C, D)


def condensed_shapes(K: Array, is_static: Array) -> Array:
    """Return each other unknown with the static ones that follow it.

    On these shapes the K of a piezoelectric structure is definite.
    """
    shapes = np.eye(len(K))[:, ~is_static]
    if is_static.any():
        rows = (K + K.T)[is_static]
        shapes[is_static] = -np.linalg.solve(rows[:, is_static], rows[:, ~is_static])
    return shapes


def modal_first_order(
    model: SecondOrder,
    modes: Modes,
    speed: float,
    norms: list[float],
    sketches: tuple[Array, Array] | None = None,
) -> Realization:
    """Return the model in `modes`; with proportional damping, in blocks of two.

    Rigid-body modes get poles at exactly zero. `speed` is the highest frequency of the
    mesh, and `norms` are those of the full K and damping.

    A projection that is too small lumps many modes into each of its higher ones, whose
    peaks are then far too tall. Given `sketches` of the full K and M times the basis,
    each mode is widened to its uncertainty, as far as to its neighbours.
    """
    X, squares, has_mass = modes.shapes, modes.values, modes.has_mass
    K, damping = (_in_modes(model[k], k, modes, norms[k]) for k in (0, 1))
    np.fill_diagonal(K, squares)

    # Each displacement is measured by its frequency, which makes A nearly normal.
    rates = np.sqrt(np.abs(squares))
    rates[rates == 0] = rates[rates > 0].min(initial=speed)
    if sketches and len(rates) > 1:
        forces, inertias = (sketch @ X for sketch in sketches)
        doubts = np.linalg.norm(forces - squares * inertias, axis=0) / rates
        doubts /= np.linalg.norm(inertias, axis=0) + TINY
        widths = np.minimum(doubts, 2 * np.abs(np.gradient(rates)))
        widths[(squares == 0) | ~has_mass] = 0
        np.fill_diagonal(damping, np.maximum(damping.diagonal(), widths))
    A = np.block([[0 * damping, np.diag(rates)], [-K / rates, -damping]])
    B, C = X.T @ model.B, np.hstack([model.C @ X / rates, model.C_velocity @ X])
    if has_mass.all():
        return Realization(A, np.vstack([0 * B, B]), C, model.D)
    E = np.diag(np.append(np.ones(len(K)), has_mass))
    # E holds only zeros and ones at first, so a tiny entry is an eliminated zero.
    return proper_part(A, E, np.vstack([0 * B, B]), C, model.D, 1e-11)


def _in_modes(matrix: Array, power: int, modes: Modes, norm: float) -> Array:
    """Return K or the damping in the modes, with its rounding errors cleared."""
    X, slow = modes.shapes, modes.slow
    modal, roots = X.T @ matrix @ X, np.sqrt(norm) * np.linalg.norm(X, axis=0)
    noise = ENTRY_ROUNDING * np.outer(roots, roots)
    # A mode whose own rows are exactly zero still has the rounding errors of its shape.
    of_shapes = RANK_ROUNDING**2 * np.outer(roots[slow], roots[slow])
    roots[slow], block = np.sqrt(modes.forms.magnitudes[power]), np.ix_(slow, slow)
    modal[block] = modes.forms.products[power]
    noise[block] = EPS * np.outer(roots[slow], roots[slow]) + of_shapes
    # What rounding has done to a rigid-body mode's stiffness, it has done to the rest.
    is_rigid = modes.values == 0
    share = np.where(is_rigid[:, None] | is_rigid, 4 * modes.noise, 0)
    own = np.sqrt(np.abs(modal.diagonal()))
    noise += share * np.outer(roots, roots) + 1e-7 * np.outer(own, own)
    if power == 0:
        # The modes have made the symmetric part diagonal.
        modal = (modal - modal.T) / 2
    return np.where(np.abs(modal) <= noise, 0, modal)


class StructureGalerkin(Galerkin):
    """That of a structure. Unknowns of different kinds never share a basis vector.

    The static ones are the potentials, and stay exactly without mass. If a port acts on
    light unknowns, then these are a kind of their own, or static if they are too light
    to be resolved.
    """

    slowness = 1e-4

    def __init__(self, model: Structure) -> None:
        rates, is_algebraic = model.rates, model.is_potential | model.is_multiplier
        is_light = rates.is_light & ~is_algebraic
        is_light &= model.touches(is_light)
        is_static = model.is_potential | (is_light & (rates.own > rates.resolved))
        self._kinds = [~is_light & ~is_algebraic, is_light & ~is_static, is_static]
        self._is_static, self.lowest_rate = np.zeros(0, bool), np.sqrt(rates.lowest)
        self._has_modes, self._is_unfinished = model.has_symmetric_mass, False
        self._allowed = None
        if model.is_multiplier.any():
            self._allowed = AllowedMotions(model.K, model.is_multiplier)
        # A mode far beyond the highest rate of any unknown has no mass.
        self._highest = min(1e3 * rates.highest, rates.resolved)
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
        self.dimension -= 2 * int(np.count_nonzero(model.is_multiplier))

    def realize(self) -> Projected:
        (K, damping, M), (C, C_velocity) = self._projected, self._rows
        ports = self._inputs, C, C_velocity, self._extended_d
        model = SecondOrder(K, damping, M, *ports)
        by_k, _, by_m, _ = np.vsplit(C[len(self.D) :], 4)
        sketches = (by_k, by_m) if self._is_unfinished else None
        if self._has_modes and len(self):
            with suppress(la.LinAlgError):
                modes, norms = self._modes(), [w.max() for w in self._row_sums]
                modal = modal_first_order(model, modes, self.speed, norms, sketches)
                return Projected(modal, modes)
        return Projected(first_order(model, self.speed))

    def _modes(self) -> Modes:
        """Return the modes with the static unknowns following, and then those alone."""
        (K, _, M), is_static = self._projected, self._is_static
        T, rate = condensed_shapes(K, is_static), self.speed**2
        stiffness, mass = (T.T @ P @ T if is_static.any() else P for P in (K, M))
        limits = rate, self._highest
        modes = ritz_modes(
            stiffness, mass, *limits, lambda X: self._forms(T @ X), self.precision
        )
        values, turn = np.linalg.eigh((K + K.T)[np.ix_(is_static, is_static)] / 2)
        alone = np.eye(len(K))[:, is_static] @ turn * np.sqrt(rate / np.abs(values))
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
            parts = [self._basis.extend(confine(rows * k), confine) for k in kinds]
        is_static = [kind is self._kinds[-1] for kind in kinds]
        is_last = np.repeat(is_static, list(map(len, parts)))
        self._is_static = np.append(self._is_static, is_last)
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def as_unfinished(self) -> Self:
        duplicate = self.copy()
        duplicate._is_unfinished = True
        return duplicate


class AllowedMotions:
    """The orthogonal projector on G q = 0, where G is the multipliers' rows of K.

    It also clears the multipliers. They do no work on such motions, so a projection on
    these needs none, and stays definite.
    """

    def __init__(self, K: Sparse, is_multiplier: Array) -> None:
        self._is_motion = ~is_multiplier
        self._G = sp.csr_array(K)[is_multiplier]
        self._gram = superlu(sp.csc_array(self._G @ self._G.T))

    def __call__(self, rows: Array) -> Array:
        """Return each row projected."""
        rows = rows * self._is_motion
        # The second pass mends what the normal equations lost.
        for _ in range(2 if len(rows) else 0):
            rows -= (self._G.T @ self._gram.solve(self._G @ rows.T)).T
        return rows
