"""The way from the data to a fit: past integrators, a wild 0 Hz and a term in s."""

from functools import partial
from typing import NamedTuple

from control_iha._fit.asymptote import Asymptotes
from control_iha._fit.fitter import Fitter
from control_iha._fit.integrators import Integrators
from control_iha._fit.noise import is_wild_at_zero
from control_iha._fit.realizer import Realizer
from control_iha._fit.request import Request
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Data
from control_iha._linalg.timebase import Timebase


class Fitted(NamedTuple):
    """A model, and whether it has far poles for asymptotes or ignores a wild 0 Hz.

    Any `integrators` come on top of it, and are in the data's own time base.
    """

    realizer: Realizer
    model: Realization
    is_asymptotic: bool
    is_wild: bool
    integrators: Realization | None = None

    @property
    def order(self) -> int:
        return self.model.order + (self.integrators.order if self.integrators else 0)

    @property
    def error(self) -> float:
        return self.realizer.data.relative_error(self.model)

    @property
    def misfit(self) -> float:
        return self.realizer.data.misfit(self.model)


def fitted(data: Data, request: Request, timebase: Timebase) -> Fitted:
    if request.integrators:
        return _with_integrators(data, request, timebase)
    realizer, pins = Realizer(data, request), request.pins
    is_wild = request.may_be_wild and request.refine and is_wild_at_zero(data.samples)
    if is_wild := is_wild and not realizer.interpolant:
        slopes = None if data.derivatives is None else data.derivatives[1:]
        realizer = Realizer(data := Data(data.samples[1:], slopes), request)
    may_rise = not (
        timebase.origin or request.is_bounded or (pins and pins.points.any())
    )
    may_rise &= not request.passivity or request.passivity.may_rise
    if not (may_rise and (request.refine or request.stable)):
        return Fitted(realizer, realizer.requested(), False, is_wild)

    def fit_rest(rest: Data, tol: float | None, spent: int) -> Realization:
        # The far poles take a fifth of the tolerance.
        left = request.after(spent)._replace(tol=tol and 0.8 * tol)
        return Realizer(rest, left).requested()

    asymptotes = Asymptotes(data, request)
    if realizer.is_rational and (model := asymptotes.of_exact_data(fit_rest)):
        return Fitted(realizer, model, True, is_wild)
    model = plain = realizer.requested()
    if request.refine and not realizer.interpolant:
        model = (
            asymptotes.better_than(plain, fit_rest, partial(_free_fit, request))
            or plain
        )
    if request.passivity and not pins:
        model = asymptotes.off_the_origin(model)
    return Fitted(realizer, model, model is not plain, is_wild)


def _with_integrators(data: Data, request: Request, timebase: Timebase) -> Fitted:
    integrators = Integrators(data, request.integrators, timebase)
    unlimited = request._replace(most=None)
    matrices, rest, most = integrators.first_estimate(partial(_free_fit, unlimited))
    request = request.after(integrators.model(matrices).order)._replace(integrators=0)
    limit = request.most if request.order is None else request.order
    if limit is None:
        request = request._replace(most=most)
    best = fitted(rest, request, timebase)
    if request.refine and limit is not None and limit < most:
        # With too few states, the integrators should make up for some of the error.
        fitter = Fitter(rest.samples, request.stable, request.pins)
        others = integrators.joint_estimate(best.model, fitter)
        found = fitted(integrators.taken_out(others), request, timebase)
        if found.misfit < best.misfit:
            best, matrices = found, others
    return best._replace(integrators=integrators.model(matrices))


def _free_fit(request: Request, data: Data) -> Realization:
    free = Request(most=request.most, stable=request.stable, effort=request.effort)
    return Realizer(data, free).requested()
