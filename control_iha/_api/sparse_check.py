"""The last check of a sparse model: the delivered matrices against its own solves.

Every factorization of the projection has given the full response at its shift, so those
solves cost nothing. They include the low end, and a place beside each kept pole. More
are made on the axis if they are cheap, for a report, or if there is cause for doubt.
"""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._api.findings import Cause, Finding
from control_iha._models.direct import DirectSolves
from control_iha._models.small.frequencies import (
    Peaks,
    pole_band,
    sensitive_frequencies,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.stability import ROUNDING
from control_iha._models.working import FullModel, Projection, Solved
from control_iha._runtime.arrays import EPS, FAR, Array, gains

# Each costs a complex factorization.
_CONFIRMED_PEAKS = 2
# These doubts err on the safe side, so they may be this many times larger.
_ESTIMATE_SLACK = 2.0
# A solve's true rounding error lies within these multiples of its first-order bound.
_LEAST_NOISE, _MOST_NOISE = 0.25, 20.0
# Rounding is sampled at these multiples of the frequency where it may matter most.
_AROUND = np.array([1.0, 0.998, 1.002])
# This share of the slowest pole stands for zero, where a hidden integrator may be.
_NEARLY_ZERO = 1e-4


class _Comparison(NamedTuple):
    """Weighted gains at each solve.

    They are of the error, of its distance from the one believed, of the solve's own
    rounding error as measured, and of the bound on that.
    """

    errors: Array
    misses: Array
    corrections: Array
    noise: Array


class SparseCheck(NamedTuple):
    full: FullModel
    projection: Projection
    objective: Objective
    reduced: Realization
    delivered: Realization

    def measure(self, peaks: Peaks, allowed: float, is_reported: bool) -> Finding:
        reused_miss = self._miss_at_shifts()
        omega = self._frequencies(peaks, allowed, is_reported, reused_miss)
        native = self.full.working.timebase.native_points(1j * omega)
        errors, misses, corrections, _ = self._compare(self.projection.solved(native))
        error = (errors + corrections).max(initial=peaks.height)
        doubts = {
            Cause.ROUNDING: corrections.max(initial=0),
            Cause.PROJECTION: self.full.uncertainty * self.objective.amplification,
            Cause.MISMATCH: misses.max(initial=reused_miss),
        }
        doubt, place = float(max(doubts.values())), float(peaks.omega[0])
        if doubt <= _ESTIMATE_SLACK * allowed:
            return Finding(float(error), place, 0.0)
        # Rounding keeps a projection from settling, and either makes it miss solves.
        cause = next(c for c, size in doubts.items() if _MOST_NOISE * size >= doubt)
        return Finding(float(max(error, peaks.height + doubt)), place, doubt, cause)

    def _miss_at_shifts(self) -> float:
        """Return the largest miss that the rounding of the user's entries cannot cause.

        The shifts lie to the right of the axis, where a stable miss is below its peak.
        """
        solves, projection = self.projection.at_shifts, self.projection
        found = self._compare(solves)
        native = np.array([solve.point for solve in solves], complex)
        is_resolved = projection.resolves(native)
        # A rigid-body mode was made exact within the digits of the entries.
        inflation = np.where(is_resolved, _MOST_NOISE, projection.precision.worst / EPS)
        sizes, bounds = (
            gains(np.array([getattr(solve, part) for solve in solves]))
            for part in ("value", "noise")
        )
        is_meaningful = inflation * bounds < sizes / 2
        excess = found.misses - found.corrections - inflation * found.noise
        excess -= self._drift(native)
        return float(excess[is_meaningful].max(initial=0))

    def _drift(self, native: Array) -> Array:
        """Return the misses that come of marginal poles being rounded off the axis."""
        working = self.full.working
        offsets = np.abs(working.timebase.clearance(working.kept.poles))
        rounding = ROUNDING * pole_band(working.stable.poles)[1]
        shift = offsets[offsets <= rounding].max(initial=0)
        with np.errstate(all="ignore"):
            slopes = np.linalg.norm(working.kept.derivative(native), axis=(1, 2))
        return shift * np.nan_to_num(slopes) * self.objective.amplification

    def _frequencies(
        self, peaks: Peaks, allowed: float, is_reported: bool, reused_miss: float
    ) -> Array:
        working, projection = self.full.working, self.projection
        poles, affordable = working.stable.poles, projection.affordable
        kept = working.timebase.continuous_points(working.kept.poles)
        # On the axis, a miss at the shifts may be larger by a resonance's sharpness.
        sharpness = np.abs(poles / poles.real).max(initial=1)
        is_suspect = (
            allowed < reused_miss * sharpness and self.full.uncertainty < allowed
        )
        count = max(
            affordable // 3, _CONFIRMED_PEAKS if is_reported or is_suspect else 0
        )
        places = [self._resolved(peaks.omega)[:count]]
        if affordable:
            telling = sensitive_frequencies(poles, affordable // 2)
            places.append(
                self._resolved(np.append(np.abs(kept.imag), telling))[:affordable]
            )

        grid = self._resolved(np.append(self.objective.grid, np.abs(kept.imag)))
        noise = projection.rounding(working.timebase.native_points(1j * grid))
        noise = self._weighted(self.objective.sample(grid), noise[:, None, None])
        if _LEAST_NOISE * noise.max(initial=0) > allowed:
            places.append(grid[noise.argmax()] * _AROUND)
        return np.unique(np.concatenate(places))

    def _resolved(self, omega: Array) -> Array:
        """Leave out infinity and the surroundings of marginal poles, and shift zero."""
        working = self.full.working
        lowest = _NEARLY_ZERO * pole_band(working.stable.poles)[0]
        omega = np.maximum(omega[omega < FAR], lowest)
        return omega[
            self.projection.resolves(working.timebase.native_points(1j * omega))
        ]

    def _compare(self, solves: list[Solved]) -> _Comparison:
        if not solves:
            return _Comparison(*np.zeros((4, 0)))
        native, values, corrections, noise = map(np.array, zip(*solves, strict=True))
        timebase = self.full.working.timebase
        points = timebase.continuous_points(native + 0j)
        errors = values - DirectSolves(self.delivered, timebase).response(points)
        believed = self.objective.target(points) - self.reduced(points)
        # A point that is exactly a pole, hidden or kept, tells nothing.
        is_lost = ~np.isfinite(errors + noise).all(axis=(1, 2))
        errors[is_lost], corrections[is_lost], noise[is_lost] = believed[is_lost], 0, 0
        weights = self.objective.sample(np.abs(points))
        return _Comparison(
            gains(weights.weigh(errors)),
            gains(weights.weigh(errors - believed)),
            self._weighted(weights, corrections),
            self._weighted(weights, noise),
        )

    @staticmethod
    def _weighted(weights: Samples, magnitudes: Array) -> Array:
        """Return the most that errors of these sizes, in any phase, can count."""
        return np.linalg.norm(magnitudes, axis=(1, 2)) * weights.magnifications()
