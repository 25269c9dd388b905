"""A model that is known by its values, and its check on values not seen before.

The error is taken at its peaks, and between the samples. In an unresolved tail the
samples have random phases, and so miss the crests. There, a few periods are swept where
the error may be largest, until more such sweeps no longer raise it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg.forms import orthonormal_basis, orthonormal_pair
from ..._linalg.frequencies import ROUGH, locate_peaks
from ..._linalg.realization import Realization
from ..._runtime.arrays import EPS, Array, gains, real_rows
from ..._runtime.tolerances import NEGLIGIBLE_DOUBT
from ..full_model import FullModel, Trial, Verdict, Weighting
from .interpolant import Interpolant
from .pole_search import StablePart

# A sweep has so many points, which cover a dozen periods or so.
_SWEEP_POINTS = 64
# A rise of the error by less than this share does not count.
_RISE = 2e-3
# Sweeps end after so many in a row without a rise. The ripples of several delays add up
# only rarely, and 3 sweeps missed that by up to 2%.
_IDLE_SWEEPS = 12
# An error that still rises after so many sweeps is in doubt.
_MOST_SWEEPS = 60
# Derivatives are central differences over this share of a point's real part.
_DIFFERENCE = 1e-4


class FunctionCheck(NamedTuple):
    stable: StablePart
    target: Interpolant
    trial: Trial

    def verdict(self) -> Verdict[Realization]:
        target, (objective, reduced, _, peaks, *_) = self.target, self.trial
        probes = [peaks.omega[:12]]
        for panel in target.panels:
            middles = (panel.omega[1:] + panel.omega[:-1]) / 2
            probes.append(middles[1 :: len(middles) // 2 + 1])
        omega = np.concatenate(probes)
        omega = omega[np.isin(omega, target.nearest_known(omega))]
        poles = np.append(reduced.poles, objective.target.poles)
        # On a very sharp peak, rounding in the function's values may count.
        sharp = poles[-poles.real < 1e-5 * poles.imag]
        omega = np.append(
            omega, sharp.imag + np.outer(np.linspace(-2, 2, 17), sharp.real)
        )
        omega = omega[target.band.holds(omega)]
        errors = self._errors(omega)
        samples = objective.sample(omega)
        believed = samples.errors(reduced)
        # Beside the kept poles, the rest may be so small that it is mostly rounding.
        rounding = NEGLIGIBLE_DOUBT * self.stable.typical_unstable_gain(1j * omega)
        misses = gains(errors - believed) - rounding * samples.magnifications()
        # On such a peak, the last digit of s or of the pole moves the response.
        tops = objective.sample(sharp.imag)
        blur = EPS * np.abs(sharp / sharp.real) * gains(tops.weigh(tops.values))
        doubt = float(np.append(misses, blur).max(initial=0))

        heights = np.append(gains(errors), peaks.height)
        place = np.append(omega, peaks.omega[0])[heights.argmax()]
        best = self._through_the_tail(self.trial.verdict(heights.max(), place, 0.0))
        error, doubt = best.error, max(doubt, best.doubt)
        # Kept values can force an error of twice the function's size, but not of five
        # times.
        if error > 5 * self._size > 0:
            return best._replace(
                doubt=error,
                explanation=f"the error of {error:.3g} is far above the function's own "
                "size, since its stable part and its kept poles nearly cancel. Raise "
                "the order, and check that it is a function of s, not of z",
            )
        return best._replace(
            doubt=doubt,
            explanation=f"the error of {error:.3g} is uncertain by about {doubt:.2g}: "
            "the function has more peaks, or more noise, than its samples could "
            "resolve. Ask for a lower order, or give iha_reduce a narrower "
            "band=(low, high)",
        )

    @property
    def _size(self) -> float:
        """The whole function's largest weighted gain, but beside a marginal pole."""
        omega = self.target.frequencies
        for disc in self.stable.discs:
            omega = omega[~disc.holds(1j * omega)]
        values = self.target(1j * omega) + self.stable.kept(1j * omega)
        samples = self.trial.objective.weighted(omega, values)
        return float(gains(samples.weigh(values)).max(initial=0))

    def _through_the_tail(self, best: Verdict[Realization]) -> Verdict[Realization]:
        target, (objective, reduced, *_) = self.target, self.trial
        tail = [panel for panel in target.unresolved if target.is_in_band(panel)]
        if not tail:
            return best
        omega = np.concatenate([panel.omega for panel in tail])
        samples = objective.sample(omega)
        swings = np.concatenate([np.full(len(p.omega), p.roughness) for p in tail])
        reach = gains(samples.errors(reduced)) + samples.magnifications() * swings
        history = [best.error]
        while reach.max() > (1 + _RISE) * best.error:
            if len(history) > _IDLE_SWEEPS:
                rise = best.error - history[-1 - _IDLE_SWEEPS]
                if rise < _RISE * best.error:
                    break
                if len(history) > _MOST_SWEEPS:
                    return best._replace(doubt=rise)
            swept = self._around(omega[reach.argmax()])
            reach[(omega >= swept[0]) & (omega <= swept[-1])] = 0
            heights = gains(self._errors(swept))
            crests = locate_peaks(self._errors, swept, heights, ROUGH)
            if crests.height > best.error:
                best = self.trial.verdict(crests.height, crests.omega[0], 0.0)
            history.append(best.error)
        return best

    def _around(self, centre: float) -> Array:
        """Return steps as fine as those that resolved the function further down."""
        target = self.target
        below = [p for p in target.panels if p.is_resolved and p.high <= centre]
        step = np.diff(below[-1].omega).mean() if below else centre
        # Rounding must leave the steps intact.
        step = np.clip(step, 1e-13 * centre, centre / _SWEEP_POINTS)
        omega = centre + step * (np.arange(_SWEEP_POINTS) - _SWEEP_POINTS // 2)
        return omega[target.band.holds(omega) & (omega <= target.extent.high.omega)]

    def _errors(self, omega: Array) -> Array:
        values = self.stable(1j * omega)
        return self.trial.objective.weighted(omega, values).errors(self.trial.reduced)


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionModel(FullModel):
    """The function less its kept poles, and its samples along the axis.

    Near |s| = `singular_rate`, the right half-plane holds more than the kept poles.
    """

    stable: StablePart
    interpolant: Interpolant
    singular_rate: float | None

    is_estimated = True

    @property
    def evaluations(self) -> int:
        return self.stable.values.count

    @property
    def caveat(self) -> str:
        if self.singular_rate is None:
            return ""
        return (
            f"near |s| = {self.singular_rate:.2g}, the function has a singularity "
            "right of the axis that could not be placed as a pole, and that the result "
            "lacks. If it is a branch cut, check the signs; if it is an unstable pole, "
            "write it as a term of its own"
        )

    def feedthrough(self, stated: Array) -> Array:
        """Return the limit along the real axis."""
        return self.working.stable.D

    def values_at(self, omega: Array) -> Array:
        """Return the function's values, or beyond the ends of its extent its trend."""
        low, high = self.interpolant.span
        values = self.interpolant(1j * omega)
        is_inside = (omega >= low) & (omega <= high)
        values[is_inside] = self.stable(1j * omega[is_inside])
        return values

    def check(self, trial: Trial) -> Verdict[Realization]:
        return FunctionCheck(self.stable, self.interpolant, trial).verdict()

    def refuse_if_hopeless(self, objective: Weighting) -> None:
        """A model comes to rest at high frequencies, and a pure delay does not."""
        target = self.interpolant
        last = target.panels[-1]
        if last.is_resolved:
            return
        ripple = last.values - target.extent.high.limit
        swings = objective.sample(last.omega).weigh(ripple)
        if gains(swings).max() > 0.9 * objective.norm > 0:
            raise ValueError(
                "the function oscillates at full size up to infinite frequency, as a "
                "pure delay does, so no model of any order is better than a constant. "
                "Give iha_reduce a band=(0, high), or a weight that rolls off"
            )

    def refuse_pins(self, pinned: dict[str, float]) -> None:
        extent = self.interpolant.extent
        for option, point in pinned.items():
            if not (extent.high if point else extent.low).is_bounded:
                raise ValueError(
                    f"the function is unbounded where {option} would keep it; drop "
                    f"{option}"
                )

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a stable model with the function's values and slopes at points.

        It is the stand-in, plus the least correction in H2 that interpolates the rest.
        """
        upper, stand_in = points[points.imag >= 0], self.working.stable
        both = (upper + _DIFFERENCE * np.outer([1, -1], upper.real)).ravel()
        poles, (p, m) = np.repeat(-upper.conj(), 2), stand_in.D.shape
        misses = (self.stable(both) - stand_in(both)).reshape(-1, p * m)
        basis = orthonormal_basis(poles, both)[:, 1:]
        ahead, behind = np.split(np.hstack([basis, misses]), 2)
        rows = real_rows(np.vstack([ahead + behind, (ahead - behind) / _DIFFERENCE]))
        rows *= np.sqrt(np.tile(upper.real, 4))[:, None]
        C = np.linalg.lstsq(rows[:, : -p * m], rows[:, -p * m :])[0].T
        pair = orthonormal_pair(poles)
        A, B = (np.kron(np.eye(m), part) for part in (pair.A, pair.B))
        return stand_in + Realization(A, B, C.reshape(p, -1), np.zeros((p, m)))
