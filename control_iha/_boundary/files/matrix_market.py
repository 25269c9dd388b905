"""Sets of Matrix Market files, one file a matrix.

SciPy's parser is fast but lenient: it reads 1,5 as 1, fills a short array with zeros
and dies on an empty one. So it gets only blocks of lines whose form has been checked,
under a header that is made here.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..._runtime.arrays import Array, Sparse
from .variables import AS_ARRAYS, DamagedFileError, Stored, Variables, damage_of

# A file is read in blocks of this size, which no line may exceed.
_BLOCK_BYTES = 2**23
# Lines are checked in pieces that stay in the cache.
_CACHED_BYTES = 2**18
_SMALL = 10_000
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
_WIDTHS = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
# SciPy's own addition to the format.
_WIDTHS["unsigned-integer"] = 1
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_NUMBER = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
# The outlines of lines that SciPy reads rightly, with each run of digits as one zero.
_VALUE = rb"-?(0\.?0?|\.0)([eE][+-]?0)?[ \t]*"
_PLAIN = {1: re.compile(rb" *" + _VALUE), 3: re.compile(rb" *0[ \t]+0[ \t]+" + _VALUE)}
_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
# rail.A, rail.A.mtx, rail_A.mtx, rail.mtx.A or, in a folder of its own, A.mtx
_MEMBER = re.compile(
    r"(?:(?P<stem>.+?)(?:\.mtx)?[._-])?(?P<matrix>[ABCDEKM])(?:\.mtx)?"
    r"(?P<packing>\.(?:gz|bz2|xz|zip|zst|7z|tgz|tar|tar\.gz))?",
    re.IGNORECASE,
)
_READABLE = ("", ".gz", ".bz2", ".xz")


class _Header(NamedTuple):
    is_sparse: bool
    values_per_line: int
    mirror: int
    shape: tuple[int, int]
    entries: int
    lines: int

    @property
    def width(self) -> int:
        """The numbers on each line."""
        return self.values_per_line + (2 if self.is_sparse else 0)


def has_banner(file: Path) -> bool:
    return next(_blocks(file, 4096), b"").lstrip().lower().startswith(b"%%matrixmarket")


def describe(file: Path) -> Stored:
    """Return its shape and reader. A small file is read at once, for its faults."""
    header = _header(file, _blocks(file, 4096))[0]
    entries = header.entries if header.is_sparse else None
    if max(header.entries, *header.shape) <= _SMALL:
        matrix = _read(file)
        return Stored(header.shape, lambda: matrix, entries)
    return Stored(header.shape, partial(_read, file), entries)


def _blocks(file: Path, size: int) -> Iterator[bytes]:
    """Yield whole lines with plain endings, whatever the packing and the encoding."""
    with damage_of(file, "fetch or write it again"), _opened(file) as stream:
        start = stream.read(3)
        is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        utf16 = codecs.getincrementaldecoder("utf-16")("replace")
        # Only comments can hold other than ASCII, so their code page does not matter.
        recode = (lambda raw: utf16.decode(raw).encode()) if is_utf16 else bytes
        rest = recode(start).removeprefix(codecs.BOM_UTF8)
        while raw := stream.read(size):
            text = rest + recode(raw)
            end = (text.rfind(b"\n") + 1) or (text.rfind(b"\r", 0, -1) + 1)
            if len(rest := text[end:]) > _BLOCK_BYTES:
                raise ValueError("a line has no end")
            yield _with_plain_endings(text[:end])
        yield _with_plain_endings(rest.rstrip(b"\x1a\r") + b"\n").removeprefix(b"\n")


def _opened(file: Path) -> IO[bytes]:
    with file.open("rb") as stream:
        return _OPENERS.get(stream.read(2), open)(file, "rb")


def _with_plain_endings(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _header(file: Path, blocks: Iterator[bytes]) -> tuple[_Header, bytes]:
    """Return the header, and what follows it in the last block taken."""
    banner: list[str] = []
    sizes: list[bytes] = []
    lines, text = 0, io.BytesIO()
    while not sizes:
        if not (line := text.readline()):
            if (block := next(blocks, None)) is None:
                break
            text = io.BytesIO(block)
            continue
        lines += 1
        if not banner:
            banner = line.decode("latin-1").lower().split()
        elif not line.lstrip().startswith(b"%"):
            sizes = line.split()
    known = ["%%matrixmarket"], ["matrix"], ["coordinate", "array"], _WIDTHS, _MIRRORS
    if len(banner) != 5 or any(w not in k for w, k in zip(banner, known, strict=True)):
        raise DamagedFileError(
            f"{file.name} is not a Matrix Market file: its first line must be like "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    is_sparse, mirror = banner[2] == "coordinate", _MIRRORS[banner[4]]
    is_whole = all(re.fullmatch(rb"\+?\d{1,18}(\.0*)?", size) for size in sizes)
    has_entries = is_sparse or _WIDTHS[banner[3]]
    if len(sizes) != (3 if is_sparse else 2) or not is_whole or not has_entries:
        raise DamagedFileError(
            f"{file.name}, line {lines}: expected the numbers of rows and columns"
            f"{' and of entries' if is_sparse else ''}; the file may be cut short"
        )
    rows, columns, *declared = (int(size.split(b".")[0]) for size in sizes)
    if mirror and rows != columns:
        raise DamagedFileError(
            f"{file.name} is declared {banner[4]}, but is {rows} x {columns}; change "
            "the last word of its first line to 'general'"
        )
    count = rows * (rows + mirror) // 2 if mirror else rows * columns
    count = declared[0] if is_sparse else count
    shape = rows, columns
    header = _Header(is_sparse, _WIDTHS[banner[3]], mirror, shape, count, lines)
    return header, text.read()


def _read(file: Path) -> Array | Sparse:
    blocks = _blocks(file, _BLOCK_BYTES)
    header, first = _header(file, blocks)
    parts, line, count = [], header.lines, 0
    for block in chain([first], blocks):
        outlines, lines = _outlines(block)
        plain = _PLAIN.get(header.width)
        is_plain = plain and lines and all(map(plain.fullmatch, outlines))
        part = _parsed_fast(block, header, lines) if is_plain else None
        parts.append(part or _parsed_by_line(file, block, header, line))
        line, count = line + lines, count + len(parts[-1][0])
        if count > header.entries:
            break
    if count != header.entries:
        raise DamagedFileError(
            f"{file.name} does not match its own header, which declares "
            f"{header.entries} entries: it "
            + ("has more" if count > header.entries else "may be cut short")
        )
    values, *places = (np.concatenate(column) for column in zip(*parts, strict=True))
    if not header.is_sparse:
        if not header.mirror:
            return values.reshape(header.shape, order="F")
        places = list(np.triu_indices(header.shape[0], header.mirror < 0)[::-1])
    matrix = sp.coo_array((values, tuple(places)), shape=header.shape)
    return _mirrored(file, matrix, header.mirror) if header.mirror else matrix


def _outlines(block: bytes) -> tuple[set[bytes], int]:
    """Return the few forms that a block's lines take, and the number of lines."""
    found: set[bytes] = set()
    start = count = 0
    while start < len(block):
        end = block.find(b"\n", start + _CACHED_BYTES) + 1 or len(block)
        codes = np.frombuffer(block, np.uint8, end - start, start)
        is_digit = codes - ord("0") < 10
        is_repeat = is_digit[1:] & is_digit[:-1]
        # The last byte ends a line, and that needs no piece after it.
        outlined = codes[:-1].compress(~is_repeat).tobytes().translate(_TO_ZEROS)
        lines = outlined.split(b"\n")
        found.update(lines)
        start, count = end, count + len(lines)
    return found, count


