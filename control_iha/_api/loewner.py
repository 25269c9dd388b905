"""`loewner_realization`."""

from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from control import FrequencyResponseData, StateSpace
from numpy.typing import ArrayLike

from control_iha._algorithms.fitting.realizer import Realizer
from control_iha._boundary import arguments
from control_iha._boundary.annotations import Order, SampleTime
from control_iha._boundary.frequency_data import (
    CheckedData,
    check_data,
    check_enough_points,
)
from control_iha._boundary.systems import format_poles
from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.scaling import well_scaled
from control_iha._models.small.timebase import Timebase
from control_iha._reports.fit import FitReport
from control_iha._reports.plots import FitCurves
from control_iha._runtime.arrays import Array
from control_iha._runtime.guest import public_call
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# A model that leaves this share of the data's RMS value has explained too little,
# and one that leaves the smaller share has done so if it ran out of samples.
_POOR_FIT, _FAIR_FIT = 0.3, 0.05


class _Options(TypedDict, total=False):
    points: ArrayLike | None
    derivatives: ArrayLike | None
    tol: float | None
    dt: SampleTime
    stable: bool
    refine: bool
    weights: ArrayLike | str | None
    name: str | None


@overload
def loewner_realization(
    data: FrequencyResponseData | ArrayLike,
    order: Order | None = None,
    *,
    full_output: Literal[False] = False,
    **options: Unpack[_Options],
) -> StateSpace: ...
@overload
def loewner_realization(
    data: FrequencyResponseData | ArrayLike,
    order: Order | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[_Options],
) -> tuple[StateSpace, FitReport]: ...
@overload
def loewner_realization(
    data: FrequencyResponseData | ArrayLike,
    order: Order | None = None,
    *,
    full_output: bool,
    **options: Unpack[_Options],
) -> StateSpace | tuple[StateSpace, FitReport]: ...
@public_call
def loewner_realization(
    data: FrequencyResponseData | ArrayLike,
    order: Order | None = None,
    *,
    points: ArrayLike | None = None,
    derivatives: ArrayLike | None = None,
    tol: float | None = None,
    dt: SampleTime = None,
    stable: bool = True,
    refine: bool = True,
    weights: ArrayLike | str | None = None,
    name: str | None = None,
    full_output: bool = False,
) -> StateSpace | tuple[StateSpace, FitReport]:
    """Fit a real state-space model to samples of a transfer function.

    Samples of a rational function give it back, at its true order, through the Loewner
    pencil of [1]_. For noisy samples that realization starts a least-squares fit, and
    the order is the one beyond which more states would only fit the noise.

    Parameters
    ----------
    data : control.FrequencyResponseData or array_like
        An FRD, or values at `points`: 1-D, or outputs x inputs x points. They may be
        unsorted or repeated, and their conjugates are implied.
    order : int, optional
        The number of states. By default it is found from the data.
    points : array_like, optional
        For an array of values, the complex s (z in discrete time) of each.
    derivatives : array_like, optional
        Derivatives with respect to s or z, shaped like the values. They enter the
        Loewner pencil; the least-squares refinement uses the values alone.
    tol : float, optional
        In place of `order`: the largest error allowed, relative to the peak of the
        data. The smallest order found to meet it is returned.
    dt : float or True, optional
        The sample time of discrete data. By default that of the FRD, or continuous.
    stable : bool, optional
        Whether the model must be stable.
    refine : bool, optional
        Whether to improve poles, residues and D in least squares. With both `stable`
        and `refine` false, the result is the plain Mayo-Antoulas realization.
    weights : array_like or "relative", optional
        A factor on each sample's error in the least squares, where 0 leaves a sample
        out. "relative" divides by each sample's size, for data that span decades.
    name : str, optional
        The result's name; ``NAME$reduced`` by default.
    full_output : bool, optional
        Also return a report.

    Returns
    -------
    model : control.StateSpace
        With the time base and the signal labels of an FRD.
    report : FitReport
        Only with `full_output`. It has `order`, `max_error`, `rms_error`,
        `relative_error`, `singular_values` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If `tol` cannot be met, an unstable model fits far better, fewer states are
        exact, or no order explains the data.

    Notes
    -----
    The model says nothing about frequencies outside the sampled band, and is not made
    passive.

    References
    ----------
    .. [1] A. J. Mayo and A. C. Antoulas, "A framework for the solution of the
       generalized realization problem", Linear Algebra Appl. 425 (2007).

    Examples
    --------
    >>> import control
    >>> import numpy as np
    >>> from control_iha import loewner_realization
    >>> omega = np.geomspace(0.1, 100, 200)
    >>> noise = 1e-4 * np.random.default_rng(0).standard_normal(200)
    >>> measured = control.frd(control.tf(4, [1, 0.4, 4])(1j * omega) + noise, omega)
    >>> np.sort_complex(loewner_realization(measured).poles()).round(2)
    array([-0.2-1.99j, -0.2+1.99j])
    """
    if order is not None and tol is not None:
        raise ValueError("give order or tol, not both; with neither, the data decide")
    order = None if order is None else arguments.check_count(order, "order")
    tol = None if tol is None else arguments.check_tolerance(tol)
    arguments.check_flags(stable=stable, refine=refine, full_output=full_output)
    arguments.check_name(name)
    checked = check_data(data, points, derivatives, dt, weights)
    check_enough_points(checked.data, order or 0)

    with serial_blas():
        realizer = Realizer(checked.data, order or 0, stable, refine)
        if order is not None:
            image = _of_order(realizer, order)
        else:
            image = realizer.automatic() if tol is None else _within(realizer, tol)
        timebase = checked.signature.timebase
        if stable and (rival := realizer.unstable_rival(image)):
            _warn_of_instability(rival, timebase)
        elif order is None and tol is None:
            _warn_of_a_doubtful_order(realizer, image, checked.data.samples)
        model = timebase.from_continuous(_tidy(image))
    system = checked.signature.statespace(model, name)
    if full_output:
        return system, _report(checked, model, realizer.pencil.singular_values)
    return system


