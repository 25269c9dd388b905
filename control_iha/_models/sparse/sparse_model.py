"""A sparse model, which holds the delivered matrices against its own solves.

Every factorization of the projection has given the full response at its shift, so those
solves cost nothing. They include the low end, and a place beside each kept pole. More
are made on the axis if they are cheap, for a report, or if there is cause for doubt.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg.frequencies import Band, pole_band, sensitive_frequencies
from ..._linalg.realization import Realization
from ..._linalg.samples import Samples
from ..._linalg.timebase import Timebase
from ..._runtime.arrays import EPS, FAR, Array, gains
from ..._runtime.progress import budget, portion
from ..._runtime.tolerances import (
    ENTRY_ROUNDING,
    ESTIMATE_SLACK,
    NEARLY_ZERO,
    PINNED_ROUNDING,
)
from ..direct import DirectSolves
from ..full_model import FullModel, Trial, Verdict
from ..working import Accuracy
from .descriptor import FinitePart
from .pencil_solves import Solved
from .projection import MOST_ROUNDS, Projection
from .structure import Structure

# A solve's true rounding error is at most this many times its first-order bound.
_MOST_NOISE = 20.0


class _Comparison(NamedTuple):
    """Weighted gains at each solve.

    They are of the error, of its distance from the one believed, of the solve's own
    rounding error as measured, and of the bound on that.
    """

    errors: Array
    misses: Array
    corrections: Array
    noise: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseModel(FullModel):
    projection: Projection

    is_estimated = True

    @property
    def caveat(self) -> str:
        if not (count := self.projection.ambiguous_modes):
            return ""
        digits = self.projection.galerkin.precision.digits
        source, remedy = "double precision", "Use a coarser mesh, and softer links"
        if digits:
            source = f"the {digits} digits of K's entries"
            remedy = "Export K with all 17 digits"
        return (
            f"within {source}, {count} slow mode(s) cannot be told from rigid-body "
            "modes. They were taken as given, so the response at the low end may be "
            f"rounding errors. {remedy}; if the structure is free, hang it on soft "
            "springs"
        )

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        return self.projection.exact_at(points, steps)

    def beyond_the_band(self, omega: Array) -> Array:
        native = self.working.timebase.native_points(1j * omega)
        values = np.array([each.value for each in self.projection.solved(native)])
        return values - self.working.kept(native)

    def check(self, trial: Trial) -> Verdict[Realization]:
        peaks, reused_miss = trial.peaks, self._miss_at_shifts(trial)
        omega = self._frequencies(trial, reused_miss)
        native = self.working.timebase.native_points(1j * omega)
        found = self._compare(trial, self.projection.solved(native))
        error = (found.errors + found.corrections).max(initial=peaks.height)
        rounding = found.corrections.max(initial=0)
        unfinished = self.uncertainty * trial.objective.amplification
        doubt = max(rounding, unfinished, found.misses.max(initial=reused_miss))
        if doubt <= ESTIMATE_SLACK * trial.allowed:
            return trial.verdict(error, peaks.omega[0], 0.0)
        error = max(error, peaks.height + doubt)
        # Rounding keeps a projection from settling, and either makes it miss solves.
        for size, explain in ((rounding, _of_rounding), (unfinished, self._of_growth)):
            if _MOST_NOISE * size >= doubt:
                explanation = explain(error, doubt)
                return trial.verdict(error, peaks.omega[0], doubt, explanation)
        return self.mismatch(trial, error, peaks.omega[0], doubt)

    def _of_growth(self, error: float, doubt: float) -> str:
        poles = self.working.stable.poles
        # Each lightly damped mode needs vectors of its own in a projection.
        is_ringing = np.any(-poles.real < 0.1 * np.abs(poles))
        cause = ", as with very many lightly damped modes" if is_ringing else ""
        return (
            f"the working model is accurate only to about {doubt:.2g}, so the error "
            f"may be as large as {error:.2g}: its projection stopped at {len(poles)} "
            f"states{cause}. Ask for a lower order, or give iha_reduce a narrower "
            "band=(low, high)"
        )

    @property
    def _advice(self) -> str:
        precision = self.projection.galerkin.precision
        if precision.digits and not precision.last_digit and self.working.kept.order:
            return (
                "K has too few digits to make its rigid-body modes exact without "
                "moving the response; export it with all 17, or ask for a lower order"
            )
        return (
            "The model is too ill-conditioned for its projection; ask for a lower "
            "order, or reduce sys.to_statespace() if the model is small"
        )

    def _miss_at_shifts(self, trial: Trial) -> float:
        """Return the largest miss that the rounding of the user's entries cannot cause.

        The shifts lie to the right of the axis, where a stable miss is below its peak.
        """
        solves, projection = self.projection.at_shifts, self.projection
        found = self._compare(trial, solves)
        native = np.array([solve.point for solve in solves], complex)
        is_resolved = projection.snapshot.resolves(native)
        # A rigid-body mode was made exact within the digits of the entries.
        inflation = np.where(
            is_resolved, _MOST_NOISE, projection.galerkin.precision.worst / EPS
        )
        sizes, bounds = (
            gains(np.array([getattr(solve, part) for solve in solves]))
            for part in ("value", "noise")
        )
        is_meaningful = inflation * bounds < sizes / 2
        excess = found.misses - found.corrections - inflation * found.noise
        # Where those are exact, its residue still has rounding errors of its own.
        drift = self._drift(native) + np.where(is_resolved, 0, PINNED_ROUNDING * sizes)
        excess -= drift * trial.objective.amplification
        return float(excess[is_meaningful].max(initial=0))

    def _drift(self, native: Array) -> Array:
        """Return the misses that come of marginal poles being rounded off the axis."""
        working = self.working
        offsets = np.abs(working.timebase.clearance(working.kept.poles))
        rounding = ENTRY_ROUNDING * pole_band(working.stable.poles)[1]
        shift = offsets[offsets <= rounding].max(initial=0)
        with np.errstate(all="ignore"):
            slopes = np.linalg.norm(working.kept.derivative(native), axis=(1, 2))
        return shift * np.nan_to_num(slopes)

    def _frequencies(self, trial: Trial, reused_miss: float) -> Array:
        *_, peaks, allowed, is_reported = trial
        working, projection = self.working, self.projection
        poles, affordable = working.stable.poles, projection.affordable
        kept = working.timebase.continuous_points(working.kept.poles)
        # On the axis, a miss at the shifts may be larger by a resonance's sharpness.
        sharpness = np.abs(poles / poles.real).max(initial=1)
        is_suspect = allowed < reused_miss * sharpness and self.uncertainty < allowed
        # Each peak costs a complex factorization.
        fewest = 2 if is_reported or is_suspect else 0
        count = max(affordable // 3, fewest)
        places = [self._resolved(peaks.omega)[:count]]
        if affordable:
            telling = sensitive_frequencies(poles, affordable // 2)
            telling = np.append(np.abs(kept.imag), telling)
            places.append(self._resolved(telling)[:affordable])

        grid = self._resolved(np.append(trial.objective.grid, np.abs(kept.imag)))
        noise = projection.snapshot.rounding(working.timebase.native_points(1j * grid))
        noise = self._weighted(trial.objective.sample(grid), noise[:, None, None])
        # A solve's true rounding error is at least a quarter of its first-order bound.
        if 0.25 * noise.max(initial=0) > allowed:
            places.append(grid[noise.argmax()] * np.array([1.0, 0.998, 1.002]))
        return np.unique(np.concatenate(places))

    def _resolved(self, omega: Array) -> Array:
        """Return the frequencies less infinity and marginal poles, and off zero."""
        working = self.working
        lowest = NEARLY_ZERO * pole_band(working.stable.poles)[0]
        omega = np.maximum(omega[omega < FAR], lowest)
        native = working.timebase.native_points(1j * omega)
        return omega[self.projection.snapshot.resolves(native)]

    def _compare(self, trial: Trial, solves: list[Solved]) -> _Comparison:
        if not solves:
            return _Comparison(*np.zeros((4, 0)))
        native, values, corrections, noise = map(np.array, zip(*solves, strict=True))
        timebase = self.working.timebase
        points = timebase.continuous_points(native + 0j)
        errors = values - DirectSolves(trial.delivered, timebase).response(points)
        believed = trial.objective.target(points) - trial.reduced(points)
        # A point that is exactly a pole, hidden or kept, tells nothing.
        is_lost = ~np.isfinite(errors + noise).all(axis=(1, 2))
        errors[is_lost], corrections[is_lost], noise[is_lost] = believed[is_lost], 0, 0
        weights = trial.objective.sample(np.abs(points))
        sizes = gains(weights.weigh(errors)), gains(weights.weigh(errors - believed))
        doubts = self._weighted(weights, corrections), self._weighted(weights, noise)
        return _Comparison(*sizes, *doubts)

    @staticmethod
    def _weighted(weights: Samples, magnitudes: Array) -> Array:
        """Return the most that errors of these sizes, in any phase, can count."""
        return np.linalg.norm(magnitudes, axis=(1, 2)) * weights.magnifications()


def _of_rounding(error: float, doubt: float) -> str:
    return (
        "the matrices themselves cannot hold this accuracy: rounding errors in their "
        f"entries move the response by about {doubt:.2g}, so the error may be as large "
        f"as {error:.2g}. This comes of very fine meshes, stiff links and very soft "
        "supports; use a coarser mesh, join linked unknowns exactly, or ask for a "
        "lower order"
    )


def project(
    model: FinitePart | Structure,
    timebase: Timebase,
    executor: Executor | None,
    accuracy: Accuracy,
    band: Band,
) -> SparseModel:
    """Return a sparse model's projection, accurate in a band. Nothing is n x n."""
    projection = Projection(model, timebase, executor, band)
    with portion(), budget(MOST_ROUNDS):
        working, uncertainty = projection.grow(accuracy)
    return SparseModel(working, uncertainty, projection.hidden, projection=projection)
