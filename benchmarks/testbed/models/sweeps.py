"""Seeded plants and sweeps of the plainest kind, and textbook vector fitting."""

from collections.abc import Callable

import control
import numpy as np
import scipy.linalg as la

s = control.tf("s")


def _lags(constants) -> control.TransferFunction:
    return control.tf(1, np.prod(constants) * np.poly(-1 / np.asarray(constants)))


def plain_plant(seed: int) -> control.StateSpace:
    """Return lags, with a zero or a second path, or resonances, or lags far apart."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 7))
    constants = np.cumprod([1, *rng.uniform(0.15, 0.8, count - 1)])
    modes = 0
    for rate in np.cumprod(rng.uniform(1.3, 3, count // 2 + 1)):
        gain, damping = rng.normal(), 10 ** rng.uniform(-1.7, -0.3)
        modes += gain * rate / (s**2 + 2 * damping * rate * s + rate**2)
    lead, inverse = rng.uniform(0.3, 2) * constants[1], rng.uniform(0.1, 2)
    slow_path, spread = _lags([rng.uniform(3, 15)]), 0
    for rate in 10 ** np.sort(rng.uniform(-1, 3, count)):
        spread += rng.normal() * 10 ** rng.uniform(-1, 1) / (s / rate + 1)
    kinds = (
        _lags(np.ones(count)),
        _lags(constants),
        _lags(constants) * (lead * s + 1),
        _lags(constants) * (1 - inverse * s),
        0.7 * _lags(constants[1:]) + 0.3 * slow_path,
        modes,
        spread,
    )
    return control.ss(10 ** rng.uniform(-1, 1) * kinds[seed % 7])


def plain_sweep(seed: int) -> tuple[control.FRD, int, dict]:
    """Return samples of a plain plant, an order of 4 at most, and options for a fit."""
    plant, rng = plain_plant(seed), np.random.default_rng([seed, 1])
    rates, count = abs(plant.poles()), int(rng.integers(60, 300))
    low = rates.min() / 10 ** rng.uniform(0.7, 2)
    high = rates.max() * 10 ** rng.uniform(0, 1.5)
    omega = np.linspace(high / count, high, count)
    if rng.random() < 0.75:
        omega = np.geomspace(low, high, count)
    noise = rng.choice([0, 1e-3, 2e-2]) * rng.standard_normal((count, 2)) @ [1, 1j]
    options = [{}, {}, {"feedthrough": 0}, {"weights": "relative"}][rng.integers(4)]
    order = int(rng.integers(1, min(plant.nstates, 4) + 1))
    return control.frd(plant(1j * omega) * (1 + noise), omega), order, options


def motion_stage(seed: int) -> tuple[control.FRD, Callable]:
    """Return 2 to 2,000 Hz of a mass with three modes, a delay and 1% noise; and G."""
    rng = np.random.default_rng([seed, 4])
    rates = 2 * np.pi * rng.uniform(0.8, 1.2, 3) * [180, 420, 950]
    delay, gains = rng.uniform(2e-4, 5e-4), rng.choice([-1, 1], 3)
    gains, dampings = gains * rng.uniform(0.1, 0.5, 3), rng.uniform(0.005, 0.03, 3)

    def response(points: np.ndarray) -> np.ndarray:
        x = points[:, None]
        modes = gains / (x**2 + 2 * dampings * rates * x + rates**2)
        return (points**-2 + modes.sum(axis=1)) * np.exp(-delay * points)

    omega = 2 * np.pi * np.arange(2, 2001.0)
    noise = 0.007 * rng.standard_normal((len(omega), 2)) @ [1, 1j]
    return control.frd(response(1j * omega) * (1 + noise), omega), response


def delay_of(stage: Callable) -> float:
    """Return a stage's delay, from its phase far below the modes."""
    return float(-np.angle(-stage(np.array([1j]))[0]))


def misfit_over_vector_fittings(
    model, data: control.FRD, order: int, options: dict
) -> float:
    """Return a model's misfit over the least along plain vector fitting.

    That runs from real and from complex poles. Only its iterates count whose gain stays
    under twice the data's.
    """
    omega, values = data.omega, data.frdata.ravel()
    weights = 1 / abs(values) if "weights" in options else np.ones(len(omega))

    def fractions(poles: np.ndarray, omega: np.ndarray) -> np.ndarray:
        terms = 1 / (1j * omega[:, None] - poles)
        mirrored = 1 / (1j * omega[:, None] - poles.conj())
        real = np.where(poles.imag < 0, 1j * (mirrored - terms), terms + mirrored)
        return np.hstack(
            [real, np.ones((len(omega), int("feedthrough" not in options)))]
        )

    def solved(columns: np.ndarray) -> np.ndarray:
        rows = weights[:, None] * np.column_stack([columns, values])
        rows = np.vstack([rows.real, rows.imag])
        sizes = la.norm(rows[:, :-1], axis=0)
        return la.lstsq(rows[:, :-1] / sizes, rows[:, -1])[0] / sizes

    real, pairs = (
        np.geomspace(*omega[[0, -1]], k + 2)[1:-1] for k in (order, order // 2)
    )
    pairs = np.outer(pairs, [-0.1 + 1j, -0.1 - 1j]).ravel()
    least = np.inf
    for poles in -real + 0j, np.append(pairs, -real[: order % 2]):
        for _ in range(20):
            residues = solved(basis := fractions(poles, omega))
            wide = np.geomspace(omega[0] / 1e3, omega[-1] * 1e3, 200)
            anywhere = fractions(poles, np.r_[0, abs(poles), wide]) @ residues
            if abs(anywhere).max() < 2 * abs(values).max():
                least = min(least, la.norm(weights * (basis @ residues - values)))
            sigma = solved(np.hstack([basis, -values[:, None] * basis[:, :order]]))
            # The fractions are the states of this pair. Conjugates are neighbours.
            turning = np.diag(np.maximum(poles.imag, 0)[:-1], 1)
            A, B = np.diag(poles.real) + turning - turning.T, 2.0 * (poles.imag >= 0)
            zeros = la.eigvals(A - np.outer(B, sigma[-order:]))
            poles = -abs(zeros.real) - 1e-12 + 1j * zeros.imag
    own = la.norm(weights * (model(1j * omega) - values))
    return own / max(least, 1e-9 * la.norm(weights * values))
