"""Bode plots and step responses of a model and its reduction, channel by channel.

Stored pickles name this module.
"""

from typing import Any, NamedTuple

import control
import matplotlib.pyplot as plt
import numpy as np

from .._runtime.arrays import TINY, Array
from . import plots
from .plots import finish, moving
from .step_responses import step_times, step_values

KINDS = "bode", "step"


class Stored(NamedTuple):
    """A `StateSpace` as plain values, since that cannot be pickled."""

    arguments: tuple[Any, ...]
    inputs: dict[str, int]
    outputs: dict[str, int]

    @classmethod
    def of(cls, system: control.StateSpace) -> "Stored":
        arguments = system.A, system.B, system.C, system.D, system.dt
        return cls(arguments, system.input_index, system.output_index)

    @property
    def system(self) -> control.StateSpace:
        return control.StateSpace(
            *self.arguments, name="shown", remove_useless_states=False
        )


class Responses(NamedTuple):
    """The full model's `values`, a stand-in for its steps, and the result."""

    omega: Array
    values: Array | None
    full: Stored | None
    reduced: Stored
    delay: float = 0.0
    names: tuple[str, str] | None = None

    @property
    def labels(self) -> tuple[str, str]:
        return self.names or ("full model", f"order {self.reduced.system.nstates}")

    @property
    def is_per_sample(self) -> bool:
        return self.reduced.arguments[-1] is True

    def reduced_values(self) -> Array:
        """Return those of the result with its delay, in the shape of `values`."""
        reduced, omega = self.reduced.system, self.omega
        points = np.exp(1j * omega * reduced.dt) if reduced.dt else 1j * omega
        own = np.moveaxis(reduced(points, squeeze=False, warn_infinite=False), 2, 0)
        return own * np.exp(-1j * omega * self.delay)[:, None, None]

    def worst_channel(self, band: tuple[float, ...] | None = None) -> list[str]:
        if self.values is None or self.values[:1].size < 2:
            return []
        low, high = band or (0, np.inf)
        counts, stored = (self.omega >= low) & (self.omega <= high), self.reduced
        values = self.values[counts], self.reduced_values()[counts]
        return worst_channel(*values, stored.inputs, stored.outputs)


def worst_channel(
    full: Array, own: Array, inputs: dict[str, int], outputs: dict[str, int]
) -> list[str]:
    """Return a sentence on the channel that is furthest off for its own size."""
    sizes = np.abs(full).max(axis=0, initial=0)
    if sizes.size < 2 or not sizes.any():
        return []
    # A channel that is zero but for rounding has no size of its own.
    is_there = sizes > 1e-14 * sizes.max()
    shares = np.abs(full - own).max(axis=0) / np.where(is_there, sizes, np.inf)
    i, j = map(int, np.unravel_index(np.nan_to_num(shares).argmax(), shares.shape))
    names = (
        channel_name(*x).replace(r"\$", "$")
        for x in ((inputs, j, "u"), (outputs, i, "y"))
    )
    return [
        f"The worst channel is from {' to '.join(names)}, with an error of "
        f"{shares[i, j]:.2g} of its own peak."
    ]


def draw(kind: str, responses: Responses | None, ax: Any) -> control.ControlPlot:
    if responses is None:
        raise ValueError(
            f"this report was stored by release 0.3.0 or earlier, and lacks the plots "
            f"kind='bode' and kind='step'; reduce the model again to get kind={kind!r}"
        )
    return _bode(responses, ax) if kind == "bode" else _step(responses, ax)


