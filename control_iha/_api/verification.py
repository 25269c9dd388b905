"""The last step of every reduction: its result is held against the user's own model."""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._models.direct import DirectSolves
from control_iha._models.small.frequencies import (
    Peaks,
    locate_peaks,
    telling_frequencies,
)
from control_iha._models.small.realization import Realization
from control_iha._models.working import FullModel, Given, WorkingModel
from control_iha._runtime.arrays import FAR, Array, gains

# Beyond this share of the error, a doubt is worth a warning.
_DOUBTFUL_SHARE = 1e-2
# An estimated doubt, which errs on the safe side, may be this many times larger.
_ESTIMATE_SLACK = 2.0
# Doubt below this share of the model's size is rounding.
_ROUNDING_SHARE = 5e-10
# Each costs a complex factorization of a sparse model.
_CONFIRMED_PEAKS = 2


class Verdict(NamedTuple):
    """The matrices to deliver, with their error and where it peaks.

    `doubt` is how far the working model misled about that error, or may have.
    """

    delivered: Realization
    error: float
    omega: float
    doubt: float
    is_confirmed: bool


def verify(
    full: FullModel,
    objective: Objective,
    reduced: Realization,
    peaks: Peaks,
    *,
    D: Array | None = None,
    with_large_solves: bool = False,
) -> Verdict:
    """Restore a reduced stable part, maybe with an exact D, and check the outcome."""
    working = full.working
    rounding = _ROUNDING_SHARE * working.size * objective.amplification
    allowed = _DOUBTFUL_SHARE * peaks.height + rounding
    verdicts = []
    for delivered in working.restorations(reduced):
        delivered = delivered if D is None else delivered.with_output(delivered.C, D)
        omega = float(peaks.omega[0])
        if not working.is_stable_but_for_kept(delivered):
            error = doubt = np.inf
        elif full.given:
            check = _DirectCheck(working, full.given, objective, reduced, delivered)
            error, omega, doubt = check.measure(peaks, allowed)
        else:
            error, doubt = _estimate(full, objective, reduced, peaks, with_large_solves)
            doubt = doubt if doubt > _ESTIMATE_SLACK * allowed else 0.0
            error = max(error, peaks.height + doubt)
        verdicts.append(Verdict(delivered, error, omega, doubt, doubt <= allowed))
        if doubt <= allowed or (full.is_projected and error < np.inf):
            return verdicts[-1]
    return min(verdicts, key=lambda verdict: verdict.error)


class _DirectCheck(NamedTuple):
    """The difference of the given and the delivered matrices, by solves with each."""

    working: WorkingModel
    given: Given
    objective: Objective
    reduced: Realization
    delivered: Realization

    def measure(self, peaks: Peaks, allowed: float) -> tuple[float, float, float]:
        """Return the error, its frequency, and the most that it was misjudged by."""
        poles = np.append(self.working.stable.poles, self.reduced.poles)
        most = self.given.affordable
        omega = np.union1d(
            peaks.omega[: most // 2], telling_frequencies(poles, most // 2)
        )
        errors, misses = self._errors(omega, allowed)
        if misses.max() <= 1e-4 * peaks.height:
            return peaks.height, float(peaks.omega[0]), float(misses.max())
        grid = np.union1d(self.objective.survey(self.reduced).omega, omega)
        if len(grid) > 10 * most:
            doubt = float(misses.max())
            error = max(gains(errors).max(), peaks.height + doubt)
            return float(error), float(omega[gains(errors).argmax()]), doubt
        errors, misses = self._errors(grid, allowed)
        true = locate_peaks(
            lambda w: self._errors(w, allowed)[0], grid, gains(errors), 1e-5
        )
        return true.height, float(true.omega[0]), abs(true.height - peaks.height)

    def _errors(self, omega: Array, allowed: float) -> tuple[Array, Array]:
        """Return the weighted errors, and their distances from those believed.

        Beside a kept pole both responses are too large to be subtracted, and there the
        believed error has to stand.
        """
        samples = self.objective.sample(omega)
        believed, points = samples.errors(self.reduced), samples.points
        own = DirectSolves(self.delivered, self.working.timebase).response(points)
        with np.errstate(all="ignore"):
            errors = samples.weigh(self.given.response(points) - own)
        blur = self.working.blur(points) * self.objective.amplification
        misses = np.abs(errors - believed).max(axis=(1, 2))
        is_lost = ~np.isfinite(errors).all(axis=(1, 2))
        is_lost |= (blur > allowed / 10) & (misses <= blur)
        errors[is_lost] = believed[is_lost]
        return errors, gains(errors - believed)


def _estimate(
    full: FullModel,
    objective: Objective,
    reduced: Realization,
    peaks: Peaks,
    with_large_solves: bool,
) -> tuple[float, float]:
    """Return a projection's error and doubt, maybe with solves at the highest peaks."""
    working, omega = full.working, peaks.omega
    doubt = full.uncertainty * objective.amplification
    points = working.timebase.native_points(1j * omega)
    # At a marginal pole the full model cannot be evaluated.
    gaps = np.abs(points[:, None] - working.kept.poles).min(axis=1, initial=np.inf)
    slowest = np.abs(working.stable.poles).min(initial=np.inf)
    omega = omega[(omega < FAR) & (gaps > 1e-2 * slowest)][:_CONFIRMED_PEAKS]
    if not (with_large_solves and full.projection and len(omega)):
        return peaks.height, doubt
    samples = objective.sample(omega)
    native = working.timebase.native_points(samples.points)
    true = full.projection.response(native) - working.kept(native)
    error = gains(samples.weigh(true - reduced(samples.points))).max()
    miss = gains(samples.weigh(true - samples.values)).max()
    return max(float(error), peaks.height), max(float(miss), doubt)
