"""From dense matrices with an E to a standard state-space model."""

import numpy as np
import scipy.linalg as la

from ..._linalg.balancing import svd
from ..._linalg.realization import Realization
from ..._linalg.splitting import split
from ..._runtime.arrays import Array, as_scale
from ..._runtime.tolerances import RESPONSE_ROUNDING


def standard_form(A: Array, E: Array, B: Array, C: Array, D: Array) -> Realization:
    """Return the model without an E that is regular, or singular only by accident."""
    if len(A) == 0:
        return Realization(A, B, C, D)
    values = la.svdvals(E)
    if values[-1] > 1e-6 * values[0]:
        solved = np.linalg.solve(E, np.hstack([A, B]))
        return Realization(solved[:, : len(A)], solved[:, len(A) :], C, D)
    shift = 1.37e-3 * as_scale(np.abs(A).sum(axis=0).max() / as_scale(values[0]))
    return without_far_poles(A, E, B, C, D, shift)


def without_far_poles(
    A: Array,
    E: Array,
    B: Array,
    C: Array,
    D: Array,
    shift: float,
    reach: float = np.inf,
) -> Realization:
    """Return the model with the poles beyond `reach` of a shift made constant.

    The pole p is the eigenvalue 1 / (shift - p) of K, so huge poles are harmless.
    """
    K, B = np.hsplit(np.linalg.solve(shift * E - A, np.hstack([E, B])), [len(A)])
    cutoff = 1 / reach if reach < np.inf else RESPONSE_ROUNDING * np.abs(K).max()
    near, far = split(Realization(K, B, C, D), lambda k: np.abs(k) > cutoff)
    inverse = np.linalg.inv(near.A)
    A = shift * np.eye(near.order) - inverse
    return Realization(A, inverse @ near.B, near.C, D + far.C @ far.B)


def proper_part(
    A: Array, E: Array, B: Array, C: Array, D: Array, negligible: float
) -> Realization:
    """Return the model without infinite poles of any index, or terms that grow with s.

    Each pass takes the states in the null space of E from as many equations. They
    are then polynomials in s of the other states, and so is the output. Singular
    values of E up to `negligible` count as zero. Eliminating, where the staircase
    form would rotate, keeps the remaining states and so their scales.
    """
    outputs = [C]
    while len(A):
        _, values, right = svd(E)
        null = right[values <= negligible].T
        if null.size == 0:
            break
        forces = A @ null
        kept, (used, rest) = _pivots(null)[1], _pivots(forces)
        mass, stiffness, drive = (
            np.linalg.solve(forces[used], M[used]) for M in (E[:, kept], A[:, kept], B)
        )
        seen = [H @ null for H in outputs]
        D = D - seen[0] @ drive
        outputs = [
            H[:, kept] - S @ stiffness for H, S in zip(outputs, seen, strict=True)
        ]
        outputs.append(0 * outputs[0])
        for power, S in enumerate(seen, 1):
            outputs[power] += S @ mass
        E = E[np.ix_(rest, kept)] - forces[rest] @ mass
        A = A[np.ix_(rest, kept)] - forces[rest] @ stiffness
        B = B[rest] - forces[rest] @ drive

    A, B = np.hsplit(np.linalg.solve(E, np.hstack([A, B])), [len(A)])
    # Horner's rule, with s x = A x + B u.
    slope = 0 * outputs[0]
    for H in reversed(outputs[1:]):
        slope = slope @ A + H
    return Realization(A, B, outputs[0] + slope @ A, D + slope @ B)


def _pivots(columns: Array) -> list[Array]:
    """Return the rows of a tall matrix's best square block, and the rest."""
    order = la.qr(columns.T, mode="r", pivoting=True)[1]
    return [np.sort(part) for part in np.split(order, [columns.shape[1]])]
