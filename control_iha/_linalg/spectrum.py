"""The eigendecomposition of a state matrix, made once for all models that share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._runtime.arrays import Array
from .._runtime.tolerances import RESPONSE_ROUNDING
from .schur import STIFF, Schur, is_stiff, schur_form

# The condition number that stands for no modal form at all.
_DEFECTIVE = 1e100


class Spectrum(NamedTuple):
    """Eigenvalues, unit right eigenvectors, their inverse and condition numbers."""

    poles: Array
    vectors: Array
    inverse: Array
    conditions: Array


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """A matrix whose spectrum is computed on first use, or from its `transpose`'s."""

    A: Array
    transpose: Eigenproblem | None = None

    @property
    def T(self) -> Eigenproblem:
        return self.transpose or Eigenproblem(self.A.T, self)

    @cached_property
    def schur(self) -> Schur:
        return schur_form(self.A)

    @cached_property
    def spectrum(self) -> Spectrum:
        if self.transpose is None:
            return _by_blocks(self.A) or self._as_a_whole()
        poles, vectors, inverse, conditions = self.transpose.spectrum
        right, left = inverse.T / conditions, (vectors * conditions).T
        return Spectrum(poles, right, left, conditions)

    def _as_a_whole(self) -> Spectrum:
        poles, vectors = np.linalg.eig(self.A)
        # A large matrix is decomposed twice only if its slow poles are lost, or if
        # direct solves later show the need.
        if not is_stiff(poles, 1e-11 if len(self.A) > 300 else STIFF):
            return _completed(self.A, poles, vectors)
        T, Q, _, inverse_of_q = self.schur
        poles, vectors, inverse, conditions = _completed(T, *np.linalg.eig(T))
        vectors = Q @ vectors
        sizes = np.linalg.norm(vectors, axis=0)
        if inverse.any():
            inverse = sizes[:, None] * (inverse @ inverse_of_q)
            conditions = np.minimum(_row_norms(inverse), _DEFECTIVE)
        return Spectrum(poles, vectors / sizes, inverse, conditions)


def _by_blocks(A: Array) -> Spectrum | None:
    """Return the spectrum if A falls apart into small blocks, as a modal one does."""
    if len(A) < 50 or np.count_nonzero(A) > 4 * len(A):
        return None
    labels = connected_components(sp.csr_array(A), directed=False)[1]
    sizes, n = np.bincount(labels), len(A)
    if sizes.max() > 4:
        return None
    poles, (vectors, inverse) = np.empty(n, complex), np.zeros((2, n, n), complex)
    order = np.argsort(labels, kind="stable")
    for size in np.unique(sizes):
        members = order[sizes[labels[order]] == size].reshape(-1, size)
        blocks = members[:, :, None], members[:, None]
        poles[members], vectors[blocks] = np.linalg.eig(A[blocks])
        if not np.all(np.linalg.cond(vectors[blocks]) < 1e12):
            return None
        inverse[blocks] = np.linalg.inv(vectors[blocks])
    return Spectrum(poles, vectors, inverse, _row_norms(inverse))


def _row_norms(matrix: Array) -> Array:
    flat = np.ascontiguousarray(matrix).view(float)
    return np.sqrt(np.einsum("ij,ij->i", flat, flat))


def _completed(A: Array, poles: Array, vectors: Array) -> Spectrum:
    n = len(A)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = _invert_eigenvectors(poles, vectors)
        conditions = _row_norms(inverse)
    # LAPACK balances first, and on a series connection of slow and fast parts the
    # vectors that it maps back can be far from eigenvectors. One mixture tells.
    mixture = np.exp(1j * np.arange(n))
    residual = A @ (vectors @ mixture).real - (vectors @ (poles * mixture)).real
    allowed = RESPONSE_ROUNDING * n * np.abs(A).max(initial=0)
    if not (np.all(conditions < _DEFECTIVE) and np.all(np.abs(residual) <= allowed)):
        # There is no usable modal form, and nothing reads the inverse then.
        inverse, conditions = np.zeros_like(vectors), np.full(n, _DEFECTIVE)
    return Spectrum(poles.astype(complex), vectors, inverse, conditions)


def _invert_eigenvectors(poles: Array, vectors: Array) -> Array:
    """Return the inverse, by real arithmetic, which is four times cheaper.

    LAPACK puts each conjugate pair side by side, the upper one first.
    """
    upper = np.flatnonzero(poles.imag > 0)
    packed = vectors.real.copy()
    packed[:, upper + 1] = vectors[:, upper].imag
    try:
        inverse = np.linalg.inv(packed).astype(vectors.dtype)
    except np.linalg.LinAlgError:
        return np.full_like(vectors, np.inf)
    if len(upper):
        inverse[upper] = (inverse[upper] - 1j * inverse[upper + 1]) / 2
        inverse[upper + 1] = inverse[upper].conj()
    return inverse
