"""Families of models along a schedule, and their errors apart from any report."""

from collections.abc import Sequence
from itertools import pairwise

import control
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from control_iha import SparseStateSpace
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


def cooled_slab(members: int = 5, n: int = 40) -> Family:
    """A steel slab of 1 cm with two heaters, as the cooling of its far face rises."""
    width = 0.01 / n
    differences = np.diff(np.eye(n), axis=0)
    conduction = 30 / width * differences.T @ differences
    heaters, face = np.eye(n)[[0, n // 2]], np.diag(np.arange(n) == n - 1)
    capacity = 3e6 * width
    return [
        control.ss(
            -(conduction + h * face) / capacity, heaters.T / capacity, heaters, 0
        )
        for h in np.geomspace(100, 1e4, members)
    ]


def pendulum() -> Family:
    """It goes from hanging to upright, beside two weak and fast lags."""
    lags = control.ss(np.diag([-50, -90]), [1, 1], [0.01, 0.01], 0)
    stiffnesses = 15 * np.cos(np.linspace(0, np.pi, 7))
    return [
        control.ss([[0, 1], [-k, -0.5]], [0, 5], [1, 0], 0) + lags for k in stiffnesses
    ]


def servo(frictions: Sequence[float] = (1, 1.5, 2.2, 3)) -> Family:
    """Position, speed and three lags of the drive. Its integrator's mode turns."""
    A = np.diag([0.0, 0, -20, -60, -150]) + np.diag([1, 1, 20, 60], 1)
    drag, B = np.diag(np.eye(5)[1]), 150 * np.eye(5)[4]
    return [control.ss(A - b * drag, B, np.eye(5)[0], 0) for b in frictions]


def heat_exchanger(cells: int = 20) -> control.NonlinearIOSystem:
    """A heated tube, from the steam's temperature and the flow to the outlet's."""

    def rates(t: float, x: NDArray, u: NDArray, params: dict) -> NDArray:
        (steam, flow), fluid, wall = u, x[:cells], x[cells:]
        heating = flow**0.8 * (wall - fluid) / 4
        carried = -cells * flow / 10 * np.diff(fluid, prepend=20)
        return np.append(carried + heating, (steam - wall) / 20 - heating / 2)

    labels = {"inputs": ["steam", "flow"], "outputs": "outlet", "states": 2 * cells}
    return control.nlsys(rates, lambda t, x, u, params: x[[cells - 1]], **labels)


def heated_plate(
    side: int, speeds: Sequence[float] = (0, 5, 10)
) -> list[SparseStateSpace]:
    """A square with side x side states, along which a coolant flows."""
    one = sp.eye_array(side)
    upwind = side * (sp.eye_array(side, k=-1) - one)
    diffusion = side * (upwind + upwind.T)
    x, y = np.divmod(np.arange(side**2), side)
    spots = [
        np.hypot(x / side - a, y / side - b) < 0.1 for a, b in ((0.2, 0.4), (0.7, 0.6))
    ]
    return [
        SparseStateSpace(
            sp.kronsum(diffusion, diffusion + v * upwind),
            1.0 * spots[0],
            spots[1] / spots[1].sum(),
        )
        for v in speeds
    ]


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


AWKWARD_KINDS = (
    "crossing modes",
    "unstable members",
    "integrators",
    "gains over decades",
)


def awkward(seed: int) -> tuple[Family, int]:
    """Return a family of the kind `AWKWARD_KINDS[seed % 4]`, and an order for it."""
    rng, kind = np.random.default_rng([35, seed]), seed % 4
    (p, m), order = rng.integers(1, 3, 2), int(rng.integers(2, 7))
    omega, zeta = 10 ** rng.uniform(-0.5, 1, 5), 10 ** rng.uniform(-1.3, 0, 5)
    drift, pole = rng.uniform(-0.3, 0.3, 5), -omega.min() * rng.uniform(0.1, 0.5)
    if kind == 0:
        zeta[:2], omega[1] = (
            10 ** rng.uniform(-2.3, -1.5),
            omega[0] * rng.uniform(1.05, 1.3),
        )
        drift[:2] = rng.uniform(0.15, 0.3, 2) * [1, -1]
    strengths = np.append(np.repeat(omega * zeta * 0.4 ** np.arange(5), 2), -pole)
    B, C = strengths[:, None] * rng.normal(size=(11, m)), rng.normal(size=(p, 11))
    Q, turning = np.linalg.qr(rng.normal(size=(11, 11)))[0], rng.normal(size=(11, 11))
    family = []
    for t in np.linspace(0, 1, rng.integers(3, 6)):
        last = [pole, pole * (1 - 2 * t), 0, pole][kind]
        A = la.block_diag(_modes(omega * np.exp(t * drift), zeta), last)
        # Turning modes make the states' meaning matter. They would bend an integrator.
        turn = turning - turning.T
        if kind == 2:
            turn[-1] = turn[:, -1] = 0
        R, gain = Q @ la.expm(0.03 * t * turn), 1e3**t if kind == 3 else 1
        family.append(control.ss(R @ A @ R.T, gain * Q @ B, C @ Q.T, 0))
    return family, order + (kind in (1, 2))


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


def member_at(family: Family, place: float) -> control.StateSpace:
    """The place counts the members, from 0."""
    first = min(int(place), len(family) - 2)
    return between(family[first], family[first + 1], place - first)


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


def swept_error(family: Family, reduced: Family, kept: int, places: int = 60) -> float:
    """Return the stable parts' worst frozen error, by a sweep at so many places a cell.

    The `kept` poles are taken to be the full model's nearest to the real axis.
    """
    worst = 0.0
    for place in np.linspace(0, len(family) - 1, places * (len(family) - 1) + 1):
        models = member_at(family, place), member_at(reduced, place)
        poles = models[0].poles()
        left_out = poles[np.argsort(np.abs(poles.imag))[:kept]]
        poles = np.append(poles, models[1].poles())
        near = poles.imag + np.outer(np.tan(np.linspace(-1.5, 1.5, 41)), poles.real)
        s = 1j * np.concatenate([near[near > 0], [0], np.geomspace(1e-3, 1e5, 200)])
        full, own = (_response_without(model, left_out, s) for model in models)
        error, norm = (np.linalg.norm(x, 2, (1, 2)).max() for x in (full - own, full))
        worst = max(worst, error / norm)
    return worst


def _response_without(
    model: control.StateSpace, left_out: NDArray, s: NDArray
) -> NDArray:
    poles, vectors = la.eig(model.A)
    rest = np.delete(range(len(poles)), [np.abs(poles - p).argmin() for p in left_out])
    B, C = la.solve(vectors, model.B)[rest], (model.C @ vectors)[:, rest]
    return C / (s[:, None, None] - poles[rest]) @ B + model.D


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
