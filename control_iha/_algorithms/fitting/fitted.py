"""The way from the data to a fit: past a wild 0 Hz, and with or without asymptotes."""

from typing import NamedTuple

from control_iha._algorithms.fitting.asymptote import Asymptotes
from control_iha._algorithms.fitting.noise import is_wild_at_zero
from control_iha._algorithms.fitting.realizer import Realizer
from control_iha._algorithms.fitting.request import Request
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Data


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
    realizer, pins = Realizer(data, request), request.pins
    is_wild = request.may_be_wild and request.refine and is_wild_at_zero(data.samples)
    if is_wild := is_wild and not realizer.interpolant:
        slopes = None if data.derivatives is None else data.derivatives[1:]
        realizer = Realizer(data := Data(data.samples[1:], slopes), request)
    may_rise = is_continuous and not (
        request.is_bounded or (pins and pins.points.any())
    )
    may_rise &= not request.passivity or request.passivity.may_rise
    if not (may_rise and (request.refine or request.stable)):
        return Fitted(realizer, realizer.requested(), False, is_wild)

    def fit_rest(rest: Data, spent: int, tol: float | None) -> Realization:
        limits = request.order, request.most
        order, most = (None if n is None else max(n - spent, 0) for n in limits)
        return Realizer(
            rest, request._replace(order=order, tol=tol, most=most)
        ).requested()

    def fit_freely(other: Data) -> Realization:
        free = Request(most=request.most, stable=request.stable, effort=request.effort)
        return Realizer(other, free).requested()

    asymptotes = Asymptotes(data, request)
    if realizer.is_rational and (model := asymptotes.of_exact_data(fit_rest)):
        return Fitted(realizer, model, True, is_wild)
    model = plain = realizer.requested()
    if request.refine and not realizer.interpolant:
        model = asymptotes.better_than(plain, fit_rest, fit_freely) or plain
    if request.passivity and not pins:
        model = asymptotes.off_the_origin(model)
    return Fitted(realizer, model, model is not plain, is_wild)
