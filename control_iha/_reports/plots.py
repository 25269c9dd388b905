"""The plots behind every report's `plot` method. Stored pickles name this module."""

from typing import Any, NamedTuple

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from .._runtime.arrays import TINY, Array, as_scale, gains

LOWER_BOUND = "lower bound"
# A plot goes on this far beyond the action.
_MARGIN = 2.0
_BOUND_STYLE: dict[str, Any] = {"color": "k", "linestyle": ":", "label": LOWER_BOUND}
CROSSOVER_STYLE: dict[str, Any] = {
    "color": "0.4",
    "linestyle": "-.",
    "label": "crossover",
}
# The gain axis goes down to one part in so many of the smallest curve of interest.
_DEPTH = 100
# A sweep over more than this factor gets a logarithmic axis.
WIDE = 10


class ErrorCurves(NamedTuple):
    """The response of a full model and the error of a reduced one, maybe weighted.

    A reduction in the gap has the `chordal` distance too. One for a `crossover` has the
    gain of the error as it is weighted `in_the_loop`.
    """

    omega: Array
    full: Array
    error: Array
    is_weighted: bool
    band: tuple[float, ...] | None = None
    is_relative: bool = False
    chordal: Array | None = None
    crossover: float | None = None
    in_the_loop: Array | None = None


class FitCurves(NamedTuple):
    """Samples, and a model's values at them, against frequency or distance.

    A network also has its model's `largest_gains`, under their own frequencies.
    Along a sweep, the model also has values `between` the samples.
    """

    omega: Array
    data: Array
    fit: Array
    is_frequency: bool
    largest_gains: Array | None = None
    omega_between: Array | None = None
    between: Array | None = None

    def whole_fit(self) -> tuple[Array, Array, Array]:
        """Return all the model's frequencies and values, and the samples' places."""
        if self.omega_between is None or self.between is None:
            return self.omega, self.fit, np.arange(len(self.omega))
        omega = np.append(self.omega, self.omega_between)
        ranking = np.argsort(omega, kind="stable")
        values = np.concatenate([self.fit, self.between])[ranking]
        return omega[ranking], values, np.argsort(ranking)[: len(self.omega)]


class LoopCurves(NamedTuple):
    """The gains of some closed-loop maps, with the full controller and the reduced.

    `others` are those with the plants of a set that are not the worst.
    """

    omega: Array
    gains: dict[str, tuple[Array, Array]]
    others: tuple[Any, ...] = ()


def on_frequency_axis(omega: Any) -> Any:
    """Return frequencies in the unit that python-control's `freqplot.Hz` asks for."""
    return omega / (2 * np.pi) if control.config.defaults["freqplot.Hz"] else omega


def frequency_label(is_per_sample: bool = False) -> str:
    if control.config.defaults["freqplot.Hz"]:
        return f"Frequency [{'cycles/sample' if is_per_sample else 'Hz'}]"
    return f"Frequency [rad/{'sample' if is_per_sample else 's'}]"


def on_gain_axis(sizes: Any) -> Any:
    """Return gains as `freqplot.dB` asks. In dB, a zero is far below any axis."""
    if control.config.defaults["freqplot.dB"]:
        return 20 * np.log10(np.maximum(sizes, TINY))
    return sizes


def set_gain_axis(ax: Any, label: str, low: float, high: float) -> None:
    """Give an axis its scale and label, and limits if the gains are not all zero."""
    is_in_decibels = control.config.defaults["freqplot.dB"]
    ax.set_ylabel(f"{label} [dB]" if is_in_decibels else label)
    if high > 0:
        if not is_in_decibels:
            ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(on_gain_axis(low or high / _DEPTH), on_gain_axis(high))


def on_phase_axis(radians: Any) -> Any:
    return np.degrees(radians) if control.config.defaults["freqplot.deg"] else radians


def phase_label(of: str = "") -> str:
    return f"Phase{of} [{'deg' if control.config.defaults['freqplot.deg'] else 'rad'}]"


