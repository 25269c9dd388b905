"""`write_spice`."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from control_iha._algorithms.export.block_form import sparsest_form
from control_iha._algorithms.export.circuit import KINDS, REFERENCE, circuit, pins
from control_iha._boundary import arguments
from control_iha._boundary.files.netlist import identifier, subcircuit, write_whole
from control_iha._boundary.port_models import check_port_model, check_references
from control_iha._boundary.signals import Signature
from control_iha._boundary.systems import DenseSystem
from control_iha._runtime.arrays import Array
from control_iha._runtime.guest import public_call
from control_iha._runtime.threads import serial_blas


@public_call
def write_spice(
    sys: DenseSystem,
    path: str | os.PathLike[str],
    *,
    kind: str,
    z0: ArrayLike = 50.0,
    name: str | None = None,
) -> str:
    """Write a model of ports as a SPICE subcircuit.

    The pins are the ports in order, and then their common ground. The file has only
    plain R, C, V, E, F and G lines, with every digit. If writing fails, an existing
    file stays as it was. The circuit is as stable and as passive as the model, and no
    more.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or scipy.signal.lti
        A continuous-time model whose output i and input i belong to port i. Its units
        are volts, amperes and seconds.
    path : str or path-like
        The file to write.
    kind : {"impedance", "admittance", "scattering"}
        Whether the model maps currents to voltages, voltages to currents, or incident
        to reflected power waves. Currents flow into the ports.
    z0 : float or sequence of float, optional
        For "scattering", the reference resistance in ohms, of all ports or of each.
    name : str, optional
        The subcircuit's name; by default the file's, without its suffix. Any character
        but a letter, a digit or an underscore becomes an underscore.

    Returns
    -------
    str
        The name by which a netlist calls the subcircuit.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import control
    >>> from control_iha import write_spice
    >>> tank = control.tf([1e9, 0], [1, 1e6, 1e15])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_spice(tank, pathlib.Path(folder, "tank.cir"), kind="impedance")
    'tank'
    """
    arguments.check_choice(kind, "kind", KINDS)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
    if not isinstance(name, str | None):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    path = Path(path).expanduser()
    model, signature = check_port_model(sys)
    references = check_references(z0, len(model.D))
    with serial_blas():
        elements = list(circuit(sparsest_form(model), kind, references))
    if not np.isfinite([element.value for element in elements]).all():
        raise ValueError(
            "the model's entries span too many decades for the values of a circuit; "
            "set negligible ones to zero, and give it in volts, amperes and seconds"
        )
    word = identifier(name or path.stem)
    remarks = [f"{kind} model {name or path.stem!a}, of order {model.order}"]
    remarks += _pin_remarks(signature, references, kind)
    terminals = [*pins(len(model.D)), REFERENCE]
    write_whole(path, subcircuit(word, terminals, remarks, elements))
    return word


def _pin_remarks(signature: Signature, references: Array, kind: str) -> list[str]:
    """Labels are quoted and escaped, so that none can begin a line of its own."""
    inputs, outputs = (
        {index: label for label, index in (labels or {}).items()}
        for labels in (signature.inputs, signature.outputs)
    )
    remarks = []
    for k, (pin, z0) in enumerate(zip(pins(len(references)), references, strict=True)):
        remark = f"{pin}: input {inputs.get(k, '')!a}, output {outputs.get(k, '')!a}"
        remarks.append(f"{remark}, z0 {z0:g} ohm" if kind == "scattering" else remark)
    return [*remarks, f"{REFERENCE}: the ports' common ground"]
