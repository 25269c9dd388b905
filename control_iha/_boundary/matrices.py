"""Checks that turn a user's matrices into private copies of real floats."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._runtime.arrays import TINY, Array, Sparse
from .._runtime.tolerances import POINT_ROUNDING


def numbers(value: Any, name: str, *, is_finite: bool = True) -> Array:
    """Return a copy as floats, real or complex; by default it must be finite."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them in or remove them")
    try:
        array = np.array(value.toarray() if sp.issparse(value) else value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__} data")
    # Integers go first: negating an unsigned one would wrap around.
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if is_finite and not (finite := np.isfinite(array)).all():
        kind = "NaN" if np.isnan(array).any() else "inf"
        place = tuple(int(i) for i in np.argwhere(~np.atleast_1d(finite))[0])
        raise ValueError(
            f"{name} contains {kind} ({np.count_nonzero(~finite)} non-finite "
            f"entries, the first at index {place}); remove or correct them"
        )
    return array


def real_array(value: Any, name: str) -> Array:
    array = numbers(value, name)
    if array.imag.any():
        raise ValueError(
            f"{name} is complex, and only real models are supported; split the "
            "states into their real and imaginary parts"
        )
    return np.array(array.real) if np.iscomplexobj(array) else array


def real_and_upper(points: Array, name: str) -> tuple[Array, Array]:
    """Return the real points, and the upper one of each conjugate pair."""
    is_real = np.abs(points.imag) <= POINT_ROUNDING * np.abs(points)
    upper, lower = (points[~is_real & (sign * points.imag > 0)] for sign in (1, -1))
    gaps = np.abs(upper[:, None] - lower.conj()).min(axis=1, initial=np.inf)
    # Points that were computed are conjugate only to about half their digits.
    if len(upper) != len(lower) or np.any(gaps > 1e-8 * np.abs(upper)):
        raise ValueError(
            f"{name} must be closed under conjugation, for a real result; add the "
            "missing conjugates"
        )
    return points[is_real].real, upper


def square_sparse(
    value: Any, name: str, size: int | None = None, like: str = "A"
) -> Sparse:
    if not sp.issparse(value):
        value = np.atleast_2d(real_array(value, name))
    shape = value.shape
    if len(shape) != 2 or shape[0] != shape[1] or size not in (None, shape[0]):
        wanted = "square" if size is None else f"{size} x {size} like {like}"
        raise ValueError(f"{name} must be {wanted}, but its shape is {shape}")
    # The type changes first, since adding up duplicate integers could overflow.
    kind = complex if value.dtype.kind == "c" else float
    entries = _in_native_byte_order(value)
    # SciPy 1.14's graph routines take only 32-bit indices.
    index = np.int32 if max(shape[0], entries.nnz) < 2**31 else np.int64
    places = tuple(axis.astype(index) for axis in entries.coords)
    matrix = sp.csc_array((entries.data.astype(kind), places), shape=shape)
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} contains NaN or inf; remove or correct them")
    parts = real_array(matrix.data, name), matrix.indices, matrix.indptr
    matrix = sp.csc_array(parts, shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _in_native_byte_order(value: Any) -> Sparse:
    """Return the entries; SciPy's own routines refuse those of a big-endian file."""
    if sp.issparse(value) and not value.dtype.isnative:
        value = copy.copy(value)
        value.data = value.data.astype(value.dtype.newbyteorder("="))
    return sp.coo_array(value)


def input_matrix(value: Any, n: int) -> Array:
    """Return B; a vector may lie either way."""
    B = _oriented(real_array(value, "B"), n)
    if B.ndim != 2 or len(B) != n or B.shape[1] == 0:
        raise ValueError(
            f"B must have {n} rows, one a state, and a column for each input, "
            f"but its shape is {np.shape(value)}"
        )
    return B


def output_matrix(value: Any, n: int, name: str = "C") -> Array:
    """Return C; a vector may lie either way."""
    C = _oriented(real_array(value, name).T, n).T
    if C.ndim != 2 or C.shape[1] != n or len(C) == 0:
        raise ValueError(
            f"{name} must have {n} columns, one a state, and a row for each output, "
            f"but its shape is {np.shape(value)}"
        )
    return C


def feedthrough_matrix(value: Any, shape: tuple[int, int]) -> Array:
    """Return D; None or a single zero stands for zeros."""
    D = real_array(0 if value is None else value, "D")
    if D.size == 1 and not D.any():
        return np.zeros(shape)
    if D.shape != shape and (D.ndim > 1 or min(shape) > 1 or D.size != max(shape)):
        raise ValueError(
            f"D must be {shape[0]} x {shape[1]}, outputs by inputs, but its shape is "
            f"{D.shape}"
        )
    return D.reshape(shape)


def _oriented(array: Array, n: int) -> Array:
    is_vector = array.ndim < 2 or array.shape == (1, n)
    return array.reshape(-1, 1) if is_vector and n != 1 else np.atleast_2d(array)


def is_invertible(matrix: Array) -> bool:
    """Whether it has full rank, once the units of rows and columns are evened."""
    for axis in (0, 1):
        matrix = matrix / (np.abs(matrix).max(axis=axis, keepdims=True) + TINY)
    return bool(np.linalg.matrix_rank(matrix) == max(matrix.shape))
