"""A reader for sets of Matrix Market files, one file a matrix."""

import codecs
import io
import re
from pathlib import Path
from typing import Any

import scipy.io

# rail.A, rail.A.mtx, rail_A.mtx, rail.mtx.A or, in a folder of its own, A.mtx
_MEMBER = re.compile(
    r"(?:(?P<stem>.+?)(?:\.mtx)?[._-])?(?P<matrix>[ABCDEKM])(?:\.mtx)?", re.IGNORECASE
)
_NOT_NUMERIC = re.compile(r"[^0-9eE+\-.\s]")


def read_matrix_market(path: Path) -> tuple[str, dict[str, Any]]:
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
    matrices = {}
    for name, file in members:
        if name in matrices:
            twins = " and ".join(f.name for other, f in members if other == name)
            raise ValueError(f"both {twins} could be {name}; remove or rename one")
        matrices[name] = _read_matrix(file)
    return stem or folder.resolve().name, matrices


def _members(folder: Path, stem: str) -> list[tuple[str, Path]]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    matches = [(_MEMBER.fullmatch(file.name), file) for file in files if file.is_file()]
    found = [
        (m["matrix"].upper(), f) for m, f in matches if m and (m["stem"] or "") == stem
    ]
    # A MATLAB script or C program of the same name is no matrix.
    return [(n, f) for n, f in found if f.suffix not in (".m", ".c") or _has_banner(f)]


def _text(file: Path) -> str:
    raw = file.read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments can hold other than ASCII, so their code page does not matter.
    return raw.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def _has_banner(file: Path) -> bool:
    return _text(file).lstrip().lower().startswith("%%matrixmarket")


def _read_matrix(file: Path) -> Any:
    lines = [line.strip() for line in re.split(r"\r\n?|\n", _text(file).rstrip("\x1a"))]
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line]
    banner = numbered[0][1].lower().split() if numbered else []
    if len(banner) != 5 or banner[0] != "%%matrixmarket":
        raise ValueError(
            f"{file.name} is not a Matrix Market file: its first line must be like "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    width = 2 * (banner[2] == "coordinate") + {"complex": 2, "pattern": 0}.get(
        banner[3], 1
    )
    body: list[str] = []
    for number, line in numbered:
        if line.startswith("%"):
            continue
        # Fortran writes exponents with a D.
        fields = line.replace("D", "e").replace("d", "e").split()
        # SciPy's parser stops at the first odd character, and would read 1,5 as 1.
        if not all(map(_is_number, fields)) or (body and len(fields) != width):
            raise ValueError(
                f"{file.name}, line {number}: expected {width} plain, finite "
                f"number(s) with decimal points, but found {line!r}"
            )
        body.append(" ".join(field.lstrip("+") for field in fields))
    if banner[2] == "coordinate" and banner[4] != "general":
        _check_one_triangle(file, body[1:])
    kind = "real" if banner[3] in ("integer", "double") else banner[3]
    header = f"%%MatrixMarket {banner[1]} {banner[2]} {kind} {banner[4]}"
    try:
        return scipy.io.mmread(io.BytesIO("\n".join([header, *body, ""]).encode()))
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{file.name} does not match its own header ({error}); it may be cut short"
        ) from None


def _check_one_triangle(file: Path, entries: list[str]) -> None:
    """Refuse a symmetric matrix listed in full, whose entries SciPy would double."""
    places = {tuple(entry.split()[:2]) for entry in entries}
    if any(i != j and (j, i) in places for i, j in places):
        raise ValueError(
            f"{file.name} is declared symmetric but lists both triangles; change the "
            "last word of its first line to 'general'"
        )


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return not _NOT_NUMERIC.search(field)
