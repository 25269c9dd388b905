"""Families of models along a schedule, and their errors apart from any report."""

from collections.abc import Sequence
from itertools import pairwise

import control
import numpy as np
from numpy.typing import NDArray

from testbed import measure
from testbed.models.reference import DATA

Family = list[control.StateSpace]


def convected_rod(
    speeds: Sequence[float] = range(0, 41, 5), n: int = 100, loss: float = 0.0
) -> Family:
    """A heated rod, at each speed of its flow."""
    diffusion = n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    flow = n * (np.eye(n, k=-1) - np.eye(n))
    B, C = n * np.eye(n, 1, -(n // 5)), np.eye(1, n, 7 * n // 10)
    return [
        control.ss(diffusion + v * flow - loss * np.eye(n), B, C, 0) for v in speeds
    ]


def loaded_chain(loads: Sequence[float] | None = None, n: int = 30) -> Family:
    """A lightly damped chain of masses, for each load at its end."""
    K = 100 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    K[-1, -1] = 100
    forces = -np.hstack([K, 0.05 * np.eye(n) + 0.002 * K])
    B, C = np.eye(2 * n, 1, -n - n // 3 + 1), np.eye(2 * n)[[n - 1, n // 2 - 1]]
    family = []
    for load in np.linspace(1, 6, 11) ** 2 if loads is None else loads:
        masses = np.append(np.ones(n - 1), load)[:, None]
        A = np.vstack([np.eye(n, 2 * n, n), forces / masses])
        family.append(control.ss(A, B, C, 0))
    return family


def wind_turbine() -> Family:
    """A floating 15 MW turbine, at wind speeds of 5 to 24 m/s."""
    stored = np.load(DATA / "turbine_family.npz")
    return [control.ss(*m) for m in zip(*(stored[key] for key in "ABCD"), strict=True)]


def seeded(seed: int, count: int = 4, ports: tuple[int, int] = (1, 1)) -> Family:
    """Six modes whose frequencies, damping and shapes drift, in rotated coordinates."""
    rng = np.random.default_rng([27, seed])
    omega, zeta = 10 ** rng.uniform(-1, 1, 6), 10 ** rng.uniform(-1.5, 0, 6)
    drift, Q = (
        rng.uniform(-0.3, 0.3, (2, 6)),
        np.linalg.qr(rng.normal(size=(12, 12)))[0],
    )
    B, C = rng.normal(size=(2, 12, ports[1])), rng.normal(size=(2, ports[0], 12))
    strengths = np.repeat(omega * zeta * 0.3 ** np.arange(6), 2)[:, None]
    family = []
    for t in np.linspace(0, 1, count):
        A = _modes(*np.array([omega, zeta]) * np.exp(t * drift))
        inputs, outputs = strengths * (B[0] + t / 3 * B[1]), C[0] + t / 3 * C[1]
        family.append(control.ss(Q @ A @ Q.T, Q @ inputs, outputs @ Q.T, 0))
    return family


def seeded_grid(seed: int) -> list[Family]:
    """One cell of six modes, which drift with each of two parameters."""
    rng = np.random.default_rng([28, seed])
    omega, zeta = 10 ** rng.uniform(-1, 1, 6), 10 ** rng.uniform(-1.5, 0, 6)
    drifts = rng.uniform(-0.2, 0.2, (2, 2, 6))
    B, C = rng.normal(size=(2, 3, 12))
    strengths = np.repeat(omega * zeta * 0.3 ** np.arange(6), 2)

    def member(t: int, u: int) -> control.StateSpace:
        w, z = np.array([omega, zeta]) * np.exp(t * drifts[0] + u * drifts[1])
        shares = np.array([1, t / 3, u / 3])
        return control.ss(_modes(w, z), strengths * (shares @ B), shares @ C, 0)

    return [[member(t, u) for u in (0, 1)] for t in (0, 1)]


def _modes(omega: NDArray, zeta: NDArray) -> NDArray:
    turning = np.kron(np.diag(omega), [[0, 1], [-1, 0]])
    return turning - np.kron(np.diag(omega * zeta), np.eye(2))


def between(first: control.StateSpace, second: control.StateSpace, t: float):
    mixed = (
        (1 - t) * getattr(first, name) + t * getattr(second, name) for name in "ABCD"
    )
    return control.ss(*mixed, first.dt)


def within_cell(grid: Sequence[Family], t: float, u: float) -> control.StateSpace:
    """Interpolate in a grid of 2 x 2 members: by t along the rows, by u across them."""
    return between(*(between(*row, t) for row in grid), u)


def relative_error(full: control.StateSpace, reduced: control.StateSpace) -> float:
    """Return infinity for an unstable result."""
    if not measure.is_stable(reduced):
        return np.inf
    return measure.hinf_error(full, reduced) / measure.peak(full)


def errors_between(family: Family, reduced: Family, shares: Sequence[float]) -> NDArray:
    """Return intervals x shares."""
    return np.array([
        [relative_error(between(*full, t), between(*own, t)) for t in shares]
        for full, own in zip(pairwise(family), pairwise(reduced), strict=True)
    ])  # fmt: skip


def swept_output(family: Family, duration: float, steps: int = 2000) -> NDArray:
    """Simulate a mix of sines while the parameter runs through the schedule."""
    state, outputs = np.zeros(family[0].nstates), []
    cycles = np.outer([0, 3, 11, 37], 1 + np.arange(family[0].ninputs) / 7)
    for share in (np.arange(steps) + 0.5) / steps:
        k, t = divmod(share * (len(family) - 1), 1)
        frozen = between(family[int(k)], family[int(k) + 1], t).sample(duration / steps)
        inputs = np.cos(2 * np.pi * cycles * share).sum(axis=0)
        outputs.append(frozen.C @ state + frozen.D @ inputs)
        state = frozen.A @ state + frozen.B @ inputs
    return np.array(outputs)
