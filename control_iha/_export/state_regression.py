"""Least-squares maps between the states x of a model and z of its reduction.

    to_full     minimises the integral of |x - T z|^2 over the impulse responses;
    to_reduced  minimises that of |y - y_r|^2 over the free responses from x0 and T x0.

The second is the first for the transposed models, times E. The first is X P^-1, where X
is the cross Gramian of x and z, and P the Gramian of z. Neither is formed, since P
would square a condition number. The ADI iteration, with the reduced poles mirrored for
shifts,

    V = (s E - A)^-1 W,    W <- (pole E - A) V,    from W = B,

gives as V the coefficients of x in an orthonormal basis of functions that holds all of
z (Li and White, SIAM J. Matrix Anal. Appl. 24, 2002). The same steps on the reduced
model give those of z, and T is the least-squares fit of the one to the other.

A kept pole has no finite integral, and dominates ever more as time goes on. Its shift
lies just beside it, so that T matches its residue.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.sparse.csgraph import connected_components

from .._linalg.frequencies import pole_band
from .._linalg.timebase import Timebase
from .._models.sparse.krylov import Basis
from .._models.sparse.solvers import SingularMatrixError
from .._runtime.arrays import EPS, Array, as_scale
from .._runtime.progress import advance
from .state_solves import Solve, StateSolves

# A mirrored pole stays this share away from a kept one, as a pendulum's would not.
_APART = 1e-4
# A discrete pole at zero has no mirror image, so none is taken smaller than this.
_LEAST_POLE = 1e-7


class Shift(NamedTuple):
    """A point, and the pole that it serves. A kept pole has a `multiplicity`."""

    point: complex
    pole: complex
    multiplicity: int = 0


class Maps(NamedTuple):
    """Both maps, and by kept pole the share by which the two responses differ there.

    `suspected` may be unstable or marginal poles of the full model.
    """

    to_full: Array
    to_reduced: Array
    misses: dict[complex, float]
    suspected: Array


def regress(
    full: StateSolves,
    reduced: StateSolves,
    poles: Array,
    is_kept: Array,
    timebase: Timebase,
) -> Maps:
    upper = poles[~is_kept & (poles.imag >= 0)]
    shifts = [_mirrored(pole, poles[is_kept], timebase) for pole in upper]
    misses = {}
    for pole, multiplicity, gap in _multiple_poles(poles, is_kept, timebase):
        outward = pole / abs(pole) if timebase.origin else 1
        point, misses[pole] = _beside(full, reduced, pole, gap * outward)
        shifts.append(Shift(point, pole, multiplicity))

    # The small model goes first, so that no coefficients of the large one are stored.
    own = list(_coefficients(reduced, shifts, timebase, (False, True)))
    fits = [_pseudoinverse(side) for side in zip(*own, strict=True)]
    maps = np.zeros((2, full.pencil.order, len(poles)))
    E, slowest = full.pencil.E, pole_band(poles[~is_kept] - timebase.origin)[0]
    suspected, scales = [np.zeros(0)], set()

    def look(solve: Solve, point: complex, V: Array) -> None:
        speed = abs(point - timebase.origin) / slowest
        # Of the shifts within a factor of 30, one serves to look for the full model's
        # poles.
        scale = int(np.log(speed) / np.log(30))
        if scale not in scales:
            scales.add(scale)
            found = _suspected_poles(full, solve, point, V.sum(1), slowest, timebase)
            suspected.append(found)

    sides = (False, True) if full.to_dual is None else (False,)
    for step, V in enumerate(_coefficients(full, shifts, timebase, sides, look)):
        for total, v, fit in zip(maps, (V[0], V[-1]), fits, strict=True):
            _add_real_part(total, v, fit[step])
        advance("solved for the states, step %d of %d", step + 1, len(own))
    dual = maps[1] if full.to_dual is None else full.to_dual @ maps[1]
    return Maps(maps[0], (E.T @ dual).T, misses, np.concatenate(suspected))


def _add_real_part(total: Array, left: Array, right: Array) -> None:
    """Add that of a product in place, as a tall temporary would cost the most."""
    if np.iscomplexobj(left):
        left = np.ascontiguousarray(left).view(float)
        right = np.stack([right.real, -right.imag], axis=1).reshape(-1, total.shape[1])
    blas.dgemm(1, right.real.T, left.T, 1, total.T, overwrite_c=True)


def _coefficients(
    model: StateSolves,
    shifts: list[Shift],
    timebase: Timebase,
    sides: tuple[bool, ...],
    look: Callable[[Solve, complex, Array], None] = lambda *_: None,
) -> Iterator[list[Array]]:
    """Yield each step's V for the sides, where True stands for the transposed model.

    `look` gets each factorization, and the first V from it.
    """
    pencil = model.pencil
    masses = [pencil.E.T if is_dual else pencil.E for is_dual in sides]
    motions = [pencil.A.T if is_dual else pencil.A for is_dual in sides]
    residuals = [pencil.C.T if is_dual else pencil.B for is_dual in sides]
    growths = np.ones(len(shifts))
    poles = np.array([shift.pole for shift in shifts])

    def factored(point: complex) -> Solve | None:
        with suppress(SingularMatrixError):
            return model.at(point)
        return None

    solves = model.workers.ahead(factored, [shift.point for shift in shifts])
    for (s, p, multiplicity), growth, solve in zip(
        shifts, growths, solves, strict=True
    ):
        if solve is None:
            # The full model has an unstable pole that mirrors a reduced one.
            s += (p - s) * _APART
            solve = model.at(s)
        s, p = (s, p) if s.imag else (s.real, p.real)
        # These factors make the steps all-pass, and the basis orthonormal.
        gain = abs(s) if timebase.origin else 1.0
        weight = np.sqrt(gain**2 - 1 if timebase.origin else 2 * s.real)
        V = list(map(solve, residuals, sides))
        look(solve, s, V[0])
        if multiplicity:
            for power in range(multiplicity):
                if power:
                    sources = (
                        (s - p) * (E @ v) for E, v in zip(masses, V, strict=True)
                    )
                    V = list(map(solve, sources, sides))
                yield (scaled := [weight / max(growth, 1) * v for v in V])
                if s.imag:
                    yield [v.conj() for v in scaled]
        else:
            for is_conjugate in range(2 if s.imag else 1):
                if is_conjugate:
                    # By the resolvent identity, the conjugate's step needs no solve.
                    V = [gain * (v.conj() + (s - p) / s.imag * v.imag) for v in V]
                    s, p = s.conjugate(), p.conjugate()
                yield [weight * v for v in V]
                # An all-pass step amplifies the unstable modes in W.
                growths *= gain * np.abs((p - poles) / (s - poles))
            parts = zip(masses, motions, V, strict=True)
            residuals = [gain * (E @ (p * v).real - A @ v.real) for E, A, v in parts]


def _pseudoinverse(steps: tuple[Array, ...]) -> Array:
    """Return that of the reduced states' coefficients, as steps x ports x states."""
    Z = np.hstack(steps)
    sizes = np.array([as_scale(size) for size in np.linalg.norm(Z, axis=1)])
    # Combinations of reduced states at the level of rounding are never excited.
    inverse = np.linalg.pinv(Z / sizes[:, None], 100 * EPS) / sizes
    return inverse.reshape(len(steps), -1, len(Z))


