"""What may be wrong with a fit: unstable or reversed data, or a peak without cause.

Smooth data that are slightly non-causal, as field solvers give, are also fitted far
better with unstable poles. But those move and multiply with the order, and true ones
stay.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.frequencies import WHOLE_AXIS, Band
from .._linalg.realization import Realization
from .._optimiser.focus import FocusedObjective
from .._reduce.loewner_pencil import LoewnerPencil
from .._runtime.arrays import Array, gains
from .._runtime.tolerances import ENTRY_ROUNDING
from . import delays
from .fitter import Fitter
from .order_selection import POOR_FIT
from .vector_fits import VectorFits

# An unstable model is worth a mention if its misfit is this much smaller.
_FAR_BETTER = 5.0
_ORDERS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96


def unstable_poles(
    fitter: Fitter, pencil: LoewnerPencil, misfit: float, most: int
) -> Array:
    """Return the steady unstable poles of a model that far undercuts a stable misfit.

    The fitter must allow unstable models. `most` limits the order.
    """
    samples = fitter.samples
    is_poor = misfit > POOR_FIT * np.linalg.norm(samples.weigh(samples.values))
    orders = [order for order in _ORDERS if order < most] + [most]
    starts = [pencil.realize(order) for order in orders]
    misfits = np.array([fitter.misfit(start) for start in starts])
    for start, rough in zip(starts, misfits, strict=True):
        # Descent seldom gains a factor of ten on the pencil's model.
        if rough > 10 * misfit / _FAR_BETTER or start.is_stable:
            continue
        rival = fitter.quick([fitter.admit(start)])
        if rival.misfit < misfit / _FAR_BETTER:
            larger = fitter.quick([fitter.admit(pencil.realize(rival.order + 4))])
            poles, others = (poles_not_stable(fit.model) for fit in (rival, larger))
            moves = np.abs(poles[:, None] - others).min(axis=1, initial=np.inf)
            # True poles stay put as states are added, and are not joined by more.
            is_steady = moves <= 0.1 * poles.real + 2 * _margin(rival.model)
            wants_more = len(others) > len(poles) and larger.misfit < rival.misfit / 1.5
            is_complete = is_steady.all() and not wants_more
            return poles[is_steady & (is_complete or is_poor)]
    return np.zeros(0)


def prefers_the_conjugate(fitter: Fitter) -> bool:
    """Whether as many stable states fit the data's conjugate twice as well.

    That is tried only if they circle anticlockwise, which a stable response does not.
    """
    samples = fitter.samples
    centred = samples.values - samples.values.mean(axis=0)
    if not np.vdot(centred, np.roll(centred, -1, axis=0)).imag > 0:
        return False
    conjugate = fitter.on(replace(samples, values=samples.values.conj()))
    turns = delays.turns(conjugate.samples).max()
    rival = VectorFits(conjugate, 0, turns).automatic()
    own = VectorFits(fitter, 0, turns, most=rival.order).automatic()
    # Lossless data fit both ways, and then the closer fit is so by chance.
    fair = np.linalg.norm(samples.weigh(centred)) / 10
    return bool(fitter.misfit(own) > max(2 * conjugate.misfit(rival), fair))


def poles_not_stable(model: Realization) -> Array:
    return model.poles[model.poles.real >= -_margin(model)]


def _margin(model: Realization) -> float:
    return ENTRY_ROUNDING * float(np.abs(model.A).max(initial=0))


class Peak(NamedTuple):
    omega: float
    gain: float


class Excess(NamedTuple):
    """A peak, as a multiple of the data's."""

    omega: float
    ratio: float
    is_inside: bool


def peak_of(model: Realization, band: Band = WHOLE_AXIS) -> Peak:
    """Return the largest gain, which is infinite at a pole on the axis."""
    with np.errstate(all="ignore"):
        is_marginal = (model.poles.real == 0) & band.holds(np.abs(model.poles))
        if is_marginal.any():
            return Peak(float(np.abs(model.poles[is_marginal]).min()), np.inf)
        zero = Realization.static(0 * model.D)
        peaks = FocusedObjective(model, band=band).peaks(zero)
    return Peak(float(peaks.omega[0]), peaks.height)


def unexplained_peak(
    fitter: Fitter, model: Realization, top: float, is_bounded: bool, is_exact: bool
) -> Excess | None:
    """Return a gain far above `top`, the data's, unless the samples determine it.

    That is twice it in the band, and 30 times outside. The samples determine a peak if
    the model leaves only noise, and twice the damping would raise that by a fifth.
    Outside the band of bounded data, nothing vouches for a gain over 1 and 10 times.
    """
    samples = fitter.samples
    if not fitter.regulariser.is_sweep or not top:
        return None
    if (highest := peak_of(model)).gain <= 2.0 * top:
        return None
    band = Band(*np.abs(samples.points[[0, -1]]))
    is_inside = band.holds(np.array(highest.omega))
    omega, gain = highest if is_inside else peak_of(model, band)
    is_suspect = gain > 2.0 * top and not is_exact
    if is_suspect and not _is_determined(fitter, model, omega, band):
        return Excess(omega, gain / top, True)
    omega, gain = highest
    if is_inside or gain <= (max(10.0 * top, 1) if is_bounded else 30.0 * top):
        return None
    if not is_bounded and _is_determined(fitter, model, omega, WHOLE_AXIS):
        return None
    return Excess(omega, gain / top, False)


def _is_determined(
    fitter: Fitter, model: Realization, omega: float, band: Band
) -> bool:
    if not fitter.admit(model).leaves_noise:
        return False
    if band.is_whole:
        low, high = fitter.regulariser.band
        # Only a rise that has begun in the band vouches for a gain outside it.
        edge, inside = (low, low * 2.0) if omega < low else (high, high / 2.0)
        at_edge, before = gains(model(1j * np.array([edge, inside])))
        return bool(at_edge > np.sqrt(2.0) * before)
    poles, vectors, inverse, _ = model.spectrum
    is_near = np.abs(np.abs(poles.imag) - omega) <= 3 * np.abs(poles.real)
    is_near &= np.abs(poles.real) <= 2 * np.abs(poles - 1j * omega).min()
    damping = ((vectors * np.where(is_near, poles.real, 0)) @ inverse).real
    blunter = Realization(model.A + damping, model.B, model.C, model.D)
    return fitter.admit(blunter).misfit > 1.2 * fitter.misfit(model)
