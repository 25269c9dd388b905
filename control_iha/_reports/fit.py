"""The report of `loewner_realization`. Stored pickles name this module."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from .._runtime.arrays import Array, gains
from .._runtime.calls import public_call
from . import plots
from .channel_plots import worst_channel
from .plots import WIDE, FitCurves, finish
from .report_values import ComparedByValue, describe, with_unit

# More entries of a network than this would hide each other.
_MOST_ENTRIES = 4


@dataclass(frozen=True, repr=False, eq=False)
class FitReport(ComparedByValue):
    """How well a model fits the data. Errors are taken entry by entry.

    Attributes
    ----------
    order : int
        The number of states.
    max_error : float
        The largest error at any sample, unweighted.
    rms_error : float
        The root mean square error over all samples, outputs and inputs, unweighted.
    relative_error : float
        `max_error` over the peak of the data: what `tol` limits. With `input_weight` or
        `output_weight`, both are those of the weighted channels.
    singular_values : numpy.ndarray
        Those of the scaled Loewner matrix, in the units of the data. They fall off
        at the true order, to a floor that the noise sets.
    peak_gain : float
        The model's largest singular value at any frequency, sampled or not.
    peak_frequency : float
        Where that is, in rad/s; in rad/sample if ``dt=True``.
    passivity_margin : float or None
        With `passive`, the least over all frequencies of the smallest eigenvalue of
        (G + G^H) / 2, or of 1 less the gain. It is 0, up to rounding, where lossless.
        For a compliance it is that of j (G - G^H) / 2, which is 0 at rest.
    misfit : float
        The RMS error over that of the data, both with all weights: the figure that the
        fit minimised.

    Examples
    --------
    >>> import control
    >>> from control_iha import loewner_realization
    >>> data = control.frd(control.tf(2, [1, 3, 2]), range(1, 30))
    >>> loewner_realization(data, full_output=True)[1].order
    2
    """

    __module__ = "control_iha"

    order: int
    max_error: float
    rms_error: float
    relative_error: float
    singular_values: Array
    _curves: plots.FitCurves = field(compare=False)
    # A report that release 0.1.0 pickled has none of these, and 0.4.0 no misfit.
    peak_gain: float | None = None
    peak_frequency: float | None = None
    passivity_margin: float | None = None
    misfit: float | None = None
    _labels: tuple[dict[str, int], dict[str, int]] = field(
        default=({}, {}), compare=False
    )
    _is_per_sample: bool = False

    def __repr__(self) -> str:
        curves, peak = self._curves, with_unit(self.peak_frequency, self._is_per_sample)
        if curves.largest_gains is not None and self.peak_frequency is not None:
            peak = f"{self.peak_frequency / (2 * np.pi):.4g} Hz"
        text = describe(self, "Loewner realization", peak_frequency=peak)
        return "\n".join([text, *worst_channel(curves.data, curves.fit, *self._labels)])

    @public_call
    def plot(
        self,
        kind: str = "fit",
        *,
        ax: Sequence[Axes] | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the gains of data, fit and error, the phase, and the singular values.

        The fit is drawn between the samples too. With several inputs or outputs, the
        phase is that of the largest entry. For a network, it plots the strongest
        transmission and the entries with most error in dB against Hz, and the largest
        singular value against 1.

        Parameters
        ----------
        kind : {"fit"}, optional
            The one kind that this report has.
        ax : sequence of matplotlib.axes.Axes, optional
            Where to draw the gains, the singular values and, if there is a third, the
            phase. The `axes` of an earlier plot will do. A new figure by default.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure. The first row has the gains and the singular
            values, and the second begins with the phase.
        """
        plots.check_kind(kind, "fit")
        return plots.titled(
            _plot(self._curves, self.singular_values, self.order, ax), title
        )


def _plot(curves: FitCurves, values: Array, order: int, ax: Any) -> control.ControlPlot:
    left, right, *below = _fit_axes() if ax is None else np.ravel(ax)
    if curves.largest_gains is not None:
        return _network(curves, curves.largest_gains, order, [left, right, *below])
    omega, data, model = curves.omega, curves.data, curves.fit
    scaled = plots.on_frequency_axis if curves.is_frequency else np.asarray
    fine, whole, _ = curves.whole_fit()
    sizes = gains(data), gains(whole), gains(data - model)
    heights = [plots.on_gain_axis(each) for each in sizes]
    lines = left.plot(scaled(omega), heights[0], ".", markersize=4, label="data")
    lines += left.plot(
        scaled(fine), heights[1], linewidth=1, label=f"fit, order {order}"
    )
    lines += left.plot(scaled(omega), heights[2], "C3", linewidth=0.7, label="error")
    drawn = np.concatenate(sizes)
    plots.set_gain_axis(
        left, "Gain", drawn[drawn > 0].min(initial=np.inf) / 2, 2 * drawn.max()
    )
    positive = omega[omega > 0]
    is_wide = len(positive) > 0 and positive.max() > WIDE * positive.min()
    if is_wide:
        left.set_xscale("log", nonpositive="mask")
    left.set_xlabel(plots.frequency_label() if curves.is_frequency else "|point|")

    shown = values[: 3 * order + 20]
    decay = right.plot(np.arange(1, len(shown) + 1), shown, ".", label="Loewner matrix")
    decay.append(right.axvline(order + 0.5, color="k", linestyle=":", label="order"))
    right.set(xlabel="Index", ylabel="Singular value")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    if shown.any():
        right.set_yscale("log", nonpositive="mask")
    if not below:
        return finish([[left, right]], [[lines, decay]])
    below[0].set(xscale=left.get_xscale(), xlabel=left.get_xlabel())
    phases = _phases(curves, order, below[0], 1 / scaled(1.0))
    return finish([[left, right], [below[0], right]], [[lines, decay], [phases, []]])


