"""The search for a dead time, whose cost has many local minima.

The phase tells where the impulse response peaks, and the best delay is earlier by what
the model's own lags take. Candidates stand ever further apart before that peak, and the
best few are refined by Brent's method.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from control_iha._linalg.frequencies import local_maxima
from control_iha._runtime.arrays import Array, in_pieces, squared_norms

# So many candidates stand before the peak, in geometric steps.
_CANDIDATES = 14
# A sweep of delays has so many points at most.
_MOST_DELAYS = 20_000
# It takes so many samples at most, which the peak of a response does not need.
_MOST_SAMPLES = 3000
# Frequencies count up to where the gain last has this share of its peak.
_FADED = 1e-3
# Even steps of frequency repeat every delay. This share of a period counts as negative.
_ADVANCE = 0.1
# A local minimum is refined if its cost is within this factor of the best.
_PROMISING = 2.0
# So many are at most.
_MOST_REFINED = 2


def candidate_delays(omega: Array, values: Array) -> Array:
    """Return rising delays from 0, given values at rising frequencies."""
    sizes = np.sqrt(squared_norms(values))
    count = np.flatnonzero(sizes >= _FADED * np.quantile(sizes, 0.9))[-1] + 2
    omega, first = np.unique(omega[:count], return_index=True)
    values = values[first].reshape(len(omega), -1)
    if len(omega) < 3:
        return np.zeros(1)
    steps = np.diff(omega)
    # Neighbours give the mean group delay, with no need to unwrap the phase.
    period = 2 * np.pi / np.quantile(steps, _ADVANCE)
    products = (values[1:] * values[:-1].conj()).sum(axis=1, keepdims=True)
    span = -_ADVANCE * period, (1 - _ADVANCE) * period
    mean = _peak(steps, products, span, np.real)
    latest = 2 * max(mean, 0) + np.pi / omega[-1]
    weighted = np.gradient(omega)[:, None] * values
    peak = _peak(omega, weighted, (0, latest), np.abs) + 1 / omega[-1]
    earlier = peak - np.geomspace(1 / omega[-1], peak, _CANDIDATES)
    even = np.linspace(0, 1.2, 7) * peak
    return np.unique(np.maximum(np.concatenate([earlier[:-1], even]), 0))


def in_whole_units(delays: Array, unit: float) -> Array:
    """Round to distinct multiples of a sample time, if there is one."""
    return np.unique(unit * np.round(delays / unit)) if unit else delays


def best_delay(
    cost: Callable[[float], float],
    candidates: Array,
    resolution: float,
    unit: float = 0.0,
) -> float:
    """`resolution` is a share of a bracket. With a `unit`, delays are its multiples."""
    known = cache(cost)
    tried: dict[float, float] = {}

    def rounded(delay: float) -> float:
        delay = unit * round(delay / unit) if unit else float(delay)
        tried[delay] = known(delay)
        return tried[delay]

    candidates = in_whole_units(candidates, unit)
    costs = np.array([rounded(delay) for delay in candidates[::-1]])[::-1]
    minima = local_maxima(-costs)
    for k in minima[np.argsort(costs[minima])[:_MOST_REFINED]]:
        low, high = candidates[[max(k - 1, 0), min(k + 1, len(costs) - 1)]]
        if high > low and costs[k] <= _PROMISING * costs.min():
            options = {"xatol": max(resolution * (high - low), unit / 2)}
            # Where a fit is exact, the cost has a kink but its square is a parabola.
            minimize_scalar(
                lambda x: rounded(x) ** 2,
                bounds=(low, high),
                method="bounded",
                options=options,
            )
    best = min(tried, key=tried.__getitem__)
    while (
        unit
        and (nearer := min((best, max(best - unit, 0), best + unit), key=rounded))
        != best
    ):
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
        count = int(np.clip((high - low) * rates.max(), _CANDIDATES, _MOST_DELAYS))
        delays = np.linspace(low, high, count)
        sums = (
            part(np.exp(1j * np.outer(some, rates)) @ terms)
            for some in in_pieces(delays, len(rates))
        )
        best = np.concatenate([(x * np.abs(x)).sum(axis=1) for x in sums]).argmax()
        low, high = delays[np.clip([best - 1, best + 1], 0, count - 1)]
    return float(delays[best])
