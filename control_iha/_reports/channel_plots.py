"""Bode plots and step responses of a model and its reduction, channel by channel.

Stored pickles name this module.
"""

from typing import Any, NamedTuple

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha._reports.plots import FREQUENCY, finish, moving
from control_iha._runtime.arrays import TINY, Array

KINDS = "bode", "step"
# A channel is drawn down to this share of its peak.
_DEPTH = 1e-5
# The window ends where the gains stay below this share of their peaks.
_FADED = 1e-3
# A delay's phase is shown for so many turns beyond that of the result's states.
_TURNS = 3
# In continuous time, a step response has so many points.
_STEPS = 1500
# Each panel gets so many inches.
_PANEL = np.array([3.4, 1.9])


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


def draw(kind: str, responses: Responses | None, ax: Any) -> control.ControlPlot:
    if responses is None:
        raise ValueError(
            f"this report was stored by release 0.3.0 or earlier, and lacks the plots "
            f"kind='bode' and kind='step'; reduce the model again to get kind={kind!r}"
        )
    return _bode(responses, ax) if kind == "bode" else _step(responses, ax)


def _bode(responses: Responses, ax: Any) -> control.ControlPlot:
    (omega, full, _, stored, delay, _), reduced = responses, responses.reduced.system
    points = np.exp(1j * omega * reduced.dt) if reduced.dt else 1j * omega
    own = np.moveaxis(reduced(points, squeeze=False, warn_infinite=False), 2, 0)
    own = own * np.exp(-1j * omega * delay)[:, None, None]
    first, full = (1, own) if full is None else (0, full)
    sizes = np.abs([full, own]).transpose(0, 2, 3, 1).reshape(-1, len(omega))
    typical = np.quantile(sizes, 0.8, axis=1, keepdims=True)
    shown = moving(omega, np.maximum(sizes, _FADED * typical + TINY))
    shown = shown if responses.names is None or responses.full else omega > 0
    axes = grid(ax, 2 * reduced.noutputs, reduced.ninputs)
    lines: list[list[list[Any]]] = [[[] for _ in row] for row in axes]
    for i, j in np.ndindex(full.shape[1:]):
        pair = np.array([full[shown, i, j], own[shown, i, j]])
        # Without its delay, a phase can be followed where the samples are far apart.
        lag = omega[shown] * delay
        phases = np.degrees(np.unwrap(np.angle(pair * np.exp(1j * lag))) - lag)
        loudest = np.abs(pair[0]).argmax()
        phases[1] += 360 * np.round((phases[0, loudest] - phases[1, loudest]) / 360)
        gain, phase = axes[2 * i : 2 * i + 2, j]
        for k in range(first, 2):
            label, style = responses.labels[k], ("-", "--")[k - first]
            lines[2 * i][j] += gain.semilogx(
                omega[shown], np.abs(pair[k]), style, label=label
            )
            lines[2 * i + 1][j] += phase.semilogx(
                omega[shown], phases[k], style, label=label
            )
        if (top := np.abs(pair).max()) > 0:
            gain.set_yscale("log", nonpositive="mask")
            gain.set_ylim(
                bottom=max(gain.get_ylim()[0], _DEPTH * min(top, typical.max()))
            )
        lowest = (phases[1] + np.degrees(lag)).min() - 360 * _TURNS
        if phases.min() < lowest:
            phase.set_ylim(lowest, phases.max() + 90)
        if j == 0:
            output = channel_name(stored.outputs, i, "y")
            gain.set_ylabel(f"Gain to {output}")
            phase.set_ylabel("Phase [deg]")
    _name_columns(
        axes,
        stored,
        FREQUENCY.replace("rad/s", "rad/sample" if reduced.dt is True else "rad/s"),
    )
    return finish(axes.tolist(), lines, has_one_legend=True)


def _step(responses: Responses, ax: Any) -> control.ControlPlot:
    _, _, _, stored, delay, names = responses
    full, reduced = responses.full.system if responses.full else None, stored.system
    if full is None and names is None:
        raise ValueError(
            "kind='step' needs the full model at all frequencies, but a function or a "
            "sparse model is known only in its band; plot kind='bode', or drop band"
        )
    timed = full if full and not reduced.nstates else reduced
    end = control.step_response(timed, squeeze=False).time[-1] + delay
    step = float(reduced.dt or 0)
    time = np.arange(0, end + step / 2, step) if step else np.linspace(0, end, _STEPS)
    axes: Any = grid(ax, reduced.noutputs, reduced.ninputs)
    lines: list[list[list[Any]]] = [[[] for _ in row] for row in axes]
    for system, label, lag, style in zip(
        (full, reduced), responses.labels, (0, delay), ("-", "--"), strict=True
    ):
        if not system:
            continue
        outputs = control.step_response(system, time, squeeze=False).outputs
        for i, j in np.ndindex(axes.shape):
            values = np.interp(time - lag + step / 1e6, time, outputs[i, j], left=0)
            shape = "steps-post" if step else "default"
            lines[i][j] += axes[i][j].plot(
                time, values, style, label=label, drawstyle=shape
            )
    for i, row in enumerate(axes):
        row[0].set_ylabel(channel_name(stored.outputs, i, "y"))
    _name_columns(axes, stored, "Samples" if reduced.dt is True else "Time [s]")
    return finish(axes.tolist(), lines, has_one_legend=True)


def grid(ax: Any, rows: int, columns: int) -> Array:
    if ax is None:
        size = np.maximum(_PANEL * [columns, rows], plt.rcParams["figure.figsize"])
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
    """A repeated label stands only at its last position, and a $ is no formula."""
    label = next(
        (name for name, at in positions.items() if at == index), f"{prefix}[{index}]"
    )
    return label.replace("$", r"\$")