def _parsed_fast(block: bytes, header: _Header, lines: int) -> list[Array] | None:
    """Return the values and their places, or None if some line is at fault."""
    rows, columns = header.shape
    sizes = f"{rows} {columns} {lines}" if header.is_sparse else f"{lines} 1"
    form = "coordinate" if header.is_sparse else "array"
    banner = f"%%MatrixMarket matrix {form} real general\n{sizes}\n".encode()
    try:
        matrix = scipy.io.mmread(io.BytesIO(banner + block), **AS_ARRAYS)
    except (ValueError, OverflowError):
        return None
    if header.is_sparse:
        return [matrix.data, matrix.row, matrix.col]
    return [matrix.ravel()]


def _parsed_by_line(
    file: Path, block: bytes, header: _Header, start: int
) -> list[Array]:
    width, table = header.width, []
    for number, line in enumerate(block.split(b"\n"), start + 1):
        fields = line.replace(b"\xc2\xa0", b" ").split()
        if not fields or fields[0].startswith(b"%"):
            continue
        wanted = f"{width} plain, finite number(s) with decimal points"
        if len(fields) == width and all(map(_NUMBER.fullmatch, fields)):
            # Fortran writes exponents with a D.
            row = [float(field.lower().replace(b"d", b"e")) for field in fields]
            places = zip(row[: 2 * header.is_sparse], header.shape, strict=False)
            if all(index.is_integer() and 1 <= index <= most for index, most in places):
                table.append(row)
                continue
            rows, columns = header.shape
            wanted = f"a row from 1 to {rows} and a column from 1 to {columns}"
        raise DamagedFileError(
            f"{file.name}, line {number}: expected {wanted}, but found "
            f"{line.strip()[:80].decode('latin-1')!r}"
        )
    indices, parts = np.split(np.reshape(table, (-1, width)).T, [2 * header.is_sparse])
    values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts.prod(axis=0)
    kind = np.int32 if max(header.shape) < 2**31 else np.int64
    return [values, *(indices - 1).astype(kind)]


