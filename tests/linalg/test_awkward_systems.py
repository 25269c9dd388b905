"""Ordinary, awkward input, for every function that reduces a system."""

import control
import numpy as np
import pytest
import scipy.signal
from helpers import REDUCERS, mismatch, rotated, similar, sparse, with_d
from testbed import measure
from testbed.models.generated import random_system

from control_iha import ReductionWarning, hankel_reduce, iha_reduce, irka

every_reducer = pytest.mark.parametrize("reduce", REDUCERS)
both_forms = pytest.mark.parametrize(
    "form", [lambda s: s, sparse], ids=["dense", "sparse"]
)
STABLE = random_system(0, 10)


def assert_good(sys, reduced, order):
    """Any of the methods is within a small multiple of the lower bound."""
    assert reduced.nstates == order and measure.is_stable(reduced)
    assert measure.hinf_error(sys, reduced) < 6 * measure.balanced(sys)[1][order]


@every_reducer
@pytest.mark.parametrize("dt", [0, None, True, 0.1])
def test_time_base_name_and_labels_are_kept(reduce, dt):
    model = random_system(1, 8, 2, 1)
    model = model.sample(0.1) if dt else model
    sys = control.ss(
        model.A, model.B, model.C, 0, dt, name="P", inputs="f", outputs=["x", "v"]
    )
    reduced = reduce(sys, 3)
    assert reduced.dt == dt and type(reduced.dt) is type(dt)
    assert (reduced.name, reduced.input_labels) == ("P$reduced", ["f"])
    assert reduced.output_labels == ["x", "v"]
    assert_good(sys, reduced, 3)


def test_name_can_be_chosen():
    assert iha_reduce(STABLE, 2, name="K").name == irka(STABLE, 2, name="K").name == "K"


@every_reducer
@both_forms
@pytest.mark.parametrize(
    "sys",
    [
        control.ss(
            np.eye(12, k=-1),
            np.eye(12, 1),
            0.7 ** np.arange(12) * np.cos(np.arange(12)),
            0,
            True,
        ),
        control.ss(
            np.diag([-0.9999, -0.9, 0, 0.3, 0.6, 0.9]), np.ones(6), np.ones(6), 0, True
        ),
    ],
    ids=["poles at 0", "pole near -1"],
)
def test_extreme_discrete_poles(reduce, form, sys):
    assert_good(sys, reduce(form(sys), 3), 3)


@both_forms
def test_very_fast_sampling_gives_the_continuous_error(form):
    sampled = STABLE.sample(1e-6)
    reduced, report = iha_reduce(form(sampled), 4, full_output=True)
    expected = measure.hinf_error(STABLE, iha_reduce(STABLE, 4))
    assert report.error == pytest.approx(expected, rel=1e-2)
    z = np.exp(1e-6j * np.geomspace(1e-2, 1e2, 3000))
    swept = np.abs(measure.response(sampled - reduced, z)).max()
    assert swept == pytest.approx(report.error, rel=5e-3)


UNSTABLE = {
    "unstable": control.tf([1, 2], [1, -1, 3]),
    "integrator": control.tf(1, [1, 0]),
    "double integrator": control.tf([1, 1], [1, 0, 0]),
    "triple integrator": control.tf([1, 1, 1], [1, 0, 0, 0]),
    "undamped pair": control.tf(1, [1, 0, 4]),
}


@pytest.mark.slow
@every_reducer
@both_forms
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", UNSTABLE)
def test_unstable_and_marginal_poles_are_kept(reduce, form, dt, kind):
    stable, kept = (
        control.ss(s).sample(dt) if dt else control.ss(s)
        for s in (STABLE, UNSTABLE[kind])
    )
    sys = rotated(stable + kept)
    reduced = reduce(form(sys), 4 + kept.nstates)
    assert reduced.nstates == 4 + kept.nstates
    assert np.abs(kept.poles()[:, None] - reduced.poles()).min(axis=1).max() < 1e-4
    s = 1j * np.geomspace(3e-2, 30, 200)
    error = np.abs(measure.response(sys - reduced, np.exp(s * dt) if dt else s)).max()
    assert error < 6 * measure.balanced(stable)[1][4]


