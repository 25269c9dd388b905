"""`state_maps`."""

from control import StateSpace

from control_iha._boundary.sparse_system import SparseStateSpace
from control_iha._boundary.systems import ScipySystem
from control_iha._export.exports import maps_between
from control_iha._reports.maps import StateMaps
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas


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
