"""Orthonormal bases, and the work that one factorization does for them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import Array, Sparse, real_times
from ..._runtime.tolerances import GRAM_ROUNDING
from .pencil import MatrixPolynomial, Resolvent
from .pencil_solves import Solved, solved_from

# What is left of a unit vector after orthogonalisation must exceed this to be new.
_DEFLATION = 1e-11
# After a second pass it must exceed this, or the first left only rounding errors.
_SECOND_DEFLATION = 0.1


class Basis:
    """Orthonormal vectors, held as the rows of a few blocks.

    All work is done in matrix products, and growing the basis never copies it.
    """

    def __init__(self) -> None:
        self.blocks: list[Array] = []

    def __len__(self) -> int:
        return sum(len(block) for block in self.blocks)

    def coefficients(self, rows: Array) -> Array:
        """Return the inner products of the basis vectors with the given ones."""
        return np.vstack([block.conj() @ rows.T for block in self.blocks])

    def combined(self, coefficients: Array) -> Array:
        """Return, as columns, the combinations that the given columns describe."""
        ends = np.cumsum([len(block) for block in self.blocks])
        pieces = zip(self.blocks, np.split(coefficients, ends[:-1]), strict=True)
        return np.asarray(sum(block.T @ piece for block, piece in pieces))

    def extend(
        self, rows: Array, confine: Callable[[Array], Array] = lambda rows: rows
    ) -> Array:
        """Return what is new in the rows, and add it. The rows are overwritten.

        `confine` is a projector on the subspace that the basis must stay in.
        """
        sizes = np.sqrt(np.einsum("ij,ij->i", rows.conj(), rows).real)
        rows /= np.where(sizes > 0, sizes, 1)[:, None]
        # Twice is enough: the second pass mends what the first lost by cancellation.
        for floor in (_DEFLATION, _SECOND_DEFLATION):
            rows = rows if floor == _DEFLATION else confine(rows)
            for block in self.blocks:
                rows -= (rows.conj() @ block.T).conj() @ block
            squares, mix = np.linalg.eigh(rows @ rows.conj().T)
            new = squares > max(floor**2, GRAM_ROUNDING * squares.max(initial=0))
            rows = (mix[:, new] / np.sqrt(squares[new])).conj().T @ rows
        if len(rows):
            self.blocks.append(rows)
        return rows


class Moments(NamedTuple):
    """Real vectors from one shift, and from its first solves the response there.

    `reached` and `observed` are the sizes of each state in those solves.
    """

    rows: Array
    reached: Array
    observed: Array
    solved: Solved


def moments(pencil: MatrixPolynomial, shift: complex, steps: int) -> Moments:
    """Return vectors that span both block Krylov spaces at a shift and its conjugate.

    For a structure they are those of its mass, with the damping as it is at the shift.
    """
    resolvent, m, E = pencil.at(shift), pencil.B.shape[1], pencil.coefficients[-1]
    outputs = np.vstack(pencil.outputs)
    is_used = outputs.any(axis=1) | (np.arange(len(outputs)) == 0)
    outputs = outputs[is_used].T
    if pencil.is_symmetric:
        first = resolvent.solve(np.hstack([pencil.B, outputs]))
        right, left = first[:, :m], first[:, m:]
        blocks = _arnoldi(resolvent, E, first, steps, False)
    else:
        right = resolvent.solve(pencil.B)
        left = resolvent.solve(outputs, transposed=True)
        blocks = _arnoldi(resolvent, E, right, steps, False)
        blocks += _arnoldi(resolvent, E.T, left, steps, True)
    del resolvent
    if shift.imag:
        blocks = [part for block in blocks for part in (block.real, block.imag)]
    rows = np.vstack([np.zeros((0, pencil.order)), *blocks])
    powers = (shift if shift.imag else shift.real) ** np.arange(len(pencil.outputs))
    by_output = np.kron(powers[:, None], np.eye(len(pencil.D)))[is_used]
    solved = solved_from(pencil, shift, right, left @ by_output)
    return Moments(rows, np.abs(right).max(axis=1), np.abs(left).max(axis=1), solved)


def _arnoldi(
    resolvent: Resolvent, E: Sparse, first: Array, steps: int, transposed: bool
) -> list[Array]:
    basis, count = Basis(), 0
    # Held in one array, many thin blocks cost a single product.
    rows = np.empty((steps * first.shape[1], len(first)), first.dtype)
    for step in range(steps):
        new = basis.extend(first.T.copy())
        rows[count : count + len(new)] = new
        count += len(new)
        basis.blocks = [rows[:count]]
        if len(new) == 0 or step + 1 == steps:
            break
        first = resolvent.solve(real_times(E, new.T), transposed=transposed)
    return basis.blocks
