"""The plots behind every report's `plot` method."""

from typing import Any, NamedTuple

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator

from control_iha._runtime.arrays import Array, gains

LOWER_BOUND = "lower bound"
_FREQUENCY = "Frequency [rad/s]"
_BOUND_STYLE: dict[str, Any] = {
    "color": "black",
    "linestyle": ":",
    "label": LOWER_BOUND,
}


class ErrorCurves(NamedTuple):
    """Responses of the stable parts of a full and a reduced model, maybe weighted."""

    omega: Array
    full: Array
    error: Array
    is_weighted: bool


class FitCurves(NamedTuple):
    """Samples, and a model's values at them, against frequency or distance."""

    omega: Array
    data: Array
    fit: Array
    is_frequency: bool


def magnitudes(
    curves: ErrorCurves, order: int, bound: float, ax: Any
) -> control.ControlPlot:
    ax = ax or plt.subplots(layout="constrained")[1]
    shown = (curves.omega > 0) & np.isfinite(curves.omega)
    omega, full, error = curves.omega[shown], curves.full[shown], curves.error[shown]
    lines = ax.plot(omega, gains(full), label="full model")
    lines += ax.plot(omega, gains(full - error), "--", label=f"order {order}")
    lines += ax.plot(omega, gains(error), color="C3", label="error")
    if bound > 0:
        lines.append(ax.axhline(bound, **_BOUND_STYLE))
    gain = "Weighted gain" if curves.is_weighted else "Gain"
    ax.set(xscale="log", xlabel=_FREQUENCY, ylabel=gain)
    if (top := gains(full).max(initial=0)) > 0:
        # A steep roll-off would otherwise squeeze the error into a sliver.
        level = gains(error).max() or top
        ax.set(yscale="log", ylim=(min(level, top) / 100, 3 * max(level, top)))
    return _finish([ax], [lines])


def error_curve(
    curves: ErrorCurves, order: int, bound: float, ax: Any
) -> control.ControlPlot:
    if curves.error.shape[1:] != (1, 1):
        raise ValueError(
            "kind='nyquist' needs a SISO system; plot the magnitude, or reduce one "
            "channel, sys[output, input]"
        )
    ax = ax or plt.subplots(layout="constrained")[1]
    error = curves.error[:, 0, 0]
    lines = ax.plot(error.real, error.imag, color="C3", label=f"error, order {order}")
    lines += ax.plot(error.real, -error.imag, "--", color="C3", linewidth=0.6)
    if bound > 0:
        circle = bound * np.exp(2j * np.pi * np.linspace(0, 1, 200))
        lines += ax.plot(circle.real, circle.imag, **_BOUND_STYLE)
    ax.set(xlabel="Real part", ylabel="Imaginary part", aspect="equal")
    ax.ticklabel_format(scilimits=(-2, 3))
    return _finish([ax], [lines])


def fit(curves: FitCurves, values: Array, order: int, ax: Any) -> control.ControlPlot:
    if ax is None:
        ax = plt.subplots(
            1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained"
        )[1]
    left, right = np.ravel(ax)
    omega, data, model = curves.omega, curves.data, curves.fit
    lines = left.plot(omega, gains(data), ".", markersize=4, label="data")
    lines += left.plot(omega, gains(model), linewidth=1, label=f"fit, order {order}")
    lines += left.plot(omega, gains(data - model), "C3", linewidth=0.7, label="error")
    positive = omega[omega > 0]
    is_wide = len(positive) > 0 and positive.max() > 10 * positive.min()
    left.set_xscale(
        **({"value": "log", "nonpositive": "mask"} if is_wide else {"value": "linear"})
    )
    left.set(xlabel=_FREQUENCY if curves.is_frequency else "|point|", ylabel="Gain")

    shown = values[: 3 * order + 20]
    decay = right.plot(np.arange(1, len(shown) + 1), shown, ".", label="Loewner matrix")
    decay.append(
        right.axvline(order + 0.5, color="black", linestyle=":", label="order")
    )
    right.set(xlabel="Index", ylabel="Singular value")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes, heights in ((left, data), (right, shown)):
        if heights.any():
            axes.set_yscale("log", nonpositive="mask")
    return _finish([left, right], [lines, decay])


def errors_by_order(
    orders: list[int], errors: dict[str, Array], ax: Any
) -> control.ControlPlot:
    ax = ax or plt.subplots(layout="constrained")[1]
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
    return _finish([ax], [lines])


def _finish(axes: list[Any], lines: list[list[Any]]) -> control.ControlPlot:
    grid = np.empty((1, len(axes)), object)
    for index, own in enumerate(axes):
        grid[0, index] = lines[index]
        own.grid(alpha=0.3)
    legends = np.array([[own.legend() for own in axes]], object)
    return control.ControlPlot(grid, np.array([axes], object), axes[0].figure, legends)
