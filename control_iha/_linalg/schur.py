"""A real Schur form in which slow poles are as accurate as the entries of A allow.

The QR algorithm moves every pole by rounding errors of the fastest one. So time scales
that lie far apart are decoupled first. It is then run on each diagonal block of a
series connection alone, and again on the slow subspace of a block that is still stiff.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._runtime.arrays import TINY, Array, power_of_two
from .time_scales import count_fast_poles, time_scales

# Poles this much slower than the fastest are computed again.
STIFF = 1e-5


class Schur(NamedTuple):
    """A = Q T Q^-1, with T quasi-triangular and `poles` in the order of its diagonal.

    Q is orthogonal unless time scales were decoupled.
    """

    T: Array
    Q: Array
    poles: Array
    inverse: Array


def is_stiff(poles: Array, ratio: float = STIFF) -> bool:
    sizes = np.abs(poles)
    return bool(sizes.min(initial=np.inf) < ratio * sizes.max(initial=0))


def stages(A: Array) -> list[Array]:
    """Return the groups of states that drive each other, in block triangular order."""
    if len(A) == 0 or (A[0].all() and A[:, 0].all()):
        return [np.arange(len(A))]
    # SciPy numbers the components as it completes them, those downstream first.
    labels = connected_components(sp.csr_array(A.T != 0), connection="strong")[1]
    if np.any((A != 0) & (labels[:, None] > labels)):
        return [np.arange(len(A))]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def schur_form(A: Array) -> Schur:
    form = _by_stages(A)
    # Decoupling pays only where rotations would cost half the digits.
    count = count_fast_poles(form.poles) if is_stiff(form.poles, 1e-8) else 0
    # Decoupling decomposes the fast poles twice, so they must not be too many.
    if 0 < count <= max(300, len(A) // 2) and _is_coupled(form.T):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            scales = time_scales(A, form.poles, count)
            right, left = scales.transformation()
            parts = _of_balanced(scales.slow), _of_balanced(scales.fast)
            T, Q, inverse = (
                la.block_diag(*(getattr(part, name) for part in parts))
                for name in ("T", "Q", "inverse")
            )
            poles = np.concatenate([part.poles for part in parts])
            return Schur(T, right @ Q, poles, inverse @ left)
    return form


def _is_coupled(T: Array) -> bool:
    """Whether a Schur form has entries outside its diagonal blocks."""
    is_pair = T.diagonal(-1) != 0
    return bool(np.triu(T, 2).any() or T.diagonal(1)[~is_pair].any())


def _of_balanced(A: Array) -> Schur:
    """Return the form of a block, whose units another time scale may have spoilt."""
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("the time scales could not be decoupled")
    scales = np.ones(len(A))
    for group in stages(A):
        if len(group) > 1:
            block = A[np.ix_(group, group)]
            own = la.lapack.dgebal(block, scale=True, permute=False)[3]
            scales[group] = own / power_of_two(np.median(own))
    T, Q, poles, inverse = schur_form(A * scales / scales[:, None])
    return Schur(T, scales[:, None] * Q, poles, inverse / scales)


def _by_stages(A: Array) -> Schur:
    groups = stages(A)
    if len(groups) == 1:
        return _graded(A)
    blocks = [_graded(A[np.ix_(group, group)]) for group in groups]
    Q = np.empty(A.shape)
    Q[np.concatenate(groups)] = la.block_diag(*(block.Q for block in blocks))
    return _assembled(A, Q, blocks)


def solve_sylvester(first: Array, second: Array, rhs: Array) -> Array:
    """Return X of first X - X second = rhs, for two Schur forms.

    LAPACK perturbs poles that are closer than eps times the largest entry. Then the
    larger form is halved, until slow poles meet only entries of their own size.
    """
    if rhs.size == 0:
        return rhs
    X, scale, is_perturbed = la.lapack.dtrsyl(first, second, rhs, isgn=-1)
    if not is_perturbed or max(rhs.shape) <= 2:
        return X / scale
    larger = first if len(first) >= len(second) else second
    k = len(larger) // 2
    k += 1 if larger[k, k - 1] else 0
    if larger is first:
        X[k:] = solve_sylvester(first[k:, k:], second, rhs[k:])
        X[:k] = solve_sylvester(first[:k, :k], second, rhs[:k] - first[:k, k:] @ X[k:])
    else:
        X[:, :k] = solve_sylvester(first, second[:k, :k], rhs[:, :k])
        known = X[:, :k] @ second[:k, k:]
        X[:, k:] = solve_sylvester(first, second[k:, k:], rhs[:, k:] + known)
    return X


def _graded(A: Array) -> Schur:
    if len(A) < 2:
        return Schur(A, np.eye(len(A)), A.diagonal() + 0j, np.eye(len(A)))
    # LAPACK's blocked code wants 80 entries of workspace a row.
    T, _, real, imag, Q, _, failed = la.lapack.dgees(lambda *_: 0, A, lwork=80 * len(A))
    if failed:
        raise np.linalg.LinAlgError("the QR algorithm did not converge on A")
    plain = Schur(T, Q, real + 1j * imag, Q.T)
    return _with_slow_part_refined(A, plain) or plain


def _with_slow_part_refined(A: Array, plain: Schur) -> Schur | None:
    """Return the form after a Newton step on the slow invariant subspace."""
    if not is_stiff(plain.poles):
        return None
    sizes = np.sort(np.abs(plain.poles)) + TINY
    is_between = (sizes[:-1] < sizes[-1] / 10) & (sizes[1:] > STIFF * sizes[-1])
    cut = sizes[np.argmax(np.where(is_between, np.diff(np.log(sizes)), 0))]
    is_slow = (np.abs(plain.poles) <= cut).astype(np.int32)
    T, Q, real, imag, k, _, _, failed = la.lapack.dtrsen(is_slow, *plain[:2], job="N")
    slow, fast = Q[:, :k], Q[:, k:]
    if failed or not 0 < k < len(A):
        return None
    moved = A @ slow
    leak = fast.T @ (moved - slow @ (slow.T @ moved))
    turn, scale, _ = la.lapack.dtrsyl(T[k:, k:], T[:k, :k], -leak, isgn=-1)
    # A larger turn would leave the subspace short of orthogonal.
    if scale != 1 or np.abs(turn).max() > 1e-8:
        return None
    slow, fast = slow + fast @ turn, fast - slow @ turn.T
    inner = _graded(slow.T @ (A @ slow))
    outer = Schur(T[k:, k:], fast, (real + 1j * imag)[k:], fast.T)
    return _assembled(A, np.hstack([slow @ inner.Q, fast]), [inner, outer])


def _assembled(A: Array, Q: Array, blocks: list[Schur]) -> Schur:
    """Return the form with these diagonal blocks, for a Q that gives them."""
    T, start = np.triu(Q.T @ (A @ Q)), 0
    for block in blocks:
        end = start + len(block.T)
        T[start:end, start:end], start = block.T, end
    return Schur(T, Q, np.concatenate([block.poles for block in blocks]), Q.T)
