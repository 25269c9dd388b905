"""`state_maps`, against least squares on simulated trajectories."""

import pickle
import tracemalloc

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import briefly, rotated, similar, sparse
from hypothesis import given
from hypothesis import strategies as st
from testbed.models import generated, ported

from control_iha import ReductionWarning, SparseStateSpace, state_maps


def plant(seed=0, n=10, outputs=2, inputs=2):
    rng = np.random.default_rng(seed)
    turns, damping = rng.normal(size=(n, n)), np.diag(rng.uniform(0.3, 3, n))
    B, C = rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n))
    return control.ss(turns - turns.T - damping, B, C, 0)


def impulse_states(A, B, dt, duration=120.0, step=0.05):
    """Return states x samples, weighted so that sums of squares are the integrals."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    if dt:
        advance, x = A, B
    else:
        advance = la.expm(step * A)
        parts = zip(step * (nodes + 1) / 2, np.sqrt(weights), strict=True)
        x = np.hstack([root * la.expm(t * A) @ B for t, root in parts])
    samples = []
    for _ in range(round(duration / (dt or step))):
        samples.append(x)
        x = advance @ x
    return np.hstack(samples)


def simulated_maps(sys, reduced):
    def regression(full, small):
        x, z = (impulse_states(*each, sys.dt) for each in (full, small))
        return la.lstsq(z.T, x.T)[0]

    to_full = regression((sys.A, sys.B), (reduced.A, reduced.B)).T
    return to_full, regression((sys.A.T, sys.C.T), (reduced.A.T, reduced.C.T))


def assert_maps(maps, expected, share=1e-7):
    for found, true in zip((maps.to_full, maps.to_reduced), expected, strict=True):
        np.testing.assert_allclose(found, true, rtol=0, atol=share * abs(true).max())


@pytest.mark.slow
@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_both_maps_are_the_least_squares_ones(seed, outputs, inputs, is_discrete):
    sys, reduced = plant(seed, 10, outputs, inputs), plant(seed + 1, 4, outputs, inputs)
    if is_discrete:
        sys, reduced = sys.sample(0.2), reduced.sample(0.2)
    for form in (sys, sparse(sys)):
        assert_maps(state_maps(form, reduced), simulated_maps(sys, reduced))


def test_a_mass_matrix_and_other_units_change_only_the_coordinates():
    sys, rng = plant(), np.random.default_rng(0)
    reduced = briefly(sys, 4)
    to_full, to_reduced = simulated_maps(sys, reduced)
    units, own = 10 ** rng.uniform(-8, 8, 10), 10 ** rng.uniform(-8, 8, 4)
    E = np.diag(10 ** rng.uniform(-8, 8, 10)) @ (
        np.eye(10) + rng.normal(size=(10, 10)) / 9
    )
    other = SparseStateSpace(E @ sys.A * units, E @ sys.B, sys.C * units, E=E * units)
    maps = state_maps(other, similar(reduced, np.diag(own)))
    assert abs(units[:, None] * maps.to_full / own - to_full).max() < 1e-8
    assert abs(own[:, None] * maps.to_reduced / units - to_reduced).max() < 1e-8
    assert pickle.loads(pickle.dumps(maps)) == maps


@pytest.mark.parametrize(
    ("reduced", "dt"),
    [(control.tf(1, [1, 3, 3, 1]), 0), (control.tf([1, 2, 3], [1, 0, 0, 0], 0.2), 0.2)],
    ids=["a triple pole", "FIR"],
)
def test_defective_reduced_models_serve(reduced, dt):
    sys, reduced = plant(1, 8, 1, 1), rotated(control.ss(reduced))
    sys = sys.sample(dt) if dt else sys
    assert_maps(state_maps(sys, reduced), simulated_maps(sys, reduced), 1e-5)


def test_a_state_that_is_never_excited_does_no_harm():
    sys, reduced = plant(1, 8, 1, 1), plant(2, 3, 1, 1)
    padded = rotated(reduced + control.ss(-2, 0, 1, 0))
    fields = [
        state_maps(sys, each).to_full @ impulse_states(each.A, each.B, 0, 5)
        for each in (reduced, padded)
    ]
    np.testing.assert_allclose(*fields, atol=1e-9)


KEPT = {
    "an integrator": [[0]],
    "a rigid body": [[0, 1], [0, 0]],
    "an undamped mode": [[0, 2], [-2, 0]],
    "flutter": [[0.3, 2], [-2, 0.3]],
    "a mirror image of a stable pole": [[1.0]],
    "two integrators": [[0, 0], [0, 0]],
}


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("name", KEPT)
def test_kept_modes_map_exactly_and_the_others_by_least_squares(name, dt):
    rng, A = np.random.default_rng(3), np.array(KEPT[name], float)
    kept = control.ss(A, rng.normal(size=(len(A), 2)), rng.normal(size=(2, len(A))), 0)
    stable, small = plant(), plant(1, 3) + control.ss(-1, [[1, 2]], [[1], [1]], 0)
    if dt:
        kept, stable, small = (each.sample(dt) for each in (kept, stable, small))
    T, S = (la.qr(rng.normal(size=(n + len(A),) * 2))[0] for n in (10, 4))
    maps = state_maps(similar(kept + stable, T), similar(kept + small, S))
    to_full, to_reduced = (
        la.block_diag(np.eye(len(A)), part) for part in simulated_maps(stable, small)
    )
    assert_maps(maps, (T.T @ to_full @ S, S.T @ to_reduced @ T), 2e-3)


def chain(n=8, is_free=False):
    K = 4 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    K[[0, -1], [0, -1]] -= 4 * is_free, 4
    return np.diag(np.linspace(1, 2, n)), K


def test_a_structure_maps_displacements_and_velocities():
    M, K = chain()
    spin = np.eye(8, k=1) - np.eye(8, k=-1)
    structure = SparseStateSpace.from_second_order(
        M,
        M + 0.1 * K + 0.3 * spin,
        K,
        np.eye(8)[3],
        np.eye(8)[7],
        C_velocity=np.eye(8)[1],
    )
    reduced = plant(5, 4, 1, 1)
    expected = simulated_maps(structure.to_statespace(), reduced)
    assert_maps(state_maps(structure, reduced), expected)


def test_a_free_structure_is_followed_as_it_flies_away():
    M, K = chain(is_free=True)
    structure = SparseStateSpace.from_second_order(
        M, 0.1 * K, K, np.eye(8)[0], np.eye(8)[5]
    )
    reduced, time = (
        briefly(structure, 10, keep_feedthrough=True),
        np.linspace(0, 300, 600),
    )
    full, own = (
        control.impulse_response(each, time).states
        for each in (structure.to_statespace(), reduced)
    )
    misses = abs(state_maps(structure, reduced).to_full @ own - full)
    assert misses[:, -100:].max() < 1e-5 * abs(full).max()


def test_a_massless_unknown_and_a_multiplier_follow_from_the_others():
    """Unknown 8 is pushed, and hangs on a spring from 7. Unknown 9 holds 0 in place."""
    M, K = (np.pad(part, (0, 2)) for part in chain())
    damping = M + 0.1 * K
    K[7:9, 7:9] += [[5, -5], [-5, 5]]
    K[0, 9] = K[9, 0] = 1
    exported = SparseStateSpace.from_second_order(
        M, damping, K, np.eye(10)[8], np.eye(10)[4]
    )
    free = np.ix_(range(1, 8), range(1, 8))
    clean = SparseStateSpace.from_second_order(
        M[free], damping[free], chain()[1][free], np.eye(7)[6], np.eye(7)[3]
    )
    reduced = plant(5, 4, 1, 1)
    to_full, to_reduced = simulated_maps(clean.to_statespace(), reduced)
    maps, moving = state_maps(exported, reduced), np.r_[1:8, 11:18]
    np.testing.assert_allclose(maps.to_full[moving], to_full, atol=1e-6)
    np.testing.assert_allclose(maps.to_reduced[:, moving], to_reduced, atol=1e-6)
    np.testing.assert_allclose(
        maps.to_full[[0, 8]], [0 * to_full[0], to_full[6]], atol=1e-6
    )


def test_a_source_across_a_capacitor_leaves_the_other_nodes_alone():
    """Node 0 is the source's, and unknown 5 its current, which grows with s."""
    G = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    A = np.block([[-G, np.eye(5, 1)], [-np.eye(1, 5), 0]])
    circuit = SparseStateSpace(
        A, np.eye(6)[5], np.eye(6)[3], E=np.diag([1.0] * 5 + [0])
    )
    inner, reduced = (
        control.ss(-G[1:, 1:], np.eye(4)[0], np.eye(4)[2], 0),
        plant(2, 2, 1, 1),
    )
    to_full = simulated_maps(inner, reduced)[0]
    expected = [0 * to_full[0], *to_full, -to_full[0]]
    np.testing.assert_allclose(
        state_maps(circuit, reduced).to_full, expected, atol=1e-7
    )


