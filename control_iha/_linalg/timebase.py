"""Continuous and discrete time, and the maps that take both to continuous time."""

import numpy as np
import scipy.linalg as la

from .._runtime.arrays import FAR, Array
from .realization import Realization


class ContinuousTime:
    """The time base in which the algorithms work: every map is the identity."""

    #: Where a constant signal lies in the model's own complex plane.
    origin = 0.0
    #: The point s at which the continuous image takes the value of the model's D.
    feedthrough_point = FAR
    #: The time that one unit of the continuous image's stands for.
    image_unit = 1.0

    def to_continuous(self, model: Realization) -> Realization:
        """Return the continuous image, which has the same order and H-infinity norm."""
        return model

    def from_continuous(self, model: Realization) -> Realization:
        return model

    def to_h2(self, image: Realization) -> Realization:
        """Return the continuous image that keeps the H2 norm instead."""
        return image

    def from_h2(self, image: Realization) -> Realization:
        return image

    def native_points(self, s: Array) -> Array:
        """Return points of the continuous plane in the model's own."""
        return s

    def offsets(self, s: Array) -> Array:
        """Return `native_points` less the origin, without cancellation."""
        return s

    def continuous_points(self, native: Array) -> Array:
        return native

    def continuous_slopes(self, native: Array) -> Array:
        """Return the derivative of `native_points` at the images of these points."""
        return np.ones(len(native))

    def frequencies(self, omega: Array) -> Array:
        """Return the model's own frequencies in rad/s, given those of its image."""
        return np.where(omega < FAR, omega, np.inf)

    def image_frequency(self, frequency: float) -> float:
        """Return the inverse of `frequencies`, which is infinite beyond the last."""
        return min(frequency, FAR)

    def clearance(self, native: Array) -> Array:
        """Return the distance to the stability boundary, negative outside."""
        return -native.real

    def decays(self, native: Array) -> Array:
        """Return the rates at which these poles' motions die away, in time."""
        return -native.real

    def transition(self, A: Array, steps: float) -> Array:
        """Return what a time, or so many samples, make of a free state."""
        return la.expm(steps * A)

    def nearest_boundary(self, native: Array) -> Array:
        return 1j * native.imag


class DiscreteTime(ContinuousTime):
    """The bilinear map z = (1 + s) / (1 - s), which also keeps the Gramians."""

    origin = 1.0
    feedthrough_point = 1.0

    def __init__(self, period: float) -> None:
        self.period, self.image_unit = period, period / 2

    def to_continuous(self, model: Realization) -> Realization:
        return _bilinear(model, 1.0)

    def from_continuous(self, model: Realization) -> Realization:
        return _bilinear(model, -1.0)

    def to_h2(self, image: Realization) -> Realization:
        """Return sqrt(2) (H(s) - H(1)) / (1 - s) + H(1), which shares A and B."""
        C = np.linalg.solve(np.eye(image.order) - image.A.T, image.C.T).T
        return image.with_output(np.sqrt(2) * C, image.D + C @ image.B)

    def from_h2(self, image: Realization) -> Realization:
        C = image.C / np.sqrt(2)
        return image.with_output(C - C @ image.A, image.D - C @ image.B)

    def native_points(self, s: Array) -> Array:
        return (1 + s) / np.where(s == 1, 1 / FAR, 1 - s)

    def offsets(self, s: Array) -> Array:
        return 2 * s / np.where(s == 1, 1 / FAR, 1 - s)

    def continuous_points(self, native: Array) -> Array:
        return (native - 1) / np.where(native == -1, -1 / FAR, native + 1)

    def continuous_slopes(self, native: Array) -> Array:
        return (native + 1) ** 2 / 2

    def frequencies(self, omega: Array) -> Array:
        return 2 * np.arctan(omega) / self.period

    def image_frequency(self, frequency: float) -> float:
        angle = frequency * self.period
        return float(np.tan(angle / 2)) if angle < np.pi else FAR

    def clearance(self, native: Array) -> Array:
        return 1 - np.abs(native)

    def decays(self, native: Array) -> Array:
        return -np.log(np.abs(native) + 1 / FAR) / self.period

    def transition(self, A: Array, steps: float) -> Array:
        return np.linalg.matrix_power(A, round(steps))

    def nearest_boundary(self, native: Array) -> Array:
        return np.exp(1j * np.angle(native))


Timebase = ContinuousTime


def timebase_of(dt: bool | float | None) -> Timebase:
    return DiscreteTime(float(dt)) if dt else ContinuousTime()


def _bilinear(model: Realization, sign: float) -> Realization:
    shift = sign * np.eye(model.order)
    inverse = np.linalg.inv(np.eye(model.order) + sign * model.A)
    B = inverse @ model.B
    # A - I is formed first: it is exact where fast sampling puts A close to I.
    A = inverse @ (model.A - shift) if sign > 0 else 2 * inverse @ model.A - shift
    C, D = np.sqrt(2) * model.C @ inverse, model.D - sign * model.C @ B
    return Realization(A, np.sqrt(2) * B, C, D)
