"""What a report keeps of a model and its reduction, to plot them channel by channel."""

import numpy as np

from .._linalg.frequencies import Band, pole_band, resolving_grid, subdivided
from .._linalg.realization import Realization
from .._reports.channel_plots import Responses, Stored
from .._runtime.arrays import FAR, Array, gains
from .._runtime.tolerances import NEARLY_ZERO
from .prepared import Prepared


def responses_of(
    prepared: Prepared,
    delivered: Realization,
    omega: Array,
    values: Array,
    band: Band,
    delay: float = 0.0,
) -> Responses:
    """Return what is plotted, given the whole model's `values` in prepared units."""
    working, system = prepared.working, prepared.system
    is_known = (omega > 0) & (omega < FAR)
    if prepared.full.is_estimated:
        is_known &= band.holds(omega)
    if working.response:
        is_known &= np.isin(omega, working.response.nearest_known(omega))

    def stored(model: Realization) -> Stored:
        own = system.in_own_units(model)
        return Stored.of(system.signature.statespace(own, "shown"))

    full = None
    if band.is_whole or not prepared.full.is_estimated:
        # The step response is right to a part of a pixel.
        order = working.balanced.first_order(1e-5 * working.size)
        order = max(order, 2 * delivered.order)
        # So many states take a megabyte.
        stable = working.balanced.model.leading(min(order, 400))
        whole = working.kept + working.timebase.from_continuous(stable)
        full = stored(whole)
    factors = system.in_own_units(Realization.static(np.ones(values.shape[1:]))).D
    frequencies = working.timebase.frequencies(omega[is_known])
    return Responses(
        frequencies, factors * values[is_known], full, stored(delivered), delay
    )


def dc_error(prepared: Prepared, delivered: Realization, band: Band) -> float | None:
    """Return it in the user's units, unless the DC gain is infinite or unknown."""
    working, origin = prepared.working, prepared.working.timebase.origin
    slowest = NEARLY_ZERO * pole_band(working.stable.poles)[0]
    poles = working.kept.poles
    if (
        poles.size
        and np.abs(np.append(poles, delivered.poles) - origin).min() < slowest
    ):
        return None
    if band.low and prepared.full.is_estimated:
        return None
    at_dc = np.array([origin + 0j])
    with np.errstate(all="ignore"):
        full = (working.response or working.system)(0 * at_dc) + working.kept(at_dc)
        miss = (full - delivered(at_dc))[0].real
    if not np.isfinite(miss).all():
        return None
    own = prepared.system.in_own_units(Realization.static(miss))
    return float(gains(own.D[None])[0])


def drawn_frequencies(
    omega: Array, kept: Array, peaks: Array | None = None, parts: int = 4
) -> Array:
    """Return a grid to draw with, around the `kept` poles, of one that finds peaks."""
    if not np.any((omega > 0) & (omega < FAR)):
        # A gain or an integrator has no rate of its own.
        omega = np.union1d(omega, np.geomspace(0.01, 100, 25))
    # A short grid that finds peaks is too coarse to draw smooth circles.
    if len(omega) < 3000:
        omega = subdivided(omega, parts)
    omega = omega if peaks is None else np.union1d(omega, peaks)
    return _around(kept, omega) if len(kept) else omega


def _around(poles: Array, omega: Array) -> Array:
    """Return the grid with frequencies that show kept poles, but none on them."""
    # An undamped pole is drawn as closely as one with a damping of 0.1%.
    gaps = 1e-3 * np.abs(poles)
    drawn = -np.maximum(np.abs(poles.real), gaps) + 1j * poles.imag
    omega = np.union1d(omega, resolving_grid(drawn))
    return omega[(np.abs(1j * omega[:, None] - poles) > gaps / 4).all(axis=1)]
