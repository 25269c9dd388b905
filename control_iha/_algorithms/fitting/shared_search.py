"""Quick fits of any order, by vector fitting and truncation.

The number of poles rises in long strides from where the data's delays put it. That is
far quicker than the search of `order_selection.py`, but it takes more states.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.shared_fit import SharedFit
from control_iha._algorithms.fitting.vector_fitting import (
    Relocated,
    VectorFitter,
    bounds,
    pair_of,
)
from control_iha._algorithms.interpolation.loewner_pencil import representatives
from control_iha._algorithms.optimiser.order_search import halfway, smallest_order
from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.stability import mirror_unstable
from control_iha._runtime.arrays import squared_norms
from control_iha._runtime.progress import advance, budget, portion
from control_iha._runtime.tolerances import RANK_ROUNDING

# Poles are sought on so many samples, or on more for those that are expected.
_FEWEST_SAMPLES = 1600
# Each of those gets so many, which leaves room for three times as many poles.
_SAMPLES_PER_POLE = 12
# The first fit has this many poles for each turn of a delay, which is off its plateau.
_POLES_PER_TURN = 2.4
# Each further fit has this share more, and so costs what all before it did.
_GROWTH = 0.4
# It is idle if the squared misfit falls by less than this power of e, which is a tenth
# of the misfit.
_IDLE = 0.2
# No instrument has a relative error below this, but a solver's data may.
_FINE = 1e-4
# They give a little for every pole, so there the squared misfit must fall twentyfold.
_IDLE_IF_FINE = 3.0
# The ascent ends with the first idle fit. Above each of these shares of the data, the
# misfit may be that of many modes which pay only together, and earns one more.
_PATIENT_ABOVE = np.array([0.02, 0.1, 0.3])
# A fit on the way takes so many steps. Twice as many gained under 3%.
_STEPS = 3
# One of a given order may take so many.
_LAST_STEPS = 20
# Outside the band the gain should stay within this many times the data's.
_MOST_OUTSIDE = 3.0
# Until it does, the priors there get these weights in turn.
_FIRMNESSES = 1, 4, 16
# A truncation starts from this many times its states, or it has too little choice.
_SURPLUS = 2
# Its order is found to this share.
_ORDER_RESOLUTION = 0.03

IsEnough = Callable[[Realization], bool]


class SharedSearch:
    """`turns` is the most that a delay makes in any entry; `order` is that expected."""

    def __init__(self, fitter: Fitter, turns: float, order: int) -> None:
        self._fitter, samples = fitter, fitter.samples
        self._shape, self._ports = (
            samples.values.shape[1:],
            min(samples.values.shape[1:]),
        )
        self._first = 2 * int(_POLES_PER_TURN * turns / 2) + 4
        expected = max(self._first, order // self._ports)
        count = max(_FEWEST_SAMPLES, _SAMPLES_PER_POLE * expected)
        pins = fitter.pins and _stacked(fitter.pins)
        self._stacked = search = Fitter(_stacked(samples), fitter.stable, pins)
        if len(samples) > count:
            search = search.on(search.samples[representatives(samples.values, count)])
        self._vector, self._numbers = (
            VectorFitter(search),
            2 * search.samples.values.size,
        )
        self._per_pole = samples.values[0].size + 1
        #: At least a third of the data is left over to judge a fit by.
        self.most_poles = 2 * self._numbers // 3 // self._per_pole - 1

    def best(self, most: int, *, is_tamed: bool = True) -> SharedFit:
        """Return the fit beyond which more poles do not pay."""
        *_, last = self._ascend(most)
        return self._with_residues(last, is_tamed)

    def first(self, is_enough: IsEnough, most: int) -> SharedFit | None:
        """Return the first fit on the way to the best that is enough, if any is."""
        fits = map(self._with_residues, self._ascend(most))
        return next((fit for fit in fits if is_enough(fit.model)), None)

    def of_order(self, order: int, steps: int = _LAST_STEPS) -> Realization:
        """The states are fewer if the data determine no more."""
        poles, vector = self._poles_for(order), self._vector
        half = vector.grown(vector.constant, 2 * (poles // 4), _STEPS, 1)
        fit = self._with_residues(vector.grown(half, poles, steps, 2))
        if fit.model.order == order:
            return fit.model
        return self._refitted(fit.balanced(self._fitter.samples).leading(order))

    def truncated(self, fit: SharedFit, is_enough: IsEnough, most: int) -> Realization:
        """Return about the smallest truncation that is enough, or one of the most."""
        balanced = fit.balanced(self._fitter.samples)

        def is_met(order: int) -> bool:
            advance("truncation to order %d", order)
            model = balanced.leading(order)
            return (model.is_stable or not self._fitter.stable) and is_enough(model)

        def propose(too_low: int, enough: int) -> int | None:
            is_near = enough - too_low <= _ORDER_RESOLUTION * enough
            return None if is_near else halfway(too_low, enough)

        order = smallest_order(is_met, propose, -1, min(fit.model.order, most))
        if order == fit.model.order:
            return fit.model
        refitted = self._refitted(plain := balanced.leading(order))
        return refitted if is_enough(refitted) or not is_met(order) else plain

    def _poles_for(self, order: int) -> int:
        wanted = max(_SURPLUS * order // self._ports + 2, self._first)
        return min(wanted, order, self.most_poles)

    def _refitted(self, model: Realization) -> Realization:
        model = mirror_unstable(model) if self._fitter.stable else model
        if model.order and model.is_diagonalizable:
            model = from_modes(*modes(model), model.D)
        return self._fitter.refitted(model).model

    def _ascend(self, most: int) -> Iterator[Relocated]:
        """Yield better and better fits, for a result with at most so many states."""
        most, vector, idle = self._poles_for(most), self._vector, 0
        yield (best := (found := vector.constant))
        while found.order < most and best.misfit > RANK_ROUNDING * vector.size:
            stride = 2 * max(2, round(_GROWTH * found.order / 2))
            poles = min(found.order + stride if found.order else self._first, most)
            with portion(_GROWTH), budget(1):
                before, found = found, vector.grown(found, poles, _STEPS, 1)
                advance("fit with %d poles: misfit %.3g", poles, found.misfit, work=1)
            if best.cost - found.cost > self._price(poles) - self._price(best.order):
                yield (best := found)
            is_fine = found.misfit < _FINE * vector.size
            is_idle = before.cost - found.cost < (_IDLE_IF_FINE if is_fine else _IDLE)
            idle = idle + 1 if is_idle else 0
            if idle > np.count_nonzero(best.misfit > _PATIENT_ABOVE * vector.size):
                return

    def _price(self, poles: int) -> float:
        """Return that of Schwarz's criterion."""
        numbers, parameters = self._numbers, poles * self._per_pole
        return float(np.log(numbers) * parameters / max(numbers - parameters, 1))

    def _with_residues(self, found: Relocated, is_tamed: bool = True) -> SharedFit:
        pair, fitter = pair_of(found.poles, self._per_pole - 1), self._stacked
        misfit = found.misfit * (len(fitter.samples) / len(found.squares)) ** 0.5
        priors = bounds(fitter, found.poles, misfit)
        allowed = _MOST_OUTSIDE**2 * squared_norms(fitter.samples.values).max()
        for firmness in _FIRMNESSES if is_tamed else _FIRMNESSES[:1]:
            column = fitter.refitted(pair, priors.emphasised(firmness)).model
            if squared_norms(column(priors.points)).max() <= allowed:
                break
        return SharedFit.of(found.poles, column, self._shape)


def _stacked(samples: Samples) -> Samples:
    """Return the same with all entries in one column."""
    return replace(samples, values=samples.values.reshape(len(samples), -1, 1))