def _mirrored(pole: complex, kept: Array, timebase: Timebase) -> Shift:
    def mirror(p: complex) -> complex:
        return 1 / p.conjugate() if timebase.origin else -p.conjugate()

    if timebase.origin and abs(pole) < _LEAST_POLE:
        pole = _LEAST_POLE * (pole / abs(pole) if pole else 1)
    point = mirror(pole)
    inward = (pole - point) * _APART
    if np.any(np.abs(kept - point) < abs(inward) / 2):
        point += inward
    return Shift(point, mirror(point))


def _multiple_poles(
    poles: Array, is_kept: Array, timebase: Timebase
) -> Iterator[tuple[complex, int, float]]:
    """Yield the kept poles, one of each pair, with counts and gaps to the others."""
    kept, slowest = poles[is_kept], pole_band(poles[~is_kept] - timebase.origin)[0]
    is_near = np.abs(kept[:, None] - kept) < 1e-3 * slowest
    count, labels = connected_components(is_near)
    for label in range(count):
        own = kept[labels == label]
        if own.imag.max() < 0:
            continue
        pole = complex(own.mean() if own.imag.min() > 0 else own.real.mean())
        others = np.append(poles[~is_kept], kept[labels != label])
        size = max(slowest, abs(pole - timebase.origin))
        yield pole, len(own), np.abs(others - pole).min(initial=size)


def _beside(
    full: StateSolves, reduced: StateSolves, pole: complex, gap: complex
) -> tuple[complex, float]:
    """Return the point beside a kept pole where its residue errs least, and the error.

    Return the last point, and the share by which the responses differ there.
    """

    def response(model: StateSolves, point: complex) -> Array:
        return model.pencil.C @ model.at(point)(model.pencil.B, False)

    # The other modes' states are known to 1% at best.
    floor = 1e-2 * np.linalg.norm(response(reduced, pole + gap / 2))
    least, found = np.inf, (pole + gap, np.inf)
    # A far shift mixes in other modes, and a near one the rounding of the pole.
    for distance in 0.1 / 20.0 ** np.arange(6):
        point = pole + distance * gap
        true, own = response(full, point), response(reduced, point)
        miss = np.linalg.norm(true - own)
        if distance * (miss + floor) > least:
            break
        least = distance * (miss + floor)
        found = point, float(miss / as_scale(np.linalg.norm(own)))
    return found


def _suspected_poles(
    model: StateSolves,
    solve: Solve,
    point: complex,
    start: Array,
    slowest: float,
    timebase: Timebase,
) -> Array:
    """Return the Ritz values that are near zero, or unstable beyond their error.

    Such poles are nearer to a shift beyond the boundary than their stable neighbours
    are, so Arnoldi's method on (s E - A)^-1 E finds them first.
    """
    basis, images = Basis(), [start]
    # Six solves cost about a third of a factorization.
    for _ in range(6):
        if not len(new := basis.extend(images[-1][None].copy())):
            break
        images.append(solve(model.pencil.E @ new.T, False)[:, 0])
    if not basis.blocks:
        return np.zeros(0, complex)
    H = basis.coefficients(np.array(images[1:]))
    inverses, vectors = np.linalg.eig(H)
    left_over = np.linalg.norm(images[-1] - basis.combined(H[:, -1:])[:, 0])
    is_finite = np.abs(inverses) > 0
    inverses, vectors = inverses[is_finite], vectors[:, is_finite]
    poles, errors = point - 1 / inverses, np.abs(left_over * vectors[-1] / inverses**2)
    is_slow = np.abs(poles - timebase.origin) < 0.02 * slowest
    for j in np.flatnonzero(~is_slow & (-timebase.clearance(poles) > errors)):
        poles[j] = model.pole_of(basis.combined(vectors[:, [j]])[:, 0], poles[j])
    return poles[is_slow | (-timebase.clearance(poles) > errors)]
