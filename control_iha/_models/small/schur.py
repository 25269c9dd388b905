"""A real Schur form in which slow poles are as accurate as the entries of A allow.

The QR algorithm moves every pole by rounding errors of the fastest one. So it is run
on each diagonal block of a series connection alone, and again on the slow subspace of
a stiff block.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from control_iha._runtime.arrays import TINY, Array

# Poles this much slower than the fastest are computed again.
_STIFF = 1e-5


class Schur(NamedTuple):
    """A = Q T Q^T, with T quasi-triangular and `poles` in the order of its diagonal."""

    T: Array
    Q: Array
    poles: Array


def is_stiff(poles: Array) -> bool:
    sizes = np.abs(poles)
    return bool(sizes.min(initial=np.inf) < _STIFF * sizes.max(initial=0))


def stages(A: Array) -> list[Array]:
    """Group the states that drive each other, so that A is block upper triangular."""
    if len(A) == 0 or (A[0].all() and A[:, 0].all()):
        return [np.arange(len(A))]
    # SciPy numbers the components as it completes them, those downstream first.
    labels = connected_components(sp.csr_array(A.T != 0), connection="strong")[1]
    if np.any((A != 0) & (labels[:, None] > labels)):
        return [np.arange(len(A))]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def schur_form(A: Array) -> Schur:
    groups = stages(A)
    if len(groups) == 1:
        return _graded(A)
    blocks = [_graded(A[np.ix_(group, group)]) for group in groups]
    Q = np.empty(A.shape)
    Q[np.concatenate(groups)] = la.block_diag(*(block.Q for block in blocks))
    return _assembled(A, Q, blocks)


def _graded(A: Array) -> Schur:
    if len(A) < 2:
        return Schur(A, np.eye(len(A)), A.diagonal() + 0j)
    T, _, real, imag, Q, _, failed = la.lapack.dgees(lambda *_: 0, A, lwork=80 * len(A))
    if failed:
        raise np.linalg.LinAlgError("the QR algorithm did not converge on A")
    plain = Schur(T, Q, real + 1j * imag)
    return (is_stiff(plain.poles) and _with_slow_part_refined(A, plain)) or plain


def _with_slow_part_refined(A: Array, plain: Schur) -> Schur | None:
    """Correct the slow invariant subspace by a Newton step, and decompose A on it."""
    sizes = np.sort(np.abs(plain.poles)) + TINY
    is_between = (sizes[:-1] < sizes[-1] / 10) & (sizes[1:] > _STIFF * sizes[-1])
    cut = sizes[np.argmax(np.diff(np.log(sizes)) * is_between)]
    is_slow = (np.abs(plain.poles) <= cut).astype(np.int32)
    T, Q, real, imag, k, _, _, failed = la.lapack.dtrsen(is_slow, *plain[:2], job="N")
    slow, fast = Q[:, :k], Q[:, k:]
    if failed or not 0 < k < len(A):
        return None
    moved = A @ slow
    leak = fast.T @ (moved - slow @ (slow.T @ moved))
    turn, scale, _ = la.lapack.dtrsyl(T[k:, k:], T[:k, :k], -leak, isgn=-1)
    if scale != 1 or np.abs(turn).max() > 1e-8:
        return None
    slow, fast = slow + fast @ turn, fast - slow @ turn.T
    inner = _graded(slow.T @ (A @ slow))
    outer = Schur(T[k:, k:], fast, (real + 1j * imag)[k:])
    return _assembled(A, np.hstack([slow @ inner.Q, fast]), [inner, outer])


def _assembled(A: Array, Q: Array, blocks: list[Schur]) -> Schur:
    """Return the form with these diagonal blocks, for a Q that gives them."""
    T, start = np.triu(Q.T @ (A @ Q)), 0
    for block in blocks:
        end = start + len(block.T)
        T[start:end, start:end], start = block.T, end
    return Schur(T, Q, np.concatenate([block.poles for block in blocks]))
