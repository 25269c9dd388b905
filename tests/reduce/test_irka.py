import pickle

import control
import numpy as np
import pytest
from helpers import mismatch, sparse, with_d
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure, plain_irka
from testbed.measure import h2_error
from testbed.models import reference, sweeps
from testbed.models.generated import heat_plate, random_system, rc_mesh

from control_iha import ReductionWarning, SparseStateSpace, iha_reduce, irka


@pytest.mark.slow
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
        ({"maxiter": -1}, "maxiter"),
        ({"directions": [1, 1, 1]}, "directions belong to shifts"),
        ({"shifts": [1, 2, 3], "directions": np.ones((3, 2))}, "must be 3 x 1"),
        ({"shifts": [1, 2, 3], "directions": [1, 0, 1]}, "row of zeros"),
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


@pytest.mark.slow
@given(st.integers(0, 299), st.integers(1, 2))
def test_no_random_start_of_plain_irka_does_better(seed, order):
    plant = sweeps.plain_plant(seed)
    assert h2_error(plant, irka(plant, order)) < 1.02 * plain_irka.least_error(
        plant, order
    )


@pytest.mark.parametrize("form", [control.ss, sparse])
def test_the_pole_with_the_energy_is_kept_and_not_that_with_the_peak(form):
    slow, fast = control.ss(-0.004, 1, 0.5, 0), control.ss(-3000, 1, 6000, 0)
    assert h2_error(slow + fast, irka(form(slow + fast), 1)) <= h2_error(
        slow + fast, fast
    )


@pytest.mark.parametrize("ends", [(-1, 1), (0, 3)])
@pytest.mark.parametrize(
    ("name", "order"), [("CDplayer", 10), ("build", 6), ("build", 10)]
)
def test_it_converges_from_spread_real_shifts(data, name, order, ends):
    full = reference.public(name, (0, int(name == "CDplayer")))
    reduced = irka(full, order, shifts=np.logspace(*ends, order))
    assert measure.h2_violation(full, reduced) < 1e-6


@pytest.mark.parametrize("form", [control.ss, sparse])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_report_has_the_h2_error_of_the_stable_part(dt, form):
    stable = with_d(random_system(1, 14, 2, 3), np.ones((2, 3)))
    unstable = control.ss(0.5, [[1, 2, 3]], [[1], [1]], 0)
    stable, unstable = (each.sample(dt) if dt else each for each in (stable, unstable))
    reduced, report = irka(form(stable + unstable), 5, full_output=True)
    error = h2_error(stable, irka(stable, 4))
    norm = control.norm(stable if dt else with_d(stable, 0), 2)
    assert reduced.nstates == 5 and report.is_estimate == (form is sparse)
    assert report.error == pytest.approx(error, rel=1e-3)
    assert report.relative_error == pytest.approx(error / norm, rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_history_leads_from_the_shifts_to_the_result(dt):
    sys = random_system(0).sample(dt) if dt else random_system(0)
    shifts = np.array([1.5, 2 - 1j, 2 + 1j])
    reduced, report = irka(sys, 3, shifts=shifts, full_output=True)
    history, mirrored = report.history, 1 / reduced.poles() if dt else -reduced.poles()
    assert history.shape == (report.iterations + 1, 3) and "history" not in str(report)
    np.testing.assert_allclose(np.sort_complex(history[0]), shifts)
    assert abs(history[-1][:, None] / mirrored - 1).min(axis=1).max() < 1e-8
    assert pickle.loads(pickle.dumps(report)) == report
    paths, (moves,) = report.plot().lines[0]
    np.testing.assert_array_equal(paths[0].get_xdata(), history[:, 0].real)
    assert len(moves.get_ydata()) == report.iterations and moves.get_ydata()[-1] < 1e-5


def slope(sys, point):
    resolvent = np.linalg.inv(point * np.eye(sys.nstates) - sys.A)
    return -sys.C @ resolvent @ resolvent @ sys.B


@pytest.mark.parametrize("form", [control.ss, sparse])
@pytest.mark.parametrize(
    ("dt", "shifts"),
    [
        (0, [0.1, 0.2, 0.3, 40]),
        (0, [0, 2j, -2j, 1]),
        (0.1, [1, 1.1 + 1j, 1.1 - 1j, -3]),
    ],
)
def test_no_step_gives_the_hermite_interpolant(dt, shifts, form):
    sys = with_d(random_system(3, 40, poles="resonant", damping=0.05), 0.3)
    sys = sys.sample(dt) if dt else sys
    reduced, report = irka(form(sys), 4, shifts=shifts, maxiter=0, full_output=True)
    for point in shifts:
        assert reduced(point) == pytest.approx(sys(point), rel=1e-7)
        assert slope(reduced, point) == pytest.approx(slope(sys, point), rel=1e-6)
    assert reduced.D == sys.D and report.iterations == 0 and not report.converged
    np.testing.assert_allclose(report.interpolation_points, np.sort_complex(shifts))
    assert (report.error == np.inf) != measure.is_stable(reduced)


def test_an_interpolant_may_be_unstable_or_not_exist():
    sys = control.ss(control.tf([1, -1], [1, 3, 2]))
    reduced, report = irka(sys, 1, shifts=[2], maxiter=0, full_output=True)
    assert reduced.poles() == pytest.approx(2 + sys(2) / slope(sys, 2).item())
    assert reduced.poles().real > 0 and report.error == np.inf
    # Where the slope is zero, only a constant would interpolate.
    with pytest.raises(ValueError, match="projection is singular"):
        irka(control.tf([1, 0], [1, 5, 4]), 1, shifts=[2], maxiter=0)


def test_directions_are_those_of_the_interpolation_and_of_the_start():
    sys, shifts = random_system(2, 12, 2, 3), [1 - 2j, 3, 1 + 2j]
    directions = np.array([[1j, 2, 0], [0, 1, -1], [-2j, 4, 0]])
    reduced = irka(sys, 3, shifts=shifts, directions=directions, maxiter=0)
    for point, b in zip(shifts, directions, strict=True):
        np.testing.assert_allclose(reduced(point) @ b, sys(point) @ b)
        c = (sys(point) @ b).conj()
        assert c @ slope(reduced, point) @ b == pytest.approx(c @ slope(sys, point) @ b)
    optimum = irka(sys, 4, tol=1e-9)
    poles, vectors = np.linalg.eig(optimum.A)
    options = {"shifts": -poles, "directions": np.linalg.solve(vectors, optimum.B)}
    assert (
        poles.imag.any()
        and irka(sys, 4, full_output=True, **options)[1].iterations == 0
    )
    with pytest.raises(ValueError, match="conjugate at conjugate shifts"):
        irka(sys, 3, shifts=shifts, directions=directions[[0, 1, 0]])


@pytest.mark.parametrize("method", ["feedthrough", "loewner"])
def test_shifts_choose_the_optimum_of_the_papers_step_one(method):
    sys = control.ss(control.tf(1, [1, 0.1, 1]) + control.tf(30, [1, 0.5, 100]))
    for rate in 1, 10:
        shifts = 0.1 + rate * np.array([1j, -1j])
        report = iha_reduce(sys, 2, method=method, shifts=shifts, full_output=True)[1]
        assert abs(report.interpolation_points) == pytest.approx([rate] * 2, rel=0.02)
    with pytest.raises(ValueError, match="3 shifts were given, but 2"):
        iha_reduce(sys, 2, method=method, shifts=[1, 2, 3])
