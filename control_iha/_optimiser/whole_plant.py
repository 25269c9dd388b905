"""The plant as the user knows it: with its kept poles, and in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from control_iha._linalg.bands import Band
from control_iha._linalg.realization import Realization
from control_iha._linalg.timebase import Timebase
from control_iha._linalg.units import Units, Weights
from control_iha._runtime.arrays import EPS, FAR, Array

# A kept pole is marginal within this share of its size, or of the slowest stable pole.
_MARGINAL = 1e-6
_FASTEST = 1 / EPS


@dataclass(frozen=True, eq=False)
class WholePlant:
    """What a target lacks of it: the `kept` part, and a change of `units`."""

    kept: Realization
    timebase: Timebase
    units: Units | None = None

    @property
    def T(self) -> WholePlant:
        return replace(self, kept=self.kept.T, units=self.units and self.units.T)

    @property
    def poles(self) -> Array:
        """The kept poles, in the continuous image."""
        poles = self.timebase.continuous_points(self.kept.poles)
        # The image of a pole at z = -1 is infinite.
        return np.asarray(np.where(np.abs(poles) < _FASTEST, poles, 1j * _FASTEST))

    def has_a_peak(self, band: Band, slowest: float) -> bool:
        """Whether no marginal pole lies in a band."""
        sizes = np.maximum(np.abs(self.poles), slowest)
        is_marginal = np.abs(self.poles.real) <= _MARGINAL * sizes
        return not np.any(is_marginal & band.holds(np.abs(self.poles)))

    def values(self, omega: Array, stable: Array) -> Array:
        """Add the kept part. On one of its poles, a huge value stands for infinity."""
        if self.kept.order == 0:
            return stable
        with np.errstate(all="ignore"):
            values = stable + self.kept(self.timebase.native_points(1j * omega))
        return np.where(np.abs(values) < FAR, values, FAR)

    def in_own_units(self, values: Array) -> Array:
        return values if self.units is None else values / self.units.factors

    @property
    def own_weights(self) -> Weights:
        """Those under which a gain is in the user's units."""
        if self.units is None:
            return None, None
        left, right = (Realization.static(np.diag(1 / side)) for side in self.units)
        return left, right
