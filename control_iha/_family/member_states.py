"""What a full member's inputs reach and its outputs see, in the states that all share.

The state at the moment of a switch is made of R(s) = (s I - A)^-1 B, and what follows
it of O(s) = C (s I - A)^-1. Both are sampled along the axis, with the objective's
weights and the roots of the steps. By Parseval's theorem, products of the samples then
stand for integrals over time. Kept modes have no such integrals, and are set apart.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.balancing import svd
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.scaling import state_scales
from .._linalg.splitting import decouple, flagged
from .._linalg.stability import poles_to_keep
from .._linalg.timebase import Timebase
from .._optimiser.objective import Objective
from .._optimiser.relocation import triangle
from .._reduce.reducer import Reducer
from .._runtime.arrays import FAR, OFF_AXIS, ROOT_TINY, Array, real_rows, times
from .mode_tracking import continuations
from .schedule import Position

# The samples resolve the poles of so many balanced states at least. With fewer than the
# result has, a search would hide errors between the samples.
FEWEST_RESOLVED = 32


class Side(NamedTuple):
    """R^T or O at some `points` of the continuous image, each times its `weights`.

    As real rows, they are `basis` @ `factor`.T, where `basis` is orthonormal.
    """

    points: Array
    weights: Array
    basis: Array
    factor: Array

    @classmethod
    def of(cls, rows: Array, points: Array, weights: Array) -> Side:
        basis, factor = np.linalg.qr(real_rows(weights @ rows))
        return cls(points, weights, basis, factor.T)

    def ranked(self, other: Array) -> Side:
        """Return it with the directions first that the other side makes most of."""
        turn = svd(other.T @ self.factor)[2].T
        return self._replace(basis=self.basis @ turn, factor=self.factor @ turn)

    def regression(self, small: Realization, timebase: Timebase) -> Array:
        """Return the least-squares map from a small model's states to the full ones."""
        states = small.input_states(timebase.native_points(self.points))
        rows = real_rows(self.weights @ states)
        sizes = np.linalg.norm(rows, axis=0) + ROOT_TINY
        return self.factor @ np.linalg.lstsq(rows / sizes, self.basis)[0].T / sizes


class Sides(NamedTuple):
    reached: Side
    observed: Side


class MemberStates(NamedTuple):
    """The `stable` part's states are `left` @ x, and span the columns of `right`.

    Likewise for the kept part, in its own states.
    """

    stable: Realization
    left: Array
    right: Array
    kept_left: Array
    kept_right: Array

    @classmethod
    def of(
        cls, whole: Realization, kept: Realization, error: Objective, timebase: Timebase
    ) -> MemberStates:
        scales = state_scales(whole, timebase.origin)
        whole = whole.rescale(scales)
        # A hidden mode may be unstable too, although it is not kept.
        flags = poles_to_keep(whole, timebase) | continuations(kept.poles, whole.poles)
        stable, left, right = whole, np.eye(whole.order), np.eye(whole.order)
        kept_left, kept_right = left[:0], right[:, :0]
        if flags.any():
            _, stable, left, right = decouple(whole, flagged(whole.poles, flags))
            _, rest, to_rest, from_rest = decouple(whole, flagged(whole.poles, ~flags))
            points = points_beside(kept, error, timebase)
            kept_left = _embedding(rest.T, kept.T, points).T @ to_rest
            kept_right = from_rest @ _embedding(rest, kept, points)
        left, right = left / scales, scales[:, None] * right
        kept_left, kept_right = kept_left / scales, scales[:, None] * kept_right
        return cls(replace(stable, D=whole.D), left, right, kept_left, kept_right)

    def sides(self, error: Objective, omega: Array, timebase: Timebase) -> Sides:
        samples, (p, m), stable = error.sample(omega), self.stable.D.shape, self.stable
        steps = np.gradient(np.arctan(omega) * 2 if timebase.origin else omega)
        roots = np.sqrt(steps * samples.factors / np.pi)[:, None, None]
        on_inputs = roots * (np.eye(m) if samples.right is None else samples.right.mT)
        on_outputs = roots * (np.eye(p) if samples.left is None else samples.left)
        s, native = samples.points, timebase.native_points(samples.points)
        return Sides(
            Side.of(times(stable.input_states(native), self.right.T), s, on_inputs),
            Side.of(
                times(stable.output_states(native, stable.C), self.left), s, on_outputs
            ),
        )

    def projected(self, left: Array, right: Array) -> Realization:
        """Return the stable part on a basis that all members share."""
        left, right = left @ self.right, self.left @ right
        return self.stable.project(np.linalg.solve(left @ right, left), right)


class SampledStates(NamedTuple):
    """The members' sides, and factors of the sums of their Gramians, each over a norm.

    Each side's directions are ranked by what they do at any member.
    """

    members: list[MemberStates]
    sides: dict[Position, Sides]
    reach: Array
    observe: Array

    @classmethod
    def of(
        cls,
        states: Mapping[Position, MemberStates],
        reducers: list[Reducer],
        norms: list[float],
        resolved: int,
    ) -> SampledStates:
        """Return samples that resolve so many of each member's balanced states."""
        grids = [
            r.objective.frequencies_of(r.guide.model.leading(resolved))
            for r in reducers
        ]
        # Half of a grid that finds peaks is enough to sum them.
        count, sides = max(max(map(len, grids)) // 2, resolved), {}
        for (at, each), reducer, grid in zip(
            states.items(), reducers, grids, strict=True
        ):
            grid = grid[grid < FAR]
            omega = np.interp(
                np.linspace(0, len(grid) - 1, count), range(len(grid)), grid
            )
            sides[at] = each.sides(reducer.objective, omega, reducer.working.timebase)
        reach, observe = (
            _summed([side.factor for side in column], norms)
            for column in zip(*sides.values(), strict=True)
        )
        ranked = {
            at: Sides(reached.ranked(observe), observed.ranked(reach))
            for at, (reached, observed) in sides.items()
        }
        return cls([*states.values()], ranked, reach, observe)


def _summed(factors: list[Array], norms: list[float]) -> Array:
    rows = np.zeros((0, len(factors[0])))
    for factor, norm in zip(factors, norms, strict=True):
        rows = triangle(np.vstack([rows, factor.T / np.sqrt(norm)]))
    return rows.T


def points_beside(kept: Realization, error: Objective, timebase: Timebase) -> Array:
    """Return points of the model's own plane that tell its kept modes apart."""
    slowest = pole_band(error.target.poles)[0]
    sizes = np.maximum(np.abs(kept.poles - timebase.origin), slowest)
    shares = np.geomspace(0.1, 1, kept.order + 1)
    return (kept.poles + OFF_AXIS * np.outer(shares, sizes)).ravel()


def _embedding(large: Realization, small: Realization, points: Array) -> Array:
    """Return the map that takes a minimal model's states to those of a larger one."""
    if small.order == 0:
        return np.zeros((large.order, 0))
    own, others = small.input_states(points), large.input_states(points)
    sizes = np.linalg.norm(own, axis=2, keepdims=True) + ROOT_TINY
    return np.linalg.lstsq(real_rows(own / sizes), real_rows(others / sizes))[0].T