def check_kind(kind: object, *choices: str) -> None:
    if not (isinstance(kind, str) and kind in choices):
        raise ValueError(
            f"kind must be {' or '.join(map(repr, choices))}, not {kind!r}"
        )


def titled(drawn: control.ControlPlot, title: str | None) -> control.ControlPlot:
    if title is not None:
        drawn.figure.suptitle(title)
    return drawn


def loops(curves: LoopCurves, order: int, ax: Any) -> control.ControlPlot:
    ax, lines = _single(ax), []
    heights = np.concatenate(list(curves.gains.values()))
    floor = min(pair[0].max() for pair in curves.gains.values()) / _DEPTH
    shown = moving(curves.omega, np.maximum(heights, as_scale(3 * floor)))
    omega, names = curves.omega[shown], ("full", f"order {order}")
    for index, (name, pair) in enumerate(curves.gains.items()):
        for gain, style, who in zip(pair, ("-", "--"), names, strict=True):
            x, y = on_frequency_axis(omega), on_gain_axis(gain[shown])
            lines += ax.semilogx(x, y, f"C{index}{style}", label=f"{name}, {who}")
    top, label = heights.max(), f"other plants, order {order}"
    for other in curves.others:
        inside = (other.omega >= omega[0]) & (other.omega <= omega[-1])
        for index, (_, gain) in enumerate(other.gains.values()):
            x, y = on_frequency_axis(other.omega[inside]), on_gain_axis(gain[inside])
            lines += ax.semilogx(x, y, f"C{index}", lw=0.5, alpha=0.6, label=label)
            # The legend passes over a label that begins with an underscore.
            top, label = max(top, gain.max()), "_"
    ax.set_xlabel(frequency_label())
    set_gain_axis(ax, "Gain", floor, 2 * top)
    return finish([[ax]], [[lines]])


def magnitudes(
    curves: ErrorCurves, order: int, bound: float, ax: Any
) -> control.ControlPlot:
    ax, shown = _single(ax), _eventful(curves)
    omega = on_frequency_axis(curves.omega[shown])
    full, error = curves.full[shown], curves.error[shown]
    lines = ax.plot(omega, on_gain_axis(gains(full)), label="full model")
    lines += ax.plot(
        omega, on_gain_axis(gains(full - error)), "--", label=f"order {order}"
    )
    sizes, name = gains(error), "error"
    if curves.chordal is not None:
        sizes, name = curves.chordal[shown], "chordal distance"
    lines += ax.plot(omega, on_gain_axis(sizes), color="C3", label=name)
    if bound > 0 and not curves.is_relative:
        lines.append(ax.axhline(on_gain_axis(bound), **_BOUND_STYLE))
    if curves.band:
        edges = np.clip(on_frequency_axis(np.array(curves.band)), omega[0], omega[-1])
        ax.axvspan(*edges, color="0.9", label="band")
    ax.set(xscale="log", xlabel=frequency_label())
    # A steep roll-off would otherwise squeeze the error into a sliver.
    top = gains(full).max(initial=0)
    lowest = min(_error_level(curves) or top, top) / _DEPTH
    label = "Weighted gain" if curves.is_weighted else "Gain"
    set_gain_axis(ax, label, lowest, 3 * max(sizes.max(initial=0), top))
    if curves.in_the_loop is not None:
        lines.append(ax.axvline(on_frequency_axis(curves.crossover), **CROSSOVER_STYLE))
        right, style = ax.twinx(), {"color": "C2", "label": "weighted error"}
        lines += right.plot(omega, curves.in_the_loop[shown], linewidth=1, **style)
        # The peak stays low on its axis, clear of the plant's own curves.
        right.set_ylim(0, 3 * as_scale(curves.in_the_loop.max()))
        right.set_ylabel("Weighted error", color="C2")
        # The legend belongs to the left axes, and knows only their lines.
        ax.plot([], [], linewidth=1, **style)
    return finish([[ax]], [[lines]])


