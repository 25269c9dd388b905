"""The state-space form of a small second-order model, in its own modes."""

import numpy as np
import scipy.linalg as la

from control_iha._models.small.deflation import proper_part, standard_form
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import EPS, TINY, Array

# Couplings of modes below this share of their own damping are rounding errors.
_UNCOUPLED = 1e-7
# A mode this many times faster than the mesh's highest frequency has no mass.
_MASSLESS = 30.0


def first_order(
    K: Array, damping: Array, M: Array, B: Array, C: Array, C_velocity: Array, D: Array
) -> Realization:
    """Return the model with the states (q, q'), for any matrices."""
    zero, one = np.zeros(K.shape), np.eye(len(K))
    A, E = np.block([[zero, one], [-K, -damping]]), la.block_diag(one, M)
    return standard_form(A, E, np.vstack([0 * B, B]), np.hstack([C, C_velocity]), D)


def modal_first_order(
    K: Array,
    damping: Array,
    M: Array,
    B: Array,
    C: Array,
    C_velocity: Array,
    D: Array,
    speed: float,
    sketches: tuple[Array, Array] | None = None,
) -> Realization:
    """Return the model in the modes of a symmetric, semidefinite M and K.

    With proportional damping, A falls apart into blocks of two. Rigid-body modes get
    poles at exactly zero. `speed` is the highest frequency of the mesh, whose rounding
    errors K inherits.

    A projection that is too small lumps many modes into each of its higher ones, whose
    peaks are then far too tall. Given `sketches` of the full K and M times the basis,
    each mode is widened to its uncertainty, as far as to its neighbours.
    """
    # The inverse problem is accurate for the slow modes, and allows a singular M.
    shift = (1e-4 * speed) ** 2
    compliances, X = la.eigh(M, K + shift * M)
    has_mass = compliances > (_MASSLESS * speed) ** -2
    X *= np.where(has_mass, np.abs(compliances), speed**-2) ** -0.5
    squares = np.einsum("ij,ij->j", X, K @ X)
    squares[np.abs(squares) < 10 * EPS * speed**2] = 0
    damping = X.T @ damping @ X
    own = np.sqrt(np.abs(damping.diagonal()))
    noise = _UNCOUPLED * own[:, None] * own + 100 * EPS * np.abs(damping).max(initial=0)
    damping[np.abs(damping) <= noise] = 0

    # Each displacement is measured by its frequency, which makes A nearly normal.
    rates = np.sqrt(np.abs(squares))
    rates[rates == 0] = rates[rates > 0].min(initial=speed)
    if sketches and len(rates) > 1:
        forces, inertias = (sketch @ X for sketch in sketches)
        doubts = np.linalg.norm(forces - squares * inertias, axis=0) / rates
        doubts /= np.linalg.norm(inertias, axis=0) + TINY
        widths = np.minimum(doubts, 2 * np.abs(np.gradient(rates))) * (squares != 0)
        np.fill_diagonal(damping, np.maximum(damping.diagonal(), widths))
    A = np.block([[0 * damping, np.diag(rates)], [-np.diag(squares / rates), -damping]])
    B, C = X.T @ B, np.hstack([C @ X / rates, C_velocity @ X])
    if has_mass.all():
        return Realization(A, np.vstack([0 * B, B]), C, D)
    E = np.diag(np.append(np.ones(len(K)), has_mass))
    return proper_part(A, E, np.vstack([0 * B, B]), C, D, 1e-11)
