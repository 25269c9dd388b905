"""Passivity as a constraint of the descent, beside the pinned values.

During a round, the half-spaces that a model is near push back ever harder, as the
error's own peaks do, so poles and residues move along them. What little then sticks out
between the samples is projected back. Every round thus ends on a passive model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.family import Family
from control_iha._algorithms.optimiser.metric import Frame
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import TINY, Array, adjoint

# The Hessian gets so many terms at most, and none below this.
_MOST_ROWS, _MINOR = 600, 1e-2


class Walls(NamedTuple):
    """The points at which a model is nearly active, with the reach at each.

    Their cost is the sum of exp(power * violation / reach) / power.
    """

    passivity: Passivity
    points: Array
    reaches: Array

    def cost(self, model: Realization, power: int) -> float:
        return float(self._forces(model, power)[0].sum() / power)

    def slopes(self, family: Family, power: int) -> list[Array]:
        forces, lefts, rights = self._forces(family.model, power)
        pushes = (lefts * (forces / self.reaches[:, None])[:, None]) @ adjoint(rights)
        return family.pull_back(self.points, pushes)

    def rows(self, family: Family, frame: Frame, power: int) -> Array:
        """Return the Hessian's largest squares, in the frame.

        Two faces that are nearly active at one point also resist being coupled.
        """
        forces, lefts, rights = self._forces(family.model, power)
        levels = np.log(forces + TINY)
        gaps = np.abs(levels[:, :, None] - levels[:, None])
        weights = power * np.maximum(forces[:, :, None], forces[:, None]) / (1 + gaps)
        chosen = np.argsort(-weights, axis=None)[
            : min(_MOST_ROWS, (weights > _MINOR).sum())
        ]
        k, i, j = np.unravel_index(chosen, weights.shape)
        # Above the diagonal stands a coupling's real part, and below it the imaginary.
        phase = np.where(i > j, 1j, 1)[:, None, None]
        Z = phase * _outer(lefts[k, :, i], rights[k, :, j])
        Z += phase.conj() * _outer(lefts[k, :, j], rights[k, :, i])
        roots = np.sqrt(weights[k, i, j] / np.where(i == j, 4, 2)) / self.reaches[k]
        used, k = np.unique(k, return_inverse=True)
        blocks = []
        for left, right, _ in frame.tangents(family.tangents(self.points[used])):
            left = left if len(left) == 1 else left[k]
            block = (left.swapaxes(1, 2) @ Z.conj() @ right[k]).real
            blocks.append(block.reshape(len(k), left.shape[2] * right.shape[2]))
        return roots[:, None] * np.hstack(blocks)

    def _forces(self, model: Realization, power: int) -> tuple[Array, Array, Array]:
        violations, lefts, rights = self.passivity.faces(model(self.points))
        exponents = power * violations / self.reaches[:, None]
        return np.exp(np.minimum(exponents, 200)), lefts, rights


def _outer(lefts: Array, rights: Array) -> Array:
    return lefts[:, :, None] * rights.conj()[:, None]
