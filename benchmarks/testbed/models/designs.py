"""Seeded controller designs, and their loops' costs by python-control and Slycot."""

import warnings
from typing import NamedTuple

import control
import numpy as np
import scipy.linalg as la
import slycot

from testbed import measure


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
        return self._largest_change(K)

    def _largest_change(self, K: control.StateSpace) -> float:
        """Close the loop point by point: a stiff one defeats norms in state space."""
        both, dt = (self.controller, K), self.process.dt
        poles = np.concatenate([self.maps(k)[0].poles() for k in both])
        poles = np.log(poles[poles != 0] + 0j) if dt else poles
        sizes = np.abs(poles)
        near = np.abs(poles.imag + np.linspace(-3, 3, 61)[:, None] * poles.real)
        omega = np.append(
            near, np.geomspace(sizes.min() / 1e3, sizes.max() * 1e3, 2000)
        )
        omega = np.unique(omega[omega > 0])
        points = np.exp(1j * np.unique(np.minimum(omega, np.pi))) if dt else 1j * omega
        P, *gains = (
            system(points, squeeze=False).transpose(2, 0, 1)
            for system in (self.process, *both)
        )
        maps = []
        for gain in gains:
            S = np.linalg.inv(np.eye(P.shape[1]) - self.sign * P @ gain)
            maps.append((S, S @ P @ gain, S @ P, gain @ S))
        changes = [measure.gain((a - b).T) for a, b in zip(*maps, strict=True)]
        # K S does not count near a pole that is far beyond the loop's others.
        fastest = np.abs(self.controller.poles()).max(initial=0)
        if not dt and fastest > 1e4 * np.median(sizes):
            changes[-1] = changes[-1][omega < 1e-3 * fastest]
        peaks = (measure.gain(full.T).max() for full in maps[0])
        return max(
            change.max() / peak for change, peak in zip(changes, peaks, strict=True)
        )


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


def integrating_design(seed: int) -> Design:
    """Return a mixed-sensitivity design, with a weight's pole from 1e-8 to 1e-3."""
    rng = np.random.default_rng([38, seed])
    ports = int(rng.choice([1, 1, 2]))
    P, band = process(rng, ports), 10 ** rng.uniform(-0.7, 0.3)
    tracking = control.ss(control.tf([0.5, band], [1, 10 ** rng.uniform(-8, -3)]))
    effort = control.ss(control.tf([1, band], [1, 30 * band]))
    weights = (control.append(*[weight] * ports) for weight in (tracking, effort))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        plant = control.ss(control.augw(P, *weights))
    return Design(
        control.hinfsyn(plant, ports, ports)[0], plant if seed % 2 else P, P, -1
    )


def offset_growth(
    process: control.StateSpace, full: control.StateSpace, reduced: control.StateSpace
) -> float:
    """Return the most by which a steady offset under 1% has grown, in any direction."""
    dc = [measure.precise_dc_gain(each) for each in (process, full, reduced)]
    before, after = (np.linalg.inv(np.eye(len(dc[0])) + dc[0] @ K) for K in dc[1:])
    _, sizes, directions = np.linalg.svd(before)
    growths = after @ (directions.T / (sizes + 1e-9))[:, sizes < 0.01]
    return float(np.linalg.norm(growths, 2)) if growths.size else 0.0


def plant_set(seed: int, count: int | None = None) -> list[Design]:
    """Return one controller with plants whose gains and speeds differ by up to 10%."""
    rng = np.random.default_rng([39, seed])
    # Ordinary plants, from mixed-sensitivity and LQG designs in turn.
    K, P, *_ = design(4 * seed + 1 + seed % 2)
    cases, spread = [Design(K, P, P, -1)], 0.1
    for _ in range((count or int(rng.integers(2, 9))) - 1):
        while True:
            gain, speed = 1 + rng.uniform(-spread, spread, 2)
            other = control.ss(speed * P.A, gain * speed * P.B, P.C, P.D)
            if measure.is_stable(control.feedback(other, K)):
                break
            spread /= 2
        cases.append(Design(K, other, other, -1))
    return cases


def tracking_design(seed: int, ports: int = 1) -> tuple[control.StateSpace, ...]:
    """Return lags behind a Pade delay, and their controller with integral action."""
    rng, s = np.random.default_rng([seed, 5]), control.tf("s")
    plants, controllers = [], []
    for _ in range(ports):
        lags, delay = np.cumprod([10, *rng.uniform(0.15, 0.6, 2)]), rng.uniform(0.5, 4)
        plant = control.ss(control.zpk([], -1 / lags, 2 / lags.prod()))
        plants.append(plant * control.ss(control.tf(*control.pade(delay, 3))))
        rate = rng.uniform(0.1, 0.2) / np.sqrt(delay)
        weights = (s / 1.6 + rate) / (s + 1e-4 * rate), (s + 0.5) / (0.5 * s + 2.5)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            controllers.append(control.mixsyn(plants[-1], *weights)[0])
    mixing = np.eye(ports) + rng.uniform(-0.4, 0.4, (ports, ports)) * (
        1 - np.eye(ports)
    )
    return control.append(*plants) * mixing, np.linalg.inv(mixing) * control.append(
        *controllers
    )


def tracking_error(plant: control.StateSpace, controller: control.StateSpace) -> float:
    """Return the integral of all absolute errors after a step of each reference."""
    time, same = np.linspace(0, 3000, 6001), np.eye(plant.noutputs)
    S = control.feedback(control.ss([], [], [], same), plant * controller)
    return float(np.trapezoid(abs(control.step_response(S, time).outputs), time).sum())


def car(speed: float) -> tuple[control.StateSpace, control.StateSpace]:
    """Return a car that follows a lane by a camera, and an LQG controller of it.

    The states are the side speed, the yaw rate, two tyre forces, the steering angle and
    its rate, the offset from the lane, the heading, and what the camera sees 8 m ahead.
    """
    mass, inertia, front, rear, grip, relaxation = 1573, 2873, 1.1, 1.58, 1.6e5, 0.6
    A, B, C = np.zeros((9, 9)), 900 * np.eye(9)[:, [5]], np.eye(9)[[8]]
    A[0, 1:4] = -speed, 1 / mass, 1 / mass
    A[1, 2:4] = front / inertia, -rear / inertia
    A[2, :5] = -grip, -grip * front, -speed, 0, grip * speed
    A[3, :4] = -grip, grip * rear, 0, -speed
    A[2:4] /= relaxation
    A[4:6, 4:6] = [0, 1], [-900, -42]
    A[6, 0], A[6, 7], A[7, 1] = 1, speed, 1
    A[8, 6:] = 20, 160, -20
    F, L = control.lqr(A, B, C.T @ C, 400)[0], control.lqe(A, B, C, 1, 30)[0]
    return control.ss(A, B, C, 0), control.ss(A - B @ F - L @ C, L, F, 0)


def frozen_peaks(members: list, plants: list) -> np.ndarray:
    """Return the peak of S with each of evenly spread plants; inf if unstable."""
    peaks, places = [], np.linspace(0, len(members) - 1, len(plants))
    for place, plant in zip(places, plants, strict=True):
        k = min(int(place), len(members) - 2)
        pairs = zip(*map(control.ssdata, members[k : k + 2]), strict=True)
        controller = control.ss(
            *(a + (place - k) * (b - a) for a, b in pairs), plant.dt
        )
        S = control.feedback(1, plant * controller)
        peaks.append(control.linfnorm(S)[0] if measure.is_stable(S) else np.inf)
    return np.array(peaks)
