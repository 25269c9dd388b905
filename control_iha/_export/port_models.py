"""A model of ports or of signals, checked for what a circuit can be."""

from typing import Any

import numpy as np

from control_iha._boundary.signals import Signature
from control_iha._boundary.sparse_system import SparseStateSpace
from control_iha._boundary.systems import dense_system
from control_iha._linalg.realization import Realization
from control_iha._runtime.arrays import Array

# A simulator would hardly finish with more, and the block form takes minutes.
_MOST_STATES = 2000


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
    """scikit-rf holds even a real reference as a complex number, so that is taken."""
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