def _bode(responses: Responses, ax: Any) -> control.ControlPlot:
    (omega, full, _, stored, delay, _), reduced = responses, responses.reduced.system
    own = responses.reduced_values()
    first, full = (1, own) if full is None else (0, full)
    sizes = np.abs([full, own]).transpose(0, 2, 3, 1).reshape(-1, len(omega))
    typical = np.quantile(sizes, 0.8, axis=1, keepdims=True)
    # A free body's gain is huge at low frequencies, but its resonances must show.
    # Far down a roll-off, the only peaks are rounding errors.
    is_peak = (sizes[:, 1:-1] > sizes[:, :-2]) & (sizes[:, 1:-1] > sizes[:, 2:])
    is_peak &= sizes[:, 1:-1] > 1e-13 * typical
    peaks = np.where(is_peak, sizes[:, 1:-1], 0).max(axis=1, keepdims=True, initial=0)
    typical = np.minimum(typical, np.where(peaks > 0, peaks, np.inf))
    # The window ends where the gains stay below a thousandth of their usual size.
    shown = moving(omega, np.maximum(sizes, 1e-3 * typical + TINY))
    shown = shown if responses.names is None or responses.full else omega > 0
    axes = grid(ax, 2 * reduced.noutputs, reduced.ninputs)
    lines: list[list[list[Any]]] = [[[] for _ in row] for row in axes]
    for i, j in np.ndindex(full.shape[1:]):
        pair = np.array([full[shown, i, j], own[shown, i, j]])
        lag = omega[shown] * delay
        phases = np.array([_phase(values, lag) for values in pair])
        loudest = np.abs(pair[0]).argmax()
        turns = np.round((phases[0, loudest] - phases[1, loudest]) / (2 * np.pi))
        phases[1] += 2 * np.pi * turns
        gain, phase = axes[2 * i : 2 * i + 2, j]
        x, magnitudes = plots.on_frequency_axis(omega[shown]), np.abs(pair)
        for k in range(first, 2):
            style = {"label": responses.labels[k], "linestyle": ("-", "--")[k - first]}
            lines[2 * i][j] += gain.semilogx(
                x, plots.on_gain_axis(magnitudes[k]), **style
            )
            lines[2 * i + 1][j] += phase.semilogx(
                x, plots.on_phase_axis(phases[k]), **style
            )
        # A gain is shown over five decades, and a delay's phase for three turns.
        top = magnitudes.max()
        bottom = max(magnitudes.min() / 1.5, 1e-5 * min(top, typical.max()))
        plots.set_gain_axis(
            gain, f"Gain to {channel_name(stored.outputs, i, 'y')}", bottom, 1.5 * top
        )
        lowest = (phases[1] + lag).min() - 2 * np.pi * 3
        if phases.min() < lowest:
            limits = np.array([lowest, phases.max() + np.pi / 2])
            phase.set_ylim(plots.on_phase_axis(limits))
        phase.set_ylabel(plots.phase_label())
        if j:
            gain.set_ylabel("")
            phase.set_ylabel("")
    _name_columns(axes, stored, plots.frequency_label(responses.is_per_sample))
    return finish(axes.tolist(), lines, has_one_legend=True)


def _phase(values: Array, lag: Array) -> Array:
    """Return the unwrapped phase, of a response that may have a delay's `lag` or not.

    Between samples that are far apart, it can be followed only without its delay.
    """
    plain, advanced = np.unwrap(np.angle([values, values * np.exp(1j * lag)]))
    is_delayed = np.abs(np.diff(advanced)).sum() < np.abs(np.diff(plain)).sum()
    return advanced - lag if is_delayed else plain


def _step(responses: Responses, ax: Any) -> control.ControlPlot:
    _, _, _, stored, delay, names = responses
    full, reduced = responses.full.system if responses.full else None, stored.system
    if full is None and names is None:
        raise ValueError(
            "kind='step' needs the full model at all frequencies, but a function or a "
            "sparse model is known only in its band; plot kind='bode', or drop band"
        )
    time, is_logarithmic = step_times([reduced, full] if full else [reduced], delay)
    step, shown = float(reduced.dt or 0), slice(is_logarithmic, None)
    axes: Any = grid(ax, reduced.noutputs, reduced.ninputs)
    lines: list[list[list[Any]]] = [[[] for _ in row] for row in axes]
    for system, label, lag, style in zip(
        (full, reduced), responses.labels, (0, delay), ("-", "--"), strict=True
    ):
        if not system:
            continue
        outputs = step_values(system, time)
        for i, j in np.ndindex(axes.shape):
            values = np.interp(time - lag + step / 1e6, time, outputs[i, j], left=0)
            shape = "steps-post" if step else "default"
            lines[i][j] += axes[i][j].plot(
                time[shown], values[shown], style, label=label, drawstyle=shape
            )
            if is_logarithmic:
                axes[i][j].set_xscale("log")
    for i, row in enumerate(axes):
        row[0].set_ylabel(channel_name(stored.outputs, i, "y"))
    _name_columns(axes, stored, "Samples" if reduced.dt is True else "Time [s]")
    return finish(axes.tolist(), lines, has_one_legend=True)


def grid(ax: Any, rows: int, columns: int) -> Array:
    if ax is None:
        size = np.maximum([3.4 * columns, 1.9 * rows], plt.rcParams["figure.figsize"])
        options = {"sharex": True, "squeeze": False, "layout": "constrained"}
        return np.asarray(plt.subplots(rows, columns, figsize=size, **options)[1])  # type: ignore[call-overload]
    if np.size(ax) != rows * columns:
        raise ValueError(
            f"ax must be {rows} x {columns} Axes, but {np.size(ax)} were given"
        )
    return np.reshape(ax, (rows, columns))


def _name_columns(axes: Array, system: Stored, quantity: str) -> None:
    for j, (top, bottom) in enumerate(zip(axes[0], axes[-1], strict=True)):
        top.set_title(f"From {channel_name(system.inputs, j, 'u')}")
        bottom.set_xlabel(quantity)


def channel_name(positions: dict[str, int], index: int, prefix: str) -> str:
    """Return a signal's label with $ escaped. A repeated one names its last place."""
    label = next(
        (name for name, at in positions.items() if at == index), f"{prefix}[{index}]"
    )
    return label.replace("$", r"\$")
