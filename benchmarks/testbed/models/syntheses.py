"""Seeded controllers exactly as python-control's synthesis returns them.

Their loops are judged in 60 digits and point by point, since a pole at 1e9 beside one
at 1e-8 defeats eigenvalues and norms in double precision.
"""

import multiprocessing
import warnings
from multiprocessing.connection import Connection
from typing import NamedTuple

import control
import mpmath
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from testbed.measure import solved
from testbed.models.designs import Design, process

METHODS = "mixsyn", "hinfsyn", "h2syn", "lqg"
_SECONDS = 10


def _plant(rng: Generator, ports: int) -> control.StateSpace:
    """Return a flexible plant, a servo, or lags with a coupled gain as in a column."""
    kind = rng.integers(3)
    if kind == 0:
        return process(rng, ports)
    rates = 10 ** rng.uniform(-2, 1.5, (ports, int(rng.integers(1, 4))))
    if kind == 1:
        # An integrator that has been moved off the axis, as hinfsyn demands.
        rates[:, 0] = 10 ** rng.uniform(-6, -3)
    gains = np.maximum(rates, 0.1).prod(axis=1) * 10 ** rng.uniform(0, 2)
    lags = (
        control.ss(control.zpk([], -row, k))
        for row, k in zip(rates, gains, strict=True)
    )
    return control.append(*lags) * (
        np.eye(ports) + rng.uniform(0, 0.9) * (1 - np.eye(ports))
    )


def _matrices(seed: int) -> list[tuple[NDArray, ...]]:
    """Return those of the controller, the generalized plant and the process."""
    rng, method = np.random.default_rng([22, seed]), METHODS[seed % len(METHODS)]
    ports = int(rng.choice([1, 1, 2]))
    P, band = _plant(rng, ports), 10 ** rng.uniform(-1.3, 0.7)

    def weight(numerator: list[float], denominator: list[float]) -> control.StateSpace:
        return control.append(*[control.ss(control.tf(numerator, denominator))] * ports)

    leak, price = 10 ** rng.uniform(-8, -3), 10 ** rng.uniform(-2, 0)
    tracking = weight([0.5, band] if method in METHODS[:2] else [band], [1, leak])
    effort = weight([price], [1])
    if method == "hinfsyn":
        effort = weight([price, price * band], [1, 100 * band])
    general = control.ss(control.augw(P, tracking, effort))
    if method == "mixsyn":
        K = control.mixsyn(P, tracking, effort)[0]
    elif method == "hinfsyn":
        K = control.hinfsyn(general, ports, ports)[0]
    elif method == "h2syn":
        K = control.h2syn(general, ports, ports)
    else:
        one, n = np.eye(ports), P.nstates
        F = control.lqr(P, P.C.T @ P.C + 1e-3 * np.eye(n), price * one)[0]
        L = control.lqe(P.A, P.B, P.C, one, 10 ** rng.uniform(-4, 0) * one)[0]
        K = control.ss(P.A - P.B @ F - L @ P.C, L, F, 0)
        # A disturbance at the input, and no noise on the measurement.
        C, D = (
            np.vstack([P.C, 0 * P.C, -P.C]),
            np.kron([[0, 0], [0, price], [0, 0]], one),
        )
        general = control.ss(P.A, np.hstack([P.B, P.B]), C, D)
    return [(sys.A, sys.B, sys.C, sys.D) for sys in (K, general, P)]


def _send(seed: int, pipe: Connection) -> None:
    with warnings.catch_warnings(action="ignore"):
        try:
            pipe.send(_matrices(seed))
        except (ArithmeticError, ValueError):
            pipe.send(None)


def synthesis(seed: int) -> Design | None:
    """Return a design, unless its synthesis fails, hangs or does not stabilise."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    worker = multiprocessing.Process(target=_send, args=(seed, sender))
    worker.start()
    matrices = receiver.recv() if receiver.poll(_SECONDS) else None
    worker.kill()
    worker.join()
    if matrices is None:
        return None
    K, general, P = (control.ss(*each) for each in matrices)
    is_ordinary = seed // len(METHODS) % 2
    case = Design(K, P if is_ordinary else general, P, -1)
    return case if is_stabilising(case, K) else None


def _loop_poles(case: Design, K: control.StateSpace) -> NDArray:
    """Close the loop around the process, which has no feedthrough, in 60 digits."""
    P = case.process
    if K.nstates == 0:
        return np.linalg.eigvals(P.A - P.B @ K.D @ P.C)
    with mpmath.workdps(60):
        A, B, C, a, b, c, d = (
            np.vectorize(mpmath.mpf, [object])(x)
            for x in (P.A, P.B, P.C, K.A, K.B, K.C, K.D)
        )
        loop = np.block([[A - B @ d @ C, B @ c], [-b @ C, a]])
        return np.array(mpmath.eig(mpmath.matrix(loop.tolist()), right=False), complex)


def is_stabilising(case: Design, K: control.StateSpace) -> bool:
    return bool(_loop_poles(case, K).real.max() < 0)


class Sweep(NamedTuple):
    """S, T and, for a generalized plant, its own map; points x outputs x inputs."""

    S: NDArray
    T: NDArray
    loop: NDArray | None


def sweeps(case: Design, *controllers: control.StateSpace) -> list[Sweep]:
    """Return the loops on one grid, which resolves the poles of all."""
    poles = np.concatenate(
        [case.plant.poles(), *(_loop_poles(case, K) for K in controllers)]
    )
    near = abs(poles.imag + np.linspace(-3, 3, 61)[:, None] * poles.real)
    omega = np.append(
        near, np.geomspace(abs(poles).min() / 100, abs(poles).max() * 100, 2000)
    )
    s = 1j * np.unique(omega[omega > 0])
    P, G = (solved(sys.A, sys, s) for sys in (case.process, case.plant))
    found, (p, m) = [], case.process.D.shape
    for K in (solved(each.A, each, s) for each in controllers):
        S = np.linalg.inv(np.eye(p) + P @ K)
        loop = None
        if not case.is_ordinary:
            loop = G[:, :-p, :-m] + G[:, :-p, -m:] @ K @ S @ G[:, -p:, :-m]
        found.append(Sweep(S, S @ P @ K, loop))
    return found


def peak(values: NDArray) -> float:
    return float(np.linalg.norm(values, 2, axis=(1, 2)).max())
