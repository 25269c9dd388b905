"""From samples to a model: exact interpolation where it holds, and else a fit."""

from functools import cache, cached_property

import numpy as np

from control_iha._algorithms.fitting.exact_data import EXACT, NEARLY_EXACT, Interpolator
from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.instability import poles_not_stable, unstable_poles
from control_iha._algorithms.fitting.noise import knee_of_noise, whitened
from control_iha._algorithms.fitting.order_selection import MOST_STATES, OrderSearch
from control_iha._algorithms.fitting.passive_fitter import PassiveFitter
from control_iha._algorithms.fitting.peaks import Excess, unexplained_peak
from control_iha._algorithms.fitting.regularised_fit import Fit
from control_iha._algorithms.interpolation.loewner_pencil import representatives
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data
from control_iha._models.small.stability import is_safely_stable
from control_iha._runtime.arrays import Array, as_scale
from control_iha._runtime.progress import budget, portion
from control_iha._runtime.tolerances import RANK_ROUNDING, RESPONSE_ROUNDING

# Poles are sought on this many samples, and only then polished on all.
_SEARCH_SAMPLES = 1200
# Many channels need fewer, down to this; a single order can afford twice as many.
_FEWEST_SAMPLES = 400
# A stable fit with this relative misfit has no unstable rival. Measurements and field
# solvers break causality by about as much.
_GOOD_ENOUGH = 1e-3
# Weights are right for errors whose neighbours have a correlation below this.
_MOSTLY_NOISE = 0.7
# A polish ends at one part in so many of what its states would take out of noise.
_NOISE_PARTS = 300
# Short of the noise, it ends at this fall of the cost.
_MODELLING_GAIN = 2e-3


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
        self._exact = Interpolator(data, least_order)
        self.pencil, self.relative_error = self._exact.pencil, data.relative_error
        self._all = Fitter(samples, stable)
        fewest = _FEWEST_SAMPLES * (2 if least_order else 1)
        count = max(_SEARCH_SAMPLES // min(samples.values.shape[1:]), fewest, 3 * most)
        self._search = self._all.on(samples[representatives(samples.values, count)])
        self._orders = OrderSearch(self._search, samples, most, self.pencil)
        self.most_states = self._orders.top
        self._passive = passivity and PassiveFitter(self._search, self._all, passivity)

    @property
    def is_rational(self) -> bool:
        """Whether the data are exactly those of a rational function, proper or not."""
        return self._exact.is_rational

    def automatic(self) -> Realization:
        """Return the model beyond which more states do not pay."""
        with portion(0.5 if self._passive else 1.0):
            free = self._free_automatic()
        return self._constrained(free, keeps_order=False)

    def of_order(self, order: int) -> Realization:
        """Return a model of this order, or a smaller one that is exact."""
        with portion(0.5 if self._passive else 1.0):
            free = self._free_of_order(order)
        return self._constrained(free, keeps_order=True)

    def _constrained(self, free: Realization, *, keeps_order: bool) -> Realization:
        if not self._passive:
            return free
        if not self._refine:
            return self._passive.proved(free)
        smaller = self._orders.below(free.order)
        return self._passive.fit(free, smaller, keeps_order=keeps_order)

    def _free_automatic(self) -> Realization:
        # No more states than those of rational data help, even if they are unstable.
        known = self._exact.model if self._exact.is_rational else self.interpolant
        if known and known.order <= self._most_exact:
            return self._free_of_order(known.order)
        with portion(), budget(self.most_states + 1):
            evened = self._with_even_noise() if self._refine else None
            fit = evened or self._orders.best()
        if evened:
            return self._finished(evened.model).model
        if not (self._refine and self._determines(fit.order)):
            return self._free_of_order(fit.order)
        fit = self._finished(fit.model)
        larger = self._grown(self._all, fit)
        return (fit if larger is fit else self._finished(larger.model)).model

    def _with_even_noise(self) -> Fit | None:
        """Go on with each sample over its noise, if that follows the gain."""
        # A plain fit's last states may have followed the noise, and hidden it.
        rough = self._orders.rough()
        if not (knee := knee_of_noise(self._all.samples, rough[-1])):
            return None
        fitters = self._all, self._search
        whole, search = (each.on(whitened(each.samples, knee)) for each in fitters)
        orders = OrderSearch(search, whole.samples, self._most, self.pencil)
        orders.adopt(rough)
        fit = whole.polish(whole.admit(orders.best().model))
        fit = self._grown(whole, fit)
        return fit if fit.correlation < _MOSTLY_NOISE else None

    def _grown(self, whole: Fitter, fit: Fit) -> Fit:
        """Add the weak or narrow modes that show only among all the samples."""
        if len(self._search.samples) == len(whole.samples):
            return fit
        return OrderSearch(whole, whole.samples, self._most, None).grown(fit)

    def within(self, tol: float) -> Realization:
        """Return the smallest model found to meet `tol`, or else `automatic`."""

        @cache
        def attempt(order: int) -> Realization:
            if self.interpolant is not None and order >= self.interpolant.order:
                return self.of_order(self.interpolant.order)
            if not self._refine:
                return self.of_order(order)
            quick = self._orders.fit(order).model
            if self.relative_error(quick) > 2 * tol:
                return quick
            with portion():
                thorough = self.of_order(order)
            rivals = [thorough] if self._passive else [thorough, quick]
            return min(rivals, key=self.relative_error)

        with budget(self.most_states + 1):
            order = self._orders.first(lambda r: self.relative_error(attempt(r)) <= tol)
        return self.automatic() if order is None else attempt(order)

    def _free_of_order(self, order: int) -> Realization:
        exact = self.interpolant
        if exact is not None:
            is_rounding = self.relative_error(exact) < RANK_ROUNDING
            if exact.order == order or (exact.order < order and is_rounding):
                return self._polished(exact)
        start = self.pencil.realize(order)
        if not self._refine or not self._determines(order):
            return start if self._is_admissible(start) else self._all.admit(start).model
        search = self._search
        with portion(), budget(order + 1):
            grown = self._orders.fit(min(order, self.most_states))
        starts = [search.resize(fit, order) for fit in (search.admit(start), grown)]
        return self._finished(search.thorough(starts).model).model

    def unstable_poles(self, model: Realization, most: int) -> Array:
        """Return those of a model that fits far better, with at most so many states."""
        exact = self._exact.model if self._exact.is_rational else None
        if exact is not None and exact.order <= most:
            is_near = self.relative_error(model) < NEARLY_EXACT
            is_harmless = is_near and not self.interpolant
            return np.zeros(0) if is_harmless else poles_not_stable(exact)
        if most == 0 or self.relative_misfit(model) < _GOOD_ENOUGH:
            return np.zeros(0)
        fitter = Fitter(self._search.samples, False)
        return unstable_poles(fitter, self.pencil, fitter.misfit(model), most)

    def unexplained_peak(self, model: Realization) -> Excess | None:
        """Return a gain far above the data's that the samples do not vouch for."""
        is_vouched_for = self._is_the_source(model)
        return None if is_vouched_for else unexplained_peak(self._all, model)

    def relative_misfit(self, model: Realization) -> float:
        """Return the weighted errors' RMS value over the data's."""
        zero = Realization.static(0 * model.D)
        return self._all.misfit(model) / as_scale(self._all.misfit(zero))

    @cached_property
    def interpolant(self) -> Realization | None:
        """The Loewner realization, if it is exact and can be believed.

        An interpolant of noise reproduces it too, but is seldom stable or tame.
        """
        exact, model = self._exact, self._exact.model
        if model is None or model.order > self._most_exact:
            return None
        if not self._is_admissible(model):
            # It stays exact if its poles were only on the axis.
            model = self._all.admit(model).model
            return model if self._is_the_source(model) else None
        is_credible = exact.is_rational or exact.is_underdetermined
        return model if is_credible or not unexplained_peak(self._all, model) else None

    def _is_the_source(self, model: Realization) -> bool:
        return self._exact.is_rational and self.relative_error(model) < EXACT

    def _is_admissible(self, model: Realization) -> bool:
        return not self._stable or is_safely_stable(model)

    def _determines(self, order: int) -> bool:
        """Whether the values alone outnumber the parameters of a model."""
        p, m = self._data.samples.values.shape[1:]
        return self._data.real_points() * p * m >= order * (p + m) + p * m

    def _polished(self, model: Realization) -> Realization:
        if not (self._refine and self._determines(model.order)):
            return model
        if self.relative_error(model) < RESPONSE_ROUNDING:
            return model
        return min(model, self._finished(model).model, key=self._all.misfit)

    def _finished(self, model: Realization) -> Fit:
        """Polish on all samples, until the gain is far below what noise could give."""
        fit = self._all.admit(model)
        # The share of the squared misfit that each state would take out of noise.
        share = sum(model.D.shape) / (2 * self._all.samples.values.size)
        in_noise = model.order * share / _NOISE_PARTS
        tolerance = in_noise if fit.leaves_noise else _MODELLING_GAIN
        return self._all.polish(fit, tolerance=tolerance)
