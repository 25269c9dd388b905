"""The report of `fit_dead_time`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import control
import numpy as np
from matplotlib.axes import Axes

from .._runtime.arrays import Array
from .._runtime.calls import public_call
from .._runtime.tolerances import SAME_NUMBER
from . import channel_plots
from .plots import check_kind, finish, titled
from .report_values import ComparedByValue, describe


@dataclass(frozen=True, repr=False, eq=False)
class DeadTimeReport(ComparedByValue):
    """How good a result of `fit_dead_time` is.

    At orders 1 to 3 with one channel, it prints the gain and the time constants too.

    Attributes
    ----------
    order : int
        The number of states.
    delay : float
        The dead time, in the model's unit of time.
    error : float
        For a model or a function, the H-infinity norm of the error, in the band if one
        was given. For data, the largest error at any sample. With `tuning`, only the
        frequencies that were fitted count.
    relative_error : float
        `error` over the peak of the stable part, or of the data, or over the range of
        a record's output. With `tuning`, the largest relative error that was fitted.
    rms_error : float or None
        For data, the root mean square error over all samples, outputs and inputs.
    is_estimate : bool
        Whether the error was measured through a projection, as for sparse models, or
        on samples, as for functions.
    misfit : float or None
        For data, the weighted RMS error over the RMS size of the data.
    ultimate_gain, ultimate_period : float or None
        The size of the proportional gain at which a loop around the source swings
        steadily, and the period of that swing. They are given for one channel at order
        1 or 2, if the phase is seen to fall through -180 degrees.
    model_ultimate_gain, model_ultimate_period : float or None
        The same for the model with its delay.

    Examples
    --------
    >>> import control
    >>> from control_iha import fit_dead_time
    >>> report = fit_dead_time(control.zpk([], [-1] * 4, 1), 1, full_output=True)[2]
    >>> print(f"{report.error:.2f}")
    0.12
    """

    __module__ = "control_iha"

    order: int
    delay: float
    error: float
    relative_error: float
    rms_error: float | None
    is_estimate: bool
    _responses: channel_plots.Responses = field(compare=False)
    misfit: float | None = None
    ultimate_gain: float | None = None
    ultimate_period: float | None = None
    model_ultimate_gain: float | None = None
    model_ultimate_period: float | None = None

    def __repr__(self) -> str:
        text = describe(self, "Model with a dead time")
        model = self._responses.reduced.system
        if not (model.issiso() and 0 < self.order <= 3):
            return "\n".join([text, *self._responses.worst_channel()])
        return f"{text}\n{_in_time_constants(model, self.delay)}"

    @public_call
    def plot(
        self,
        kind: str = "bode",
        *,
        ax: Axes | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the source beside the model with its delay, channel by channel.

        Parameters
        ----------
        kind : {"bode", "step"}, optional
            Data have no step response, so theirs shows the model alone.
        ax : array of matplotlib.axes.Axes, optional
            Where to draw; a new figure by default. "step" takes outputs x inputs, and
            "bode" twice the rows.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        check_kind(kind, *channel_plots.KINDS)
        return titled(channel_plots.draw(kind, self._responses, ax), title)


class Logged(NamedTuple):
    """A record's input at all its times, and both outputs where it has one."""

    input_time: Array
    inputs: Array
    time: Array
    outputs: Array
    fitted: Array


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RecordReport(DeadTimeReport):
    """The report on a record, whose plot shows that. Stored pickles name this class."""

    _logged: Logged = field(compare=False)

    @public_call
    def plot(
        self,
        kind: str = "step",
        *,
        ax: Axes | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the record beside the model's output, above the input.

        Parameters
        ----------
        kind : {"step", "bode"}, optional
            "bode" shows the model alone.
        ax : array of matplotlib.axes.Axes, optional
            Two axes to draw in; a new figure by default.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        if kind != "step":
            return super().plot(kind, ax=ax, title=title)
        logged, stored = self._logged, self._responses.reduced
        top, bottom = channel_plots.grid(ax, 2, 1)[:, 0]
        outputs = top.plot(
            logged.time, logged.outputs, ".", markersize=3, label="record"
        )
        outputs += top.plot(logged.time, logged.fitted, label=f"order {self.order}")
        inputs = bottom.step(logged.input_time, logged.inputs, where="post")
        top.set_ylabel(channel_plots.channel_name(stored.outputs, 0, "y"))
        bottom.set(
            xlabel="Time", ylabel=channel_plots.channel_name(stored.inputs, 0, "u")
        )
        drawn = finish([[top], [bottom]], [[outputs], [inputs]], has_one_legend=True)
        return titled(drawn, title)


def _in_time_constants(model: control.StateSpace, delay: float) -> str:
    """Return it in words. A root r is a factor 1 - s / r, and one at zero is s."""
    step, origin = float(model.dt or 0), float(bool(model.dt))
    poles, zeros = model.poles(), model.zeros()
    scale = max(np.abs(poles - origin).max(), (step or 1) / delay if delay else 0)
    scale = scale or 1
    zeros = zeros[np.abs(zeros - origin) * SAME_NUMBER < scale]
    point = origin + scale * (1 + 1j)
    gain, parts = model(point, squeeze=False).item(), []
    for roots, power, kind, at_rest, constant in (
        (poles, 1, "pole", "an integrator", "time constant"),
        (zeros, -1, "zero", "a zero at DC", "lead time constant"),
    ):
        is_at_rest = np.abs(roots - origin) <= SAME_NUMBER * scale
        units = np.where(is_at_rest, step or 1, origin - roots)
        gain *= np.prod((point - roots) / units) ** power
        parts += [at_rest for _ in roots[is_at_rest]]
        roots = roots[~is_at_rest] + 0j
        if step:
            # A root on the negative axis has no counterpart in continuous time.
            is_odd = (roots.imag == 0) & (roots.real <= 0)
            parts += [f"a {kind} at z = {z.real:.4g}" for z in roots[is_odd]]
            roots = np.log(roots[~is_odd]) / step
        is_felt = np.abs(roots) * (step or 1) * 1e-3 < scale
        for root in sorted(roots[(roots.imag >= 0) & is_felt], key=abs):
            if root.imag:
                damping = f"with damping ratio {-root.real / abs(root):.4g}"
                parts.append(f"{constant} {1 / abs(root):.4g} {damping}")
            else:
                parts.append(f"{constant} {-1 / root.real:.4g}")
    return ", ".join([f"Gain {gain.real:.4g}", *parts, f"delay {delay:.4g}."])
