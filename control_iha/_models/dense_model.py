"""A dense model, which can be solved for anywhere to check a result."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from control_iha._linalg.frequencies import locate_peaks, sensitive_frequencies
from control_iha._linalg.realization import Realization
from control_iha._models.direct import DirectSolves
from control_iha._models.full_model import FullModel, Trial, Verdict
from control_iha._runtime.arrays import Array, gains

# Solves that are within this share of the error confirm it.
_CONFIRMING = 1e-4
# Measuring anew may take this many times the usual points.
_REMEASURING = 10
# It finds the peaks to this share, well within what a report promises.
_ACCURACY = 1e-5
# Rounding beside a marginal pole matters from this share of the allowed doubt.
_BLURRED = 0.1


class Given(Protocol):
    """The user's own matrices."""

    @property
    def affordable(self) -> int:
        """The number of points that one check may take."""

    def response(self, points: Array) -> Array:
        """Return the whole model's response, with NaN where it cannot be had."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseModel(FullModel):
    given: Given

    def check(self, trial: Trial) -> Verdict[Realization]:
        """Take the difference of the given and the delivered matrices, by solves."""
        peaks = trial.peaks
        poles = np.append(self.working.stable.poles, trial.reduced.poles)
        most = self.given.affordable
        telling = sensitive_frequencies(poles, most // 2)
        omega = np.union1d(peaks.omega[: most // 2], telling)
        omega = np.union1d(omega, self.working.beside_kept_poles(most // 4))
        errors, misses = self._errors(trial, omega)
        if misses.max() <= _CONFIRMING * peaks.height:
            return self.mismatch(trial, peaks.height, peaks.omega[0], misses.max())
        grid = np.union1d(trial.objective.sweep(trial.reduced).omega, omega)
        if len(grid) > _REMEASURING * most:
            doubt = float(misses.max())
            error = max(gains(errors).max(), peaks.height + doubt)
            return self.mismatch(trial, error, omega[gains(errors).argmax()], doubt)
        errors, misses = self._errors(trial, grid)
        true = locate_peaks(
            lambda w: self._errors(trial, w)[0], grid, gains(errors), _ACCURACY
        )
        doubt = abs(true.height - peaks.height)
        return self.mismatch(trial, true.height, true.omega[0], doubt)

    def _errors(self, trial: Trial, omega: Array) -> tuple[Array, Array]:
        """Return the weighted errors, and their distances from those believed.

        Right beside a marginal pole both responses are too large to be subtracted, and
        there the believed error has to stand.
        """
        samples = trial.objective.sample(omega)
        believed, points = samples.errors(trial.reduced), samples.points
        own = DirectSolves(trial.delivered, self.working.timebase).response(points)
        with np.errstate(all="ignore"):
            errors = samples.weigh(self.given.response(points) - own)
        blur = self.working.blur(points) * trial.objective.amplification
        misses = np.abs(errors - believed).max(axis=(1, 2))
        is_lost = ~np.isfinite(errors).all(axis=(1, 2))
        is_lost |= (blur > _BLURRED * trial.allowed) & (misses <= blur)
        errors[is_lost] = believed[is_lost]
        return errors, gains(errors - believed)
