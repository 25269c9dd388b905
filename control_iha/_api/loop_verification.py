"""The last step of a controller's reduction: the real loop, closed and solved for."""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.loop.controller_reducer import (
    PEAK_LIMIT,
    ControllerReducer,
)
from control_iha._algorithms.loop.loop_cost import LoopCost
from control_iha._algorithms.optimiser.search import Found
from control_iha._boundary.loops import CheckedLoop
from control_iha._models.conditioning import conditioned
from control_iha._models.direct import DirectSolves
from control_iha._models.small.feedback import (
    closed,
    sensitivities,
    with_measurement_noise,
)
from control_iha._models.small.frequencies import (
    FINE,
    GRID_MARGIN,
    peak_gain,
    pole_band,
    resolving_grid,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.scaling import well_scaled
from control_iha._models.small.stability import ROUNDING
from control_iha._models.small.timebase import Timebase
from control_iha._reports.controller import ControllerReport
from control_iha._reports.plots import LoopCurves
from control_iha._runtime.arrays import Array, gains
from control_iha._runtime.warning import warn

# Solves confirm a cost to this share of it.
_CONFIRMED = 0.01
# Rounding is taken to change a loop by no less than the first share, nor more than the
# second.
_ROUNDING_RANGE = 1e-9, 1e-4
# Solves go to so many of the highest peaks, and to as much of the sweep as these
# operations allow.
_PEAKS, _SOLVE_WORK = 20, 10**6


class Verified(NamedTuple):
    """A controller in the user's time base; if in doubt, the cost that was believed."""

    model: Realization
    report: ControllerReport
    believed: float | None


class RealLoop:
    """The user's plant, closed by a controller in the user's time base."""

    def __init__(self, given: CheckedLoop, controller: Realization) -> None:
        self.timebase: Timebase = given.signature.timebase
        self.controller, self._given = controller, given
        self._loop = conditioned(closed(given.plant, controller), self.timebase)

    @property
    def slowest_decay(self) -> float:
        """Negative if the loop is unstable."""
        return float(self.timebase.decays(self._loop.poles).min(initial=np.inf))

    def response(self, omega: Array) -> Array:
        return DirectSolves(self._loop, self.timebase).response(1j * omega)

    def maps(self) -> dict[str, Realization]:
        """Return the continuous images of the maps that an engineer looks at."""
        (nu, ny), plant = self.controller.D.shape, self._given.plant
        loop = closed(with_measurement_noise(plant, ny), self.controller)
        image = self.timebase.to_continuous(conditioned(loop, self.timebase))
        maps = dict(zip("ST", sensitivities(image, ny), strict=True))
        if self._given.is_ordinary:
            return maps
        return {"closed loop": image.ports(slice(-ny), slice(ny, -nu)), **maps}


def verified(
    given: CheckedLoop, reducer: ControllerReducer, found: Found, keep_feedthrough: bool
) -> Verified:
    """Restore a controller, close the real loop with it, and confirm its cost."""
    if found is reducer.unreduced:
        delivered = given.original
        real = full = RealLoop(given, given.controller)
    else:
        delivered = _restored(given, found.model, keep_feedthrough)
        real, full = RealLoop(given, delivered), RealLoop(given, given.controller)
        if not real.slowest_decay > 0:
            raise ValueError(
                f"at order {delivered.order}, rounding errors have made the loop "
                "unstable, as its slowest poles are too near the boundary; use less "
                "extreme weights, or sample more slowly"
            )
    sweep = reducer.cost.sweep(found.model, FINE)
    stride = 1 + len(sweep.omega) * delivered.order**2 // _SOLVE_WORK
    omega = np.append(sweep.peaks.omega[:_PEAKS], sweep.omega[::stride])
    if real is full:
        cost, place, believed = found.error, omega[0] if found.error else 0.0, None
    else:
        heights = _solved_costs(given, reducer.cost, real, full, omega)
        cost, place = float(heights.max()), omega[heights.argmax()]
        slack = _CONFIRMED * found.error + (
            _rounding(reducer.cost) if given.is_ordinary else 0
        )
        is_confirmed = abs(cost - found.error) <= slack
        believed = None if is_confirmed else found.error
    is_converged = bool(found.converged and believed is None)
    report = _report(real, full, (cost, reducer.unreduced.error), place, is_converged)
    return Verified(delivered, report, believed)


def warn_of_faults(results: list[Verified]) -> None:
    """Warn once for each result with a doubtful cost or a collapsed margin."""
    for _, report, believed in results:
        peaks = {
            "S": (report.sensitivity_peak, report.full_sensitivity_peak),
            "T": (report.complementary_peak, report.full_complementary_peak),
        }
        risen = [
            f"the peak of {name} is {now:.3g}, where the full loop's is {before:.3g}"
            for name, (now, before) in peaks.items()
            if now > PEAK_LIMIT * before
        ]
        if believed is not None:
            warn(
                f"at order {report.order}, solves put the cost at {report.cost:.3g}, "
                f"where the reduction saw {believed:.3g}. The loop is too "
                "ill-conditioned for so fine a result; ask for a lower order, or use "
                "less extreme weights"
            )
        elif risen:
            warn(
                f"at order {report.order}, {' and '.join(risen)}, so the stability "
                "margin has shrunk; ask for a higher order"
            )


def _rounding(cost: LoopCost) -> float:
    """Return the relative change that rounding makes at the loop's slowest pole.

    Folded poles count, since the full loop that is solved for still has them.
    """
    fastest = max(np.abs(part.A).max(initial=0) for part in (cost.loop, cost.fast))
    stiffness = fastest / pole_band(cost.poles)[0]
    return float(np.clip(ROUNDING * cost.loop.order * stiffness, *_ROUNDING_RANGE))


def _restored(
    given: CheckedLoop, image: Realization, keep_feedthrough: bool
) -> Realization:
    model = given.signature.timebase.from_continuous(well_scaled(image))
    # It is within rounding already, but an algebraic loop needs exact zeros.
    return model.with_output(model.C, given.controller.D) if keep_feedthrough else model


def _solved_costs(
    given: CheckedLoop, cost: LoopCost, real: RealLoop, full: RealLoop, omega: Array
) -> Array:
    """Return the cost at each frequency, by direct solves."""
    change = real.response(omega)
    if given.is_ordinary:
        reference, last = full.response(omega), cost.maps[-1]
        if cost.fast.order:
            slow = RealLoop(given, _restored(given, cost.controller, False))
            block = np.s_[:, last.outputs, last.inputs]
            reference[block] = slow.response(omega)[block]
        change -= reference
    return np.max(
        [gains(change[:, m.outputs, m.inputs]) / m.unit for m in cost.maps], 0
    )


def _report(
    real: RealLoop,
    full: RealLoop,
    costs: tuple[float, float],
    omega: float,
    converged: bool,
) -> ControllerReport:
    timebase = real.timebase
    now, before = real.maps(), full.maps()
    grid = resolving_grid(np.append(now["S"].poles, before["S"].poles))
    grid = np.interp(np.arange(0, len(grid) - 2, 0.5), np.arange(len(grid)), grid)
    # The full controller may have a pole far beyond anything that the plant feels.
    grid = grid[grid < GRID_MARGIN * pole_band(now["S"].poles)[1]]
    curves = {
        name: (gains(before[name](1j * grid)), gains(now[name](1j * grid)))
        for name in now
    }
    return ControllerReport(
        order=real.controller.order,
        cost=costs[0],
        full_cost=costs[1],
        peak_frequency=float(timebase.frequencies(np.array(omega))),
        slowest_decay=real.slowest_decay,
        full_slowest_decay=full.slowest_decay,
        sensitivity_peak=peak_gain(now["S"]),
        full_sensitivity_peak=peak_gain(before["S"]),
        complementary_peak=peak_gain(now["T"]),
        full_complementary_peak=peak_gain(before["T"]),
        converged=converged,
        _curves=LoopCurves(timebase.frequencies(grid), curves),
    )
