import tracemalloc

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import POINTS, REDUCERS, mismatch, sparse, with_d
from testbed import measure
from testbed.models.generated import heat_plate, random_system, rc_mesh, spring_lattice

from control_iha import ReductionWarning, SparseStateSpace, iha_reduce
from control_iha._models.sparse import projection as sparse_models


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("family", ["array", "matrix"])
def test_every_sparse_format_and_integer_type(form, family):
    convert = getattr(sp, f"{form}_{family}")
    A = np.array([[-2, 1, 0], [0, -3, 1], [1, 0, -4]], np.int8)
    B, C = np.array([[200], [0], [1]], np.uint8), np.array([[1, 0, 255]], np.uint8)
    sys = SparseStateSpace(
        convert(A), convert(B), convert(C), E=convert(np.eye(3, dtype=bool))
    )
    assert mismatch(control.ss(1.0 * A, 1.0 * B, 1.0 * C, 0), sys) < 1e-14


def test_callers_matrices_are_neither_changed_nor_shared():
    A = sp.csr_array(([-1.0, 0.0, -2.0, -1.0], [1, 0, 0, 1], [0, 3, 4]), shape=(2, 2))
    B = np.ones(2)
    sys = SparseStateSpace(A, B, B)
    assert A.data.tolist() == [-1, 0, -2, -1] and A.indices.tolist() == [1, 0, 0, 1]
    A.data[:], B[:] = 0, 0
    assert sys(0) == pytest.approx(1)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 2)])
@pytest.mark.parametrize("squeeze", [None, True, False])
@pytest.mark.parametrize("x", [2j, [1j], [0, 1 + 1j]])
def test_evaluates_as_a_statespace_does(shape, squeeze, x):
    dense = with_d(random_system(0, 5, *shape), np.ones(shape))
    expected, found = dense(x, squeeze=squeeze), sparse(dense)(x, squeeze=squeeze)
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "key", [(1, 2), (slice(None), 1), ([1, 0], [0, 2]), ("y[1]", "u[0]")]
)
def test_is_indexed_as_a_statespace_is(key):
    dense = with_d(random_system(0, 5, 2, 3), np.arange(6).reshape(2, 3))
    expected, found = dense[key], sparse(dense)[key]
    assert mismatch(expected, found) < 1e-13
    assert (found.output_labels, found.input_labels) == (
        expected.output_labels,
        expected.input_labels,
    )
    with pytest.raises(IndexError, match="no output 2"):
        sparse(dense)[2, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sys",
    [rc_mesh(16), heat_plate(16, wind=60), spring_lattice(9, damping=0.05)],
    ids=["symmetric", "convection", "resonant"],
)
def test_projection_gives_what_the_dense_model_gives(sys):
    dense = sys.to_statespace()
    assert mismatch(sys, dense) < 1e-10
    reduced, report = iha_reduce(sys, 5, full_output=True)
    error = measure.hinf_error(dense, reduced)
    assert report.is_estimate and report.error == pytest.approx(error, rel=0.01)
    assert error == pytest.approx(
        measure.hinf_error(dense, iha_reduce(dense, 5)), rel=0.01
    )