def test_no_square_array_is_formed_for_a_sparse_model():
    sys = generated.heat_plate(60)
    reduced = briefly(sys, 6)
    tracemalloc.start()
    maps = state_maps(sys, reduced)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sys.nstates**2
    steady = sp.linalg.spsolve(sys.A, sys.B[:, 0])
    recovered = maps.to_full @ la.solve(reduced.A, reduced.B[:, 0])
    assert la.norm(recovered - steady) < 0.05 * la.norm(steady)


def test_a_static_gain_has_empty_maps():
    maps = state_maps(plant(), briefly(plant(), 0))
    assert (maps.to_full.shape, maps.to_reduced.shape) == ((10, 0), (0, 10))


def test_an_unstable_pole_that_is_not_shared_warns():
    with pytest.warns(ReductionWarning, match="0.5, which sys does not share"):
        state_maps(plant(0, 6, 1, 1), control.ss(0.5, 1, 1, 0))


@pytest.mark.parametrize(
    ("sys", "reduced", "message"),
    [
        (control.tf(1, [1, 1]), plant(0, 2, 1, 1), "no states of its own"),
        (plant(0, 2), sparse(plant()), "full model comes first"),
        (plant(), [plant(0, 2)], "one result"),
        (plant(), plant(0, 2, 1, 2), "select the channels"),
        (plant(), plant(0, 2).sample(0.1), "dt=0.1"),
    ],
)
def test_models_that_do_not_belong_together_are_refused(sys, reduced, message):
    with pytest.raises((TypeError, ValueError), match=message):
        state_maps(sys, reduced)


