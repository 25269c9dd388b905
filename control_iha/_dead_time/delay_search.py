"""The search for a dead time, whose cost has many local minima.

The phase tells where the impulse response peaks, and the best delay is earlier by what
the model's own lags take. Candidates stand ever further apart before that peak, and the
best few are refined by Brent's method.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from .._linalg.frequencies import local_maxima
from .._runtime.arrays import Array, in_pieces, squared_norms

# A sweep of delays has so many points at most.
_MOST_DELAYS = 20_000
# Such a sweep takes so many samples at most, which the peak of a response does not
# need.
_MOST_SAMPLES = 3000


def time_of_peak(omega: Array, values: Array) -> tuple[float, float]:
    """Return when the impulse response peaks, and the shortest time that is resolved.

    Frequencies count up to where the gain last has a thousandth of its usual size.
    """
    sizes = np.sqrt(squared_norms(values))
    count = np.flatnonzero(sizes >= 1e-3 * np.quantile(sizes, 0.9))[-1] + 2
    omega, first = np.unique(omega[:count], return_index=True)
    values = values[first].reshape(len(omega), -1)
    if len(omega) < 3:
        return 0.0, 0.0
    # Neighbours give the mean group delay, with no need to unwrap the phase. Even steps
    # of frequency repeat every delay, so a tenth of that period counts as negative.
    steps = np.diff(omega)
    period = 2 * np.pi / np.quantile(steps, 0.1)
    products = (values[1:] * values[:-1].conj()).sum(axis=1, keepdims=True)
    mean = _peak(steps, products, (-0.1 * period, 0.9 * period), np.real)
    latest = 2 * max(mean, 0) + np.pi / omega[-1]
    weighted = np.gradient(omega)[:, None] * values
    return _peak(omega, weighted, (0, latest), np.abs) + 1 / omega[-1], 1 / omega[-1]


def candidate_delays(omega: Array, values: Array) -> Array:
    """Return rising delays from 0, given values at rising frequencies."""
    peak, shortest = time_of_peak(omega, values)
    if not peak:
        return np.zeros(1)
    earlier = peak - np.geomspace(shortest, peak, 14)
    even = np.linspace(0, 1.2, 7) * peak
    if peak < 10 * shortest:
        # Within a turn or two over the band, zeros and poles can hide a delay's peak.
        even = np.linspace(0, 12, 17) * shortest
    return np.unique(np.maximum(np.concatenate([earlier[:-1], even]), 0))


def in_whole_units(delays: Array, unit: float) -> Array:
    """Return the delays as distinct multiples of a sample time, if there is one."""
    return np.unique(unit * np.round(delays / unit)) if unit else delays


def best_delay(
    cost: Callable[[float], float],
    candidates: Array,
    resolution: float,
    unit: float = 0.0,
) -> float:
    """Return the delay of least cost, to a share `resolution` of its bracket.

    With a `unit`, delays are its multiples.
    """
    known = cache(cost)
    tried: dict[float, float] = {}

    def rounded(delay: float) -> float:
        delay = unit * round(delay / unit) if unit else float(delay)
        tried[delay] = known(delay)
        return tried[delay]

    candidates = in_whole_units(candidates, unit)
    costs = np.array([rounded(delay) for delay in candidates[::-1]])[::-1]
    minima = local_maxima(-costs)
    # The two best local minima are refined, if within twice the least cost.
    for k in minima[np.argsort(costs[minima])[:2]]:
        low, high = candidates[[max(k - 1, 0), min(k + 1, len(costs) - 1)]]
        if high > low and costs[k] <= 2 * costs.min():
            options = {"xatol": max(resolution * (high - low), unit / 2)}
            # Where a fit is exact, the cost has a kink but its square is a parabola.
            minimize_scalar(
                lambda x: rounded(x) ** 2,
                bounds=(low, high),
                method="bounded",
                options=options,
            )
    best = min(tried, key=tried.__getitem__)
    while unit:
        nearer = min((best, max(best - unit, 0), best + unit), key=rounded)
        if nearer == best:
            break
        best = nearer
    return unit * round(best / unit) if unit else best


def _peak(
    rates: Array,
    terms: Array,
    span: tuple[float, float],
    part: Callable[[Array], Array],
) -> float:
    """Return the delay at which the terms, turned at their rates, add up best."""
    if len(rates) > _MOST_SAMPLES:
        chosen = np.argsort(-np.abs(terms).sum(axis=1))[:_MOST_SAMPLES]
        rates, terms = rates[chosen], terms[chosen]
    low, high = span
    for _ in range(2):
        count = int(np.clip((high - low) * rates.max(), 14, _MOST_DELAYS))
        delays = np.linspace(low, high, count)
        if count == _MOST_DELAYS and low <= 0:
            # So coarse a sweep would step over a short delay.
            delays = np.union1d(delays, np.geomspace(0.1 / rates.max(), high, 500))
        sums = (
            part(np.exp(1j * np.outer(some, rates)) @ terms)
            for some in in_pieces(delays, len(rates))
        )
        best = np.concatenate([(x * np.abs(x)).sum(axis=1) for x in sums]).argmax()
        low, high = delays[np.clip([best - 1, best + 1], 0, len(delays) - 1)]
    return float(delays[best])