def _mirrored(file: Path, half: Sparse, sign: int) -> Sparse:
    is_off = half.row != half.col
    rows, columns = half.row[is_off], half.col[is_off]
    if (rows < columns).any() and (rows > columns).any():
        listed = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=half.shape)
        if listed.multiply(listed.T).nnz:
            raise DamagedFileError(
                f"{file.name} is declared symmetric but lists both triangles; change "
                "the last word of its first line to 'general'"
            )
    places = np.append(half.row, columns), np.append(half.col, rows)
    values = np.append(half.data, sign * half.data[is_off])
    return sp.coo_array((values, places), half.shape)


def find_set(path: Path) -> tuple[str, Variables]:
    """Return the name and the matrices of the set that a member or a stem names."""
    member = _MEMBER.fullmatch(path.name)
    folder, stem = path.parent, re.sub(r"(\.mtx|[._-])$", "", path.name)
    if path.is_file() and member:
        stem = member["stem"] or ""
    elif path.is_dir() and not _members(folder, stem):
        folder, stem = path, ""
    members = _members(folder, stem)
    if not members and path.is_file():
        raise ValueError(
            f"{path.name} is not a model file that load_system knows; give a .mat or "
            ".npz file, or a Matrix Market set named like model.A, model.B, model.C"
        )
    if not members:
        raise FileNotFoundError(
            f"there is no file {path}, and no Matrix Market set such as {path.name}.A "
            f"or {path.name}_A.mtx"
        )
    matrices: Variables = {}
    for name, file in members:
        if name in matrices:
            listed = " and ".join(f.name for other, f in members if other == name)
            raise ValueError(f"both {listed} could be {name}; remove or rename one")
        if _packing(file) not in _READABLE:
            raise ValueError(
                f"{file.name} is packed in a way that cannot be read; unpack it, or "
                "pack it with gzip, bzip2 or xz"
            )
        matrices[name] = describe(file)
    return stem or folder.resolve().name, matrices


def _members(folder: Path, stem: str) -> list[tuple[str, Path]]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    matches = [(_MEMBER.fullmatch(file.name), file) for file in files if file.is_file()]
    found = [
        (m["matrix"].upper(), f) for m, f in matches if m and (m["stem"] or "") == stem
    ]
    # A MATLAB script or C program of the same name is no matrix.
    found = [(n, f) for n, f in found if f.suffix not in (".m", ".c") or has_banner(f)]
    # An archive that was left beside its contents is no second matrix.
    unpacked = {name for name, file in found if not _packing(file)}
    return [(n, f) for n, f in found if not (_packing(f) and n in unpacked)]


def _packing(file: Path) -> str:
    member = _MEMBER.fullmatch(file.name)
    return (member["packing"] or "").lower() if member else ""
