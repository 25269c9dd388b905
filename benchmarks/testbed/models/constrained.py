"""Proper descriptor models of index 2 and 3, at any size."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian

from control_iha import SparseStateSpace


def stokes(
    side: int, wind: float = 0.0, sees_pressure: bool = False
) -> SparseStateSpace:
    """Return incompressible flow in a box, on a staggered grid: index 2."""
    step = side * (sp.eye_array(side, side - 1) - sp.eye_array(side, side - 1, k=-1))
    along = -step.T @ step + wind * side * (
        sp.eye_array(side - 1, k=-1) - sp.eye_array(side - 1)
    )
    across = side**2 * sp.diags_array(
        [1.0, -2, 1], offsets=[-1, 0, 1], shape=(side,) * 2
    )
    cells = sp.eye_array(side)
    viscous = sp.block_diag([sp.kronsum(along, across), sp.kronsum(across, along)])
    # The first cell's pressure is the reference.
    divergence = sp.hstack([sp.kron(cells, step), sp.kron(step, cells)]).tocsr()[1:]
    A = sp.block_array([[viscous, divergence.T], [divergence, None]])
    k, n = viscous.shape[0], A.shape[0]
    E = sp.diags_array(1.0 * (np.arange(n) < k))
    B, C = np.zeros((2, n))
    B[k // 8 : k // 8 + side // 2] = 1
    C[n - side**2 // 3 if sees_pressure else k // 4 + side // 3] = 1
    return SparseStateSpace(A, B, C, E=E, name="flow")


def tied_masses(count: int, sees_force: bool = False) -> SparseStateSpace:
    """Return a damped chain in which rigid bars tie some pairs of masses: index 3."""
    rng, identity = np.random.default_rng(count), sp.eye_array(count).tocsr()
    K = sp.diags_array([-2.0, 4.5, -2], offsets=[-1, 0, 1], shape=(count, count))
    bars = identity[: count - 3 : 5] - identity[3::5]
    blocks = [
        [None, identity, None],
        [-K, -0.1 * K - 0.2 * identity, -bars.T],
        [bars, None, None],
    ]
    masses = np.r_[np.ones(count), rng.uniform(1, 3, count), np.zeros(bars.shape[0])]
    B, C = np.zeros((2, len(masses)))
    B[count], C[2 * count if sees_force else 2] = 1, 1
    return SparseStateSpace(sp.block_array(blocks), B, C, E=sp.diags_array(masses))


def floating_capacitors(
    cells: int, load: float = 1.0, seed: int = 0
) -> SparseStateSpace:
    """Return a circuit of index 2 whose E is singular only up to rounding.

    Each cell is a triangle of leaky capacitors with no ground, between two coils.
    """
    rng = np.random.default_rng(seed)
    sides = np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    triangles, leaky = (
        [sides.T * rng.uniform(0.5, 2, 3) @ sides for _ in range(cells)]
        for _ in range(2)
    )
    nodes, coils = 3 * cells + 1, cells + 1
    # Coil k runs from the cell before it, or from the ground, to the next node.
    ends = sp.eye_array(nodes).tocsc()
    incidence = ends[:, ::3] - sp.hstack([sp.csc_array((nodes, 1)), ends[:, 2::3]])
    leaks = sp.block_diag([*(0.1 * t for t in leaky), [[1.1]]])
    A = sp.block_array(
        [[-leaks, -incidence], [incidence.T, -0.1 * sp.eye_array(coils)]]
    )
    E = sp.block_diag([*triangles, [[load]], sp.diags_array(rng.uniform(1, 2, coils))])
    n = nodes + coils
    return SparseStateSpace(A, np.eye(n, 1), np.eye(1, n, nodes + 1), E=E)


def power_grid(
    machines: int, seed: int = 0, *, islands: int = 1, index: int = 2, sees: int = 1
) -> SparseStateSpace:
    """Return generators on a meshed network, whose common angle is a pole at zero.

    Each has a rotor angle, a speed, a bus angle, a valve and, at index 2, an ideal
    speed sensor and its rate. One valve is driven. `sees` is 0 for an angle at the
    output, and 1 for a speed.
    """
    rng, size = np.random.default_rng(seed), machines // islands
    n = size * islands
    meshes = []
    for _ in range(islands):
        ends = np.hstack(
            [
                [np.arange(size), np.roll(np.arange(size), 1)],
                rng.integers(size, size=(2, size // 3)),
            ]
        )
        lines = sp.csc_array(
            (10 ** rng.uniform(0, 2.5, ends.shape[1]), ends), (size, size)
        )
        meshes.append(laplacian(lines + lines.T))
    one, coupling = sp.eye_array(n), sp.diags_array(rng.uniform(3, 9, n))
    rows = [
        [None, 314 * one, None, None],
        [-coupling, -5 * one, coupling, one],
        [coupling, None, -coupling - sp.block_diag(meshes), None],
        [None, -25 * one, None, -one],
    ]
    inertias = [
        np.ones(n),
        rng.uniform(5, 14, n),
        np.zeros(n),
        10 ** rng.uniform(-1, 1, n),
    ]
    A, E = sp.block_array(rows), sp.diags_array(np.concatenate(inertias))
    if index == 2:
        speeds = sp.eye_array(n, 4 * n, k=n)
        A = sp.block_array([[A, None, None], [speeds, -one, None], [None, None, one]])
        E = sp.block_diag([E, sp.eye_array(2 * n, k=-n)])
    B, C = np.eye(A.shape[0], 1, -3 * n - 1), np.eye(1, A.shape[0], sees * n + 2)
    return SparseStateSpace(A, B, C, E=E, name="grid")
