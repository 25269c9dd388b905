"""Between which frequencies a function needs samples, and what it does beyond them."""

from typing import NamedTuple

import numpy as np

from ..._linalg.frequencies import GRID_MARGIN, Band
from ..._runtime.arrays import EPS, FAR, OFF_AXIS, Array
from .pole_search import StablePart
from .ray import Ray, limit_of, sizes
from .values import NOISE_MARGIN

# Values may fail, by overflow or cancellation, once a decade moves them by this share.
_DIED_AWAY = 2e-2
# An asymptote nears its limit by at least this factor a decade.
_SLOWEST_APPROACH = 0.9


class Asymptote(NamedTuple):
    """limit + (value - limit) ratio^d, entry by entry, at d decades beyond `omega`.

    If G is unbounded there, `value` is held.
    """

    omega: float
    value: Array
    limit: Array
    ratio: Array
    is_bounded: bool

    def __call__(self, omega: Array) -> Array:
        decades = np.abs(np.log10(np.clip(omega, FAR**-2, FAR) / self.omega))
        decades[(omega == 0) | (omega >= FAR)] = np.inf
        shares = self.ratio ** decades[:, None, None]
        return self.limit + (self.value - self.limit) * shares


class Extent(NamedTuple):
    """The two asymptotes, the size of the response, and that of its rounding errors.

    Its values at the frequencies `visited` have been taken already.
    """

    low: Asymptote
    high: Asymptote
    size: float
    noise: float
    visited: Array


def checked_ray(function: StablePart) -> Ray:
    """Return the sound part of a ray, if that is of a real and causal function."""
    whole = Ray.scan(function)
    finite = whole.sizes[np.isfinite(whole.sizes)]
    # No power of s that is met in practice grows by twelve decades in one.
    if len(finite) > 2 and finite[-1] / 1e12 > finite[-3:-1].max() > 0:
        raise ValueError(
            "the function is not causal: it grows exponentially in the right "
            "half-plane, as exp(s) does. A delay of T is exp(-s * T); check the signs"
        )
    ray = whole.sound_part()
    if len(ray.rates) < 3:
        raise _failure(function, whole, whole.is_spoilt.argmax())
    # Beside each entry's own fastest change, its imaginary part shows best.
    busy = np.unique(np.abs(np.diff(ray.values, axis=0)).argmax(axis=0))
    probed = ray.part(np.union1d(busy, np.arange(0, len(ray.rates), 4)))
    mirrored = function.attempted(np.conj(probed.rates * OFF_AXIS))
    excess = sizes(mirrored.conj() - probed.values) - 1e-6 * probed.sizes
    is_complex = excess > NOISE_MARGIN * (probed.noise + ray.rounding)
    if is_complex.any():
        # A function of the frequency alone is not real either, but that is no help.
        is_rough = whole.is_spoilt & (whole.sizes > _DIED_AWAY * ray.sizes.max())
        if (is_rough := is_rough & np.isfinite(whole.noise)).any():
            raise _failure(function, whole, is_rough.argmax())
        s = probed.rates[is_complex][excess[is_complex].argmax()] * OFF_AXIS
        raise ValueError(
            f"the function is not real: at s = {s:.6g}, G(conj(s)) is not conj(G(s)). "
            "Give it real coefficients, or reduce [[Re G, -Im G], [Im G, Re G]] with "
            "Re G = (G(s) + conj(G(conj(s)))) / 2"
        )
    return ray


