"""A fit to samples, as `loewner_realization` poses it, with its warnings."""

from functools import cache

import numpy as np
from control import StateSpace

from .._core.driver import Problem, with_exact_feedthrough
from .._linalg.forms import from_modes, modes
from .._linalg.frequencies import off_the_poles, pole_band, resolving_grid
from .._linalg.realization import Realization
from .._linalg.samples import ON_THE_AXIS, Samples
from .._linalg.scaling import well_scaled
from .._models.full_model import Verdict
from .._passivity.checks import proved_margin
from .._reports.fit import FitReport
from .._reports.plots import FitCurves
from .._runtime.arrays import NEARLY_FAR, Array, as_scale, gains
from .._runtime.calls import warn
from .diagnosis import Peak, peak_of
from .fit_warnings import cause_of_a_misfit, warn_of_a_fit
from .fitted import Fitted, fitted
from .frequency_data import CheckedData
from .request import Request, UnpinnedError, least_order


class FitProblem(Problem[Fitted, FitReport]):
    """A fit. With an infinite tolerance, the data decide the order."""

    def __init__(self, checked: CheckedData, request: Request) -> None:
        pins, sides = request.pins, checked.channel_weights
        self._D = pins.values[-1].real.copy() if pins and pins.points[-1] else None
        if pins and sides:
            pins = Samples(pins.points, sides.applied(pins.values))
        self._checked, self._request = checked, request._replace(pins=pins)
        self._timebase = checked.signature.timebase
        self._margin = cache(self._proved_margin)

    def at_orders(self, orders: list[int]) -> list[Fitted]:
        return [self._fitted(self._request._replace(order=order)) for order in orders]

    def within(self, error: float) -> Fitted:
        tol = error if error < np.inf else None
        return self._fitted(self._request._replace(tol=tol))

    def check(self, found: Fitted) -> Verdict[Realization]:
        """Return the restored model. There is only the samples' error to tell."""
        model = self._timebase.from_continuous(_tidy(found.model))
        if found.integrators:
            model = found.integrators + model
        model = self._in_own_units(model)
        return Verdict(with_exact_feedthrough(model, self._D), found.error, np.nan)

    def short_of(
        self, tol: float, found: Fitted, verdict: Verdict[Realization]
    ) -> tuple[Fitted, Verdict[Realization]]:
        warn(
            f"no order meets tol={tol:g} on these data: "
            f"{cause_of_a_misfit(found, self._request)}. "
            f"The best model, of order {found.order} with a relative error of "
            f"{found.error:.1e}, is returned"
        )
        return found, verdict

    def warn_of_faults(
        self, results: list[tuple[Fitted, Verdict[Realization]]]
    ) -> None:
        ((found, verdict),) = results
        self._margin(verdict.delivered)
        warn_of_a_fit(found, self._checked, self._request)

    def report(self, found: Fitted, verdict: Verdict[Realization]) -> FitReport:
        given, timebase, model = self._checked.given, self._timebase, verdict.delivered
        sides, fitted = self._checked.channel_weights, model(given.points)
        errors = given.values - fitted
        weighted = [sides.applied(x) if sides else x for x in (errors, given.values)]
        largest, peak = np.abs(weighted).max(axis=(1, 2, 3))
        image = self._in_own_units(_tidy(found.model))
        highest = Peak(0.0, np.inf) if found.integrators else peak_of(image)
        signature = self._checked.signature
        return FitReport(
            order=found.order,
            max_error=float(np.abs(errors).max()),
            rms_error=float(np.sqrt(np.mean(np.abs(errors) ** 2))),
            relative_error=float(largest / as_scale(peak)),
            singular_values=found.realizer.pencil.singular_values,
            _curves=self._curves(model, fitted, image.poles, highest.omega),
            peak_gain=highest.gain,
            peak_frequency=float(timebase.frequencies(np.array(highest.omega))),
            passivity_margin=self._margin(model),
            misfit=found.misfit,
            _labels=(signature.inputs or {}, signature.outputs or {}),
            _is_per_sample=signature.dt is True,
        )

    def deliver(self, verdict: Verdict[Realization], name: str | None) -> StateSpace:
        return self._checked.signature.statespace(verdict.delivered, name)

    def _in_own_units(self, model: Realization) -> Realization:
        sides = self._checked.channel_weights
        return sides.in_own_units(model) if sides else model

    def _curves(
        self, model: Realization, fitted: Array, poles: Array, peak: float
    ) -> FitCurves:
        """Return what is plotted. `poles` and `peak` are of the continuous image."""
        given, timebase = self._checked.given, self._timebase
        edges = timebase.nearest_boundary(given.points)
        if not np.allclose(edges, given.points, ON_THE_AXIS, 0):
            return FitCurves(np.abs(given.points), given.values, fitted, False)
        sampled = np.abs(timebase.continuous_points(given.points))
        curves = FitCurves(timebase.frequencies(sampled), given.values, fitted, True)

        low, high = pole_band(sampled[sampled < NEARLY_FAR])
        omega = np.union1d(resolving_grid(poles), np.geomspace(low, high, 500))
        omega = np.setdiff1d(omega[(omega > low) & (omega < high)], sampled)
        omega = off_the_poles(omega, poles)
        between = model(timebase.native_points(1j * omega))
        curves = curves._replace(
            omega_between=timebase.frequencies(omega), between=between
        )
        if not self._checked.is_network:
            return curves
        # Passivity is at stake beyond the band too.
        beyond = np.append(np.linspace(0, 2 * high, 600), min(peak, 2 * high))
        omega = np.union1d(np.append(sampled, omega), beyond)
        with np.errstate(all="ignore"):
            return curves._replace(
                largest_gains=np.array([omega, gains(model(1j * omega))])
            )

    def _fitted(self, request: Request) -> Fitted:
        least = least_order(request.pins)
        for name, limit in ("order", request.order), ("max_order", request.most):
            if limit is not None and limit < least:
                raise ValueError(
                    f"{name}={limit} is too low for both dc_gain and feedthrough, "
                    f"whose difference takes {least} state(s); raise it, or drop one "
                    "of them"
                )
        try:
            return fitted(self._checked.data, request, self._timebase)
        except UnpinnedError:
            kind = "passive model" if request.passivity else "model"
            raise ValueError(
                f"no {kind} was found that has "
                "the dc_gain or feedthrough given. Give a higher order or effort or, "
                "if the value is lossless, move it a little into the passive ones"
            ) from None

    def _proved_margin(self, model: Realization) -> float | None:
        if passivity := self._request.passivity:
            return proved_margin(passivity, self._timebase.to_continuous(model))
        return None


def _tidy(model: Realization) -> Realization:
    """Return it in modal form if it can be, which keeps slow poles accurate."""
    if model.order and model.is_diagonalizable:
        return from_modes(*modes(model), model.D)
    return well_scaled(model)