def test_report_of_an_unstable_system_speaks_of_its_stable_part():
    sys = rotated(STABLE + control.ss(UNSTABLE["double integrator"]))
    report = iha_reduce(sys, 6, full_output=True)[1]
    expected = measure.hinf_error(STABLE, iha_reduce(STABLE, 4))
    # The rotation changes the search's path, which ends within 1% of its bound.
    assert report.order == 6 and report.error == pytest.approx(expected, rel=1e-2)
    assert report.relative_error == pytest.approx(
        report.error / measure.peak(STABLE), rel=1e-3
    )


@every_reducer
def test_order_below_the_unstable_count_lists_the_poles(reduce):
    sys = STABLE + control.ss(np.diag([2.5, 0.75]), [1, 1], [1, 1], 0)
    with pytest.raises(ValueError, match=r"2\.5, 0\.75.*order 2 or more"):
        reduce(sys, 1)


@both_forms
def test_a_slow_stable_pole_is_stable(form):
    sys = rotated(
        control.ss(np.diag(-np.geomspace(1e-9, 1e-6, 6)), np.ones(6), np.ones(6), 0)
    )
    report = iha_reduce(form(sys), 0, full_output=True)[1]
    assert report.lower_bound == pytest.approx(sys.dcgain() / 2, rel=0.01)


def test_error_lost_in_the_rounding_of_a_stiff_model_warns():
    poles = np.array([1e-4, 1e-2, 1, 1e8, 1e4])
    sys = rotated(
        control.ss(np.diag(-poles), np.ones(5), poles * [1, 1, 1, 1, 1e-7], 0)
    )
    with pytest.warns(ReductionWarning, match="ill-conditioned"):
        assert not iha_reduce(sys, 4, full_output=True)[1].converged


@pytest.mark.parametrize("speed", [1e6, 1e9])
def test_series_connection_through_a_very_fast_lag(speed):
    mode = control.ss(control.tf(9, [1, 0.12, 9]))
    sys = mode * control.ss(control.tf(speed, [1, speed])) * mode
    reduced, report = iha_reduce(sys, 2, full_output=True)
    assert report.error == pytest.approx(
        measure.hinf_error(mode * mode, reduced), rel=1e-3
    )