def error_curve(
    curves: ErrorCurves, order: int, bound: float, ax: Any
) -> control.ControlPlot:
    if curves.error.shape[1:] != (1, 1):
        raise ValueError(
            "kind='nyquist' needs a SISO system; plot the magnitude, or reduce one "
            "channel, sys[output, input]"
        )
    ax = _single(ax)
    error, name = curves.error[:, 0, 0], "error"
    if curves.chordal is not None:
        # Beside an integrator the error is unbounded, but the distance is not.
        error, name = curves.chordal * np.exp(1j * np.angle(error)), "chordal error"
    lines = ax.plot(error.real, error.imag, color="C3", label=f"{name}, order {order}")
    lines += ax.plot(error.real, -error.imag, "--", color="C3", linewidth=0.6)
    if bound > 0:
        circle = bound * np.exp(2j * np.pi * np.linspace(0, 1, 200))
        lines += ax.plot(circle.real, circle.imag, **_BOUND_STYLE)
    ax.set(xlabel="Real part", ylabel="Imaginary part", aspect="equal")
    ax.ticklabel_format(scilimits=(-2, 3))
    return finish([[ax]], [[lines]])


def shift_paths(history: Array, is_discrete: bool, ax: Any) -> control.ControlPlot:
    """Return the plot of a `history` that has each step's shifts in a row."""
    if ax is None:
        ax = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")[1]
    if np.size(ax) != 2:
        raise ValueError(f"ax must be two Axes, but {np.size(ax)} were given")
    left, right = np.ravel(ax)
    paths = left.plot(history.real, history.imag, "C0.-", linewidth=0.6, markersize=3)
    for row, style, label in (0, "C1o", "start"), (-1, "C3x", "end"):
        points = history[row].real, history[row].imag
        paths += left.plot(*points, style, fillstyle="none", label=label)
    left.set(xlabel="Real part", ylabel="Imaginary part", title="Shifts")
    if not is_discrete and history.size and history.real.min() > 0:
        # Shifts spread over decades, and real ones must stay in view.
        left.set_xscale("log")
        smallest = 10 ** np.floor(np.log10(np.abs(history[-1]).min()))
        left.set_yscale("symlog", linthresh=smallest)

    moves = np.abs(np.diff(history, axis=0) / history[1:]).max(axis=1, initial=0)
    steps = right.plot(np.arange(1, len(history)), moves, ".-", label="largest move")
    right.set(xlabel="Step", ylabel="Relative move of a shift", title="Convergence")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    if moves.any():
        right.set_yscale("log", nonpositive="mask")
    return finish([[left, right]], [[paths, steps]])


def errors_by_order(
    orders: list[int], errors: dict[str, Array], ax: Any
) -> control.ControlPlot:
    ax = _single(ax)
    ranking, lines = np.argsort(orders), []
    for marker, (name, values) in zip("osv^D_", errors.items(), strict=True):
        style = _BOUND_STYLE if name == LOWER_BOUND else {"label": name, "linewidth": 1}
        fill = "full" if name == "IHA" else "none"
        lines += ax.plot(
            np.sort(orders), values[ranking], marker=marker, fillstyle=fill, **style
        )
    if any(values.any() for values in errors.values()):
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="Order", ylabel=r"Relative $H_\infty$ error")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish([[ax]], [[lines]])


