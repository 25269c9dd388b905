"""Safe conversions of fractions, and of zeros and poles, to state space."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.linalg as la

from .._linalg.frequencies import resolving_grid
from .._linalg.hidden_modes import without_hidden_modes
from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._linalg.stability import separate, strictly_unstable
from .._linalg.timebase import Timebase
from .._models.conditioning import evened
from .._runtime.arrays import EPS, FAR, Array
from .matrices import numbers, real_and_upper, real_array


def realize_transfer_function(tf: Any, timebase: Timebase) -> Realization:
    """Return the entries' own realizations, joined. Shared poles are repeated."""
    p, m = tf.noutputs, tf.ninputs
    entries = {}
    for i, j in np.ndindex(p, m):
        where = "the transfer function" + (f" entry [{i}, {j}]" if p * m > 1 else "")
        numerator, denominator = (
            np.trim_zeros(real_array(polynomials[i][j], where).ravel(), "f")
            for polynomials in (tf.num, tf.den)
        )
        if len(numerator) > len(denominator):
            raise ValueError(
                f"{where} is improper: its numerator has a higher degree than its "
                "denominator; add poles that roll it off or, if it is one higher, give "
                "iha_reduce a finite band=(low, high)"
            )
        if len(numerator) == 0:
            continue
        entry = _realize_fraction(numerator, denominator, timebase.origin)
        _check_response(entry, numerator, denominator, timebase, where)
        entries[i, j] = entry
    return assembled(entries, (p, m))


def realize_roots(zeros: Any, poles: Any, gain: Any, origin: float) -> Realization:
    """Return a series of sections with these zeros, poles and gain."""
    zeros, poles = numbers(zeros, "a zero").ravel(), numbers(poles, "a pole").ravel()
    model = Realization.static(real_array(gain, "the gain").reshape(1, 1))
    if len(zeros) > len(poles):
        raise ValueError(
            "the system is improper: it has more zeros than poles; add poles that roll "
            "it off"
        )
    if not (len(poles) and model.D.any()):
        return model
    free = _real_factors(poles - origin)
    for top in _real_factors(zeros - origin):
        # Zeros go with the nearest poles, so that no section has a huge gain.
        gaps = [abs(p[0] - top[0]) if len(p) >= len(top) else np.inf for p in free]
        bottom = free.pop(int(np.argmin(gaps)))
        model = _companion_form(np.poly(top).real, np.poly(bottom).real) @ model
    for bottom in free:
        model = _companion_form(np.ones(1), np.poly(bottom).real) @ model
    return replace(model, A=model.A + origin * np.eye(model.order))


def _real_factors(roots: Array) -> list[Array]:
    """Return the roots as conjugate pairs, then real pairs, then perhaps one alone."""
    real, upper = real_and_upper(roots, "the zeros and the poles")
    real = np.sort(real)
    pairs = [np.array([root, root.conjugate()]) for root in upper]
    return pairs + [real[at : at + 2] for at in range(0, len(real), 2)]


def assembled(
    entries: Mapping[Any, Realization], shape: tuple[int, int]
) -> Realization:
    """Return the matrix of SISO models, given by row and column; the rest is zero."""
    D, (p, m) = np.zeros(shape), shape
    blocks, B, C = [np.zeros((0, 0))], [np.zeros((0, m))], [np.zeros((p, 0))]
    for (i, j), entry in entries.items():
        blocks.append(entry.A)
        B.append(entry.B * np.eye(1, m, j))
        C.append(entry.C * np.eye(p, 1, -i))
        D[i, j] = entry.D.item()
    return Realization(la.block_diag(*blocks), np.vstack(B), np.hstack(C), D)


def with_shared_poles_merged(
    model: Realization, timebase: Timebase, *, even_marginal: bool = False
) -> Realization:
    """Return the model with one copy of each unstable pole that entries share.

    The other copies would pass for hidden instabilities. Merging costs a few digits, so
    for marginal poles alone it has to be asked for.
    """
    if model.D.size == 1 or model.order == 0:
        return model
    even = evened(well_scaled(model, timebase.origin), timebase, by_resonances=True)
    parts = separate(even, timebase)
    stable, unstable, scale = parts.stable, parts.unstable, parts.scale
    minimal, lost = without_hidden_modes(unstable, even, scale)
    lost = lost if even_marginal else strictly_unstable(lost, scale, timebase)
    return minimal + stable if len(lost) else model


def _realize_fraction(
    numerator: Array, denominator: Array, origin: float
) -> Realization:
    """Return one entry, made in powers of z - 1 if fast sampling crowds its poles."""
    n = len(denominator) - 1
    if not origin or n == 0 or -denominator[1] / denominator[0] < n / 2:
        return _companion_form(numerator, denominator)
    shifted = _about_one(denominator)
    # Sampling leaves an integrator's pole beside 1, by the coefficients' rounding.
    rounding = 4 * EPS * _about_one(np.abs(denominator))
    shifted[np.flatnonzero(np.abs(shifted) > rounding)[-1] + 1 :] = 0
    model = _companion_form(_about_one(numerator), shifted)
    return replace(model, A=model.A + np.eye(model.order))


def _about_one(polynomial: Array) -> Array:
    """Return the coefficients in z - 1, summed exactly since most digits cancel."""
    terms = [Fraction(term) for term in polynomial]
    for end in range(len(terms), 1, -1):
        terms[:end] = accumulate(terms[:end])
    return np.array(terms, float)


def _companion_form(numerator: Array, denominator: Array) -> Realization:
    """Return the controller form, balanced; unbalanced, it loses poles to rounding."""
    while len(numerator) > 1 and numerator[-1] == denominator[-1] == 0:
        numerator, denominator = numerator[:-1], denominator[:-1]
    n = len(denominator) - 1
    numerator = np.pad(numerator, (n + 1 - len(numerator), 0)) / denominator[0]
    denominator = denominator / denominator[0]
    A = np.eye(n, k=-1)
    A[:1] = -denominator[1:]
    C = numerator[1:] - numerator[0] * denominator[1:]
    model = Realization(A, np.eye(n, 1), C[None], numerator[:1, None])
    # Balancing cannot scale the states of integrators, so time is scaled first.
    last = int(np.flatnonzero(denominator)[-1])
    octaves = np.log2(np.abs(denominator[last])) / max(last, 1)
    return well_scaled(model.rescale(2.0 ** np.round(-octaves * np.arange(n))))


def _check_response(
    model: Realization,
    numerator: Array,
    denominator: Array,
    timebase: Timebase,
    where: str,
) -> None:
    omega = resolving_grid(timebase.continuous_points(model.poles))
    # The ray lies just off the axis, so as to pass undamped poles.
    points = timebase.native_points((1e-3 + 1j) * omega[(omega > 0) & (omega < FAR)])
    with np.errstate(all="ignore"):
        top, bottom = np.polyval(numerator, points), np.polyval(denominator, points)
        expected = top / bottom
        # The polynomials' own rounding errors, which no realization can undo.
        slack = np.polyval(np.abs(numerator), np.abs(points))
        slack += np.polyval(np.abs(denominator), np.abs(points)) * np.abs(expected)
        slack = 1e3 * EPS * slack / np.abs(bottom)
        excess = np.abs(model(points)[:, 0, 0] - expected) - slack
    known = np.isfinite(expected) & np.isfinite(slack)
    if not np.all(excess[known] <= 1e-7 * np.abs(expected[known]).max(initial=0)):
        raise ValueError(
            f"{where} could not be converted to state space accurately, as its "
            "polynomials are too ill-conditioned; build it as a StateSpace, by "
            "connecting low-order factors in series"
        )
