"""`loewner_realization`."""

from math import inf
from typing import Literal, TypedDict, Unpack, overload

from control import FrequencyResponseData, StateSpace
from numpy.typing import ArrayLike

from .._boundary import arguments
from .._boundary.arguments import Order, SampleTime
from .._core.driver import drive
from .._fit.fit_problem import FitProblem
from .._fit.frequency_data import (
    check_data,
    check_enough_points,
    check_integrators,
    check_pins,
    check_size_of_fit,
)
from .._fit.networks import check_passive_kind
from .._fit.request import Request
from .._optimiser.effort import LEVELS
from .._passivity.checks import check_passive
from .._reports.fit import FitReport
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar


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
    dc_gain: ArrayLike | None
    feedthrough: ArrayLike | None
    integrators: Order
    input_weight: ArrayLike | None
    output_weight: ArrayLike | None
    effort: str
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
    dc_gain: ArrayLike | None = None,
    feedthrough: ArrayLike | None = None,
    integrators: Order = 0,
    input_weight: ArrayLike | None = None,
    output_weight: ArrayLike | None = None,
    effort: str = "normal",
    name: str | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> arguments.Results[FitReport]:
    """Fit a real state-space model to samples of a transfer function.

    Samples of a rational function give it back, at its true order, through the Loewner
    pencil of [1]_. For noisy samples that realization starts a least-squares fit, and
    the order is the one beyond which more states no longer predict the samples better.
    Only a resonance between the samples or outside their band, which they do not
    demand, is held back. A term in s gets one real pole far above the band, unless the
    data are S-parameters. Data with a long delay start from vector fitting [2]_
    instead.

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
    passive : {"impedance", "scattering", "compliance"}, optional
        Fit among the passive models: those with ``G + G^H >= 0``, or with a gain of at
        most 1, at every frequency. For a "compliance", or receptance, ``s G(s)`` is
        passive. Data that are not passive get a warning.
    max_order : int, optional
        The most states, if `order` is not given. By default 1,000.
    dc_gain, feedthrough : array_like, optional
        The value that the model must have at DC, and its D, as outputs x inputs. They
        hold exactly. A single 0 stands for zeros.
    integrators : int, optional
        So many poles lie exactly at s = 0, or z = 1, in every direction of the narrower
        side: 2 for a free mass. They count in the order. They rule out `dc_gain`,
        `passive` and `derivatives`.
    input_weight, output_weight : array_like, optional
        Constant, invertible matrices Wi and Wo, for channels in different units. The
        fit, `tol` and "relative" weights are those of ``Wo G Wi``, and the result is in
        your units.
    effort : {"normal", "low", "high"}, optional
        "low" is plain vector fitting, which is many times as quick, but may take
        several times the states. "high" searches further.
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
        `relative_error`, `misfit`, `singular_values`, `peak_gain`, `peak_frequency`,
        `passivity_margin` and ``plot()``.

    Warns
    -----
    ReductionWarning
        If `tol` cannot be met, an unstable model or the data's conjugate fits far
        better, fewer states are exact, the model misses much of the data or of one
        input or output, passivity costs much, the model has a peak that the samples do
        not vouch for, a wild sample at 0 Hz is left out, or a network is renormalised.

    Notes
    -----
    The model says nothing about frequencies outside the sampled band.

    References
    ----------
    .. [1] A. J. Mayo and A. C. Antoulas, "A framework for the solution of the
       generalized realization problem", Linear Algebra Appl. 425 (2007).
    .. [2] B. Gustavsen, "Improving the pole relocating properties of vector fitting",
       IEEE Trans. Power Delivery 21 (2006).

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
    order, tol, most = check_size_of_fit(order, tol, max_order)
    arguments.check_flags(stable=stable, refine=refine, full_output=full_output)
    arguments.check_run_options(progress, name=name)
    check_passive_kind(data, passive)
    checked = check_data(
        data, points, derivatives, dt, weights, output_weight, input_weight
    )
    check_enough_points(checked.data, order or 0)
    passivity = check_passive(
        passive, checked.data.samples.values.shape[1:], checked.signature.timebase
    )
    if passivity and not stable:
        raise ValueError("a passive model is stable; drop stable=False or passive")
    if passivity and checked.channel_weights:
        checked.channel_weights.refuse_if_unfit_for(passivity)
    limits = {"order": order, "max_order": most}
    others = {"dc_gain": dc_gain, "passive": passive, "derivatives": derivatives}
    count = check_integrators(integrators, checked.data, limits, **others)
    arguments.check_choice(effort, "effort", LEVELS)
    pins = check_pins(checked, passivity, dc_gain=dc_gain, feedthrough=feedthrough)
    is_bounded = checked.is_network or bool(passivity and passivity.is_bounded)
    has_own_weights = weights is not None and not isinstance(weights, str)
    may_be_wild = not (checked.is_network or has_own_weights)
    goal = passivity, pins, is_bounded, may_be_wild, count
    problem = FitProblem(
        checked, Request(order, tol, most, stable, refine, effort, *goal)
    )
    orders = None if order is None else arguments.check_orders(order)
    with progress_bar("loewner_realization", progress):
        return drive(problem, orders, tol or inf, name, full_output)
