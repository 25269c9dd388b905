"""Input-normal pairs with given poles, whose states are orthonormal in H2.

For one input, those states are the basis of Takenaka and Malmquist: each is a pole's
own response, times the all-pass function of the poles before it.
"""

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._runtime.arrays import Array


def append_pole(normal: Realization, pole: complex, direction: Array) -> Realization:
    """Add a real pole or a conjugate pair, unobserved, to an input-normal model."""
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
