"""What a reduction's options ask of a working model: an objective, and an accuracy."""

from dataclasses import replace

import numpy as np

from control_iha._algorithms.optimiser.constraints import UNCONSTRAINED, Constraints
from control_iha._algorithms.optimiser.focus import FocusedObjective
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.optimiser.whole_plant import WholePlant
from control_iha._algorithms.reduction.reducer import Reducer
from control_iha._api.problem import WORKING_SHARE, accuracy_for
from control_iha._boundary.reduction_options import ReductionOptions
from control_iha._models.small.bands import Band
from control_iha._models.small.realization import Realization
from control_iha._models.small.units import Weights
from control_iha._models.working import Accuracy, FullModel, WorkingModel
from control_iha._runtime.arrays import gains

# Outside a band, a result's gain stays under this many times the model's peak.
_CEILING = 2.0
# That holds in weighted units, and in the user's too unless the weights span over this
# factor. Beyond it, the plain gain is that of one entry, and would hold only that down.
_COMPARABLE = 100
# A peak at zero or infinity is solved for at these multiples of the band's ends.
_NEAR_ZERO, _NEAR_INFINITY = 1e-9, 1e6


def objective_of(
    full: FullModel, options: ReductionOptions, constraints: Constraints = UNCONSTRAINED
) -> Objective:
    system, response = full.working.system, full.working.response
    objective = Objective(system, *options.weights, constraints, response=response)
    if options.floor or not options.band.is_whole:
        return _focused(full, objective, options)
    return objective


def accuracy_of(options: ReductionOptions) -> Accuracy:
    """Ask for a share of the error that is expected, as it is before any weights."""

    def reducer_of(working: WorkingModel) -> Reducer:
        full = FullModel(working)
        return Reducer(full, objective_of(full, options), options.method)

    def at_order(working: WorkingModel, order: int) -> float:
        reducer = reducer_of(working)
        return reducer.guide.lower_bound(order) / reducer.objective.amplification

    def for_tolerance(working: WorkingModel) -> float:
        reducer = reducer_of(working)
        allowed, guide = options.tol * reducer.objective.norm, reducer.guide
        # The first order that meets a tolerance may do so by a wide margin.
        expected = min(allowed, guide.lower_bound(guide.first_order(allowed)))
        return WORKING_SHARE * (expected / reducer.objective.amplification)

    if options.orders is None:
        return for_tolerance
    return accuracy_for(options.orders.values, at_order, WORKING_SHARE)


def _focused(full: FullModel, plain: Objective, options: ReductionOptions) -> Objective:
    band, whole = options.band, whole_plant(full, options)
    objective = FocusedObjective(
        plain.target,
        plain.output_weight,
        plain.input_weight,
        plain.constraints,
        band,
        options.floor,
        whole,
        response=plain.response,
    )
    if band.is_whole or not (full.given or full.is_estimated):
        return objective
    if not (peak := _peak(full, plain, band, (None, None))) > 0:
        return objective
    own_peak = np.inf
    if options.units and options.units.spread <= _COMPARABLE:
        own_peak = _peak(full, plain, band, whole.own_weights)
    return replace(objective, ceiling=_CEILING * peak, own_ceiling=_CEILING * own_peak)


def whole_plant(full: FullModel, options: ReductionOptions) -> WholePlant:
    return WholePlant(full.working.kept, full.working.timebase, options.units)


def _peak(full: FullModel, plain: Objective, band: Band, weights: Weights) -> float:
    """Return the stable part's largest gain, along the whole axis."""
    gain = Objective(plain.target, *weights, response=plain.response)
    peaks = gain.peaks(Realization.static(0 * plain.target.D))
    peak, omega = peaks.height, peaks.omega[:1]
    if not full.projection or band.holds(omega)[0]:
        return peak
    # Outside the band a projection is wrong, and only a solve shows a true gain.
    omega = np.clip(omega, _NEAR_ZERO * band.low, _NEAR_INFINITY * band.high)
    native = full.working.timebase.native_points(1j * omega)
    solved = full.projection.solved(native)[0].value - full.working.kept(native)
    in_band = FocusedObjective(plain.target, *weights, band=band).norm
    return max(in_band, min(peak, gains(gain.weighted(omega, solved).weigh(solved))[0]))
