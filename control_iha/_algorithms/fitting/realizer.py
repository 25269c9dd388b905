"""From samples to a model: exact interpolation where it holds, and else a fit."""

from functools import cache, cached_property

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.order_selection import OrderLadder
from control_iha._algorithms.interpolation.loewner_pencil import (
    LoewnerPencil,
    representatives,
)
from control_iha._algorithms.optimiser.normal_form import is_safely_stable
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data
from control_iha._runtime.arrays import FAR, Array

# Poles are sought on this many samples, and only then polished on all.
_SEARCH_SAMPLES = 1200
# A relative error that only data without noise allow.
_EXACT = 1e-9
# An unstable model is worth a mention if its misfit is this much smaller, and the
# stable one's relative error is above the precision of any measurement.
_FAR_BETTER, _GOOD_ENOUGH = 5.0, 1e-6
# Up to this many real numbers a channel, an interpolant is the most that data can say.
_FEW_NUMBERS = 24


class Realizer:
    """Realizes one set of data, with or without stability and refinement."""

    def __init__(
        self, data: Data, least_order: int, stable: bool, refine: bool
    ) -> None:
        self._data, self._stable, self._refine = data, stable, refine
        samples = data.samples
        self.pencil = _pencil(data, least_order)
        self._all = Fitter(samples, stable)
        self._search = Fitter(
            samples[representatives(samples.values, _SEARCH_SAMPLES)], stable
        )
        self._ladder = OrderLadder(self._search, self.pencil)
        self.most_states = self._ladder.top

    def automatic(self) -> Realization:
        """Return the model whose error is the noise."""
        if self.interpolant is not None:
            return self.of_order(self.interpolant.order)
        order = self._ladder.climb()
        model = self.of_order(order, self._ladder.fit(order))
        if len(self._search.samples) < len(self._all.samples) and self._refine:
            # A weak or narrow mode may show only among all the samples.
            ladder = OrderLadder(self._all, self.pencil)
            model = ladder.grow(model)
        return model

    def within(self, tol: float) -> Realization:
        """Return the smallest model found to meet `tol`, or else `automatic`."""

        @cache
        def attempt(order: int) -> Realization:
            if self.interpolant is not None and order >= self.interpolant.order:
                return self.of_order(self.interpolant.order)
            if not self._refine:
                return self.of_order(order)
            quick = self._ladder.fit(order)
            is_close = self.relative_error(quick) < 2 * tol
            return self.of_order(order, quick) if is_close else quick

        def is_enough(order: int) -> bool:
            return self.relative_error(attempt(order)) <= tol

        order = self._ladder.climb(is_enough)
        return attempt(order) if is_enough(order) else self.automatic()

    def of_order(self, order: int, hint: Realization | None = None) -> Realization:
        """Return a model of this order, or a smaller one that is exact."""
        exact = self.interpolant
        if exact is not None and self._is_admissible(exact):
            is_rounding = self.relative_error(exact) < 1e-12
            if exact.order == order or (exact.order < order and is_rounding):
                return self._polished(exact)
        start = self.pencil.realize(order)
        if not self._refine or not self._determines(order):
            return start if self._is_admissible(start) else self._all.admit(start)
        search = self._search
        if hint and search.leaves_noise(hint):
            return self._polished(hint)
        starts = [search.resize(search.admit(start), order)] + ([hint] if hint else [])
        return self._polished(search.thorough(starts))

    def unstable_rival(self, model: Realization) -> Realization | None:
        """Return an unstable model of no higher order that fits far better, if any."""
        misfit = self._search.misfit(model)
        if model.order == 0 or self.relative_error(model) < _GOOD_ENOUGH:
            return None
        rival = self.interpolant
        if rival is None or rival.order > model.order:
            rival = self.pencil.realize(model.order)
            if self._refine:
                rival = Fitter(self._search.samples, False).quick([rival, model])
        is_better = self._search.misfit(rival) < misfit / _FAR_BETTER
        return rival if is_better and not is_safely_stable(rival) else None

    def relative_error(self, model: Realization) -> float:
        """Return the largest error in any entry over the largest entry, unweighted."""
        samples = self._data.samples
        error = np.abs(samples.values - model(samples.points)).max()
        return float(error / (np.abs(samples.values).max() or 1.0))

    @cached_property
    def interpolant(self) -> Realization | None:
        """The Loewner realization, if the data are those of a rational function."""
        order = self._exact_rank()
        is_confirmed = order is not None
        if order is None and not self._is_underdetermined():
            return None
        try:
            full_rank = len(self.pencil.singular_values)
            model = self.pencil.realize(full_rank if order is None else order)
        except np.linalg.LinAlgError:
            return None
        # An interpolant of noise reproduces it too, but is seldom stable.
        is_credible = is_confirmed or self._is_admissible(model)
        is_exact = self.relative_error(model) < 1e3 * _EXACT
        return model if is_credible and is_exact else None

    def _exact_rank(self) -> int | None:
        """Return the rank of the Loewner matrix, if it falls to the rounding level."""
        values = self.pencil.singular_values
        size = (
            max(values.max(initial=0), np.abs(self._data.samples.values).max()) or 1.0
        )
        levels = np.maximum(np.append(size, values) / size, 1e-16)
        gaps = np.where(levels[1:] < _EXACT, levels[:-1] / levels[1:], 0)
        # The last singular values of noise are small as well, and have gaps by chance.
        if gaps.max(initial=0) > 1e3 and gaps.argmax() <= max(0.8 * len(gaps), 40):
            return int(gaps.argmax())
        rank = int(np.count_nonzero(levels[1:] > 1e-13))
        return rank if rank < len(values) / 2 else None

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
        return self._all.finish(model)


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
