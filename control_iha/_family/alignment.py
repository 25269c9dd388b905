"""Coordinates in which neighbouring models can be interpolated.

The states of an input-normal model are orthonormal in H2, and so fixed up to a
rotation. Their inner products X with a neighbour's states solve

    A X + X An^T + B Bn^T = 0,

and the orthogonal factor of X turns them nearest to those. Since A + A^T <= 0 at every
member, every interpolated model is then stable, however fast the parameter moves.

If the full models share their states, each small one has maps to and from those, and
through them M to a neighbour's states and N back. The change of states (N M)^(-1/2) N
makes both trips alike, and as near the identity as they can be. That is the parallel
transport of Kato, "Perturbation Theory for Linear Operators" (1966), section I.4.6.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._linalg.realization import Realization
from .._optimiser.normal_form import input_normal
from .._runtime.arrays import Array
from .schedule import Position, Shape, lattice, steps_outwards


def aligned(models: Mapping[Position, Realization], shape: Shape) -> list[Realization]:
    """Return stable, continuous models in aligned coordinates, in the grid's order."""
    done: dict[Position, Realization] = {}
    for position, known in steps_outwards(shape):
        own, others = input_normal(models[position]), [done[near] for near in known]
        if others and own.order:
            X = sum(la.solve_sylvester(own.A, n.A.T, -own.B @ n.B.T) for n in others)
            turn = la.polar(X)[0]
            own = own.project(turn.T, turn)
        done[position] = own
    return [done[position] for position in lattice(shape)]


def aligned_unstable(
    models: Mapping[Position, Realization], shape: Shape, shift: float
) -> list[Realization]:
    """Return models in aligned coordinates, whose poles all lie left of `shift`."""

    def moved(model: Realization, by: float) -> Realization:
        return replace(model, A=model.A + by * np.eye(model.order))

    stable = {position: moved(model, -shift) for position, model in models.items()}
    return [moved(model, shift) for model in aligned(stable, shape)]


def transport(
    maps: Mapping[Position, tuple[Array, Array]], shape: Shape
) -> dict[Position, Array]:
    """Return each member's change of states, given its maps from and to the full ones.

    Raises `LinAlgError` if two neighbours' states have too little in common.
    """
    turns: dict[Position, Array] = {}
    for position, known in steps_outwards(shape):
        (left, right), found = maps[position], []
        for near in known:
            forth, back = left @ maps[near][1], maps[near][0] @ right
            values = np.linalg.eigvals(both := back @ forth)
            if not np.all(values.real > 1e-3):
                raise np.linalg.LinAlgError("a state is lost on the way to a neighbour")
            found.append(turns[near] @ np.linalg.solve(la.sqrtm(both).real, back))
        turns[position] = np.mean(found or [np.eye(len(left))], axis=0)
    return turns
