"""The report of `reduce_controller`."""

from dataclasses import dataclass, field

import control
from matplotlib.axes import Axes

from .._runtime.arrays import Array
from .._runtime.calls import public_call
from . import channel_plots, plots
from .report_values import ComparedByValue, describe, with_unit


@dataclass(frozen=True, repr=False, eq=False)
class ControllerReport(ComparedByValue):
    """What the loop does with a reduced controller, and with the full one.

    For a list of plants, each figure is the worst among them.

    Attributes
    ----------
    order : int
        The number of states of the result.
    cost, full_cost : float
        For a generalized plant, the H-infinity norms of the two closed loops. For an
        ordinary one, the largest relative change in S, T, S P or K S, and 0.
    peak_frequency : float
        Where the cost is attained, in rad/s (rad/sample if ``dt=True``); may be inf.
    slowest_decay, full_slowest_decay : float
        The least of -Re(p) over the closed-loop poles p, or of -log|p| / dt.
    sensitivity_peak, full_sensitivity_peak : float
        The largest gain of S, with the loop broken at the controller's inputs.
    complementary_peak, full_complementary_peak : float
        The largest gain of T = I - S.
    converged : bool
        Whether the descent settled, and direct solves confirmed the cost.
    offset, full_offset : float
        The gain of S at zero, in the directions where the full loop's is under 1%. If
        there is none, in all directions.
    worst_plant : int or None
        For a list of plants, the index of the one with the highest cost.
    costs, full_costs, sensitivity_peaks, complementary_peaks : numpy.ndarray or None
        For a list of plants, those of each.
    pid : tuple of float or None
        (kp, ki, kd, T) of kp + ki / s + kd s / (T s + 1), if the result has one
        channel, an integrator or nearly, and at most one other pole, a real one. In
        discrete time the result is that controller by Tustin's rule. For a list of
        controllers it is None.
    worst_place : float or None
        For a list of controllers, where the frozen loop's S peaks highest, as an index
        with a fraction.
    between_peak : float or None
        That peak.

    Examples
    --------
    >>> import control
    >>> from control_iha import reduce_controller
    >>> plant, lags = control.tf(1, [1, 1]), control.tf(200, [1, 30, 200])
    >>> report = reduce_controller(lags, plant, 1, full_output=True)[1]
    >>> report.cost < 0.2 < report.slowest_decay
    True
    """

    __module__ = "control_iha"

    order: int
    cost: float
    full_cost: float
    peak_frequency: float
    slowest_decay: float
    full_slowest_decay: float
    sensitivity_peak: float
    full_sensitivity_peak: float
    complementary_peak: float
    full_complementary_peak: float
    converged: bool
    _curves: plots.LoopCurves = field(compare=False)
    # Reports that earlier releases pickled do not have these.
    offset: float | None = None
    full_offset: float | None = None
    worst_plant: int | None = None
    costs: Array | None = None
    full_costs: Array | None = None
    sensitivity_peaks: Array | None = None
    complementary_peaks: Array | None = None
    _responses: channel_plots.Responses | None = field(default=None, compare=False)
    pid: tuple[float, float, float, float] | None = field(default=None, repr=False)
    worst_place: float | None = None
    between_peak: float | None = None
    # The gain and the phase margin, of the reduced loop and then of the full one.
    _margins: Array | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        is_per_sample = bool(self._responses and self._responses.is_per_sample)
        peak = with_unit(self.peak_frequency, is_per_sample)
        lines = [describe(self, "Controller reduction", 25, peak_frequency=peak)]
        if self.pid:
            kp, ki, kd, lag = self.pid
            gains = f"kp = {kp:.4g}, ki = {ki:.4g}"
            if lag:
                gains += f", kd = {kd:.4g} and a filter time of {lag:.4g}"
            lines.append(f"It is a {'PID' if lag else 'PI'} controller with {gains}.")
        if self._margins is None:
            lines.append(
                f"The peak of S is {self.sensitivity_peak:.3g}, where the full loop's "
                f"is {self.full_sensitivity_peak:.3g}."
            )
        else:
            (gain, phase), (full_gain, full_phase) = self._margins
            index = self.worst_plant
            whose = "" if index is None else f" with plant[{index}]"
            lines.append(
                f"The loop{whose} has a gain margin of {gain:.3g} and a phase margin "
                f"of {phase:.3g} degrees, where the full one has {full_gain:.3g} and "
                f"{full_phase:.3g} degrees."
            )
        return "\n".join(lines)

    @public_call
    def plot(
        self,
        kind: str = "magnitude",
        *,
        ax: Axes | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot both loops.

        Parameters
        ----------
        kind : {"magnitude", "bode", "step"}, optional
            "magnitude" shows the gains of S and T, and of a generalized plant's own
            map. The others show T, the tracking response, channel by channel. Of a list
            of plants they show the worst, and "magnitude" the rest too, in thin lines.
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
        plots.check_kind(kind, "magnitude", *channel_plots.KINDS)
        if kind == "magnitude":
            return plots.titled(plots.loops(self._curves, self.order, ax), title)
        return plots.titled(channel_plots.draw(kind, self._responses, ax), title)
