"""MAT files of any version: 4 through SciPy, and 7.3 through h5py."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._runtime.arrays import Array, Sparse
from .mat_v5 import REMEDY, MatFile
from .variables import (
    AS_ARRAYS,
    MatlabObject,
    Opaque,
    Stored,
    Struct,
    Variables,
    checked_csc,
    damage_of,
)

_OCTAVE_FORMATS = {
    b"# Created by Octave": "text",
    b"Octave-1-": "binary",
    b"\x1f\x8b": "compressed",
}


def mat_version(path: Path) -> float:
    with path.open("rb") as file:
        start = file.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return 7.3
    return 4 if 0 in start[:4] else 5


@contextmanager
def open_mat(path: Path) -> Iterator[Variables]:
    _refuse_octaves_own_formats(path)
    version = mat_version(path)
    if version == 7.3:
        with _open_hdf5(path) as variables:
            yield variables
    else:
        yield _version_4(path) if version == 4 else MatFile(path).variables()


def _refuse_octaves_own_formats(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(32)
    for signature, kind in _OCTAVE_FORMATS.items():
        if start.startswith(signature):
            raise ValueError(_in_octaves_format(path, kind))


def _in_octaves_format(path: Path, kind: str) -> str:
    return (
        f"{path.name} is in Octave's own {kind} format, which is no MAT file; there, "
        "load it and save it again with save -v7"
    )


def _version_4(path: Path) -> Variables:
    # From a real file, SciPy would allocate whatever size a header declares.
    content = path.read_bytes()

    def read(name: str) -> Array | Sparse:
        with damage_of(path, REMEDY):
            return scipy.io.loadmat(
                io.BytesIO(content), variable_names=[name], **AS_ARRAYS
            )[name]

    with damage_of(path, REMEDY), np.errstate(all="raise"):
        listing = scipy.io.whosmat(io.BytesIO(content))
    # No sparse matrix has more entries than its file has bytes.
    entries = {"sparse": len(content) // 12}
    return {
        name: Opaque("text")
        if kind == "char"
        else Stored(tuple(map(int, shape)), partial(read, name), entries.get(kind))
        for name, shape, kind in listing
    }


@contextmanager
def _open_hdf5(path: Path) -> Iterator[Variables]:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path.name} is a version 7.3 MAT file, which needs h5py; run "
            "'pip install h5py', or save it in MATLAB with -v7"
        ) from None
    damage = partial(damage_of, path, "save it again")

    def numbers(dataset: Any) -> Array:
        with damage():
            array = np.asarray(dataset)
            array = array["real"] + 1j * array["imag"] if array.dtype.names else array
        # MATLAB stores columns where HDF5 stores rows.
        return array.T

    def sparse(node: Any, shape: tuple[int, int]) -> Sparse:
        with damage():
            values, rows, starts = (
                numbers(node.get(name, np.zeros(0))).ravel()
                for name in ("data", "ir", "jc")
            )
            return checked_csc(values, rows, starts, shape)

    def describe(node: Any) -> Stored | Struct | MatlabObject | Opaque:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_object_decode" in node.attrs:
            return MatlabObject(kind)
        if "MATLAB_sparse" in node.attrs:
            shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), node["jc"].size - 1
            entries = max(node[name].size for name in node)
            return Stored(shape, partial(sparse, node, shape), entries)
        if isinstance(node, h5py.Group):
            return Struct(partial(members if is_array(node) else fields, node))
        if node.attrs.get("MATLAB_empty", 0):
            return Stored((0, 0), lambda: np.zeros((0, 0)))
        if kind == "char" or node.dtype.kind in "OSU":
            return Opaque("text or a cell array")
        return Stored(node.shape[::-1], partial(numbers, node))

    def is_array(group: Any) -> bool:
        """Whether it is an array of structs, whose fields hold bare references."""
        return any(
            isinstance(node, h5py.Dataset)
            and node.dtype.kind == "O"
            and "MATLAB_class" not in node.attrs
            for node in group.values()
        )

    def members(group: Any) -> Variables:
        with damage():
            references = {name: np.ravel(group[name]) for name in group}
            rows: list[Variables] = [
                {
                    name: describe(group[at])
                    for name, at in zip(references, row, strict=True)
                }
                for row in zip(*references.values(), strict=True)
            ]
        return {str(number): Struct(row.copy) for number, row in enumerate(rows, 1)}

    def fields(group: Any) -> Variables:
        with damage():
            return {name: describe(group[name]) for name in group if name[0] != "#"}

    with damage():
        file = h5py.File(path, "r")
    with file:
        with damage():
            is_octaves = any(
                "OCTAVE_NEW_FORMAT" in node.attrs for node in file.values()
            )
        if is_octaves:
            raise ValueError(_in_octaves_format(path, "HDF5"))
        yield fields(file)
