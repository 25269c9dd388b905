import control
import numpy as np
import pytest
from helpers import mismatch, sparse
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import random_system

from control_iha import ReductionWarning, hankel_reduce, iha_reduce
from control_iha._reduce import reducer as reduction

kinds = st.sampled_from(["real", "resonant", "mixed"])
ports = st.integers(1, 3)


@pytest.mark.slow
@given(st.integers(0, 10_000), st.integers(1, 7), ports, ports, kinds)
def test_beats_every_start_and_reports_its_error(seed, order, outputs, inputs, kind):
    sys = random_system(seed, 16, outputs, inputs, poles=kind)
    reduced, report = iha_reduce(sys, order, full_output=True)
    error = measure.hinf_error(sys, reduced)
    assert measure.is_stable(reduced) and reduced.nstates == order
    baselines = [
        control.balred(sys, order),
        control.balred(sys, order, "matchdc"),
        iha_reduce(sys, order, method="feedthrough"),
    ]
    assert error <= 1.00001 * min(
        measure.hinf_error(sys, baseline) for baseline in baselines
    )
    assert error <= 1.004 * measure.hinf_error(sys, hankel_reduce(sys, order))
    assert report.error == pytest.approx(error, rel=1e-4)
    assert report.relative_error == pytest.approx(error / measure.peak(sys), rel=1e-4)
    assert (1 - 1e-5) * measure.balanced(sys)[1][order] <= report.lower_bound < error
    assert not report.is_estimate


def test_one_state_less_attains_the_bound():
    """Glover: with one state removed, the optimal error is the last Hankel value."""
    sys = random_system(0, 7, 2, 2)
    error = measure.hinf_error(sys, iha_reduce(sys, 6))
    assert error == pytest.approx(measure.balanced(sys)[1][6], rel=1e-3)


def test_best_constant_is_the_centre_of_the_nyquist_circle():
    reduced, report = iha_reduce(control.tf(4, [1, 1]), 0, full_output=True)
    assert reduced.nstates == 0
    assert (reduced.D.item(), report.error) == pytest.approx((2, 2), rel=1e-3)


@pytest.mark.slow
def test_error_never_rises_with_the_order():
    sys = random_system(1, 20, poles="resonant", damping=0.005)
    orders = [5, 1, 2, 3, 4, 6, 7, 2]
    models = iha_reduce(sys, orders)
    assert [model.nstates for model in models] == orders
    errors = [
        measure.hinf_error(sys, m) for m in sorted(models, key=lambda m: m.nstates)
    ]
    assert np.all(np.diff(errors) <= 1e-6 * errors[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"keep_feedthrough": True}, {"match_dc": True}]
)
@pytest.mark.parametrize(
    ("kind", "order"), [("resonant", 3), ("resonant", 7), ("real", 4)]
)
def test_result_simulates_and_discretizes_well(kind, order, options):
    sys = random_system(8, 20, poles=kind)
    reduced = iha_reduce(sys, order, **options)
    poles, vectors = np.linalg.eig(reduced.A)
    assert abs(poles).max() < 100 * abs(sys.poles()).max()
    assert poles.real.max() < sys.poles().real.max() / 100
    residues = (reduced.C @ vectors).ravel() * np.linalg.solve(
        vectors, reduced.B
    ).ravel()
    assert abs(residues / poles.real).max() < 20 * measure.peak(sys)
    assert measure.is_stable(reduced.sample(0.01))


def test_a_needle_of_a_peak_is_not_missed():
    needle = control.ss(control.tf(2e-9 * 37.1**2, [1, 2e-7 * 37.1, 37.1**2]))
    sys = control.ss(control.tf(1, [1, 1])) + needle
    reduced, report = iha_reduce(sys, 1, full_output=True)
    s = 37.1j * (1 + 1e-7 * np.linspace(-5, 5, 2001))
    assert report.error >= 0.9999 * np.abs(sys(s) - reduced(s)).max() > 0.004
    assert report.error == pytest.approx(measure.hinf_error(sys, reduced), rel=1e-3)


@pytest.mark.parametrize("convert", [lambda sys: sys, sparse], ids=["dense", "sparse"])
@pytest.mark.parametrize(("kind", "tol"), [("real", 1e-5), ("mixed", 0.02)])
def test_tol_gives_the_smallest_order_after_few_tries(kind, tol, convert, monkeypatch):
    sys, tried, minimax = random_system(2, 24, poles=kind), set(), reduction.minimax

    def counting(objective, starts, order, *limits):
        tried.add(order)
        return minimax(objective, starts, order, *limits)

    monkeypatch.setattr(reduction, "minimax", counting)
    reduced, allowed = iha_reduce(convert(sys), tol=tol), tol * measure.peak(sys)
    assert 0 < len(tried) <= 3
    assert measure.hinf_error(sys, reduced) <= allowed
    assert measure.hinf_error(sys, iha_reduce(sys, reduced.nstates - 1)) > allowed


def test_impossible_tol_warns_and_returns_the_best_model():
    sys = random_system(0, 60, poles="real")
    with pytest.warns(ReductionWarning, match="cannot be met"):
        reduced, report = iha_reduce(sys, tol=1e-20, full_output=True)
    assert not report.converged and mismatch(sys, reduced) < 1e-11


def test_same_call_gives_the_same_result_and_disturbs_nothing(capsys):
    sys = random_system(1, 12, 2, 1)
    before, defaults = sys.A.copy(), dict(control.config.defaults)
    first, second = iha_reduce(sys, 3), iha_reduce(sys, 3)
    for name in "ABCD":
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    np.testing.assert_array_equal(sys.A, before)
    assert dict(control.config.defaults) == defaults
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_large_dense_model_is_searched_on_its_leading_states_only():
    sys = random_system(0, 520, poles="resonant", damping=0.2)
    minimal, values = measure.balanced(sys)
    reduced, report = iha_reduce(sys, 4, match_dc=True, full_output=True)
    assert report.error == pytest.approx(measure.hinf_error(minimal, reduced), rel=1e-4)
    assert (1 - 1e-4) * values[4] <= report.lower_bound < report.error
    assert reduced.dcgain() == pytest.approx(sys.dcgain(), rel=1e-9)
