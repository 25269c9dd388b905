"""Where to factor next: at the frequencies where the projection is worst.

Residuals are small wherever the response is, and say nothing of a pole that is kept. So
there must be a solve below the slowest pole, and one beside each kept pole. They grow
the basis like any other, and the last check holds the result against them.
"""

import numpy as np

from ..._linalg.frequencies import Band, resolving_grid
from ..._linalg.timebase import Timebase
from ..._runtime.arrays import FAR, TINY, UNROUND, Array
from .snapshot import Snapshot

# A real shift improves the frequencies within this factor of it.
_REAL_REACH = 10.0
_MOST_PROBES = 4
# A solve does not serve a pole that it is over this many times too far from.
_FARTHER = 3.0


class ShiftPlanner:
    """Chooses shifts, as points of the continuous plane, by a residual indicator.

    The indicator is off by a factor that varies with frequency. Each round's solves
    reveal that factor near its shifts, so the next round aims at the true error.
    """

    def __init__(
        self, timebase: Timebase, speed: float, reach: float, per_round: int, band: Band
    ) -> None:
        self._band, self._reach = band, reach
        self._timebase, self._speed, self._per_round = timebase, speed, per_round
        self._calibration: list[tuple[complex, float]] = []

    def first(self, slowness: float) -> list[complex]:
        shares = np.geomspace(slowness, 1, self._per_round, endpoint=False)
        shifts = self._speed * shares
        # Far below the slowest pole a shift does as much good, and usually spares a
        # probe.
        shifts[0] *= 1e-2
        low, high = self._band
        if not self._band.is_whole and low < self._speed:
            top = min(high, max(self._speed * shares[-1], 3 * low))
            bottom = max(low, min(shifts[0], top / 5))
            shifts = np.geomspace(bottom, top, len(shifts))
        return list((UNROUND * shifts).tolist())

    def sweep(self, snapshot: Snapshot) -> None:
        """Evaluate the indicator on frequencies that resolve the whole spectrum."""
        self._poles = self._timebase.continuous_points(snapshot.stable.poles)
        omega = self._band.restrict(
            resolving_grid(np.append(self._poles, [-self._speed, -self._reach]))
        )
        omega = omega[(omega > 0) & (omega < FAR)]
        # The grid may hit an undamped pole exactly.
        is_pole = snapshot.is_at_a_pole(self._timebase.native_points(1j * omega))
        self.omega = np.where(is_pole, (1 + 1e-12) * omega, omega)
        points = self._timebase.native_points(1j * self.omega)
        self._indicator = snapshot.error_indicator(points) + TINY
        self._is_resolved = snapshot.resolves(points)

    def learn(self, shifts: list[complex], change: Array) -> None:
        """Compare the swept indicator with the change that new shifts made."""
        for shift in shifts:
            if (near := _near(self.omega, shift)).any():
                factor = change[near].max() / self._indicator[near].max()
                self._calibration.append((shift, factor))

    def cautious_estimate(self) -> float:
        """Return the largest indicator times the most that it has ever fallen short."""
        factors = [factor for _, factor in self._calibration]
        return float(self._indicator.max() * max([1.0, *factors]))

    def next(self, unconfirmed: Array, probes: list[complex]) -> list[complex]:
        """Return shifts at unresolved unstable poles, probes, then the worst places."""
        omega, estimate = self.omega, self._indicator.copy()
        for shift, factor in self._calibration:
            near = _near(omega, shift)
            estimate[near] = factor * self._indicator[near]
        # Below the slowest pole the error is flat, and one shift serves for all of it.
        slowest = np.abs(self._poles).min(initial=self._speed)
        estimate[omega < min(slowest, omega[-1]) / 3] = 0
        if estimate[self._is_resolved].any():
            estimate[~self._is_resolved] = 0

        count = max(self._per_round, 2) if len(unconfirmed) else self._per_round
        shifts = [self._beside(pole) for pole in unconfirmed[: count - 1]]
        shifts += probes[: max(count - len(shifts), _MOST_PROBES)]
        while len(shifts) < count and estimate.any():
            worst = omega[estimate.argmax()]
            distance = np.abs(1j * worst - self._poles).min(initial=worst)
            # Real arithmetic is three times cheaper, and does as well far from poles.
            is_resonant = distance < worst / 2
            damping = max(distance, 1e-4 * worst)
            shift = damping + 1j * worst if is_resonant else worst
            shifts.append(shift)
            estimate[_near(omega, shift)] = 0
        return shifts

    def _beside(self, pole: complex) -> complex:
        return pole + 1e-3 * abs(pole) + 1e-10 * self._speed


def _near(omega: Array, shift: complex) -> Array:
    if shift.imag:
        reach = max(shift.real, 0.1 * shift.imag)
        return np.abs(omega - shift.imag) <= reach
    return (omega >= shift.real / _REAL_REACH) & (omega <= shift.real * _REAL_REACH)


def missing_probes(
    snapshot: Snapshot,
    solved: Array,
    lowest_rate: float,
    timebase: Timebase,
    band: Band,
) -> list[complex]:
    """Return the shifts still to be solved at; all points are of the continuous image.

    `lowest_rate` is that of the slowest unknown, whose pole no solve may have felt yet.
    """
    marginal = timebase.continuous_points(snapshot.marginal_poles)
    unstable = timebase.continuous_points(snapshot.unstable_poles)
    probes: list[complex] = []
    radius = snapshot.marginal_radius

    def is_served(place: complex, nearest: float, farthest: float) -> bool:
        distances = np.abs(np.append(solved, probes) - place)
        return bool(np.any((nearest <= distances) & (distances <= farthest)))

    for omega in np.abs(marginal.imag) if radius < np.inf else ():
        place = 1j * omega if omega > radius else 0j
        if not is_served(place, radius / 30.0, radius * _FARTHER):
            probes.append(place + radius)
    for pole in unstable[unstable.imag > unstable.real]:
        if not is_served(1j * pole.imag, 0, _FARTHER * pole.real):
            probes.append(1j * pole.imag)
    stable = timebase.continuous_points(snapshot.stable.poles)
    slowest = np.abs(np.append(stable, unstable)).min(initial=lowest_rate)
    # Below an integrator's radius there is nothing more to be seen.
    slowest = lowest_rate if np.any(np.abs(marginal) < radius) else slowest
    # A solve at a third of the slowest pole magnifies any slower one fourfold. The
    # probe goes further, so that it still serves once that pole has settled.
    if not is_served(0, 0, slowest / 3.0):
        probes.append(slowest / 100.0)
    return [complex(probe) for probe in probes if band.low <= abs(probe) <= band.high]
