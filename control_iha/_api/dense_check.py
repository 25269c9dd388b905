"""The last check of a dense model, which can be solved for anywhere."""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._api.findings import Finding
from control_iha._models.direct import DirectSolves
from control_iha._models.small.frequencies import (
    Peaks,
    locate_peaks,
    sensitive_frequencies,
)
from control_iha._models.small.realization import Realization
from control_iha._models.working import Given, WorkingModel
from control_iha._runtime.arrays import Array, gains

# Solves that are within this share of the error confirm it.
_CONFIRMING = 1e-4
# Measuring anew may take this many times the usual points, for peaks to this share.
_REMEASURING, _ACCURACY = 10, 1e-5
# Rounding beside a marginal pole matters from this share of the allowed doubt.
_BLURRED = 0.1


class DenseCheck(NamedTuple):
    """The difference of the given and the delivered matrices, by solves with each."""

    working: WorkingModel
    given: Given
    objective: Objective
    reduced: Realization
    delivered: Realization

    def measure(self, peaks: Peaks, allowed: float) -> Finding:
        poles = np.append(self.working.stable.poles, self.reduced.poles)
        most = self.given.affordable
        omega = np.union1d(
            peaks.omega[: most // 2], sensitive_frequencies(poles, most // 2)
        )
        omega = np.union1d(omega, self.working.beside_kept_poles(most // 4))
        errors, misses = self._errors(omega, allowed)
        if misses.max() <= _CONFIRMING * peaks.height:
            return Finding(peaks.height, float(peaks.omega[0]), float(misses.max()))
        grid = np.union1d(self.objective.sweep(self.reduced).omega, omega)
        if len(grid) > _REMEASURING * most:
            doubt = float(misses.max())
            error = max(gains(errors).max(), peaks.height + doubt)
            return Finding(float(error), float(omega[gains(errors).argmax()]), doubt)
        errors, misses = self._errors(grid, allowed)
        true = locate_peaks(
            lambda w: self._errors(w, allowed)[0], grid, gains(errors), _ACCURACY
        )
        return Finding(
            true.height, float(true.omega[0]), abs(true.height - peaks.height)
        )

    def _errors(self, omega: Array, allowed: float) -> tuple[Array, Array]:
        """Return the weighted errors, and their distances from those believed.

        Right beside a marginal pole both responses are too large to be subtracted, and
        there the believed error has to stand.
        """
        samples = self.objective.sample(omega)
        believed, points = samples.errors(self.reduced), samples.points
        own = DirectSolves(self.delivered, self.working.timebase).response(points)
        with np.errstate(all="ignore"):
            errors = samples.weigh(self.given.response(points) - own)
        blur = self.working.blur(points) * self.objective.amplification
        misses = np.abs(errors - believed).max(axis=(1, 2))
        is_lost = ~np.isfinite(errors).all(axis=(1, 2))
        is_lost |= (blur > _BLURRED * allowed) & (misses <= blur)
        errors[is_lost] = believed[is_lost]
        return errors, gains(errors - believed)
