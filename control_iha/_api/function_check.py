"""The last check of a function's reduction, on values that the search has not seen.

The error is taken at its peaks, and between the samples. In an unresolved tail the
samples have random phases, and so miss the crests. There, a few periods are swept where
the error may be largest, until more such sweeps no longer raise it.
"""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._api.findings import ROUNDING_SHARE, Cause, Finding
from control_iha._models.function.sampling import SampledFunction
from control_iha._models.small.frequencies import Peaks, locate_peaks
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array, gains

_MOST_PEAKS, _PROBES_PER_PANEL = 12, 2
# A sweep has so many points, and its crests are found to this share.
_SWEEP_POINTS, _ACCURACY = 64, 1e-4
# Sweeps end once so many in a row have raised the error by less than the share. The
# ripples of several delays add up only rarely, and 3 sweeps missed that by up to 2%.
_IDLE_SWEEPS, _RISE, _MOST_SWEEPS = 12, 2e-3, 60
# Neighbours in a sweep differ by at least this share, which rounding leaves intact.
_FINEST_STEP = 1e-13
# Kept values can force an error of twice the function's size, but not of this factor.
_FAR_ABOVE = 5
# No approximation is useful if this share of the norm goes on oscillating for ever.
_HOPELESS = 0.9


class FunctionCheck(NamedTuple):
    function: SampledFunction
    objective: Objective
    reduced: Realization

    def measure(self, peaks: Peaks) -> Finding:
        target = self.function.interpolant
        probes = [peaks.omega[:_MOST_PEAKS]]
        for panel in target.panels:
            middles = (panel.omega[1:] + panel.omega[:-1]) / 2
            probes.append(middles[1 :: len(middles) // _PROBES_PER_PANEL + 1])
        omega = np.concatenate(probes)
        omega = omega[np.isin(omega, target.nearest_known(omega))]
        omega = omega[target.band.holds(omega)]
        errors = self._errors(omega)
        samples = self.objective.sample(omega)
        believed = samples.errors(self.reduced)
        # Beside the kept poles, the rest may be so small that it is mostly rounding.
        rounding = ROUNDING_SHARE * self.function.stable.typical_unstable_gain(
            1j * omega
        )
        misses = gains(errors - believed) - rounding * samples.magnifications()
        doubt = float(misses.max(initial=0))

        heights = np.append(gains(errors), peaks.height)
        best = Finding(
            heights.max(), np.append(omega, peaks.omega[0])[heights.argmax()], 0
        )
        best = self._through_the_tail(best)
        if self._is_useless(best.error):
            return best._replace(doubt=best.error, cause=Cause.CANCELLATION)
        return Finding(
            float(best.error), float(best.omega), max(doubt, best.doubt), Cause.SAMPLING
        )

    def _is_useless(self, error: float) -> bool:
        omega, values = self.function.whole()
        size = gains(self.objective.weighted(omega, values).weigh(values)).max(
            initial=0
        )
        return bool(error > _FAR_ABOVE * size > 0)

    def _through_the_tail(self, best: Finding) -> Finding:
        target = self.function.interpolant
        tail = [panel for panel in target.unresolved if target.is_in_band(panel)]
        if not tail:
            return best
        omega = np.concatenate([panel.omega for panel in tail])
        samples = self.objective.sample(omega)
        swings = np.concatenate([np.full(len(p.omega), p.roughness) for p in tail])
        reach = gains(samples.errors(self.reduced)) + samples.magnifications() * swings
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
            crests = locate_peaks(
                self._errors, swept, gains(self._errors(swept)), _ACCURACY
            )
            if crests.height > best.error:
                best = Finding(crests.height, crests.omega[0], 0.0)
            history.append(best.error)
        return best

    def _around(self, centre: float) -> Array:
        """Return steps as fine as those that resolved the function further down."""
        target = self.function.interpolant
        below = [p for p in target.panels if p.is_resolved and p.high <= centre]
        step = np.diff(below[-1].omega).mean() if below else centre
        step = np.clip(step, _FINEST_STEP * centre, centre / _SWEEP_POINTS)
        omega = centre + step * (np.arange(_SWEEP_POINTS) - _SWEEP_POINTS // 2)
        return omega[target.band.holds(omega) & (omega <= target.extent.high.omega)]

    def _errors(self, omega: Array) -> Array:
        values = self.function.stable(1j * omega)
        return self.objective.weighted(omega, values).errors(self.reduced)


def refuse_a_pure_delay(function: SampledFunction, objective: Objective) -> None:
    """A model comes to rest at high frequencies, so it cannot follow what does not."""
    target = function.interpolant
    last = target.panels[-1]
    if last.is_resolved:
        return
    swings = objective.sample(last.omega).weigh(last.values - target.extent.high.limit)
    if gains(swings).max() > _HOPELESS * objective.norm > 0:
        raise ValueError(
            "the function oscillates at full size up to infinite frequency, as a pure "
            "delay does, so no model of any order is better than a constant. "
            "Give iha_reduce a band=(0, high), or a weight that rolls off"
        )
