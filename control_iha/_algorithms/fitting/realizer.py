"""From samples to a model: exact interpolation where it holds, and else a fit."""

from functools import cache, cached_property

import numpy as np

from control_iha._algorithms.fitting import delays
from control_iha._algorithms.fitting.exact_data import EXACT, NEARLY_EXACT, Interpolator
from control_iha._algorithms.fitting.fitter import Fitter, best_of
from control_iha._algorithms.fitting.free_fits import GrownFits, QuickFits, thinned
from control_iha._algorithms.fitting.instability import poles_not_stable, unstable_poles
from control_iha._algorithms.fitting.order_selection import POOR_FIT
from control_iha._algorithms.fitting.passive_fitter import PassiveFitter
from control_iha._algorithms.fitting.peaks import Excess, unexplained_peak
from control_iha._algorithms.fitting.pinned_values import (
    has_pins,
    least_order,
    with_pins,
)
from control_iha._algorithms.fitting.request import Request
from control_iha._algorithms.fitting.shared_search import SharedSearch
from control_iha._algorithms.interpolation.loewner_pencil import (
    MOST_ROWS,
    LoewnerPencil,
)
from control_iha._models.small.compliance import Compliance
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data, most_states
from control_iha._models.small.stability import is_safely_stable
from control_iha._runtime.arrays import Array, as_scale
from control_iha._runtime.progress import budget, portion
from control_iha._runtime.tolerances import RANK_ROUNDING, RESPONSE_ROUNDING

# Unless asked, a fit is grown to so many states at most. That takes tens of seconds.
_MOST_GROWN = 120
# A fit ends with about this many times the states that its delays need.
_BEYOND_NEED = 1.5
# Vector fitting needs more samples than this. Of fewer, the grown fit is quick too.
_FEW_SAMPLES = 30
# With more ports than this, a quick fit costs less than the grown ones that it spares.
_FEW_PORTS = 2
# A stable fit with this relative misfit has no unstable rival. Measurements and field
# solvers break causality by about as much.
_GOOD_ENOUGH = 1e-3
#: Above this one a fit is in doubt, if it ran out of states or was made quickly.
FAIR_FIT = 0.05
# A quick fit replaces a grown one that ran out, if it has this share of its misfit.
_CLEARLY_BETTER = 0.8


