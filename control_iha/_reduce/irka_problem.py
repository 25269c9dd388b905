"""The H2 reduction of one system, as `irka` poses it."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._boundary.systems import CheckedSystem
from .._core.driver import with_exact_feedthrough
from .._core.prepared import (
    WORKING_SHARE,
    Prepared,
    PreparedProblem,
    prepared_for_orders,
)
from .._linalg.balancing import h2_norm
from .._linalg.realization import Realization
from .._linalg.samples import Shifts
from .._linalg.scaling import well_scaled
from .._models.full_model import Verdict
from .._optimiser.order_search import ByOrder
from .._reports.reduction import IrkaReport
from .._runtime.arrays import Array, as_scale, dominant_input
from .._runtime.calls import warn
from .._runtime.progress import budget
from .hermite import fixed, hermite_interpolant, optimality_residual
from .irka_iteration import (
    MAX_ITERATIONS,
    SMALL_CHANGE,
    IrkaResult,
    best_of_starts,
    confirm_irka,
    run_irka,
)
from .irka_starts import balanced_start, start_from_shifts
from .reducer import presentable
from .reduction_options import check_count_of_shifts
from .system_problem import interpolation_points


def h2_optimal(
    prepared: Prepared,
    order: int,
    shifts: Shifts | None = None,
    tol: float = 1e-6,
    maxiter: int = MAX_ITERATIONS,
) -> IrkaResult:
    """Return the reduced stable part, which is a continuous image as that part is."""
    working, full, timebase = prepared.working, prepared.full, prepared.working.timebase
    if prepared.is_exact(order):
        minimal = working.balanced.model
        return IrkaResult(minimal, [-minimal.poles], 0.0, True)
    image = timebase.to_h2(working.system)
    if shifts is None:
        start = balanced_start(working.balanced, order)
        first = run_irka(fixed(image), start, tol, maxiter)
        result = best_of_starts(image, first, tol, maxiter)
    else:
        result = run_irka(fixed(image), start_from_shifts(image, shifts), tol, maxiter)

    def full_model_at(points: Array) -> Realization:
        return timebase.to_h2(full.exact_at(points, steps=2))

    if full.is_estimated:
        result = confirm_irka(full_model_at, result, tol, maxiter)
    return result._replace(model=presentable(timebase.from_h2(result.model), order))


class IrkaProblem(PreparedProblem[IrkaResult, IrkaReport]):
    """An H2 reduction. With `maxiter` 0, it interpolates at the first shifts."""

    def __init__(
        self,
        system: CheckedSystem,
        orders: list[int],
        shifts: Shifts | None,
        tol: float,
        maxiter: int,
    ) -> None:
        self._orders, self._shifts = orders, shifts
        self._tol, self._maxiter = tol, maxiter
        self._prepared = prepared_for_orders(system, orders, WORKING_SHARE)
        self._timebase = system.signature.timebase

    def at_orders(self, orders: list[int]) -> list[IrkaResult]:
        stable_orders = self._prepared.stable_orders(orders)
        return ByOrder[IrkaResult]().at_each(stable_orders, self._reduced)

    def _reduced(self, order: int) -> IrkaResult:
        check_count_of_shifts(self._shifts, order)
        if self._maxiter == 0 < order and not self._prepared.is_exact(order):
            return self._interpolant(order)
        with budget(1):
            return h2_optimal(
                self._prepared, order, self._shifts, self._tol, self._maxiter
            )

    def check(self, found: IrkaResult) -> Verdict[Realization]:
        prepared = self._prepared
        if self._maxiter or found.model.is_stable:
            return prepared.verified(found.model, prepared.D)
        whole = prepared.working.kept + self._timebase.from_continuous(found.model)
        return Verdict(with_exact_feedthrough(whole, prepared.D), np.inf, np.nan)

    def warn_of_faults(
        self, results: list[tuple[IrkaResult, Verdict[Realization]]]
    ) -> None:
        super().warn_of_faults(results)
        for run, verdict in results:
            if self._maxiter and not run.converged:
                warn(
                    f"IRKA did not converge at order {verdict.delivered.order}: after "
                    f"{run.iterations} step(s) the optimality conditions hold to "
                    f"{run.residual:.1e}. The best iterate, which is stable, is "
                    f"returned; {self._advice(run)}"
                )

    def report(self, found: IrkaResult, verdict: Verdict[Realization]) -> IrkaReport:
        prepared, timebase = self._prepared, self._timebase
        image, error = timebase.to_h2(prepared.working.system), np.inf
        if found.model.is_stable:
            own = timebase.to_h2(found.model)
            error = h2_norm(image + own.with_output(-own.C, -own.D))
        # Only in discrete time does D have a finite H2 norm.
        of_d = np.linalg.norm(prepared.D) if timebase.origin else 0
        norm = np.hypot(h2_norm(image), of_d)
        history = _along_paths([timebase.native_points(row) for row in found.history])
        mirrored = interpolation_points(found.model, timebase)
        return IrkaReport(
            order=verdict.delivered.order,
            interpolation_points=mirrored if self._maxiter else history[0],
            iterations=found.iterations,
            converged=bool(found.converged and verdict.is_confirmed),
            residual=found.residual,
            evaluations=prepared.full.evaluations,
            error=error,
            relative_error=error / as_scale(norm),
            is_estimate=prepared.full.is_estimated,
            history=history,
            _is_discrete=bool(timebase.origin),
        )

    def _interpolant(self, order: int) -> IrkaResult:
        """Return the Hermite interpolant, and refuse shifts that have none."""
        working, timebase = self._prepared.working, self._timebase
        if self._shifts:
            points, rights = self._shifts
        else:
            start = balanced_start(working.balanced, order)
            points, rights = -start.poles + 0j, start.spectrum.inverse @ start.B
        if working.response and not np.all(points.real > 0):
            raise ValueError(
                "a function is interpolated only right of the imaginary axis; move the "
                "shifts, or give its values and derivatives to loewner_realization"
            )
        image = timebase.to_h2(self._prepared.full.exact_at(points, steps=2))
        values = image(points)
        if rights is None:
            rights = np.array([dominant_input(value) for value in values - image.D])
        try:
            model = hermite_interpolant(image, points, rights)
            misses = np.abs((model(points) - values) @ rights[:, :, None]).max()
        except np.linalg.LinAlgError:
            misses = np.inf
        if not misses <= 1e-6 * np.abs(values).max() * np.abs(rights).max():
            raise ValueError(
                f"no model of order {order} was found to interpolate at these shifts, "
                "since their projection is singular. Move them a little, and give a "
                "repeated shift another direction"
            )
        residual = optimality_residual(image, model)
        model = well_scaled(timebase.from_h2(model))
        return IrkaResult(model, [points], residual, residual <= self._tol)

    def _advice(self, run: IrkaResult) -> str:
        if run.iterations >= self._maxiter:
            return "try a larger maxiter, or other shifts"
        if run.residual < SMALL_CHANGE:
            return "rounding errors hide any further gain, so try a larger tol"
        return (
            "some of its poles hardly lower the error, so that no step can place them. "
            "Try a lower order, or other shifts"
        )


def _along_paths(rows: list[Array]) -> Array:
    """Return the rows with each shift above its successor, and the last row sorted."""
    ordered = [np.sort_complex(rows[-1])]
    for row in rows[-2::-1]:
        distances = np.abs(ordered[-1][:, None] - row)
        ordered.append(row[linear_sum_assignment(distances)[1]])
    return np.array(ordered[::-1], complex)
