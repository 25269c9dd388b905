import control
import numpy as np
import pytest
from helpers import mismatch, sparse, with_d
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import heat_plate, random_system, rc_mesh

from control_iha import ReductionWarning, SparseStateSpace, irka


def h2_error(full, reduced):
    error = full - reduced
    solve = control.dlyap if full.isdtime(strict=True) else control.lyap
    return np.sqrt(np.trace(error.C @ solve(error.A, error.B @ error.B.T) @ error.C.T))


@given(st.integers(0, 10_000), st.integers(1, 7), st.integers(1, 3), st.integers(1, 3))
def test_h2_conditions_hold(seed, order, outputs, inputs):
    sys = with_d(random_system(seed, 18, outputs, inputs), np.ones((outputs, inputs)))
    reduced, report = irka(sys, order, full_output=True)
    assert report.converged and reduced.nstates == report.order == order
    assert measure.is_stable(reduced) and reduced.A.dtype == float
    assert measure.h2_violation(sys, reduced) < 1e-6
    np.testing.assert_array_equal(reduced.D, sys.D)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::control_iha.ReductionWarning")
def test_converges_on_lightly_damped_models():
    outcomes = []
    for seed in range(20):
        sys = random_system(seed, 40, poles="resonant", damping=0.02)
        for reduced, report in zip(
            *irka(sys, range(3, 9), full_output=True), strict=True
        ):
            assert measure.is_stable(reduced)
            outcomes.append(
                report.converged and measure.h2_violation(sys, reduced) < 1e-6
            )
    assert np.mean(outcomes) >= 0.95


@pytest.mark.parametrize(
    "sys",
    [
        rc_mesh(20),
        heat_plate(25, wind=40),
        sparse(random_system(2, 150, 2, 2, damping=0.05)),
        sparse(random_system(2, 80).sample(0.05)),
    ],
    ids=["with E", "convection", "resonant MIMO", "discrete"],
)
def test_conditions_hold_against_the_full_sparse_model(sys):
    reduced, report = irka(sys, 5, full_output=True)
    assert report.converged and measure.h2_violation(sys, reduced) < 1e-6


def test_discrete_result_is_a_minimum_of_the_discrete_h2_error():
    sys = with_d(random_system(4, 12, 2, 1).sample(0.3), [[1], [2]])
    reduced, report = irka(sys, 3, full_output=True)
    assert measure.h2_violation(sys, reduced) < 1e-6
    np.testing.assert_allclose(
        np.sort(abs(report.interpolation_points)), np.sort(1 / abs(reduced.poles()))
    )
    rng, least = np.random.default_rng(0), h2_error(sys, reduced)
    for _ in range(10):
        moved = [
            M + 1e-4 * rng.standard_normal(M.shape)
            for M in (reduced.A, reduced.B, reduced.C)
        ]
        assert h2_error(sys, control.ss(*moved, sys.D, 0.3)) > least


def test_unconverged_run_warns_and_returns_its_best_stable_iterate():
    sys, errors = random_system(1, 30, poles="resonant", damping=0.02), []
    for maxiter in (1, 2, 4):
        with pytest.warns(ReductionWarning, match="did not converge") as caught:
            reduced, report = irka(
                sys, 5, shifts=[1, 2, 3, 4, 5], maxiter=maxiter, full_output=True
            )
        assert caught[0].filename == __file__
        assert not report.converged and report.iterations == maxiter
        assert measure.is_stable(reduced)
        errors.append(h2_error(sys, reduced))
    assert errors == sorted(errors, reverse=True)


def test_starting_at_the_solution_takes_no_step():
    sys = random_system(0)
    reduced, report = irka(sys, 4, tol=1e-9, full_output=True)
    again, second = irka(sys, 4, shifts=report.interpolation_points, full_output=True)
    assert second.iterations == 0 and mismatch(reduced, again) < 1e-8


@pytest.mark.parametrize("shifts", [[1, 1, 1], [0, 2j, -2j], [1e-3, 1, 1e3]])
def test_awkward_shifts_still_converge(shifts):
    sys = random_system(0, poles="real")
    assert measure.h2_violation(sys, irka(sys, 3, shifts=shifts)) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shifts": [1, 2]}, "2 shifts were given, but 3"),
        ({"shifts": [1, 2, 3 + 1j]}, "conjugation"),
        ({"shifts": [1, 2, -3]}, "right half-plane"),
        ({"shifts": [1, 2, np.nan]}, "NaN"),
        ({"maxiter": 0}, "maxiter"),
        ({"tol": -1}, "tol"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        irka(random_system(0), 3, **options)


def test_start_follows_the_time_scale_of_the_model():
    sys = random_system(6)
    fast = SparseStateSpace(1e9 * sys.A, 1e9 * sys.B, sys.C)
    speeds = [np.sort(abs(irka(model, 4).poles())) for model in (sys, fast)]
    np.testing.assert_allclose(speeds[1], 1e9 * speeds[0], rtol=1e-4)
