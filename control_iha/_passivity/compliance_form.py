"""All passive compliances of one order, in coordinates that keep them so.

    G(s) = F F^T + C (I + s T)^-1 (C - W L^T)^T,   where   T + T^T = L L^T.

For a held structure W = 0. The states then store the energy |x|^2 / 2, and lose
|L^T x'|^2 / 2 in unit time; by the negative-imaginary lemma every compliance has this
form. For a free one, W W^T / 2 is the mobility of its kept modes, and G is what may be
added to those. C and F are free, and as in `normal_form.py`, any X gives another pair

    T + X L^T + X X^T / 2,   L + X.

A barrier could not do this job. A lightly damped structure is nearly lossless in most
directions at most frequencies, so next to no change of C and D alone is admissible.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._linalg.stability import is_safely_stable
from control_iha._optimiser.parametrisation import Tangent, TiedParametrisation
from control_iha._runtime.arrays import NEARLY_FAR, Array, times


class Group(NamedTuple):
    """States that may be coupled, and their columns of L. X is zero elsewhere."""

    states: slice
    losses: slice


@dataclass(frozen=True)
class ComplianceModels(TiedParametrisation):
    """The parameters are [C F], its transpose, and each group's block of X."""

    T: Array
    L: Array
    C: Array
    F: Array
    W: Array
    groups: list[Group]

    @cached_property
    def model(self) -> Realization:  # type: ignore[override]
        inverse = np.linalg.inv(self.T)
        B = inverse @ (self.C - self.W @ self.L.T).T
        return Realization(-inverse, B, self.C, self.F @ self.F.T)

    @cached_property
    def places(self) -> list[Array]:
        ports = np.arange(self.C.size + self.F.size).reshape(len(self.C), -1)
        places: list[Array] = [ports, ports.T]
        count = ports.size
        for group in self.groups:
            block = self.L[group]
            places.append(count + np.arange(block.size).reshape(block.shape))
            count += block.size
        return places

    def tangents(self, points: Array) -> list[Tangent]:
        seen, reached = self._sides(points)
        one = np.eye(len(self.F))[None]
        F = np.broadcast_to(self.F, (len(points), *self.F.shape))
        losses = self.W + points[:, None, None] * times(reached, self.L)
        return [
            Tangent(one, np.concatenate([reached, F], axis=2)),
            Tangent(np.concatenate([seen, F], axis=2), one),
            *(
                Tangent(-seen[..., g.states], losses[..., g.losses])
                for g in self.groups
            ),
        ]

    def curvatures(self, points: Array, weights: Array) -> Array:
        """The terms in C Phi C^T, F F^T and X X^T, where Phi = (I + s T)^-1."""
        seen, reached = (np.linalg.norm(side, axis=1) for side in self._sides(points))
        of_x = (weights * np.abs(points)) @ (seen * reached)
        of_c, blocks = [], []
        for group in self.groups:
            T = self.T[group.states, group.states]
            Phi = np.linalg.inv(np.eye(len(T)) + points[:, None, None] * T)
            of_c.append(2 * weights @ np.abs(Phi.diagonal(axis1=1, axis2=2)))
            blocks.append(np.repeat(of_x[group.states], self.L[group].shape[1]))
        of_f = np.full(len(self.F), 2 * weights.sum())
        return np.concatenate(
            [np.tile(np.concatenate([*of_c, of_f]), len(of_f)), *blocks]
        )

    def moved(self, steps: Sequence[Array]) -> Self | None:
        X = np.zeros(self.L.shape)
        for group, step in zip(self.groups, steps[2:], strict=True):
            X[group] = step
        C, F = np.hsplit(np.hstack([self.C, self.F]) + steps[0], [len(X)])
        T = self.T + X @ (self.L + X / 2).T
        moved = replace(self, T=T, L=self.L + X, C=C, F=F)
        try:
            return moved if is_safely_stable(moved.model) else None
        except np.linalg.LinAlgError:
            return None

    def _sides(self, points: Array) -> tuple[Array, Array]:
        """Return C Phi, and the transpose of Phi (C - W L^T)^T.

        Both are made exactly zero at infinity, lest a pinned D hold them too.
        """
        model, is_finite = self.model, (np.abs(points) < NEARLY_FAR)[:, None, None]
        seen = model.output_states(points, -self.C @ model.A)
        return is_finite * seen, is_finite * model.input_states(points)
