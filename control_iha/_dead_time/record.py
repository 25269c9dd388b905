"""A logged test of one input and one output, and the response of a model to its input.

The input is held between samples, so each mode is known in closed form from one move of
the input to the next. That holds for uneven times and for any delay, and takes a time
that is linear in the record.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import control
import numpy as np
from scipy.linalg.lapack import ztbtrs

from .._boundary.matrices import numbers, real_array
from .._boundary.signals import Signature
from .._runtime.arrays import Array
from .process_model import ProcessModel


@dataclass(frozen=True)
class Record:
    """A test with `outputs` at `time`, whose input has a level from each move on.

    The levels count from the input's first value, at which the process was at rest.
    """

    time: Array
    outputs: Array
    moves: Array
    levels: Array

    @property
    def duration(self) -> float:
        """The time from the first move to the end."""
        return float(self.time[-1] - self.moves[0])

    @cached_property
    def interval(self) -> float:
        """The usual time between samples."""
        return float(np.median(np.diff(self.time)))

    @cached_property
    def steps(self) -> Array:
        return np.diff(self.levels, prepend=0)

    def thinned(self, count: int) -> Self:
        """Return about so many samples: half spread evenly, half after large moves."""
        if len(self.time) <= count:
            return self
        largest = self.moves[np.argsort(-np.abs(self.steps), kind="stable")[:8]]
        later = np.geomspace(1, len(self.time), count // (2 * len(largest)))
        after = np.searchsorted(self.time, largest)[:, None] + later
        even = np.linspace(0, len(self.time), count // 2)
        index = np.unique(np.append(after, even).astype(int))
        index = index[index < len(self.time)]
        return replace(self, time=self.time[index], outputs=self.outputs[index])

    def response(self, model: ProcessModel) -> Array:
        """Return the model's output at the record's times, from rest at zero."""
        powers = len(model.numerator)
        return self.basis(model.poles, model.delay, powers) @ model.numerator

    def basis(self, poles: Array, delay: float, powers: int) -> Array:
        """Return as columns the responses of s^k / prod(s - poles), for rising k."""
        poles = _apart(poles + 0j)
        gaps = poles[:, None] - poles + np.eye(len(poles))
        residues = poles[:, None] ** np.arange(powers) / gaps.prod(axis=1)[:, None]
        last = np.searchsorted(self.moves, self.time - delay, side="right") - 1
        start = np.searchsorted(last, 0)
        last = last[start:]
        since = self.time[start:] - delay - self.moves[last]
        modes = np.array([self._mode(pole, last, since) for pole in poles])
        columns = np.zeros((len(self.time), powers))
        columns[start:] = (modes.T @ residues).real
        return columns

    def _mode(self, pole: complex, last: Array, since: Array) -> Array:
        """Return the output of 1 / (s - pole), a time `since` each `last` move."""
        waits = np.diff(self.moves)
        if pole == 0:
            sums = np.append(0, np.cumsum(waits * self.levels[:-1]))
            return sums[last] + self.levels[last] * since
        # Just after a move, a lag is behind by the move and by what is left of the ones
        # before. That recursion is a bidiagonal system.
        pole = pole if pole.imag else pole.real
        bands = np.ones((2, len(self.moves)), complex, order="F")
        bands[1, :-1] = -np.exp(pole * waits)
        behind = ztbtrs(bands, self.steps[:, None], uplo="L", diag="U")[0][:, 0]
        return (behind[last] * np.exp(pole * since) - self.levels[last]) / pole


def _apart(poles: Array) -> Array:
    """Return poles that have partial fractions.

    Equal poles are real here. Moved off the axis, they change the real part of the
    response only in the second order.
    """
    gaps = np.abs(poles[:, None] - poles)
    if np.count_nonzero(gaps <= 1e-5 * np.abs(poles)) == len(poles):
        return poles
    return poles * (1 + 1e-4j * np.arange(len(poles)))


def check_record(
    source: control.TimeResponseData,
) -> tuple[Record, Signature, Array, Array]:
    """Return the record, its labels, and all its times and inputs."""
    if source.u is None or source.y is None:
        raise ValueError(
            "the record needs its input and its output; build it as "
            "control.TimeResponseData(time, outputs, inputs=inputs, issiso=True)"
        )
    time = real_array(source.t, "the record's time")
    if np.size(source.u) != len(time) or np.size(source.y) != len(time):
        raise ValueError(
            f"the record has several channels or traces: {source.ninputs} input(s), "
            f"{source.noutputs} output(s) and {max(source.ntraces, 1)} trace(s). Fit "
            "one input and one output at a time, from a test that moves only that input"
        )
    if len(stalled := np.flatnonzero(np.diff(time) <= 0)):
        raise ValueError(
            f"the record's times must rise, but sample {stalled[0] + 1} is at "
            f"{time[stalled[0] + 1]:g}, after {time[stalled[0]]:g}; sort the samples, "
            "and drop repeated time stamps"
        )
    inputs = real_array(source.u, "the record's input").ravel()
    outputs = numbers(source.y, "the record's output", is_finite=False).ravel()
    if np.iscomplexobj(outputs) or np.isinf(outputs).any():
        raise ValueError("the record's output must be real and finite, or NaN if lost")
    if not len(moved := np.flatnonzero(np.diff(inputs)) + 1):
        raise ValueError(
            "the record's input never moves, so it shows no response. If the step came "
            "just before it, put a sample of the earlier input and output in front"
        )
    is_known = ~np.isnan(outputs)
    levels = inputs[moved] - inputs[0]
    record = Record(
        time[is_known], outputs[is_known].astype(float), time[moved], levels
    )
    if (count := np.count_nonzero(record.time > record.moves[0])) < 8:
        raise ValueError(
            f"the record has {count} output sample(s) after its input first moves, and "
            "a fit needs 8; log for longer, or more often"
        )
    if not np.ptp(record.outputs):
        raise ValueError("the record's output never moves; make a larger step")
    labels = (
        {x[0]: 0} if x else None for x in (source.input_labels, source.output_labels)
    )
    return record, Signature(source.sysname or "record", 0, *labels), time, inputs
