"""The paper's theorems, and its claims for state-space-symmetric systems."""

import control
import numpy as np
import pytest
from helpers import POINTS, mismatch, sparse, with_d
from hypothesis import example, given
from hypothesis import strategies as st
from testbed import inductor, measure
from testbed.models.generated import random_system, rc_mesh

from control_iha import compare_reductions, iha_reduce, irka
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Shifts
from control_iha._reduce.feedthrough import Feedthroughs
from control_iha._reduce.hermite import Interpolation, fixed
from control_iha._reduce.iha import SampleRecorder
from control_iha._reduce.irka_starts import start_from_shifts

METHODS = ["feedthrough", "loewner"]
seeds = st.integers(0, 10_000)


def inside(sys):
    return Realization(sys.A, sys.B, sys.C, sys.D)


def outside(model):
    return control.ss(model.A, model.B, model.C, model.D)


def raw_projection(sys, shifts):
    """Er, Ar, br and cr of Theorem 1.1, from the raw bases."""
    resolvents = [np.linalg.inv(s * np.eye(sys.nstates) - sys.A) for s in shifts]
    V = np.hstack([R @ sys.B for R in resolvents])
    Wt = np.vstack([sys.C @ R for R in resolvents])
    return Wt @ V, Wt @ sys.A @ V, (Wt @ sys.B).ravel(), (sys.C @ V).ravel()


def closed_form(projection, d, s):
    """Equation (drformula) of Theorem 2.2."""
    E, A, b, c = projection
    R, e = np.linalg.inv(s * E - A), np.ones(len(b))
    return c @ R @ b + d * (e @ R @ b - 1) * (c @ R @ e - 1) / (1 - d * e @ R @ e)


@given(seeds)
def test_projection_gives_the_hermite_interpolant(seed):
    sys, shifts = random_system(seed, 12), np.array([0.3, 1 + 2j, 1 - 2j, 5])
    pair = start_from_shifts(inside(sys), Shifts(shifts))
    projected = Interpolation(fixed(inside(sys)), pair).projected
    E, A, _, _ = raw_projection(sys, shifts)
    expected = np.linalg.eigvals(np.linalg.solve(E, A))
    assert np.abs(expected[:, None] / projected.poles - 1).min(axis=1).max() < 1e-6
    # The poles fix the interpolant's denominator; its values then fix the residues.
    residues = np.linalg.solve(1 / (shifts[:, None] - projected.poles), sys(shifts))
    slopes = [
        -(sys.C @ np.linalg.matrix_power(s * np.eye(12) - sys.A, -2) @ sys.B).item()
        for s in shifts
    ]
    found = -((shifts[:, None] - projected.poles) ** -2.0) @ residues
    np.testing.assert_allclose(found, slopes, rtol=1e-6)


