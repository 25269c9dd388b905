"""Generated passive systems."""

import control
import numpy as np


def mass_chain(
    masses: int, ports: int = 2, friction: float = 1.0
) -> control.StateSpace:
    """Return the mobility of a chain's first masses: forces in, velocities out."""
    one = np.eye(masses)
    stretch = one - np.eye(masses, k=1)
    K, pushed = 4 * stretch.T @ stretch, one[:, :ports]
    A = np.block([[0 * one, one / 4], [-K, -friction * one / 4]])
    B = np.vstack([0 * pushed, pushed])
    return control.ss(A, B, B.T / 4, 0)


def rlc_ladder(
    sections: int, ports: int = 1, loss: float = 0.05, seed: int = 0
) -> control.StateSpace:
    """Return the impedance of a lossy LC line at one end, or at both.

    Its states are the roots of the energies in the capacitors and then the coils.
    """
    C, L, G, R = np.random.default_rng(seed).uniform(0.5, 1.5, (4, sections))
    links = (np.eye(sections) - np.eye(sections, k=-1)) / np.sqrt(np.outer(C, L))
    A = np.block([[-loss * np.diag(G / C), -links], [links.T, -loss * np.diag(R / L)]])
    B = np.eye(2 * sections)[:, [0, sections - 1][:ports]] / np.sqrt(C[[0, -1][:ports]])
    return control.ss(A, B, B.T, 0)


def scattering(impedance: control.StateSpace) -> control.StateSpace:
    """Return (Z - I) (Z + I)^-1, the reflection of an impedance at unit resistors."""
    one = np.eye(impedance.ninputs)
    return one - 2 * control.feedback(
        control.ss([], [], [], one, impedance.dt), impedance
    )


def port_hamiltonian(
    seed: int, n: int, ports: int, *, decades: float = 2.0, has_d: bool = False
) -> control.StateSpace:
    """Return a random passive impedance that is not reciprocal."""
    rng = np.random.default_rng(seed)
    speeds = 10 ** rng.uniform(-decades / 4, decades / 4, n)
    mixing, losses = rng.standard_normal((2, n + ports, n + ports))
    losses[n:] *= has_d
    mixing[n:, n:] *= has_d
    losses = losses[:, : 1 + seed % n] * 10 ** rng.uniform(-1.5, 0)
    scales = np.append(speeds, np.ones(ports))
    whole = scales[:, None] * (mixing - mixing.T + losses @ losses.T) * scales
    return control.ss(-whole[:n, :n], -whole[:n, n:], whole[n:, :n], whole[n:, n:])


def passive_case(seed: int) -> tuple[control.StateSpace, str, int, dict]:
    """Return a passive system in any units, its kind, an order and further options."""
    rng = np.random.default_rng(seed)
    ports, states = rng.integers([1, 6], [5, 30]).tolist()
    has_d, is_reflected, is_discrete, *is_used = rng.random(7) < 0.3
    system = port_hamiltonian(
        seed, states, ports, decades=rng.choice([1, 3, 6]), has_d=has_d
    )
    system = scattering(system) if is_reflected else system * 10 ** rng.uniform(-6, 6)
    speed = 10 ** rng.uniform(-3, 9)
    system = control.ss(speed * system.A, speed * system.B, system.C, system.D)
    system = system.sample(1 / speed, "bilinear") if is_discrete else system
    choices = {
        "match_dc": True,
        "keep_feedthrough": True,
        "band": (speed / 2, 2 * speed),
        "relative": 1e-2,
    }
    options = dict(
        item for item, use in zip(choices.items(), is_used, strict=True) if use
    )
    order = int(rng.integers(min(ports + 1, states - 1), min(states, 14)))
    return system, "scattering" if is_reflected else "impedance", order, options
