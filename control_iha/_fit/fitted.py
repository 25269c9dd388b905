"""The way from the data to a fit: past integrators, a wild 0 Hz and a term in s."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Data
from .._linalg.splitting import split
from .._linalg.timebase import Timebase
from .._optimiser.constraints import Constraints
from .._optimiser.descent import Descent
from .._optimiser.norms import LeastSquares
from .._optimiser.parametrisation import Parametrisation, Tangent
from .._runtime.arrays import NEARLY_FAR, Array
from .asymptote import LAG, Asymptotes, with_terms
from .exact_data import EXACT
from .fitter import Fitter
from .noise import is_wild_at_zero
from .realizer import Realizer
from .request import Request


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
    if timebase.origin or not _may_rise(request):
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
        better = asymptotes.better_than(plain, fit_rest, partial(_free_fit, request))
        model = better or plain
    if request.passivity and not pins:
        model = asymptotes.off_the_origin(model)
    return Fitted(realizer, model, model is not plain, is_wild)


def _may_rise(request: Request) -> bool:
    """Whether the options allow a term in s. The plain realization gets none."""
    if request.is_bounded or (request.pins and request.pins.points.any()):
        return False
    if request.passivity and not request.passivity.may_rise:
        return False
    return request.refine or request.stable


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


@dataclass(frozen=True)
class Integrators:
    """The terms R_1 / x + ... + R_k / x^k, where x is s or z - 1, and k the `count`.

    Least squares would bend slow poles to follow them. So the data are levelled by (s /
    (s + a))^k and fitted freely. With those poles the R_j are a linear problem. They
    are taken out, and the rest is fitted as any data are.
    """

    data: Data
    count: int
    timebase: Timebase

    def first_estimate(
        self, fit: Callable[[Data], Realization]
    ) -> tuple[Array, Data, int]:
        """Return the R_j, the data without them, and the states that those may need."""
        samples, s = self.data.samples, self.data.samples.points
        rate = LAG * pole_band(s[np.abs(s) < NEARLY_FAR])[1]
        factors = (s / (s + rate)) ** self.count
        levelled = replace(samples, values=factors[:, None, None] * samples.values)
        pair = fit(Data(levelled.emphasised(1 / np.abs(factors)), None))
        # Exact data are exact without the levelling's own poles too. The rest is then
        # evaluated anew, since a subtraction would leave it rounding errors as noise.
        own = split(pair, lambda poles: np.abs(poles + rate) > 1e-3 * rate)[0]
        rest, matrices = with_terms(own, samples, self.powers(s))
        if (data := self.taken_out(matrices)).misfit(rest) < EXACT / 100:
            exact = replace(samples, values=rest(s))
            return matrices, data._replace(samples=exact), own.order
        matrices = with_terms(pair, samples, self.powers(s))[1]
        return matrices, self.taken_out(matrices), pair.order

    def joint_estimate(self, rest: Realization, fitter: Fitter) -> Array:
        """Return the R_j after a descent in which the whole model moves."""
        free = fitter.admit(rest).parametrised
        pinned = fitter.regulariser.with_pins(self.data.samples)
        rest, matrices = with_terms(free.model, pinned, self.powers(pinned.points))
        constraints = Constraints(fitter.pins)
        whole = _Whole(self, matrices, replace(free, model=rest))
        start = constraints.admit(whole, lambda _: self.data.samples)
        if start is None:
            return matrices
        descent = Descent(start, constraints)
        for _ in range(30):
            if descent.round(self.data.samples, LeastSquares(1e-5, power=2)) < 1e-4:
                break
        return descent.parametrised.matrices

    def taken_out(self, matrices: Array) -> Data:
        return self.data.without(
            np.tensordot(self.powers(self.data.samples.points), matrices, 1)
        )

    def model(self, matrices: Array) -> Realization:
        """Return the terms in the data's own time base, with a triangular A."""
        p, m = matrices.shape[1:]
        if p < m:
            return self.model(matrices.mT).T
        n = self.count * m
        A = self.timebase.origin * np.eye(n) + np.eye(n, k=-m)
        return Realization(A, np.eye(n, m), np.hstack(list(matrices)), np.zeros((p, m)))

    def powers(self, points: Array) -> Array:
        """Return 1 / x, ..., 1 / x^k as columns."""
        x = self.timebase.offsets(points)
        return (1 / x[:, None]) ** np.arange(1, self.count + 1)


@dataclass
class _Whole(Parametrisation):
    """The parameters of the rest, and then the R_j side by side."""

    integrators: Integrators
    matrices: Array
    rest: Parametrisation

    def __post_init__(self) -> None:
        terms = self.integrators.model(self.matrices)
        self.model = self.integrators.timebase.to_continuous(terms) + self.rest.model

    def tangents(self, points: Array) -> list[Tangent]:
        p, m = self.matrices.shape[1:]
        right = np.kron(self.integrators.powers(points)[:, None], np.eye(m))
        return [*self.rest.tangents(points), Tangent(np.eye(p)[None], right)]

    def moved(self, steps: Sequence[Array]) -> Self | None:
        matrices = self.matrices
        if steps[1:]:
            *steps, last = steps
            matrices = matrices + np.hsplit(last, len(matrices))
        rest = self.rest.moved(steps)
        return replace(self, matrices=matrices, rest=rest) if rest else None
