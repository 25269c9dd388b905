"""What a reduction's options ask of a working model: an objective, and an accuracy."""

from dataclasses import replace

import numpy as np

from .._core.prepared import WORKING_SHARE
from .._linalg.frequencies import Band
from .._linalg.realization import Realization
from .._linalg.units import Weights
from .._models.full_model import FullModel
from .._models.working import WorkingModel
from .._optimiser.constraints import UNCONSTRAINED, Constraints
from .._optimiser.focus import FocusedObjective, WholePlant
from .._optimiser.objective import Objective
from .._runtime.arrays import gains
from .reducer import Reducer
from .reduction_options import ReductionOptions

# Outside a band, a result's gain stays under this many times the model's peak.
_CEILING = 2.0
# A peak at zero or infinity is solved for this many times beyond the band's end.
_BEYOND_THE_BAND = 1e6


def whole_plant(working: WorkingModel, options: ReductionOptions) -> WholePlant:
    return WholePlant(working.kept, working.timebase, options.units)


class Goal:
    """What some options ask of any working model. A subclass may weigh otherwise."""

    def __init__(self, options: ReductionOptions) -> None:
        self.options = options
        self._last: Reducer | None = None

    def objective(self, full: FullModel, constraints: Constraints) -> Objective:
        """Return the error to minimise. Outside a band, a ceiling limits the gain."""
        options, objective = self.options, self._weighted(full.working, constraints)
        if not isinstance(objective, FocusedObjective) or options.band.is_whole:
            return objective
        if not (peak := _peak(full, options.band, (None, None))) > 0:
            return objective
        own_peak = np.inf
        # The ceiling holds in the user's units too, unless they are so unlike that the
        # plain gain is that of one entry.
        if options.units and options.units.spread <= 100:
            weights = whole_plant(full.working, options).own_weights
            own_peak = _peak(full, options.band, weights)
        return replace(
            objective, ceiling=_CEILING * peak, own_ceiling=_CEILING * own_peak
        )

    def accuracy(self, working: WorkingModel) -> float:
        """Return a share of the error that is expected, as it is before any weights."""
        reducer, orders = self.unconstrained(working), self.options.orders
        guide = reducer.guide
        if orders is None:
            allowed = self.options.tol * reducer.objective.norm
            # The first order that meets a tolerance may do so by a wide margin.
            expected = min(allowed, guide.lower_bound(guide.first_order(allowed)))
        else:
            stable_order = max(max(orders.values) - working.kept.order, 0)
            expected = guide.lower_bound(stable_order)
        return WORKING_SHARE * (expected / reducer.objective.amplification)

    def unconstrained(self, working: WorkingModel) -> Reducer:
        """Return a reducer without constraints. The last one is kept, for its guide."""
        if self._last is None or self._last.working is not working:
            objective = self._weighted(working, UNCONSTRAINED)
            self._last = Reducer(FullModel(working), objective, self.options.method)
        return self._last

    def _weighted(self, working: WorkingModel, constraints: Constraints) -> Objective:
        options = self.options
        plain = working.system, *options.weights, constraints
        if options.floor is None and options.band.is_whole:
            return Objective(*plain, response=working.response)
        focus = options.band, options.floor, whole_plant(working, options)
        return FocusedObjective(*plain, *focus, response=working.response)


def _peak(full: FullModel, band: Band, weights: Weights) -> float:
    """Return the stable part's largest gain, along the whole axis."""
    target = full.working.system
    gain = Objective(target, *weights, response=full.working.response)
    peaks = gain.peaks(Realization.static(0 * target.D))
    if band.holds(omega := peaks.omega[:1])[0]:
        return peaks.height
    omega = np.clip(omega, band.low / _BEYOND_THE_BAND, band.high * _BEYOND_THE_BAND)
    if (solved := full.beyond_the_band(omega)) is None:
        return peaks.height
    true = gains(gain.weighted(omega, solved).weigh(solved))[0]
    inside = FocusedObjective(target, *weights, band=band).norm
    return max(inside, min(peaks.height, true))