def extent_of(function: StablePart, band: Band) -> Extent:
    whole = Ray.scan(function)
    ray = whole.sound_part()
    noise = max(ray.rounding, function.noise)
    # The axis may go on where the ray overflows, but not where it is noise.
    above = whole.part(whole.rates > ray.rates[-1])
    top = ray.rates[-1] if np.isfinite(above.noise[:1]).any() else np.inf
    rates = whole.rates[(whole.rates >= ray.rates[0]) & (whole.rates <= top)]
    axis = function.attempted(1j * rates)
    count = int(np.append(np.isfinite(sizes(axis)), False).argmin())
    if count < 3:
        raise function.values.failure_at(1j * rates[count])
    lost, rates, axis = rates[count : count + 1], rates[:count], axis[:count]

    if band.low >= rates[-1] or band.high <= rates[0]:
        raise ValueError(
            f"the band lies outside {rates[0]:.0e} to {rates[-1]:.0e} rad/s, where the "
            "function moves and has sound values; check the band's units"
        )

    first = limit_of(ray.values[::-1], noise)
    is_ray_calmer = ray.steps[-1] <= sizes(axis[-1:] - axis[-2])[0]
    last = limit_of(ray.values if is_ray_calmer else axis, noise)
    is_wanted = np.ones(count, bool)
    if first is None:
        is_wanted &= rates >= band.low / GRID_MARGIN
    if last is None:
        is_wanted &= rates <= band.high * GRID_MARGIN
    size = float(sizes(axis[is_wanted]).max(initial=0))

    for is_bounded, is_in_band, steps, reached, neighbour in (
        (first is not None, band.low < rates[0], axis[:2], rates[0], -1),
        (last is not None, band.high > rates[-1], axis[-2:], rates[-1], 1),
    ):
        beyond = np.searchsorted(whole.rates, reached) + neighbour
        is_cut = 0 <= beyond < len(whole.rates)
        is_alive = sizes(steps[:1] - steps[1:])[0] > _DIED_AWAY * size
        if is_in_band and is_cut and (is_alive or not is_bounded):
            if neighbour > 0 and len(lost):
                raise function.values.failure_at(1j * lost[0])
            raise _failure(function, whole, beyond)
        if is_in_band and not is_bounded:
            raise ValueError(_UNBOUNDED[neighbour])

    negligible = max(1e-11 * size, NOISE_MARGIN * noise)
    is_moving = is_wanted.copy()
    if first is not None:
        is_moving &= np.maximum.accumulate(sizes(axis - first)) > negligible
    if last is not None:
        is_moving &= np.maximum.accumulate(sizes(axis - last)[::-1])[::-1] > negligible
    edges = [np.searchsorted(rates, edge) for edge in band if 0 < edge < FAR]
    places = [*np.flatnonzero(is_moving), *edges] or [count // 2]
    i = int(np.clip(min(places) - 1, 0, count - 2))
    j = int(np.clip(max(places) + 1, i + 1, count - 1))
    low = _asymptote(rates[i], axis[i], axis[i + 1], first)
    high = _asymptote(rates[j], axis[j], axis[j - 1], last)
    return Extent(low, high, size, noise + EPS * size, rates)


_UNBOUNDED = {
    -1: "the function is unbounded at s = 0, and not by a pole, as 1 / sqrt(s) is; no "
    "model has a finite error there. Give iha_reduce a band=(low, high) with low > 0",
    1: "the function is improper: it grows without bound with the frequency, as s and "
    "sqrt(s) do. Give iha_reduce a finite band=(low, high)",
}


def _asymptote(
    omega: float, value: Array, inner: Array, limit: Array | None
) -> Asymptote:
    if limit is None:
        return Asymptote(omega, value, value, np.zeros(value.shape), False)
    near, far = np.abs(value - limit), np.abs(inner - limit)
    slowest = np.full(near.shape, _SLOWEST_APPROACH)
    ratio = np.divide(near, far, out=slowest, where=near < _SLOWEST_APPROACH * far)
    return Asymptote(omega, value, limit, ratio, True)


def _failure(function: StablePart, ray: Ray, index: int | np.integer) -> Exception:
    s = ray.rates[index] * OFF_AXIS
    if not np.isfinite(ray.noise[index]):
        return function.values.failure_at(s)
    return ValueError(
        f"the function is not causal, or its values are too rough: near s = {s:.3g} it "
        "is not analytic to five digits. Write it in s alone, without abs(s), s.imag "
        "or conj(s), and solve to full precision. For measured data, use "
        "loewner_realization"
    )
