"""All controllers of one order that stabilise some plants, whether stable or not.

Every entry of the matrices is a parameter. That is redundant, which damping takes care
of, and it lets a pole cross the axis as easily as it moves anywhere else. With
b = [(s I - A)^-1 B; I], a change of the matrices changes the response by

    d[C D] b + C (s I - A)^-1 d[A B] b.

Closed-loop poles outside a `Region` carry a penalty. A pole with the right and left
eigenvectors x and y moves by y^H dA x / y^H x, which gives that penalty's gradient.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.stability import is_safely_stable
from .._optimiser.normal_form import output_basis
from .._optimiser.parametrisation import POLE_PRICE, Parametrisation, Tangent
from .._runtime.arrays import ROOT_TINY, TINY, Array, squared_norms
from .feedback import closed

_MOST_STEPS = 60


class Region(NamedTuple):
    """Where closed-loop poles are free: about where the full controller has them."""

    decay: float
    damping: float
    speed: float

    @classmethod
    def of(cls, loop_poles: Array, plant_poles: Array) -> Region:
        if len(loop_poles) == 0:
            return cls(1.0, 0.5, 1.0)
        sizes = np.abs(loop_poles)
        # A near-optimal controller has a pole on its way to infinity, which must not
        # widen the region.
        fastest = min(sizes.max(), 30 * np.median(sizes))
        speed = max(pole_band(plant_poles)[1], fastest)
        damping = min((-loop_poles.real / sizes).min(), 0.1)
        return cls(-loop_poles.real.max() / 2, damping / 2, 3 * float(speed))

    def least_decays(self, poles: Array) -> Array:
        return np.maximum(self.decay, self.damping * np.abs(poles))


class Setting(NamedTuple):
    """Plants with their regions, and how many first states of a controller keep poles.

    If they are `frozen`, their inputs stay as well.
    """

    plants: tuple[Realization, ...]
    regions: tuple[Region, ...]
    kept: int
    frozen: bool

    @property
    def speed(self) -> float:
        return max(region.speed for region in self.regions)


@dataclass(frozen=True)
class Controllers(Parametrisation):
    model: Realization
    setting: Setting

    @cached_property
    def loops(self) -> list[Realization]:
        return [closed(plant, self.model) for plant in self.setting.plants]

    @property
    def poles(self) -> Array:
        """Those of all loops, one after another."""
        return np.concatenate([loop.poles for loop in self.loops])

    @cached_property
    def region(self) -> Region:
        """Its fields have an entry for each of the `poles`."""
        counts = [loop.order for loop in self.loops]
        return Region(*np.repeat(self.setting.regions, counts, axis=0).T)

    @property
    def is_stabilising(self) -> bool:
        try:
            return all(map(is_safely_stable, self.loops))
        except np.linalg.LinAlgError:
            return False

    def tangents(self, points: Array) -> list[Tangent]:
        model, kept = self.model, self.setting.kept
        basis = output_basis(model, points)[:, :, kept:]
        tangents = [Tangent(np.eye(len(model.C))[None], basis)]
        if self._first_row < model.order:
            seen = model.output_states(points, model.C)[:, :, self._first_row :]
            tangents.append(Tangent(seen, basis))
        return tangents

    def moved(self, steps: Sequence[Array]) -> Self | None:
        member = self.shifted(steps)
        return member if member.is_stabilising else None

    def shifted(self, steps: Sequence[Array]) -> Self:
        """Return it with steps added to the free columns of [C D] and [A B]."""
        matrix, n, kept = self.model.matrix, self.model.order, self.setting.kept
        matrix[n:, kept:] += steps[0]
        matrix[self._first_row : n, kept:] += steps[1] if steps[1:] else 0
        return replace(self, model=Realization.of_matrix(matrix, n))

    def penalty(self) -> float:
        return POLE_PRICE * float(np.sum(self._violations**2))

    def penalty_gradients(self) -> list[Array] | None:
        if not self.penalty():
            return None
        poles, region = self.poles, self.region
        too_slow, too_fast = self._violations
        is_by_damping = region.damping * np.abs(poles) > region.decay
        pulls = (too_fast + np.where(is_by_damping, too_slow, 0)) / poles
        pulls -= too_slow / poles.real
        return self.gradients_of_poles(2 * POLE_PRICE * pulls)

    def gradients_of_poles(self, factors: Array) -> list[Array]:
        """Return the gradient of the real part of a sum of the loops' `poles`."""
        ends = np.cumsum([loop.order for loop in self.loops])
        pairs = zip(self.loops, np.split(factors, ends[:-1]), strict=True)
        each = [self._gradients_in(loop, own) for loop, own in pairs]
        return [np.sum(parts, axis=0) for parts in zip(*each, strict=True)]

    def _gradients_in(self, loop: Realization, factors: Array) -> list[Array]:
        (nu, ny) = self.model.D.shape
        n = loop.order - self.model.order
        kept = self.setting.kept
        _, vectors, inverse, _ = loop.spectrum
        # The free columns multiply the controller's states, and what it measures.
        signals = np.vstack([vectors[n + kept :], loop.C[-ny:] @ vectors]).T
        signals = signals * factors[:, None]
        gradients = [((inverse @ loop.B[:, -nu:]).T @ signals).real]
        if self._first_row < self.model.order:
            gradients.append((inverse[:, n + self._first_row :].T @ signals).real)
        return gradients

    @property
    def _first_row(self) -> int:
        return self.setting.kept if self.setting.frozen else 0

    @cached_property
    def _violations(self) -> Array:
        """For each pole, the logarithms of how much too slow and too fast it is."""
        poles, region = self.poles, self.region
        ratios = region.least_decays(poles) / -poles.real, np.abs(poles) / region.speed
        return np.log(np.maximum(ratios, 1))


