"""Descriptor models of index 2 and 3, against sparse solves with their own matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import POINTS, mismatch
from testbed import measure
from testbed.models.constrained import floating_capacitors, stokes, tied_masses

from control_iha import SparseStateSpace, iha_reduce


def mixed(sys):
    """Hide the structure: no row or column of E is zero any more."""
    rng = np.random.default_rng(0)
    left, right = np.linalg.qr(rng.standard_normal((2, *sys.A.shape)))[0]
    A, E = left @ sys.A @ right, left @ sys.E @ right
    return SparseStateSpace(A, left @ sys.B, sys.C @ right, E=E)


SMALL = {
    "flow": lambda: stokes(5),
    "pressure": lambda: stokes(5, 20, sees_pressure=True),
    "masses": lambda: tied_masses(12),
    "force in a bar": lambda: tied_masses(12, sees_force=True),
    "circuit": lambda: floating_capacitors(3),
    "stiff circuit": lambda: floating_capacitors(4, 1e-5),
}
LARGE = {
    "flow": lambda: stokes(33, 20, sees_pressure=True),
    "masses": lambda: tied_masses(1500, sees_force=True),
    "circuit": lambda: floating_capacitors(300),
}


def assert_reduced_truly(sys):
    reduced, report = iha_reduce(sys, 3, full_output=True)
    assert measure.is_stable(reduced) and report.error < 1.5 * report.lower_bound
    s = np.append(POINTS, 1j * min(report.peak_frequency, 100))
    error = abs(measure.response(sys, s) - measure.response(reduced, s)).max()
    assert error == pytest.approx(report.error, rel=0.01)


@pytest.mark.parametrize("form", [lambda sys: sys, mixed])
@pytest.mark.parametrize("kind", SMALL)
def test_small_proper_models(kind, form):
    sys = form(SMALL[kind]())
    assert_reduced_truly(sys)
    assert mismatch(sys, sys.to_statespace()) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("kind", LARGE)
def test_large_proper_models(kind):
    assert_reduced_truly(LARGE[kind]())


@pytest.mark.parametrize(
    "make",
    [SMALL["flow"], lambda: mixed(tied_masses(12)), LARGE["flow"], LARGE["masses"]],
)
@pytest.mark.parametrize("share", [1, 1e-3])
def test_a_driven_constraint_makes_a_model_improper(make, share):
    sys = make()
    # The equation and the state that E lacks: a constraint, and its multiplier.
    if sys.nstates < 100:
        left, _, right = np.linalg.svd(sys.E.toarray())
        row, column = left[:, -1:], right[-1:]
    else:
        row = np.eye(sys.nstates, 1, 1 - sys.nstates)
        column = row.T
    sys.B, sys.C = sys.B + share * row, sys.C + share * column
    with pytest.raises(ValueError, match="improper"):
        iha_reduce(sys, 3)


def test_large_model_of_index_six_is_refused_as_unclassified():
    n = 3100
    E = sp.block_diag([sp.eye_array(n), sp.eye_array(6, k=1)])
    A = sp.diags_array(np.append(-np.linspace(1, 2, n), np.ones(6)))
    ports = np.append(np.ones(n), np.zeros(6))
    with pytest.raises(ValueError, match="could not classify"):
        iha_reduce(SparseStateSpace(A, ports, ports, E=E), 2)
