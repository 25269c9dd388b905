import control
import numpy as np
from testbed import measure

from control_iha import (
    SparseStateSpace,
    compare_reductions,
    hankel_reduce,
    iha_reduce,
    irka,
)

#: Two searches on equivalent models agree only to this, on one processor or on two.
SEARCH_TOLERANCE = 0.02
POINTS = 1j * np.geomspace(1e-2, 1e2, 25)


def by_comparison(sys, order):
    return compare_reductions(sys, order).models["IHA"][0]


def briefly(sys, order, **options):
    """For tests of what surrounds the search; `by_comparison` runs the whole search."""
    return iha_reduce(sys, order, effort="low", **options)


REDUCERS = [briefly, irka, hankel_reduce, by_comparison]


def sparse(sys, **options):
    return SparseStateSpace(sys.A, sys.B, sys.C, sys.D, dt=sys.dt, **options)


def with_d(sys, D):
    return control.ss(sys.A, sys.B, sys.C, D, sys.dt)


def similar(sys, T):
    inverse = np.linalg.inv(T)
    return control.ss(inverse @ sys.A @ T, inverse @ sys.B, sys.C @ T, sys.D, sys.dt)


def rotated(sys, seed=0):
    rng = np.random.default_rng(seed)
    return similar(sys, np.linalg.qr(rng.standard_normal(sys.A.shape))[0])


def mismatch(expected, found, points=POINTS):
    """The largest difference between two responses, relative to the first's peak."""
    a, b = (sys(points, squeeze=False) for sys in (expected, found))
    return measure.gain(a - b).max() / measure.gain(a).max()


def modal(seed, ports, order=9, rate=1.0):
    """A model of ports with resonances and real poles, in rotated states."""
    rng = np.random.default_rng(seed)
    A = np.diag(-(10 ** rng.uniform(-1, 1, order)))
    for k in range(0, order - 2, 2):
        omega, zeta = -A[k, k], 10 ** rng.uniform(-3, -0.5)
        A[k : k + 2, k : k + 2] = omega * np.array([[-zeta, 1], [-1, -zeta]])
    B, C = rng.normal(size=(2, order, ports))
    D = rng.normal(size=(ports, ports))
    return rotated(control.ss(rate * A, rate * B, C.T, D), seed)
