"""Irrational transfer functions, and their errors by sweeps that know nothing of ours.

Each takes one s, or an array of shape K x 1 x 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.typing import NDArray
from scipy.signal import argrelmax


def delayed_lag(s):
    return np.exp(-s) / (s + 1)


def wood_berry(s):
    """The distillation column of Wood and Berry, Chem. Eng. Sci. 28 (1973)."""
    gains = np.array([[12.8, -18.9], [6.6, -19.4]])
    lags, delays = np.array([[16.7, 21], [10.9, 14.4]]), np.array([[1, 3], [7, 3]])
    return gains * np.exp(-delays * s) / (lags * s + 1)


class Case(NamedTuple):
    """`rate` is a typical frequency, and `delay` the longest times that, or each."""

    function: Callable
    order: int
    options: dict = {}  # noqa: RUF012
    rate: float = 1.0
    delay: float | NDArray = 1.0
    #: A sweep stays above this multiple of the rate, where cancellation does no harm.
    lowest: float = 1e-14
    #: The function without its noise, if it has any.
    exact: Callable | None = None
    #: The poles right of the axis, over the rate, if they are known.
    unstable: NDArray | None = None
    #: Frequencies that a sweep must not miss, over the rate.
    marked: tuple[float, ...] = ()

    def sweep(self, *models: control.StateSpace) -> tuple[float, list[float]]:
        """Return the peak gain, and the error of each model."""
        even = np.outer(np.arange(1, 40_000) * 0.0497, 1 / np.array(self.delay))
        even = np.append(even, self.marked)
        omega = self.rate * np.union1d(even, np.geomspace(self.lowest, 1e14, 12_000))
        low, high = self.options.get("band", (0, np.inf))
        omega = np.unique(np.clip(omega, low, high))
        peak = _highest(lambda w: self._gains(w, None), omega)
        return peak, [_highest(lambda w, m=m: self._gains(w, m), omega) for m in models]

    def is_kept_by(self, model: control.StateSpace) -> bool:
        """Whether a model has the unstable poles, and no others.

        Rounding scatters close poles, but not the coefficients of their polynomial.
        """
        if self.unstable is None:
            return True
        poles = model.poles() / self.rate
        poles, wanted = poles[poles.real > 0], np.atleast_1d(np.poly(self.unstable))
        allowed = 1e-4 * np.poly(-abs(self.unstable))
        return len(poles) == len(self.unstable) and bool(
            np.all(abs(np.poly(poles) - wanted) <= allowed)
        )

    def _gains(self, omega: NDArray, model: control.StateSpace | None) -> NDArray:
        s = 1j * omega[:, None, None]
        with np.errstate(all="ignore"):
            values = np.nan_to_num((self.exact or self.function)(s))
        if model is not None:
            shifted = s * np.eye(model.nstates) - model.A
            values = (
                values - model.C @ np.linalg.solve(shifted, model.B[None]) - model.D
            )
        if values[0].size == 1:
            return abs(values.ravel())
        return np.linalg.norm(values, 2, axis=(1, 2))


def _highest(gains: Callable[[NDArray], NDArray], omega: NDArray) -> float:
    heights = gains(omega)
    tops = argrelmax(heights)[0]
    tops = tops[np.argsort(-heights[tops])[:100]]
    finer = np.linspace(omega[tops - 1], omega[tops + 1], 41).ravel()
    return float(max(heights.max(), gains(np.append(finer, omega[0])).max()))


#: With the best error known, over the norm; for the integrator it is absolute.
KNOWN = {
    "exp(-s) / (s + 1), 8": (Case(delayed_lag, 8), 0.04474),
    "exp(-s) / (s + 1), 16": (Case(delayed_lag, 16), 0.02124),
    "exp(-s) / s, 5": (Case(lambda s: np.exp(-s) / s, 5, lowest=1e-6), 0.07666),
    "1 / (s + 1 + 0.9 exp(-4s)), 8": (
        Case(lambda s: 1 / (s + 1 + 0.9 * np.exp(-4 * s)), 8, delay=4),
        0.007939,
    ),
    "Wood and Berry's column, 12": (Case(wood_berry, 12, delay=7), 0.01037),
    "exp(-s) in (0, 10), 6": (
        Case(lambda s: np.exp(-s), 6, {"band": (0, 10)}),
        4.086e-4,
    ),
    "exp(-sqrt(s)), 8": (Case(lambda s: np.exp(-np.sqrt(s)), 8), 1.895e-3),
}


def _plant(rng: np.random.Generator, shape: tuple[int, ...]) -> Callable:
    """Return a lag and a resonance, with a gain of about 1 in each entry."""
    lag, omega = 10 ** rng.uniform(-1, 1, 2)
    damping, (a, b) = 10 ** rng.uniform(-2, -0.2), rng.standard_normal((2, *shape))
    return lambda s: (
        a / (lag * s + 1)
        + b * 2 * damping * omega**2 / (s**2 + 2 * damping * omega * s + omega**2)
    )


def _port_delays(rng: np.random.Generator) -> Case:
    p, m = rng.integers(1, 3, 2)
    plant, delays = (
        _plant(rng, (p, m)),
        rng.uniform(0, 1, (p, 1)) + rng.uniform(0, 1, m),
    )
    return Case(lambda s: plant(s) * np.exp(-delays * s), 0, delay=2)


def _loop(rng: np.random.Generator) -> Case:
    """The loop gain is below 1 but in the first term, which may be unstable."""
    a, k, delay = rng.uniform(0.1, 2), rng.uniform(-1, 3), rng.uniform(0.3, 3)
    echo, dead = rng.uniform(-0.8, 0.8) * rng.integers(2), rng.integers(2)
    return Case(
        lambda s: (
            np.exp(-dead * s)
            / (s + a + k * np.exp(-delay * s))
            / (1 + echo * np.exp(-s))
        ),
        0,
        delay=3,
    )


def _integrating(rng: np.random.Generator) -> Case:
    plant, power = _plant(rng, ()), rng.integers(1, 3)
    return Case(
        lambda s: plant(s) * np.exp(-s) / s**power, 0, lowest=1e-3 / 10 ** (2 - power)
    )


def _diffusion(rng: np.random.Generator) -> Case:
    """A slab, with the hyperbolic functions that overflow far out."""
    x, loss, delay = rng.uniform(0.1, 0.9), rng.uniform(0, 2), rng.integers(2) / 10
    kind = np.sinh if rng.random() < 0.5 else np.cosh
    return Case(
        lambda s: (
            kind(x * np.sqrt(s + loss)) / kind(np.sqrt(s + loss)) * np.exp(-delay * s)
        ),
        0,
    )


def _fractional(rng: np.random.Generator) -> Case:
    power, outer = rng.uniform(0.4, 1.8), rng.uniform(0.6, 1.5)
    delay = rng.integers(2) * rng.uniform(0.1, 1)
    if rng.random() < 0.25:
        band = 10 ** rng.uniform(-3, -1), 10 ** rng.uniform(0, 2)
        return Case(lambda s: s ** (power - 1.1), 0, {"band": band})
    return Case(
        lambda s: np.exp(-delay * s) / (1 + s**power) / (1 + s) ** (outer - 0.6), 0
    )


KINDS = {
    "delays at the ports": _port_delays,
    "delays in loops": _loop,
    "delays and integrators": _integrating,
    "diffusion": _diffusion,
    "fractional powers": _fractional,
}


def draw(seed: int) -> Case:
    """Return a function of one of the `KINDS`."""
    rng = np.random.default_rng([26, seed])
    return in_random_units(list(KINDS.values())[seed % len(KINDS)](rng), rng)


def in_random_units(case: Case, rng: np.random.Generator) -> Case:
    """Choose a time scale from 1e-6 to 1e6, a gain, and the number of stable states."""
    rate, gain = 10 ** rng.uniform(-6, 6), 10 ** rng.uniform(-6, 6)
    options = {key: tuple(rate * np.array(band)) for key, band in case.options.items()}
    return case._replace(
        function=lambda s: gain * case.function(s / rate),
        exact=lambda s: gain * (case.exact or case.function)(s / rate),
        order=case.order + int(rng.integers(4, 13)),
        options=options,
        rate=rate,
    )


class HeatedRod:
    """A rod whose heater is also driven by its own sensor, after a delay."""

    def __init__(self, states: int, gain: float = 20.0, delay: float = 0.2) -> None:
        self.A = (states + 1) ** 2 * sp.diags_array(
            [1.0, -2, 1], offsets=[-1, 0, 1], shape=(states, states), format="csc"
        )
        self.heater, self.sensor = states // 4, 2 * states // 3
        self.gain, self.delay = gain, delay

    def __call__(self, s: complex) -> complex:
        n = self.A.shape[0]
        heat = (n + 1.0) * (np.arange(n) == self.heater)
        matrix = s * sp.eye_array(n, format="csc") - self.A
        return self._closed(sla.splu(matrix).solve(heat + 0j)[self.sensor], s)

    def closed_form(self, s: NDArray) -> NDArray:
        """The same from the Green's function of the difference equation."""
        n = self.A.shape[0] + 1
        t = 2 * np.arcsinh(np.sqrt(s) / (2 * n))
        a, b = self.heater + 1, n - self.sensor - 1
        ends = np.expm1(-2 * a * t) * np.expm1(-2 * b * t) / -np.expm1(-2 * n * t)
        return self._closed(np.exp((a + b - n) * t) * ends / (2 * n * np.sinh(t)), s)

    def _closed(self, plant, s):
        return plant / (1 + self.gain * np.exp(-self.delay * s) * plant)
