"""Second-order models, against solves with their own M, damping and K."""

import pickle

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from helpers import POINTS, REDUCERS, mismatch
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models.solids import bracket_matrices

from control_iha import ReductionWarning, SparseStateSpace, iha_reduce, load_system

structure = SparseStateSpace.from_second_order


def chain(n=150, seed=0, is_free=False):
    """Return M, K, a force and a sensor of a rod whose first mode is near 1 rad/s."""
    rng = np.random.default_rng(seed)
    links = sp.eye_array(n - is_free, n, k=1 if is_free else -1) - sp.eye_array(
        n - is_free, n
    )
    K = (
        n**2
        / 2
        * links.T
        @ sp.diags_array(rng.uniform(0.8, 1.2, links.shape[0]))
        @ links
    )
    return sp.diags_array(rng.uniform(0.8, 1.2, n)), K, *np.eye(n)[[n - 1, n // 3]]


def solved(M, damping, K, B, C, C_velocity, s):
    M, damping, K = map(sp.csc_array, (M, damping, K))
    return np.array(
        [
            (C + z * C_velocity)
            @ sla.spsolve(sp.csc_array(z * z * M + z * damping + K), B + 0j)
            for z in s
        ]
    )


def assert_true_to(matrices, order, kept=0, band=(0.1, 300)):
    M, damping, K, B, C, C_velocity = matrices
    sys = structure(M, damping, K, B, C, C_velocity=C_velocity)
    reduced, report = iha_reduce(sys, order, effort="low", full_output=True)
    assert np.sum(reduced.poles().real > -1e-6) == kept and report.converged
    s = 1j * np.append(
        np.geomspace(*band, 60), np.clip(report.peak_frequency, band[0] / 10, 1e9)
    )
    error = abs(solved(*matrices, s) - measure.response(reduced, s)).max()
    assert error == pytest.approx(report.error, rel=0.01)
    assert report.error < 2.5 * report.lower_bound
    return reduced


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.booleans(), st.booleans(), st.booleans())
def test_dashpots_gyroscopes_and_velocities(seed, has_dashpot, spins, sees_velocity):
    M, K, B, C = chain(seed=seed)
    turn = sp.eye_array(len(B), k=7)
    damping = 0.02 * M + 2e-3 * K + spins * 3 * (turn - turn.T)
    damping += has_dashpot * sp.diags_array(40 * np.roll(C, 20))
    assert_true_to((M, damping, K, B, C * (not sees_velocity), C * sees_velocity), 6)


@pytest.mark.parametrize("viscosity", [0, 1])
def test_lumped_mass_with_a_force_on_a_massless_node(viscosity):
    M, K, B, _ = chain(60)
    M = M @ sp.diags_array(1.0 * (np.arange(60) % 2 == 0))
    damping = 0.5 * M + viscosity * 2e-3 * K
    assert_true_to((M, damping, K, B, B, 0 * B), 6)
    reduced = iha_reduce(
        structure(M, damping, K, B, B), 4, keep_feedthrough=True, effort="low"
    )
    assert reduced.D.item() == pytest.approx(
        (not viscosity) / K.diagonal()[-1], abs=1e-14
    )


def test_velocity_of_a_massless_undamped_node_is_improper():
    M, K, B, _ = chain(60)
    M = M @ sp.diags_array(1.0 * (np.arange(60) % 2 == 0))
    with pytest.raises(ValueError, match="improper"):
        iha_reduce(structure(M, 0.5 * M, K, B, C_velocity=B), 4)


@pytest.mark.parametrize(("drag", "kept"), [(0, 2), (0.1, 1)])
def test_free_rod_keeps_its_rigid_body_mode(drag, kept):
    M, K, B, C = chain(is_free=True)
    reduced = assert_true_to((M, drag * M + 2e-3 * K, K, B, C, 0 * C), 7, kept)
    assert np.sort(abs(reduced.poles()))[kept - 1] < 1e-6


@pytest.mark.parametrize(("is_free", "kept"), [(False, 0), (True, 2)])
def test_steel_plate(is_free, kept):
    """Of a free solid's six rigid-body modes, one channel needs a single one."""
    M, K, vertical = bracket_matrices((12, 3, 1), is_free=is_free)
    B, C = vertical(1, 0, 1), vertical(0.75, 1, 1)
    assert_true_to((M, 2e-6 * K, K, B, C, 0 * C), 8, kept, band=(500, 1e6))


def test_unsymmetric_stiffness():
    M, K, B, C = chain(40)
    assert_true_to(
        (M, 0.1 * M + 5e-3 * K, K + 0.1 * sp.eye_array(40, k=2), B, C, 0 * C), 5
    )


@pytest.mark.parametrize("reduce", REDUCERS)
def test_only_the_quadratic_is_ever_factored(reduce):
    M, K, B, C = chain()
    sizes = set()

    def solver(matrix):
        sizes.add(matrix.shape)
        return sla.splu(matrix)

    sys = structure(M, 0.02 * M + 5e-3 * K, K, B, [C, B], solver=solver)[0, 0]
    assert measure.is_stable(reduce(sys, 4)) and np.isfinite(sys(1j))
    assert sizes == {M.shape}
    iha_reduce(SparseStateSpace(sys.A, sys.B, sys.C, E=sys.E, solver=solver), 2)
    assert sizes == {M.shape, sys.A.shape}


def test_first_order_attributes_files_and_pickles(tmp_path):
    M, K, B, C = chain(5)
    sys = structure(M, 0.1 * K, K, B, C, C_velocity=2 * C, name="rod", inputs="f")
    inverse, zero = np.diag(1 / M.diagonal()), np.zeros((5, 5))
    A = np.block([[zero, np.eye(5)], [-inverse @ K, -0.1 * inverse @ K]])
    expected = control.ss(A, np.append(zero[0], inverse @ B), np.append(C, 2 * C), 0)
    scipy.io.savemat(
        tmp_path / "rod.mat", {"M": M.tocsc(), "D": 0.1 * K, "K": K, "B": B, "C": sys.C}
    )
    for twin in (
        sys,
        pickle.loads(pickle.dumps(sys)),
        load_system(tmp_path / "rod.mat"),
    ):
        np.testing.assert_allclose(twin.to_statespace().A, A)
        assert mismatch(expected, twin, POINTS) < 1e-11
    assert (sys.name, sys.input_labels, sys.nstates) == ("rod", ["f"], 10)


@pytest.mark.parametrize("n", [5, 100_000])
def test_an_undamped_model_is_refused_with_the_remedy(n):
    K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    with pytest.raises(ValueError, match="damping"):
        iha_reduce(structure(sp.eye_array(n), None, K, np.eye(n, 1), np.eye(1, n)), 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K": np.eye(2)}, "K must be 3 x 3 like M"),
        ({"damping": 0.1}, "damping must be 3 x 3"),
        ({"C": None}, "give C, C_velocity or both"),
        ({"C_velocity": np.ones((2, 3))}, "a row for every output"),
        ({"C_velocity": np.ones(6)}, "C_velocity must have 3 columns"),
    ],
)
def test_bad_matrices(changes, message):
    given = dict.fromkeys(["M", "damping", "K"], np.eye(3)) | dict.fromkeys(
        "BC", np.ones(3)
    )
    with pytest.raises(ValueError, match=message):
        structure(**given | changes)


def printed_free_rod(digits):
    """Return the first whose rounding makes the rigid-body mode unstable."""
    for seed in range(20):
        M, K, force, _ = chain(12, seed, is_free=True)
        K = np.vectorize(lambda x: float(f"{x:.{digits - 1}e}"))(K.toarray())
        if K.sum() < 0:
            return structure(M, M + 1e-3 * sp.csc_array(K), K, force, force)


@pytest.mark.parametrize("digits", [4, 5])
def test_few_digits_are_blamed_for_an_unstable_free_part(digits):
    with pytest.warns(ReductionWarning, match=f"the {digits} digits of K"):
        iha_reduce(printed_free_rod(digits), 6, effort="low")
    with pytest.raises(ValueError, match=f"the {digits} digits of K"):
        iha_reduce(printed_free_rod(digits), 6, passive="compliance")
