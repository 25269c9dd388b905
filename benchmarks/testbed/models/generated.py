"""Seeded, generated models for the tests and the benchmarks."""

import control
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from control_iha import SparseStateSpace


def random_system(
    seed: int,
    n: int = 20,
    outputs: int = 1,
    inputs: int = 1,
    *,
    poles: str = "mixed",
    damping: float | None = None,
    decades: float = 2.0,
) -> control.StateSpace:
    """Return a stable, dense system whose poles are "real", "resonant" or "mixed"."""
    rng = np.random.default_rng(seed)
    pairs = {"real": 0, "resonant": n // 2, "mixed": n // 3}[poles]
    sizes = 10 ** rng.uniform(-decades / 2, decades / 2, n - pairs)
    zeta = damping or 10 ** rng.uniform(-2, -0.5, pairs)
    upper = sizes[:pairs] * (-zeta + 1j * np.sqrt(1 - zeta**2))
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] for p in upper]
    A = la.block_diag(*blocks, np.diag(-sizes[pairs:]))
    weights = np.concatenate([np.repeat(sizes[:pairs], 2), sizes[pairs:]]) ** 0.35
    B = weights[:, None] * rng.standard_normal((n, inputs))
    C = weights * rng.standard_normal((outputs, n))
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return control.ss(Q @ A @ Q.T, Q @ B, C @ Q.T, 0)


def resonances(
    states: int,
    outputs: int = 1,
    inputs: int = 1,
    *,
    seed: int = 1,
    damping: float = 0.01,
) -> control.StateSpace:
    """Return modes spread evenly over two decades, with random residues."""
    rng, count = np.random.default_rng(seed), states // 2
    omega = np.geomspace(1, 100, count) * rng.uniform(0.95, 1.05, count)
    A = np.kron(np.diag(omega), [[-damping, 1], [-1, -damping]])
    B = rng.standard_normal((states, inputs))
    return control.ss(A, B, rng.standard_normal((outputs, states)), 0)


def separated_modes(seed: int, order: int) -> control.StateSpace:
    """Return a SISO system with distinct modes of like height from 1 to 100 rad/s."""
    rng = np.random.default_rng(seed)
    count = (order + 1) // 2
    sizes = 10 ** (2 * (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count)
    system = control.ss([], [], [], 0.0, dt=0)
    for index, size in enumerate(sizes):
        height = rng.uniform(0.5, 1) * rng.choice([-1, 1])
        zeta = rng.uniform(0.02, 0.1)
        if index < order % 2:
            system += control.ss(-size, size, height, 0)
        else:
            A = size * np.array([[0, 1], [-1, -2 * zeta]])
            system += control.ss(A, [[0], [size]], [[2 * zeta * height, 0]], 0)
    return system


def heat_plate(side: int, wind: float = 0.0) -> SparseStateSpace:
    """Return diffusion on the unit square, with convection if `wind` is not zero.

    One patch is heated, and the mean temperature of another is measured.
    """
    along, across, heated, measured = _plate_factors(side, wind)
    B, C = np.kron(heated, heated), np.kron(measured, measured)
    return SparseStateSpace(sp.kronsum(along, across), B, C, name="plate")


def heat_plate_response(side: int, wind: float, points: NDArray) -> NDArray:
    """Return the plate's response by separation of variables, at any size."""
    along, across, heated, measured = _plate_factors(side, wind)
    rates, shapes = la.eigh_tridiagonal(across.diagonal(), across.diagonal(1))
    shares = (measured @ shapes) * (heated @ shapes)
    below, diagonal, above = (-along.diagonal(k) + 0j for k in (-1, 0, 1))

    def along_response(s: complex) -> complex:
        return measured @ la.lapack.zgtsv(below, diagonal + s, above, heated + 0j)[3]

    return np.array([shares @ [along_response(s - r) for r in rates] for s in points])


def _plate_factors(side: int, wind: float) -> tuple:
    ones, step = np.ones(side), 1 / (side + 1)
    across = sp.diags_array([ones[1:], -2 * ones, ones[1:]], offsets=[-1, 0, 1])
    upwind = sp.diags_array([ones[1:], -ones], offsets=[-1, 0])
    x = step * np.arange(1, side + 1)
    heated, measured = np.abs(x - 0.3) < 0.15, np.abs(x - 0.5) < 0.15
    along = across / step**2 + wind * upwind / step
    return along, across / step**2, 1.0 * heated, measured / measured.sum()


def spring_lattice(
    side: int, damping: float = 0.005, viscosity: float = 0.0
) -> SparseStateSpace:
    """Return a membrane of 2 side**2 states, struck at one point.

    Its first mode is near 1 rad/s. A mode at w has the damping ratio
    damping / w + viscosity * w.
    """
    K = -heat_plate(side).A / (2 * np.pi**2)
    identity = sp.eye_array(side**2)
    friction = 2 * (damping * identity + viscosity * K)
    A = sp.block_array([[None, identity], [-K, -friction]])
    B, C = np.zeros((2, 2 * side**2))
    B[side**2 + side * (side // 3) + side // 4] = 1
    C[side * (2 * side // 3) + side // 2] = 1
    return SparseStateSpace(A, B, C, name="lattice")


def spring_lattice_response(
    side: int, damping: float, viscosity: float, points: NDArray
) -> NDArray:
    """Return the lattice's response as a sum over its modes."""
    across = _plate_factors(side, 0)[1]
    rates, shapes = la.eigh_tridiagonal(across.diagonal(), across.diagonal(1))
    stiffness = -np.add.outer(rates, rates) / (2 * np.pi**2)
    rows = shapes[side // 3] * shapes[2 * side // 3]
    columns = shapes[side // 4] * shapes[side // 2]
    friction = 2 * (damping + viscosity * stiffness)
    return np.array(
        [rows @ (1 / (s**2 + friction * s + stiffness)) @ columns for s in points]
    )


def rc_mesh(side: int = 38, seed: int = 0) -> SparseStateSpace:
    """Return the impedance of a random RC mesh: A = A^T, E = E^T > 0 and C = B^T."""
    rng = np.random.default_rng(seed)
    step = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side)
    identity, n = sp.eye_array(side), side**2
    edges = sp.vstack([sp.kron(step, identity), sp.kron(identity, step)])
    conductances = sp.diags_array(rng.uniform(0.5, 2, edges.shape[0]))
    G = edges.T @ conductances @ edges + 1e-2 * sp.eye_array(n)
    port = np.eye(1, n, n // 2 + side // 2).ravel()
    E = sp.diags_array(rng.uniform(0.5, 2, n))
    return SparseStateSpace(-G, port, port, E=E, name="mesh")


def with_noise(
    clean: NDArray, level: float, seed: int, proportional: bool = False
) -> NDArray:
    """Add complex Gaussian noise, relative to the peak or to each value."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *clean.shape))
    sizes = np.abs(clean) if proportional else np.abs(clean).max()
    return clean + level * sizes * (real + 1j * imaginary) / np.sqrt(2)
