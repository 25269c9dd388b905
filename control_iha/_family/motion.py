"""The error while the parameter moves, for the worst input.

The parameter rests at one end of its range, crosses it, rests, and returns. It crosses
in a jump, in one time constant and in ten. On a grid, it does so along each diagonal.
The figure is the gain of the error over that of the full family, where a gain is the
norm of the matrix from all samples of the input to all samples of the output.

The input is held over each step, and the output averaged, so that a fast mode counts as
it does in continuous time. With a band the input passes a filter first, and the steps
are the trapezoidal rule's, since a hold would fold the error outside into the band.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy import signal

from .._linalg.frequencies import Band
from .._linalg.realization import Realization
from .._linalg.timebase import Timebase
from .._linalg.units import Weights
from .._models.sparse.krylov import Basis
from .._runtime.arrays import FAR, ROOT_TINY, Array, as_scale
from .schedule import Position, Shape, diagonals, lattice

ModelAt = Callable[[Position], Realization]

#: The times for a crossing, in time constants.
RAMPS = 0, 1, 10
# The parameter rests for so many, which lets a response die away to 1%.
_REST = 5
# A run has so many steps, which is 17 to a time constant in the longest.
_STEPS = 600
# The parameter moves by this part of the way between members, so that models recur.
_PARTS = 8
# Steps are taken so many at a time, as one matrix. That is about the root of their
# number, which makes both the matrices and the loop over them cheap.
_BLOCK = 25


def time_constant(poles: list[Array]) -> float:
    """Return the geometric mean of the members' slowest, given their images' poles."""
    sizes = [np.abs(each) for each in poles]
    # An integrator has no time constant.
    moving = [x[x > 1e-12 * np.median(x)] for x in sizes if len(x)]
    logs = [-np.log(x.min()) for x in moving if len(x)]
    rate = max(np.concatenate([[0], *poles]).real.max(), ROOT_TINY)
    # An unstable mode may grow by e^200 in a run, which is far from overflow.
    longest = 200 / rate / (3 * _REST + 2 * RAMPS[-1])
    return float(min(np.exp(np.mean(logs or [0])), longest))


class Motion:
    """The runs of one family, whose continuous image has this time `constant`."""

    def __init__(
        self,
        full: ModelAt,
        shape: Shape,
        timebase: Timebase,
        constant: float,
        weights: Weights,
        band: Band,
    ) -> None:
        self._timebase, self._band = timebase, band
        self._weights = [w and timebase.from_continuous(w) for w in weights]
        self._taps = np.ones(1)
        # A sample lasts for two units of the image's time.
        self.constant = max(constant, 2 * 2 * timebase.origin)
        if not band.is_whole:
            images = (timebase.to_continuous(full(at)) for at in lattice(shape))
            self._growth = max(x.poles.real.max(initial=ROOT_TINY) for x in images)
            self._taps = _filter(band, step := self._step(0))
            self.constant = np.clip(self.constant, 3 * step, _STEPS / 10 * step)
        ways = diagonals(shape)
        self._runs = [[self._run(ramp, *ends) for ends in ways] for ramp in RAMPS]
        self._full = cache(lambda run: _with_norm(self._operator(full, *run)))

    def error(self, reduced: ModelAt, ramp: int) -> float:
        errors = []
        for run in self._runs[RAMPS.index(ramp)]:
            (full, norm), own = self._full(run), self._operator(reduced, *run)
            errors.append(_norm(own, full) / as_scale(norm))
        return float(np.max(np.nan_to_num(errors, nan=np.inf)))

    def _step(self, duration: float) -> float:
        low, high = self._band
        if not self._band.is_whole:
            # The band's middle is then at half the Nyquist frequency. A step near twice
            # an unstable pole's time constant would map that pole to infinity.
            step = 2 / (low if high == FAR else np.sqrt(low * high) or high)
            return min(step, 1 / self._growth) if step * self._growth < 4 else step
        step = duration / (_STEPS - 1)
        return 2.0 * max(round(step / 2), 1) if self._timebase.origin else step

    def _run(
        self, ramp: int, first: Array, last: Array
    ) -> tuple[tuple[Position, ...], float]:
        """Return the position at each step, and the step's length."""
        duration = (3 * _REST + 2 * ramp) * self.constant
        step, lead = self._step(duration), len(self._taps) // 2
        count = round(duration / step) + 1 + 2 * lead
        times = (np.arange(count + -count % _BLOCK) - lead) * step / self.constant
        corners = np.cumsum([_REST, ramp, _REST, ramp])
        shares = np.interp(times, corners, [0, 1, 1, 0])[:, None]
        path = np.round(_PARTS * (first + shares * (last - first))) / _PARTS
        return tuple(map(tuple, path.tolist())), step

    def _operator(
        self, model_at: ModelAt, path: Sequence[Position], step: float
    ) -> "_Operator":
        left, right = self._weights

        @cache
        def sampled(position: Position) -> Realization:
            model = model_at(position)
            model = left @ model if left else model
            return self._sampled(model @ right if right else model, step)

        lifted = cache(lambda block: _lifted([sampled(at) for at in block]))
        blocks = [lifted(path[k : k + _BLOCK]) for k in range(0, len(path), _BLOCK)]
        return _Operator(blocks, self._taps)

    def _sampled(self, model: Realization, step: float) -> Realization:
        n, m = model.B.shape
        if not self._band.is_whole:
            image = self._timebase.to_continuous(model)
            inverse = np.linalg.inv(np.eye(n) - step / 2 * image.A)
            A, B = 2 * inverse - np.eye(n), step * inverse @ image.B
            return Realization(A, B, image.C @ inverse, image.D + image.C @ B / 2)
        # The held input and the output's sum over the step are further states.
        origin, steps = self._timebase.origin, step / (1 + self._timebase.origin)
        whole = origin * np.eye(n + m + len(model.C))
        whole[:n, : n + m], whole[n + m :, : n + m] = np.split(model.matrix, [n])
        whole = self._timebase.transition(whole, steps)[:, : n + m]
        return Realization.of_matrix(np.vstack([whole[:n], whole[n + m :] / steps]), n)


