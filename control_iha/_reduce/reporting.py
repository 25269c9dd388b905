"""From a verified approximation to its report."""

import numpy as np

from control_iha._core.channel_responses import dc_error, responses_of
from control_iha._core.prepared import Prepared
from control_iha._linalg.frequencies import resolving_grid
from control_iha._linalg.realization import Realization
from control_iha._linalg.timebase import Timebase
from control_iha._models.full_model import Verdict
from control_iha._reduce.objectives import whole_plant
from control_iha._reduce.reducer import Approximation, Reducer
from control_iha._reduce.reduction_options import ReductionOptions
from control_iha._reports.plots import ErrorCurves
from control_iha._reports.reduction import ReductionReport
from control_iha._runtime.arrays import FAR, Array, gains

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
    plant = whole_plant(working, options)
    omega = np.union1d(objective.unfocused().sweep(found.model).omega, objective.grid)
    omega = drawn_frequencies(omega, plant.poles, found.peaks.omega)
    samples = objective.unfocused().sample(omega)
    values = plant.values(omega, samples.values)
    band = None if options.band.is_whole else np.array(options.band)
    curves = ErrorCurves(
        working.timebase.frequencies(omega),
        samples.weigh(values),
        samples.errors(found.model),
        bool(objective.weights or options.units),
        None if band is None else tuple(working.timebase.frequencies(band).tolist()),
        options.floor is not None,
    )
    if options.crossover is not None:
        in_the_loop = gains(objective.sample(omega).errors(found.model))
        curves = curves._replace(crossover=options.crossover, in_the_loop=in_the_loop)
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
        _curves=curves,
        dc_error=dc_error(prepared, verdict.delivered, options.band),
        _responses=responses_of(
            prepared, verdict.delivered, omega, values, options.band
        ),
    )


def interpolation_points(model: Realization, timebase: Timebase) -> Array:
    """Return the mirror images of the poles, in the plane of the user's model."""
    return np.sort_complex(timebase.native_points(-model.poles))


def drawn_frequencies(omega: Array, kept: Array, peaks: Array | None = None) -> Array:
    """Make a grid that finds peaks into one to draw with, around the `kept` poles."""
    if not np.any((omega > 0) & (omega < FAR)):
        # A gain or an integrator has no rate of its own.
        omega = np.union1d(omega, np.geomspace(0.01, 100, 25))
    if len(omega) < _SMOOTH_POINTS:
        places = np.arange(0, len(omega) - 2, 1 / _SUBDIVISIONS)
        omega = np.append(np.interp(places, np.arange(len(omega)), omega), FAR)
    omega = omega if peaks is None else np.union1d(omega, peaks)
    return _around(kept, omega) if len(kept) else omega


def _around(poles: Array, omega: Array) -> Array:
    """Add frequencies that show kept poles, and drop those on or right beside them."""
    gaps = _DRAWN_DAMPING * np.abs(poles)
    drawn = -np.maximum(np.abs(poles.real), gaps) + 1j * poles.imag
    omega = np.union1d(omega, resolving_grid(drawn))
    return omega[(np.abs(1j * omega[:, None] - poles) > gaps / 4).all(axis=1)]
