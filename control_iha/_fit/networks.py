"""scikit-rf's `Network`, which is recognised without importing it."""

from typing import Any

import numpy as np

from .._boundary.foreign import libraries_of
from .._boundary.matrices import real_array
from .._boundary.signals import Signature, usable_labels
from .._runtime.arrays import Array
from .._runtime.calls import warn
from .._runtime.tolerances import SAME_NUMBER

_USUAL_OHMS = 50


def is_network(data: Any) -> bool:
    return "skrf" in libraries_of(data) and hasattr(type(data), "renormalize")


def read_network(network: Any) -> tuple[Signature, Array, Array]:
    """Return the labels, the points, and S as outputs x inputs x points.

    S is that of a real system only for real and constant reference impedances, for
    which all definitions of the waves agree.
    """
    if np.size(getattr(network, "s", ())) == 0:
        raise ValueError(
            "the Network is empty: it has no S-parameters. Read a file into it, as in "
            "skrf.Network('part.s2p'), or select a range that holds some frequencies"
        )
    z0 = np.asarray(network.z0)
    if not np.allclose(z0, np.abs(z0[:1].real), SAME_NUMBER, 0):
        warn(
            "the Network's z0 is complex or varies with frequency, so its S-parameters "
            f"belong to no real model. Those for z0 = {_USUAL_OHMS} ohms were fitted; "
            "to choose the reference yourself, call network.renormalize(z0) first"
        )
        network = network.copy()
        network.renormalize(_USUAL_OHMS)
    names = [str(name or "") for name in network.port_names or []]
    names = names if len(names) == network.nports else []
    inputs, outputs = (
        {label: index for index, label in enumerate(usable_labels(names, prefix) or [])}
        for prefix in "uy"
    )
    points = 2j * np.pi * real_array(network.f, "the Network's frequencies").ravel()
    signature = Signature(str(network.name or "network"), 0, inputs, outputs)
    return signature, points, np.moveaxis(network.s, 0, -1)


def check_passive_kind(data: Any, passive: object) -> None:
    is_of_ports = isinstance(passive, str) and passive in ("impedance", "compliance")
    if is_of_ports and is_network(data):
        raise ValueError(
            "a Network gives a model of its S-parameters, which are passive by "
            "passive='scattering'. For a passive impedance, fit "
            "control.frd(network.z.transpose(1, 2, 0), 2 * np.pi * network.f)"
        )
