"""An interval of frequencies, in the continuous image."""

from typing import NamedTuple

import numpy as np

from control_iha._runtime.arrays import FAR, Array

# Enough to show a smooth response in a band that holds no pole.
_CROWDED_POINTS = 40


class Band(NamedTuple):
    low: float = 0.0
    high: float = FAR

    @property
    def is_whole(self) -> bool:
        return self == (0.0, FAR)

    def holds(self, omega: Array) -> Array:
        return (omega >= self.low) & (omega <= self.high)

    def restrict(self, omega: Array, count: int = _CROWDED_POINTS) -> Array:
        """Keep a grid's part in the band, and add points that crowd to its ends.

        An error that is tiny in the band and large outside swings like a Chebyshev
        polynomial, faster than its poles alone let it.
        """
        if self.is_whole:
            return omega
        centre = self.low if self.low > 0 else self.high
        if 0 < self.low < self.high < FAR:
            centre = np.sqrt(self.low * self.high)
        first, last = (1 / (1 + (centre / edge) ** 2) if edge else 0.0 for edge in self)
        angles = np.linspace(0, np.pi / 2, count)[1:-1]
        shares = first + (last - first) * np.sin(angles) ** 2
        crowded = centre * np.sqrt(shares / (1 - shares))
        return np.unique(np.concatenate([omega[self.holds(omega)], crowded, self]))


WHOLE_AXIS = Band()
