"""From a verified approximation to its report."""

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.optimiser.whole_plant import WholePlant
from control_iha._algorithms.reduction.reducer import Approximation, Reducer
from control_iha._boundary.reduction_options import ReductionOptions
from control_iha._driver.objectives import whole_plant
from control_iha._driver.prepared import Prepared
from control_iha._models.full_model import Verdict
from control_iha._models.small.frequencies import resolving_grid
from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._reports.plots import ErrorCurves
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.arrays import FAR, Array

# A grid that finds peaks is too coarse to draw smooth circles, unless it is this long.
_SMOOTH_POINTS = 3000
# A shorter one has each step divided into so many.
_SUBDIVISIONS = 4
# An undamped pole is drawn as closely as one with this damping ratio.
_DRAWN_DAMPING = 1e-3


def reduction_report(
    prepared: Prepared,
    options: ReductionOptions,
    reducer: Reducer,
    found: Approximation,
    verdict: Verdict[Realization],
    bound: float,
) -> ReductionReport:
    working, objective, error = prepared.working, reducer.objective, verdict.error
    points = feedthrough = None
    if reducer.method != "minimax":
        interpolated = found.irka.model if found.irka else found.model
        points = interpolation_points(interpolated, working.timebase)
        added = verdict.delivered.D - prepared.D
        feedthrough = added if added.size > 1 else added.item()
    return ReductionReport(
        method=reducer.method,
        order=verdict.delivered.order,
        error=error,
        relative_error=error / objective.norm if objective.norm else 0.0,
        lower_bound=bound,
        peak_frequency=float(working.timebase.frequencies(np.array(verdict.omega))),
        converged=bool(found.converged and verdict.is_confirmed),
        is_estimate=prepared.full.is_estimated,
        interpolation_points=points,
        feedthrough=feedthrough,
        evaluations=prepared.full.evaluations,
        _curves=_curves(objective, found, whole_plant(working, options), options),
    )


def interpolation_points(model: Realization, timebase: Timebase) -> Array:
    """Return the mirror images of the poles, in the plane of the user's model."""
    return np.sort_complex(timebase.native_points(-model.poles))


def _curves(
    objective: Objective,
    found: Approximation,
    plant: WholePlant,
    options: ReductionOptions,
) -> ErrorCurves:
    unfocused, timebase, band = objective.unfocused(), plant.timebase, options.band
    omega = np.union1d(unfocused.sweep(found.model).omega, objective.grid)
    if len(omega) < _SMOOTH_POINTS:
        places = np.arange(0, len(omega) - 2, 1 / _SUBDIVISIONS)
        omega = np.append(np.interp(places, np.arange(len(omega)), omega), FAR)
    omega = np.union1d(omega, found.peaks.omega)
    if plant.kept.order:
        omega = _around(plant.poles, omega)
    samples = unfocused.sample(omega)
    return ErrorCurves(
        timebase.frequencies(omega),
        samples.weigh(plant.values(omega, samples.values)),
        samples.errors(found.model),
        bool(objective.weights or options.units),
        None if band.is_whole else tuple(timebase.frequencies(np.array(band)).tolist()),
        options.floor is not None,
    )


def _around(poles: Array, omega: Array) -> Array:
    """Add frequencies that show kept poles, and drop those on or right beside them."""
    gaps = _DRAWN_DAMPING * np.abs(poles)
    drawn = -np.maximum(np.abs(poles.real), gaps) + 1j * poles.imag
    omega = np.union1d(omega, resolving_grid(drawn))
    return omega[(np.abs(1j * omega[:, None] - poles) > gaps / 4).all(axis=1)]
