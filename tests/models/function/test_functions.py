"""Delays and other irrational functions, against closed forms and plain sweeps."""

import cmath
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import control
import numpy as np
import pytest
from helpers import POINTS, SEARCH_TOLERANCE, briefly, mismatch, with_d
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw
from testbed import measure
from testbed.models import functions
from testbed.models.functions import Case, delayed_lag
from testbed.models.generated import random_system

from control_iha import (
    ReductionWarning,
    compare_reductions,
    hankel_reduce,
    iha_reduce,
    irka,
)

OMEGA = np.union1d(np.linspace(0, 300, 6000), np.geomspace(1e-3, 1e6, 500))


def errors(function, model, omega=OMEGA):
    return abs(function(1j * omega) - model(1j * omega))


@pytest.mark.parametrize(
    "label",
    [
        pytest.param(label, marks=[pytest.mark.slow] if k else [])
        for k, label in enumerate(functions.KNOWN)
    ],
)
def test_reaches_the_best_known_error_and_reports_it(label):
    case, best = functions.KNOWN[label]
    reduced, report = iha_reduce(
        case.function, case.order, full_output=True, **case.options
    )
    peak, (error,) = case.sweep(reduced)
    assert error <= 1.02 * best * (1 if "/ s," in label else peak)
    assert report.error == pytest.approx(error, rel=0.01)
    assert error / 1.05 < report.lower_bound < error
    assert report.is_estimate and reduced.nstates == case.order


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_report_is_true_at_any_time_scale(seed):
    case = functions.draw(seed)
    reduced, report = briefly(
        case.function, case.order, full_output=True, **case.options
    )
    error = case.sweep(reduced)[1][0]
    assert report.lower_bound < error == pytest.approx(report.error, rel=0.01)


