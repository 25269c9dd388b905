"""From a function to its working model.

1. A ray through all time scales shows where the function moves, and any integrator.
2. Panels of samples resolve it there, to an accuracy.
3. Poles of their fits on or right of the axis are confirmed by contour integrals, and
   taken out of the function.
4. A stable model of the samples tells which error to expect, and so which accuracy is
   needed. If that is finer, the panels are refined.
"""

from dataclasses import replace

import numpy as np

from control_iha._models.function.extent import checked_ray, extent_of
from control_iha._models.function.interpolant import Interpolant
from control_iha._models.function.principal_parts import StablePart
from control_iha._models.function.ray import Ray, limit_of, sizes
from control_iha._models.function.sampled import SampledFunction
from control_iha._models.function.stand_in import stand_in
from control_iha._models.function.values import Values
from control_iha._models.small.bands import Band
from control_iha._models.small.timebase import ContinuousTime
from control_iha._models.working import Accuracy, FullModel, WorkingModel
from control_iha._runtime.arrays import ROOT_TINY
from control_iha._runtime.threads import serial_blas

# The first accuracy and the finest, as shares of the function's size.
_FIRST_ACCURACY, _FINEST_ACCURACY = 1e-3, 1e-11
# An accuracy within the first factor of the one wanted will do. It is refined by the
# second at most, since a rough model foretells small errors badly.
_NEAR_ENOUGH, _MOST_REFINEMENT = 1.5, 1e3
# The circle around an integrator is where G leaves its power of s by this share.
_POWER_LAW = 0.05
# A pole of a fit may be marginal if it is within this share of the axis.
_NEARLY_MARGINAL = 1e-6
# A first circle goes half way to the axis, or this share of the way between poles.
_FIRST_RADIUS = 0.15
_MOST_KEPT = 100
# A function that no stable model follows to this share of its size is not causal.
_NOT_CAUSAL = 1e-2


def sample(values: Values, accuracy: Accuracy, band: Band) -> FullModel:
    stable = StablePart(values)
    if radius := _radius_of_integrators(checked_ray(stable)):
        stable = stable.without_poles_near(0j, radius)
    extent = extent_of(stable, band)
    aim = _FIRST_ACCURACY * extent.size + ROOT_TINY
    target = Interpolant.of(stable, extent, band, aim)
    tried: list[complex] = []
    while True:
        if (fewer := _without_unstable_poles(stable, target, tried)) is not stable:
            stable, extent = fewer, extent_of(fewer, band)
            aim = min(aim, _FIRST_ACCURACY * extent.size + ROOT_TINY)
            target = Interpolant.of(stable, extent, band, aim, target)
        if finer := target.refined(stable):
            target = finer
            continue
        with serial_blas():
            model, distance, unexplained = stand_in(target)
            target = replace(target, distance=distance)
            working = WorkingModel(
                model, stable.kept, ContinuousTime(), response=target
            )
            finest = _FINEST_ACCURACY * extent.size + extent.noise
            wanted = max(accuracy(working), finest)
        if aim <= _NEAR_ENOUGH * wanted + ROOT_TINY:
            break
        aim = max(wanted, aim / _MOST_REFINEMENT)
        target = Interpolant.of(stable, extent, band, aim, target)
    if band.is_whole and unexplained > _NOT_CAUSAL * target.size + extent.noise:
        raise ValueError(
            "the function is not causal, or is unstable in a way that no finite number "
            "of poles describes: no stable model follows the rest of it to better than "
            f"{unexplained / target.size:.1g} of its size. Check the signs, and "
            "that it has no branch cut in the right half-plane, and five sound digits "
            "there"
        )
    function = SampledFunction(stable, target, model)
    return FullModel(working, function=function, uncertainty=target.uncertainty)


def _radius_of_integrators(ray: Ray) -> float:
    """Return the rate up to which G is a negative power of s, or 0 if it is bounded."""
    if limit_of(ray.values[::-1], ray.rounding) is not None:
        return 0.0
    power = round(float(np.log10(ray.sizes[0] / ray.sizes[1])))
    if power < 1:
        return 0.0
    scaled = ray.values * (ray.rates / ray.rates[0])[:, None, None] ** power
    has_left = sizes(scaled - scaled[0]) > _POWER_LAW * ray.sizes[0]
    return float(ray.rates[has_left.argmax() - 1]) if has_left.any() else 1.0


def _without_unstable_poles(
    stable: StablePart, target: Interpolant, tried: list[complex]
) -> StablePart:
    """`tried` collects the poles of fits that have been looked into."""
    for panel in target.panels:
        poles = panel.all_poles
        is_near = (np.abs(poles) > panel.low / 2) & (np.abs(poles) < 2 * panel.high)
        for pole in poles[is_near & (poles.real > -_NEARLY_MARGINAL * np.abs(poles))]:
            pole = complex(pole.real, abs(pole.imag))
            room = min(abs(pole), panel.high - panel.low) / len(poles)
            radius = max(pole.real / 2, _FIRST_RADIUS * room)
            if all(abs(pole - other) > radius / 4 for other in tried):
                tried.append(pole)
                stable = stable.without_poles_near(pole, radius)
            if stable.kept.order > _MOST_KEPT:
                raise ValueError(
                    f"the function has over {_MOST_KEPT} unstable or undamped poles, "
                    "and each would have to be kept; add damping, or check the sign of "
                    "its feedback"
                )
    return stable
