"""`write_spice` and `state_maps`."""

import os
from pathlib import Path

from control import StateSpace
from numpy.typing import ArrayLike

from .._boundary import arguments
from .._boundary.sparse_system import SparseStateSpace
from .._boundary.systems import DenseSystem, ScipySystem
from .._export.circuit import KINDS
from .._export.netlist import check_circuit_model, check_references, write_circuit
from .._export.state_pairs import maps_between
from .._reports.maps import StateMaps
from .._runtime.calls import public_call
from .._runtime.progress import progress_bar
from .._runtime.threads import serial_blas


@public_call
def write_spice(
    sys: DenseSystem,
    path: str | os.PathLike[str],
    *,
    kind: str,
    z0: ArrayLike = 50.0,
    name: str | None = None,
) -> str:
    """Write a model as a SPICE subcircuit.

    The pins are the ports in order, and then their common ground. With "signal" they
    are the inputs, the outputs and the ground. The file has only plain R, C and G
    lines, and an E for each signal's output, with every digit. It is made for a
    simulator's default options. If writing fails, an existing file stays as it was.
    The circuit is as stable and as passive as the model, and no more.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or scipy.signal.lti
        A continuous-time model, in volts, amperes and seconds. Output i and input i
        belong to port i, but with "signal" it may have any shape.
    path : str or path-like
        The file to write.
    kind : {"impedance", "admittance", "scattering", "signal"}
        Whether the model maps currents to voltages, voltages to currents, incident to
        reflected power waves, or voltages to voltages. Currents flow into the ports. A
        signal's inputs draw no current, and its outputs are ideal voltage sources.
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
    model, signature = check_circuit_model(sys, kind)
    references = check_references(z0, len(model.D))
    return write_circuit(model, signature, references, kind, path, name)


@public_call
def state_maps(
    sys: StateSpace | SparseStateSpace | ScipySystem, reduced: StateSpace | ScipySystem
) -> StateMaps:
    """Return the least-squares maps between the states of a model and its reduction.

    They need only the two models, so `reduced` may come from any method. The work is
    one factorization for each of its real poles or pairs, and a few for each kept one.

    Parameters
    ----------
    sys : StateSpace or SparseStateSpace
        The full model, in continuous or discrete time. A structure's states are its
        displacements and then its velocities.
    reduced : StateSpace
        A model with the same inputs, outputs and time base. It must hold the unstable
        and marginal poles of `sys`, as this package's reductions do.

    Returns
    -------
    StateMaps
        ``to_full @ z`` estimates the full state from the reduced state z, best for
        impulses or white noise at the inputs. ``to_reduced @ x0`` is the reduced
        initial state whose free response is nearest to that from x0. Kept modes map
        exactly.

    Warns
    -----
    ReductionWarning
        If one model has an unstable or marginal pole that the other lacks.

    Examples
    --------
    >>> import control
    >>> import numpy as np
    >>> from control_iha import iha_reduce, state_maps
    >>> A = np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20)
    >>> rod = control.ss(A, np.eye(20)[0], np.eye(20)[5], 0)
    >>> reduced = iha_reduce(rod, 5)
    >>> maps, time = state_maps(rod, reduced), np.linspace(0, 50, 200)
    >>> field = maps.to_full @ control.step_response(reduced, time).states
    >>> bool(abs(field - control.step_response(rod, time).states).max() < 0.05)
    True
    """
    with progress_bar("state_maps", None), serial_blas():
        return maps_between(sys, reduced)
