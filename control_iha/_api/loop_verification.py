"""The last step of a controller's reduction: the real loop, closed and solved for."""

from dataclasses import replace

import numpy as np

from control_iha._algorithms.loop.controller_reducer import ControllerReducer
from control_iha._algorithms.optimiser.search import Found
from control_iha._boundary.loops import CheckedLoop
from control_iha._models.conditioning import conditioned
from control_iha._models.direct import DirectSolves
from control_iha._models.small.feedback import closed
from control_iha._models.small.frequencies import peak_gain, pole_band, resolving_grid
from control_iha._models.small.realization import Realization
from control_iha._models.small.timebase import Timebase
from control_iha._reports.controller import ControllerReport
from control_iha._reports.plots import LoopCurves
from control_iha._runtime.arrays import Array, gains
from control_iha._runtime.warning import warn


class RealLoop:
    """The user's plant, closed by a controller in the user's time base."""

    def __init__(self, given: CheckedLoop, controller: Realization) -> None:
        self.timebase: Timebase = given.signature.timebase
        self._controller, self._given = controller, given
        self._loop = conditioned(closed(given.plant, controller), self.timebase)

    @property
    def slowest_decay(self) -> float:
        """Negative if the loop is unstable."""
        poles = np.linalg.eigvals(self._loop.A)
        return float(self.timebase.decays(poles).min(initial=np.inf))

    def response(self, omega: Array) -> Array:
        return DirectSolves(self._loop, self.timebase).response(1j * omega)

    def maps(self) -> dict[str, Realization]:
        """Return the continuous images of the maps that an engineer looks at."""
        (nu, ny), plant = self._controller.D.shape, self._given.plant
        # One more input, added to the measurement, shows the sensitivity.
        B = np.hstack([np.zeros((plant.order, ny)), plant.B])
        D = np.hstack([np.eye(len(plant.D), ny, ny - len(plant.D)), plant.D])
        loop = closed(replace(plant, B=B, D=D), self._controller)
        image = self.timebase.to_continuous(conditioned(loop, self.timebase))
        S = image.ports(slice(-ny, None), slice(ny))
        maps = {"S": S, "T": S.with_output(-S.C, np.eye(ny) - S.D)}
        if self._given.is_ordinary:
            return maps
        return {"closed loop": image.ports(slice(-ny), slice(ny, -nu)), **maps}


def controller_report(
    given: CheckedLoop, reducer: ControllerReducer, found: Found, delivered: Realization
) -> ControllerReport:
    """Confirm the cost by direct solves, and warn if they disagree."""
    cost, timebase = reducer.cost, given.signature.timebase
    real, full = RealLoop(given, delivered), RealLoop(given, given.controller)
    survey = cost.survey(found.model, 1e-9)
    stride = 1 + len(survey.omega) * delivered.order**2 // 10**6
    omega = np.append(survey.peaks.omega[:20], survey.omega[::stride])
    change = real.response(omega) - (full.response(omega) if given.is_ordinary else 0)
    heights = np.max(
        [gains(change[:, m.outputs, m.inputs]) / m.unit for m in cost.maps], 0
    )
    measured, believed = float(heights.max()), survey.peaks.height
    is_confirmed = (
        abs(measured - believed) <= 0.01 * believed + 1e-9 * given.is_ordinary
    )
    if not is_confirmed:
        warn(
            f"at order {delivered.order}, solves put the cost at {measured:.3g}, "
            f"where the reduction saw {believed:.3g}. The loop is too ill-conditioned "
            "for so fine a result; ask for a lower order, or use a less nearly optimal "
            "controller, whose poles are not so fast"
        )

    now, before = real.maps(), full.maps()
    grid = resolving_grid(np.append(now["S"].poles, before["S"].poles))
    grid = np.interp(np.arange(0, len(grid) - 2, 0.5), np.arange(len(grid)), grid)
    # The full controller may have a pole far beyond anything that the plant feels.
    grid = grid[grid < 100 * pole_band(now["S"].poles)[1]]
    curves = {
        name: (gains(before[name](1j * grid)), gains(now[name](1j * grid)))
        for name in now
    }
    return ControllerReport(
        order=delivered.order,
        cost=measured,
        full_cost=reducer.full_cost,
        peak_frequency=float(timebase.frequencies(omega[heights.argmax()])),
        slowest_decay=real.slowest_decay,
        full_slowest_decay=full.slowest_decay,
        sensitivity_peak=peak_gain(now["S"]),
        full_sensitivity_peak=peak_gain(before["S"]),
        complementary_peak=peak_gain(now["T"]),
        full_complementary_peak=peak_gain(before["T"]),
        converged=bool(found.converged and is_confirmed),
        _curves=LoopCurves(timebase.frequencies(grid), curves),
    )
