"""`loewner_realization`."""

from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from control import FrequencyResponseData, StateSpace
from numpy.typing import ArrayLike

from control_iha._algorithms.fitting.order_selection import POOR_FIT
from control_iha._algorithms.fitting.peaks import Excess, peak_of
from control_iha._algorithms.fitting.realizer import Realizer
from control_iha._algorithms.fitting.request import Request, fitted
from control_iha._api.passive_checks import proved_margin, warn_of_active_data
from control_iha._boundary import arguments
from control_iha._boundary.annotations import Order, SampleTime
from control_iha._boundary.frequency_data import (
    MOST_ORDER,
    CheckedData,
    check_data,
    check_enough_points,
)
from control_iha._boundary.networks import check_passive_kind
from control_iha._boundary.passive_option import check_passive, passivity_of
from control_iha._boundary.systems import format_poles
from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import ON_THE_AXIS
from control_iha._models.small.scaling import well_scaled
from control_iha._models.small.timebase import Timebase
from control_iha._reports.fit import FitReport
from control_iha._reports.plots import FitCurves
from control_iha._runtime.arrays import Array, as_scale
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# A model that leaves this share of the data is doubtful if it ran out of samples.
_FAIR_FIT = 0.05
# A stable fit of unstable data stops early, so its rival gets this many more states.
_RIVALS_LEAD = 12


