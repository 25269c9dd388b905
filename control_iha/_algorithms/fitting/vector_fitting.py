"""Relaxed vector fitting, with poles that all channels share.

The channels stand in one column, so that the M of `relocation.py` is a scalar. Only
their leading singular vectors take part, and the basis is that of partial fractions.

The priors of `regulariser.py` count as samples, at a fixed share of the misfit. Poles
are listed as `modes` lists them: the real ones, then one of each pair.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.optimiser.relocation import (
    LEAST_LEADING,
    denominator,
    projected,
)
from control_iha._models.small.modal import from_modes, states_of
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import (
    EPS,
    NEARLY_FAR,
    ROOT_TINY,
    Array,
    real_rows,
    squared_norms,
)
from control_iha._runtime.tolerances import GRAM_ROUNDING, RANK_ROUNDING

# So many mixtures of the channels show their poles as well as all of them do.
_MOST_CHANNELS = 8
# A step that gains less than this share of the misfit is idle.
_IDLE = 0.01
# The priors have this strength. It stops only gains far above the data's, since a fixed
# price would flatten what the data demand too.
_STRENGTH = 0.1


class Relocated(NamedTuple):
    """Poles, with the squared weighted errors that they leave at samples and priors."""

    poles: Array
    squares: Array
    price: float = 0.0

    @property
    def order(self) -> int:
        return int(states_of(self.poles).sum())

    @property
    def misfit(self) -> float:
        return float(np.sqrt(self.squares.sum()))

    @property
    def cost(self) -> float:
        return float(np.log(self.squares.sum() + self.price + ROOT_TINY))


class VectorFitter:
    """It has a fitter's samples, priors, pins and limits, in the leading channels."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, samples = fitter, fitter.samples
        pinned = fitter.regulariser.with_pins(samples)
        channels = samples.weigh(samples.values).reshape(len(samples), -1)
        self._mixtures = _leading_mixtures(real_rows(channels))
        self._samples, self._count = self._mixed(pinned), len(samples)
        #: The fit without any pole, and the misfit of none at all.
        self.size = float(np.linalg.norm(channels))
        self.constant = self._fitted(np.zeros(0), self._samples)[0]

    def grown(self, fit: Relocated, count: int, steps: int, patience: int) -> Relocated:
        """Add poles, and move all until so many steps in a row were idle."""
        poles, best, idle = self._with_more(fit, count - fit.order), None, 0
        misfit = self._fitted(poles, self._samples)[0].misfit
        for step in range(steps + 1):
            samples = self._samples + self._mixed(bounds(self._fitter, poles, misfit))
            found, *factors = self._fitted(poles, samples)
            idle = idle + 1 if best and found.cost > best.cost - 2 * _IDLE else 0
            best = best if best and not found.cost < best.cost else found
            if step == steps or idle == patience or count == 0:
                break
            poles = self._zeros(poles, denominator(samples, *factors)[0])
            misfit = best.misfit
        return best or fit

    def _mixed(self, samples: Samples) -> Samples:
        values = samples.values.reshape(len(samples), -1) @ self._mixtures
        return replace(samples, values=values[:, :, None])

    def _fitted(
        self, poles: Array, samples: Samples
    ) -> tuple[Relocated, Array, Array, Array]:
        """Also return the fractions, Q and the errors."""
        basis = fractions(poles, samples.points)[:, None]
        Q, errors = projected(samples, basis)
        squares = squared_norms(errors)
        found = Relocated(poles, squares[: self._count], squares[self._count :].sum())
        return found, basis, Q, errors

    def _with_more(self, fit: Relocated, states: int) -> Array:
        """Add pairs where the errors are, and maybe a real pole."""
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
        sizes = np.clip(np.abs(poles), *self._fitter.pole_limits)
        poles = np.where(poles == 0, -1, np.sign(poles)) * sizes
        decays = np.maximum(np.abs(poles.real), RANK_ROUNDING * sizes)
        is_unstable = (poles.real > 0) & (not self._fitter.stable)
        return np.asarray(np.where(is_unstable, decays, -decays) + 1j * poles.imag)


def bounds(fitter: Fitter, poles: Array, misfit: float) -> Samples:
    """Return the priors, but none at a resonance in the band, which may be true."""
    low, high = fitter.regulariser.band
    priors = fitter.regulariser.priors(poles[(poles.imag < low) | (poles.imag > high)])
    return priors.as_samples(priors.values, _STRENGTH * misfit**2)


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
