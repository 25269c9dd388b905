"""Each pole is judged by its own uncertainty, however fast the others are."""

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import REDUCERS, briefly, rotated, sparse
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure, trials
from testbed.measure import response
from testbed.models import graded
from testbed.models.generated import random_system

from control_iha import ReductionWarning, SparseStateSpace, iha_reduce

both_forms = pytest.mark.parametrize(
    "form", [lambda s: s, sparse], ids=["dense", "sparse"]
)


def lags(rates, gains):
    roots = np.sqrt(rates * gains)
    return control.ss(np.diag(-rates), roots, roots, 0)


def fractional_law(decades, count):
    """Return the rates and gains of about 1 / (1 + sqrt(s)) less its slow tail."""
    rates = np.geomspace(10 ** (-decades / 2), 10 ** (decades / 2), count)
    return rates, decades / count * np.sqrt(rates) / (1 + rates)


def swept_error(rates, gains, reduced):
    s = 1j * np.geomspace(rates.min() / 100, 100 * rates.max(), 1500)
    delivered = measure.solved(reduced.A, reduced, s).ravel()
    return abs(rates / (s[:, None] + rates) @ gains - delivered).max()


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))]
)
@pytest.mark.parametrize("kind", graded.KINDS)
def test_graded_models_have_the_error_of_their_clean_forms(kind, seed):
    trial = trials.graded_trial(kind, seed)
    assert trial.is_stable and not trial.warns and 0 < trial.excess <= 1
    assert trial.over_clean == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("decades", [18, 24])
@pytest.mark.parametrize(
    ("count", "is_sparse"), [(40, False), (40, True), (1500, True)]
)
def test_a_diagonal_model_keeps_no_pole(decades, count, is_sparse):
    rates, gains = fractional_law(decades, count)
    roots = np.sqrt(rates * gains)
    sys = SparseStateSpace(sp.diags_array(-rates), roots, roots)
    reduced, report = briefly(
        sys if is_sparse else lags(rates, gains), 4, full_output=True
    )
    # Both Gramians are this Cauchy matrix.
    hankel = la.eigvalsh(np.outer(roots, roots) / np.add.outer(rates, rates))[-5]
    assert 0.99 * hankel < report.lower_bound < report.error
    assert swept_error(rates, gains, reduced) == pytest.approx(report.error, rel=0.01)
    assert report.error < 1.4 * hankel


def test_a_result_whose_own_poles_span_more_than_double_precision():
    rates = np.geomspace(1e-12, 1e12, 41)
    reduced, report = briefly(lags(rates, np.ones(41)), 12, full_output=True)
    sizes = abs(reduced.poles())
    assert reduced.poles().real.max() < 0 and sizes.max() > 1e16 * sizes.min()
    error = swept_error(rates, np.ones(41), reduced)
    assert error == pytest.approx(report.error, rel=0.01)
    assert error < 6 * report.lower_bound


@pytest.mark.slow
@both_forms
@given(st.integers(0, 1000), st.floats(10, 22), st.integers(1, 2))
def test_integrators_stay_exact_beside_slow_and_very_fast_poles(
    form, seed, decades, count
):
    stable, fast = random_system(seed, 6), 10 ** (decades - 4)
    parts = [control.tf(1, [1, 0])] * count + [control.tf(fast, [1, fast])]
    slow = control.ss(-1e-4, 1e-2, 1e-2, 0)
    sys = control.series(*map(control.ss, parts)) + stable + slow
    reduced, report = briefly(form(sys), count + 4, full_output=True)
    assert np.count_nonzero(reduced.poles() == 0) == count
    s = 1j * np.geomspace(1e-3, 1e3, 100)
    exact = (stable + slow)(s) + fast / (s + fast) / s**count
    error = abs(exact - measure.solved(reduced.A, reduced, s).ravel()).max()
    assert error < 1.01 * report.error


@pytest.mark.parametrize("block", [[[-1e-17]], [[0, 1], [-1e-16, -1e-17]]])
def test_an_integrator_that_rounding_has_damped_is_still_kept(block):
    stable, k = random_system(0, 10), len(block)
    sys = stable + control.ss(block, np.eye(k)[-1], np.eye(k)[0], 0)
    expected = briefly(stable, 4, full_output=True)[1].error
    report = briefly(sys, 4 + k, full_output=True)[1]
    assert report.error == pytest.approx(expected, rel=0.02)


def test_an_integrator_in_rotated_coordinates_has_the_fast_poles_uncertainty():
    rates = np.array([0, 1, 3, 10, 1e8])
    sys = rotated(control.ss(np.diag(-rates), np.ones(5), np.maximum(rates, 1), 0))
    with pytest.raises(ValueError, match="order 1 or more"):
        briefly(sys, 0)


@both_forms
@pytest.mark.parametrize("reduce", REDUCERS)
def test_a_slow_unstable_pole_is_kept_to_its_own_digits(form, reduce):
    slow, fast = control.ss(1e-7, 1, 1e-7, 0), control.ss(-1e12, 1e12, 1, 0)
    reduced = reduce(form(fast * (random_system(0, 8) + slow)), 4)
    assert reduced.poles().real.max() == pytest.approx(1e-7, rel=1e-6)


def rod(wind, n=1200):
    A = n**2 * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    return sp.lil_array(A + wind * n * (sp.eye_array(n, k=-1) - sp.eye_array(n)))


@pytest.mark.parametrize("wind", [0, 30])
@pytest.mark.parametrize("is_driven", [False, True])
def test_a_temperature_held_or_driven_by_a_penalty(wind, is_driven):
    A = rod(wind)
    n, mean = A.shape[0], np.ones(A.shape[0]) / A.shape[0]
    heat = A[:, [0]].toarray().ravel() if is_driven else np.eye(1, n, n // 2).ravel()
    clean = SparseStateSpace(A[1:, 1:], heat[1:], mean[1:], mean[0] * is_driven)
    A[0, 0] = -1e30
    held = SparseStateSpace(A, 1e30 * np.eye(1, n) if is_driven else heat, mean)
    reduced, report = briefly(held, 3, full_output=True)
    s = 1j * np.geomspace(0.1, 1e8, 60)
    error = abs(response(clean, s) - response(reduced, s)).max()
    assert 0.9 * report.error < error < 1.01 * report.error < 3 * report.lower_bound


def test_a_slow_state_that_a_projection_cannot_hold_is_told():
    A = sp.block_diag([rod(30), [[-1e-10]]])
    n = A.shape[0] - 1
    B, C = np.append(np.eye(1, n, n // 2), 1e-10), np.append(np.ones(n) / n, 1e-7)
    with pytest.warns(ReductionWarning, match="direct solves"):
        iha_reduce(SparseStateSpace(A, B, C), 5, effort="low")
