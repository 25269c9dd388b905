"""From a checked model to the text of a SPICE subcircuit, and to its file."""

import os
import re
import secrets
import shutil
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._boundary.signals import Signature
from .._boundary.sparse_system import SparseStateSpace
from .._boundary.systems import dense_system
from .._linalg.realization import Realization
from .._runtime.arrays import Array
from .._runtime.threads import serial_blas
from .block_form import sparsest_form
from .circuit import REFERENCE, circuit, pins

# A simulator would hardly finish with more, and the block form takes minutes.
_MOST_STATES = 2000
# Words that ngspice replaces wherever they stand.
_RESERVED = "gnd", "temper"
# PSpice takes lines of 132 characters. This leaves room for continuation marks.
_WIDTH = 120


def check_circuit_model(sys: Any, kind: str) -> tuple[Realization, Signature]:
    if isinstance(sys, SparseStateSpace):
        raise TypeError(
            "a SparseStateSpace is not written as it is; reduce it first, with "
            "iha_reduce(sys, tol=1e-3, passive=...), or use sys.to_statespace()"
        )
    model, signature = dense_system(sys)
    if signature.dt:
        raise ValueError(
            f"a circuit runs in continuous time, but the model has dt={signature.dt}; "
            "reduce or fit the continuous model instead"
        )
    outputs, inputs = model.D.shape
    if outputs != inputs and kind != "signal":
        raise ValueError(
            "a model of ports must be square, with an output for each input, but this "
            f"one has {outputs} output(s) and {inputs} input(s); select the ports with "
            'sys[ports, ports], or give kind="signal"'
        )
    if model.order > _MOST_STATES:
        raise ValueError(
            f"the model has {model.order} states, and a subcircuit may have "
            f"{_MOST_STATES}; reduce it first, with iha_reduce(sys, tol=1e-3)"
        )
    return model, signature


def check_references(z0: Any, ports: int) -> Array:
    """Return each port's resistance. scikit-rf gives even a real one as complex."""
    given = np.asarray(z0)
    is_numeric = np.issubdtype(given.dtype, np.number)
    if not (
        is_numeric
        and given.shape in ((), (1,), (ports,))
        and np.all(np.isfinite(given) & (given.real > 0) & (given.imag == 0))
    ):
        raise ValueError(
            f"z0 must be one positive resistance, or one for each of the {ports} "
            "port(s). For a scikit-rf network pass network.z0[0], after renormalize() "
            "if that is complex"
        )
    return np.broadcast_to(given.real.astype(float), ports)


def write_circuit(
    model: Realization,
    signature: Signature,
    references: Array,
    kind: str,
    path: Path,
    name: str | None,
) -> str:
    with serial_blas():
        elements = list(circuit(sparsest_form(model), kind, references))
    if not np.isfinite([element.value for element in elements]).all():
        raise ValueError(
            "the model's entries span too many decades for the values of a circuit; "
            "set negligible ones to zero, and give it in volts, amperes and seconds"
        )
    word = identifier(name or path.stem)
    remarks = [f"{kind} model {name or path.stem!a}, of order {model.order}"]
    roles = _pin_roles(signature, references, kind, model.D.shape)
    remarks += [f"{pin}: {role}" for pin, role in roles.items()]
    write_whole(path, subcircuit(word, list(roles), remarks, elements))
    return word


def _pin_roles(
    signature: Signature, references: Array, kind: str, shape: tuple[int, ...]
) -> dict[str, str]:
    """Return what each pin is for. Labels are escaped, so that none starts a line."""
    roles = defaultdict(list)
    sides = ("input", signature.inputs), ("output", signature.outputs)
    for nodes, (side, indices) in zip(pins(kind, shape), sides, strict=True):
        labels = {index: label for label, index in (indices or {}).items()}
        for k, node in enumerate(nodes):
            roles[node.name].append(f"{side} {labels.get(k, '')!a}")
    if kind == "scattering":
        for role, z0 in zip(roles.values(), references, strict=True):
            role.append(f"z0 {z0:g} ohm")
    roles[REFERENCE].append("the common ground")
    return {pin: ", ".join(role) for pin, role in roles.items()}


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
    """Return the text, with every digit. The remarks must be single lines."""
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
