"""The cost of a controller in its loops, as a criterion for the optimiser.

Every closed loop is written around the full controller's. With E the full controller
less the reduced one, a map T becomes T - L E (I + M E)^-1 R, where L, M and R are maps
of the full loop. These are stable, so a plant's integrators cost no accuracy. For a set
of plants the worst loop counts. Each is swept by itself, so the work is linear in them.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from .._linalg.frequencies import ROUGH, Peaks, peak_gain, pole_band, resolving_grid
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.timebase import ContinuousTime
from .._models.conditioning import conditioned
from .._optimiser.constraints import UNCONSTRAINED, Constraints
from .._optimiser.criterion import ResponseCriterion, Sweep
from .._runtime.arrays import EPS, Array, as_scale
from .._runtime.tolerances import NEARLY_ZERO
from .feedback import closed


class Map(NamedTuple):
    """Some outputs and inputs of the loop, and the unit in which they are judged."""

    outputs: slice
    inputs: slice
    unit: float = 1.0


@dataclass(frozen=True)
class LoopSamples:
    """The full controller, M, and for each of the maps that count T, L and R."""

    points: Array
    controller: Array
    middle: Array
    offsets: Array
    lefts: Array
    rights: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Array) -> LoopSamples:
        return LoopSamples(*(part[index] for part in self._parts))

    def __add__(self, other: LoopSamples) -> LoopSamples:
        return self.joined([self, other])

    @classmethod
    def joined(cls, parts: list[LoopSamples]) -> LoopSamples:
        return cls(
            *map(np.concatenate, zip(*(each._parts for each in parts), strict=True))
        )

    def errors(self, model: Realization) -> Array:
        """Return the maps side by side on a diagonal, so that the largest counts."""
        change = self.controller - model(self.points)
        felt = change @ _inverse_of_one_plus(self.middle @ change)
        maps = self.lefts @ felt[:, None] @ self.rights - self.offsets
        count, number, p, m = maps.shape
        if number == 1:
            return maps[:, 0]
        diagonal = np.einsum("kaij,ab->kaibj", maps, np.eye(number), order="C")
        return diagonal.reshape(count, number * p, number * m)

    def unrolled(self) -> LoopSamples:
        """Return a sample for each map at each point."""
        number = self.offsets.shape[1]
        shared = (np.repeat(part, number, axis=0) for part in self._parts[:3])
        own = (part.reshape(-1, 1, *part.shape[2:]) for part in self._parts[3:])
        return LoopSamples(*shared, *own)

    def linearised(self, model: Realization) -> Samples:
        change = self.controller - model(self.points)
        left = self.lefts[:, 0] @ _inverse_of_one_plus(change @ self.middle)
        right = _inverse_of_one_plus(self.middle @ change) @ self.rights[:, 0]
        return Samples(self.points, self.controller, left, right)

    @property
    def _parts(self) -> tuple[Array, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True, eq=False)
class LoopCost(ResponseCriterion[LoopSamples]):
    """The largest gain of the loop of a generalized `plant`.

    If the plant `is_ordinary`, as `feedback.around` makes it, the cost is instead the
    largest relative change in S, T, S P and K S.

    The full controller is `controller` plus `fast`, the poles that were folded into its
    D. Beyond those the loop is long open, so K S is compared without them. With
    `sensitivity_units`, S and T count as well, each over its unit.
    """

    plant: Realization
    controller: Realization
    is_ordinary: bool
    fast: Realization
    constraints: Constraints = UNCONSTRAINED
    sensitivity_units: tuple[float, ...] = ()

    @cached_property
    def loop(self) -> Realization:
        return conditioned(closed(self.plant, self.controller), ContinuousTime())

    @cached_property
    def of_full_controller(self) -> float:
        return 0.0 if self.is_ordinary else self.error(self.controller + self.fast)

    @property
    def poles(self) -> Array:
        return self.loop.poles

    def frequencies_of(self, model: Realization) -> Array:
        return resolving_grid(np.linalg.eigvals(closed(self.plant, model).A) + 0j)

    @cached_property
    def maps(self) -> list[Map]:
        nu, ny = self.controller.D.shape
        if not self.is_ordinary:
            return [Map(slice(-ny), slice(-nu))]
        first, second = slice(ny), slice(ny, ny + nu)
        blocks = (first, first), (first, second), (second, first)
        S, SP, KS = (self.loop.ports(*block) for block in blocks)
        # S and T add up to the identity, so they change alike.
        T = replace(S, D=S.D - np.eye(ny))
        units = min(peak_gain(S), peak_gain(T)), peak_gain(SP), peak_gain(KS)
        return [Map(*b, as_scale(unit)) for b, unit in zip(blocks, units, strict=True)]

    @cached_property
    def lowest(self) -> float:
        """The frequency that stands for zero, where a controller may have a pole."""
        return NEARLY_ZERO * pole_band(self.poles)[0]

    def sample(self, omega: Array) -> LoopSamples:
        points = 1j * np.maximum(omega, self.lowest)
        full, (nu, ny) = self.loop(points), self.controller.D.shape
        K, middle = self.controller(points), full[:, -ny:, -nu:]
        terms = [
            (full[:, i, j] / unit, full[:, i, -nu:] / unit, full[:, -ny:, j])
            for i, j, unit in self.maps
        ]
        if self.is_ordinary:
            change = -self.fast(points)
            felt = change @ _inverse_of_one_plus(middle @ change)
            # The last map is K S.
            pairs = zip(terms, (felt, felt, 0 * felt), strict=True)
            terms = [(L @ E @ R, L, R) for (_, L, R), E in pairs]
        if self.sensitivity_units:
            minus_t = middle @ K
            S = minus_t + np.eye(ny)
            maps = zip((S, minus_t), self.sensitivity_units, strict=True)
            terms += [(value / unit, middle / unit, S) for value, unit in maps]
        return LoopSamples(points, K, middle, *map(_stacked, zip(*terms, strict=True)))


def _stacked(maps: tuple[Array, ...]) -> Array:
    """Return points x maps x rows x columns, filled up with zeros."""
    rows, columns = np.max([each.shape[1:] for each in maps], axis=0)
    stack = np.zeros((len(maps[0]), len(maps), rows, columns), complex)
    for index, each in enumerate(maps):
        stack[:, index, : each.shape[1], : each.shape[2]] = each
    return stack


def _inverse_of_one_plus(matrices: Array) -> Array:
    if matrices.shape[1] == 1:
        return 1 / (1 + matrices)
    try:
        return np.linalg.inv(np.eye(matrices.shape[1]) + matrices)
    except np.linalg.LinAlgError:
        # A trial whose loop has no solution must cost more than any other.
        return np.full(matrices.shape, 1 / EPS + 0j)


@dataclass(frozen=True, eq=False)
class WorstCost(ResponseCriterion[LoopSamples]):
    """The worst cost of loops that share their controller and their constraints."""

    loops: tuple[LoopCost, ...]

    @property
    def first(self) -> LoopCost:
        return self.loops[0]

    @property
    def constraints(self) -> Constraints:  # type: ignore[override]
        return self.first.constraints

    @property
    def poles(self) -> Array:
        return np.concatenate([loop.poles for loop in self.loops])

    def sample(self, omega: Array) -> LoopSamples:
        return reduce(add, (loop.sample(omega) for loop in self.loops))

    def sweep(self, model: Realization, accuracy: float = ROUGH) -> Sweep[LoopSamples]:
        sweeps = [loop.sweep(model, accuracy) for loop in self.loops]
        return _JoinedSweep(sweeps) if sweeps[1:] else sweeps[0]

    def worst_for(self, model: Realization | None) -> LoopCost:
        if model is None or not self.loops[1:]:
            return self.first
        return max(self.loops, key=lambda loop: loop.sweep(model).peaks.height)

    def with_sensitivities(self, units: Array) -> WorstCost:
        """Return the cost in which S and T count too, over each loop's units."""
        pairs = zip(self.loops, units.tolist(), strict=True)
        return WorstCost(
            tuple(replace(loop, sensitivity_units=tuple(u)) for loop, u in pairs)
        )


class _JoinedSweep(Sweep[LoopSamples]):
    def __init__(self, sweeps: list[Sweep[LoopSamples]]) -> None:
        self._sweeps = sweeps
        self.peaks: Peaks = max(
            (sweep.peaks for sweep in sweeps), key=lambda p: p.height
        )
        shares = [sweep.peaks.height / as_scale(self.peaks.height) for sweep in sweeps]
        self.curve = np.concatenate(
            [x * sweep.curve for x, sweep in zip(shares, sweeps, strict=True)]
        )

    def working_samples(self, *known: Array) -> LoopSamples:
        return LoopSamples.joined(
            [sweep.working_samples(*known) for sweep in self._sweeps]
        )
