"""Data that rise like s above their band, or like 1 / s below it, as a port's do.

A proper fit can only chase the first with ever more poles beyond the band. So the term
s L is taken out of the data, the rest is fitted, and L comes back with one far pole. To
find L, the data are multiplied by a / (s + a), which makes them level off at a L.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from control_iha._algorithms.fitting.exact_data import EXACT, NEARLY_EXACT, Interpolator
from control_iha._algorithms.fitting.request import Request
from control_iha._algorithms.optimiser.normal_form import output_basis
from control_iha._algorithms.optimiser.relocation import (
    output_problem,
    solve_output,
    triangle,
)
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.inductive import rolled_off
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data
from control_iha._models.small.splitting import split
from control_iha._runtime.arrays import NEARLY_FAR, TINY, Array, gains

# The poles lie this many times beyond the band, which is one over the error they make.
_FAR_BEYOND = 1e4
# For a tolerance they lie further, so that each takes no more than this share of it.
_SHARE_OF_TOL = 0.1
# A model chases a rise if, from the last frequency to these multiples of it, its gain
# first grows by one factor and then exceeds the data's peak by the other.
_PLACES = np.array([1j, 3 + 3j, 30 + 30j, 1e3 + 1e3j])
# A fit may be chasing a rise if its gain just beyond the data is this many times the
# edge's.
_RISING = 1.5
# It is chasing one if its gain further out is also this many times the data's peak.
_CHASING = 10.0
# The lag's a, as a share of the last frequency; unround, to miss the data's own poles.
_LAG = 0.317
# Each state must lower the misfit by this factor.
_STATE_PRICE = 1.05
# A passive port's L is symmetric and semidefinite, and a measured one to this share.
_RECIPROCAL = 0.01

#: Given data, the states spent already, and maybe a `tol`, returns a proper fit.
ProperFit = Callable[[Data, int, float | None], Realization]


class _Sloped(NamedTuple):
    """The improper model `proper` + s `slope`."""

    proper: Realization
    slope: Array


@dataclass(frozen=True)
class Asymptotes:
    """Continuous-time data, and what was asked for."""

    data: Data
    request: Request

    def of_exact_data(self, fit: ProperFit) -> Realization | None:
        """Return the model of data that are rational, with a term in s."""
        samples = self.data.samples
        if self._top >= NEARLY_FAR:
            return None
        exact = Interpolator(self._levelled, 0)
        if not (exact.is_rational and exact.model):
            return None
        lag = -_LAG * self._top
        pair = split(exact.model, lambda p: np.abs(p - lag) > NEARLY_EXACT * -lag)[0]
        proper, slope = self._refitted(pair)
        size = np.abs(samples.values).max()
        errors = _without(self.data, slope).samples.values - proper(samples.points)
        if np.abs(errors).max() > NEARLY_EXACT * size:
            return None
        rest = replace(samples, values=self.off_the_origin(proper)(samples.points))
        fit_rest = partial(self._rest, fit, Data(rest, None), self.request.tol)
        return self._joined(slope, NEARLY_EXACT * size, fit_rest)

    def better_than(
        self,
        plain: Realization,
        fit: ProperFit,
        free_fit: Callable[[Data], Realization],
    ) -> Realization | None:
        """Return a model with a term in s, if a plain fit chases one and does worse."""
        if self._top >= NEARLY_FAR or plain.order < 2:
            return None
        edge, near, *far = gains(plain(self._top * _PLACES))
        peak = gains(self.data.samples.values).max()
        if near < _RISING * edge or max(far) < _CHASING * peak:
            return None
        slope = free_fit(self._levelled).D / (_LAG * self._top)
        proper, slope = self._refitted(free_fit(_without(self.data, slope)))
        rest = _without(self.data, slope)
        noise = np.median(gains(rest.samples.values - proper(rest.samples.points)))
        tol = self.request.tol
        if tol is None and self.request.order is None:
            # Smooth data would draw states for an accuracy that the far pole spoils.
            weights = self.data.samples.factors
            tol = weights.min() / weights.max() / _FAR_BEYOND
        found = self._joined(slope, float(noise), partial(self._rest, fit, rest, tol))
        return found if found and self._score(found) < self._score(plain) else None

    def off_the_origin(self, model: Realization) -> Realization:
        """Move integrators to just below the band, which keeps passivity."""
        lowest = pole_band(self.data.samples.points)[0]
        if (
            not self.request.stable
            or np.abs(model.poles).min(initial=np.inf) > EXACT * lowest
        ):
            return model
        rest, slow = split(model, lambda poles: np.abs(poles) > EXACT * lowest)
        decay = lowest / self._beyond
        return rest + replace(slow, A=slow.A - decay * np.eye(slow.order))

    @property
    def _top(self) -> float:
        return pole_band(self.data.samples.points)[1]

    @property
    def _beyond(self) -> float:
        return max(
            _FAR_BEYOND,
            1 / (_SHARE_OF_TOL * self.request.tol) if self.request.tol else 0,
        )

    @property
    def _levelled(self) -> Data:
        rate, samples = _LAG * self._top, self.data.samples
        lag = rate / (samples.points + rate)
        return Data(replace(samples, values=lag[:, None, None] * samples.values), None)

    def _refitted(self, pair: Realization) -> _Sloped:
        """Keep the poles, and choose C, D and L together, in least squares."""
        samples, (n, m) = self.data.samples, pair.B.shape
        rise = samples.points[:, None, None] * np.eye(m)
        basis = np.concatenate([output_basis(pair, samples.points), rise], axis=2)
        output = solve_output(triangle(output_problem(basis, samples)), n + 2 * m)
        C, D, slope = np.hsplit(output, [n, n + m])
        return _Sloped(pair.with_output(C, D), slope)

    def _rest(
        self, fit: ProperFit, rest: Data, tol: float | None, spent: int
    ) -> Realization:
        """Fit what is left, for a tolerance relative to the whole data's peak."""
        whole, own = (np.abs(data.samples.values).max() for data in (self.data, rest))
        share = (1 - 2 * _SHARE_OF_TOL) * whole / (own + TINY)
        return fit(rest, spent, None if tol is None else float(share * tol))

    def _joined(
        self, slope: Array, noise: float, proper: Callable[[int], Realization]
    ) -> Realization | None:
        """Add the directions of L that stand out of the noise to a fit of the rest."""
        pole, floor = self._beyond * self._top, noise / self._top
        if self.request.passivity:
            values, vectors = np.linalg.eigh((slope + slope.T) / 2)
            passive = vectors * np.maximum(values, 0) @ vectors.T
            allowed = floor + _RECIPROCAL * np.abs(slope).max()
            if np.abs(passive - slope).max() > allowed:
                return None
            slope = passive
        lag = rolled_off(slope, pole, floor)
        most = self.request.most if self.request.order is None else self.request.order
        if lag.order == 0 or (most is not None and lag.order > most):
            return None
        return proper(lag.order) + lag

    def _score(self, model: Realization) -> float:
        """Rank models: by order among those that meet `tol`, else by priced misfit."""
        samples = self.data.samples
        if self.request.tol:
            is_met = self.data.relative_error(model) <= self.request.tol
            return model.order if is_met else np.inf
        misfit = float(np.linalg.norm(samples.errors(model)))
        if self.request.order is not None:
            return misfit
        floor = float(np.linalg.norm(samples.weigh(samples.values))) / _FAR_BEYOND
        return max(misfit, floor) * _STATE_PRICE**model.order


def _without(data: Data, slope: Array) -> Data:
    samples, derivatives = data
    values = samples.values - samples.points[:, None, None] * slope
    slopes = None if derivatives is None else derivatives - slope
    return Data(replace(samples, values=values), slopes)
