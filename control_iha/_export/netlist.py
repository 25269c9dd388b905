"""The text of a SPICE subcircuit, and a write that cannot spoil an existing file."""

import os
import re
import secrets
import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path

# Words that ngspice replaces wherever they stand.
_RESERVED = "gnd", "temper"
# PSpice takes lines of 132 characters. This leaves room for continuation marks.
_WIDTH = 120


def identifier(text: str) -> str:
    """Return a name that every simulator reads as one plain word."""
    word = re.sub(r"[^A-Za-z0-9_]", "_", text)
    is_plain = word[:1].isalpha() and word.lower() not in _RESERVED
    return word if is_plain else f"model_{word}"


def subcircuit(
    name: str,
    pins: list[str],
    remarks: list[str],
    elements: Iterable[tuple[str, tuple[str, ...], float]],
) -> str:
    """The remarks must be single lines. `repr` keeps every digit of a value."""
    # In ngspice, a comment that ended in backslashes would take in the next line.
    lines = ["* " + " ...\n* ".join(textwrap.wrap(text, _WIDTH)) for text in remarks]
    lines.append(_continued([f".subckt {name}", *pins]))
    lines += [_continued([n, *terms, repr(float(x))]) for n, terms, x in elements]
    return "\n".join([*lines, f".ends {name}", ""])


def _continued(words: list[str]) -> str:
    lines = words[:1]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < _WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(f"+ {word}")
    return "\n".join(lines)


def write_whole(path: Path, text: str) -> None:
    """Write beside the file, and then move over it. Links and permissions stay."""
    target = path.resolve()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file in it")
    if not target.parent.is_dir() and not path.exists():
        raise FileNotFoundError(f"the folder of {path} does not exist; create it first")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        # A device or a pipe must not be replaced, and a protected file must refuse.
        path.write_text(text, "ascii")
        return
    # On Windows, a file from a temporary folder stays readable by its owner alone.
    draft = target.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with draft.open("x", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
