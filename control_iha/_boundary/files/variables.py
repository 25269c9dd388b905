"""What a file holds, described before any of it is read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from math import prod
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..._runtime.arrays import Array, Sparse

#: Options for SciPy's readers, which from 1.18 on warn without one that 1.14 lacks.
AS_ARRAYS = (
    {"spmatrix": False} if "spmatrix" in signature(scipy.io.mmread).parameters else {}
)


class Stored(NamedTuple):
    """A matrix: its declared shape, how to read it, and its entries if it is sparse."""

    shape: tuple[int, ...]
    read: Callable[[], Array | Sparse]
    entries: int | None = None

    @property
    def size(self) -> int:
        return prod(self.shape)


class Struct(NamedTuple):
    read: Callable[[], "Variables"]


class MatlabObject(NamedTuple):
    kind: str


class OldObject(NamedTuple):
    """An object as Octave and early MATLAB save it: a struct with a class."""

    kind: str
    read: Callable[[], "Variables"]


class Opaque(NamedTuple):
    """A variable that cannot be a matrix, and what its owner can do about that."""

    description: str
    remedy: str = "save it as a matrix of numbers"


Variables: TypeAlias = dict[str, Stored | Struct | MatlabObject | OldObject | Opaque]


class DamagedFileError(ValueError):
    """A fault whose message names the file already."""


@contextmanager
def damage_of(path: Path, remedy: str) -> Iterator[None]:
    """Put into words what a decoder raises on bad bytes, which may be anything."""
    try:
        yield
    except (DamagedFileError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise DamagedFileError(
            f"{path.name} is damaged, cut or of another format ({error}); {remedy}"
        ) from None


def checked_csc(
    values: Array, rows: Array, starts: Array, shape: tuple[int, ...]
) -> Sparse:
    """Return a file's sparse matrix. SciPy would follow its indices blindly."""
    starts = np.asarray(starts, np.int64)
    if len(starts) != shape[1] + 1 or starts[0] or np.any(np.diff(starts) < 0):
        raise ValueError("the columns of a sparse matrix are out of order")
    count = int(starts[-1])
    rows = np.asarray(rows[:count], np.int64)
    if min(len(rows), len(values)) < count or np.any((rows < 0) | (rows >= shape[0])):
        raise ValueError("a sparse matrix has entries outside its bounds")
    return sp.csc_array((values[:count], rows, starts), shape=shape)
