"""The state-space form of a small second-order model, in its own modes."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from control_iha._linalg.realization import Realization
from control_iha._models.sparse.deflation import proper_part, standard_form
from control_iha._models.sparse.ritz_modes import Modes
from control_iha._runtime.arrays import EPS, TINY, Array
from control_iha._runtime.tolerances import ENTRY_ROUNDING, RANK_ROUNDING

# Couplings of modes below this share of their own terms are rounding errors.
_UNCOUPLED = 1e-7
# E holds only zeros and ones at first, so anything below this is an eliminated zero.
_NEGLIGIBLE = 1e-11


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
    return proper_part(A, E, np.vstack([0 * B, B]), C, model.D, _NEGLIGIBLE)


def _in_modes(matrix: Array, power: int, modes: Modes, norm: float) -> Array:
    """Transform K or the damping, and clear the entries that are rounding errors."""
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
    noise += share * np.outer(roots, roots) + _UNCOUPLED * np.outer(own, own)
    if power == 0:
        # The modes have made the symmetric part diagonal.
        modal = (modal - modal.T) / 2
    return np.where(np.abs(modal) <= noise, 0, modal)
