"""Seeded functions that are ordinary to their users, and hard to sample."""

import zlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from testbed.models import functions
from testbed.models.functions import Case

_STABLE = np.zeros(0)


def _sum_of_delays(rng: np.random.Generator) -> Case:
    """Two to four lags with dead times, whose time scales span three decades."""
    count = rng.integers(2, 5)
    delays = 10 ** np.append([0, 3 * rng.random() ** 0.3], rng.uniform(0, 3, count - 2))
    lags = delays * 10 ** rng.uniform(-0.7, 0.7, count)
    gains = rng.uniform(0.3, 1, count) * rng.choice([-1, 1], count)
    terms = list(zip(gains, delays, lags, strict=True))
    return Case(
        lambda s: sum(k * np.exp(-t * s) / (a * s + 1) for k, t, a in terms),
        0,
        delay=delays,
        unstable=_STABLE,
    )


def _cluster(rng: np.random.Generator) -> NDArray:
    """Up to three real poles or pairs, equal or 0.01% to 100% apart."""
    centre = 10 ** rng.uniform(-0.5, 0.5)
    spread = 10 ** rng.uniform(-4, 0) * (rng.random() < 0.8)
    sizes = centre * (1 + spread * np.arange(rng.integers(1, 4)))
    if rng.random() < 0.5:
        return sizes + 0j
    upper = sizes * np.exp(1j * rng.uniform(0.05, 1.5))
    return np.append(upper, upper.conj())


def _unstable_clusters(rng: np.random.Generator) -> Case:
    """One or two clusters behind a delay, maybe beside a lag, and maybe in a band."""
    poles = np.concatenate([_cluster(rng) for _ in range(rng.integers(1, 3))])
    delay = 10 ** rng.uniform(-1, 1) / abs(poles).max()
    beside = rng.integers(2) * rng.uniform(0.1, 1)
    band = {"band": (0, rng.uniform(15, 40) / delay)} if rng.random() < 0.3 else {}

    def function(s):
        factors = np.prod([abs(p) / (s - p) for p in poles], axis=0)
        return np.exp(-delay * s) * factors + beside / np.sqrt(s + 1)

    return Case(function, len(poles), band, delay=delay, unstable=poles)


def _string_of_stages(rng: np.random.Generator) -> Case:
    """Up to twenty equal lags, resonances or vehicles, each behind a delay."""
    count, kind = rng.integers(3, 21), rng.integers(3)
    delay, damping = 10 ** rng.uniform(-2.5, -0.7), rng.uniform(0.4, 1)
    is_summed = rng.random() < 0.5

    def stage(s):
        late = np.exp(-delay * s)
        if kind == 2:
            push = late * (0.35 + (1.5 + damping) * s)
            return push / (s**2 * (0.25 * s + 1) + push)
        return late / (s**2 + 2 * damping * s + 1 if kind else s + 1)

    def function(s):
        each = stage(s)
        return sum(each**k for k in range(1 if is_summed else count, count + 1))

    return Case(function, 0, delay=max(count * delay, 1), unstable=_STABLE)


def _noisy(rng: np.random.Generator) -> Case:
    """Another kind's function, with errors of 1e-14 to 1e-7 in one of three ways."""
    kinds = "delays at the ports", "delays in loops", "diffusion"
    case = functions.KINDS[kinds[rng.integers(3)]](rng)
    level, way = 10 ** rng.uniform(-14, -7), rng.integers(3)
    size = np.abs(case.function(1j * np.geomspace(0.01, 10, 50)[:, None, None])).max()

    def function(s):
        value = np.asarray(case.function(s))
        if way == 2:
            return np.round(value / (level * size)) * level * size
        own = np.random.default_rng(zlib.crc32(np.complex128(s).tobytes()))
        noise = own.standard_normal((*value.shape, 2)) @ [1, 1j]
        return value + level * noise * (value if way else size)

    return case._replace(function=function, exact=case.function)


KINDS: dict[str, Callable[[np.random.Generator], Case]] = {
    "sums of delays over three decades": _sum_of_delays,
    "clusters of unstable poles": _unstable_clusters,
    "strings of equal stages": _string_of_stages,
    "noisy values": _noisy,
}


def draw(kind: str, seed: int) -> Case:
    rng = np.random.default_rng([33, list(KINDS).index(kind), seed])
    return functions.in_random_units(KINDS[kind](rng), rng)


def needle(strength: float, seed: int) -> Case:
    """A resonance on a background of size 1; `strength` is peak x damping ratio."""
    rng = np.random.default_rng([34, seed])
    omega, peak = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 0)
    damping, power = strength / peak, rng.uniform(0.4, 0.9)
    background = (
        lambda s: (s + 1) ** -power,
        lambda s: np.exp(-(s**power) * 0.3) if power < 0.6 else 1 / (1 + s**power),
        lambda s: np.tanh(np.sqrt(s + 1e-3)) / np.sqrt(s + 1e-3),
        lambda s: np.exp(-10 * power * s / max(omega, 10)) / (s + 1),
    )[seed % 4]

    def function(s):
        z = s / omega
        return background(s) + 2 * strength / (z**2 + 2 * damping * z + 1)

    marked = omega * (1 + damping * np.linspace(-5, 5, 201))
    return functions.in_random_units(Case(function, 0, marked=tuple(marked)), rng)
