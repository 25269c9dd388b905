"""A fit: poles, with the residues and D that suit them best.

For weighted errors E_k at the samples, and the two excursions of `regulariser.py`,

    cost = log sum_k |E_k|^2 + strengths . excursions + 2 * (the penalty on far poles).

The logarithm makes it a likelihood for noise of unknown level, and free of units.

A fit is plain least squares: its priors only settle what the samples leave open. Where
it exceeds an allowance, inside the band or outside, the priors there get their
strength.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.normal_form import StableModels, output_basis
from .._optimiser.relocation import (
    AnyModels,
    orthonormalised,
    output_problem,
    solve_output,
    triangle,
)
from .._runtime.arrays import (
    EPS,
    ROOT_TINY,
    Array,
    as_scale,
    complex_stack,
    real_rows,
    squared_norms,
    times,
)
from .regulariser import Priors, Regulariser

Models: TypeAlias = StableModels | AnyModels

#: Neighbouring errors with a lower correlation are taken for noise.
NOISE = 0.25
# The strength of priors that a fit has not exceeded.
_FAINT = 0.01


@dataclass(frozen=True)
class Appraised:
    """What a search for the order needs to know of a fit, however that was made.

    `correlation` is that of neighbouring errors: 0 for noise, and near 1 for missed
    modes or non-causal data.
    """

    order: int
    misfit: float
    correlation: float
    excursions: Array
    strengths: Array
    penalty: float

    @property
    def leaves_noise(self) -> bool:
        return self.correlation <= NOISE

    def price(self, strengths: Array) -> float:
        """Return that of the excursions, and of poles far outside the band."""
        return float(strengths @ self.excursions) + 2 * self.penalty

    @property
    def cost(self) -> float:
        """The logarithm of the squared misfit, plus the price."""
        cost = 2 * np.log(self.misfit) + self.price(self.strengths)
        return float(cost) if np.isfinite(cost) else np.inf


@dataclass(frozen=True)
class Fit(Appraised):
    """A model, with the samples and priors as they were `regularised` for it.

    `basis` holds, at those, the functions that [C D] multiplies.
    """

    parametrised: Models
    regularised: Samples
    basis: Array
    R: Array

    @classmethod
    def of(
        cls,
        parametrised: Models,
        samples: Samples,
        regulariser: Regulariser,
        like: Fit | None = None,
    ) -> Fit:
        """Return the fit with a model's poles, and the best C and D.

        The priors' weights depend on the outcome, so they are iterated. If it will be
        `like` a known fit, the model's own C and D are a good enough guess, and priors
        that have their strength keep it, lest a descent swing between two costs.
        """
        pair, fixed = parametrised.model, regulariser.priors(parametrised.model.poles)
        count, samples = len(samples), regulariser.with_pins(samples)
        basis, prior_basis = (output_basis(pair, at.points) for at in (samples, fixed))
        data, size = triangle(output_problem(basis, samples)), basis.shape[2]
        floor = EPS * float(np.linalg.norm(data[:, size:])) + ROOT_TINY
        spare = 2 * samples.values.size - pair.order * sum(pair.D.shape)

        def appraised(output: Array) -> tuple[float, float, Priors]:
            misses = samples.values - _response(basis, output)
            errors, sizes = samples.weigh(misses), np.sqrt(squared_norms(misses))
            misfit = float(np.linalg.norm(errors)) + floor
            correlation = np.vdot(errors[1:count], errors[: count - 1]).real / misfit**2
            priors = fixed.allowing(samples.points[:count], 2 * sizes)
            return misfit, correlation, priors

        output = np.hstack([pair.C, pair.D]) if like else solve_output(data, size)
        misfit, correlation, priors = appraised(output)
        misfit = like.misfit if like else misfit
        strengths = like.strengths if like else np.full(2, _FAINT)
        steps_left = 1
        while steps_left:
            worth = strengths * misfit**2
            weighted = priors.as_samples(_response(prior_basis, output), worth)
            rows = np.vstack([data, output_problem(prior_basis, weighted)])
            output = solve_output(factor := triangle(rows), size)
            misfit, correlation, priors = appraised(output)
            was_strong = strengths > _FAINT
            is_strong = was_strong | priors.are_exceeded(_response(prior_basis, output))
            strengths = np.where(
                is_strong, strength_against(correlation, spare), _FAINT
            )
            steps_left = 3 if (is_strong != was_strong).any() else steps_left - 1
        model = pair.with_output(output[:, : pair.order], output[:, pair.order :])
        excursions = priors.excursions(_response(prior_basis, output))
        penalty = parametrised.penalty()
        parametrised = replace(parametrised, model=model)
        basis = np.concatenate([basis, prior_basis])
        figures = pair.order, misfit, correlation, excursions, strengths, penalty
        return cls(
            *figures, parametrised, samples + weighted, basis, factor[:size, :size]
        )

    @property
    def model(self) -> Realization:
        return self.parametrised.model

    def saving_on(self, other: Fit) -> float:
        """Return how much less this fit costs, at the other's strengths."""
        return other.cost - replace(self, strengths=other.strengths).cost

    @cached_property
    def orthonormal_basis(self) -> tuple[Array, Array]:
        """The QR factors of the weighted basis. `R` spares a second factorization."""
        basis, R = self.regularised.weigh(self.basis), self.R
        rows, sizes = real_rows(basis), np.linalg.norm(R, axis=0) + ROOT_TINY
        # R must be well conditioned to give Q with enough digits for a Hessian.
        if len(R) == len(sizes) and _reciprocal_condition(R / sizes) > 1e-5:
            Q = rows @ la.lapack.dtrtri(R)[0]
        else:
            Q, R = orthonormalised(rows)
        return complex_stack(Q, len(basis)), R


def strength_against(correlation: float, spare: float = np.inf) -> float:
    """Return that of exceeded priors, for a fit that leaves so many numbers spare.

    Against noise an excursion can buy little, and against smooth errors much. A true
    resonance halves the misfit by doubling its height, so a strength below 1 spares it.
    """
    return min(max(2 * _FAINT, 3 * (correlation - NOISE), 15 / max(spare, 1)), 0.8)


def _response(basis: Array, output: Array) -> Array:
    return times(basis, output.T).swapaxes(1, 2)


def correlation_of(errors: Array) -> float:
    """Return that of neighbours: 0 for noise, and near 1 for what a model misses."""
    size = as_scale(np.linalg.norm(errors))
    return float(np.vdot(errors[1:], errors[:-1]).real / size**2)


def _reciprocal_condition(R: Array) -> float:
    """Return LAPACK's estimate for a triangle, which is its own LU factorization."""
    return float(la.lapack.dgecon(R, np.abs(R).sum(axis=0).max(initial=0))[0])