class _Operator(NamedTuple):
    """A filter, and then one model for each block of steps."""

    blocks: list[Realization]
    taps: Array

    @property
    def size(self) -> int:
        """The number of input values, which leaves room for the filter's tail."""
        steps = len(self.blocks) * _BLOCK - len(self.taps) + 1
        return steps * self.blocks[0].B.shape[1] // _BLOCK

    def times(self, v: Array) -> Array:
        u = self._filtered(v, "full").reshape(len(self.blocks), -1)
        x, outputs = np.zeros(self.blocks[0].order), []
        for block, inputs in zip(self.blocks, u, strict=True):
            outputs.append(block.C @ x + block.D @ inputs)
            x = block.A @ x + block.B @ inputs
        return np.array(outputs)

    def transposed_times(self, y: Array) -> Array:
        x, inputs = np.zeros(self.blocks[0].order), []
        for block, outputs in zip(self.blocks[::-1], y[::-1], strict=True):
            inputs.append(x @ block.B + outputs @ block.D)
            x = x @ block.A + outputs @ block.C
        return self._filtered(np.array(inputs[::-1]), "valid").ravel()

    def _filtered(self, values: Array, mode: str) -> Array:
        """Return the values filtered. The two modes are each other's transposes."""
        values = values.reshape(-1, self.blocks[0].B.shape[1] // _BLOCK)
        return signal.fftconvolve(values, self.taps[:, None], mode, 0)


def _lifted(steps: list[Realization]) -> Realization:
    """Return the model that takes these steps in one."""
    n, m = steps[0].B.shape
    X, rows = np.eye(n, n + m * len(steps)), []
    for k, step in enumerate(steps):
        own = slice(n + k * m, n + (k + 1) * m)
        X, Y = step.A @ X, step.C @ X
        X[:, own], Y[:, own] = step.B, step.D
        rows.append(Y)
    return Realization.of_matrix(np.vstack([X, *rows]), n)


def _with_norm(operator: _Operator) -> tuple[_Operator, float]:
    return operator, _norm(operator)


def _norm(first: _Operator, second: _Operator | None = None) -> float:
    """Return that of an operator, or of a difference, by Lanczos's method."""
    v = np.random.default_rng(0).standard_normal(first.size)
    basis, images = Basis(), []
    # After 24 steps the norm is within 1%, even where the gains crowd.
    for _ in range(min(24, first.size)):
        if not np.isfinite(v).all():
            return np.inf
        if not len(new := basis.extend(v[None] / as_scale(np.abs(v).max()))):
            break
        v = new[0]
        y = first.times(v) - (second.times(v) if second else 0)
        images.append(y.ravel())
        y = y / as_scale(np.abs(y).max())
        v = first.transposed_times(y) - (second.transposed_times(y) if second else 0)
    return float(la.svdvals(images)[0]) if np.isfinite(images).all() else np.inf


def _filter(band: Band, step: float) -> Array:
    """Return the taps of a filter that passes only the band."""
    low, high = 2 / np.pi * np.arctan(np.array(band) * step / 2)
    # The filter falls off inside the band, by 150 dB, so that errors of 1e-7 can be
    # told. A narrower transition would need 30,000 taps and more.
    width = 1 / 6 * max(high - low, 4e-3)
    count, beta = signal.kaiserord(150, width)
    margin = min(width, (high - low) / 2) / 2
    edges = [low + margin] if band.low > 0 else []
    if band.high < FAR:
        edges.append(high - margin)
    window, passes_zero = ("kaiser", beta), bool(band.low == 0)
    return signal.firwin(count | 1, edges, window=window, pass_zero=passes_zero)
