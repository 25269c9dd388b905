"""Seeded dense models whose poles span 12 to 24 decades, each with a clean equivalent.

The entries of each A are graded, so they hold every pole to nearly full precision.
"""

from typing import NamedTuple

import control
import numpy as np
import scipy.linalg as la
from numpy.random import Generator
from numpy.typing import NDArray

from testbed.models.awkward import Known, in_series, modal, section, stage


class Graded(NamedTuple):
    """A stiff model, and one with the same response but for negligible terms."""

    known: Known
    clean: control.StateSpace


def _sum_of_modes(poles: NDArray, gains: NDArray) -> Known:
    """Return real lags and resonances; `gains` are their values at zero."""
    blocks, B, C = [], [], []
    for pole, gain in zip(poles, gains, strict=True):
        size = abs(pole)
        is_pair = pole.imag != 0
        blocks.append([[0, size], [-size, 2 * pole.real]] if is_pair else [[-size]])
        root = np.sqrt(abs(gain) * size)
        B += [0, root] if is_pair else [root]
        C += [np.sign(gain) * root, 0] if is_pair else [np.sign(gain) * root]

    def response(s: NDArray) -> NDArray:
        lags = poles / (poles - s[:, None])
        partners = np.where(poles.imag, poles.conj() / (poles.conj() - s[:, None]), 1)
        return (lags * partners @ gains)[:, None, None]

    return Known(control.ss(la.block_diag(*blocks), B, C, 0), poles, response)


def _renumbered(known: Known, rng: Generator) -> Known:
    """Shuffle the states and give them other units, without rounding."""
    sys, n = known.system, known.system.nstates
    order, units = rng.permutation(n), np.exp2(rng.integers(-10, 11, n))
    A = sys.A[np.ix_(order, order)] * units / units[:, None]
    B, C = sys.B[order] / units[:, None], sys.C[:, order] * units
    return known._replace(system=control.ss(A, B, C, sys.D))


def relaxation(rng: Generator, decades: float) -> Graded:
    """Return lags, as of a fractional law, whose gains fall away from some rate."""
    exponents = np.arange(-decades / 2, decades / 2, rng.uniform(0.3, 0.8))
    offsets = exponents - rng.uniform(-0.3, 0.3) * decades
    slopes = np.where(offsets < 0, *rng.uniform(0.4, 1, 2))
    poles, gains = -(10**exponents) + 0j, 10 ** (-slopes * abs(offsets))
    felt = gains > 1e-5
    slower = np.sum(gains[~felt & (offsets > 0)])
    clean = _sum_of_modes(poles[felt], gains[felt]).system + slower
    return Graded(_renumbered(_sum_of_modes(poles, gains), rng), clean)


def far_apart(rng: Generator, decades: float) -> Graded:
    """Return two or three clusters of modes that all count, with wide gaps between.

    The clean model has the same clusters, with narrower gaps.
    """
    clusters = int(rng.integers(2, 4))
    zeta = np.minimum(10 ** rng.uniform(-1.5, 0.5, (clusters, 4)), 1)
    poles = 10 ** rng.uniform(-0.5, 0.5, zeta.shape) * (
        1j * np.sqrt(1 - zeta**2) - zeta
    )
    gains = (
        zeta * rng.choice([-1, 1], zeta.shape) * 10 ** rng.uniform(-1, 0, 4)
    ).ravel()
    places = np.linspace(-0.5, 0.5, clusters)[:, None]
    wide, narrow = (
        _sum_of_modes((poles * 10 ** (span * places)).ravel(), gains)
        for span in (decades, 5 * (clusters - 1))
    )
    return Graded(_renumbered(wide, rng), narrow.system)


def _parasitics(rng: Generator, decades: float) -> list[Known]:
    rates = 10 ** np.append(decades - 1, rng.uniform(8, decades - 1, rng.integers(3)))
    return [
        section([w], [1, w], rng)
        if rng.integers(2)
        else section([w * w], [1, w, w * w], rng)
        for w in rates
    ]


def fast_parasitics(rng: Generator, decades: float) -> Graded:
    """Return a cascade with very fast lags and resonances among its stages."""
    plant = [section([1], [1, 1], rng), *(stage(rng, 2) for _ in range(7))]
    parts = plant + _parasitics(rng, decades)
    shuffled = [parts[index] for index in rng.permutation(len(parts))]
    return Graded(_renumbered(in_series(shuffled), rng), in_series(plant).system)


def in_a_loop(rng: Generator, decades: float) -> Graded:
    """Return a plant under feedback through such parasitics: one irreducible A."""
    plant = modal(rng, 1, 1)
    forward = in_series([plant, *_parasitics(rng, decades)])
    gain = 0.5 / control.linfnorm(plant.system)[0]
    clean = control.feedback(plant.system, gain)
    known = Known(
        control.feedback(forward.system, gain),
        np.append(clean.poles(), forward.poles),
        lambda s: forward.response(s) / (1 + gain * forward.response(s)),
    )
    return Graded(_renumbered(known, rng), clean)


KINDS = {
    "relaxation spectra": relaxation,
    "clusters far apart": far_apart,
    "cascades with fast parasitics": fast_parasitics,
    "loops with fast parasitics": in_a_loop,
}


def draw(kind: str, seed: int) -> tuple[Graded, int]:
    """Return a model of one of the kinds, and an order to reduce it to."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    return KINDS[kind](rng, rng.uniform(12, 24)), int(rng.integers(2, 8))
