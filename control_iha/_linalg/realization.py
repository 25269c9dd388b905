"""A real, dense state-space model with a fast frequency response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._runtime.arrays import CHUNK_ENTRIES, Array
from .spectrum import Eigenproblem, Spectrum

_NO_STATES = Eigenproblem(np.zeros((0, 0)))


class Triangular(NamedTuple):
    """A complex realization in which A = basis @ (diag(poles) + upper) @ inverse.

    `upper` is strictly upper triangular, and None in modal coordinates.
    """

    poles: Array
    upper: Array | None
    B: Array
    C: Array
    basis: Array
    inverse: Array

    def cauchy(self, points: Array) -> Array:
        """Return 1 / (s - pole), as points x poles."""
        gaps = points[:, None] - self.poles
        return np.reciprocal(gaps, out=gaps)

    def solve(self, points: Array, rhs: Array, *, transposed: bool = False) -> Array:
        """Return x of (s I - A) x = rhs, or of its transpose, at all points at once.

        The result, and `rhs` after broadcasting, is states x points x columns.
        """
        pivots = (1 / (points - self.poles[:, None]))[:, :, None]
        x = np.ascontiguousarray(rhs * pivots)
        if self.upper is not None:
            upper = self.upper.T if transposed else self.upper
            n, flat = len(x), x.reshape(len(x), -1)
            for i in range(1, n) if transposed else range(n - 2, -1, -1):
                known = slice(0, i) if transposed else slice(i + 1, n)
                x[i] += (upper[i, known] @ flat[known]).reshape(x[i].shape) * pivots[i]
        return x


@dataclass(frozen=True, eq=False)
class Realization:
    """The transfer function C (s I - A)^-1 B + D.

    Models made from this one with the same A share its `eigenproblem`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    eigenproblem: Eigenproblem = _NO_STATES

    def __post_init__(self) -> None:
        if self.eigenproblem.A is not self.A:
            object.__setattr__(self, "eigenproblem", Eigenproblem(self.A))

    @classmethod
    def static(cls, D: Array) -> Realization:
        """Return the constant transfer function D."""
        p, m = D.shape
        return cls(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), D)

    @classmethod
    def of_matrix(cls, matrix: Array, order: int) -> Realization:
        """Return the model whose `matrix` this is."""
        top, bottom, n = matrix[:order], matrix[order:], order
        return cls(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:])

    @property
    def matrix(self) -> Array:
        """[A B; C D]."""
        return np.vstack([np.hstack([self.A, self.B]), np.hstack([self.C, self.D])])

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def poles(self) -> Array:
        return self.spectrum.poles

    @property
    def is_stable(self) -> bool:
        return bool(np.all(self.poles.real < 0))

    @property
    def is_wide(self) -> bool:
        """Whether there are more inputs than outputs."""
        return self.D.shape[1] > self.D.shape[0]

    @cached_property
    def T(self) -> Realization:
        """The transposed transfer function."""
        dual = self.eigenproblem.T
        return Realization(dual.A, self.C.T, self.B.T, self.D.T, dual)

    def with_output(self, C: Array, D: Array) -> Realization:
        """Return the model with another output equation."""
        return replace(self, C=C, D=D)

    def ports(self, outputs: slice, inputs: slice) -> Realization:
        """Return some of the inputs and outputs."""
        B, C, D = self.B[:, inputs], self.C[outputs], self.D[outputs, inputs]
        return replace(self, B=B, C=C, D=D)

    def project(self, left: Array, right: Array) -> Realization:
        """Return (left A right, left B, C right, D), where left @ right = I."""
        return Realization(left @ self.A @ right, left @ self.B, self.C @ right, self.D)

    def rescale(self, scales: Array) -> Realization:
        """Return the same transfer function with state i measured in scales[i]."""
        column = scales[:, None]
        A, B = self.A * scales / column, self.B / column
        return Realization(A, B, self.C * scales, self.D)

    def states(self, index: Array) -> Realization:
        """Return the model that some states make up, in the order given."""
        if np.array_equal(index, np.arange(self.order)):
            return self
        A = self.A[np.ix_(index, index)]
        return Realization(A, self.B[index], self.C[:, index], self.D)

    def in_schur_form(self) -> Realization:
        """Return the same transfer function with a quasi-triangular A."""
        T, Q, _, inverse = self.eigenproblem.schur
        return Realization(T, inverse @ self.B, self.C @ Q, self.D)

    def leading(self, order: int) -> Realization:
        """Return the model that the first states make up."""
        if order >= self.order:
            return self
        kept = slice(order)
        return Realization(self.A[kept, kept], self.B[kept], self.C[:, kept], self.D)

    def __add__(self, other: Realization) -> Realization:
        A = np.zeros((self.order + other.order,) * 2)
        A[: self.order, : self.order] = self.A
        A[self.order :, self.order :] = other.A
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return Realization(A, B, C, self.D + other.D)

    def __matmul__(self, other: Realization) -> Realization:
        """Return the series connection in which `other` comes first."""
        A = (self.ports(slice(0), slice(0)) + other.ports(slice(0), slice(0))).A
        A[: self.order, self.order :] = self.B @ other.C
        B = np.vstack([self.B @ other.D, other.B])
        C = np.hstack([self.C, self.D @ other.C])
        return Realization(A, B, C, self.D @ other.D)

    @property
    def spectrum(self) -> Spectrum:
        return self.eigenproblem.spectrum

    @property
    def is_diagonalizable(self) -> bool:
        """Whether modal coordinates lose few enough digits to be used.

        Large models get more slack: their condition numbers grow with the dimension
        alone, and the alternative costs n times as much.
        """
        slack = np.clip((self.order / 100) ** 2, 1, 1e3)
        return bool(np.all(self.spectrum.conditions < 1e3 * slack))

    @cached_property
    def triangular(self) -> Triangular:
        """The modal form where it is well conditioned, otherwise the Schur form."""
        upper = None
        if self.is_diagonalizable:
            poles, basis, inverse, _ = self.spectrum
        else:
            T, Q, _, inverse = self.eigenproblem.schur
            schur, turn = la.rsf2csf(T, np.eye(self.order))
            poles, upper = np.diag(schur), np.triu(schur, 1)
            # At low orders, a dense product is quicker than making a factor sparse.
            turn = sp.csr_array(turn) if self.order > 100 else turn
            basis, inverse = Q @ turn, turn.conj().T @ inverse
        B, C = inverse @ self.B, self.C @ basis
        return Triangular(poles, upper, B, C, basis, inverse)

    @cached_property
    def _residues(self) -> Array:
        form = self.triangular
        return (form.C.T[:, :, None] * form.B[:, None, :]).reshape(-1, self.D.size)

    def __call__(self, points: Array) -> Array:
        """Return the response, as points x outputs x inputs."""
        form = self.triangular
        response = np.empty((len(points), *self.D.shape), complex)
        # A triangular solve loops over the states, so its pieces are larger.
        entries = CHUNK_ENTRIES if form.upper is None else 8 * CHUNK_ENTRIES
        chunk = max(32, entries // max(self.order, 1))
        for start in range(0, len(points), chunk):
            s, block = points[start : start + chunk], response[start : start + chunk]
            if form.upper is None:
                flat = block.reshape(len(s), self.D.size)
                np.matmul(form.cauchy(s), self._residues, out=flat)
            else:
                states = form.solve(s, form.B[:, None])
                block[:] = _combine(states, form.C.T).swapaxes(1, 2)
        response += self.D
        return response

    def derivative(self, points: Array) -> Array:
        """Return the derivative of the response with respect to s."""
        form = self.triangular
        twice = form.solve(points, form.solve(points, form.B[:, None]))
        return -_combine(twice, form.C.T).swapaxes(1, 2)

    def input_states(self, points: Array) -> Array:
        """Return the transpose of (s I - A)^-1 B, as points x inputs x states."""
        form = self.triangular
        return self._states_at(points, form.B, form.basis.T, transposed=False)

    def output_states(self, points: Array, C: Array) -> Array:
        """Return C (s I - A)^-1 for any C, as points x rows x states."""
        form = self.triangular
        return self._states_at(
            points, (C @ form.basis).T, form.inverse, transposed=True
        )

    def _states_at(
        self, points: Array, rhs: Array, back: Array, *, transposed: bool
    ) -> Array:
        form, (n, columns) = self.triangular, rhs.shape
        if form.upper is not None or len(points) < n:
            return _combine(
                form.solve(points, rhs[:, None], transposed=transposed), back
            )
        residues = (rhs[:, :, None] * back[:, None]).reshape(n, columns * n)
        return (form.cauchy(points) @ residues).reshape(len(points), columns, n)


def _combine(states: Array, matrix: Array) -> Array:
    """Return points x columns x combined states, of states x points x columns."""
    n, points, columns = states.shape
    combined = states.reshape(n, points * columns).T @ matrix
    return combined.reshape(points, columns, matrix.shape[1])
