"""`state_maps`."""

import numpy as np
from control import StateSpace

from control_iha._algorithms.export.state_regression import regress
from control_iha._boundary.sparse_system import SparseStateSpace
from control_iha._boundary.state_pairs import Pair, check_pair, lacking_poles
from control_iha._boundary.systems import ScipySystem, format_poles
from control_iha._reports.maps import StateMaps
from control_iha._runtime.guest import public_call
from control_iha._runtime.progress import progress_bar
from control_iha._runtime.threads import serial_blas
from control_iha._runtime.warning import warn

# Beside a pole that both models have, their responses differ by less than this share.
_SHARED = 0.05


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