class _Options(TypedDict, total=False):
    points: ArrayLike | None
    derivatives: ArrayLike | None
    tol: float | None
    dt: SampleTime
    stable: bool
    refine: bool
    weights: ArrayLike | str | None
    passive: str | None
    max_order: Order | None
    name: str | None
    progress: bool | None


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
    passive: str | None = None,
    max_order: Order | None = None,
    name: str | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> StateSpace | tuple[StateSpace, FitReport]:
    """Fit a real state-space model to samples of a transfer function.

    Samples of a rational function give it back, at its true order, through the Loewner
    pencil of [1]_. For noisy samples that realization starts a least-squares fit, and
    the order is the one beyond which more states no longer predict the samples better.
    A fit has no resonance, between the samples or outside their band, that they do not
    demand. A term in s gets one real pole far above the band.

    Parameters
    ----------
    data : control.FrequencyResponseData, skrf.Network or array_like
        An FRD, a network's S-parameters, or values at `points`: 1-D, or outputs x
        inputs x points. They may be unsorted or repeated, and their conjugates are
        implied.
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
        out, even a NaN. "relative" divides by each sample's size, for data that span
        decades.
    passive : {"impedance", "scattering"}, optional
        Fit among the passive models: those with ``G + G^H >= 0``, or with a gain of at
        most 1, at every frequency. Data that are not passive get a warning.
    max_order : int, optional
        The most states, if `order` is not given. By default the search ends at 120.
    name : str, optional
        The result's name; ``NAME$reduced`` by default.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, on a
        terminal or in a notebook.
    full_output : bool, optional
        Also return a report.

    Returns
    -------
    model : control.StateSpace
        With the time base and the signal labels of an FRD.
    report : FitReport
        Only with `full_output`. It has `order`, `max_error`, `rms_error`,
        `relative_error`, `singular_values`, `peak_gain`, `peak_frequency`,
        `passivity_margin` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If `tol` cannot be met, an unstable model fits far better, fewer states are
        exact, no order explains the data, the model has a peak that the samples do
        not vouch for, a wild sample at 0 Hz is left out, or a network is renormalised.

    Notes
    -----
    The model says nothing about frequencies outside the sampled band.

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
    if order is not None and max_order is not None:
        raise ValueError("give order or max_order, not both; max_order limits a search")
    order = None if order is None else arguments.check_count(order, "order")
    most = None if max_order is None else arguments.check_count(max_order, "max_order")
    most = None if most is None else min(most, MOST_ORDER)
    tol = None if tol is None else arguments.check_tolerance(tol)
    arguments.check_flags(stable=stable, refine=refine, full_output=full_output)
    arguments.check_name(name)
    arguments.check_run_options(None, progress)
    check_passive_kind(data, passive)
    checked = check_data(data, points, derivatives, dt, weights)
    check_enough_points(checked.data, order or 0)
    timebase, samples = checked.signature.timebase, checked.data.samples
    kind = check_passive(passive, samples.values.shape[1:])
    if kind and not stable:
        raise ValueError("a passive model is stable; drop stable=False or passive")
    passivity = passivity_of(kind) if kind else None

    with serial_blas(), progress_bar("loewner_realization", progress):
        request = Request(order, tol, most, stable, refine, passivity)
        realizer, image, is_asymptotic, is_wild = fitted(
            checked.data, request, not timebase.origin
        )
        if is_wild:
            warn(
                "the sample at 0 Hz is far from where the next ones lead, as after a "
                "sensor's offset, and was left out. Give it a weight of 0 to say so, "
                "or add samples at lower frequencies if it is true"
            )
        _warn_of_the_request(realizer, image, order, tol)
        is_active = passivity and warn_of_active_data(passivity, samples, timebase)
        may_be_unstable = stable and not passivity and not is_asymptotic
        if not (
            may_be_unstable and _warn_of_instability(realizer, image, order, timebase)
        ):
            if order is None and tol is None and not is_active:
                _warn_of_a_doubtful_order(realizer, image, most)
            excess = realizer.unexplained_peak(image)
            if excess and (excess.is_inside or not is_asymptotic):
                _warn_of_a_peak(excess, timebase)
        image = _tidy(image)
        model = timebase.from_continuous(image)
        margin = (
            proved_margin(passivity, timebase.to_continuous(model))
            if passivity
            else None
        )
    system = checked.signature.statespace(model, name)
    if full_output:
        return system, _report(
            checked, image, model, realizer.pencil.singular_values, margin
        )
    return system


def _warn_of_the_request(
    realizer: Realizer, model: Realization, order: int | None, tol: float | None
) -> None:
    if order is not None and model.order < order:
        warn(
            f"order {order} was asked for, but the data determine only {model.order} "
            "state(s), so that model is returned"
        )
    if tol is not None and (error := realizer.relative_error(model)) > tol:
        warn(
            f"no order meets tol={tol:g}, which is probably below the noise, or needs "
            f"a higher max_order; the best model, of order {model.order} with a "
            f"relative error of {error:.1e}, is returned"
        )


def _warn_of_a_doubtful_order(
    realizer: Realizer, model: Realization, max_order: int | None
) -> None:
    is_capped = realizer.most_states == max_order
    if (left := realizer.relative_misfit(model)) > POOR_FIT:
        more = ", or need a higher max_order" if is_capped else ""
        warn(
            f"the model found, of order {model.order}, misses {left:.0%} of the "
            f"data; they may be mostly noise, too sparse, or not of a real system{more}"
        )
    elif (
        realizer.interpolant is None
        and not is_capped
        and (
            model.order >= realizer.most_states > 0
            or (model.order + 3 >= realizer.most_states and left > _FAIR_FIT)
        )
    ):
        warn(
            f"the search ended at order {model.order}, near the highest that it tries "
            "on these data, maybe short of the noise; give a higher max_order, more "
            "samples, or an order"
        )


def _warn_of_a_peak(excess: Excess, timebase: Timebase) -> None:
    frequency = timebase.frequencies(np.array(excess.omega))
    warn(
        f"the model's gain is {excess.ratio:.3g} times the data's peak at "
        f"{frequency:.4g} rad/s, "
        + (
            "between two samples, which do not confirm that height; measure more "
            "finely there, or give a lower order"
            if excess.is_inside
            else "outside the sampled band; use it only inside, as with "
            "iha_reduce(model, order, band=...), or give a lower order"
        )
    )


def _warn_of_instability(
    realizer: Realizer, model: Realization, order: int | None, timebase: Timebase
) -> bool:
    """Return whether there was cause to."""
    most = min(model.order + _RIVALS_LEAD, realizer.most_states)
    poles = realizer.unstable_poles(model, most if order is None else order)
    if len(poles):
        warn(
            "an unstable or marginal model, with the pole(s) "
            f"{format_poles(timebase.native_points(poles))}, fits the data far better; "
            "if the system is unstable, pass stable=False, and otherwise check the "
            "phase for its sign convention and for jumps"
        )
    return len(poles) > 0


def _tidy(model: Realization) -> Realization:
    """Prefer modal coordinates, which keep slow poles accurate beside fast ones."""
    if model.order and model.is_diagonalizable:
        return from_modes(*modes(model), model.D)
    return well_scaled(model)


def _report(
    checked: CheckedData,
    image: Realization,
    model: Realization,
    values: Array,
    margin: float | None,
) -> FitReport:
    given, timebase = checked.given, checked.signature.timebase
    fitted = model(given.points)
    errors, peak = np.abs(given.values - fitted), np.abs(given.values).max()
    is_frequency = np.allclose(
        timebase.nearest_boundary(given.points), given.points, ON_THE_AXIS, 0
    )
    sizes = np.abs(timebase.continuous_points(given.points))
    omega = timebase.frequencies(sizes) if is_frequency else np.abs(given.points)
    highest = peak_of(image)
    return FitReport(
        order=model.order,
        max_error=float(errors.max()),
        rms_error=float(np.sqrt(np.mean(errors**2))),
        relative_error=float(errors.max() / as_scale(peak)),
        singular_values=values,
        _curves=FitCurves(omega, given.values, fitted, bool(is_frequency)),
        peak_gain=highest.gain,
        peak_frequency=float(timebase.frequencies(np.array(highest.omega))),
        passivity_margin=margin,
    )
