"""Rational approximation of matrix values on an interval, by the AAA algorithm.

    r(x) = sum_i w_i F_i / (x - x_i)  /  sum_i w_i / (x - x_i)

takes the values F_i at the nodes x_i. The sample that is missed most becomes the next
node, and w minimises the linearised residual at the others, over all entries alike.

Nakatsukasa, Sete and Trefethen, SIAM J. Sci. Comput. 40 (2018); for matrices, Lietaert,
Meerbergen, Perez and Vandereycken, IMA J. Numer. Anal. 42 (2022).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..._runtime.arrays import EPS, Array


@dataclass(frozen=True)
class Barycentric:
    """A fit with a row of `values` for each node, and its `misses` at the samples."""

    nodes: Array
    weights: Array
    values: Array
    misses: Array

    def __call__(self, x: Array) -> Array:
        terms = self._terms(x)
        return terms @ self.values / terms.sum(axis=1, keepdims=True)

    @cached_property
    def poles(self) -> Array:
        centre, width = self.nodes.mean(), abs(np.ptp(self.nodes)) or 1.0
        A = np.diag(np.append(0j, (self.nodes - centre) / width))
        E = np.diag(np.append(0.0, np.ones(len(self.nodes))))
        A[0, 1:], A[1:, 0] = self.weights, 1
        above, below = la.eigvals(A, E, homogeneous_eigvals=True)
        is_finite = np.abs(below) > np.sqrt(EPS) * np.abs(above)
        return centre + width * above[is_finite] / below[is_finite]

    @cached_property
    def residues(self) -> Array:
        """The largest entry of each pole's residue, in size."""
        terms = self._terms(self.poles)
        with np.errstate(all="ignore"):
            slopes = (terms / (self.poles[:, None] - self.nodes)).sum(axis=1)
            return np.nan_to_num(np.abs(terms @ self.values).max(axis=1) / abs(slopes))

    def _terms(self, x: Array) -> Array:
        gaps = x[:, None] - self.nodes
        return self.weights / np.where(gaps == 0, EPS**2 * self.nodes, gaps)


def approximants(x: Array, values: Array, allowed: Array) -> Iterator[Barycentric]:
    """Yield ever higher degrees, for rows of values that may be off by `allowed`."""
    is_free, misses = np.ones(len(x), bool), abs(values - values.mean(0)).max(axis=1)
    while True:
        is_free[np.argmax(np.where(is_free, misses / allowed, -1))] = False
        nodes, taken, rest = x[~is_free], values[~is_free], values[is_free]
        cauchy = 1 / (x[is_free, None] - nodes)
        loewner = (rest[:, :, None] - taken.T) * cauchy[:, None]
        loewner = (loewner / allowed[is_free, None, None]).reshape(-1, len(nodes))
        # Nodes that are decades apart give columns of very different sizes.
        scales = np.abs(loewner).max(axis=0)
        scales[scales == 0] = 1
        weights = np.linalg.svd(loewner / scales, full_matrices=False)[2][-1].conj()
        weights = weights / scales
        weights /= np.abs(weights).max()
        terms, misses = cauchy * weights, np.zeros(len(x))
        with np.errstate(all="ignore"):
            fitted = terms @ taken / terms.sum(axis=1, keepdims=True)
        misses[is_free] = np.nan_to_num(np.abs(fitted - rest).max(axis=1), nan=np.inf)
        yield Barycentric(nodes, weights, taken, misses)


def simplest(fits: Iterable[Barycentric], *levels: Array) -> Barycentric:
    """Return the first fit whose misses are within the first level that any reaches.

    If none is reached, it is the fit that comes nearest to the last.
    """
    seen = []
    for fit in fits:
        seen.append(fit)
        if np.all(fit.misses <= levels[0]):
            return fit
    within = (f for level in levels[1:] for f in seen if np.all(f.misses <= level))
    nearest = min(seen, key=lambda fit: (fit.misses / levels[-1]).max())
    return next(within, nearest)