def errors_along(
    places: Array, bound: float, moving: Array | None, ax: Any
) -> control.ControlPlot:
    """Return the plot of `places`, each row a position and the error there."""
    ax = _single(ax)
    lines: list[Any] = []
    rows = places[:, 0] if places.shape[1] > 2 else np.zeros(len(places))
    is_member = np.all(places[:, :-1] % 1 == 0, axis=1)
    for row in np.unique(rows) if not is_member.all() else ():
        label = "_" if lines else "interpolated"
        along = places[rows == row, -2:].T
        lines += ax.plot(*along, "C0.-", linewidth=0.8, markersize=3, label=label)
    lines += ax.plot(*places[is_member, -2:].T, "C3o", label="members")
    lines.append(ax.axhline(bound, **_BOUND_STYLE))
    labels = "jump", "ramp of 1 time constant", "ramp of 10"
    for k, error in enumerate(() if moving is None else moving):
        style = {"color": ("C1", "C2", "C4")[k], "linestyle": "-.", "label": labels[k]}
        lines.append(ax.axhline(error, **style))
    index = "Member" if places.shape[1] == 2 else "Member, by the second index"
    ax.set(xlabel=index, ylabel="Relative error", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish([[ax]], [[lines]])


def _error_level(curves: ErrorCurves) -> float:
    """Return the size of the error where it was made small."""
    if curves.chordal is not None:
        return float(curves.chordal.max())
    low, high = curves.band or (0, np.inf)
    is_inside = (curves.omega >= low) | np.isclose(curves.omega, low, atol=0)
    errors = gains(curves.error[is_inside & (curves.omega <= high)])
    is_flat = not curves.is_relative and curves.crossover is None
    return float(np.quantile(errors, 1 if is_flat else 0.1))


def _eventful(curves: ErrorCurves) -> Array:
    """Flag the frequencies between which some gain above the error still moves."""
    level = as_scale(_error_level(curves) or 1e-3 * gains(curves.full).max())
    sizes = np.maximum([gains(curves.full), gains(curves.error)], level / 2)
    if curves.chordal is not None:
        # A loop does not feel how far above 1 a gain is.
        sizes = np.minimum(sizes, _DEPTH / level)
    shown = moving(curves.omega, sizes)
    if curves.crossover is not None:
        low, high = curves.omega[shown][[0, -1]]
        # An integrator's gain goes on rising, far below where a loop could feel it.
        low = np.clip(low, curves.crossover / 1000, curves.crossover / 30)
        shown = curves.omega >= low
        shown &= curves.omega <= max(high, 30 * curves.crossover)
    return shown


def moving(omega: Array, sizes: Array) -> Array:
    """Flag the frequencies between those where all curves are at their limits."""
    finite = (omega > 0) & np.isfinite(omega)
    has_left, has_yet_to_arrive = (
        omega[finite & (np.abs(np.log(sizes / end)) > np.log(1.25)).any(axis=0)]
        for end in (sizes[:, :1], sizes[:, -1:])
    )
    moving = np.append(has_left[:1], has_yet_to_arrive[-1:])
    if len(moving) < 2:
        return finite
    low, high = moving.min() / _MARGIN, moving.max() * _MARGIN
    return finite & (omega >= low) & (omega <= high)


def _single(ax: Any) -> Any:
    """Return new Axes, or the one that is given, maybe as a `ControlPlot` holds it."""
    if ax is None:
        return plt.subplots(layout="constrained")[1]
    if np.size(ax) != 1:
        raise ValueError(f"ax must be one Axes, but {np.size(ax)} were given")
    return np.ravel(ax)[0]


def finish(
    axes: list[list[Any]], lines: list[list[list[Any]]], *, has_one_legend: bool = False
) -> control.ControlPlot:
    panels = np.array(axes, object)
    drawn, legends = np.empty((2, *panels.shape), object)
    for i, j in np.ndindex(panels.shape):
        drawn[i, j] = lines[i][j]
        if lines[i][j]:
            axes[i][j].grid(True, alpha=0.3)
            _thin_ticks(axes[i][j])
            if not (has_one_legend and i + j):
                legends[i, j] = axes[i][j].legend()
    return control.ControlPlot(drawn, panels, axes[0][0].figure, legends)


def _thin_ticks(ax: Any) -> None:
    """On a narrow logarithmic axis, Matplotlib labels ticks too close together."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "log" and high < 100 * low:
        ax.xaxis.set_major_locator(
            MaxNLocator(4) if high < WIDE * low else LogLocator(subs=(1, 3))
        )
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.xaxis.set_minor_formatter(NullFormatter())
