"""From samples to a model: exact interpolation where it holds, and else a fit.

The fit is made in one of two ways, which is chosen once: `polished_fits.py` for few
states, and `vector_fits.py` for many or at low effort. Pins and passivity come last.
"""

from functools import cache, cached_property

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Data, most_states
from .._linalg.stability import is_safely_stable
from .._passivity.kinds import Compliance
from .._reduce.loewner_pencil import MOST_ROWS, LoewnerPencil
from .._runtime.arrays import Array, gains
from .._runtime.progress import portion
from .._runtime.tolerances import RANK_ROUNDING, RESPONSE_ROUNDING
from . import delays
from .asymptote import Asymptotes
from .diagnosis import (
    Excess,
    poles_not_stable,
    prefers_the_conjugate,
    unexplained_peak,
    unstable_poles,
)
from .exact_data import EXACT, NEARLY_EXACT, Interpolator
from .fitter import Fitter
from .passive_fitter import PassiveFitter
from .polished_fits import PolishedFits
from .regularised_fit import correlation_of
from .request import Request, has_pins, least_order, with_pins
from .vector_fits import VectorFits

# Unless asked, polished fits grow to so many states at most, in tens of seconds.
_MOST_POLISHED = 120
#: Above this relative misfit a fit is in doubt, if it ran out of states or was quick.
FAIR_FIT = 0.05