@pytest.mark.slow
def test_large_model_takes_little_memory_and_its_tail_is_right():
    sys = rc_mesh(110)
    tracemalloc.start()
    reduced, report = iha_reduce(sys, 6, full_output=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * sys.nstates**2 / 20
    s = 1j * np.geomspace(1e-4, 1e4, 17)
    errors = np.abs(measure.response(sys, s) - measure.response(reduced, s))
    np.testing.assert_allclose(errors, report.error, rtol=0.01)


@pytest.mark.slow
def test_projection_that_runs_out_of_room_warns_and_does_not_flatter(monkeypatch):
    monkeypatch.setattr(sparse_models, "size_limit", lambda order: 100)
    sys = spring_lattice(15, damping=0.002)
    with pytest.warns(ReductionWarning, match="projection stopped"):
        reduced, report = iha_reduce(sys, 6, effort="low", full_output=True)
    assert not report.converged and measure.is_stable(reduced)
    dense = sys.to_statespace()
    assert report.lower_bound <= measure.hinf_error(dense, reduced) <= report.error
    assert measure.hinf_error(dense, reduced) < measure.peak(dense)


@pytest.mark.parametrize("pole", [0.0, 0.003, 40.0])
def test_one_unstable_pole_among_many_is_found(pole):
    plate = heat_plate(30)
    A = sp.block_diag([plate.A, [[pole]]])
    sys = SparseStateSpace(A, np.append(plate.B, 1e-2), np.append(plate.C, 1e-2))
    reduced = iha_reduce(sys, 5)
    assert reduced.poles().real.max() == pytest.approx(pole, abs=1e-8)
    assert mismatch(sys, reduced, 10 * POINTS) < 1e-3


def descriptor(dense, algebraic, mixing):
    """Hide a system's D behind algebraic states, and return it with a singular E."""
    rng, n = np.random.default_rng(0), dense.nstates
    A12, A21 = rng.standard_normal((n, algebraic)), rng.standard_normal((algebraic, n))
    B2 = rng.standard_normal((algebraic, dense.ninputs))
    C2 = dense.D @ np.linalg.pinv(B2)
    A = np.block([[dense.A - A12 @ A21, A12], [A21, -np.eye(algebraic)]])
    B, C = np.vstack([dense.B - A12 @ B2, B2]), np.hstack([dense.C - C2 @ A21, C2])
    E = la.block_diag(np.eye(n), np.zeros((algebraic, algebraic)))
    left, right = (mixing(rng, len(A)) for _ in range(2))
    return SparseStateSpace(
        left @ A @ right, left @ B, C @ right, E=left @ E @ right, dt=dense.dt
    )


MIXINGS = {
    "none": lambda rng, n: np.eye(n),
    "permuted": lambda rng, n: rng.permutation(np.eye(n)),
    "rotated": lambda rng, n: np.linalg.qr(rng.standard_normal((n, n)))[0],
}


@pytest.mark.parametrize("mixing", MIXINGS)
@pytest.mark.parametrize("dt", [0, 0.1])
def test_singular_e_of_index_one_with_its_hidden_feedthrough(mixing, dt):
    dense = with_d(random_system(1, 30, 2, 2), [[1, 2], [-3, 4]])
    dense = dense.sample(dt) if dt else dense
    sys = descriptor(dense, 6, MIXINGS[mixing])
    converted = sys.to_statespace()
    assert converted.nstates == 30 and mismatch(dense, converted, 1.1 + POINTS) < 1e-8
    reduced, report = iha_reduce(
        sys, 5, keep_feedthrough=True, effort="low", full_output=True
    )
    np.testing.assert_allclose(reduced.D, dense.D, atol=1e-8)
    assert report.error == pytest.approx(measure.hinf_error(dense, reduced), rel=0.01)
    assert 0.99 * measure.balanced(dense)[1][5] < report.lower_bound < report.error


@pytest.mark.parametrize("reduce", [*REDUCERS, lambda sys, _: sys.to_statespace()])
@pytest.mark.parametrize("mixing", MIXINGS)
@pytest.mark.parametrize(
    ("A", "E", "message"),
    [
        (np.diag([-1.0, 1, 1]), [[1, 0, 0], [0, 0, 1], [0, 0, 0]], "improper"),
        (np.diag([-1.0, -2, 0]), np.diag([1.0, 1, 0]), "singular for every s"),
    ],
)
def test_improper_models_and_singular_pencils_are_refused(
    reduce, mixing, A, E, message
):
    rng = np.random.default_rng(0)
    left, right = (MIXINGS[mixing](rng, 3) for _ in range(2))
    sys = SparseStateSpace(
        left @ A @ right, left.sum(1), right.sum(0), E=left @ E @ right
    )
    with pytest.raises(ValueError, match=message):
        reduce(sys, 1)
