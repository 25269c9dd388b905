"""An exponential barrier that keeps a descent nearly passive.

Let v_ki be the violation of the i-th nearest half-space at point k, which is negative
inside, and d_k the scale that `output_metric.py` gives that point. Then

    barrier = sum_ki exp(q v_ki / d_k) / q,

with the q of the Schatten norm. So the half-spaces that a model is near push back as
hard as the error's own peaks do, and poles and residues move along them. What little
then sticks out between the samples is projected back, after every round.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._optimiser.metric import Preconditioner
from control_iha._optimiser.parametrisation import Parametrisation
from control_iha._passivity.passivity import HalfSpaces
from control_iha._runtime.arrays import TINY, Array, adjoint

# The Hessian gets so many terms at most.
_MOST_ROWS = 600
# It gets none below this.
_MINOR = 1e-2
# Beyond this exponent the cost is hopeless anyway, and must not overflow.
_MOST_EXPONENT = 200


class Barrier(NamedTuple):
    """The points at which a model is nearly active, with the scale at each."""

    passivity: HalfSpaces
    points: Array
    scales: Array

    def cost(self, model: Realization, power: int) -> float:
        return float(self._multipliers(model, power)[0].sum() / power)

    def gradients(self, parametrised: Parametrisation, power: int) -> list[Array]:
        multipliers, lefts, rights = self._multipliers(parametrised.model, power)
        pulls = lefts * (multipliers / self.scales[:, None])[:, None]
        return parametrised.pull_back(self.points, pulls @ adjoint(rights))

    def rows(
        self, parametrised: Parametrisation, scaling: Preconditioner, power: int
    ) -> Array:
        """Return R, where R^T R holds the Hessian's largest terms.

        Two faces that are nearly active at one point also resist being coupled.
        """
        multipliers, lefts, rights = self._multipliers(parametrised.model, power)
        levels = np.log(multipliers + TINY)
        gaps = np.abs(levels[:, :, None] - levels[:, None])
        larger = np.maximum(multipliers[:, :, None], multipliers[:, None])
        weights = power * larger / (1 + gaps)
        count = min(_MOST_ROWS, np.count_nonzero(weights > _MINOR))
        chosen = np.argsort(-weights, axis=None)[:count]
        k, i, j = np.unravel_index(chosen, weights.shape)
        # Above the diagonal stands a coupling's real part, and below it the imaginary.
        phase = np.where(i > j, 1j, 1)[:, None, None]
        Z = phase * _outer(lefts[k, :, i], rights[k, :, j])
        Z += phase.conj() * _outer(lefts[k, :, j], rights[k, :, i])
        roots = np.sqrt(weights[k, i, j] / np.where(i == j, 4, 2)) / self.scales[k]
        used, k = np.unique(k, return_inverse=True)
        blocks, tangents = [], parametrised.tangents(self.points[used])
        for left, right, _ in scaling.tangents(tangents):
            left = left if len(left) == 1 else left[k]
            block = (left.swapaxes(1, 2) @ Z.conj() @ right[k]).real
            blocks.append(block.reshape(len(k), left.shape[2] * right.shape[2]))
        return roots[:, None] * np.hstack(blocks)

    def _multipliers(
        self, model: Realization, power: int
    ) -> tuple[Array, Array, Array]:
        violations, lefts, rights = self.passivity.faces(model(self.points))
        exponents = power * violations / self.scales[:, None]
        return np.exp(np.minimum(exponents, _MOST_EXPONENT)), lefts, rights


def _outer(lefts: Array, rights: Array) -> Array:
    return lefts[:, :, None] * rights.conj()[:, None]
