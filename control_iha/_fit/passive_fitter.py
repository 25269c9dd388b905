"""The least-squares fit among the passive models.

    minimise the cost of `regularised_fit.py` over A, B, C and D, subject to passivity.

C and D cannot be eliminated here, so a free fit is projected on the passive models and
then moved by `descent.py`. Any barrier there steepens from stage to stage.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.realization import Realization
from .._optimiser.descent import Descent
from .._optimiser.effort import Stage
from .._optimiser.normal_form import StableModels, input_normal
from .._optimiser.norms import LeastSquares
from .._optimiser.parametrisation import Parametrisation
from .._passivity.compliance_constraints import ComplianceConstraints, constraints_for
from .._passivity.kinds import Passivity
from .._runtime.progress import advance, budget
from .fitter import Fitter
from .request import UnpinnedError, with_pins
from .resizing import with_modes

# Every start descends through this stage.
_SCREENING = Stage(32, 20)
# The best one goes on through this.
_POLISH = Stage(128, 15)
# The last stage is on all samples.
_FINISH = Stage(512, 8)


class _Descended(NamedTuple):
    best: Parametrisation
    last: Parametrisation


class PassiveFitter:
    """A fitter of passive models, whose `search` has some samples of `whole`."""

    def __init__(self, search: Fitter, whole: Fitter, passivity: Passivity) -> None:
        self._search, self._whole, self._pins = search, whole, whole.pins
        self._constraints = constraints_for(passivity, whole.pins)

    def fit(
        self, free: Realization, smaller: Iterable[Realization], *, keeps_order: bool
    ) -> Realization:
        """Return a passive model, given free fits of falling orders.

        A free fit often spends its last states on what no passive model can follow, so
        a smaller one may be the better start.
        """
        if self._constraints.are_met_by(free):
            return self.proved(free)
        first = best = self._projected(free)
        for model in smaller:
            if not best or self._score(model) < self._score(best.model):
                found = [*filter(None, [best, self._projected(model)])]
                best = self._better(*found) if found else None
        if best is None:
            raise UnpinnedError
        starts = [first, best] if first and best is not first else [best]
        if keeps_order:
            starts = [self._padded(start, free.order) for start in starts]
        with budget(len(starts) * _SCREENING.rounds + _POLISH.rounds + _FINISH.rounds):
            screened = (self._descended(self._search, s, _SCREENING) for s in starts)
            best = self._better(*(each.best for each in screened))
            # The last member has followed the barrier, even if it fits a little worse.
            polished = self._descended(self._search, best, _POLISH)
            finished = self._descended(self._whole, polished.last, _FINISH)
            return self.proved(self._better(finished.best, polished.best).model)

    def proved(self, model: Realization) -> Realization:
        """Return the nearest passive model with the same poles."""
        nearest = self._constraints.proved(model, lambda _: self._whole.samples)
        if not nearest and self._pins:
            raise UnpinnedError
        return nearest or self._constraints.relieved(model)

    def nearest(self, model: Realization) -> Realization:
        """Return the same for any kind; a compliance first gets its own form."""
        if isinstance(self._constraints, ComplianceConstraints):
            start = StableModels(model, self._search.pole_limits)
            found = self._constraints.projected(start, self._whole.samples)
            model = found.parametrised.model if found else model
        return self.proved(model)

    def scaled_down(self, model: Realization) -> Realization:
        """Return the best model between this one and zero, all of which are passive."""
        samples = self._whole.samples
        own, data = samples.weigh(model(samples.points)), samples.weigh(samples.values)
        share = np.clip(np.vdot(own, data).real / np.vdot(own, own).real, 0, 1)
        return model.with_output(share * model.C, share * model.D)

    def _better(self, *starts: Parametrisation) -> Parametrisation:
        return min(starts, key=lambda start: self._score(start.model))

    def _score(self, model: Realization) -> float:
        """Return the misfit, which each state must lower by half a per cent."""
        return self._whole.misfit(model) * 1.005**model.order

    def _projected(self, model: Realization) -> Parametrisation | None:
        """Return a passive start, or None if that cannot have the pins."""
        samples, pins = self._search.samples, self._pins
        try:
            model = input_normal(with_pins(model, samples, pins))
        except UnpinnedError:
            return None
        parametrised = StableModels(model, self._search.pole_limits)
        if (found := self._constraints.projected(parametrised, samples)) or pins:
            return found.parametrised if found else None
        return replace(parametrised, model=self.proved(model))

    def _padded(self, parametrised: Parametrisation, order: int) -> Parametrisation:
        """Return the start with idle modes where the errors want them."""
        model, search = parametrised.model, self._search
        if model.order == order:
            return parametrised
        if not isinstance(parametrised, StableModels):
            model = input_normal(model)
            parametrised = StableModels(model, search.pole_limits)
        band, idle = search.regulariser.band, order - model.order
        pair = with_modes(parametrised, search.samples, band, idle)
        C = np.pad(model.C, ((0, 0), (idle, 0)))
        return replace(parametrised, model=pair.with_output(C, model.D))

    def _descended(
        self, fitter: Fitter, start: Parametrisation, stage: Stage
    ) -> _Descended:
        """Return the best and the last model, once two rounds in a row were idle."""
        descent, idle = Descent(start, self._constraints), 0
        free = fitter.admit(start.model)
        best, (samples, least) = start, fitter.regularised(start.model, free)
        for _ in range(stage.rounds):
            fall = descent.round(samples, LeastSquares(1e-4, stage.power))
            model = descent.parametrised.model
            samples, cost = fitter.regularised(model, free)
            if cost < least:
                best, least = descent.parametrised, cost
            order, misfit = model.order, fitter.misfit(model)
            advance("passive fit of order %d: misfit %.3g", order, misfit, work=1)
            idle = idle + 1 if fall < 3e-3 else 0
            if idle == 2:
                break
        return _Descended(best, descent.parametrised)
