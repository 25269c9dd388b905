"""Seeded systems that are hard on floating point, with responses in closed form.

Every system is a product or a sum of small sections, whose responses are evaluated
one by one from the numbers that stand in its matrices.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import control
import numpy as np
import scipy.linalg as la
import scipy.signal
from numpy.random import Generator
from numpy.typing import NDArray

from control_iha import SparseStateSpace


class Known(NamedTuple):
    """A system, its poles, and its response as points x outputs x inputs.

    In discrete time, poles and points are given as z - 1.
    """

    system: Any
    poles: NDArray
    response: Callable[[NDArray], NDArray]


def section(numerator: list[float], denominator: list[float], rng: Generator) -> Known:
    """Return a fraction of degree 1 or 2, in one of the forms that people write."""
    den = np.array(denominator, float)
    num = np.pad(np.array(numerator, float), (len(den) - len(numerator), 0))
    A = np.eye(len(den) - 1, k=-1)
    A[0] = -den[1:]
    B, C = np.eye(len(A), 1), (num[1:] - num[0] * den[1:])[None]
    if rng.integers(2):
        A, B, C = A.T, C.T, B.T
    return Known(
        control.ss(A, B, C, num[0]),
        np.roots(den),
        lambda s: (np.polyval(num, s) / np.polyval(den, s))[:, None, None],
    )


def in_series(parts: list[Known]) -> Known:
    return Known(
        control.series(*(part.system for part in parts)),
        np.concatenate([part.poles for part in parts]),
        lambda s: np.prod([part.response(s) for part in parts], axis=0),
    )


def stage(rng: Generator, decades: float) -> Known:
    """Return a lag, a lead, a notch or a resonance."""
    w = 10 ** rng.uniform(-decades / 2, decades / 2)
    zeta, kind = 10 ** rng.uniform(-2.7, -0.3), rng.integers(5)
    if kind < 2:
        return section([10 ** rng.uniform(-1, 1), w][1 - kind :], [1, w], rng)
    numerators = [w**2], [1, 0.1 * zeta * w, w**2], [1, w * zeta, (1.2 * w) ** 2]
    return section(numerators[kind - 2], [1, 2 * zeta * w, w**2], rng)


def series(rng: Generator, decades: float) -> Known:
    return in_series([stage(rng, decades) for _ in range(rng.integers(4, 11))])


def repeated(rng: Generator) -> Known:
    unit = [stage(rng, 2) for _ in range(rng.integers(1, 3))]
    return in_series(unit * int(rng.integers(3, 9)))


def delayed(rng: Generator) -> Known:
    """Return a plant behind a Padé approximation, realized as one fraction."""
    num, den = control.pade(10 ** rng.uniform(-2, 1.5), int(rng.integers(3, 13)))
    return in_series([section(num, den, rng), stage(rng, 2), stage(rng, 2)])


def band_pass(rng: Generator) -> Known:
    centre, width = 10 ** rng.uniform(-2, 7), 10 ** rng.uniform(-3.5, -1)
    design = partial(scipy.signal.iirfilter, rp=1, rs=50, analog=True, output="zpk")
    zeros, poles, gain = design(
        int(rng.integers(3, 9)),
        [centre * (1 - width), centre * (1 + width)],
        ftype=str(rng.choice(["butter", "cheby1", "ellip"])),
    )
    rows = scipy.signal.zpk2sos(zeros, poles, gain, analog=True)
    return in_series([section(row[:3], row[3:], rng) for row in rows])


def fir(rng: Generator) -> Known:
    n = int(rng.integers(8, 49))
    taps = scipy.signal.firwin(n + 1, rng.uniform(0.05, 0.6))
    return Known(
        control.ss(np.eye(n, k=-1), np.eye(n, 1), taps[1:], taps[0], True),
        # Not its poles, which are all at zero, but places that resolve it as well.
        np.exp((1j * np.arange(n + 1) - 2) * np.pi / n) - 1,
        lambda d: np.polyval(taps[::-1], 1 / (1 + d))[:, None, None],
    )


def modal(rng: Generator, outputs: int, inputs: int, dt: float = 0.0) -> Known:
    count = int(rng.integers(4, 12))
    sizes, zeta = 10 ** rng.uniform(-1, 1, count), 10 ** rng.uniform(-2.3, 0, count)
    poles = sizes * (-zeta + 1j * np.sqrt(1 - zeta**2))
    B, C = (
        rng.standard_normal((*shape, 2)) @ [1, 1j]
        for shape in ((count, inputs), (outputs, count))
    )
    B *= -poles.real[:, None] * 10 ** rng.uniform(-4, 0, (count, 1)) * (dt or 1)
    poles = np.exp(dt * poles) if dt else poles
    real, imag = np.diag(poles.real), np.diag(poles.imag)
    A = np.block([[real, -imag], [imag, real]])
    system = control.ss(A, np.r_[B.real, B.imag], np.c_[C.real, -C.imag], 0, dt)
    poles = poles - bool(dt)

    def half(s: NDArray) -> NDArray:
        return C / (s[:, None, None] - poles) @ B / 2

    return Known(system, poles, lambda s: half(s) + half(s.conj()).conj())


def oversampled(rng: Generator) -> Known:
    return modal(rng, *rng.integers(1, 3, 2), dt=10 ** rng.uniform(-7, -3))


def mixed_units(rng: Generator) -> Known:
    plant = modal(rng, *rng.integers(2, 4, 2))
    sys = plant.system
    y, u, x = (10 ** rng.uniform(-7, 7, n) for n in (*sys.D.shape, sys.nstates))
    A, B, C = sys.A * x / x[:, None], sys.B * u / x[:, None], y[:, None] * sys.C * x
    return Known(
        control.ss(A, B, C, 0),
        plant.poles,
        lambda s: np.outer(y, u) * plant.response(s),
    )


def identical_channels(rng: Generator) -> Known:
    one, count = in_series([stage(rng, 2) for _ in range(3)]), int(rng.integers(2, 4))
    return Known(
        control.append(*[one.system] * count),
        one.poles,
        lambda s: one.response(s) * np.eye(count),
    )


def network(rng: Generator) -> Known:
    """Return the current into an RLC ladder, by modified nodal analysis.

    A rung is a coil, a resistor and a second coil, then a leaky capacitor to ground.
    Its two inner nodes have no capacitance, which gives the index 2.
    """
    rungs = int(rng.integers(3, 9))
    ohms, speed = 10 ** rng.uniform(0, 3), 10 ** rng.uniform(0, 9)
    L1, L2, Cs, R, G = 10 ** rng.uniform(-1, 1, (5, rungs))
    L1, L2, Cs = L1 * ohms / speed, L2 * ohms / speed, Cs / ohms / speed
    R, G = R * ohms / 10, G / ohms / 10
    A, E = np.zeros((2, 5 * rungs, 5 * rungs))
    for k in range(rungs):
        first, a, b, second, node = range(5 * k, 5 * k + 5)
        E[first, first], E[second, second], E[node, node] = L1[k], L2[k], Cs[k]
        A[np.ix_([a, b], [a, b])] = np.array([[-1, 1], [1, -1]]) / R[k]
        A[node, node] = -G[k]
        for coil, start, end in ((first, first - 1, a), (second, b, node)):
            A[coil, end], A[end, coil] = -1, 1
            if start >= 0:
                A[coil, start], A[start, coil] = 1, -1

    def admittance(s: NDArray) -> NDArray:
        Y = 0 * s
        for k in reversed(range(rungs)):
            Y = 1 / (s * (L1[k] + L2[k]) + R[k] + 1 / (Y + G[k] + s * Cs[k]))
        return Y[:, None, None]

    step = np.eye(rungs) - np.eye(rungs, k=-1)
    motion = np.block([[-np.diag(R), -step], [step.T, -np.diag(G)]])
    poles, port = la.eigvals(motion / np.r_[L1 + L2, Cs][:, None]), np.eye(1, len(A))
    return Known(SparseStateSpace(A, port.T, port, E=E), poles, admittance)


KINDS = {
    "series over 3 decades": partial(series, decades=3),
    "series over 8 decades": partial(series, decades=8),
    "repeated stages": repeated,
    "Padé delays": delayed,
    "narrow band-pass filters": band_pass,
    "FIR filters": fir,
    "oversampled plants": oversampled,
    "channels in mixed units": mixed_units,
    "identical channels": identical_channels,
    "RLC networks with singular E": network,
}
