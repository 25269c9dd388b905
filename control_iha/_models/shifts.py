"""Where to factor next: at the frequencies where the projection is worst."""

import numpy as np

from control_iha._models.frequencies import resolving_grid
from control_iha._models.galerkin import Snapshot
from control_iha._models.timebase import Timebase
from control_iha._runtime.arrays import FAR, TINY, Array

# A real shift improves the frequencies within this factor of it.
_REAL_REACH = 10.0
_SHIFTS_PER_ROUND = 2


class ShiftPlanner:
    """Chooses shifts, as points of the continuous plane, by a residual indicator.

    The indicator is pessimistic by a factor that varies with frequency. Each round
    reveals that factor near its shifts, and so the next one aims at the true error.
    """

    def __init__(self, timebase: Timebase, speed: float) -> None:
        self._timebase, self._speed = timebase, speed
        self._calibration: list[tuple[complex, float]] = []

    def first(self) -> list[complex]:
        # Unround, so as not to meet the unstable pole of a textbook example.
        return [1.37e-6 * self._speed, 1.37e-3 * self._speed]

    def grid(self, poles: Array) -> Array:
        """Return frequencies that resolve the poles and span the pencil's spectrum."""
        omega = resolving_grid(np.append(poles, -self._speed))
        return omega[(omega > 0) & (omega < FAR)]

    def next(self, snapshot: Snapshot, omega: Array, suspects: Array) -> list[complex]:
        """Return shifts at unresolved unstable poles, then where the error is worst."""
        points = self._timebase.native_points(1j * omega)
        self._omega, self._indicator = omega, snapshot.error_indicator(points) + TINY
        estimate = self._indicator.copy()
        for shift, factor in self._calibration:
            near = _near(omega, shift)
            estimate[near] = factor * self._indicator[near]

        poles = self._timebase.continuous_points(snapshot.stable.poles)
        shifts = [self._beside(pole) for pole in suspects[: _SHIFTS_PER_ROUND - 1]]
        while len(shifts) < _SHIFTS_PER_ROUND and estimate.any():
            worst = omega[estimate.argmax()]
            distance = np.abs(1j * worst - poles).min(initial=worst)
            # Real arithmetic is three times cheaper, and does as well far from poles.
            is_resonant = distance < worst / 2
            shifts.append(
                max(distance, 1e-4 * worst) + 1j * worst if is_resonant else worst
            )
            estimate[_near(omega, shifts[-1])] = 0
        return shifts

    def learn(self, shifts: list[complex], change: Array) -> None:
        """Compare the last indicator with the change that its shifts made."""
        for shift in shifts:
            near = _near(self._omega, shift)
            if near.any():
                factor = change[near].max() / self._indicator[near].max()
                self._calibration.append((shift, factor))

    def _beside(self, pole: complex) -> complex:
        return pole + 1e-3 * abs(pole) + 1e-10 * self._speed


def _near(omega: Array, shift: complex) -> Array:
    if shift.imag:
        return np.abs(omega - shift.imag) <= max(shift.real, 0.1 * shift.imag)
    return (omega >= shift.real / _REAL_REACH) & (omega <= shift.real * _REAL_REACH)
