"""The eigendecomposition of a state matrix, made once for all models that share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from control_iha._models.small.schur import Schur, is_stiff, schur_form
from control_iha._runtime.arrays import Array

# A larger stiff matrix is decomposed twice only if direct solves show the need.
_MOST_REFINED = 300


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
            poles, vectors = np.linalg.eig(self.A)
            if len(self.A) <= _MOST_REFINED and is_stiff(poles):
                poles, vectors = np.linalg.eig(self.schur.T)
                vectors = self.schur.Q @ vectors
            return _completed(self.A, poles, vectors)
        poles, vectors, inverse, conditions = self.transpose.spectrum
        return Spectrum(
            poles, inverse.T / conditions, (vectors * conditions).T, conditions
        )


def _completed(A: Array, poles: Array, vectors: Array) -> Spectrum:
    n = len(A)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = _invert_eigenvectors(poles, vectors)
        conditions = np.linalg.norm(inverse, axis=1)
    # LAPACK balances first, and on a series connection of slow and fast parts the
    # vectors that it maps back can be far from eigenvectors. One mixture tells.
    mixture = np.exp(1j * np.arange(n))
    residual = A @ (vectors @ mixture).real - (vectors @ (poles * mixture)).real
    allowed = 1e-13 * n * np.abs(A).max(initial=0)
    if not (np.all(conditions < 1e100) and np.all(np.abs(residual) <= allowed)):
        # There is no usable modal form, and nothing reads the inverse then.
        inverse, conditions = np.zeros_like(vectors), np.full(n, 1e100)
    return Spectrum(poles.astype(complex), vectors, inverse, conditions)


def _invert_eigenvectors(poles: Array, vectors: Array) -> Array:
    """Invert in real arithmetic, which is four times cheaper.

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
