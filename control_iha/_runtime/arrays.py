"""Array types, floating-point constants, and operations on stacks of matrices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# SciPy's sparse arrays ship without type information.
Sparse: TypeAlias = Any

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
# Stands for infinite frequency. Being finite, it needs no special case in any formula.
FAR = 1e60
#: Frequencies above this are `FAR`, but for a change of units or rounding.
NEARLY_FAR = FAR / 10
#: Points at round multiples of a model's rates might meet the poles of a textbook
#: example. This size does not.
UNROUND = 1.37
#: A direction in which no textbook example has a pole.
OFF_AXIS = np.exp(0.7j)
#: A size whose square does not underflow.
ROOT_TINY = TINY**0.5
#: Pieces of so many entries stay in the cache, and their memory is reused.
CHUNK_ENTRIES = 2**15


def as_scale(size: float | np.floating) -> float:
    """Return a size to divide by. If it is zero, so is all that it measures."""
    return float(size) if size else 1.0


def in_pieces(points: Array, entries_each: int) -> list[Array]:
    """Return points that each make so many entries in pieces, to bound the memory."""
    return np.array_split(points, 1 + len(points) * entries_each // CHUNK_ENTRIES)


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def times(stack: Array, matrix: Array) -> Array:
    """Return each matrix of a stack times one matrix, by a single BLAS call."""
    count, rows, columns = stack.shape
    product = stack.reshape(count * rows, columns) @ matrix
    return product.reshape(count, rows, matrix.shape[1])


def real_rows(matrices: Array) -> Array:
    """Return the real and imaginary parts of all rows as one real matrix."""
    rows = matrices.reshape(-1, matrices.shape[-1])
    return np.vstack([rows.real, rows.imag])


def complex_stack(rows: Array, count: int) -> Array:
    """Return the stack of so many matrices that has these `real_rows`."""
    real, imaginary = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    return (real + 1j * imaginary).reshape(count, len(real) // count, rows.shape[1])


def squared_norms(matrices: Array) -> Array:
    """Return the sum of the squared magnitudes in each matrix of a stack."""
    flat = np.ascontiguousarray(matrices, complex).view(float)
    return np.einsum("kij,kij->k", flat, flat)


def gain_bounds(responses: Array) -> Array:
    """Return upper bounds on the gains, over by at most the 16th root of the ports."""
    if min(responses.shape[1:]) < 4:
        return gains(responses)
    if responses.size > CHUNK_ENTRIES and len(responses) > 1:
        halves = np.array_split(responses, 2)
        return np.concatenate([gain_bounds(half) for half in halves])
    sizes = np.sqrt(squared_norms(responses))
    tall = responses if responses.shape[1] >= responses.shape[2] else adjoint(responses)
    powers = adjoint(tall) @ tall
    powers /= np.maximum(sizes**2, TINY)[:, None, None]
    for _ in range(2):
        powers = powers @ powers
    return sizes * squared_norms(powers) ** (1 / 16)


def gains(responses: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    outputs, inputs = responses.shape[1:]
    if min(outputs, inputs) == 1:
        return np.sqrt(squared_norms(responses))
    tall = responses if outputs >= inputs else responses.swapaxes(1, 2)
    # For many matrices, closed forms are quicker than LAPACK.
    if tall.shape[2] <= 3 and len(tall) > 30:
        return _gains_of_few_ports(tall)
    return np.sqrt(np.linalg.eigvalsh(adjoint(tall) @ tall)[:, -1])


def _gains_of_few_ports(tall: Array) -> Array:
    """Return those of 2 or 3 columns in closed form, to eight digits or more."""
    sizes = np.sqrt(squared_norms(tall))
    x = np.ascontiguousarray(tall.T) / (sizes + ROOT_TINY)
    diagonal = (x.real**2 + x.imag**2).sum(axis=1) - 1 / len(x)
    if len(x) == 2:
        return sizes * np.sqrt(
            0.5 + np.hypot(diagonal[0], np.abs((x[0].conj() * x[1]).sum(0)))
        )
    off = np.array([(x[i - 2].conj() * x[i - 1]).sum(axis=0) for i in range(3)])
    squares = off.real**2 + off.imag**2
    # The least radius has a cube that does not underflow.
    radius = np.sqrt((diagonal**2 + 2 * squares).sum(axis=0) / 6) + 1e-30
    determinant = (
        diagonal.prod(axis=0) + 2 * off.prod(axis=0).real - (diagonal * squares).sum(0)
    )
    angle = np.arccos(np.clip(determinant / (2 * radius**3), -1, 1))
    return sizes * np.sqrt(1 / 3 + 2 * radius * np.cos(angle / 3))


def dominant_input(response: Array) -> Array:
    """Return the real unit vector that a complex matrix amplifies most."""
    return np.linalg.svd(real_rows(response))[2][0]


def power_of_two(values: Array) -> Array:
    """Return scale factors rounded, so that applying them makes no rounding error."""
    return np.exp2(np.round(np.log2(values)))


def semidefinite_factor(matrix: Array, least: float = 0.0) -> Array:
    """Return F, such that F F^T is the nearest matrix with no eigenvalue below `least`.

    An eigenvalue that is lost in rounding counts as zero.
    """
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    values[values < len(values) * EPS * values[-1]] = 0
    return vectors * np.sqrt(np.maximum(values, least))


def real_times(matrix: Sparse, columns: Array) -> Array:
    """Return the product with a real sparse matrix, which SciPy would make complex."""
    if not np.iscomplexobj(columns):
        return matrix @ columns
    return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)
