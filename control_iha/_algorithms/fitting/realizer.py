"""From samples to a model: exact interpolation where it holds, and else a fit."""

from functools import cache, cached_property

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.guarded_fit import Fit
from control_iha._algorithms.fitting.instability import poles_not_stable, unstable_poles
from control_iha._algorithms.fitting.order_selection import MOST_STATES, OrderLadder
from control_iha._algorithms.fitting.passive_fitter import PassiveFitter
from control_iha._algorithms.fitting.peaks import Excess, unexplained_peak
from control_iha._algorithms.interpolation.loewner_pencil import (
    LoewnerPencil,
    representatives,
)
from control_iha._algorithms.optimiser.normal_form import is_safely_stable
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data
from control_iha._runtime.arrays import FAR, Array
from control_iha._runtime.progress import budget, portion

# Poles are sought on this many samples, and only then polished on all. Many channels
# need fewer.
_SEARCH_SAMPLES, _FEWEST_SAMPLES = 1200, 400
# A relative error that only data without noise allow.
_EXACT = 1e-9
# A stable fit with this relative misfit has no unstable rival. Measurements and field
# solvers break causality by about as much.
_GOOD_ENOUGH = 1e-3
# Up to this many real numbers a channel, an interpolant is the most that data can say.
_FEW_NUMBERS = 24


