"""Structures with forces in and displacements out at the same places."""

from typing import NamedTuple

import control
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray

from control_iha import SparseStateSpace
from testbed import measure
from testbed.models.solids import bracket_matrices

KINDS = "proportional", "dashpots", "gyroscopic", "free", "repeated"


class Ported(NamedTuple):
    """q'' + damping q' + omega^2 q = shapes u, in undamped modes; y = shapes^T q."""

    omega: NDArray
    damping: NDArray
    shapes: NDArray

    @property
    def system(self) -> control.StateSpace:
        scales = np.where(self.omega > 0, self.omega, 1)
        top = [0 * self.damping, np.diag(scales)]
        A = np.block([top, [-np.diag(self.omega**2 / scales), -self.damping]])
        B = np.vstack([0 * self.shapes, self.shapes])
        return control.ss(
            A, B, np.hstack([self.shapes.T / scales, 0 * self.shapes.T]), 0
        )

    @property
    def sparse(self) -> SparseStateSpace:
        M, K = sp.eye_array(len(self.omega)), sp.diags_array(self.omega**2)
        return SparseStateSpace.from_second_order(
            M, sp.csc_array(self.damping), K, self.shapes, self.shapes.T
        )

    def truncated(self, order: int) -> control.StateSpace:
        """Return the lowest modes, with the others' static correction."""
        n = order // 2
        rest = self.shapes[n:] / self.omega[n:, None]
        head = Ported(self.omega[:n], self.damping[:n, :n], self.shapes[:n]).system
        return control.ss(head.A, head.B, head.C, rest.T @ rest)

    def error(self, reduced: control.StateSpace, band=(0, np.inf)) -> float:
        """Sweep through the resonances of both, from a tenth of the first."""
        own = self.omega[self.omega > 0]
        poles = np.append(self.system.poles(), reduced.poles())
        omega = np.append(
            _through(poles), np.geomspace(own[0] / 10, 100 * own[-1], 500)
        )
        omega = np.unique(np.clip(omega, max(band[0], own[0] / 10), band[1]))
        full, own = (measure.response(g, 1j * omega) for g in (self.system, reduced))
        return float(measure.gain(full - own).max())


def supported_beam(ports: int, modes: int = 80) -> Ported:
    """Return a beam on two supports, with 0.5% damping and up to six ports."""
    k, places = np.arange(1, modes + 1), (0.11, 0.23, 0.38, 0.52, 0.71, 0.87)[:ports]
    omega = 100.0 * k**2
    return Ported(omega, np.diag(0.01 * omega), np.sin(np.pi * np.outer(k, places)))


def seeded(seed: int) -> tuple[Ported, int, dict]:
    """Return a structure of one of the `KINDS` in any units, an order and options."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    modes, ports = rng.integers([12, 1], [40, 7]).tolist()
    omega = np.cumsum(rng.uniform(0.3, 1.7, modes)) ** rng.uniform(1, 2)
    omega *= 10 ** rng.uniform(-1, 4) / omega[0]
    first, rigid = omega[0], int(rng.integers(1, min(ports, 3) + 1)) * (kind == "free")
    if kind == "repeated":
        omega = np.repeat(omega, 2)[:modes]
    omega[:rigid] = 0
    by_mass, by_stiffness = 10 ** rng.uniform([-3, -4], [-1, -2.5])
    damping = np.diag(by_mass * first + by_stiffness * omega**2 / first)
    extra = np.sqrt(first) * rng.normal(size=(modes, 2)) * 10 ** rng.uniform(-1.5, -0.5)
    if kind == "dashpots" or (kind == "free" and seed % 2):
        damping += extra @ extra.T
    if kind == "gyroscopic":
        damping += 10 * extra @ [[0, 1], [-1, 0]] @ extra.T
    shapes = rng.normal(size=(modes, ports)) * 10 ** rng.uniform(-3, 3)
    count = rigid + int(rng.integers(2, 9))
    choices = [{}, {}, {"match_dc": not rigid}, {"band": (0, omega[count - 1])}]
    return Ported(omega, damping, shapes), 2 * count, choices[rng.integers(4)]


def bracket_with_ports(ports: int = 12, cells=(60, 16, 4)) -> tuple:
    """Return M, the damping, K and B. Its first 16 modes lie below 65,000 rad/s."""
    M, K, _ = bracket_matrices(cells)
    nodes = np.random.default_rng(0).choice(M.shape[0] // 3, ports, replace=False)
    B = np.zeros((M.shape[0], ports))
    B[3 * nodes + 2, range(ports)] = 1
    return M, 6 * M + 2e-7 * K, K, B


def violation(system: control.StateSpace) -> float:
    """Return how far j (G - G^H) / 2 or D is from semidefinite, over the peak."""
    poles = system.poles()
    sizes = abs(poles[abs(poles) > 1e-6 * abs(poles).max()])
    wide = np.geomspace(sizes.min() / 30, sizes.max() * 1e4, 1500)
    omega = np.append(wide, np.clip(_through(poles), wide[0], None))
    values = np.moveaxis(measure.response(system, 1j * omega), 2, 0)
    values = np.concatenate([1j * values, [system.D, 1j * system.D]])
    least = np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() / 2
    return float(-least / abs(values).max())


def loaded_poles(system: control.StateSpace, mass, damping, springs) -> NDArray:
    """Return the poles with mass y'' + damping y' + springs y = -u at the ports."""
    (n, m), (A, B, C, D) = system.B.shape, control.ssdata(system)
    one, none, wide = np.eye(m), np.zeros((m, m)), np.zeros((m, n))
    # The unknowns are x, y, y' and u.
    motion = np.block(
        [
            [A, wide.T, wide.T, B],
            [wide, none, one, none],
            [wide, -springs, -damping, -one],
            [C, -one, none, D],
        ]
    )
    inertia = la.block_diag(np.eye(n), one, mass, none)
    rate = np.median(abs(system.poles()))
    for _ in range(20):
        for axis in (0, 1):
            sizes = np.hypot(motion, rate * inertia).max(axis=axis, keepdims=True)
            motion, inertia = motion / sizes**0.5, inertia / sizes**0.5
    alpha, beta = la.eigvals(motion, rate * inertia, homogeneous_eigvals=True)
    # Rounding errors bring infinite poles down to about here.
    is_finite = abs(beta) > 1e-4 * abs(alpha)
    return rate * alpha[is_finite] / beta[is_finite]


def worst_growth(system: control.StateSpace, rng: Generator, loads: int = 30) -> float:
    """Return the largest Re p / |p| under seeded loads, over six decades each."""
    poles, m = abs(system.poles()), system.ninputs
    rate, worst = np.median(poles[poles > 1e-6 * poles.max()]), -np.inf
    stiffness = 1 / la.norm(np.atleast_2d(system(rate * (0.3 + 1j))), 2)
    for _ in range(loads):
        sizes = 10 ** rng.uniform(-3, 3, (3, m)) * (rng.random((3, 1)) < 0.6)
        turns = [la.qr(rng.normal(size=(m, m)))[0] for _ in range(3)]
        units = stiffness / rate ** np.array([2, 1, 0])
        load = (
            unit * Q * x @ Q.T for unit, Q, x in zip(units, turns, sizes, strict=True)
        )
        found = loaded_poles(system, *load)
        found = found[abs(found) > 1e-4 * rate]
        worst = max(worst, (found.real / abs(found)).max())
    return float(worst)


def _through(poles: NDArray) -> NDArray:
    upper = poles[poles.imag > 0]
    return abs(
        upper.imag[:, None] + upper.real[:, None] * np.linspace(-4, 4, 41)
    ).ravel()