@pytest.mark.slow
@given(seeds, st.floats(-3, 3))
def test_family_keeps_its_conditions_and_has_its_closed_form(seed, d):
    sys = random_system(seed, 12)
    reduced, report = irka(sys, 4, tol=1e-9, full_output=True)
    family = Feedthroughs.interpolating(inside(reduced))
    member = outside(
        Feedthroughs(family.base, family.L, family.R, np.array([[d]])).model
    )
    shifts = report.interpolation_points
    assert measure.interpolation_violation(sys, member, shifts) < 1e-6
    projection = raw_projection(sys, shifts)
    expected = [closed_form(projection, d, s) for s in POINTS]
    np.testing.assert_allclose(member(POINTS), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 1)])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_interpolation_is_kept_and_irka_is_improved(method, shape, dt):
    sys = with_d(random_system(3, 16, *shape), np.full(shape, 0.7))
    sys = sys.sample(dt) if dt else sys
    reduced, report = iha_reduce(sys, 5, method=method, full_output=True)
    # Step 1 may have taken another local optimum than the best.
    h2_optimal = irka(sys, 5, shifts=report.interpolation_points)
    poles, vectors = np.linalg.eig(h2_optimal.A)
    points = 1 / poles if dt else -poles
    lefts, rights = (h2_optimal.C @ vectors).T, np.linalg.solve(vectors, h2_optimal.B)
    assert measure.interpolation_violation(sys, reduced, points, lefts, rights) < 1e-6
    assert (
        np.abs(points[:, None] - report.interpolation_points).min(axis=1).max() < 1e-5
    )
    np.testing.assert_allclose(
        report.feedthrough, (reduced.D - sys.D).reshape(np.shape(report.feedthrough))
    )
    assert measure.is_stable(reduced)
    assert (
        measure.hinf_error(sys, reduced)
        <= measure.hinf_error(sys, h2_optimal) * 1.000001
    )
    assert report.error == pytest.approx(measure.hinf_error(sys, reduced), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_search_over_the_feedthrough_is_global(seed):
    sys, order = random_system(seed, 14), 3 + seed
    h2_optimal, report = irka(sys, order, full_output=True)
    E, A, b, c = raw_projection(sys, report.interpolation_points)
    s = 1j * np.concatenate([np.geomspace(1e-3, 1e3, 4000), abs(sys.poles().imag)])
    full, errors = measure.response(sys, s).ravel(), []
    for d in measure.hinf_error(sys, h2_optimal) * np.linspace(-1, 1, 301):
        poles, X = np.linalg.eig(np.linalg.solve(E, A + d))
        residues = ((c - d) @ X) * np.linalg.solve(E @ X, b - d)
        if poles.real.max() < 0:
            errors.append(np.abs(full - 1 / (s[:, None] - poles) @ residues - d).max())
    found = measure.hinf_error(sys, iha_reduce(sys, order, method="feedthrough"))
    assert found <= 1.003 * min(errors)


@pytest.mark.slow
def test_matrix_feedthrough_is_optimised_as_a_whole():
    sys = random_system(1, 20, 2, 2, poles="real")
    reduced, report = iha_reduce(sys, 4, method="feedthrough", full_output=True)
    family = Feedthroughs.interpolating(inside(irka(sys, 4)))
    error, rng = measure.hinf_error(sys, reduced), np.random.default_rng(0)
    assert np.linalg.matrix_rank(report.feedthrough, 1e-3 * error) == 2
    for step in 0.05 * error * rng.standard_normal((10, 2, 2)):
        neighbour = family.moved([report.feedthrough + step])
        assert measure.hinf_error(sys, outside(neighbour.model)) > 0.999 * error


@pytest.mark.parametrize("order", [2, 4, 6])
def test_symmetric_systems_meet_trefethens_conditions(order):
    mesh = rc_mesh(12)
    dense, values = measure.balanced(mesh.to_statespace())
    reduced = iha_reduce(mesh, order, method="feedthrough")
    curve = measure.response(
        dense - reduced, 1j * np.geomspace(1e-6, 1e6, 3000)
    ).ravel()
    # By the argument principle, each half turn is a zero in the right half-plane.
    half_turns = -np.ptp(np.unwrap(np.angle(curve))) / np.pi
    assert round(abs(half_turns)) == 2 * order + 1
    optimum = measure.hinf_error(dense, iha_reduce(mesh, order))
    assert np.abs(curve).min() <= values[order] <= optimum <= np.abs(curve).max()
    assert np.abs(curve).max() < 1.4 * values[order]
    truncated = measure.balanced(dense, order)[0]
    assert np.abs(curve).max() < 0.6 * measure.hinf_error(dense, truncated)


@pytest.mark.slow
@pytest.mark.parametrize("order", inductor.PAPER)
def test_the_reconstructed_inductor_has_the_papers_tables(data, order):
    model, paper = inductor.Reconstruction(), inductor.PAPER[order]
    exact = iha_reduce(model.system, order, method="feedthrough")
    surrogate, size = model.by_surrogate(order)
    # The reconstruction's own Hankel values are up to 5% from the original's.
    assert exact.D.item() == pytest.approx(paper.exact_d, rel=0.05)
    assert surrogate.D.item() == pytest.approx(paper.loewner_d, rel=0.05)
    assert model.error(exact) == pytest.approx(paper.exact, rel=0.12)
    assert model.error(surrogate) == pytest.approx(model.error(exact), rel=0.01)
    assert model.interpolation_points(exact) == 2 * order + 1 <= size

    rivals = compare_reductions(model.system, order).models
    best, hankel, modified = (model.error(rivals[x][0]) for x in ("IHA", "HNA", "MBT"))
    assert model.hankel_values()[order] < best < hankel < 1.05 * paper.hna
    assert model.error(exact) < 0.6 * modified < 0.65 * paper.mbt


def test_surrogate_survives_repeated_and_nearly_repeated_samples():
    sys = random_system(0, 6, poles="real")
    reduced = irka(sys, 2)
    recorder = SampleRecorder(fixed(inside(sys)))
    for nudge in (0, 0, 1e-15, 1e-10, 1e-5, 1e-3):
        recorder(np.geomspace(0.05, 20, 10) * (1 + nudge) * np.exp(0.8j))
    surrogate = outside(recorder.error_surrogate(inside(reduced), 3))
    assert measure.is_stable(surrogate)
    assert mismatch(sys - reduced, surrogate) < 1e-4


# IRKA stalls just short of its tolerance on a few of these, and rightly says so.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:IRKA did not converge")
@example(96, 5)
@given(seeds, st.integers(1, 7))
def test_loewner_method_is_stable_and_no_worse_than_irka(seed, order):
    sys = random_system(seed, 30, poles="resonant", damping=0.02)
    reduced = iha_reduce(sys, order, method="loewner")
    assert measure.is_stable(reduced)
    assert measure.hinf_error(sys, reduced) <= 1.0001 * measure.hinf_error(
        sys, irka(sys, order)
    )


@pytest.mark.parametrize("method", METHODS)
def test_sparse_and_dense_models_give_the_same_error(method):
    sys = random_system(5, 60, poles="real")
    dense, projected = (
        iha_reduce(s, [2, 4], method=method) for s in (sys, sparse(sys))
    )
    for a, b in zip(dense, projected, strict=True):
        assert measure.hinf_error(sys, b) == pytest.approx(
            measure.hinf_error(sys, a), rel=0.02
        )
