"""Relaxed vector fitting, with poles that all channels share.

The channels stand in one column, so that the M of `relocation.py` is a scalar. Only
their leading singular vectors take part, and the basis is that of partial fractions.

The priors of `regulariser.py` count as samples, at a fixed share of the misfit. Poles
are listed as `modes` lists them: the real ones, then one of each pair.

As a model, each pole costs a state for every input, and the Gramians tell which few are
needed. Both are made of the one Gramian of the poles' fractions, so they cost little.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg.balancing import square_root_balance
from .._linalg.forms import from_modes, states_of
from .._linalg.frequencies import resolving_grid
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.relocation import LEAST_LEADING, denominator, projected, triangle
from .._runtime.arrays import (
    EPS,
    NEARLY_FAR,
    ROOT_TINY,
    TINY,
    Array,
    real_rows,
    squared_norms,
)
from .._runtime.tolerances import GRAM_ROUNDING, RANK_ROUNDING
from .fitter import Fitter
from .regularised_fit import Appraised, correlation_of
from .regulariser import Priors

# So many mixtures of the channels show their poles as well as all of them do.
_MOST_CHANNELS = 8


@dataclass(frozen=True)
class Relocated(Appraised):
    """Poles, with the squared weighted errors that they leave at the samples."""

    poles: Array
    squares: Array


class VectorFitter:
    """A fitter's samples, priors, pins and limits, in the leading channels."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, samples = fitter, fitter.samples
        pinned = fitter.regulariser.with_pins(samples)
        channels = samples.weigh(samples.values).reshape(len(samples), -1)
        self._mixtures = _leading_mixtures(real_rows(channels))
        self._samples, self._count = self._mixed(pinned), len(samples)
        #: The fit without any pole.
        self.constant = self._fitted(np.zeros(0), self._samples)[0]

    def grown(self, fit: Relocated, count: int, steps: int, patience: int) -> Relocated:
        """Return the fit with more poles, once `patience` steps gained under 1%."""
        poles, best, idle = self._with_more(fit, count - fit.order), None, 0
        guide = self._fitted(poles, self._samples)[0]
        for step in range(steps + 1):
            samples = self._samples + self._mixed(self.bounds(poles, guide)[1])
            found, *factors = self._fitted(poles, samples)
            idle = idle + 1 if best and found.cost > best.cost - 0.02 else 0
            best = best if best and not found.cost < best.cost else found
            if step == steps or idle == patience or count == 0:
                break
            poles = self._zeros(poles, denominator(samples, *factors)[0])
            guide = best
        return best or fit

    def bounds(self, poles: Array, guide: Relocated) -> tuple[Priors, Samples]:
        """Return the priors for a fit with errors like the guide's, also as samples.

        Their price is fixed, so it must stop only what is far beyond those errors, and
        spare any resonance in the band, which may be true. Nor is one below the band a
        runaway, if the data rise towards it as a free mass does.
        """
        samples, regulariser = self._fitter.samples, self._fitter.regulariser
        low, high = regulariser.band
        is_below = (poles.imag < low) & (regulariser.rise_to_dc == 0)
        priors = regulariser.priors(poles[is_below | (poles.imag > high)])
        errors = np.sqrt(guide.squares) / samples.factors
        priors = priors.allowing(samples.points, 30 * errors)
        return priors, priors.as_samples(priors.values, 0.1 * guide.misfit**2)

    def _mixed(self, samples: Samples) -> Samples:
        values = samples.values.reshape(len(samples), -1) @ self._mixtures
        return replace(samples, values=values[:, :, None])

    def _fitted(
        self, poles: Array, samples: Samples
    ) -> tuple[Relocated, Array, Array, Array]:
        """Return the fit with these poles, and its fractions, Q and errors."""
        basis = fractions(poles, samples.points)[:, None]
        Q, errors = projected(samples, basis)
        squares = squared_norms(errors)
        own, at_priors = np.split(squares, [self._count])
        square, none = own.sum() + TINY, np.zeros(2)
        # The priors count as samples here, so what they add is a penalty.
        penalty = np.log1p(at_priors.sum() / square) / 2
        correlation = correlation_of(errors[: self._count])
        figures = square**0.5, correlation, none, none, penalty
        found = Relocated(int(states_of(poles).sum()), *figures, poles, own)
        return found, basis, Q, errors

    def _with_more(self, fit: Relocated, states: int) -> Array:
        """Return its poles, with pairs where the errors are and maybe a real one."""
        sizes = np.abs(self._fitter.samples.points)
        density = np.sqrt(fit.squares) if fit.order else np.ones(len(sizes))
        sizes, density = sizes[sizes < NEARLY_FAR], density[sizes < NEARLY_FAR]
        mass = np.cumsum(density + EPS * density.max() + ROOT_TINY)
        shares = np.linspace(mass[0], mass[-1], 2 * (states // 2) + 1)
        marks = np.interp(shares, mass, sizes)
        pairs = 1j * marks[1::2] - np.minimum(np.diff(marks[::2]), marks[1::2])
        real = -np.interp([mass[-1] / 2] * (states % 2), mass, sizes)
        is_pair = pairs.imag > 0
        slow = np.geomspace(
            *self._fitter.regulariser.band, 2 * np.count_nonzero(~is_pair)
        )
        return self._admitted(np.concatenate([fit.poles, real, -slow, pairs[is_pair]]))

    def _zeros(self, poles: Array, sigma: Array) -> Array:
        pair = pair_of(poles)
        leading = np.copysign(max(abs(sigma[-1]), LEAST_LEADING), sigma[-1])
        A = pair.A - pair.B * sigma[:-1] / leading
        return self._admitted(np.linalg.eigvals(A)) if np.isfinite(A).all() else poles

    def _admitted(self, poles: Array) -> Array:
        """Return them within the limits, off the axis, and stable if they must be."""
        poles = np.concatenate([poles[poles.imag == 0], poles[poles.imag > 0]]) + 0j
        # These limits are hard, and an integrator or a blocking capacitor needs room.
        slowest, fastest = self._fitter.pole_limits
        sizes = np.clip(np.abs(poles), slowest / 100, fastest)
        poles = np.where(poles == 0, -1, np.sign(poles)) * sizes
        decays = np.maximum(np.abs(poles.real), RANK_ROUNDING * sizes)
        is_unstable = (poles.real > 0) & (not self._fitter.stable)
        return np.where(is_unstable, decays, -decays) + 1j * poles.imag


def pair_of(poles: Array, outputs: int = 1) -> Realization:
    """Return the pair with one input whose states are the `fractions`."""
    B, C = np.ones((len(poles), 1)), np.zeros((outputs, len(poles)))
    return from_modes(poles, B, C, np.zeros((outputs, 1)))


def fractions(poles: Array, s: Array) -> Array:
    """Return the poles' fractions in real form, and then a constant."""
    is_pair = poles.imag != 0
    real = 1 / (s[:, None] - poles[~is_pair])
    shifted = s[:, None] - poles[is_pair].real
    rates = poles[is_pair].imag
    both = 2**0.5 / ((shifted - 1j * rates) * (shifted + 1j * rates))
    return np.hstack([real, shifted * both, rates * both, np.ones((len(s), 1))])


def _leading_mixtures(rows: Array) -> Array:
    """Return the few orthonormal mixtures of some columns that say most of them."""
    values, vectors = np.linalg.eigh(rows.T @ rows)
    count = np.count_nonzero(values > GRAM_ROUNDING * values[-1])
    return vectors[:, -np.clip(count, 1, _MOST_CHANNELS) :]


@dataclass(frozen=True)
class SharedFit:
    """A fit with `residues` of outputs x inputs x fractions, made tall if wide."""

    poles: Array
    residues: Array
    D: Array
    is_transposed: bool

    @classmethod
    def of(cls, poles: Array, column: Realization, shape: tuple[int, ...]) -> SharedFit:
        """Return that of the poles' `pair_of`, with an output for each entry."""
        C, D = column.C.reshape(*shape, column.order), column.D.reshape(shape)
        if shape[1] > shape[0]:
            return cls(poles, C.swapaxes(0, 1), D.T, True)
        return cls(poles, C, D, False)

    @cached_property
    def model(self) -> Realization:
        return self._tall.T if self.is_transposed else self._tall

    def balanced(self, samples: Samples) -> Realization:
        """Return the model with its states ranked, by the samples' weights too."""
        if not len(self.poles):
            return self.model
        conjugates = self.poles[self.poles.imag > 0].conj()
        omega = resolving_grid(np.append(self.poles, conjugates))[:-1]
        weights = np.interp(omega, np.abs(samples.points), samples.factors)
        roots = np.sqrt(np.gradient(omega) * weights)[:, None]
        R = triangle(real_rows(roots * fractions(self.poles, 1j * omega)[:, :-1]))
        # A row of C sees the fractions too, as a complex residue multiplies them.
        real, n = np.count_nonzero(self.poles.imag == 0), len(self.poles)
        (r, x, y), (c, a, b) = (
            np.split(factor, [real, n], axis=3)
            for factor in (R[None, :, None], self.residues[:, None])
        )
        pairs = (x * a + y * b) / 2**0.5, (x * b - y * a) / 2**0.5
        observe = np.concatenate([r * c, *pairs], axis=3).reshape(-1, self._tall.order)
        reach = np.kron(np.eye(self.D.shape[1]), R)
        model = square_root_balance(self._tall, reach.T, triangle(observe).T).model
        return model.T if self.is_transposed else model

    @cached_property
    def _tall(self) -> Realization:
        pair, ports = pair_of(self.poles), np.eye(self.D.shape[1])
        A, B = np.kron(ports, pair.A), np.kron(ports, pair.B)
        return Realization(A, B, self.residues.reshape(len(self.D), len(A)), self.D)
