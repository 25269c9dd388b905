"""Functions that are hard to sample: their poles, their faint peaks and their noise."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
from helpers import briefly
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw
from testbed.models import awkward_functions
from testbed.models.functions import Case, delayed_lag

from control_iha import ReductionWarning, hankel_reduce, iha_reduce, irka


def assert_reported_truly(case):
    reduced, report = briefly(
        case.function, case.order, full_output=True, **case.options
    )
    peak, (error,) = case.sweep(reduced)
    assert report.error == pytest.approx(error, rel=0.01, abs=1e-10 * peak)
    assert report.lower_bound < error and case.is_kept_by(reduced)


@pytest.mark.parametrize("kind", awkward_functions.KINDS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 11))]
)
def test_each_awkward_kind_is_reduced_and_reported_truly(kind, seed):
    assert_reported_truly(awkward_functions.draw(kind, seed))


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_a_needle_above_the_documented_limit_is_found(seed):
    assert_reported_truly(awkward_functions.needle(1e-8, seed))


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0, 0.3)])
@pytest.mark.parametrize(
    ("poles", "delay"),
    [
        ([1, 2], 0),
        ([2, 3.9], 0.23),
        ([1, 1 + 1e-6], 1),
        ([0.5] * 8, 4),
        ([7], 1),
        ([60], 1),
        ([20 + 50j, 20 - 50j], 1),
        ([0.5 + 30j, 0.5 - 30j], 1),
        ([1 + 2j, 1 - 2j] * 2, 1),
    ],
    ids=str,
)
def test_every_unstable_pole_is_kept(poles, delay, band):
    def function(s):
        return np.exp(-delay * s) / np.prod([s - pole for pole in poles], axis=0)

    reduced = briefly(function, len(poles) + 2 * bool(delay), band=band)
    assert Case(function, 0, unstable=np.array(poles)).is_kept_by(reduced)


def test_the_unstable_poles_of_a_loop_are_kept_beyond_a_band():
    def loop(s):
        return 1 / (s + 9 * np.exp(-s))

    case = Case(loop, 0, unstable=lambertw(-9, [-2, -1, 0, 1]))
    assert case.is_kept_by(briefly(loop, 6, band=(0, 0.5)))


@pytest.mark.slow
def test_a_pole_behind_the_longer_of_two_delays_is_kept():
    def function(s):
        return np.array([[delayed_lag(s), np.exp(-12 * s) / (s - 1)]])

    assert Case(function, 0, unstable=np.ones(1)).is_kept_by(briefly(function, 5))


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(-14, -8), st.integers(0, 100))
def test_noise_in_the_values_leaves_the_error_as_it_was(exponent, seed):
    rng = np.random.default_rng(seed)

    def noisy(s):
        return np.exp(-s) / (s - 1) + 10**exponent * complex(*rng.normal(size=2))

    clean = briefly(lambda s: np.exp(-s) / (s - 1), 4, full_output=True)[1]
    assert briefly(noisy, 4, full_output=True)[1].error == pytest.approx(
        clean.error, 0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize("centre", [1, 0.05 + 2j])
def test_a_branch_cut_on_the_right_is_refused_or_in_a_band_warned_of(centre):
    def cut(s):
        mirrored = np.sqrt(np.conj(centre) - s) if np.imag(centre) else 1
        return np.sqrt(centre - s) * mirrored / (s + 1) ** 2

    with pytest.raises(ValueError, match=r"not causal.*integral"):
        briefly(cut, 4)
    with pytest.warns(ReductionWarning, match="singularity right of the axis"):
        assert not briefly(cut, 4, band=(0, 5), full_output=True)[1].converged


def test_an_error_far_above_the_function_is_not_converged():
    """Its stable part is a long delay's, and far exceeds its gain above 1 rad/s."""

    def function(s):
        return np.exp(-30 * s) / s**3

    with pytest.warns(ReductionWarning, match="far above"):
        assert not briefly(function, 3, band=(1, 9), full_output=True)[1].converged


def test_a_function_of_z_is_refused_for_its_poles_at_zero():
    with pytest.raises(ValueError, match="Ask for order 11"):
        iha_reduce(lambda z: 0.1 * z**-10 / (z - 0.9), 4)


def test_a_function_of_the_frequency_is_told_to_use_s():
    with pytest.raises(ValueError, match=r"s\.imag"):
        iha_reduce(lambda s: 1 / (1 + 1j * abs(s.imag)), 2)


@pytest.mark.parametrize("method", [iha_reduce, irka, hankel_reduce])
def test_an_order_that_no_samples_give_is_refused_before_any_are_taken(method):
    asked = []
    with pytest.raises(ValueError, match="more than a function can supply"):
        method(lambda s: asked.append(s) or delayed_lag(s), 401)
    assert len(asked) == 1


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_an_overflow_that_scipy_refuses_is_an_overflow():
    def slab(s):
        return la.solve([[np.cosh(s**0.5), 1], [0, 1]], [1, 0])[0]

    assert briefly(slab, 3).dcgain() == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("error")
def test_the_zero_function_leaks_no_warning():
    assert iha_reduce(lambda s: 0 * s, 0).dcgain() == 0


@pytest.mark.slow
def test_a_refused_tol_quotes_an_error_that_a_low_order_does_not_beat():
    with pytest.raises(ValueError, match=r"out of reach.*error is [\d.]+e-03"):
        iha_reduce(delayed_lag, tol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("margin", [3e-9, 1e-8, 3e-8, 1e-7, 1e-6])
def test_rounding_on_a_very_sharp_peak_is_reported_or_doubted(margin):
    gain = np.pi / 2 * (1 - margin)

    def loop(s):
        return 1 / (s + gain * np.exp(-s))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reduced, report = briefly(loop, 6, full_output=True)
    pole = lambertw(-gain)
    s = 1j * (pole.imag + pole.real * np.linspace(-3, 3, 61))
    assert caught or abs(loop(s) - reduced(s)).max() <= 1.02 * report.error
