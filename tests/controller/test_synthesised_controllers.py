"""Controllers as python-control's synthesis returns them, with a pole near infinity."""

import warnings
from fractions import Fraction

import control
import numpy as np
import pytest
from testbed import trials
from testbed.models.designs import Design
from testbed.models.syntheses import is_stabilising, peak, sweeps

from control_iha import ReductionWarning, reduce_controller
from control_iha._controller.loops import regraded
from control_iha._linalg.realization import Realization

s = control.tf("s")


def mixed_sensitivity(process, weight, is_ordinary):
    process, effort = (
        control.ss(process),
        control.ss([], [], [], np.eye(process.ninputs)),
    )
    with warnings.catch_warnings(action="ignore"):
        general = control.ss(control.augw(process, weight, effort))
        full = control.mixsyn(process, weight, effort)[0]
    return Design(full, process if is_ordinary else general, process, -1)


def column(is_ordinary):
    process = control.ss(
        -np.eye(2) / 75, np.eye(2) / 75, [[87.8, -86.4], [108.2, -109.6]], 0
    )
    weight = control.ss((s / 2 + 0.05) / (s + 1e-6))
    return mixed_sensitivity(process, control.append(weight, weight), is_ordinary)


def servo(is_ordinary):
    return mixed_sensitivity(
        20 / (s + 1e-6) / (s + 5), (s / 2 + 1) / (s + 1e-6), is_ordinary
    )


def lags(is_ordinary):
    process = 200 / (10 * s + 1) / (s / 20 + 1) ** 2
    return mixed_sensitivity(process, (s / 1.5 + 10) / (s + 1e-3), is_ordinary)


@pytest.mark.parametrize("is_ordinary", [True, False])
@pytest.mark.parametrize("design", [column, servo, lags])
def test_the_fast_pole_goes_first_and_costs_nothing(design, is_ordinary):
    case = design(is_ordinary)
    full = case.controller
    reduced, report = reduce_controller(
        full, case.plant, full.nstates - 1, effort="low", full_output=True
    )
    assert is_stabilising(case, reduced) and report.converged
    assert abs(reduced.poles()).max() < abs(full.poles()).max() / 10
    before, after = sweeps(case, full, reduced)
    if is_ordinary:
        change = peak(after.S - before.S)
        assert change < 1.01 * report.cost * peak(before.S) + 1e-6 < 0.01
    else:
        assert peak(after.loop) == pytest.approx(report.cost, rel=0.01)
        assert report.cost < 1.01 * peak(before.loop)


@pytest.mark.parametrize("seed", [*range(4, 8), 29, 53, 117])
def test_seeded_designs_at_the_lowest_effort(seed):
    outcome = trials.without_fast_poles(seed, "low")
    if outcome is None:
        pytest.skip("the synthesis failed on this processor")
    assert not any(outcome.faults) and outcome.change < (
        1e-3 if outcome.fast_poles else 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(4), *range(8, 16), 117])
def test_seeded_designs(seed):
    outcome = trials.without_fast_poles(seed)
    if outcome is None:
        pytest.skip("the synthesis failed on this processor")
    assert not any(outcome.faults)


def test_a_kept_feedthrough_keeps_a_roll_off():
    case = lags(True)
    reduced = reduce_controller(
        case.controller, case.plant, 3, keep_feedthrough=True, effort="low"
    )
    assert not reduced.D.any() and is_stabilising(case, reduced)


@pytest.mark.parametrize("options", [{"tol": 1e-12}, {"orders": 4}])
def test_where_every_state_is_needed_the_users_matrices_come_back(options):
    full, plant, *_ = lags(True)
    same, report = reduce_controller(
        full, plant, effort="low", full_output=True, **options
    )
    assert all(
        np.array_equal(getattr(same, name), getattr(full, name)) for name in "ABCD"
    )
    assert report.cost == 0 and report.converged


def test_a_loose_tol_takes_the_fast_pole_off():
    case = servo(True)
    reduced = reduce_controller(case.controller, case.plant, tol=1e-3, effort="low")
    assert reduced.nstates < case.controller.nstates


def test_slow_poles_behind_entries_of_1e9_are_those_of_exact_arithmetic():
    A = np.diag([-1e-7, -2.0, -3.0]) - 1e9 * np.outer([0.3, 0.5, 0.7], [0.9, 0.4, 0.6])
    A[:, 0] = -A[:, 1:] @ [0.37, 0.11] - 1e-7 * np.array([1, 0.37, 0.11])
    model = regraded(Realization(A, np.ones((3, 1)), np.ones((1, 3)), np.zeros((1, 1))))
    (a, b, c), (d, e, f), (g, h, i) = np.vectorize(Fraction, [object])(A)
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    assert model.poles.prod().real == pytest.approx(float(determinant), rel=1e-6)


def noiseless_chain(stiffness):
    """Return an LQG design whose generalized plant has no measurement noise."""
    n = 8
    K = stiffness * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    A = np.block([[0 * K, np.eye(n)], [-K, -1e-3 * K]])
    states = np.eye(2 * n)
    force, disturbance, C = states[:, [n]], states[:, [n + 5]], states[[3, n + 6]]
    D = np.zeros((5, 2))
    D[2, 1] = 0.1
    general = control.ss(
        A, np.hstack([disturbance, force]), np.vstack([C, 0 * C[:1], -C]), D
    )
    F = control.lqr(A, force, C.T @ C, 0.02)[0]
    L = control.lqr(A.T, C.T, disturbance @ disturbance.T, 0.01 * np.eye(2))[0].T
    full = control.ss(A - force @ F - L @ C, L, F, 0)
    return Design(full, general, control.ss(A, force, C, 0), -1)


@pytest.mark.parametrize("stiffness", [10, 40])
@pytest.mark.slow
def test_a_lower_cost_is_not_bought_with_the_margin(stiffness):
    case = noiseless_chain(stiffness)
    reduced = reduce_controller(case.controller, case.plant, 6)
    before, after = sweeps(case, case.controller, reduced)
    assert peak(after.S) <= 2 * peak(before.S) and peak(after.T) <= 2 * peak(before.T)
    assert peak(after.loop) < peak(before.loop)


@pytest.mark.slow
def test_a_peak_that_the_order_forces_is_told_with_both_figures():
    """A gain alone can barely stabilise this plant."""
    process = control.ss(1 / (s * s + 0.05 * s - 1))
    case = Design(control.ss(100 * (s + 2) / (s + 20)), process, process, -1)
    with pytest.warns(ReductionWarning, match="where the full loop's is") as told:
        reduced = reduce_controller(case.controller, process, 0)
    for loop in sweeps(case, case.controller, reduced):
        assert f"{peak(loop.T):.3g}" in str(told[0].message)
