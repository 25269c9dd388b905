"""Sets of Matrix Market files, one file a matrix."""

import re
from pathlib import Path

from control_iha._boundary.files.matrix_market_text import describe, has_banner
from control_iha._boundary.files.variables import Variables

# rail.A, rail.A.mtx, rail_A.mtx, rail.mtx.A or, in a folder of its own, A.mtx
_MEMBER = re.compile(
    r"(?:(?P<stem>.+?)(?:\.mtx)?[._-])?(?P<matrix>[ABCDEKM])(?:\.mtx)?"
    r"(?P<packing>\.(?:gz|bz2|xz|zip|zst|7z|tgz|tar|tar\.gz))?",
    re.IGNORECASE,
)
_READABLE = ("", ".gz", ".bz2", ".xz")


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
