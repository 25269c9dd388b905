"""A fit: poles, with the residues and D that suit them best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.fitting.guards import Guards
from control_iha._algorithms.optimiser.normal_form import StableModels, output_basis
from control_iha._algorithms.optimiser.relocation import (
    AnyModels,
    output_problem,
    solve_output,
    triangle,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import EPS, TINY, Array, real_rows, times

Models: TypeAlias = StableModels | AnyModels


# Neighbouring errors with a lower correlation are taken for noise.
_NOISE = 0.25
# A true resonance halves the misfit by doubling its height, so any rate below 1 spares
# it. Noise can buy little, and then a rate of this over the spare numbers is enough.
_LOWEST_RATE, _HIGHEST_RATE, _SIGNIFICANT = 0.02, 0.8, 15.0


@dataclass(frozen=True)
class Fit:
    """`guarded` holds the samples and the guards, as they were weighted for this fit.

    `basis` holds, at those, the functions that [C D] multiplies.
    `correlation` is that of neighbouring errors: 0 for noise, and near 1 for missed
    modes or non-causal data. Those gain by wildness, so its `rate` is higher for them.
    """

    family: Models
    misfit: float
    correlation: float
    wildness: float
    rate: float
    guarded: Samples
    basis: Array

    @classmethod
    def of(
        cls, family: Models, samples: Samples, guards: Guards, like: Fit | None = None
    ) -> Fit:
        """Keep a family's poles, and choose C and D.

        The guards' weights depend on the outcome, so they are iterated. If it will be
        `like` a known fit, the family's own C and D are a good enough guess.
        """
        pair, posts = family.model, guards.posts(family.model.poles)
        basis, guard_basis = (output_basis(pair, at.points) for at in (samples, posts))
        data, size = triangle(output_problem(basis, samples)), basis.shape[2]
        floor = EPS * float(np.linalg.norm(data[:, size:])) + TINY**0.5
        spare = 2 * samples.values.size - pair.order * sum(pair.D.shape)

        def appraised(output: Array) -> tuple[float, float, float]:
            errors = samples.weigh(samples.values - _response(basis, output))
            misfit = float(np.linalg.norm(errors)) + floor
            correlation = float(np.vdot(errors[1:], errors[:-1]).real) / misfit**2
            rate = max(3 * (correlation - _NOISE), _SIGNIFICANT / max(spare, 1))
            return misfit, correlation, min(max(rate, _LOWEST_RATE), _HIGHEST_RATE)

        output = np.hstack([pair.C, pair.D]) if like else solve_output(data, size)
        misfit, _, rate = (like.misfit, 0, like.rate) if like else appraised(output)
        for _ in range(1 if like else 3):
            weighted = posts.as_samples(
                _response(guard_basis, output), rate * misfit**2
            )
            rows = np.vstack([data, output_problem(guard_basis, weighted)])
            output = solve_output(triangle(rows), size)
            misfit, correlation, rate = appraised(output)
        model = pair.with_output(output[:, : pair.order], output[:, pair.order :])
        wildness = posts.wildness(_response(guard_basis, output))
        family = replace(family, model=model)
        basis = np.concatenate([basis, guard_basis])
        return cls(
            family, misfit, correlation, wildness, rate, samples + weighted, basis
        )

    @property
    def model(self) -> Realization:
        return self.family.model

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def leaves_noise(self) -> bool:
        return self.correlation <= _NOISE

    @property
    def price(self) -> float:
        """That of the excursions, and of poles far outside the band."""
        return self.rate * self.wildness + 2 * self.family.penalty()

    @property
    def cost(self) -> float:
        """The logarithm of the squared misfit, plus the price."""
        cost = 2 * np.log(self.misfit) + self.price
        return float(cost) if np.isfinite(cost) else np.inf

    def saving_on(self, other: Fit) -> float:
        """Return how much less this fit costs, at the other's rate."""
        return other.cost - replace(self, rate=other.rate).cost

    @cached_property
    def orthonormal_basis(self) -> tuple[Array, Array]:
        """The QR factors of the weighted basis."""
        basis = self.guarded.weigh(self.basis)
        Q, R = la.qr(real_rows(basis), mode="economic", check_finite=False)
        real, imaginary = np.vsplit(Q, 2)
        R.flat[:: len(R) + 1] += np.copysign(EPS * np.abs(R).max(), R.diagonal())
        return (real + 1j * imaginary).reshape(basis.shape), R


def _response(basis: Array, output: Array) -> Array:
    return times(basis, output.T).swapaxes(1, 2)
