"""Reports of `iha_reduce` and `irka`. Stored pickles name this module."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import control
from matplotlib.axes import Axes

from .._runtime.arrays import Array
from .._runtime.calls import public_call
from . import channel_plots, plots
from .report_values import ComparedByValue, describe, with_unit

#: Above this weighted error a loop is in doubt. It would be unstable at 1 if its K S
#: were the weight, and real designs have up to twice that.
POOR_LOOP = 0.5


@dataclass(frozen=True, repr=False, eq=False)
class ReductionReport(ComparedByValue):
    """How good a result of `iha_reduce` is.

    Errors are those of the stable part, and are weighted if weights were given. With
    `band` or `relative`, they and the norm are in the band, or relative. With
    `gap`, the errors and the bound are of the nu-gap. With `crossover`, both errors are
    the peak of the error as a loop will feel it, and no bound is proved.

    Attributes
    ----------
    method : str
        The method that ran.
    order : int
        The number of states of the result, unstable ones included.
    error : float
        The H-infinity norm of the error.
    relative_error : float
        `error` over the same norm of the full model.
    lower_bound : float
        An error that no model of this order beats, with the same weights, band,
        relative error, and kept values and poles. It is proved, less rounding and any
        doubt in the working model. In a band it is for models whose gain stays under
        twice the peak, as the result's does. It is zero, with a warning, if the
        measured error refutes it.
    peak_frequency : float
        Where the error is largest, in rad/s (rad/sample if ``dt=True``); may be inf.
    converged : bool
        Whether the iterations settled, the working model reached its accuracy, and
        `tol`, if given, was met.
    is_estimate : bool
        Whether the error was measured through a projection, as for sparse models, or
        on samples, as for functions.
    interpolation_points : numpy.ndarray or None
        For the paper's two methods, the points of Hermite interpolation.
    feedthrough : float, numpy.ndarray or None
        For the paper's two methods, what was added to D; a float for SISO systems.
    passivity_margin : float or None
        With `passive`, the least over all frequencies of the smallest eigenvalue of
        (G + G^H) / 2, or of 1 less the gain. It is 0, up to rounding, where lossless.
        For a compliance it is that of j (G - G^H) / 2, which is 0 at rest.
    is_smallest : bool or None
        With `tol`, whether it is met, and proved that no lower order can meet it.
    evaluations : int or None
        For a function, how many of its values the call took.
    gap : float or None
        With `gap`, the nu-gap between the weighted plants, any doubt in the working
        model included. It is 1 if the winding condition fails.
    dc_error : float or None
        The largest singular value of the DC gain's error, unweighted. It is None beside
        an integrator, or if the model is known only in a band that leaves DC out.
    crossover : float or None
        The crossover that the model was made for.
    plain_error : float or None
        With `crossover`, the H-infinity norm of the error without any weight, in the
        plant's own units. A proof by the small-gain theorem needs this one.

    Examples
    --------
    >>> import control
    >>> from control_iha import iha_reduce
    >>> report = iha_reduce(control.tf(2, [1, 3, 2]), 1, full_output=True)[1]
    >>> print(f"{report.lower_bound:.3f} <= {report.error:.3f}")
    0.094 <= 0.094
    """

    __module__ = "control_iha"

    method: str
    order: int
    error: float
    relative_error: float
    lower_bound: float
    peak_frequency: float
    converged: bool
    is_estimate: bool
    interpolation_points: Array | None
    feedthrough: float | Array | None
    _curves: plots.ErrorCurves = field(compare=False)
    # Reports that earlier releases pickled do not have these.
    passivity_margin: float | None = None
    is_smallest: bool | None = None
    evaluations: int | None = None
    gap: float | None = None
    dc_error: float | None = None
    _responses: channel_plots.Responses | None = field(default=None, compare=False)
    crossover: float | None = None
    plain_error: float | None = None

    def __repr__(self) -> str:
        is_per_sample = bool(self._responses and self._responses.is_per_sample)
        texts: dict[str, Any] = {
            name: with_unit(getattr(self, name), is_per_sample)
            for name in ("peak_frequency", "crossover")
        }
        if self.crossover is not None:
            title, sentences = "Reduction for a loop", [self._forecast()]
        elif self.gap is not None:
            title = "Reduction in the nu-gap"
            sentences = [self._optimality(), self._promise(self.gap)]
            texts |= {"error": None, "relative_error": None}
        else:
            title, sentences = "H-infinity reduction", [self._optimality()]
        lines = [describe(self, title, **texts)]
        if self._responses:
            lines += self._responses.worst_channel(self._curves.band)
        lines += sentences
        if self.is_smallest:
            lines.append("No lower order can meet the tolerance.")
        return "\n".join(lines)

    def _forecast(self) -> str:
        if self.error < 0.1:
            outcome = "should do about as well on the full plant"
        elif self.error <= POOR_LOOP:
            outcome = "should be stable on the full plant, but may do worse"
        else:
            outcome = "may be poor or unstable on the full plant"
        return (
            "A loop with ordinary margins that is designed on this model "
            f"{outcome}. Its sensitivity changes by up to about "
            f"{100 * self.error:.3g}%.\n"
            "That is an estimate. The true loop is proved stable if the designed one "
            "is, and plain_error times the peak of its K S is under 1."
        )

    def _promise(self, gap: float) -> str:
        digits = 2 - math.floor(math.log10(gap or 1))
        if (rounded := math.ceil(gap * 10**digits) / 10**digits) >= 1:
            return "With a gap of 1, nothing follows for any controller."
        if self._curves.is_weighted:
            return (
                f"Any controller whose margin on the weighted reduced plant exceeds "
                f"{rounded:g} stabilises the weighted full one. Use it with the "
                "weights."
            )
        return (
            f"Any controller whose margin on the reduced plant exceeds {rounded:g} "
            "stabilises the full one."
        )

    def _optimality(self) -> str:
        """Return the sentence on the bound, rounded up so that it stays true."""
        if not 0 < self.error < 1000 * self.lower_bound:
            return "Nothing is proved about how near the best possible this error is."
        ratio = self.error / self.lower_bound
        if ratio < 2:
            distance = f"{max(math.ceil(1000 * (ratio - 1)), 1) / 10:g}% above"
        else:
            distance = f"{math.ceil(10 * ratio) / 10:g} times"
        return f"The error is at most {distance} the best possible at this order."

    @public_call
    def plot(
        self,
        kind: str = "magnitude",
        *,
        ax: Axes | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the error, or both models.

        Parameters
        ----------
        kind : {"magnitude", "nyquist", "bode", "step"}, optional
            "magnitude" shows the largest singular values of both responses and of the
            error, with the lower bound. "nyquist" shows a SISO error in the complex
            plane, where a near-optimal one is nearly a circle. "bode" and "step"
            show both models channel by channel, unweighted. A `crossover` is marked,
            and "magnitude" then has the weighted error too, on an axis at the right.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default. "step" takes an array of outputs x
            inputs, and "bode" one with twice the rows.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        plots.check_kind(kind, "magnitude", "nyquist", *channel_plots.KINDS)
        if kind in channel_plots.KINDS:
            drawn = channel_plots.draw(kind, self._responses, ax)
        else:
            draw = plots.magnitudes if kind == "magnitude" else plots.error_curve
            drawn = draw(self._curves, self.order, self.lower_bound, ax)
        if kind == "bode" and self.crossover is not None:
            for axes in drawn.axes.flat:
                axes.axvline(
                    plots.on_frequency_axis(self.crossover), **plots.CROSSOVER_STYLE
                )
        return plots.titled(drawn, title)


@dataclass(frozen=True, repr=False, eq=False)
class IrkaReport(ComparedByValue):
    """How a run of `irka` ended.

    Attributes
    ----------
    order : int
        The number of states of the result, unstable ones included.
    interpolation_points : numpy.ndarray
        The mirror images of the stable poles: -p, or 1 / p in discrete time. With
        ``maxiter=0``, the shifts.
    iterations : int
        The number of steps taken.
    converged : bool
        Whether the H2 optimality conditions hold against the full model, to `tol`.
    residual : float
        The largest relative violation of those conditions.
    evaluations : int or None
        For a function, how many of its values the call took.
    error : float
        The H2 norm of the stable part's error; inf for an unstable interpolant.
    relative_error : float
        `error` over the H2 norm of the stable part, which in continuous time lacks D.
    is_estimate : bool
        Whether the error is that of a working model, as for sparse models and
        functions.
    history : numpy.ndarray
        The shifts at the start and after each step, a row each. A column follows one
        shift. Of several starts, it is that of the one returned.

    Examples
    --------
    >>> import control
    >>> from control_iha import irka
    >>> irka(control.tf(2, [1, 3, 2]), 1, full_output=True)[1].converged
    True
    """

    __module__ = "control_iha"

    order: int
    interpolation_points: Array
    iterations: int
    converged: bool
    residual: float
    # Reports that earlier releases pickled do not have these.
    evaluations: int | None = None
    error: float | None = None
    relative_error: float | None = None
    is_estimate: bool | None = None
    history: Array | None = field(default=None, repr=False)
    _is_discrete: bool = False

    def __repr__(self) -> str:
        return describe(self, "H2 reduction by IRKA")

    @public_call
    def plot(
        self,
        kind: str = "shifts",
        *,
        ax: Sequence[Axes] | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the paths of the shifts, and how far they moved at each step.

        Parameters
        ----------
        kind : {"shifts"}, optional
            The one kind that this report has.
        ax : sequence of two matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        plots.check_kind(kind, "shifts")
        if self.history is None:
            raise ValueError(
                "this report was stored by a release that kept no history; call irka "
                "again to plot one"
            )
        return plots.titled(
            plots.shift_paths(self.history, self._is_discrete, ax), title
        )
