"""The response of one channel, with its phase followed from DC to beyond -180 degrees.

A process counts with the sign that makes it controllable by a positive gain. Its phase
then starts at 0, less 90 degrees for each integrator and 180 for each unstable pole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._runtime.arrays import TINY, Array
from .process_model import offsets

# A sweep ends at so many points, as it must where a gain never falls behind a delay.
_MOST_POINTS = 2000


class Ultimate(NamedTuple):
    """The proportional gain at which a loop begins to swing, and its frequency."""

    gain: float
    omega: float


def logarithm_of_factors(omega: Array, poles: Array, dt: float) -> Array:
    """Return the logarithm of the product of x - pole, where x is s or z - 1.

    The branch cut points down, where no pole's factor passes as the frequency rises.
    """
    factors = offsets(omega, dt)[:, None] - poles
    turned = np.exp(-0.501j * np.pi) * factors
    return (np.log(turned) + 0.501j * np.pi).sum(axis=1)


@dataclass(frozen=True)
class PhaseSweep:
    """Values at rising frequencies. `kept` are the poles that are not stable, in x.

    If it `is_measured`, those poles are guesses, and nothing is known beyond its ends.
    """

    omega: Array
    values: Array
    kept: Array
    dt: float
    is_measured: bool = False

    @classmethod
    def of_response(
        cls, response: Callable[[Array], Array], grid: Array, kept: Array, dt: float
    ) -> Self:
        """Return a sweep up to where no higher frequency can set the ultimate gain.

        A delay turns ever faster, so each stretch is refined before the next is begun.
        """
        decades = np.log10(grid[-1] / grid[0])
        grid = np.union1d(grid, np.geomspace(grid[0], grid[-1], int(20 * decades) + 2))
        ahead = response(grid)
        sweep = cls(grid[:1], ahead[:1], kept, dt)
        while sweep.omega[-1] < grid[-1] and len(sweep.omega) < _MOST_POINTS:
            start = np.searchsorted(grid, sweep.omega[-1], side="right")
            end = np.searchsorted(grid, 3 * grid[start])
            sweep = sweep._joined(grid[start:end], ahead[start:end])._refined(response)
            gains = sweep._crossings(sweep._level)[1]
            if gains.size and np.abs(ahead[end:]).max(initial=0) <= 1.01 * gains.max():
                break
        return sweep

    @classmethod
    def of_samples(
        cls, omega: Array, values: Array, integrators: int, dt: float
    ) -> Self:
        """Return one with guessed poles, as far as the phase can be followed."""
        is_lost = np.abs(np.angle(values[1:] * values[:-1].conj())) > np.pi / 2
        is_faint = np.abs(values[1:]) < 0.1 * np.maximum.accumulate(np.abs(values[1:]))
        count = np.flatnonzero(np.append(is_lost & is_faint, True))[0] + 1
        omega, values = omega[: max(count, 2)], values[: max(count, 2)]
        low = _lowest(omega)
        slope = np.polyfit(np.log(omega[low]), np.log(np.abs(values[low]) + TINY), 1)[0]
        if not integrators and abs(slope - round(slope)) < 0.1:
            integrators = max(-round(slope), 0)
        sweep = cls(omega, values, np.zeros(integrators), dt, True)
        # Only an unstable pole makes the phase rise while the gain falls.
        rest = sweep._rest
        turn = np.flatnonzero(np.append(rest.imag < -0.2, True))[0]
        top = rest.imag[: turn + 1].argmax()
        if rest.imag[top] > 0.1 and rest.real[top] < rest.real[0] - 0.05:
            pole = omega[top] * (dt or 1)
            return cls(omega, values, np.append(sweep.kept, pole), dt, True)
        return sweep

    @cached_property
    def sign(self) -> float:
        """That of the gain, with the kept poles' factors x - pole taken out."""
        low = _lowest(self.omega)
        phase = np.unwrap(np.angle(self.values[low]) + self._factors[low].imag)
        at_dc = np.polyfit(self.omega[low] / self.omega[0], phase, 1)[1]
        return 1.0 if np.cos(at_dc) >= 0 else -1.0

    @cached_property
    def logarithm(self) -> Array:
        """That of the values times their sign, with the phase as its imaginary part."""
        return self._rest - self._factors

    @property
    def ultimate(self) -> Ultimate | None:
        """The least over all falls through -180 degrees, if there is one."""
        omega, gains = self._crossings(-np.pi)
        return Ultimate(1 / gains.max(), omega[gains.argmax()]) if omega.size else None

    @property
    def limiting_frequency(self) -> float:
        """The ultimate frequency, or else where most of the phase has been lost."""
        omega, gains = self._crossings(self._level)
        if omega.size:
            return float(omega[gains.argmax()])
        phase = self.logarithm.imag
        if (least := phase.min()) > phase[0] - 0.1:
            return float(self.omega[len(phase) // 2])
        return float(
            self.omega[np.argmax(phase <= phase[0] + 0.8 * (least - phase[0]))]
        )

    @cached_property
    def _factors(self) -> Array:
        return logarithm_of_factors(self.omega, self.kept, self.dt)

    @cached_property
    def _rest(self) -> Array:
        turned = self.sign * self.values * np.exp(1j * self._factors.imag)
        sizes = np.log(np.abs(self.values) + TINY) + self._factors.real
        return sizes + 1j * np.unwrap(np.angle(turned))

    @property
    def _level(self) -> float:
        """-180 degrees, or less for a process that needs derivative action there."""
        return float(min(-np.pi, self.logarithm.imag.max() - np.pi / 8))

    def _turns(self, level: float) -> Array:
        """Count the whole turns below a level. Reaching it counts, as at z = -1."""
        return np.floor((level - self.logarithm.imag + 1e-9) / (2 * np.pi))

    def _crossings(self, level: float) -> tuple[Array, Array]:
        """Return frequencies and gains where the phase falls through it, modulo 360."""
        turns, logarithm = self._turns(level), self.logarithm
        before = np.flatnonzero((np.diff(turns) > 0) & (turns[1:] >= 0))
        if logarithm.imag[0] < -0.75 * np.pi:
            # Noise carries a phase that starts at -180 degrees back and forth over it.
            before = before[before >= logarithm.imag.argmax()]
        steps = np.diff(logarithm)[before]
        missing = level - 2 * np.pi * turns[before + 1] - logarithm.imag[before]
        shares = np.minimum(missing / steps.imag, 1)
        omega = self.omega[before] + shares * np.diff(self.omega)[before]
        return omega, np.exp(logarithm.real[before] + shares * steps.real)

    def _joined(self, omega: Array, values: Array) -> Self:
        omega, index = np.unique(np.append(self.omega, omega), return_index=True)
        return type(self)(
            omega, np.append(self.values, values)[index], self.kept, self.dt
        )

    def _refined(self, response: Callable[[Array], Array]) -> Self:
        """Return it with steps of 20 degrees at most, and 1 degree at a crossing."""
        sweep = self
        for _ in range(12):
            allowed = np.radians(np.where(np.diff(sweep._turns(-np.pi)), 1, 20))
            coarse = np.flatnonzero(np.abs(np.diff(sweep._rest.imag)) > allowed)
            if not coarse.size or len(sweep.omega) > _MOST_POINTS:
                break
            middles = (sweep.omega[coarse] + sweep.omega[coarse + 1]) / 2
            sweep = sweep._joined(middles, response(middles))
        return sweep


def _lowest(omega: Array) -> slice:
    """Return the samples of the first octave, and three at least."""
    return slice(max(3, int(np.searchsorted(omega, 2 * omega[0]))))
