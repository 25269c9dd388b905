"""Data that rise like s above their band, or like 1 / s below it, as a port's do.

A proper fit can only chase the first with ever more poles beyond the band. So the term
s L is taken out of the data, the rest is fitted, and L comes back with one far pole. To
find L, the data are multiplied by a / (s + a), which makes them level off at a L.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._linalg.forms import rolled_off
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Data, Samples
from .._linalg.splitting import split
from .._optimiser.normal_form import output_basis
from .._optimiser.relocation import output_problem, solve_output, triangle
from .._runtime.arrays import NEARLY_FAR, Array, gains
from .exact_data import EXACT, NEARLY_EXACT, Interpolator
from .request import Request

# The poles lie this many times beyond the band, which is one over the error they make.
_FAR_BEYOND = 1e4
#: The lag's a, as a share of the last frequency; unround, to miss the data's own poles.
LAG = 0.317

#: Given data, maybe a `tol`, and the states spent already, returns a proper fit.
ProperFit = Callable[[Data, float | None, int], Realization]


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
        lag = -LAG * self._top
        pair = split(exact.model, lambda p: np.abs(p - lag) > NEARLY_EXACT * -lag)[0]
        proper, slope = self._refitted(pair)
        size = np.abs(samples.values).max()
        errors = _without(self.data, slope).samples.values - proper(samples.points)
        if np.abs(errors).max() > NEARLY_EXACT * size:
            return None
        rest = replace(samples, values=self.off_the_origin(proper)(samples.points))
        known = _without(self.data, slope).known
        fit_rest = partial(fit, Data(rest, None, known), self.request.tol)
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
        # A fit that chases a rise grows beyond the edge, to far above the data's peak.
        places = np.array([1j, 3 + 3j, 30 + 30j, 1e3 + 1e3j])
        edge, near, *far = gains(plain(self._top * places))
        peak = gains(self.data.samples.values).max()
        if near < 1.5 * edge or max(far) < 10 * peak:
            return None
        slope = free_fit(self._levelled).D / (LAG * self._top)
        proper, slope = self._refitted(free_fit(_without(self.data, slope)))
        rest = _without(self.data, slope)
        noise = np.median(gains(rest.samples.values - proper(rest.samples.points)))
        tol = self.request.tol
        if tol is None and self.request.order is None:
            # Smooth data would draw states for an accuracy that the far pole spoils.
            weights = self.data.samples.factors
            tol = weights.min() / weights.max() / _FAR_BEYOND
        found = self._joined(slope, float(noise), partial(fit, rest, tol))
        return found if found and self._score(found) < self._score(plain) else None

    def off_the_origin(self, model: Realization) -> Realization:
        """Return it with integrators just below the band, which keeps passivity."""
        lowest = pole_band(self.data.samples.points)[0]
        has_integrators = np.any(np.abs(model.poles) <= EXACT * lowest)
        if not (self.request.stable and has_integrators):
            return model
        rest, slow = split(model, lambda poles: np.abs(poles) > EXACT * lowest)
        decay = lowest / self._beyond
        return rest + replace(slow, A=slow.A - decay * np.eye(slow.order))

    @property
    def _top(self) -> float:
        return pole_band(self.data.samples.points)[1]

    @property
    def _beyond(self) -> float:
        """For a tolerance they lie so far that each pole takes a tenth of it."""
        return max(_FAR_BEYOND, 10 / (self.request.tol or np.inf))

    @property
    def _levelled(self) -> Data:
        rate, samples = LAG * self._top, self.data.samples
        lag = rate / (samples.points + rate)
        return Data(replace(samples, values=lag[:, None, None] * samples.values), None)

    def _refitted(self, pair: Realization) -> tuple[Realization, Array]:
        """Return the proper part with these poles, and L."""
        samples = self.data.samples
        proper, (slope,) = with_terms(pair, samples, samples.points[:, None])
        return proper, slope

    def _joined(
        self, slope: Array, noise: float, proper: Callable[[int], Realization]
    ) -> Realization | None:
        """Return a fit of the rest, plus the directions of L above the noise."""
        pole, floor = self._beyond * self._top, noise / self._top
        if self.request.passivity:
            values, vectors = np.linalg.eigh((slope + slope.T) / 2)
            passive = vectors * np.maximum(values, 0) @ vectors.T
            # A passive port's L is symmetric and semidefinite, and a measured one to
            # 1%.
            allowed = floor + 0.01 * np.abs(slope).max()
            if np.abs(passive - slope).max() > allowed:
                return None
            slope = passive
        lag = rolled_off(slope, pole, floor)
        most = self.request.most if self.request.order is None else self.request.order
        if lag.order == 0 or (most is not None and lag.order > most):
            return None
        return proper(lag.order) + lag

    def _score(self, model: Realization) -> float:
        """Return the order if it meets `tol`, and without one a priced misfit."""
        samples = self.data.samples
        if self.request.tol:
            is_met = self.data.relative_error(model) <= self.request.tol
            return model.order if is_met else np.inf
        misfit = float(np.linalg.norm(samples.errors(model)))
        if self.request.order is not None:
            return misfit
        floor = float(np.linalg.norm(samples.weigh(samples.values))) / _FAR_BEYOND
        # Each state must lower the misfit by 5%.
        return max(misfit, floor) * 1.05**model.order


def with_terms(
    pair: Realization, samples: Samples, terms: Array
) -> tuple[Realization, Array]:
    """Return the best model with a pair's poles, beside a matrix for each scalar term.

    `terms` has a column for each, with its values at the samples.
    """
    (n, m), count = pair.B.shape, terms.shape[1]
    basis = output_basis(pair, samples.points), np.kron(terms[:, None], np.eye(m))
    rows = output_problem(np.concatenate(basis, axis=2), samples)
    C, D, matrices = np.hsplit(
        solve_output(triangle(rows), n + m + count * m), [n, n + m]
    )
    return pair.with_output(C, D), np.array(np.hsplit(matrices, count))


def _without(data: Data, slope: Array) -> Data:
    rest = data.without(data.samples.points[:, None, None] * slope)
    slopes = None if data.derivatives is None else data.derivatives - slope
    return rest._replace(derivatives=slopes)
