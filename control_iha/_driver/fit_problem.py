"""A fit to samples, as `loewner_realization` poses it, with its warnings."""

from functools import cache

import numpy as np
from control import StateSpace

from control_iha._algorithms.fitting.order_selection import POOR_FIT
from control_iha._algorithms.fitting.peaks import Excess, peak_of
from control_iha._algorithms.fitting.realizer import Realizer
from control_iha._algorithms.fitting.request import Fitted, Request, fitted
from control_iha._boundary.frequency_data import CheckedData
from control_iha._boundary.systems import format_poles
from control_iha._driver.driver import Problem
from control_iha._driver.passive_checks import proved_margin, warn_of_active_data
from control_iha._models.full_model import Verdict
from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import ON_THE_AXIS
from control_iha._models.small.scaling import well_scaled
from control_iha._models.small.timebase import Timebase
from control_iha._reports.fit import FitReport
from control_iha._reports.plots import FitCurves
from control_iha._runtime.arrays import as_scale
from control_iha._runtime.warning import warn

# A model that leaves this share of the data is doubtful if it ran out of samples.
_FAIR_FIT = 0.05
# A stable fit of unstable data stops early, so its rival gets this many more states.
_RIVALS_LEAD = 12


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
        model = self._timebase.from_continuous(_tidy(found.model))
        return Verdict(model, found.error, np.nan)

    def short_of(
        self, tol: float, found: Fitted, verdict: Verdict[Realization]
    ) -> tuple[Fitted, Verdict[Realization]]:
        warn(
            f"no order meets tol={tol:g}, which is probably below the noise, or needs "
            f"a higher max_order; the best model, of order {found.model.order} with a "
            f"relative error of {found.error:.1e}, is returned"
        )
        return found, verdict

    def warn_of_faults(
        self, results: list[tuple[Fitted, Verdict[Realization]]]
    ) -> None:
        (((realizer, image, is_asymptotic, is_wild), verdict),) = results
        (order, tol, most, stable, _, passivity) = self._request
        timebase = self._timebase
        if is_wild:
            warn(
                "the sample at 0 Hz is far from where the next ones lead, as after a "
                "sensor's offset, and was left out. Give it a weight of 0 to say so, "
                "or add samples at lower frequencies if it is true"
            )
        if order is not None and image.order < order:
            warn(
                f"order {order} was asked for, but the data determine only "
                f"{image.order} state(s), so that model is returned"
            )
        samples = self._checked.data.samples
        is_active = passivity and warn_of_active_data(passivity, samples, timebase)
        self._margin(verdict.delivered)
        may_be_unstable = stable and not passivity and not is_asymptotic
        if may_be_unstable and _warn_of_instability(realizer, image, order, timebase):
            return
        if order is None and tol is None and not is_active:
            _warn_of_a_doubtful_order(realizer, image, most)
        excess = realizer.unexplained_peak(image)
        if excess and (excess.is_inside or not is_asymptotic):
            _warn_of_a_peak(excess, timebase)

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
            _curves=FitCurves(omega, given.values, fitted, bool(is_frequency)),
            peak_gain=highest.gain,
            peak_frequency=float(timebase.frequencies(np.array(highest.omega))),
            passivity_margin=self._margin(verdict.delivered),
        )

    def deliver(self, verdict: Verdict[Realization], name: str | None) -> StateSpace:
        return self._checked.signature.statespace(verdict.delivered, name)

    def _fitted(self, request: Request) -> Fitted:
        return fitted(self._checked.data, request, not self._timebase.origin)

    def _proved_margin(self, model: Realization) -> float | None:
        if passivity := self._request.passivity:
            return proved_margin(passivity, self._timebase.to_continuous(model))
        return None


def _warn_of_a_doubtful_order(
    realizer: Realizer, model: Realization, max_order: int | None
) -> None:
    is_capped = realizer.most_states == max_order
    if (left := realizer.relative_misfit(model)) > POOR_FIT:
        more = ", or need a higher max_order" if is_capped else ""
        warn(
            f"the model found, of order {model.order}, misses {left:.0%} of the "
            f"data; they may be mostly noise, too sparse, or not of a real system{more}"
        )
    elif (
        realizer.interpolant is None
        and not is_capped
        and (
            model.order >= realizer.most_states > 0
            or (model.order + 3 >= realizer.most_states and left > _FAIR_FIT)
        )
    ):
        warn(
            f"the search ended at order {model.order}, near the highest that it tries "
            "on these data, maybe short of the noise; give a higher max_order, more "
            "samples, or an order"
        )


def _warn_of_a_peak(excess: Excess, timebase: Timebase) -> None:
    frequency = timebase.frequencies(np.array(excess.omega))
    warn(
        f"the model's gain is {excess.ratio:.3g} times the data's peak at "
        f"{frequency:.4g} rad/s, "
        + (
            "between two samples, which do not confirm that height; measure more "
            "finely there, or give a lower order"
            if excess.is_inside
            else "outside the sampled band; use it only inside, as with "
            "iha_reduce(model, order, band=...), or give a lower order"
        )
    )


def _warn_of_instability(
    realizer: Realizer, model: Realization, order: int | None, timebase: Timebase
) -> bool:
    """Return whether there was cause to."""
    most = min(model.order + _RIVALS_LEAD, realizer.most_states)
    poles = realizer.unstable_poles(model, most if order is None else order)
    if len(poles):
        warn(
            "an unstable or marginal model, with the pole(s) "
            f"{format_poles(timebase.native_points(poles))}, fits the data far better; "
            "if the system is unstable, pass stable=False, and otherwise check the "
            "phase for its sign convention and for jumps"
        )
    return len(poles) > 0


def _tidy(model: Realization) -> Realization:
    """Prefer modal coordinates, which keep slow poles accurate beside fast ones."""
    if model.order and model.is_diagonalizable:
        return from_modes(*modes(model), model.D)
    return well_scaled(model)