class Realizer:
    """Realizes one set of data as a request asks."""

    def __init__(self, data: Data, request: Request) -> None:
        self._data, self._request, samples = data, request, data.samples
        self._all = Fitter(samples, request.stable, request.pins)
        self.relative_error = data.relative_error
        is_sweep = self._all.regulariser.is_sweep
        self._turns = delays.turns(samples) * is_sweep
        #: What the data's delays take.
        self.states_needed = delays.states_needed(self._turns)
        self._may_be_quick = request.refine and is_sweep and len(samples) > _FEW_SAMPLES
        # A quick fit's spare modes cancel each other, which a compliance's cannot.
        is_low = request.effort == "low" and not isinstance(
            request.passivity, Compliance
        )
        self._is_low = self._may_be_quick and is_low

        self._most_grown = (
            max(_MOST_GROWN, request.order or 0)
            if request.most is None
            else request.most
        )

    def requested(self) -> Realization:
        order, tol = self._request.order, self._request.tol
        if order is not None:
            return self._of_order(order)
        return self._automatic() if tol is None else self._within(tol)

    @property
    def is_rational(self) -> bool:
        """Whether the data are exactly those of a rational function, proper or not."""
        return not self._is_low and self._exact.is_rational

    @property
    def pencil(self) -> LoewnerPencil:
        return self._exact.pencil

    @property
    def most_states(self) -> int:
        """The highest order that a search may reach."""
        if self._is_low or self._is_long:
            return self._quick.most
        top = self._grown.orders.top
        return (
            max(top, self._quick.most)
            if self._may_be_quick and top == self._most_grown
            else top
        )

    @cached_property
    def interpolant(self) -> Realization | None:
        """The Loewner realization, if it is exact and can be believed.

        An interpolant of noise reproduces it too, but is seldom stable or tame.
        """
        if (model := self._exact_model) is None:
            return None
        if not self._is_admissible(model):
            # It stays exact if its poles were only on the axis.
            model = self._all.admit(model).model
            return model if self._is_the_source(model) else None
        is_credible = self._exact.is_rational or self._exact.is_underdetermined
        return model if is_credible or not unexplained_peak(self._all, model) else None

    def unstable_poles(self, model: Realization, most: int) -> Array:
        """Return those of a model that fits far better, with at most so many states."""
        exact = self._exact.model if self.is_rational else None
        if exact is not None and exact.order <= most:
            is_near = self.relative_error(model) < NEARLY_EXACT
            is_harmless = is_near and not self.interpolant
            return np.zeros(0) if is_harmless else poles_not_stable(exact)
        enough = FAIR_FIT if self._is_low or self._is_long else _GOOD_ENOUGH
        # The rivals are polished, which would take far longer than a quick fit did.
        is_costly = model.order > self._most_grown or (
            self._is_low and self._request.order is not None
        )
        if most == 0 or is_costly or self.relative_misfit(model) < enough:
            return np.zeros(0)
        fitter = Fitter(self._search.samples, False)
        return unstable_poles(
            fitter, self.pencil, fitter.misfit(model), min(most, self._most_grown)
        )

    def unexplained_peak(self, model: Realization) -> Excess | None:
        """Return a gain far above the data's that the samples do not vouch for."""
        is_bounded = self._request.is_bounded
        if self._is_the_source(model) and not is_bounded:
            return None
        return unexplained_peak(
            self._all, model, is_bounded, self._is_the_source(model)
        )

    def relative_misfit(self, model: Realization) -> float:
        """Return the weighted errors' RMS value over the data's."""
        samples = self._data.samples
        size = np.linalg.norm(samples.weigh(samples.values))
        return self._all.misfit(model) / as_scale(size)

    def _automatic(self) -> Realization:
        with portion(0.5 if self._request.passivity else 1.0):
            free = self._free_automatic()
            if free.order < (least := least_order(self._request.pins)):
                free = self._free_of_order(least)
        return self._constrained(free, keeps_order=False)

    def _of_order(self, order: int) -> Realization:
        """Return a model of this order, or a smaller one that is exact."""
        with portion(0.5 if self._request.passivity else 1.0):
            free = self._free_of_order(order)
        return self._constrained(free, keeps_order=True)

    def _within(self, tol: float) -> Realization:
        """Return the smallest model found to meet `tol`, or else the automatic one."""

        def is_met(model: Realization) -> bool:
            return model.order >= least and self.relative_error(model) <= tol

        @cache
        def attempt(order: int) -> Realization:
            order = max(order, least)
            if self.interpolant is not None and order >= self.interpolant.order:
                return self._of_order(self.interpolant.order)
            if not self._request.refine:
                return self._of_order(order)
            quick = self._grown.orders.fit(order).model
            if self.relative_error(quick) > 2 * tol:
                return quick
            with portion():
                thorough = self._of_order(order)
            is_constrained = self._request.passivity or self._request.pins
            rivals = [thorough] if is_constrained else [thorough, quick]
            return min(rivals, key=self.relative_error)

        least = least_order(self._request.pins)
        is_quick = self._is_low or (not self.interpolant and self._is_long)
        if not is_quick:
            with budget(self._grown.orders.top + 1):
                order = self._grown.orders.first(lambda r: is_met(attempt(r)))
            if order is not None:
                return attempt(order)
        if is_quick or self._has_run_out(self._grown.orders.best().model):
            free = self._quick.within(is_met)
            if free and is_met(model := self._constrained(free, keeps_order=False)):
                return model
        return self._automatic()

    def _free_automatic(self) -> Realization:
        # No more states than those of rational data help, even if they are unstable.
        if known := (self._exact_model if self.is_rational else self.interpolant):
            return self._free_of_order(known.order)
        if self._is_low or self._is_long:
            return self._quick.automatic
        if not (self._request.refine and self._determines(self._grown.orders.top)):
            with portion(), budget(self._grown.orders.top + 1):
                order = self._grown.orders.best().order
            if not (self._request.refine and self._determines(order)):
                return self._free_of_order(order)
        model = self._grown.automatic()
        if self._has_run_out(model):
            quick = self._quick.automatic
            if self._all.misfit(quick) < _CLEARLY_BETTER * self._all.misfit(model):
                return quick
        return self._further(model)

    def _free_of_order(self, order: int) -> Realization:
        if (exact := self.interpolant) is not None:
            is_rounding = self.relative_error(exact) < RANK_ROUNDING
            if exact.order == order or (exact.order < order and is_rounding):
                return self._polished(exact)
        is_high = order > (_MOST_GROWN / 3 if self._is_long else _MOST_GROWN)
        if (
            self._may_be_quick
            and (self._is_low or is_high)
            and order <= self._quick.most
        ):
            return self._quick.of_order(order)
        if self._request.refine and self._determines(order):
            return self._further(self._grown.of_order(order))
        start = self.pencil.realize(order)
        return start if self._is_admissible(start) else self._all.admit(start).model

    def _further(self, model: Realization) -> Realization:
        """At high effort, trade poles once more, and from vector fitting's too."""
        if self._request.effort != "high" or not model.order:
            return model
        starts, fits = [model], [self._all.admit(model)]
        if self._may_be_quick and model.order <= self._quick.most:
            starts.append(self._quick.of_order(model.order))
        for start in starts:
            with portion():
                fits.append(self._grown.thorough([start], model.order))
        return best_of(fit for fit in fits if fit.misfit <= fits[0].misfit).model

    def _constrained(self, free: Realization, *, keeps_order: bool) -> Realization:
        request = self._request
        free = with_pins(free, self._all.samples, request.pins)
        if not request.passivity:
            return free
        passive = PassiveFitter(self._search, self._all, request.passivity)
        most = 3 * _MOST_GROWN if request.effort == "high" else _MOST_GROWN
        if self._is_low or not request.refine or free.order > most:
            return passive.nearest(free)
        smaller = self._grown.orders.below(free.order)
        return passive.fit(free, smaller, keeps_order=keeps_order)

    def _has_run_out(self, model: Realization) -> bool:
        """Whether a grown fit stopped at its ceiling, or on the plateau of a delay."""
        is_short = (
            model.order < self.states_needed or self.relative_misfit(model) > POOR_FIT
        )
        is_near_the_top = (
            _BEYOND_NEED * model.order > _MOST_GROWN and self._request.most is None
        )
        return self._may_be_quick and (is_short or is_near_the_top)

    @cached_property
    def _is_long(self) -> bool:
        """Entries may share their states, so a quick fit must confirm the count."""
        most = _MOST_GROWN / _BEYOND_NEED
        if not (self._may_be_quick and self.states_needed > most):
            return False
        is_certain = 2 * self._turns.max() > most or self._request.order is not None
        return is_certain or self._quick.automatic.order > most

    @cached_property
    def _exact(self) -> Interpolator:
        """At low effort the pencil serves only the report, and may be small."""
        rows = MOST_ROWS // 4 if self._is_low else MOST_ROWS
        order = 0 if self._is_low else self._request.order or 0
        return Interpolator(self._data, order, rows)

    @cached_property
    def _exact_model(self) -> Realization | None:
        """Only a search has a limit by default; an exact model may be of any order."""
        most, pins = self._request.most, self._request.pins
        model = None if self._is_low else self._exact.model
        if model is None or (most is not None and model.order > most):
            return None
        return (
            model
            if not pins or has_pins(model, self._data.samples, pins, NEARLY_EXACT)
            else None
        )

    @cached_property
    def _search(self) -> Fitter:
        return thinned(self._all, self._most_grown, is_single=bool(self._request.order))

    @cached_property
    def _grown(self) -> GrownFits:
        has_floor = self._may_be_quick and min(self._turns.shape) > _FEW_PORTS
        floor = (lambda: self._quick.floor()) if has_floor else None
        return GrownFits(self._all, self._search, self._most_grown, self.pencil, floor)

    @cached_property
    def _quick(self) -> QuickFits:
        request, shape = self._request, self._data.samples.values.shape[1:]
        search = SharedSearch(self._all, self._turns.max(), request.order or 0)
        most = most_states(shape) if request.most is None else request.most
        return QuickFits(self._all, search, most, request.effort)

    def _is_the_source(self, model: Realization) -> bool:
        return (self._is_low or self.is_rational) and self.relative_error(model) < EXACT

    def _is_admissible(self, model: Realization) -> bool:
        return not self._request.stable or is_safely_stable(model)

    def _determines(self, order: int) -> bool:
        """Whether the values alone outnumber the parameters of a model."""
        p, m = self._data.samples.values.shape[1:]
        return self._data.real_points() * p * m >= order * (p + m) + p * m

    def _polished(self, model: Realization) -> Realization:
        if not (self._request.refine and self._determines(model.order)):
            return model
        if self.relative_error(model) < RESPONSE_ROUNDING:
            return model
        return min(model, self._all.finished(model).model, key=self._all.misfit)
