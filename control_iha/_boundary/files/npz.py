"""NumPy archives. Nothing in one is ever unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path

from numpy.lib import format as npy

from control_iha._boundary.files.variables import Opaque, Stored, Variables, damage_of
from control_iha._runtime.arrays import Array

_REMEDY = "save it again with numpy.savez"


@contextmanager
def open_npz(path: Path) -> Iterator[Variables]:
    def read(member: zipfile.ZipInfo) -> Array:
        with damage_of(path, _REMEDY), archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    def describe(member: zipfile.ZipInfo) -> Stored | Opaque:
        with archive.open(member) as file:
            is_first = npy.read_magic(file) == (1, 0)
            header = (
                npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            )
            shape, _, kind = header(file)
            room = member.file_size - file.tell()
        if kind.hasobject:
            return Opaque(
                "a pickled object, which is unsafe to load",
                "save dense arrays, or keep sparse ones with scipy.io.savemat",
            )
        if prod(shape) * kind.itemsize != room:
            raise ValueError(f"{member.filename} does not match its own header")
        is_numeric = kind.kind in "biufc"
        return Stored(shape, partial(read, member)) if is_numeric else Opaque("text")

    with damage_of(path, _REMEDY):
        archive = zipfile.ZipFile(path)
    with archive:
        with damage_of(path, _REMEDY):
            variables: Variables = {}
            for member in archive.infolist():
                # Opening compares the member's two copies of its name.
                archive.open(member).close()
                if member.filename.endswith(".npy"):
                    variables[member.filename[:-4]] = describe(member)
        yield variables