def _line_of_cells():
    A = np.eye(12, k=1) + 1.4 * np.eye(12, k=-1) - 2.4 * np.eye(12)
    return control.ss(A, np.eye(12)[1], np.eye(12)[7], 0)


@pytest.mark.parametrize(("omega", "count"), [(2, 2), (0.7, 2), (3, 3)])
def test_a_multiple_undamped_pole_is_followed_for_long(omega, count):
    full = control.ss(control.tf(1, [1, 0, omega**2]) ** count) + _line_of_cells()
    reduced = briefly(full, 2 * count + 4)
    x, z = (la.expm(300 * model.A) @ model.B for model in (full, reduced))
    assert la.norm(x - state_maps(full, reduced).to_full @ z) < 1e-2 * la.norm(x)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("pole", [1, 0.3, 0])
def test_a_pole_that_the_reduced_model_lacks_is_named(pole, is_sparse):
    full = control.ss(pole, 1, 1, 0) + _line_of_cells()
    if is_sparse:
        full = SparseStateSpace(full.A, full.B, full.C)
    with pytest.warns(ReductionWarning, match="which reduced lacks"):
        assert np.isfinite(state_maps(full, control.ss(-1, 1, 1, 0)).to_full).all()


@pytest.mark.parametrize(("pole", "residue"), [(0, 1e-2), (3, 1e-4), (5 + 40j, 1)])
def test_a_faint_pole_of_a_large_model_is_named_too(pole, residue):
    plate = generated.heat_plate(30)
    reduced = briefly(plate, 6)
    block = [[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole]]
    ports = np.sqrt(residue * abs(reduced.dcgain())) * np.eye(len(block), 1)
    full = SparseStateSpace(
        sp.block_diag([plate.A, block]),
        np.vstack([plate.B, ports]),
        np.hstack([plate.C, ports.T]),
        E=sp.block_diag([plate.E, np.eye(len(block))]),
    )
    with pytest.warns(ReductionWarning, match="which reduced lacks"):
        state_maps(full, reduced)


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_a_reciprocal_structure_has_the_maps_of_its_dense_form(seed):
    structure = ported.seeded(seed)[0]
    sparse = structure.sparse
    dense, reduced = sparse.to_statespace(), structure.truncated(6)
    expected = state_maps(dense, reduced)
    assert_maps(state_maps(sparse, reduced), (expected.to_full, expected.to_reduced))


def test_a_reciprocal_conductor_has_the_maps_of_a_simulation():
    rng = np.random.default_rng(0)
    root, B = rng.normal(size=(8, 8)), rng.normal(size=(8, 2))
    sys = control.ss(-np.eye(8) - root @ root.T / 8, B, B.T, 0)
    reduced = plant(2, 3, 2, 2)
    assert_maps(state_maps(sys, reduced), simulated_maps(sys, reduced))


def test_a_large_structure_that_buckles_is_named():
    structure = ported.supported_beam(2, 300)
    M, stiffness = sp.eye_array(300), structure.omega**2
    stiffness[1] *= -1
    matrices = M, sp.csc_array(structure.damping), sp.diags_array(stiffness)
    B = structure.shapes
    full = SparseStateSpace.from_second_order(*matrices, B, B.T)
    with pytest.warns(ReductionWarning, match="which reduced lacks"):
        state_maps(full, structure.truncated(6))
