"""Proofs that every interpolated model is stable, at rest and in motion.

A is stable if some P > 0 makes F(A, P) > 0, where F is -(A^T P + P A) in continuous
time and [P, A^T P; P A, P] in discrete time. F is affine in A and linear in P.

At rest: give each corner i of a cell its own Lyapunov matrix P_i, and interpolate those
as the A_i are. F is then a convex combination of the F(A_i, P_j) + F(A_j, P_i), so it
is enough that all those are positive. A cell that fails is halved.

In motion: if one P serves all members, x^T P x falls however the parameter moves. It is
sought by a barrier method; see Boyd, El Ghaoui, Feron and Balakrishnan, "Linear Matrix
Inequalities in System and Control Theory" (1994), sections 2.4 and 5.1.
"""

from itertools import product

import numpy as np
import scipy.linalg as la

from .._runtime.arrays import Array
from .._runtime.tolerances import RESPONSE_ROUNDING
from .schedule import Position, Schedule, cells, lattice

# A cell is given up after so many pieces.
_MOST_PIECES = 2000
# A Newton step costs the sixth power of the order, so none is taken beyond this.
_MOST_STATES = 40


def unproved_position(schedule: Schedule) -> Position | None:
    """Return where an interpolated model is unstable, or too nearly so for a proof."""
    for _, corners in cells(schedule.shape) if schedule.order else ():
        ends = [
            (s.start, min(s.stop, n) - 1)
            for s, n in zip(corners, schedule.shape, strict=True)
        ]
        pieces, count = [np.array(ends, float)], 0
        while pieces:
            box, count = pieces.pop(), count + 1
            positions = list(set(product(*box.tolist())))
            A = np.array([schedule.at(position).A for position in positions])
            clearances = schedule.timebase.clearance(np.linalg.eigvals(A)).min(axis=1)
            if clearances.min() <= 0 or count > _MOST_PIECES:
                return positions[clearances.argmin()]
            if not _is_proved(A, is_discrete=bool(schedule.timebase.origin)):
                axis = np.ptp(box, axis=1).argmax()
                halves = np.array([box, box])
                halves[[0, 1], axis, [1, 0]] = box[axis].mean()
                pieces += list(halves)
    return None


def _is_proved(A: Array, *, is_discrete: bool) -> bool:
    solve = la.solve_discrete_lyapunov if is_discrete else la.solve_continuous_lyapunov
    identity = np.eye(A.shape[1])
    P = np.array([solve(a.T, identity if is_discrete else -identity) for a in A])
    PA = P[None] @ A[:, None]
    turned, P = PA.swapaxes(2, 3), np.broadcast_to(P, PA.shape)
    F = np.block([[P, turned], [PA, P]]) if is_discrete else -(PA + turned)
    return _is_definite(F + F.swapaxes(0, 1)) and _is_definite(P[0])


def _is_definite(matrices: Array) -> bool:
    diagonals = np.einsum("...ii->...i", matrices)
    if not np.all(diagonals > 0):
        return False
    roots = np.sqrt(diagonals)
    unit = matrices / roots[..., None] / roots[..., None, :]
    return bool(np.linalg.eigvalsh(unit).min() > RESPONSE_ROUNDING)


def has_common_lyapunov_matrix(schedule: Schedule) -> bool:
    """Whether one P was found for all members.

    It lowers t until that is negative, subject to A_i^T P + P A_i < t I and trace P =
    r. The members must be stable, which then makes P positive. The bilinear map keeps
    P.
    """
    r = schedule.order
    A = np.array([schedule.image_at(member).A for member in lattice(schedule.shape)])
    if r == 0:
        return True
    A /= np.abs(A).max()
    At = A.swapaxes(1, 2)
    if r > _MOST_STATES:
        return _is_definite(-(A + At))
    # The columns are the symmetric matrices with one or two entries of 1.
    upper = np.flatnonzero(np.triu(np.ones((r, r))))
    halves = np.eye(r * r)[:, upper].reshape(r, r, -1)
    basis = np.maximum(halves, halves.swapaxes(0, 1)).reshape(r * r, -1)
    traces = np.append(np.eye(r).ravel() @ basis, 0)
    P, t = np.eye(r), np.linalg.eigvalsh(A + At).max() + 1.0
    for weight in 1 / np.float_power(10, range(10)) / len(A):
        for _ in range(20):
            if _is_definite(-(At @ P + P @ A)):
                return True
            W = np.linalg.inv(t * np.eye(r) - At @ P - P @ A)
            AW = A @ W
            by_p = np.einsum("kac,kbd->abcd", AW @ At, W, optimize=True)
            by_p += np.einsum("kad,kcb->abcd", AW, AW, optimize=True)
            mixed = -2 * (AW @ W).sum(axis=0).ravel() @ basis
            hessian = np.block([
                [2 * basis.T @ by_p.reshape(r * r, -1) @ basis, mixed[:, None]],
                [mixed, np.sum(W**2)],
            ])  # fmt: skip
            by_t = 1 / weight - np.einsum("kii", W).sum()
            gradient = np.append(2 * AW.sum(axis=0).ravel() @ basis, by_t)
            try:
                free, along = np.linalg.solve(hessian, np.c_[-gradient, traces]).T
            except np.linalg.LinAlgError:
                return False
            step = free - along * (traces @ free) / (traces @ along)
            # This damping keeps a self-concordant barrier finite.
            decrement = np.sqrt(abs(gradient @ step))
            step /= 1 + decrement
            P, t = P + (basis @ step[:-1]).reshape(r, r), t + step[-1]
            if decrement < 1 / 2:
                # Near the central path, no t is lower by more than this gap.
                if t > 2 * weight * r * len(A):
                    return False
                break
    return False
