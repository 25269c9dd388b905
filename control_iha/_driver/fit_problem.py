"""A fit to samples, as `loewner_realization` poses it, with its warnings."""

from functools import cache

import numpy as np
from control import StateSpace

from control_iha._algorithms.fitting.fitted import Fitted, fitted
from control_iha._algorithms.fitting.peaks import peak_of
from control_iha._algorithms.fitting.pinned_values import UnpinnedError, least_order
from control_iha._algorithms.fitting.request import Request
from control_iha._boundary.frequency_data import CheckedData
from control_iha._driver.driver import Problem, with_exact_feedthrough
from control_iha._driver.fit_warnings import cause_of_a_misfit, warn_of_a_fit
from control_iha._driver.passive_checks import proved_margin
from control_iha._models.full_model import Verdict
from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import ON_THE_AXIS
from control_iha._models.small.scaling import well_scaled
from control_iha._reports.fit import FitReport
from control_iha._reports.plots import FitCurves
from control_iha._runtime.arrays import Array, as_scale, gains
from control_iha._runtime.warning import warn

# A network's gain is plotted up to this many times its last frequency.
_SHOWN_BEYOND = 2
# So many points come on top of the samples, to draw it there.
_SHOWN_POINTS = 600


class FitProblem(Problem[Fitted, FitReport]):
    """With an infinite tolerance, the data decide the order."""

    def __init__(self, checked: CheckedData, request: Request) -> None:
        self._checked, self._request = checked, request
        self._timebase = checked.signature.timebase
        self._margin = cache(self._proved_margin)

    def at_orders(self, orders: list[int]) -> list[Fitted]:
        return [self._fitted(self._request._replace(order=order)) for order in orders]

    def within(self, error: float) -> Fitted:
        tol = error if error < np.inf else None
        return self._fitted(self._request._replace(tol=tol))

    def check(self, found: Fitted) -> Verdict[Realization]:
        """The samples are all that there is to check against."""
        model, pins = (
            self._timebase.from_continuous(_tidy(found.model)),
            self._request.pins,
        )
        if pins and pins.points[-1]:
            model = with_exact_feedthrough(model, pins.values[-1].real.copy())
        return Verdict(model, found.error, np.nan)

    def short_of(
        self, tol: float, found: Fitted, verdict: Verdict[Realization]
    ) -> tuple[Fitted, Verdict[Realization]]:
        warn(
            f"no order meets tol={tol:g} on these data: "
            f"{cause_of_a_misfit(found, self._checked.data.samples, self._request)}. "
            f"The best model, of order {found.model.order} with a relative error of "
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
        given, timebase = self._checked.given, self._timebase
        fitted = verdict.delivered(given.points)
        errors, peak = np.abs(given.values - fitted), np.abs(given.values).max()
        edges = timebase.nearest_boundary(given.points)
        is_frequency = np.allclose(edges, given.points, ON_THE_AXIS, 0)
        sizes = np.abs(timebase.continuous_points(given.points))
        omega = timebase.frequencies(sizes) if is_frequency else np.abs(given.points)
        highest = peak_of(_tidy(found.model))
        return FitReport(
            order=found.model.order,
            max_error=float(errors.max()),
            rms_error=float(np.sqrt(np.mean(errors**2))),
            relative_error=float(errors.max() / as_scale(peak)),
            singular_values=found.realizer.pencil.singular_values,
            _curves=FitCurves(
                omega,
                given.values,
                fitted,
                bool(is_frequency),
                self._largest_gains(verdict.delivered, highest.omega),
            ),
            peak_gain=highest.gain,
            peak_frequency=float(timebase.frequencies(np.array(highest.omega))),
            passivity_margin=self._margin(verdict.delivered),
        )

    def deliver(self, verdict: Verdict[Realization], name: str | None) -> StateSpace:
        return self._checked.signature.statespace(verdict.delivered, name)

    def _largest_gains(self, model: Realization, peak: float) -> Array | None:
        """Return a network's model's frequencies and gains, beyond its band too."""
        if not self._checked.is_network:
            return None
        sampled = self._checked.given.points.imag
        omega = np.union1d(
            sampled, np.linspace(0, _SHOWN_BEYOND * sampled[-1], _SHOWN_POINTS)
        )
        omega = np.union1d(omega, min(peak, omega[-1]))
        return np.array([omega, gains(model(1j * omega))])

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
            return fitted(self._checked.data, request, not self._timebase.origin)
        except UnpinnedError:
            raise ValueError(
                f"no {'passive ' * bool(request.passivity)}model was found that has "
                "the dc_gain or feedthrough given. Give a higher order or effort or, "
                "if the value is lossless, move it a little into the passive ones"
            ) from None

    def _proved_margin(self, model: Realization) -> float | None:
        if passivity := self._request.passivity:
            return proved_margin(passivity, self._timebase.to_continuous(model))
        return None


def _tidy(model: Realization) -> Realization:
    """Prefer modal coordinates, which keep slow poles accurate beside fast ones."""
    if model.order and model.is_diagonalizable:
        return from_modes(*modes(model), model.D)
    return well_scaled(model)