def stabilised(start: Controllers) -> Controllers | None:
    """Return a stabilising controller, by BFGS on the unstable poles; or None."""
    if start.is_stabilising:
        return start
    poles, region = start.poles, start.region
    # No pole is near this ray.
    points = (0.3 + 1j) * np.geomspace(*pole_band(poles), 12)
    # Each parameter is measured in what changes the response by about its own size.
    sizes = np.sqrt(squared_norms(start.model(points)))[:, None, None] + ROOT_TINY**0.5
    units = []
    for left, right, _ in start.tangents(points):
        rows, columns = (np.linalg.norm(side, axis=1) for side in (left, right))
        effects = (rows[:, :, None] * columns[:, None] / sizes).max(axis=0)
        # The first step, of length 1, then changes the response by a tenth.
        units.append(1 / np.where(effects > 0, 10 * effects, np.inf))
    ends = np.cumsum([unit.size for unit in units])

    def member(x: Array) -> Controllers:
        pieces = zip(np.split(x, ends[:-1]), units, strict=True)
        return start.shifted([piece.reshape(u.shape) * u for piece, u in pieces])

    def excess(x: Array) -> tuple[float, Array]:
        trial = member(x)
        try:
            poles = trial.poles
        except np.linalg.LinAlgError:
            # L-BFGS-B backs away from a huge cost, but cannot take infinity.
            return 1e300, 0 * x
        over = np.maximum(poles.real + region.least_decays(poles), 0)
        length = float(np.linalg.norm(over)) or TINY
        gradients = zip(trial.gradients_of_poles(over / length), units, strict=True)
        gradient = np.concatenate([(G * unit).ravel() for G, unit in gradients])
        return length / scale, gradient / scale

    def stop_if_stable(x: Array) -> None:
        poles = member(x).poles
        if np.all(-poles.real > region.least_decays(poles) / 3):
            raise StopIteration

    scale = float(np.max(poles.real + region.decay))
    settings = {"callback": stop_if_stable, "options": {"maxiter": _MOST_STEPS}}
    first = np.zeros(ends[-1])
    x = minimize(excess, first, method="L-BFGS-B", jac=True, **settings).x
    return member(x) if member(x).is_stabilising else None
