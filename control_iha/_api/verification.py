"""From an approximation on the working model to a report on the full one."""

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.reduction.reducer import Approximation, Reducer
from control_iha._api.problem import Problem
from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._models.working import Projection, WorkingModel
from control_iha._reports.plots import ErrorCurves
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.arrays import FAR, Array, gains

# Each costs a complex factorization.
_CONFIRMED_PEAKS = 2


def reduction_report(
    problem: Problem, reducer: Reducer, found: Approximation
) -> ReductionReport:
    working, objective, model = problem.working, reducer.objective, found.model
    error, doubt = found.error, objective.doubt(problem.full)
    if projection := problem.full.projection:
        confirmed, discrepancy = _confirm(projection, working, objective, found)
        error, doubt = max(error, confirmed), max(doubt, discrepancy)
    bound = reducer.lower_bound(model.order)
    is_doubtful = problem.is_doubtful(objective, doubt, error)
    if is_doubtful:
        error, bound = max(error, found.error + doubt), max(bound - doubt, 0.0)

    points = feedthrough = None
    if reducer.method != "minimax":
        interpolated = found.irka.model if found.irka else model
        points = interpolation_points(interpolated, working.timebase)
        added = working.restore(model).D - problem.system.D
        feedthrough = added if added.size > 1 else added.item()
    return ReductionReport(
        method=reducer.method,
        order=model.order + working.kept.order,
        error=error,
        relative_error=error / objective.norm if objective.norm else 0.0,
        lower_bound=min(bound, error),
        peak_frequency=float(working.timebase.frequencies(found.peaks.omega[:1])[0]),
        converged=bool(found.converged and not is_doubtful),
        is_estimate=problem.full.is_projected,
        interpolation_points=points,
        feedthrough=feedthrough,
        _curves=_curves(objective, found, working.timebase),
    )


def interpolation_points(model: Realization, timebase: Timebase) -> Array:
    """Return the mirror images of the poles, in the plane of the user's model."""
    return np.sort_complex(timebase.native_points(-model.poles))


def _confirm(
    projection: Projection,
    working: WorkingModel,
    objective: Objective,
    found: Approximation,
) -> tuple[float, float]:
    """Solve at the highest peaks; return the error there, and the working model's."""
    omega = found.peaks.omega
    points = working.timebase.native_points(1j * omega)
    # At a marginal pole the full model cannot be evaluated.
    gaps = np.abs(points[:, None] - working.kept.poles).min(axis=1, initial=np.inf)
    slowest = np.abs(working.stable.poles).min(initial=np.inf)
    omega = omega[(omega < FAR) & (gaps > 1e-2 * slowest)][:_CONFIRMED_PEAKS]
    if len(omega) == 0:
        return 0.0, 0.0
    samples = objective.sample(omega)
    native = working.timebase.native_points(samples.points)
    true = projection.response(native) - working.kept(native)
    errors = samples.weigh(true - found.model(samples.points))
    misses = samples.weigh(true - samples.values)
    return float(gains(errors).max()), float(gains(misses).max())


def _curves(
    objective: Objective, found: Approximation, timebase: Timebase
) -> ErrorCurves:
    omega = objective.error_curve(found.model)[0]
    if len(omega) < 3000:
        # A grid that finds peaks is still too coarse to draw smooth circles.
        places = np.arange(0, len(omega) - 2, 0.25)
        omega = np.append(np.interp(places, np.arange(len(omega)), omega), FAR)
    samples = objective.sample(np.union1d(omega, found.peaks.omega))
    return ErrorCurves(
        timebase.frequencies(samples.points.imag),
        samples.weigh(samples.values),
        samples.errors(found.model),
        bool(objective.weights),
    )
