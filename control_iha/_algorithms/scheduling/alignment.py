"""Coordinates in which neighbouring models can be interpolated.

The states of an input-normal model are orthonormal in H2, and so fixed up to a
rotation. Their inner products X with a neighbour's states solve

    A X + X An^T + B Bn^T = 0,

and the orthogonal factor of X turns them nearest to those. Since A + A^T <= 0 at every
member, every interpolated model is then stable, however fast the parameter moves.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.normal_form import input_normal
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.optimiser.relocation import triangle
from control_iha._algorithms.reduction.truncation import weighted_factors
from control_iha._models.small.balancing import balancing_projection
from control_iha._models.small.lattice import (
    Position,
    Shape,
    lattice,
    neighbours,
    outwards,
)
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array, as_scale


def aligned(models: Mapping[Position, Realization], shape: Shape) -> list[Realization]:
    """Return stable, continuous models in aligned coordinates, in the grid's order."""
    done: dict[Position, Realization] = {}
    for position in outwards(shape):
        own = input_normal(models[position])
        others = [done[near] for near in neighbours(position) if near in done]
        if others and own.order:
            X = sum(la.solve_sylvester(own.A, n.A.T, -own.B @ n.B.T) for n in others)
            turn = la.polar(X)[0]
            own = own.project(turn.T, turn)
        done[position] = own
    return [done[position] for position in lattice(shape)]


def aligned_unstable(
    models: Mapping[Position, Realization], shape: Shape, shift: float
) -> list[Realization]:
    """Align models whose poles all lie to the left of `shift`."""

    def moved(model: Realization, by: float) -> Realization:
        return replace(model, A=model.A + by * np.eye(model.order))

    stable = {position: moved(model, -shift) for position, model in models.items()}
    return [moved(model, shift) for model in aligned(stable, shape)]


def common_projection(
    images: Sequence[Realization], objectives: Sequence[Objective]
) -> tuple[Array, Array]:
    """Return the projection that balances the sums of stable models' Gramians.

    The models share their states, and each counts over its norm.
    """
    reach: Array = np.zeros((0, images[0].order))
    observe = reach
    for image, objective in zip(images, objectives, strict=True):
        factors = weighted_factors(
            image, objective.output_weight, objective.input_weight
        )
        root = np.sqrt(as_scale(objective.norm))
        reach, observe = (
            triangle(np.vstack([known, factor.T / root]))
            for known, factor in zip((reach, observe), factors, strict=True)
        )
    return balancing_projection(reach.T, observe.T)[:2]
