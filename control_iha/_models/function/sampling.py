"""From a function to its working model.

1. A ray through all time scales shows where the function moves, and any integrator.
2. Panels of samples resolve it along the axis, to an accuracy.
3. Poles on or right of the axis are suspected from the panels' fits and from Cauchy's
   integral over a sector. Contour integrals confirm them, and they are taken out.
4. A stable model of the samples tells which error to expect, and so which accuracy is
   needed. If that is finer, the panels are refined.
5. Cauchy's integral along the axis shows that no singularity is left.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._linalg.frequencies import Band
from ..._linalg.timebase import ContinuousTime
from ..._runtime.arrays import ROOT_TINY
from ..._runtime.threads import serial_blas
from ..working import Accuracy, WorkingModel
from .extent import checked_ray, extent_of
from .function_model import FunctionModel
from .interpolant import Interpolant
from .pole_search import PoleSearch, StablePart, Suspect
from .ray import Ray, limit_of, sizes
from .sector import Sector
from .stand_in import stand_in
from .values import Values

# The first accuracy is this share of the function's size.
_FIRST_ACCURACY = 1e-3


def sample(values: Values, accuracy: Accuracy, band: Band) -> FunctionModel:
    stable = StablePart(values, Ray.scan(StablePart(values)).floor)
    ray, search = Ray.scan(stable), PoleSearch()
    if radius := _radius_of_integrators(checked_ray(stable)):
        stable = search.without(stable, [(0j, radius)])
    extent = extent_of(stable, band)
    aim = _FIRST_ACCURACY * extent.size + ROOT_TINY
    target = Interpolant.of(stable, extent, band, aim)
    sector = Sector.of(stable, ray, *target.span)
    while True:
        fewer = search.without(stable, chain(sector.suspects, _suspects_of(target)))
        if fewer is not stable:
            stable, extent = fewer, extent_of(fewer, band)
            aim = min(aim, _FIRST_ACCURACY * extent.size + ROOT_TINY)
            target = Interpolant.of(stable, extent, band, aim, target)
            sector = Sector.of(stable, ray, *target.span)
            continue
        if finer := target.refined(stable):
            target = finer
            continue
        with serial_blas():
            model, distance = stand_in(target)
            target = replace(target, distance=distance)
            working = WorkingModel(
                model, stable.kept, ContinuousTime(), response=target
            )
            finest = 1e-11 * extent.size + target.noise
            wanted = max(accuracy(working), finest)
        if aim <= 1.5 * wanted + ROOT_TINY or target.is_full:
            break
        # A rough model foretells small errors badly, so the steps are limited.
        aim = max(wanted, aim / 1e3)
        target = Interpolant.of(stable, extent, band, aim, target)
    rate = _singularity(target, sector)
    return FunctionModel(
        working,
        target.uncertainty,
        stable=stable,
        interpolant=target,
        singular_rate=rate,
    )


def _singularity(target: Interpolant, sector: Sector) -> float | None:
    """Return the rate near which the right half-plane still holds a singularity."""
    rates, excess, _ = target.residues()
    shares = excess.max(axis=1) / (target.extent.size + ROOT_TINY)
    if not shares.max(initial=0) > 1e-4:
        return sector.unexplained_rate
    rate = float(rates[shares.argmax()])
    # So large a residue leaves no stable model any use.
    if target.band.is_whole and shares.max() > 1e-3:
        raise ValueError(
            "the function is not causal, or is unstable in a way that no finite number "
            f"of poles describes: near |s| = {rate:.2g}, its integral around the right "
            "half-plane does not vanish, and no pole accounts for that. Check the "
            "signs, and that it has no branch cut there"
        )
    return rate


def _radius_of_integrators(ray: Ray) -> float:
    """Return the rate up to which G is a negative power of s, or 0 if it is bounded.

    A function that wraps a model may have an integrator that rounding has moved left.
    That shows as a corner far below any physical rate, and below all else that G does.
    """
    if limit_of(ray.values[::-1], ray.rounding) is None:
        return _end_of_power_law(ray)
    corner = (ray.sizes < ray.sizes[0] / 100).argmax()
    if not 0 < corner < len(ray.rates) - 2 or ray.rates[corner] > 1e-9:
        return 0.0
    radius = _end_of_power_law(ray.part(slice(corner + 1, None)))
    return radius if radius > 1e8 * ray.rates[corner] else 0.0


def _end_of_power_law(ray: Ray) -> float:
    """Return the rate up to which G keeps to the negative power that it starts with."""
    power = round(float(np.log10(ray.sizes[0] / ray.sizes[1])))
    if power < 1:
        return 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = ray.values * (ray.rates / ray.rates[0])[:, None, None] ** power
        has_left = ~(sizes(scaled - scaled[0]) <= 0.05 * ray.sizes[0])
    return float(ray.rates[has_left.argmax() - 1]) if has_left.any() else 1.0


def _suspects_of(target: Interpolant) -> Iterator[Suspect]:
    """Yield the poles of the panels' fits that may not be stable."""
    for panel in target.panels:
        # Beside a pole on the axis, no fit may ever pass its test.
        if not (panel.confirmed or panel.spread > _FIRST_ACCURACY * target.extent.size):
            continue
        poles = panel.all_poles
        is_near = (np.abs(poles) > panel.low / 2) & (np.abs(poles) < 2 * panel.high)
        for pole in poles[is_near & (poles.real > -1e-6 * np.abs(poles))]:
            room = min(abs(pole), panel.high - panel.low) / len(poles)
            # The first circle goes half way to the axis, or a part of the way between
            # poles.
            yield pole, max(pole.real / 2, 0.15 * room)