class Realizer:
    """Realizes one set of data, with or without stability and refinement."""

    def __init__(
        self,
        data: Data,
        least_order: int,
        most: int | None,
        stable: bool,
        refine: bool,
        passivity: Passivity | None,
    ) -> None:
        self._data, self._stable, self._refine = data, stable, refine
        # Only the search has a limit by default; an exact model may be of any order.
        self._most_exact = np.inf if most is None else most
        self._most = most = max(MOST_STATES, least_order) if most is None else most
        samples = data.samples
        self.pencil = _pencil(data, least_order)
        self._all = Fitter(samples, stable)
        count = max(
            _SEARCH_SAMPLES // min(samples.values.shape[1:]), _FEWEST_SAMPLES, 3 * most
        )
        self._search = self._all.on(samples[representatives(samples.values, count)])
        self._ladder = OrderLadder(self._search, samples, most, self.pencil)
        self.most_states = self._ladder.top
        self._passive = passivity and PassiveFitter(self._search, self._all, passivity)

    def automatic(self) -> Realization:
        """Return the model beyond which more states do not pay."""
        with portion(0.7 if self._passive else 1.0):
            free = self._free_automatic()
        return self._constrained(free, keeps_order=False)

    def of_order(self, order: int) -> Realization:
        """Return a model of this order, or a smaller one that is exact."""
        with portion(0.7 if self._passive else 1.0):
            free = self._free_of_order(order)
        return self._constrained(free, keeps_order=True)

    def _constrained(self, free: Realization, *, keeps_order: bool) -> Realization:
        if not self._passive:
            return free
        if not self._refine:
            return self._passive.proved(free)
        return self._passive.fit(
            free, self._ladder.below(free.order), keeps_order=keeps_order
        )

    def _free_automatic(self) -> Realization:
        if self.interpolant is not None:
            return self._free_of_order(self.interpolant.order)
        with portion(0.8), budget(self.most_states + 1):
            fit = self._ladder.best()
        if not (self._refine and self._determines(fit.order)):
            return self._free_of_order(fit.order)
        fit = self._finished(fit.model)
        if len(self._search.samples) < len(self._all.samples):
            # A weak or narrow mode may show only among all the samples.
            ladder = OrderLadder(self._all, self._all.samples, self._most, None)
            if (larger := ladder.grown(fit)) is not fit:
                fit = self._finished(larger.model)
        return fit.model

    def within(self, tol: float) -> Realization:
        """Return the smallest model found to meet `tol`, or else `automatic`."""

        @cache
        def attempt(order: int) -> Realization:
            if self.interpolant is not None and order >= self.interpolant.order:
                return self.of_order(self.interpolant.order)
            if not self._refine:
                return self.of_order(order)
            quick = self._ladder.fit(order).model
            if self.relative_error(quick) > 2 * tol:
                return quick
            with portion(0.1):
                rivals = [self.of_order(order)] + [quick] * (not self._passive)
            return min(rivals, key=self.relative_error)

        with budget(self.most_states + 1):
            order = self._ladder.first(lambda r: self.relative_error(attempt(r)) <= tol)
        return self.automatic() if order is None else attempt(order)

    def _free_of_order(self, order: int) -> Realization:
        exact = self.interpolant
        if exact is not None:
            is_rounding = self.relative_error(exact) < 1e-12
            if exact.order == order or (exact.order < order and is_rounding):
                return self._polished(exact)
        start = self.pencil.realize(order)
        if not self._refine or not self._determines(order):
            return start if self._is_admissible(start) else self._all.admit(start).model
        search = self._search
        with portion(0.4), budget(order + 1):
            grown = self._ladder.fit(min(order, self.most_states))
        starts = [search.resize(fit, order) for fit in (search.admit(start), grown)]
        return self._finished(search.thorough(starts).model).model

    def unstable_poles(self, model: Realization, most: int) -> Array:
        """Return those of a model that fits far better, with at most so many states."""
        exact = self._exact_model if self._confirmed_rank else None
        if exact is not None and exact.order <= most:
            is_harmless = self._is_exact(model) and self.interpolant is None
            return np.zeros(0) if is_harmless else poles_not_stable(exact)
        if most == 0 or self.relative_misfit(model) < _GOOD_ENOUGH:
            return np.zeros(0)
        fitter = Fitter(self._search.samples, False)
        return unstable_poles(fitter, self.pencil, fitter.misfit(model), most)

    def unexplained_peak(self, model: Realization) -> Excess | None:
        """Return a gain far above the data's that the samples do not vouch for."""
        if self._confirmed_rank is not None and self.relative_error(model) < _EXACT:
            return None
        return unexplained_peak(self._all, model)

    def relative_misfit(self, model: Realization) -> float:
        """Return the weighted errors' RMS value over the data's."""
        silence = Realization.static(0 * model.D)
        return self._all.misfit(model) / (self._all.misfit(silence) or 1.0)

    def relative_error(self, model: Realization) -> float:
        """Return the largest error in any entry over the largest entry, unweighted."""
        samples = self._data.samples
        error = np.abs(samples.values - model(samples.points)).max()
        return float(error / (np.abs(samples.values).max() or 1.0))

    @cached_property
    def interpolant(self) -> Realization | None:
        """The Loewner realization, if it is exact and can be believed.

        Without a gap in the singular values the data need not be rational, and an
        interpolant of noise reproduces it too, but is seldom stable.
        """
        model, is_rational = self._exact_model, self._confirmed_rank is not None
        if model is None or model.order > self._most_exact:
            return None
        if not self._is_admissible(model):
            # It stays exact if its poles were only on the axis.
            nudged = self._all.admit(model).model
            return (
                nudged if is_rational and self.relative_error(nudged) < _EXACT else None
            )
        is_credible = is_rational or self._is_underdetermined()
        return model if is_credible or not unexplained_peak(self._all, model) else None

    @cached_property
    def _exact_model(self) -> Realization | None:
        """The Loewner realization at the pencil's rank, if that reproduces the data."""
        order, size = self._confirmed_rank, len(self.pencil.singular_values)
        if order is None and self._is_underdetermined():
            order = size
        elif order is None:
            order = int(np.count_nonzero(self._levels[1:] > 1e-13))
            if order >= size / 2:
                return None
        try:
            model = self.pencil.realize(order)
        except np.linalg.LinAlgError:
            return None
        return model if self._is_exact(model) else None

    def _is_exact(self, model: Realization) -> bool:
        return self.relative_error(model) < 1e3 * _EXACT

    @cached_property
    def _levels(self) -> Array:
        """The size of the data, and the Loewner singular values, as shares of it."""
        values = self.pencil.singular_values
        size = max(values.max(initial=0), np.abs(self._data.samples.values).max())
        return np.maximum(np.append(1, values / (size or 1.0)), 1e-16)

    @cached_property
    def _confirmed_rank(self) -> int | None:
        """The rank of the Loewner matrix, if it drops to the rounding level."""
        levels = self._levels
        gaps = np.where(levels[1:] < _EXACT, levels[:-1] / levels[1:], 0)
        # The last singular values of noise are small as well, and have gaps by chance.
        if gaps.max(initial=0) > 1e3 and gaps.argmax() <= max(0.8 * len(gaps), 40):
            return int(gaps.argmax())
        return None

    def _is_underdetermined(self) -> bool:
        """Whether there is too little data to tell noise from dynamics."""
        has_slopes = self._data.derivatives is not None
        return 2 * len(self._data.samples) <= _FEW_NUMBERS * (1 + has_slopes)

    def _is_admissible(self, model: Realization) -> bool:
        return not self._stable or is_safely_stable(model)

    def _determines(self, order: int) -> bool:
        """Whether the values alone outnumber the parameters of a model."""
        p, m = self._data.samples.values.shape[1:]
        return self._data.real_points() * p * m >= order * (p + m) + p * m

    def _polished(self, model: Realization) -> Realization:
        if not (self._refine and self._determines(model.order)):
            return model
        if self.relative_error(model) < 1e-13:
            return model
        return min(model, self._finished(model).model, key=self._all.misfit)

    def _finished(self, model: Realization) -> Fit:
        """Polish on all samples, until the gain is far below what noise could give."""
        fit = self._all.admit(model)
        resolution = (
            min(1e-2 * model.order**2 / self._all.samples.values.size, 3e-3) / 30
            if fit.leaves_noise
            else 3e-3
        )
        return self._all.polish(fit, steps=15, tolerance=resolution)


def _pencil(data: Data, least_order: int) -> LoewnerPencil:
    """Average the repeated samples, leave out one at infinity, and form the pencil."""
    points = data.samples.points
    is_new = np.append(True, np.abs(np.diff(points)) > 1e-14 * np.abs(points[1:]))
    first = np.flatnonzero(is_new)
    counts = np.diff(first, append=len(points))[:, None, None]
    finite = np.abs(points[first]) < FAR / 10

    def averaged(values: Array) -> Array:
        return (np.add.reduceat(values, first) / counts)[finite]

    slopes = None if data.derivatives is None else averaged(data.derivatives)
    values = averaged(data.samples.values)
    return LoewnerPencil(points[first][finite], values, slopes, least_order=least_order)