def _network(
    curves: FitCurves, largest: Array, order: int, axes: list[Any]
) -> control.ControlPlot:
    left, right, *below = axes
    hertz, errors = curves.omega / (2 * np.pi), np.abs(curves.data - curves.fit)
    ranking = np.argsort(-np.linalg.norm(errors, axis=0), axis=None, kind="stable")
    sizes = np.linalg.norm(curves.data, axis=0)
    transmission = np.argmax(sizes * (1 - np.eye(len(sizes))))
    ranking = np.append(transmission, ranking[ranking != transmission])
    fine, whole, _ = curves.whole_fit()
    entries, marks = [], {"markersize": 2.5, "alpha": 0.4}
    for colour, entry in enumerate(np.sort(ranking[:_MOST_ENTRIES])):
        i, j = np.unravel_index(entry, errors.shape[1:])
        name = _entry_name(i, j, errors.shape[1])
        data, model = (_decibels(x[:, i, j]) for x in (curves.data, whole))
        entries += left.plot(hertz, data, f"C{colour}.", **marks)
        entries += left.plot(
            fine / (2 * np.pi), model, f"C{colour}", linewidth=1, label=name
        )
    worst = _decibels(errors.max(axis=(1, 2)))
    entries += left.plot(hertz, worst, "0.5", linewidth=0.6, label="largest error")
    title = f"Data (dots) and fit of order {order}"
    if len(ranking) > _MOST_ENTRIES:
        title += ": the strongest path, and the worst"
    left.set(ylabel="Magnitude [dB]", title=title)

    largest_lines = right.plot(hertz, gains(curves.data), "C0.", label="data", **marks)
    largest_lines += right.plot(
        largest[0] / (2 * np.pi), largest[1], "C1", linewidth=1, label="fit"
    )
    largest_lines.append(
        right.axhline(1, color="k", linestyle=":", label="passive limit")
    )
    right.set(ylabel="Largest singular value")
    phases = [_phases(curves, order, each, 2 * np.pi) for each in below[:1]]
    steps = np.diff(hertz[hertz > 0])
    is_logarithmic = len(steps) > 1 and steps[-1] > WIDE**2 * steps[0]
    for each in axes:
        each.set(xlabel="Frequency [Hz]", xscale="log" if is_logarithmic else "linear")
        each.xaxis.set_major_formatter(EngFormatter(sep=""))
    rows = [[left, right], *([each, right] for each in below[:1])]
    return finish(rows, [[entries, largest_lines], *([each, []] for each in phases)])


def _entry_name(i: Any, j: Any, ports: int) -> str:
    return f"S{i + 1},{j + 1}" if ports > 9 else f"S{i + 1}{j + 1}"


def _decibels(values: Array) -> Array:
    return 20 * np.log10(np.where(values == 0, np.nan, np.abs(values)))


def _phases(curves: FitCurves, order: int, ax: Any, unit: float = 1.0) -> list[Any]:
    sizes = np.linalg.norm(curves.data, axis=0)
    i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    omega, whole, places = curves.whole_fit()
    data, model = curves.data[:, i, j], curves.fit[:, i, j]
    # Noise would make the data's own unwrapping slip by whole turns.
    fitted = plots.on_phase_axis(np.unwrap(np.angle(whole[:, i, j])))
    measured = fitted[places] + plots.on_phase_axis(np.angle(data * model.conj()))
    lines = ax.plot(curves.omega / unit, measured, ".", markersize=4, label="data")
    lines += ax.plot(omega / unit, fitted, linewidth=1, label=f"fit, order {order}")
    entry = f" of entry [{i}, {j}]" if sizes.size > 1 else ""
    if curves.largest_gains is not None:
        entry = f" of {_entry_name(i, j, len(sizes))}"
    ax.set_ylabel(plots.phase_label(entry))
    return list(lines)


def _fit_axes() -> list[Any]:
    panels = plt.subplot_mosaic(
        "gv;pv", figsize=(10, 6), width_ratios=[2, 1], layout="constrained"
    )[1]
    panels["p"].sharex(panels["g"])
    return [panels[name] for name in "gvp"]
