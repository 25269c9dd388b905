"""Realizations with given poles: modal ones, orthonormal ones, and a term in s.

An input-normal pair has states that are orthonormal in H2. For one input they are the
basis of Takenaka and Malmquist: each is a pole's own response, times the all-pass
function of the poles before it.
"""

import numpy as np

from .._runtime.arrays import Array
from .realization import Realization


def modes(model: Realization) -> tuple[Array, Array, Array]:
    """Return poles, with their rows of B and columns of C made equal in norm.

    The real poles come first, then the upper one of each conjugate pair.
    """
    poles, vectors, inverse, _ = model.spectrum
    index = np.append(np.flatnonzero(poles.imag == 0), np.flatnonzero(poles.imag > 0))
    B, C = inverse[index] @ model.B, model.C @ vectors[:, index]
    b, c = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    evening = np.sqrt(np.divide(c, b, out=np.ones_like(b), where=(b > 0) & (c > 0)))
    return poles[index], B * evening[:, None], C / evening


def from_modes(poles: Array, B: Array, C: Array, D: Array) -> Realization:
    """Return the real model with these modes, given in the order of `modes`.

    The states are the real modes, then the pairs' real parts, then their imaginary
    parts. The change from the complex modal states is unitary.
    """
    pairs = np.flatnonzero(poles.imag)
    partners = pairs + len(pairs)
    A = np.diag(np.concatenate([poles.real, poles[pairs].real]))
    A[pairs, partners], A[partners, pairs] = -poles[pairs].imag, poles[pairs].imag

    def real_states(rows: Array) -> Array:
        single, double = rows[poles.imag == 0], np.sqrt(2) * rows[pairs]
        return np.vstack([single.real, double.real, double.imag])

    return Realization(A, real_states(B), real_states(C.conj().T).T, D)


def states_of(poles: Array) -> Array:
    """Count the states of modes that are given by one pole each."""
    return np.where(poles.imag == 0, 1, 2)


def append_pole(normal: Realization, pole: complex, direction: Array) -> Realization:
    """Return an input-normal model with one more real pole or pair, unobserved."""
    B = np.sqrt(-2 * pole.real) * direction[None] / np.linalg.norm(direction)
    A = np.array([[pole.real]])
    if pole.imag:
        B = np.vstack([np.sqrt(2) * B, 0 * B])
        A = np.array([[2 * pole.real, abs(pole)], [-abs(pole), 0]])
    section = Realization(A, B, np.zeros((len(normal.C), len(A))), 0 * normal.D)
    extended = normal + section
    extended.A[normal.order :, : normal.order] = -B @ normal.B.T
    return extended


def orthonormal_pair(poles: Array, outputs: int = 1) -> Realization:
    """Return a pair with one input, and with the upper poles and their conjugates."""
    pair = Realization.static(np.zeros((outputs, 1)))
    for pole in poles[poles.imag >= 0]:
        pair = append_pole(pair, pole, np.ones(1))
    return pair


def orthonormal_basis(poles: Array, points: Array) -> Array:
    """Return a constant, and the states of `orthonormal_pair`."""
    s, passed = points, np.ones(len(points), complex)
    columns = [passed]
    for pole in poles[poles.imag >= 0]:
        decay, mirror = abs(pole.real), complex(abs(pole.real), pole.imag)
        first = passed / (s + mirror)
        if pole.imag:
            both = 2 * np.sqrt(decay) * first / (s + mirror.conjugate())
            columns += [s * both, -abs(pole) * both]
            passed = passed * (s - mirror) / (s + mirror.conjugate())
        else:
            columns.append(np.sqrt(2 * decay) * first)
        passed = passed * (s - mirror.conjugate()) / (s + mirror)
    return np.column_stack(columns)


def rolled_off(slope: Array, pole: float, floor: float = 0.0) -> Realization:
    """Return slope s / (1 + s / pole), with a state for each direction above `floor`.

    It is passive if the slope is symmetric and semidefinite.
    """
    U, sizes, Vt = np.linalg.svd(slope, full_matrices=False)
    felt = sizes > max(floor, 1e-9 * sizes.max())
    roots = pole * np.sqrt(sizes[felt])
    B, C = roots[:, None] * Vt[felt], -U[:, felt] * roots
    return Realization(-pole * np.eye(len(B)), B, C, -C @ B / pole)
