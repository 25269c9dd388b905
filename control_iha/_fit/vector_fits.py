"""Fits of any order, by vector fitting and truncation.

The number of poles rises in long strides from where the data's delays put it. That
finds hundreds of poles at once, but takes more states than `polished_fits.py`. The
result is truncated, and polished as far as a budget goes. At low effort, states are
truncated only if there would be more than the most allowed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._linalg.forms import from_modes, modes
from .._linalg.realization import Realization
from .._linalg.samples import MOST_ORDER, Samples
from .._linalg.stability import mirror_unstable
from .._optimiser.order_search import halfway, smallest_order
from .._reduce.loewner_pencil import representatives
from .._runtime.arrays import as_scale
from .._runtime.progress import advance, budget, portion
from .._runtime.tolerances import RANK_ROUNDING
from .fitter import Fitter, best_of
from .order_selection import Ascent, Candidate, InformationCriterion, OrderSearch
from .regularised_fit import NOISE, correlation_of
from .vector_fitting import Relocated, SharedFit, VectorFitter, pair_of

# A fit on the way takes so many steps. Twice as many gained under 3%.
_STEPS = 3
# A step of a polish counts as samples x (states x inputs)^2, about 1e9 to the second.
# Low effort affords a few at the lowest orders, where vector fitting is least reliable.
_POLISH_WORK = {"low": 1e4, "normal": 1e10, "high": 1e11}

IsEnough = Callable[[Realization], bool]


class VectorFits:
    """Fits of an expected `order`, to data whose longest delay makes these `turns`."""

    def __init__(
        self,
        whole: Fitter,
        order: int,
        turns: float = 0.0,
        most: int = MOST_ORDER,
        effort: str = "low",
    ) -> None:
        self._whole, self._effort, samples = whole, effort, whole.samples
        self._shape = samples.values.shape[1:]
        self._ports = min(self._shape)
        # With 2.4 poles a turn, the first fit is off the plateau of a delay.
        self._first = 2 * int(1.2 * turns) + 4
        pins = whole.pins and _stacked(whole.pins)
        self._stacked = search = Fitter(_stacked(samples), whole.stable, pins)
        # Twelve samples a pole leave room for three times the poles that are expected.
        count = max(1600, 12 * self._first, 12 * (order // self._ports))
        if len(samples) > count:
            search = search.on(search.samples[representatives(samples.values, count)])
        self._vector = VectorFitter(search)
        self._criterion = InformationCriterion(search, search.samples)
        self.most = min(most, self._ports * self._criterion.most_states)

    def automatic(self) -> Realization:
        """Return the model beyond which more states do not pay."""
        # At the data's floor, a polish has little to gain.
        return self._polished(self.unpolished, 0.1)

    @cached_property
    def unpolished(self) -> Realization:
        """The best fit, truncated until its misfit is up by 15%, or 1.5% in noise."""
        if self._is_taken_whole(self.best.model):
            return self.best.model
        errors = self._whole.samples.errors(self.best.model)
        loss = 0.15 if correlation_of(errors) > NOISE else 0.015
        allowed = (1 + loss) * np.linalg.norm(errors)
        return self._truncated(
            self.best, lambda model: self._whole.misfit(model) <= allowed
        )

    @cached_property
    def best(self) -> SharedFit:
        """The fit beyond which more poles do not pay. Truncation corrects its hope."""
        with portion(0.7), budget(self.most + 1):
            self._orders.ascend_to_the_end()
        return self._with_residues(self._orders.best(is_hopeful=True))

    def within(self, is_enough: IsEnough) -> Realization | None:
        """Return about the smallest model that is enough, if any is."""
        for fit in map(self._with_residues, self._orders.ascend()):
            if is_enough(fit.model):
                if self._is_taken_whole(fit.model):
                    return fit.model
                model = self._truncated(fit, is_enough)
                return model if is_enough(model) else None
        return None

    def of_order(self, order: int) -> Realization:
        return self._polished(self.unpolished_of_order(order, 20), 1.0)

    def unpolished_of_order(self, order: int, steps: int) -> Realization:
        """Return a model of an order, or of fewer states if the data fix no more."""
        poles, vector = self._poles_for(order), self._vector
        half = vector.grown(vector.constant, 2 * (poles // 4), _STEPS, 1)
        fit = self._with_residues(vector.grown(half, poles, steps, 2))
        if fit.model.order == order:
            return fit.model
        return self._refitted(fit.balanced(self._whole.samples).leading(order))

    @cached_property
    def _orders(self) -> OrderSearch[Relocated]:
        def rated(found: Relocated) -> Candidate[Relocated]:
            # Nothing below rounding errors is a gain.
            level = 2 * np.log(found.misfit + RANK_ROUNDING * self._criterion.size)
            return Candidate(found, level, level + 2 * found.penalty)

        def resized(parent: Candidate[Relocated], poles: int) -> Candidate[Relocated]:
            return rated(self._vector.grown(parent.fit, poles, _STEPS, 1))

        known, top = [rated(self._vector.constant)], self._poles_for(self.most)
        if top:
            known.append(resized(known[0], min(self._first, top)))
        # With 40% more poles, each fit costs what all before it did.
        ascent = Ascent(
            top, lambda poles: 2 * max(2, round(poles / 5)), is_done=self._is_done
        )
        return OrderSearch(self._criterion, resized, known, ascent)

    def _is_done(
        self, before: Candidate[Relocated], last: Candidate[Relocated]
    ) -> bool:
        """Whether a close fit gained under a tenth of its misfit by its last stride.

        No instrument has a relative error below 1e-4. A solver's data may, and give a
        little for every pole, so there the squared misfit must fall twentyfold.
        """
        left = last.fit.misfit / as_scale(self._criterion.size)
        return left < 0.02 and last.saving_on(before) < (3.0 if left < 1e-4 else 0.2)

    def _is_taken_whole(self, model: Realization) -> bool:
        return self._effort == "low" and model.order <= self.most

    def _poles_for(self, order: int) -> int:
        """Return enough for twice the states, so that a truncation has some choice."""
        wanted = max(2 * order // self._ports + 2, self._first)
        return min(wanted, order, self._criterion.most_states)

    def _truncated(self, fit: SharedFit, is_enough: IsEnough) -> Realization:
        """Return the smallest truncation that is enough, to 3%, or else the largest."""
        balanced = fit.balanced(self._whole.samples)

        def is_met(order: int) -> bool:
            advance("truncation to order %d", order)
            model = balanced.leading(order)
            return (model.is_stable or not self._whole.stable) and is_enough(model)

        def propose(too_low: int, enough: int) -> int | None:
            return None if too_low >= 0.97 * enough else halfway(too_low, enough)

        order = smallest_order(is_met, propose, -1, min(fit.model.order, self.most))
        if order == fit.model.order:
            return fit.model
        refitted = self._refitted(plain := balanced.leading(order))
        return refitted if is_enough(refitted) or not is_met(order) else plain

    def _refitted(self, model: Realization) -> Realization:
        model = mirror_unstable(model) if self._whole.stable else model
        if model.order and model.is_diagonalizable:
            model = from_modes(*modes(model), model.D)
        return self._whole.refitted(model).model

    def _polished(self, model: Realization, share: float) -> Realization:
        """Return the model after a share of the effort's work, in 100 steps at most."""
        work = share * _POLISH_WORK[self._effort]
        if not 0 < model.B.size**2 < work:
            return model
        search = self._whole.thinned(model.order, is_single=True)
        if not (steps := int(min(work / len(search.samples) / model.B.size**2, 100))):
            return model
        with budget(steps):
            fit = search.polish(search.admit(model), steps=steps, is_counted=True)
        return best_of(map(self._whole.refitted, (model, fit.model))).model

    def _with_residues(self, found: Relocated) -> SharedFit:
        """Return the fit to all samples, with priors firm enough to stop a runaway."""
        fitter = self._stacked
        pair = pair_of(found.poles, fitter.samples.values.shape[1])
        priors, bounds = self._vector.bounds(found.poles, found)
        lenient = priors._replace(allowances=1.5 * priors.allowances)
        thinning = (len(fitter.samples) / len(found.squares)) ** 0.5
        for firmness in 1, 4, 16:
            column = fitter.refitted(pair, bounds.emphasised(firmness * thinning)).model
            if not lenient.are_exceeded(column(priors.points)).any():
                break
        return SharedFit.of(found.poles, column, self._shape)


def _stacked(samples: Samples) -> Samples:
    """Return the same with all entries in one column."""
    return replace(samples, values=samples.values.reshape(len(samples), -1, 1))
