"""A quick look for unstable poles and integrators, with a factorization at hand.

Such poles are nearer to a shift beyond the boundary than their stable neighbours are,
so Arnoldi's method on (s E - A)^-1 E finds them first.
"""

import numpy as np

from control_iha._models.small.timebase import Timebase
from control_iha._models.sparse.state_solves import Solve
from control_iha._runtime.arrays import Array, Sparse, as_scale

# So many solves cost about a third of a factorization.
_STEPS = 6
# A Ritz value within this share of the slowest rate from zero may be an integrator.
_AT_REST = 0.02


def suspected_poles(
    solve: Solve,
    E: Sparse,
    point: complex,
    start: Array,
    slowest: float,
    timebase: Timebase,
) -> Array:
    """Return the Ritz values that are near zero, or unstable beyond their error."""
    basis = (start / as_scale(np.linalg.norm(start)))[None]
    H = np.zeros((_STEPS + 1, _STEPS), complex)
    for k in range(_STEPS):
        v = solve(E @ basis[k][:, None], False)[:, 0]
        H[: k + 1, k] = inner = basis.conj() @ v
        v = v - inner @ basis
        H[k + 1, k] = size = np.linalg.norm(v)
        basis = np.vstack([basis, v / as_scale(size)])
    inverses, vectors = np.linalg.eig(H[:-1])
    is_finite = np.abs(inverses) > 0
    inverses, residuals = inverses[is_finite], np.abs(H[-1] @ vectors)[is_finite]
    poles, errors = point - 1 / inverses, residuals / np.abs(inverses) ** 2
    is_slow = np.abs(poles - timebase.origin) < _AT_REST * slowest
    return np.asarray(poles[is_slow | (-timebase.clearance(poles) > errors)])
