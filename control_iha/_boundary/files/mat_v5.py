"""MAT files of versions 5 to 7, as in MathWorks' "MAT-File Format".

SciPy's compiled reader trusts the type codes and sizes in a file, so one bad byte can
end the process. It also cannot list a file that holds an object.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import Array, Sparse
from .variables import (
    MatlabObject,
    OldObject,
    Opaque,
    Stored,
    Struct,
    Variables,
    checked_csc,
    damage_of,
)

REMEDY = "save it again, in Octave with save -v7"

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UNICODE = 14, 15, (16, 17, 18)
_CELL, _STRUCT, _OLD_OBJECT, _TEXT, _SPARSE, _OBJECT = 1, 2, 3, 4, 5, 17
_DENSE = range(6, 16)
_OTHERS = {
    _CELL: "a cell array",
    _TEXT: "text",
    16: "a function handle",
    18: "an object",
}
# Flags, shape and name; then any class, and the fields' width and names.
_LEADING_PARTS = {_TEXT: 3, _CELL: 3, _STRUCT: 5, _OLD_OBJECT: 6}
_COMPLEX, _LOGICAL = 0x800, 0x200
# Enough to hold any variable's flags, shape and name.
_HEAD_BYTES = 4096
# A plain variable of Octave's up to this size is read once to find its true end.
_MOST_WALKED = 2**26

_Elements = Iterator[tuple[int, memoryview]]


class _Head(NamedTuple):
    kind: int
    flags: int
    entries: int
    shape: tuple[int, ...]
    name: str


class MatFile:
    """Lists a file's variables from their first bytes, and reads one when asked."""

    def __init__(self, path: Path) -> None:
        self._path, self._places = path, []
        with damage_of(path, REMEDY), path.open("rb") as file:
            header, end = file.read(128), path.stat().st_size
            if header[124:] not in (b"\0\1IM", b"\1\0MI"):
                raise ValueError("it lacks the header of a binary MAT file")
            self._order = "<" if header.endswith(b"IM") else ">"
            self._is_octaves = b"written by Octave" in header
            while file.tell() < end:
                code, size = struct.unpack(f"{self._order}II", file.read(8))
                if code == _MATRIX and self._is_octaves and size < _MOST_WALKED:
                    start, body = file.tell(), memoryview(file.read(size))
                    size = self._true_size(body)
                    file.seek(start)
                if code not in (_MATRIX, _COMPRESSED) or file.tell() + size > end:
                    raise ValueError("a variable does not fit in the file")
                self._places.append((code, file.tell(), size))
                file.seek(size, 1)

    def variables(self) -> Variables:
        with damage_of(self._path, REMEDY):
            named = [
                self._describe(self._body(*at, _HEAD_BYTES), partial(self._body, *at))
                for at in self._places
            ]
        return {name: variable for name, variable in named if name}

    def check_every_byte(self) -> None:
        """Raise unless all checksums and all tags hold, for less careful readers."""
        with damage_of(self._path, REMEDY):
            for place in self._places:
                head = self._check_tags(body := self._body(*place))
                if not head.name and head.kind in _DENSE:
                    # The objects' properties: a MAT stream inside a matrix of bytes.
                    for _, inner in self._elements(
                        list(self._elements(body))[3][1][8:]
                    ):
                        self._check_tags(inner)

    def _check_tags(self, body: memoryview) -> _Head:
        elements = self._elements(body)
        head = self._head(elements)
        for code, part in elements:
            if code == _MATRIX and len(part):
                self._check_tags(part)
            elif code not in (*_NUMBERS, _MATRIX, *_UNICODE):
                raise ValueError(f"unknown type {code}")
        if head.kind in (*_DENSE, _SPARSE):
            self._matrix(lambda: body)
        return head

    def _body(self, code: int, start: int, size: int, most: int = 0) -> memoryview:
        """Return a variable's bytes after its tag, or only the first of them."""
        with self._path.open("rb") as file:
            file.seek(start)
            raw = file.read(min(size, most or size))
        if code == _MATRIX:
            return memoryview(raw)
        declared = struct.unpack(
            f"{self._order}II", zlib.decompressobj().decompress(raw, 8)
        )
        inflater = zlib.decompressobj()
        data = inflater.decompress(raw, most or declared[1] + 16)
        if declared[0] != _MATRIX or not (most or inflater.eof):
            raise ValueError("a compressed variable does not match its own size")
        return memoryview(data)[8:]

    def _elements(self, body: memoryview) -> _Elements:
        return ((code, part) for code, part, _ in self._parts(body))

    def _parts(self, body: memoryview) -> Iterator[tuple[int, memoryview, int]]:
        """Yield each element's type, its bytes, and where the next one starts."""
        at = 0
        while at < len(body):
            code, size = struct.unpack_from(f"{self._order}II", body, at)
            # Up to four bytes share the tag's own eight.
            if is_small := code >> 16:
                code, size = code & 0xFFFF, code >> 16
            start = at + (4 if is_small else 8)
            if code == _MATRIX and self._is_octaves:
                size = self._true_size(body[start : start + size])
            if start + size > len(body) or (is_small and size > 4):
                raise ValueError("a part of a variable does not fit in it")
            at = start + size + -(start + size) % 8
            yield code, body[start : start + size], at

    def _true_size(self, body: memoryview) -> int:
        """Return a matrix's size from its parts.

        Octave declares four bytes too many for a short text, and so for all around it.
        """
        if len(body) == 0:
            return 0
        elements = self._elements(body)
        head = self._head(elements)
        if head.kind == _TEXT:
            count = 1
        elif head.kind == _CELL:
            count = prod(head.shape)
        elif head.kind in (_STRUCT, _OLD_OBJECT):
            count = prod(head.shape) * len(self._field_names(head, elements))
        else:
            return len(body)
        skipped = _LEADING_PARTS[head.kind]
        ends = [end for *_, end in islice(self._parts(body), skipped + count)]
        if len(ends) < skipped + count:
            raise ValueError("a variable has lost some of its parts")
        return ends[-1]

    def _field_names(self, head: _Head, elements: _Elements) -> list[str]:
        if head.kind == _OLD_OBJECT:
            next(elements)
        width, packed = self._numbers(elements).item(), bytes(next(elements)[1])
        return [
            packed[at : at + width].split(b"\0")[0].decode("latin-1")
            for at in range(0, len(packed), width or 1)
        ]

    def _numbers(self, elements: _Elements) -> Array:
        code, part = next(elements)
        return np.frombuffer(part, self._order + _NUMBERS[code])

    def _head(self, elements: _Elements) -> _Head:
        flags, entries = self._numbers(elements).tolist()
        kind = flags & 0xFF
        shape = (1, 1) if kind == _OBJECT else tuple(self._numbers(elements).tolist())
        if len(shape) < 2 or min(shape) < 0 or not isinstance(shape[0], int):
            raise ValueError("a variable has an impossible shape")
        return _Head(kind, flags, entries, shape, _text(elements))

    def _describe(
        self, start: memoryview, body: Callable[[], memoryview]
    ) -> tuple[str, Stored | Struct | MatlabObject | OldObject | Opaque]:
        if len(start) == 0:
            return "", Stored((0, 0), lambda: np.zeros((0, 0)))
        elements = self._elements(start)
        kind, _, entries, shape, name = self._head(elements)
        if kind in (*_DENSE, _SPARSE):
            count = entries if kind == _SPARSE else None
            return name, Stored(shape, partial(self._matrix, body), count)
        if kind == _STRUCT:
            return name, Struct(partial(self._fields, body))
        if kind == _OBJECT:
            _, own_class = _text(elements), _text(elements)
            return name, MatlabObject(own_class)
        if kind == _OLD_OBJECT:
            return name, OldObject(_text(elements), partial(self._fields, body))
        return name, Opaque(_OTHERS[kind])

    def _matrix(self, body: Callable[[], memoryview]) -> Array | Sparse:
        with damage_of(self._path, REMEDY):
            elements = self._elements(body())
            head = self._head(elements)
            is_sparse = head.kind == _SPARSE
            indices = [self._numbers(elements) for _ in range(2 if is_sparse else 0)]
            if is_sparse and head.flags & _LOGICAL:
                # MATLAB tags these bytes as doubles, and they are all true.
                next(elements)
                values: Array = np.ones(len(indices[0]))
            else:
                values = self._numbers(elements)
            if head.flags & _COMPLEX:
                values = values + 1j * self._numbers(elements)
            if next(elements, None):
                raise ValueError("a matrix has more parts than it declares")
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            if is_sparse:
                return checked_csc(values, indices[0], indices[1], head.shape)
            return values.reshape(head.shape, order="F")

    def _fields(self, body: Callable[[], memoryview]) -> Variables:
        """Return a struct's fields, or the numbered structs of an array."""
        with damage_of(self._path, REMEDY):
            elements = self._elements(body())
            head = self._head(elements)
            count, names = prod(head.shape), self._field_names(head, elements)
            values = [self._describe(p, p.toreadonly)[1] for _, p in elements]
            if len(values) != count * len(names):
                raise ValueError("a struct has lost some of its fields")
        rows = [
            dict(zip(names, values[at:], strict=False))
            for at in range(0, len(values), len(names) or 1)
        ]
        if len(rows) == 1:
            return rows[0]
        return {str(number): Struct(row.copy) for number, row in enumerate(rows, 1)}


def _text(elements: _Elements) -> str:
    return bytes(next(elements)[1]).decode("latin-1")
