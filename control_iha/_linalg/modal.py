"""Real modal realizations."""

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._runtime.arrays import Array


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
