"""From a verified approximation to its report."""

import numpy as np

from control_iha._algorithms.optimiser.focus import FocusedObjective
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.reduction.reducer import Approximation, Reducer
from control_iha._api.problem import Problem
from control_iha._api.verification import Verdict
from control_iha._models.small.bands import WHOLE_AXIS
from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._reports.plots import ErrorCurves
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.arrays import FAR, Array

# A grid that finds peaks is too coarse to draw smooth circles, unless it is this long.
_SMOOTH_POINTS, _SUBDIVISIONS = 3000, 4


def reduction_report(
    problem: Problem,
    reducer: Reducer,
    found: Approximation,
    verdict: Verdict,
    bound: float,
) -> ReductionReport:
    working, objective, error = problem.working, reducer.objective, verdict.error
    points = feedthrough = None
    if reducer.method != "minimax":
        interpolated = found.irka.model if found.irka else found.model
        points = interpolation_points(interpolated, working.timebase)
        added = verdict.delivered.D - problem.D
        feedthrough = added if added.size > 1 else added.item()
    return ReductionReport(
        method=reducer.method,
        order=verdict.delivered.order,
        error=error,
        relative_error=error / objective.norm if objective.norm else 0.0,
        lower_bound=bound,
        peak_frequency=float(working.timebase.frequencies(np.array(verdict.omega))),
        converged=bool(found.converged and verdict.is_confirmed),
        is_estimate=problem.full.is_estimated,
        interpolation_points=points,
        feedthrough=feedthrough,
        evaluations=problem.full.evaluations,
        _curves=_curves(objective, found, working.timebase),
    )


def interpolation_points(model: Realization, timebase: Timebase) -> Array:
    """Return the mirror images of the poles, in the plane of the user's model."""
    return np.sort_complex(timebase.native_points(-model.poles))


def _curves(
    objective: Objective, found: Approximation, timebase: Timebase
) -> ErrorCurves:
    whole = objective.unfocused()
    omega = np.union1d(whole.sweep(found.model).omega, objective.grid)
    if len(omega) < _SMOOTH_POINTS:
        places = np.arange(0, len(omega) - 2, 1 / _SUBDIVISIONS)
        omega = np.append(np.interp(places, np.arange(len(omega)), omega), FAR)
    samples = whole.sample(np.union1d(omega, found.peaks.omega))
    band, is_relative = WHOLE_AXIS, False
    if isinstance(objective, FocusedObjective):
        band, is_relative = objective.band, objective.floor is not None
    return ErrorCurves(
        timebase.frequencies(samples.points.imag),
        samples.weigh(samples.values),
        samples.errors(found.model),
        bool(objective.weights),
        None if band.is_whole else tuple(timebase.frequencies(np.array(band)).tolist()),
        is_relative,
    )
