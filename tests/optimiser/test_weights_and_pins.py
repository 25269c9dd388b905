"""Weights, `match_dc` and `keep_feedthrough`."""

import control
import numpy as np
import pytest
from helpers import sparse, with_d
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import random_system

from control_iha import iha_reduce
from control_iha._linalg.balancing import balance
from control_iha._linalg.realization import Realization
from control_iha._reduce.lower_bounds import weighted_stable_part

LOW_PASS = control.ss(control.tf(1, [1, 0.5]))
LEAD = control.ss(control.tf([1, 0.1], [1, 5]))


def weighted_error(sys, reduced, left=1, right=1):
    return measure.peak(left * (sys - reduced) * right)


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda s: s, sparse], ids=["dense", "sparse"])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_weighted_error_is_lowered_and_reported(form, dt):
    models = random_system(1, 20), LOW_PASS, LEAD
    sys, left, right = (model.sample(dt) if dt else model for model in models)
    reduced, report = iha_reduce(
        form(sys), 4, output_weight=left, input_weight=right, full_output=True
    )
    error = weighted_error(sys, reduced, left, right)
    assert measure.is_stable(reduced)
    assert error < 0.9 * weighted_error(sys, iha_reduce(sys, 4), left, right)
    assert report.error == pytest.approx(error, rel=1e-3)
    assert report.relative_error == pytest.approx(
        error / measure.peak(left * sys * right), rel=1e-3
    )
    assert error / 3 < report.lower_bound < error


@pytest.mark.slow
def test_matrix_weights_act_on_their_own_sides():
    sys, left, right = (
        random_system(2, 14, 2, 3),
        random_system(3, 2, 1, 2),
        random_system(4, 3, 3, 4),
    )
    reduced, report = iha_reduce(
        sys, 3, output_weight=left, input_weight=right, full_output=True
    )
    assert report.error == pytest.approx(
        weighted_error(sys, reduced, left, right), rel=1e-3
    )
    assert report.error < weighted_error(sys, iha_reduce(sys, 3), left, right)


def test_siso_and_constant_weights_apply_to_every_channel():
    sys, scales = random_system(2, 12, 2, 2), np.diag([1, 10.0])
    reduced, report = iha_reduce(
        sys, 3, output_weight=LOW_PASS, input_weight=scales, full_output=True
    )
    error = weighted_error(sys, reduced, control.append(LOW_PASS, LOW_PASS), scales)
    assert report.error == pytest.approx(error, rel=1e-3)


def test_tol_speaks_of_the_weighted_error():
    sys = random_system(1, 20)
    reduced = iha_reduce(sys, tol=0.02, output_weight=LOW_PASS)
    allowed = 0.02 * measure.peak(LOW_PASS * sys)
    smaller = iha_reduce(sys, reduced.nstates - 1, output_weight=LOW_PASS)
    assert (
        weighted_error(sys, reduced, LOW_PASS)
        <= allowed
        < weighted_error(sys, smaller, LOW_PASS)
    )


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
@pytest.mark.parametrize(
    ("match_dc", "keep", "is_weighted"),
    [
        (True, False, False),
        (False, True, False),
        (True, True, False),
        (True, True, True),
    ],
)
def test_constraints_hold_exactly_and_combine(dt, shape, match_dc, keep, is_weighted):
    sys = with_d(random_system(5, 12, *shape), np.eye(*shape, k=1))
    sys, weight = (sys.sample(dt), LEAD.sample(dt)) if dt else (sys, LEAD)
    reduced = iha_reduce(
        sys,
        4,
        match_dc=match_dc,
        keep_feedthrough=keep,
        output_weight=weight if is_weighted else None,
        effort="low" if dt else "normal",
    )
    assert measure.is_stable(reduced) and reduced.nstates == 4
    assert np.array_equal(reduced.D, sys.D) == keep
    assert np.allclose(reduced.dcgain(), sys.dcgain(), 1e-10, 1e-10) == match_dc
    if not dt and match_dc != keep:
        baseline = control.balred(sys, 4, "matchdc" if match_dc else "truncate")
        baseline = (
            baseline
            if keep
            else with_d(baseline, baseline.D + sys.dcgain() - baseline.dcgain())
        )
        assert measure.hinf_error(sys, reduced) < measure.hinf_error(sys, baseline)


def test_stable_weight_with_repeated_poles_beside_a_very_fast_one():
    """Closed-loop weights look like this, since hinfsyn's controllers are stiff."""
    mode = control.ss(control.tf(9, [1, 0.12, 9]))
    weight = mode * control.ss(control.tf(1e9, [1, 1e9])) * mode
    sys = random_system(0, 8)
    reduced, report = iha_reduce(sys, 3, output_weight=weight, full_output=True)
    assert report.error == pytest.approx(
        weighted_error(sys, reduced, mode * mode), rel=1e-2
    )


def test_too_low_an_order_for_both_constraints_is_refused():
    with pytest.raises(ValueError, match="raise the order"):
        iha_reduce(random_system(0, 8, 3, 3), 2, match_dc=True, keep_feedthrough=True)


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (control.tf(1, [1, 0]), "must be stable"),
        (control.tf([1, 0], 1), "output_weight.*improper"),
        (LOW_PASS.sample(0.1), "time base"),
        (np.ones((2, 2)), "have 1 inputs"),
        (0, "zero"),
        (control.frd(LOW_PASS, [1, 2]), "StateSpace"),
    ],
)
def test_bad_weights_are_refused(weight, message):
    with pytest.raises((TypeError, ValueError), match=message):
        iha_reduce(random_system(0, 6), 2, output_weight=weight)


@pytest.mark.slow
@given(st.integers(0, 10_000), st.integers(1, 2), st.integers(0, 2))
def test_no_weighted_error_is_below_the_weighted_bound(seed, ports, kind):
    sys, weight = (
        random_system(seed, 8, ports, ports),
        random_system(seed + 1, 2, ports, ports),
    )
    weights = [
        (weight, None),
        (LEAD, weight + np.eye(ports)),
        (None, weight + np.eye(ports)),
    ]
    left, right = weights[kind]
    report = iha_reduce(
        sys, 2, output_weight=left, input_weight=right, effort="low", full_output=True
    )[1]
    assert 0 < report.lower_bound < report.error


@pytest.mark.parametrize("zero", [-3, 3])
def test_weighted_bound_is_that_of_the_reflected_minimum_phase_weight(zero):
    poles = -np.geomspace(0.3, 10, 6)
    sys = control.ss(np.diag(poles), np.ones(6), np.cos(np.arange(6)), 0)
    reflected = control.ss(sys.A, sys.B, sys.C * (3 - poles) / (0.5 - poles), 0)
    weight = control.zpk([zero], [-0.5], 1)
    target, right = (Realization(s.A, s.B, s.C, s.D) for s in (sys, control.ss(weight)))
    found = balance(weighted_stable_part(target, None, right)).lower_bound(2)
    assert found == pytest.approx(measure.balanced(reflected)[1][2])
