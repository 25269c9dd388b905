"""What a user asks of a fit, and the way from the data to it."""

from typing import NamedTuple

from control_iha._algorithms.fitting.asymptote import Asymptotes
from control_iha._algorithms.fitting.noise import is_wild_at_zero
from control_iha._algorithms.fitting.realizer import Realizer
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data


class Request(NamedTuple):
    """An order, a tolerance or neither; and the most states for a search."""

    order: int | None
    tol: float | None
    most: int | None
    stable: bool
    refine: bool
    passivity: Passivity | None

    def realizer(self, data: Data) -> Realizer:
        return Realizer(
            data, self.order or 0, self.most, self.stable, self.refine, self.passivity
        )

    def met_by(self, realizer: Realizer) -> Realization:
        if self.order is not None:
            return realizer.of_order(self.order)
        return realizer.automatic() if self.tol is None else realizer.within(self.tol)


class Fitted(NamedTuple):
    """A model, and whether it has far poles for asymptotes or ignores a wild 0 Hz."""

    realizer: Realizer
    model: Realization
    is_asymptotic: bool
    is_wild: bool

    @property
    def error(self) -> float:
        return self.realizer.relative_error(self.model)


def fitted(data: Data, request: Request, is_continuous: bool) -> Fitted:
    realizer = request.realizer(data)
    is_wild = request.refine and is_wild_at_zero(data.samples)
    is_wild = is_wild and not realizer.interpolant
    if is_wild:
        slopes = None if data.derivatives is None else data.derivatives[1:]
        data = Data(data.samples[1:], slopes)
        realizer = request.realizer(data)
    is_passive = request.passivity is not None
    may_rise = not (request.passivity and request.passivity.is_bounded)
    if not (is_continuous and may_rise and (request.refine or request.stable)):
        return Fitted(realizer, request.met_by(realizer), False, is_wild)

    def fit_rest(rest: Data, spent: int, tol: float | None) -> Realization:
        limits = request.order, request.most
        order, most = (None if n is None else max(n - spent, 0) for n in limits)
        own = request._replace(order=order, tol=tol, most=most)
        return own.met_by(own.realizer(rest))

    def fit_freely(other: Data) -> Realization:
        return Realizer(other, 0, request.most, request.stable, True, None).automatic()

    most = request.most if request.order is None else request.order
    asymptotes = Asymptotes(
        data, request.stable, is_passive, request.order, request.tol, most
    )
    if realizer.is_rational and (model := asymptotes.of_exact_data(fit_rest)):
        return Fitted(realizer, model, True, is_wild)
    model = plain = request.met_by(realizer)
    if request.refine and not realizer.interpolant:
        model = asymptotes.better_than(plain, fit_rest, fit_freely) or plain
    if is_passive:
        model = asymptotes.off_the_origin(model)
    return Fitted(realizer, model, model is not plain, is_wild)