class Realizer:
    """The models of one set of data, as a request asks for them."""

    def __init__(self, data: Data, request: Request) -> None:
        self.data, self.request, samples = data, request, data.samples
        self._all = Fitter(samples, request.stable, request.pins)
        is_sweep = self._all.regulariser.is_sweep
        self._turns = delays.turns(samples) * is_sweep
        #: What the data's delays take.
        self.states_needed = delays.states_needed(self._turns)
        self._suits_vector_fitting = request.refine and is_sweep and len(samples) > 30
        # A vector fit's spare modes cancel each other, which a compliance's cannot.
        is_low = request.effort == "low" and self._suits_vector_fitting
        self._is_low = is_low and not isinstance(request.passivity, Compliance)
        #: For each passive model that was made, the free fit that it came from.
        self.free_fits: dict[Realization, Realization] = {}

    def requested(self) -> Realization:
        order, tol = self.request.order, self.request.tol
        if tol is not None and (model := self._within(tol)) is not None:
            return model
        with portion(0.5 if self.request.passivity else 1.0):
            free = self._automatic() if order is None else self._of_order(order)
            if free.order < (least := least_order(self.request.pins)):
                free = self._of_order(least)
        return self._constrained(free, keeps_order=order is not None)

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
        return self._fits.most

    @cached_property
    def interpolant(self) -> Realization | None:
        """The Loewner realization, if it is exact and can be believed.

        An interpolant of noise reproduces it too, but is seldom stable or tame.
        """
        if (model := self._exact_model) is None:
            return None
        if not self._is_admissible(model):
            # The model stays exact if its poles were only on the axis.
            model = self._all.admit(model).model
            return model if self._is_the_source(model) else None
        is_credible = self._exact.is_rational or self._exact.is_underdetermined
        return model if is_credible or not self.unexplained_peak(model) else None

    def unstable_poles(self, model: Realization, most: int) -> Array:
        """Return those of a model that fits far better, with at most so many states."""
        exact = self._exact.model if self.is_rational else None
        if exact is not None and exact.order <= most:
            is_near = self.data.relative_error(model) < NEARLY_EXACT
            is_harmless = is_near and not self.interpolant
            return np.zeros(0) if is_harmless else poles_not_stable(exact)
        # Measurements and field solvers break causality by about 0.1%. No rival is far
        # better than a fair fit that leaves much noise, or that was not polished.
        is_smooth = correlation_of(self.data.samples.errors(model)) > 0.8
        is_polished = isinstance(self._fits, PolishedFits)
        enough = 1e-3 if is_smooth and is_polished else FAIR_FIT
        # The rivals are polished, which would take far longer than a vector fit did.
        limit, is_given = self._most(_MOST_POLISHED), self.request.order is not None
        is_costly = model.order > limit or (self._is_low and is_given)
        if most == 0 or is_costly or self.data.misfit(model) < enough:
            return np.zeros(0)
        fitter, most = Fitter(self._search.samples, False), min(most, limit)
        return unstable_poles(fitter, self.pencil, fitter.misfit(model), most)

    def unexplained_peak(self, model: Realization) -> Excess | None:
        """Return a gain far above the data's that the samples do not vouch for."""
        is_bounded, is_exact = self.request.is_bounded, self._is_the_source(model)
        if is_exact and not is_bounded:
            return None
        top = gains(self.data.samples.values + self.data.known).max()
        return unexplained_peak(self._all, model, top, is_bounded, is_exact)

    @cached_property
    def is_reversed(self) -> bool:
        """Whether the data's phase has the opposite sign to a stable system's."""
        is_in_doubt = self._suits_vector_fitting and self.request.stable
        return is_in_doubt and prefers_the_conjugate(self._all)

    @cached_property
    def _fits(self) -> PolishedFits | VectorFits:
        """The way to fit. A vector fit tells how many states an open order takes."""
        order, rival = self.request.order, None
        if self._suits_vector_fitting and (order or 0) <= self._vector.most:
            if self._is_low or self._takes_many_states():
                return self._vector
            rival = self._vector
        most, effort = self._most(_MOST_POLISHED), self.request.effort
        return PolishedFits(self._all, self._search, self.pencil, most, rival, effort)

    def _takes_many_states(self) -> bool:
        """Whether polished fits would be too dear. Those of a delay gain little."""
        is_delayed = self.states_needed > _MOST_POLISHED * 2 / 3
        if self.request.order is not None:
            return self.request.order > _MOST_POLISHED / (3 if is_delayed else 1)
        most, vector = _MOST_POLISHED * (2 / 3 if is_delayed else 1), self._vector
        # Entries may share their states, so only the longest delay is certain.
        if 2 * self._turns.max() > most:
            return True
        return vector.best.model.order > most and vector.unpolished.order > most

    def _automatic(self) -> Realization:
        # No more states than those of rational data help, even if they are unstable.
        if known := (self._exact_model if self.is_rational else self.interpolant):
            return self._of_order(known.order)
        fits = self._fits
        can_refine = self.request.refine and self._determines(fits.most)
        if isinstance(fits, PolishedFits) and not can_refine:
            return self._of_order(fits.settled_order())
        return fits.automatic()

    def _of_order(self, order: int) -> Realization:
        """Return a model of this order, or a smaller one that is exact."""
        if (exact := self.interpolant) is not None:
            is_rounding = self.data.relative_error(exact) < RANK_ROUNDING
            if exact.order == order or (exact.order < order and is_rounding):
                return self._polished(exact)
        if self.request.refine and self._determines(order):
            return self._fits.of_order(order)
        start = self.pencil.realize(order)
        return start if self._is_admissible(start) else self._all.admit(start).model

    def _within(self, tol: float) -> Realization | None:
        """Return the smallest model found to meet `tol`, if any does."""
        request, fits = self.request, self._fits
        least = least_order(request.pins)

        def is_met(model: Realization) -> bool:
            return model.order >= least and self.data.relative_error(model) <= tol

        @cache
        def finished(rough: Realization) -> Realization:
            order = max(rough.order, least)
            if self.interpolant is not None and order >= self.interpolant.order:
                order = self.interpolant.order
            elif request.refine and self.data.relative_error(rough) > 2 * tol:
                return rough
            with portion():
                model = self._constrained(self._of_order(order), keeps_order=True)
            if request.passivity or request.pins or not request.refine:
                return model
            return min(model, rough, key=self.data.relative_error)

        if isinstance(fits, VectorFits):
            free = fits.within(is_met)
            model = free and self._constrained(free, keeps_order=False)
        else:
            rough = fits.first(lambda each: is_met(finished(each)))
            model = rough and finished(rough)
        return model if model and is_met(model) else None

    def _constrained(self, free: Realization, *, keeps_order: bool) -> Realization:
        request = self.request
        if request.passivity:
            free = Asymptotes(self.data, request).off_the_origin(free)
        free = with_pins(free, self._all.samples, request.pins)
        if not request.passivity:
            return free
        passive = PassiveFitter(self._search, self._all, request.passivity)
        most = _MOST_POLISHED * (3 if request.effort == "high" else 1)
        if self._is_low or not request.refine or free.order > most:
            model = passive.nearest(free)
        else:
            fits = self._fits
            smaller = fits.smaller(free.order) if isinstance(fits, PolishedFits) else ()
            model = passive.fit(free, smaller, keeps_order=keeps_order)
        if not request.pins and self.data.misfit(model) > 1:
            model = passive.scaled_down(model)
        self.free_fits[model] = free
        return model

    def _most(self, default: int) -> int:
        """Return the most states for a search. Reversed data get few: all are idle."""
        order, most = self.request.order, self.request.most
        if most is not None:
            return most
        return 12 if order is None and self.is_reversed else max(default, order or 0)

    @cached_property
    def _exact(self) -> Interpolator:
        """At low effort the pencil serves only the report, and may be small."""
        rows = MOST_ROWS // 4 if self._is_low else MOST_ROWS
        order = 0 if self._is_low else self.request.order or 0
        return Interpolator(self.data, order, rows)

    @cached_property
    def _exact_model(self) -> Realization | None:
        """Only a search has a limit by default; an exact model may be of any order."""
        most, pins = self.request.most, self.request.pins
        model = None if self._is_low else self._exact.model
        if model is None or (most is not None and model.order > most):
            return None
        is_met = not pins or has_pins(model, self.data.samples, pins, NEARLY_EXACT)
        return model if is_met else None

    @cached_property
    def _search(self) -> Fitter:
        is_single = bool(self.request.order)
        return self._all.thinned(self._most(_MOST_POLISHED), is_single=is_single)

    @cached_property
    def _vector(self) -> VectorFits:
        request, shape = self.request, self.data.samples.values.shape[1:]
        most = self._most(most_states(shape))
        return VectorFits(
            self._all, request.order or 0, self._turns.max(), most, request.effort
        )

    def _is_the_source(self, model: Realization) -> bool:
        is_exact = self.data.relative_error(model) < EXACT
        return is_exact and (self._is_low or self.is_rational)

    def _is_admissible(self, model: Realization) -> bool:
        return not self.request.stable or is_safely_stable(model)

    def _determines(self, order: int) -> bool:
        """Whether the values alone outnumber the parameters of a model."""
        p, m = self.data.samples.values.shape[1:]
        return self.data.real_points() * p * m >= order * (p + m) + p * m

    def _polished(self, model: Realization) -> Realization:
        if not (self.request.refine and self._determines(model.order)):
            return model
        if self.data.relative_error(model) < RESPONSE_ROUNDING:
            return model
        return min(model, self._all.finished(model).model, key=self._all.misfit)
