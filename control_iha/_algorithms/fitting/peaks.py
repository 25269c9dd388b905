"""A finished fit's largest gains, held against those of its data."""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.optimiser.focus import FocusedObjective
from control_iha._models.small.bands import WHOLE_AXIS, Band
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import gains

# In the band, a fit's gain may be this many times the data's.
_INSIDE = 2.0
# Outside it, the gain may be this many times the data's.
_OUTSIDE = 30.0
# For S-parameters this many times is too much, if that is also more than passive.
_OUTSIDE_IF_BOUNDED = 10.0
_OCTAVE = 2.0
# Samples determine a peak if twice the damping raises their misfit by this factor.
_DETERMINED = 1.2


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
    fitter: Fitter, model: Realization, is_bounded: bool = False, is_exact: bool = False
) -> Excess | None:
    """Return a gain far above the data's, unless the samples determine it.

    They do if the model leaves only noise, and would not with blunter resonances.
    Nothing vouches for a gain far above 1, outside the band of data that are bounded.
    """
    samples = fitter.samples
    if not fitter.regulariser.is_sweep or not (top := gains(samples.values).max()):
        return None
    if (highest := peak_of(model)).gain <= _INSIDE * top:
        return None
    band = Band(*np.abs(samples.points[[0, -1]]))
    omega, gain = (
        highest if band.holds(np.array(highest.omega)) else peak_of(model, band)
    )
    if gain > _INSIDE * top and not (
        is_exact or _is_determined(fitter, model, omega, band)
    ):
        return Excess(omega, gain / top, True)
    omega, gain = highest
    if band.holds(np.array(omega)):
        return None
    if is_bounded:
        is_excess = gain > max(_OUTSIDE_IF_BOUNDED * top, 1)
    else:
        is_excess = gain > _OUTSIDE * top and not _is_determined(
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
        edge, inside = (low, low * _OCTAVE) if omega < low else (high, high / _OCTAVE)
        at_edge, before = gains(model(1j * np.array([edge, inside])))
        return bool(at_edge > np.sqrt(_OCTAVE) * before)
    poles, vectors, inverse, _ = model.spectrum
    is_near = np.abs(np.abs(poles.imag) - omega) <= 3 * np.abs(poles.real)
    is_near &= np.abs(poles.real) <= 2 * np.abs(poles - 1j * omega).min()
    damping = ((vectors * np.where(is_near, poles.real, 0)) @ inverse).real
    blunter = Realization(model.A + damping, model.B, model.C, model.D)
    return fitter.admit(blunter).misfit > _DETERMINED * fitter.misfit(model)