def chain(n):
    A = np.eye(n, k=-1) - 2.2 * np.eye(n) + np.eye(n, k=1)
    return control.ss(A, np.eye(n, 1), np.eye(1, n, n // 3), 0)


MODAL = control.ss(
    np.diag(-np.geomspace(0.1, 10, 12)), np.ones(12), np.cos(np.arange(12)), 0
)


@pytest.mark.slow
@both_forms
@pytest.mark.parametrize(
    "sys",
    [random_system(4, 14, 2, 2), chain(40), MODAL],
    ids=["full", "chain", "modal"],
)
def test_relative_error_does_not_depend_on_units(form, sys):
    ramp = np.geomspace(1e-8, 1e8, sys.nstates)
    variants = [
        similar(sys, np.diag(s))
        for s in (ramp, np.random.default_rng(0).permutation(ramp))
    ]
    variants += [control.ss(t * sys.A, t * sys.B, sys.C, 0) for t in (1e-9, 1e9)]
    variants += [control.ss(sys.A, sys.B, g * sys.C, 0) for g in (1e-12, 1e12)]
    expected = measure.hinf_error(sys, iha_reduce(sys, 3)) / measure.peak(sys)
    found = [
        iha_reduce(form(v), 3, full_output=True)[1].relative_error for v in variants
    ]
    np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("tf", "order"),
    [
        (control.tf(*scipy.signal.butter(6, 1e-3, analog=True)), 4),
        (
            control.zpk(
                -np.geomspace(2e-3, 5e3, 15), -np.geomspace(1e-3, 1e4, 16), 1e4
            ),
            6,
        ),
        (control.zpk([], -np.geomspace(1e-3, 1e4, 16), 1e8), 3),
        (
            control.tf(
                [[[1], [1, 2]], [[0], [3, 1]]], [[[1, 1, 4], [1, 3, 1]], [[1], [1, 5]]]
            ),
            3,
        ),
    ],
    ids=["butterworth", "seven decades", "seven decades, no zeros", "MIMO"],
)
def test_transfer_functions_are_converted_safely(tf, order):
    reduced, report = iha_reduce(tf, order, full_output=True)
    s = 1j * np.geomspace(1e-7, 1e8, 6000)
    swept = measure.gain(tf(s, squeeze=False) - measure.response(reduced, s)).max()
    assert measure.is_stable(reduced) and reduced.nstates == order
    assert swept == pytest.approx(report.error, rel=5e-3)
    assert report.error < 2 * report.lower_bound
    assert mismatch(tf, hankel_reduce(tf, order), s[::20]) < 3 * report.relative_error
    if tf.issiso():
        h2_optimal = irka(tf, order)
        assert mismatch(tf, h2_optimal, -h2_optimal.poles()) < 1e-8


def test_discrete_transfer_function_with_poles_crowded_at_one():
    zeros, poles, gain = scipy.signal.butter(5, 0.005, output="zpk")
    reduced, report = iha_reduce(
        control.zpk(zeros, poles, gain, True), 3, full_output=True
    )
    z = np.exp(1j * np.geomspace(1e-5, np.pi, 3000))
    exact = gain * np.prod((z[:, None] - zeros) / (z[:, None] - poles), axis=1)
    assert np.abs(exact - reduced(z)).max() == pytest.approx(report.error, rel=1e-3)


def test_sampled_transfer_function_keeps_its_double_integrator():
    reduced = iha_reduce(control.tf(1, [1, 3, 2, 1, 0, 0]).sample(0.05), 3)
    assert np.sum(abs(reduced.poles() - 1) < 1e-12) == 2


def test_an_integrator_shared_by_entries_counts_once():
    tf = control.tf([[[1]], [[2, 1]]], [[[1, 1, 0]], [[1, 3, 0]]])
    reduced = iha_reduce(tf, 3)
    assert mismatch(tf, reduced) < 1e-10


@every_reducer
@both_forms
def test_non_minimal_model_comes_back_exact_and_smaller(reduce, form):
    A = np.eye(50, k=-1) - 2 * np.eye(50) + np.eye(50, k=1)
    A[3, 2] = 0
    sys = control.ss(A, np.eye(50, 1), np.arange(50.0) ** 2, 0)
    with pytest.warns(ReductionWarning, match="3 state"):
        reduced = reduce(form(sys), 9)
    assert reduced.nstates == 3 and mismatch(sys, reduced) < 1e-10


@every_reducer
@both_forms
@pytest.mark.parametrize(
    "sys",
    [
        control.ss(np.eye(9, k=1) - np.eye(9), np.eye(9)[-1], np.eye(9)[0], 0),
        rotated(control.ss(np.eye(9, k=1) - np.eye(9), np.eye(9)[-1], np.eye(9)[0], 0)),
        with_d(random_system(2, 9, 1, 3), [[1, -2, 3]]),
        with_d(random_system(2, 9, 3, 1), [[1], [-2], [3]]),
    ],
    ids=["Jordan", "rotated Jordan", "1x3", "3x1"],
)
def test_defective_and_non_square_systems(reduce, form, sys):
    assert_good(sys, reduce(form(sys), 4), 4)


@every_reducer
@both_forms
@pytest.mark.parametrize(
    "sys",
    [
        control.ss(STABLE.A, 0 * STABLE.B, STABLE.C, 2),
        control.ss([], [], [], [[1, 2]], dt=0),
    ],
    ids=["zero B", "static"],
)
def test_systems_without_dynamics(reduce, form, sys):
    with pytest.warns(ReductionWarning, match="0 state"):
        reduced = reduce(form(sys), 2)
    assert reduced.nstates == 0
    np.testing.assert_array_equal(reduced.D, sys.D)
    np.testing.assert_array_equal(reduce(form(sys), 0).D, sys.D)


@every_reducer
def test_order_zero_and_orders_of_n_or_more(reduce):
    static = reduce(STABLE, 0)
    assert static.nstates == 0
    assert measure.hinf_error(STABLE, static) <= 1.000001 * measure.peak(STABLE)
    assert mismatch(STABLE, reduce(STABLE, 10)) < 1e-10
    with pytest.warns(ReductionWarning, match="10 state"):
        assert mismatch(STABLE, reduce(STABLE, 11)) < 1e-10


@every_reducer
def test_read_only_arrays(reduce):
    sys = random_system(0, 8)
    for matrix in (sys.A, sys.B, sys.C, sys.D):
        matrix.flags.writeable = False
    assert_good(random_system(0, 8), reduce(sys, 3), 3)
