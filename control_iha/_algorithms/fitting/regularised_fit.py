"""A fit: poles, with the residues and D that suit them best.

For weighted errors E_k at the samples, and the excursion of `regulariser.py`,

    cost = log sum_k |E_k|^2 + strength * excursion + 2 * (the penalty on far poles).

The logarithm makes it a likelihood for noise of unknown level, and free of units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.fitting.regulariser import Regulariser
from control_iha._algorithms.optimiser.normal_form import StableModels, output_basis
from control_iha._algorithms.optimiser.relocation import (
    AnyModels,
    orthonormalised,
    output_problem,
    solve_output,
    triangle,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import (
    EPS,
    ROOT_TINY,
    Array,
    as_scale,
    complex_stack,
    real_rows,
    times,
)

Models: TypeAlias = StableModels | AnyModels


# Above this inverse condition number, R gives Q with enough digits for a Hessian.
_REGULAR = 1e-5
#: Neighbouring errors with a lower correlation are taken for noise.
NOISE = 0.25
# The priors have at least this strength.
_WEAKEST = 0.02
# A true resonance halves the misfit by doubling its height, so a strength below 1
# spares it.
_STRONGEST = 0.8
# Noise can buy little, so against it this over the spare numbers is strength enough.
_SIGNIFICANT = 15.0
# The strength rises by this much with the correlation, beyond that of noise.
_STRENGTH_PER_CORRELATION = 3


@dataclass(frozen=True)
class Fit:
    """`regularised` holds the samples and the priors, as weighted for this fit.

    `basis` holds, at those, the functions that [C D] multiplies.
    `correlation` is that of neighbouring errors: 0 for noise, and near 1 for missed
    modes or non-causal data. Those gain by excursions, so they get a higher `strength`.
    """

    parametrised: Models
    misfit: float
    correlation: float
    excursion: float
    strength: float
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
        """Keep a model's poles, and choose C and D.

        The priors' weights depend on the outcome, so they are iterated. If it will be
        `like` a known fit, the model's own C and D are a good enough guess.
        """
        pair, priors = parametrised.model, regulariser.priors(parametrised.model.poles)
        count, samples = len(samples), regulariser.with_pins(samples)
        basis, prior_basis = (output_basis(pair, at.points) for at in (samples, priors))
        data, size = triangle(output_problem(basis, samples)), basis.shape[2]
        floor = EPS * float(np.linalg.norm(data[:, size:])) + ROOT_TINY
        spare = 2 * samples.values.size - pair.order * sum(pair.D.shape)

        def appraised(output: Array) -> tuple[float, float, float]:
            errors = samples.weigh(samples.values - _response(basis, output))
            misfit = float(np.linalg.norm(errors)) + floor
            correlation = np.vdot(errors[1:count], errors[: count - 1]).real / misfit**2
            correlated = _STRENGTH_PER_CORRELATION * (correlation - NOISE)
            strength = max(correlated, _SIGNIFICANT / max(spare, 1))
            return misfit, correlation, min(max(strength, _WEAKEST), _STRONGEST)

        output = np.hstack([pair.C, pair.D]) if like else solve_output(data, size)
        misfit, _, strength = (
            (like.misfit, 0, like.strength) if like else appraised(output)
        )
        for _ in range(1 if like else 3):
            worth = strength * misfit**2
            weighted = priors.as_samples(_response(prior_basis, output), worth)
            rows = np.vstack([data, output_problem(prior_basis, weighted)])
            output = solve_output(factor := triangle(rows), size)
            misfit, correlation, strength = appraised(output)
        model = pair.with_output(output[:, : pair.order], output[:, pair.order :])
        excursion = priors.excursion(_response(prior_basis, output))
        parametrised = replace(parametrised, model=model)
        basis = np.concatenate([basis, prior_basis])
        figures = misfit, correlation, excursion, strength
        return cls(
            parametrised, *figures, samples + weighted, basis, factor[:size, :size]
        )

    @property
    def model(self) -> Realization:
        return self.parametrised.model

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def leaves_noise(self) -> bool:
        return self.correlation <= NOISE

    @property
    def price(self) -> float:
        """That of the excursions, and of poles far outside the band."""
        return self.strength * self.excursion + 2 * self.parametrised.penalty()

    @property
    def cost(self) -> float:
        """The logarithm of the squared misfit, plus the price."""
        cost = 2 * np.log(self.misfit) + self.price
        return float(cost) if np.isfinite(cost) else np.inf

    def saving_on(self, other: Fit) -> float:
        """Return how much less this fit costs, at the other's strength."""
        return other.cost - replace(self, strength=other.strength).cost

    @cached_property
    def orthonormal_basis(self) -> tuple[Array, Array]:
        """The QR factors of the weighted basis. `R` spares a second factorization."""
        basis, R = self.regularised.weigh(self.basis), self.R
        rows, sizes = real_rows(basis), np.linalg.norm(R, axis=0) + ROOT_TINY
        if len(R) == len(sizes) and la.lapack.dtrcon(R / sizes)[0] > _REGULAR:
            Q = rows @ la.lapack.dtrtri(R)[0]
        else:
            Q, R = orthonormalised(rows)
        return complex_stack(Q, len(basis)), R


def _response(basis: Array, output: Array) -> Array:
    return times(basis, output.T).swapaxes(1, 2)


def correlation_of(errors: Array) -> float:
    """Return that of neighbours: 0 for noise, and near 1 for what a model misses."""
    size = as_scale(np.linalg.norm(errors))
    return float(np.vdot(errors[1:], errors[:-1]).real / size**2)
