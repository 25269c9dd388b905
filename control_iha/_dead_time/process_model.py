"""A few poles behind a dead time, as tuning rules and step tests describe a process."""

from typing import NamedTuple

import numpy as np

from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._runtime.arrays import Array


class WithDelay(NamedTuple):
    """A model in its own time base, and the dead time that multiplies it."""

    model: Realization
    delay: float

    def response(self, omega: Array, dt: float) -> Array:
        """Return the values of the first channel at frequencies."""
        points = offsets(omega, dt) + bool(dt)
        return self.model(points)[:, 0, 0] * np.exp(-1j * omega * self.delay)


class ProcessModel(NamedTuple):
    """A strictly proper fraction in x, which is s or z - 1, and its dead time.

    The numerator has rising powers of x, and the denominator is monic.
    """

    numerator: Array
    poles: Array
    delay: float

    def realized(self, dt: float = 0.0) -> WithDelay:
        n = len(self.poles)
        A = np.eye(n, k=1)
        A[-1] = -np.poly(self.poles).real[:0:-1]
        C = np.pad(self.numerator, (0, n - len(self.numerator)))[None]
        model = well_scaled(Realization(A, np.eye(n)[:, -1:], C, np.zeros((1, 1))))
        A = model.A + bool(dt) * np.eye(n)
        return WithDelay(Realization(A, model.B, model.C, model.D), self.delay)


def offsets(omega: Array, dt: float) -> Array:
    """Return s at some frequencies, or z - 1 if there is a sample time."""
    return np.expm1(1j * omega * dt) if dt else 1j * omega


def quadratic_poles(rate: float, damping: float) -> Array:
    """Return the roots of x^2 + 2 damping rate x + rate^2."""
    ratio = damping + np.emath.sqrt(damping**2 - 1)
    return np.array([-rate / ratio, -rate * ratio], complex)
