"""A stable model near a sampled function, for the starts and for Hankel's bound.

Each resolved panel gives the poles of its own fit that lie nearest to it, and a few
real poles in each decade stand for what is smooth. On those poles' orthonormal basis,
the residues are a least-squares fit. This is the AAA-LS method of Costa and Trefethen
(arXiv:2107.01574). Where the fit misses, as it does a short delay beneath the ripple of
a long one, more poles are put beside the axis, each round twice as near.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._linalg.balancing import balance, is_too_wide_to_balance
from ..._linalg.forms import orthonormal_basis, orthonormal_pair
from ..._linalg.frequencies import GRID_MARGIN, resolving_grid
from ..._linalg.realization import Realization
from ..._runtime.arrays import EPS, FAR, Array, gains, real_rows
from .interpolant import Interpolant
from .panel import Panel

# Real poles are sought on a ladder of so many steps a decade.
_STEPS_PER_DECADE = 20
# The panels' poles may take so many states.
_MOST_STATES = 320
# The poles' copies at all inputs may take so many states.
_MOST_COPIED = 480
# Each input keeps at least so many states, however many inputs there are.
_FEWEST_STATES = 40
# Of one input's poles, real ones included, balancing leaves no more than this.
_MOST_ALONE = 400
# What stays within this share of the accuracy needs no pole.
_UNFELT = 0.1
# There are so many real poles at most.
_MOST_REAL = 140
# The samples may understate the misfit in a tail by this factor.
_UNSEEN = 2
# Poles are added in so many rounds at most.
_MOST_REFINEMENTS = 8
# With the poles that refinement adds, there are so many states at most.
_MOST_REFINED = 560


def most_states(shape: tuple[int, ...]) -> int:
    """Return the highest order that a function of some shape can supply."""
    few = min(shape)
    return max(_MOST_COPIED, few * _FEWEST_STATES) if few > 1 else _MOST_ALONE


def stand_in(target: Interpolant) -> tuple[Realization, float]:
    """Return the model and its distance."""
    followed = _followed_panels(target)
    poles = np.concatenate([_real_poles(target), *followed.values()])
    left_out = [p for p in target.panels if p not in followed and target.is_in_band(p)]
    fits = [_Fit.on(poles, target, left_out)]
    while len(fits) <= _MOST_REFINEMENTS and len(more := fits[-1].further_poles()):
        poles = np.append(poles, more)
        fits.append(_Fit.on(poles, target, left_out))
    poles, C, omega, values, misfits, _ = min(fits, key=lambda fit: fit.misfits.max())

    is_in_band, D = target.band.holds(omega), target.extent.high.limit.real
    # Hankel values below a tiny misfit are of that misfit.
    floor = min(misfits.max(), 1e-8 * gains(values[is_in_band]).max())
    model = _minimal(orthonormal_pair(poles), C, D, floor)
    if target.extent.low.is_bounded:
        model = _with_dc_gain(model, target.extent.low.limit)
    distance = float(gains(values - model(1j * omega))[is_in_band].max())
    return model, _UNSEEN * distance


class _Fit(NamedTuple):
    """Residues C for some poles. Outside a band, the `misfits` are zero.

    No poles could bring those far below `attainable`, because of the tail.
    """

    poles: Array
    C: Array
    omega: Array
    values: Array
    misfits: Array
    attainable: float

    @classmethod
    def on(cls, poles: Array, target: Interpolant, left_out: list[Panel]) -> "_Fit":
        grid = resolving_grid(np.append(poles, poles.conj()))
        omega = np.union1d(grid, target.frequencies)
        values, D = target(1j * omega), target.extent.high.limit.real
        is_in_band = target.band.holds(omega)
        tail = max((panel.roughness for panel in left_out), default=0.0)
        allowed = np.full(len(omega), max(target.accuracy, 0.1 * tail))
        for panel in left_out:
            is_inside = (omega > panel.low) & (omega < panel.high)
            allowed[is_inside] = np.maximum(allowed[is_inside], panel.roughness)
        largest = gains(values[is_in_band]).max()
        allowed[~is_in_band] += np.maximum(gains(values[~is_in_band]), largest)

        basis = orthonormal_basis(poles, 1j * omega)[:, 1:]
        rows = real_rows(basis / allowed[:, None])
        scales = np.abs(rows).max(axis=0)
        wanted = real_rows((values - D).reshape(len(omega), -1) / allowed[:, None])
        terms = la.lstsq(rows / scales, wanted, cond=EPS, lapack_driver="gelsy")[0]
        C = (terms / scales[:, None]).T
        misfits = gains((basis @ C.T).reshape(values.shape) + D - values) * is_in_band
        # Where the poles end, the misfit overshoots the tail.
        attainable = 3 * np.sqrt(D.size) * max(tail, target.accuracy)
        return cls(poles, C, omega, values, misfits, attainable)

    def further_poles(self) -> Array:
        """Return poles beside the worst misfits, twice as near as any pole is now."""
        room = (_MOST_REFINED - np.where(self.poles.imag, 2, 1).sum()) // 2
        if not self.misfits.max() > self.attainable:
            return np.zeros(0)
        level = max(self.attainable / 2, self.misfits.max() / 10)
        poles = self.poles
        for k in np.argsort(-self.misfits)[: np.sum(self.misfits > level)]:
            s = 1j * self.omega[k]
            gap = np.abs(s - self.poles).min()
            added = poles[len(self.poles) :]
            # A new pole lies at half the old ones' distance, and serves a little
            # further.
            is_served = np.any(np.abs(s - added) < 0.625 * gap)
            if len(added) < room and 0 < s.imag < FAR and not is_served:
                poles = np.append(poles, s - gap / 2)
        return poles[len(self.poles) :]


def _followed_panels(target: Interpolant) -> dict[Panel, Array]:
    """Return the upper stable poles of as many panels as there is room for."""
    inside = [p for p in target.panels if p.is_resolved and target.is_in_band(p)]
    moving = [panel for panel in inside if panel.spread > _UNFELT * target.accuracy]
    # Of panels that move alike, the slower ones come first.
    moving.sort(key=lambda panel: -panel.spread / panel.high**0.1)
    counts = [len(_poles_of(panel, panel.low, panel.high)) for panel in moving]
    chosen = moving[: np.searchsorted(2 * np.cumsum(counts), _MOST_STATES)]
    lows, highs = ({getattr(p, end) for p in chosen} for end in ("low", "high"))
    below = {p: p.low if p.low in highs else p.low / 4 for p in chosen}
    above = {p: p.high if p.high in lows else 4 * p.high for p in chosen}
    return {panel: _poles_of(panel, below[panel], above[panel]) for panel in chosen}


def _poles_of(panel: Panel, low: float, high: float) -> Array:
    sizes = np.abs(panel.poles)
    poles = panel.poles[(sizes >= low) & (sizes < high)]
    decays = np.maximum(np.abs(poles.real), 1e-12 * np.abs(poles))
    return -decays + 1j * np.abs(poles.imag)


def _real_poles(target: Interpolant) -> Array:
    """Return poles wherever the function is away from both its limits.

    Poles that are h apart in their logarithm follow a branch cut to about
    exp(-6 / h), which was measured on fractional powers.
    """
    (low, high, *_), band, margin = target.extent, target.band, 10.0**20
    first = max(low.omega / margin, band.low / GRID_MARGIN)
    last = min(high.omega * margin, band.high * GRID_MARGIN)
    omega = np.geomspace(first, last, int(_STEPS_PER_DECADE * np.log10(last / first)))
    values, swings = target(1j * omega), np.zeros(len(omega))
    # Real poles cannot follow an oscillation, but only its trend.
    for panel in target.panels:
        swing = 0 if panel.is_resolved else _UNSEEN * panel.roughness
        swings[omega >= panel.low] = np.sqrt(low.value.size) * swing
    from_low, from_high = (
        gains(values - end.limit if end.is_bounded else values) - swings
        for end in (low, high)
    )
    from_high = np.maximum.accumulate(from_high[::-1])[::-1]
    away = np.minimum(np.maximum.accumulate(from_low), from_high)
    gain = away / (_UNFELT * target.accuracy)
    logs = np.log(np.maximum(gain, 100), where=gain > 1, out=0 * gain)
    density = logs / 6
    counts = np.cumsum(density) * np.log(10) / _STEPS_PER_DECADE
    counts = np.ceil(counts * _MOST_REAL / max(counts[-1], _MOST_REAL))
    rates = omega[np.diff(counts, prepend=0) > 0]
    return -(rates if len(rates) else np.array([low.omega])) + 0j


def _minimal(pair: Realization, C: Array, D: Array, floor: float) -> Realization:
    """Return a truncated model, given a pair with an output for each entry."""
    p, m = D.shape
    if m > p:
        turned = C.reshape(p, m, -1).swapaxes(0, 1).reshape(p * m, -1)
        return _minimal(pair, turned, D.T, floor).T
    entries = pair.with_output(C, np.zeros((p * m, 1)))
    if m > 1:
        entries = _truncated(entries, floor, max(_MOST_COPIED // m, _FEWEST_STATES))
    A, B = (np.kron(np.eye(m), part) for part in (entries.A, entries.B))
    copied = Realization(A, B, entries.C.reshape(p, m * entries.order), D)
    return _truncated(copied, floor, most_states(D.shape))


def _truncated(model: Realization, floor: float, most: int) -> Realization:
    balanced = balance(model)
    smaller = balanced.model.leading(min(balanced.first_order(floor), most))
    is_sound = smaller.is_stable and not is_too_wide_to_balance(smaller)
    return smaller if is_sound else model


def _with_dc_gain(model: Realization, gain: Array) -> Realization:
    """Return the model with the least change of C that makes its DC gain exact."""
    if model.order == 0:
        return model
    states = -np.linalg.solve(model.A, model.B)
    miss = gain - model.D - model.C @ states
    return model.with_output(model.C + miss @ np.linalg.pinv(states), model.D)