def _of_order(realizer: Realizer, order: int) -> Realization:
    model = realizer.of_order(order)
    if model.order < order:
        warn(
            f"order {order} was asked for, but the data determine only {model.order} "
            "state(s), so that model is returned"
        )
    return model


def _within(realizer: Realizer, tol: float) -> Realization:
    model = realizer.within(tol)
    if (error := realizer.relative_error(model)) > tol:
        warn(
            f"no order meets tol={tol:g}, which is probably below the noise; the model "
            f"at the noise floor, of order {model.order} with a relative error of "
            f"{error:.1e}, is returned"
        )
    return model


def _warn_of_a_doubtful_order(
    realizer: Realizer, model: Realization, samples: Samples
) -> None:
    size = np.linalg.norm(samples.weigh(samples.values))
    if (left := np.linalg.norm(samples.errors(model))) > _POOR_FIT * size:
        warn(
            f"the model found, of order {model.order}, misses {left / size:.0%} of the "
            "data; they may be mostly noise, too sparse, or not of a real system"
        )
    elif realizer.interpolant is None and (
        model.order >= realizer.most_states > 0
        or (model.order + 3 >= realizer.most_states and left > _FAIR_FIT * size)
    ):
        warn(
            f"the search ended at order {model.order}, near the highest that it tries "
            "on these data, maybe short of the noise; give more samples, or an order"
        )


def _warn_of_instability(rival: Realization, timebase: Timebase) -> None:
    poles = rival.poles[rival.poles.real >= -1e-12 * np.abs(rival.A).max()]
    warn(
        "an unstable or marginal model, with the pole(s) "
        f"{format_poles(timebase.native_points(poles))}, fits the data far better; "
        "pass stable=False to get it, or check the sign convention of the phase"
    )


def _tidy(model: Realization) -> Realization:
    """Prefer modal coordinates, which keep slow poles accurate beside fast ones."""
    if model.order and model.is_diagonalizable:
        return from_modes(*modes(model), model.D)
    return well_scaled(model)


def _report(checked: CheckedData, model: Realization, values: Array) -> FitReport:
    given, timebase = checked.given, checked.signature.timebase
    fitted = model(given.points)
    errors, peak = np.abs(given.values - fitted), np.abs(given.values).max()
    is_frequency = np.allclose(
        timebase.nearest_boundary(given.points), given.points, 1e-9, 0
    )
    sizes = np.abs(timebase.continuous_points(given.points))
    omega = timebase.frequencies(sizes) if is_frequency else np.abs(given.points)
    return FitReport(
        order=model.order,
        max_error=float(errors.max()),
        rms_error=float(np.sqrt(np.mean(errors**2))),
        relative_error=float(errors.max() / (peak or 1.0)),
        singular_values=values,
        _curves=FitCurves(omega, given.values, fitted, bool(is_frequency)),
    )
