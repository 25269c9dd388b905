"""Plants to design controllers for, and the classical ways to do so."""

import control
import numpy as np
import scipy.linalg as la


def satellite(modes: int = 12) -> control.StateSpace:
    """A rigid body with flexible modes, in loop-shaped units."""
    plant = control.ss([[0, 1], [0, 0]], [0, 1], [1, 0], 0)
    for k in range(1, modes + 1):
        rate, gain = 2 * k**1.3, (-1) ** (k // 2) * 1.5 / np.sqrt(k)
        plant += control.ss([[0, 1], [-(rate**2), -rate / 50]], [0, 1], [gain, 0], 0)
    return plant


def unstable_plant(seed: int, n: int, outputs: int, inputs: int) -> control.StateSpace:
    """Its poles fill a disc that reaches a little beyond the axis."""
    rng, speeds = np.random.default_rng(seed), np.diag(np.geomspace(1, 5, n))
    A = speeds @ (rng.standard_normal((n, n)) / n**0.5 - 0.75 * np.eye(n)) @ speeds
    B, C = (0.6 * rng.standard_normal(shape) for shape in ((n, inputs), (outputs, n)))
    return control.ss(A, B, C, 0)


def seeded_plant(seed: int) -> tuple[control.StateSpace, int]:
    """Return a stable, integrating, unstable or discrete plant, and an order."""
    rng, kind = np.random.default_rng([37, seed]), seed % 4
    (p, m), n = rng.integers(1, 3, 2), int(rng.integers(10, 25))
    plant = unstable_plant(seed, n, p, m)
    if kind < 2:
        A = plant.A - (plant.poles().real.max() + rng.uniform(0.02, 0.5)) * np.eye(n)
        plant = control.ss(A, plant.B, plant.C, 0)
    if kind == 1:
        plant += control.ss(0, rng.normal(size=(1, m)), rng.normal(size=(p, 1)), 0)
    return plant.sample(0.05) if kind == 3 else plant, int(rng.integers(3, 8))


def truncated_factors(plant: control.StateSpace, order: int) -> control.StateSpace:
    """Truncate the normalised right coprime factors of a continuous plant without D."""
    A, B, C, m = plant.A, plant.B, plant.C, plant.ninputs
    F = -B.T @ la.solve_continuous_are(A, B, C.T @ C, np.eye(m))
    graph = control.balred(control.ss(A + B @ F, B, np.vstack([C, F]), 0), order)
    return control.ss(graph.A - graph.B @ graph.C[-m:], graph.B, graph.C[:-m], 0)


def lqg(plant: control.StateSpace) -> control.StateSpace:
    """Return the controller for unit weights, to be fed back negatively."""
    gain, observer = (
        (control.dlqr, control.dlqe) if plant.dt else (control.lqr, control.lqe)
    )
    (p, m), (A, B, C, D) = plant.D.shape, control.ssdata(plant)
    K = gain(A, B, C.T @ C, np.eye(m))[0]
    L = observer(A, B, C, np.eye(m), np.eye(p))[0]
    return control.ss(A - B @ K - L @ (C - D @ K), L, K, 0, plant.dt)


def delayed_third_order(seed: int) -> tuple[control.FRD, float]:
    """Return samples with noise of 1e-4, and the delay."""
    rng, omega = np.random.default_rng([38, seed]), np.geomspace(0.01, 10, 300)
    lags, delay = 10 ** rng.uniform([-0.6, 0, 0.5], [-0.2, 0.4, 1]), rng.uniform(1, 20)
    clean = np.exp(-1j * omega * delay) / np.prod(
        1 + 1j * np.outer(lags, omega), axis=0
    )
    return control.frd(
        clean + 1e-4 * rng.standard_normal((300, 2)) @ [1, 1j], omega
    ), delay
