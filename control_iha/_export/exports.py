"""What is made of a finished model: a circuit, and the maps to the full states."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from control_iha._boundary.signals import Signature
from control_iha._boundary.systems import format_poles
from control_iha._export.block_form import sparsest_form
from control_iha._export.circuit import REFERENCE, circuit, pins
from control_iha._export.netlist import identifier, subcircuit, write_whole
from control_iha._export.state_pairs import Pair, check_pair, lacking_poles
from control_iha._export.state_regression import regress
from control_iha._linalg.realization import Realization
from control_iha._reports.maps import StateMaps
from control_iha._runtime.arrays import Array
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# Beside a pole that both models have, their responses differ by less than this share.
_SHARED = 0.05


def maps_between(sys: Any, reduced: Any) -> StateMaps:
    pair = check_pair(sys, reduced)
    if not isinstance(pair, Pair):
        return StateMaps(np.zeros(pair), np.zeros(pair[::-1]))
    to_full, to_reduced, misses, suspected = regress(*pair)
    lacking = lacking_poles(sys, pair, suspected)
    if foreign := [pole for pole, miss in misses.items() if miss > _SHARED]:
        warn(
            "reduced has the unstable or marginal pole(s) "
            f"{format_poles(np.array(foreign))}, which sys does not share, so their "
            "states drift apart and no map holds for long. Use a reduction that keeps "
            "such poles, as iha_reduce does, and give a free structure's K with all "
            "its digits"
        )
    elif len(lacking):
        warn(
            f"sys has the unstable or marginal pole(s) {format_poles(lacking)}, "
            "which reduced lacks, so their states drift apart and no map holds for "
            "long. Use a reduction that keeps such poles, as iha_reduce does"
        )
    return StateMaps(to_full, to_reduced)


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
    """Labels are quoted and escaped, so that none can begin a line of its own."""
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
