"""Seeded controller designs, and their loops' costs by python-control and Slycot."""

import warnings
from typing import NamedTuple

import control
import measure
import numpy as np
import scipy.linalg as la
import slycot


class Design(NamedTuple):
    """`plant` is generalized or ordinary; `process` is what the controller acts on."""

    controller: control.StateSpace
    plant: control.StateSpace
    process: control.StateSpace
    sign: int

    @property
    def is_ordinary(self) -> bool:
        return self.plant is self.process

    def maps(self, K: control.StateSpace) -> list[control.StateSpace]:
        """Return S, T, S P and K S, each with the loop's own states."""
        P, p = self.process, self.process.noutputs
        S = control.feedback(control.ss([], [], [], np.eye(p), P.dt), P * K, self.sign)
        return [
            S,
            control.feedback(P * K, np.eye(p), self.sign),
            control.feedback(P, K, self.sign),
            control.feedback(K, P, self.sign),
        ]

    def cost(self, K: control.StateSpace) -> float:
        loops = self.maps(K) if self.is_ordinary else [self.plant.lft(K, *K.D.shape)]
        if not all(map(measure.is_stable, loops)):
            return np.inf
        if not self.is_ordinary:
            return measure.peak(loops[0])
        pairs = zip(self.maps(self.controller), loops, strict=True)
        return max(measure.hinf_error(a, b) / measure.peak(a) for a, b in pairs)


def four_disk() -> Design:
    """Return Enns's four-disk problem, with its central controller for 1.2."""
    A = la.companion([1, 0.161, 6.004, 0.58215, 9.9835, 0.40727, 3.982, 0, 0])
    B, C, D = np.zeros((8, 3)), np.zeros((3, 8)), np.zeros((3, 3))
    B[0, 0] = B[0, 2] = D[1, 2] = D[2, 1] = 1
    C[0, 4:] = 1e-3 * np.array([0.55, 11, 1.32, 18])
    C[2, 2:] = 6.4432e-3, 2.3196e-3, 7.1252e-2, 1.0002, 0.10455, 0.99551
    matrices = slycot.sb10ad(8, 3, 3, 1, 1, 1.2, A, B, C, D, job=4)[1:5]
    plant = control.ss(A, B, C, D)
    return Design(control.ss(*matrices), plant, plant[2, 2], 1)


def process(rng: np.random.Generator, ports: int) -> control.StateSpace:
    """Return a flexible plant with a lag a port; one in three is unstable."""
    omega = np.sort(10 ** rng.uniform(0, 1.3, rng.integers(2, 6)))
    zeta = 10 ** rng.uniform(-2, -1, len(omega))
    lags = -(10 ** rng.uniform(-1, 0, ports))
    lags[0] *= rng.choice([1, 1, -0.5])
    modes = [
        w * np.array([[0, 1], [-1, -2 * z]]) for w, z in zip(omega, zeta, strict=True)
    ]
    B, C = rng.standard_normal((2, 2 * len(omega), ports))
    B[::2], C[1::2] = 0, 0
    B, C = np.vstack([np.eye(ports), 0.4 * B]), np.vstack([np.eye(ports), 0.4 * C])
    return control.ss(la.block_diag(np.diag(lags), *modes), B, C.T, 0)


def design(seed: int) -> Design:
    """Return a mixed-sensitivity design for an even seed, and an LQG one for an odd."""
    rng = np.random.default_rng(seed)
    ports = int(rng.choice([1, 1, 2, 3]))
    P = process(rng, ports)
    if seed % 2:
        identity, n = np.eye(ports), P.nstates
        F = control.lqr(
            P, P.C.T @ P.C + 1e-3 * np.eye(n), 10 ** rng.uniform(-3, 0) * identity
        )[0]
        L = control.lqe(P.A, P.B, P.C, identity, 10 ** rng.uniform(-3, 0) * identity)[0]
        return Design(control.ss(P.A - P.B @ F - L @ P.C, L, F, 0), P, P, -1)
    band, leak = 10 ** rng.uniform(-0.7, 0.3), 10 ** rng.uniform(-5, -2)
    tracking = control.ss(control.tf([0.5, band], [1, leak * band]))
    effort = control.ss(control.tf([1, band], [1, 10 ** rng.uniform(1.5, 3) * band]))
    weights = (control.append(*[weight] * ports) for weight in (tracking, effort))
    # This is what mixsyn does; its first step calls a deprecated function.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        plant = control.ss(control.augw(P, *weights))
    K = control.hinfsyn(plant, ports, ports)[0]
    return Design(K, plant, P, -1) if seed % 4 == 0 else Design(K, P, P, -1)
