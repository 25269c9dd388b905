"""A finished fit's largest gains, held against those of its data."""

from typing import NamedTuple

import numpy as np

from control_iha._fit.fitter import Fitter
from control_iha._linalg.bands import WHOLE_AXIS, Band
from control_iha._linalg.realization import Realization
from control_iha._optimiser.focus import FocusedObjective
from control_iha._runtime.arrays import gains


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
    omega, gain = (
        highest if band.holds(np.array(highest.omega)) else peak_of(model, band)
    )
    if gain > 2.0 * top and not (
        is_exact or _is_determined(fitter, model, omega, band)
    ):
        return Excess(omega, gain / top, True)
    omega, gain = highest
    if band.holds(np.array(omega)):
        return None
    if is_bounded:
        is_excess = gain > max(10.0 * top, 1)
    else:
        is_excess = gain > 30.0 * top and not _is_determined(
            fitter, model, omega, WHOLE_AXIS
        )
    return Excess(omega, gain / top, False) if is_excess else None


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