@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_other_units_give_the_same_error(rate):
    usual = briefly(delayed_lag, 4, full_output=True)[1]
    other = briefly(lambda s: rate * delayed_lag(s / rate), 4, full_output=True)[1]
    assert other.error / rate == pytest.approx(usual.error, rel=SEARCH_TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_a_rational_function_reduces_as_its_matrices_do(shape):
    sys = with_d(random_system(1, 8, *shape), np.ones(shape))
    reduced = iha_reduce(lambda s: sys(s), 3)
    expected = measure.hinf_error(sys, iha_reduce(sys, 3))
    assert measure.hinf_error(sys, reduced) == pytest.approx(expected, SEARCH_TOLERANCE)
    with pytest.warns(ReductionWarning, match="8 state.* reproduce"):
        assert mismatch(sys, iha_reduce(lambda s: sys(s), 12)) < 1e-7


def test_no_value_is_asked_for_twice_and_all_are_counted():
    asked = []
    reports = briefly(
        lambda s: asked.append(s) or delayed_lag(s), [2, 4], full_output=True
    )[1]
    assert len(set(asked)) == len(asked) == reports[0].evaluations < 3000
    assert {type(s) for s in asked} == {complex}
    assert "evaluations" in str(reports[1]) and reports[1].plot().lines.size


@pytest.mark.parametrize(
    ("function", "poles"),
    [
        (lambda s: np.exp(-s) / s**2, [0, 0]),
        (lambda s: np.exp(-s) / (s - 5), [5]),
        (lambda s: np.exp(-s) / (s**2 + 4), [-2j, 2j]),
        (lambda s: 1 / (s + 9 * np.exp(-s)), lambertw(-9, [-2, -1, 0, 1])),
        (lambda s: 1 / (np.sqrt(s) * np.tanh(np.sqrt(s))), [0]),
        (lambda s: np.outer([1, 2], [1, np.exp(-s)]) / s, [0]),
        (lambda s: np.array([[delayed_lag(s), 1e-9 / (s - 1)]]), [1]),
    ],
    ids=[
        "double",
        "unstable",
        "undamped",
        "delayed loop",
        "insulated",
        "MIMO",
        "faint",
    ],
)
def test_unstable_and_marginal_poles_are_kept(function, poles):
    reduced, report = briefly(function, 8, full_output=True)
    kept = reduced.poles()[reduced.poles().real > -1e-9]
    np.testing.assert_allclose(
        *(sorted(p, key=np.imag) for p in (kept, poles)), atol=1e-9
    )
    for s in np.append(POINTS, 1j * np.imag(poles) + 1e-3):
        assert np.linalg.norm(np.atleast_2d(function(s) - reduced(s)), 2) < (
            1.01 * report.error
        )


@pytest.mark.parametrize(
    ("function", "plain"),
    [
        (lambda s: (np.exp(-s) - 1 + s) / s**2, lambda s: (np.expm1(-s) + s) / s**2),
        (
            lambda s: cmath.sinh(s**0.5) / cmath.cosh(s**0.5) / s**0.5,
            lambda s: np.tanh(s**0.5) / s**0.5,
        ),
    ],
    ids=["cancellation at zero", "overflow far out"],
)
def test_rounding_at_either_end_is_no_obstacle(function, plain):
    reduced, report = briefly(function, 8, match_dc=True, full_output=True)
    omega = np.union1d(OMEGA[1:], np.geomspace(1e6, 1e16, 300))
    assert errors(plain, reduced, omega).max() == pytest.approx(report.error, rel=0.01)
    assert reduced.dcgain() == pytest.approx(plain(1e-5j).real, rel=1e-5)


def test_a_resonance_far_out_in_the_tail_is_found():
    def function(s):
        return delayed_lag(s) + 1e5 / (s**2 + 20 * s + 1e8)

    reduced, report = briefly(function, 8, full_output=True)
    near = 1e4 + np.linspace(-50, 50, 500)
    assert errors(function, reduced, near).max() < 1.01 * report.error < 0.1


def test_kept_values_are_the_limits():
    options = {"match_dc": True, "keep_feedthrough": True}
    reduced = briefly(delayed_lag, 4, **options)
    assert reduced.dcgain() == pytest.approx(1, rel=1e-9) and not reduced.D.any()
    assert pytest.approx(-3) == briefly(lambda s: delayed_lag(s) - 3, 4, **options).D


def test_tol_is_met_on_the_function_itself():
    reduced, report = briefly(delayed_lag, None, tol=0.07, full_output=True)
    assert errors(delayed_lag, reduced).max() <= 0.07
    assert report.order == 6 and report.is_smallest


@pytest.mark.slow
def test_weight_makes_a_pure_delay_reducible():
    weight = control.tf(1, [1, 1])
    reduced, report = briefly(
        lambda s: np.exp(-s), 6, output_weight=weight, full_output=True
    )
    weighted = errors(lambda s: np.exp(-s), reduced) * abs(weight(1j * OMEGA))
    assert (
        weighted.max() == pytest.approx(report.error, rel=0.01) and report.error < 0.07
    )


def test_half_integrator_in_a_band_to_a_relative_error():
    options = {"band": (0.01, 100), "relative": 1e-4}
    reduced, report = briefly(lambda s: s**-0.5, 6, full_output=True, **options)
    omega = np.geomspace(0.01, 100, 2000)
    shares = errors(lambda s: s**-0.5, reduced, omega) * omega**0.5
    assert shares.max() == pytest.approx(report.error, rel=0.01) and report.error < 0.02


def test_a_passive_function_gets_a_passive_model():
    reduced = briefly(lambda s: np.tanh(s**0.5) / s**0.5, 3, passive="impedance")
    assert measure.passivity_margin(reduced, "impedance") > -1e-12


def test_irka_interpolates_the_function_itself():
    reduced, report = irka(delayed_lag, 6, full_output=True)
    s = -reduced.poles()
    slopes = (reduced(s + 1e-5) - reduced(s - 1e-5)) / 2e-5
    np.testing.assert_allclose(reduced(s), delayed_lag(s), rtol=1e-6)
    np.testing.assert_allclose(slopes, -delayed_lag(s) * (s + 2) / (s + 1), rtol=1e-5)
    assert report.converged and report.evaluations and not reduced.D.any()


@pytest.mark.slow
def test_hankel_approximation_and_the_comparison_take_functions():
    def function(s):
        return np.exp(-np.sqrt(s))

    table = compare_reductions(function, 3)
    models = {name: each[0] for name, each in table.models.items()}
    swept = Case(function, 3).sweep(hankel_reduce(function, 3), *models.values())[1]
    np.testing.assert_allclose(swept[1:], np.ravel([*table.errors.values()]), rtol=0.01)
    assert swept[0] == pytest.approx(table.errors["HNA"][0], rel=0.05)
    assert table.is_estimate and table.lower_bound[0] < min(swept) == swept[1]


@pytest.mark.parametrize(
    "pool",
    [
        ThreadPoolExecutor,
        pytest.param(
            lambda n: ProcessPoolExecutor(n, get_context("spawn")),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["threads", "processes"],
)
def test_a_rod_of_sparse_solves_on_workers(pool, capsys):
    rod = functions.HeatedRod(300)
    with pool(2) as executor:
        reduced, report = briefly(
            rod, 6, executor=executor, progress=True, full_output=True
        )
    error = errors(rod.closed_form, reduced, OMEGA[1:]).max()
    assert error == pytest.approx(report.error, rel=0.01)
    assert "iha_reduce" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda s: 1 / (s + 1 + 1j), {}, "not real"),
        (lambda s: np.ones((1, 1 + (abs(s) > 9))) / (s + 1), {}, "changes shape"),
        (lambda s: np.ones(2) / (s + 1), {}, "outputs x inputs"),
        (lambda s: np.nan, {}, "NaN"),
        (lambda s: np.nan if 2 < abs(s) < 5 else 1 / (s + 1), {}, "NaN"),
        (lambda s: np.nan if abs(s) > 100 else 1 / (s + 1), {}, "NaN"),
        (lambda s: np.exp(s) / (s + 1), {}, "not causal"),
        (lambda s: np.sqrt(1 - s) / (s + 2), {}, "not causal"),
        (lambda s: 1 / (1 + abs(s)), {}, "not analytic"),
        (lambda s: s**-0.5, {}, "unbounded at s = 0.*band="),
        (lambda s: np.exp(-(s**0.5)) / s, {}, "unbounded at s = 0.*band="),
        (lambda s: s**0.5, {}, "improper.*band="),
        (lambda s: s**0.5, {"band": (0, 9), "keep_feedthrough": True}, "drop keep_f"),
        (lambda s: 1 / np.cosh(s) / (s + 1), {}, "undamped poles"),
        pytest.param(
            lambda s: np.exp(-s), {}, "pure delay.*band=", marks=pytest.mark.slow
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(function, options, message):
    with pytest.raises(ValueError, match=message):
        iha_reduce(function, 4, **options)


@pytest.mark.parametrize("kind", [KeyError, ZeroDivisionError])
def test_an_exception_comes_through_with_its_point(kind):
    def function(s):
        if abs(s) > 5:
            raise kind(s)
        return 1 / (s + 1)

    with pytest.raises(kind) as caught:
        iha_reduce(function, 2)
    assert str(caught.value.args[0]) in caught.value.__notes__[0]


def test_other_callables_are_not_taken_for_functions():
    with pytest.raises(TypeError, match="nonlinear"):
        iha_reduce(control.nlsys(lambda t, x, u, p: -x, states=1, inputs=1), 1)
    with pytest.raises(TypeError, match="returns a NoneType"):
        iha_reduce(lambda s: None, 1)
    with pytest.raises(TypeError, match="output_weight must be"):
        iha_reduce(delayed_lag, 1, output_weight=delayed_lag)


def test_an_unstable_pole_is_found_although_the_solves_round_s():
    """In s I - A for 100,000 cells, the real part of s keeps only six decimals."""
    rod, diagonal = functions.HeatedRod(100_000), 2e10

    def rounded(s):
        return rod.closed_form(s - s.real + ((diagonal + s.real) - diagonal))

    reduced, report = iha_reduce(rounded, 6, effort="low", full_output=True)
    error = functions.Case(rod.closed_form, 6, delay=0.2).sweep(reduced)[1][0]
    assert np.sum(reduced.poles().real > 0) == 2
    assert report.error == pytest.approx(error, rel=0.01)
