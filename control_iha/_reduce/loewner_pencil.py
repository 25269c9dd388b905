"""Realization from samples by the Loewner pencil.

Part the samples into left ones (mu_i, V_i) and right ones (lam_j, W_j), each value a
p x m matrix. With the blocks

    L_ij = (V_i - W_j) / (mu_i - lam_j),
    M_ij = (mu_i V_i - lam_j W_j) / (mu_i - lam_j),

W (M - s L)^-1 V interpolates them all, and L has the rank of a minimal realization.
Projecting on its leading singular vectors gives a model of any lower order.

A. J. Mayo and A. C. Antoulas, "A framework for the solution of the generalized
realization problem", Linear Algebra Appl. 425 (2007).
"""

import numpy as np

from .._linalg.balancing import svd
from .._linalg.realization import Realization
from .._runtime.arrays import Array, as_scale

#: The most rows or columns of a Loewner matrix; beyond it, samples are passed over.
MOST_ROWS = 600


class LoewnerPencil:
    """The Loewner matrix L and the shifted one M, in real form.

    `points` are distinct and have no negative imaginary part; their conjugates are
    implied. With derivatives every point serves on both sides, which gives Hermite
    interpolation. Without, they take turns. If `pivot` is given, the dominant
    subspaces come from pivot L - M as in the paper, and otherwise from L, whose rank
    is the number of states whatever D is.
    """

    def __init__(
        self,
        points: Array,
        values: Array,
        derivatives: Array | None = None,
        *,
        pivot: float | None = None,
        least_order: int = 0,
        most_rows: int = MOST_ROWS,
    ) -> None:
        p, m = values.shape[1:]
        per_side = max(most_rows // (2 * max(p, m)), least_order // min(p, m) + 2)
        used = _spread(points, values, per_side * (2 if derivatives is None else 1))
        points, values = points[used], values[used]
        index = np.arange(len(points))
        left, right = (index[::2], index[1::2]) if derivatives is None else (index,) * 2
        # With these weights each entry is about a difference of two values. So close
        # points do not amplify rounding errors or noise, and no decade dominates.
        weights = np.sqrt(_spacing(points))
        paired = right[points[right].imag > 0]
        mu, v = points[left, None, None, None], values[left][:, :, None]
        lam = np.concatenate([points[right], points[paired].conj()])[:, None]
        w = np.concatenate([values[right], values[paired].conj()]).swapaxes(0, 1)

        gap = np.where(mu == lam, 1, mu - lam)
        L, M = (v - w) / gap, (mu * v - lam * w) / gap
        if derivatives is not None:
            L[index, :, index] = derivatives[used]
            M[index, :, index] = values + points[:, None, None] * derivatives[used]

        def rows(blocks: Array) -> Array:
            blocks = blocks * weights[left, None, None]
            is_pair = points[left].imag > 0
            double = np.sqrt(2) * blocks[is_pair]
            stacked = np.concatenate([blocks[~is_pair].real, double.real, double.imag])
            return stacked.reshape(len(stacked) * p, blocks.shape[2])

        def columns(blocks: Array) -> Array:
            blocks = blocks * weights[np.concatenate([right, paired]), None]
            is_pair = points[right].imag > 0
            own, partner = blocks[:, :, : len(right)], blocks[:, :, len(right) :]
            even = (own[:, :, is_pair] + partner) / np.sqrt(2)
            odd = (own[:, :, is_pair] - partner) / (1j * np.sqrt(2))
            joined = np.concatenate([own[:, :, ~is_pair], even, odd], axis=2)
            return joined.reshape(*joined.shape[:2], joined.shape[2] * m)

        self._L, self._M = rows(columns(L)), rows(columns(M))
        self._V, self._W = rows(values[left]), columns(w[None])[0].real
        self._left_ones = rows(np.tile(np.eye(p), (len(left), 1, 1)))
        self._right_ones = columns(np.tile(np.eye(m)[:, None], (1, 1, len(lam), 1)))
        self._right_ones = self._right_ones[0].real
        dominant = self._L if pivot is None else pivot * self._L - self._M
        self._Y, self.singular_values, self._Xt = svd(dominant)

    def rank(self, floor: float) -> int:
        """Count the singular values above `floor` times the largest."""
        values = self.singular_values
        return int(np.count_nonzero(values > floor * values.max(initial=0)))

    def realize(self, order: int, D: Array | None = None) -> Realization:
        """Return the interpolant of at most this order; D is recovered if not given."""
        order = min(order, self.rank(0))
        Y, X = self._Y[:, :order], self._Xt[:order].T
        if D is None:
            D = self._feedthrough(Y, X)
        scale = self.singular_values[:order] ** -0.5
        Y, X = Y * scale, X * scale
        E = -Y.T @ self._L @ X
        A = -Y.T @ (self._M @ X - self._left_ones @ (D @ self._right_ones @ X))
        B = Y.T @ (self._V - self._left_ones @ D)
        C = (self._W - D @ self._right_ones) @ X
        return Realization(np.linalg.solve(E, A), np.linalg.solve(E, B), C, D)

    def _feedthrough(self, Y: Array, X: Array) -> Array:
        """Return the D that accounts for the part of M outside the ranges of L.

        A constant D adds (ones) D (ones) to M and nothing to L. Where the samples are
        too few to leave anything outside, they do not determine D, and it is zero.
        """
        left, right, M = self._left_ones, self._right_ones, self._M
        a, b = np.linalg.norm(left[:, 0]), np.linalg.norm(right[0])
        if b == 0:
            return np.linalg.lstsq(left, self._V, rcond=None)[0]
        left, right = left / a, right / b
        left_rest, right_rest = left - Y @ (Y.T @ left), right - right @ X @ X.T
        _, alpha, U = svd(left_rest)
        V, beta, _ = svd(right_rest)
        seen, driven = M @ right.T / (a * b), left.T @ M / (a * b)
        force = left_rest.T @ (seen - Y @ (Y.T @ seen))
        force += (driven - driven @ X @ X.T) @ right_rest.T
        stiffness = alpha[:, None] ** 2 + beta**2
        # D is undetermined in a direction that hardly shows outside the ranges of L.
        stiffness[stiffness <= 1e-24] = np.inf
        return U.T @ (U @ force @ V / stiffness) @ V.T


def _spacing(points: Array) -> Array:
    """Return the distance from each point to the nearest other one."""
    distances = np.abs(points[:, None] - points)
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    return np.where(np.isfinite(nearest), nearest, np.where(points, np.abs(points), 1))


def _spread(points: Array, values: Array, count: int) -> Array:
    """Return the indices of at most `count` samples, in the order of the points."""
    order = np.lexsort((points.real, points.imag))
    return order[representatives(values[order], count)]


def representatives(values: Array, count: int) -> Array:
    """Return up to `count` indices of a sweep, more of them where it moves fast."""
    if len(values) <= count:
        return np.arange(len(values))
    # Over a window, the movement of the response outgrows that of the noise.
    window = max(1, len(values) // (2 * count))
    moves = np.linalg.norm(values[window:] - values[:-window], axis=(1, 2))
    moves = np.pad(moves, (window // 2, window - window // 2), mode="edge")
    path = np.cumsum(moves + as_scale(moves.mean()))
    return np.unique(np.searchsorted(path, np.linspace(path[0], path[-1], count)))
