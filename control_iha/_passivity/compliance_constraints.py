"""The constraints of a compliance, which its coordinates keep without any set."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.constraints import Constraints, Feasible, Sampler
from .._optimiser.parametrisation import Sampled
from .._optimiser.pins import pin
from .._runtime.arrays import FAR, Array, as_scale, gains, semidefinite_factor
from .._runtime.tolerances import ENTRY_ROUNDING, RANK_ROUNDING
from .compliance_form import ComplianceModels, Mode, assembled, passive_modes
from .kinds import Compliance, HalfSpaces, Passivity
from .passive_constraints import HalfSpaceConstraints, PassiveConstraints


def constraints_for(
    passivity: Passivity | None, pins: Samples | None = None
) -> Constraints:
    if isinstance(passivity, Compliance):
        return ComplianceConstraints(pins, passivity=passivity)
    if isinstance(passivity, HalfSpaces):
        return HalfSpaceConstraints(pins, passivity=passivity)
    return Constraints(pins)


@dataclass(frozen=True, eq=False)
class ComplianceConstraints(PassiveConstraints):
    passivity: Compliance = field(kw_only=True)

    def projected(self, parametrised: Any, samples: Sampled) -> Feasible[Any] | None:
        if isinstance(parametrised, ComplianceModels):
            return Feasible(parametrised, [])
        model = parametrised.model
        weight = as_scale(samples.linearised(model).magnifications().max())
        # What a start leaves idle gets a little of its error, so that the descent can
        # use it.
        least = 1e-2 * gains(samples.errors(model)).max() / weight
        directions = np.eye(len(model.D))
        chosen = [
            mode.with_least_peak(least, directions[k % len(directions)])
            for k, mode in enumerate(passive_modes(model, self._rigid(model)))
        ]
        found = self._pinned(self._sum(chosen, model, least), samples)
        return Feasible(found, []) if found else None

    def proved(self, model: Realization, sampler: Sampler) -> Realization:
        """Return it with a passive D, since a mass makes a negative one unstable."""
        root = semidefinite_factor(model.D)
        D = root @ root.T
        D += len(D) * ENTRY_ROUNDING * np.diag(D.diagonal())
        return model.with_output(model.C, (D + D.T) / 2)

    def relieved(self, target: Realization) -> Realization:
        return self._sum(passive_modes(target, self._rigid(target)), target).model

    def truncations(
        self, target: Realization, order: int, samples: Samples
    ) -> list[Realization]:
        """Return the strongest modes or the slowest, with the others' static part."""
        every = passive_modes(target, self._rigid(target))
        weights = samples.magnifications()
        heights = np.array(
            [(weights * mode.gains(samples.points)).max() for mode in every]
        )
        slowest = np.flatnonzero(heights > RANK_ROUNDING * heights.max(initial=0))
        selections = [
            _filling(every, ranks, order) for ranks in (np.argsort(-heights), slowest)
        ]
        distinct = dict.fromkeys(map(tuple, selections))
        sums = (self._sum([every[k] for k in chosen], target) for chosen in distinct)
        return [found.model for each in sums if (found := self._pinned(each, samples))]

    def _sum(
        self, chosen: list[Mode], like: Realization, least: float = 0.0
    ) -> ComplianceModels:
        """Return the modes with a model's DC gain, unless D is pinned."""
        static = like(np.zeros(1, complex))[0].real
        total = assembled(chosen, self._rigid(like), static, least)
        root = self._pinned_root
        return total if root is None else replace(total, F=root)

    def _pinned(
        self, start: ComplianceModels, samples: Sampled
    ) -> ComplianceModels | None:
        return pin(start, samples, self.pins) if self.pins else start

    @cached_property
    def _pinned_root(self) -> Array | None:
        if self.pins is None or self.pins.points[-1] != FAR:
            return None
        return semidefinite_factor(self.pins.values[-1].real)

    def _rigid(self, model: Realization) -> Array:
        """Return the W of `compliance_form.py`."""
        mobility = self.passivity.mobility
        W = semidefinite_factor(0 * model.D if mobility is None else 2 * mobility)
        return W[:, W.any(axis=0)]


def _filling(every: list[Mode], ranks: Array, order: int) -> list[int]:
    """Return the places of the modes that fit in the order, taken in turn."""
    chosen = []
    for k in ranks:
        if every[k].states <= order:
            chosen.append(int(k))
            order -= every[k].states
    return sorted(chosen)
