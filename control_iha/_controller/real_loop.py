"""The user's own loop, closed by a controller and solved for."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._linalg.frequencies import (
    GRID_MARGIN,
    peak_gain,
    pole_band,
    resolving_grid,
    subdivided,
)
from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._linalg.timebase import Timebase
from .._models.conditioning import conditioned
from .._models.direct import DirectSolves
from .._reports.channel_plots import Responses, Stored
from .._reports.controller import ControllerReport
from .._reports.plots import LoopCurves
from .._runtime.arrays import Array, gains
from .classical_figures import margins
from .feedback import closed, noisy_loop, sensitivities
from .loop_cost import LoopCost
from .loops import CheckedLoop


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
        loop = noisy_loop(plant, self.controller)
        image = self.timebase.to_continuous(conditioned(loop, self.timebase))
        maps = dict(zip("ST", sensitivities(image, self.controller), strict=True))
        if self._given.is_ordinary:
            return maps
        return {"closed loop": image.ports(slice(-ny), slice(ny, -nu)), **maps}

    def labelled(self, image: Realization, name: str) -> Stored:
        """Return T, with the labels of the plant's measured outputs."""
        labels = self._given.plant_signature.outputs or {}
        unmeasured = len(self._given.plant.C) - len(image.C)
        first = 0 if self._given.is_ordinary else unmeasured
        outputs = {label: at - first for label, at in labels.items() if at >= first}
        inputs = {f"reference for {label}": at for label, at in outputs.items()}
        signature = replace(self._given.signature, inputs=inputs, outputs=outputs)
        return Stored.of(
            signature.statespace(self.timebase.from_continuous(image), name)
        )


def restored(given: CheckedLoop, image: Realization) -> Realization:
    return given.signature.timebase.from_continuous(well_scaled(image))


def solved_costs(
    given: CheckedLoop, cost: LoopCost, real: RealLoop, full: RealLoop, omega: Array
) -> Array:
    """Return the cost at each frequency, by direct solves."""
    change = real.response(omega)
    if given.is_ordinary:
        reference, last = full.response(omega), cost.maps[-1]
        if cost.fast.order:
            slow = RealLoop(given, restored(given, cost.controller))
            block = np.s_[:, last.outputs, last.inputs]
            reference[block] = slow.response(omega)[block]
        change -= reference
    costs = [gains(change[:, m.outputs, m.inputs]) / m.unit for m in cost.maps]
    return np.max(costs, axis=0)


def loop_report(
    real: RealLoop,
    full: RealLoop,
    costs: tuple[float, float],
    omega: float,
    converged: bool,
) -> ControllerReport:
    timebase = real.timebase
    now, before = real.maps(), full.maps()
    grid = resolving_grid(np.append(now["S"].poles, before["S"].poles))
    grid = subdivided(grid, 2)
    # The full controller may have a pole far beyond anything that the plant feels.
    grid = grid[grid < GRID_MARGIN * pole_band(now["S"].poles)[1]]
    s = 1j * grid
    curves = {name: (gains(before[name](s)), gains(now[name](s))) for name in now}
    names = "full controller", f"order {real.controller.order}"
    frequencies = timebase.frequencies(grid)
    both_margins = None
    if now["S"].D.size == 1:
        both_margins = np.array([margins(now["S"], grid), margins(before["S"], grid)])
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
        _curves=LoopCurves(frequencies, curves),
        _margins=both_margins,
        _responses=Responses(
            frequencies[1:],
            before["T"](s[1:]),
            real.labelled(before["T"], "full"),
            real.labelled(now["T"], "reduced"),
            names=names,
        ),
    )


def worst_report(reports: list[ControllerReport]) -> ControllerReport:
    """Return the worst plant's, with each figure at its worst, and each plant's too."""
    if len(reports) == 1:
        return reports[0]

    def each(name: str) -> Array:
        return np.array([getattr(report, name) for report in reports])

    worst = int(each("cost").argmax())
    largest = "cost", "sensitivity_peak", "complementary_peak", "offset"
    figures: dict[str, Any] = {f"{name}s": each(name) for name in largest[:3]}
    for side in ("", "full_"):
        figures |= {side + name: float(each(side + name).max()) for name in largest}
        figures[f"{side}slowest_decay"] = float(each(f"{side}slowest_decay").min())
    others = tuple(report._curves for k, report in enumerate(reports) if k != worst)
    curves = reports[worst]._curves._replace(others=others)
    return replace(
        reports[worst],
        **figures,
        full_costs=each("full_cost"),
        worst_plant=worst,
        _curves=curves,
    )
