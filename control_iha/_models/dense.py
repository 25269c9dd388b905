"""A dense model: one decomposition of A makes it its own working model.

Direct solves at the sharpest resonances check that decomposition. If it fails, it is
made again in states that those solves have rescaled, and then from a Schur form.

A result is checked by solves with the given and the delivered matrices: at the error's
peaks, at the resonances of both, and beside the kept poles. If they contradict the
working model, the error is measured again by solves alone. A model that is too large
for that has the difference added to its error.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._linalg.frequencies import Band, locate_peaks, sensitive_frequencies
from .._linalg.hidden_modes import wired_states, without_hidden_modes
from .._linalg.realization import Realization
from .._linalg.stability import separate, strictly_unstable, unstable_poles
from .._linalg.timebase import Timebase
from .._runtime.arrays import Array, gains
from .._runtime.progress import advance
from .._runtime.threads import serial_blas
from .conditioning import conditioned, evened
from .direct import DirectSolves
from .full_model import FullModel, Trial, Verdict
from .working import Accuracy, WorkingModel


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
        """Return the verdict of solves with the given and the delivered matrices."""
        peaks = trial.peaks
        poles = np.append(self.working.stable.poles, trial.reduced.poles)
        most = self.given.affordable
        telling = sensitive_frequencies(poles, most // 2)
        omega = np.union1d(peaks.omega[: most // 2], telling)
        omega = np.union1d(omega, self.working.beside_kept_poles(most // 4))
        errors, misses = self._errors(trial, omega)
        if misses.max() <= 1e-4 * peaks.height:
            return self.mismatch(trial, peaks.height, peaks.omega[0], misses.max())
        grid = np.union1d(trial.objective.sweep(trial.reduced).omega, omega)
        if len(grid) > 10 * most:
            doubt = float(misses.max())
            error = max(gains(errors).max(), peaks.height + doubt)
            return self.mismatch(trial, error, omega[gains(errors).argmax()], doubt)
        errors, misses = self._errors(trial, grid)
        true = locate_peaks(
            lambda w: self._errors(trial, w)[0], grid, gains(errors), 1e-5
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
        is_lost |= (blur > 0.1 * trial.allowed) & (misses <= blur)
        errors[is_lost] = believed[is_lost]
        return errors, gains(errors - believed)


def decompose(
    dense: Realization,
    timebase: Timebase,
    accuracy: Accuracy,
    band: Band,
    *,
    given: Given | None = None,
    repeats_poles: bool = False,
) -> DenseModel:
    """Return the model split, in the first coordinates that solves confirm.

    The result is as accurate outside `band` as in it.
    `given` is the user's model, if `dense` was derived from it. `repeats_poles` marks a
    realization that was put together entry by entry, in which a spare copy of an
    unstable pole is no fault of the user's.
    """
    # At low orders, threads cost more than they gain.
    with serial_blas() if dense.order < 600 else nullcontext():
        is_wired = wired_states(dense.A, dense.B, dense.C)
        wired, loose = (dense.states(np.flatnonzero(f)) for f in (is_wired, ~is_wired))
        model = conditioned(wired, timebase)
        solves = given or DirectSolves(model, timebase)

        attempts, failure = [], np.linalg.LinAlgError()
        for candidate, is_triangular in _coordinates(model, timebase):
            try:
                working, lost = _split(candidate, is_triangular, timebase, accuracy)
                miss = _miss(working, solves)
                # A smaller miss is not worth another decomposition.
                wanted = 0.1 * accuracy(working) + 1e-11 * working.size
            except np.linalg.LinAlgError as error:
                failure = error
                continue
            attempts.append((miss, working, lost))
            advance("decomposed %d states, to within %.1e", model.order, miss)
            if miss <= wanted:
                break
        if not attempts:
            raise failure
        miss, working, lost = min(attempts, key=lambda attempt: attempt[0])
        if repeats_poles:
            distances = np.abs(lost[:, None] - working.kept.poles)
            gaps = distances.min(axis=1, initial=np.inf)
            lost = lost[gaps > 1e-3 * np.abs(lost)]
        hidden = *lost, *unstable_poles(loose.A, timebase)
        return DenseModel(working, miss, hidden, given=solves)


def _coordinates(
    model: Realization, timebase: Timebase
) -> Iterator[tuple[Realization, bool]]:
    """Yield ever more costly coordinates, and whether to go on to a Schur form."""
    yield model, False
    scaled = evened(model, timebase, by_resonances=True)
    if scaled is not model:
        yield scaled, False
    yield scaled, True


def _split(
    model: Realization, is_triangular: bool, timebase: Timebase, accuracy: Accuracy
) -> tuple[WorkingModel, Array]:
    """Return the working model, and the strictly unstable poles that it lost."""
    # The poles are judged first, while the entries are still the user's.
    parts = separate(model, timebase)
    stable = parts.stable.in_schur_form() if is_triangular else parts.stable
    kept, lost = without_hidden_modes(parts.unstable, model, parts.scale)
    whole = WorkingModel(timebase.to_continuous(stable), kept, timebase, parts)
    unstable = strictly_unstable(lost, parts.scale, timebase)
    return _shallow(whole, accuracy) or whole, unstable


def _shallow(working: WorkingModel, accuracy: Accuracy) -> WorkingModel | None:
    """Return the model with a cheaper, partial balancing, if that is enough."""
    if working.stable.order < 500 or not working.stable.is_diagonalizable:
        return None
    for depth in (1e-2, 1e-4):
        shallow = replace(working, depth=depth)
        # Hankel values suffer by about the square of the depth; a lower power leaves a
        # margin.
        if depth**1.5 * shallow.balanced.lower_bound(0) < accuracy(shallow):
            return shallow
    return None


def _miss(working: WorkingModel, solves: Given) -> float:
    """Return how far the working model is from direct solves, at its resonances."""
    most = solves.affordable // 2
    omega = sensitive_frequencies(working.stable.poles, most)
    points = 1j * np.union1d(omega, working.beside_kept_poles(most // 2))
    with np.errstate(all="ignore"):
        kept = working.kept(working.timebase.native_points(points))
        misses = solves.response(points) - kept - working.system(points)
    known = np.isfinite(misses).all(axis=(1, 2))
    return float((gains(misses[known]) - working.blur(points[known])).max(initial=0))
