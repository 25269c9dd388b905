"""A plant closed by a controller on its last inputs and outputs."""

import numpy as np
import scipy.linalg as la

from .._linalg.realization import Realization


def closed(plant: Realization, controller: Realization) -> Realization:
    """Return the loop with all of the plant's signals, its states the plant's first.

    The last inputs add to the controller's outputs, and the last outputs are what it
    measures. If the algebraic loop has no solution, this raises `LinAlgError`.
    """
    (nu, ny), n, k = controller.D.shape, plant.order, controller.order
    (p, m), K = plant.D.shape, controller
    # Each signal as a matrix on the plant's states, the controller's, and the inputs.
    moved = np.hstack([plant.A, np.zeros((n, k)), plant.B])
    seen = np.hstack([plant.C, np.zeros((p, k)), plant.D])
    own = np.hstack([np.zeros((nu, n)), K.C, np.zeros((nu, m))])
    loop = np.eye(nu) - K.D @ plant.D[-ny:, -nu:]
    command = np.linalg.solve(loop, own + K.D @ seen[-ny:])
    moved += plant.B[:, -nu:] @ command
    seen += plant.D[:, -nu:] @ command
    driven = K.B @ seen[-ny:]
    driven[:, n : n + k] += K.A
    return Realization.of_matrix(np.vstack([moved, driven, seen]), n + k)


def noisy_loop(plant: Realization, controller: Realization) -> Realization:
    """Return the loop with more inputs in front, which add to the measurements."""
    count = controller.D.shape[1]
    B = np.hstack([np.zeros((plant.order, count)), plant.B])
    D = np.hstack([np.eye(len(plant.D), count, count - len(plant.D)), plant.D])
    return closed(Realization(plant.A, B, plant.C, D), controller)


def sensitivities(
    loop: Realization, controller: Realization
) -> tuple[Realization, Realization]:
    """Return S and T at the measurements, given the controller's `noisy_loop`."""
    count = controller.D.shape[1]
    S = loop.ports(slice(-count, None), slice(count))
    return S, S.with_output(-S.C, np.eye(count) - S.D)


def around(plant: Realization, sign: float) -> Realization:
    """Return an ordinary plant as a generalized one, with y = r + sign P (d + u).

    Its inputs are r, d and u, and its outputs y, u and y again.
    """
    (p, m), n = plant.D.shape, plant.order
    B, C = np.hstack([np.zeros((n, p)), plant.B, plant.B]), sign * plant.C
    y = np.hstack([np.eye(p), sign * plant.D, sign * plant.D])
    u = la.block_diag(np.zeros((0, p + m)), np.eye(m))
    C = np.vstack([C, np.zeros((m, n)), C])
    return Realization(plant.A, B, C, np.vstack([y, u, y]))
