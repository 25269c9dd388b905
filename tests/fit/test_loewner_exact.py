"""`loewner_realization` on samples of rational functions."""

import control
import numpy as np
import pytest
from helpers import mismatch, with_d
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import random_system

from control_iha import ReductionWarning, loewner_realization

OMEGA = np.geomspace(0.03, 30, 61)
PLAIN = {"stable": False, "refine": False}
ports = st.integers(1, 3)


def slopes(sys, points):
    resolvents = (np.linalg.inv(s * np.eye(sys.nstates) - sys.A) for s in points)
    return np.stack([-sys.C @ R @ R @ sys.B for R in resolvents], axis=2)


@pytest.mark.parametrize("options", [{}, PLAIN])
@given(st.integers(0, 10_000), st.integers(1, 10), ports, ports, st.booleans())
def test_rational_function_comes_back_at_its_order(options, seed, order, p, m, has_d):
    sys = with_d(
        random_system(seed, order, p, m), has_d * np.arange(1, p * m + 1).reshape(p, m)
    )
    model = loewner_realization(control.frd(sys, OMEGA), **options)
    assert model.nstates == order and mismatch(sys, model) < 1e-8
    np.testing.assert_allclose(model.D, sys.D, atol=1e-8)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
@pytest.mark.parametrize("has_slopes", [False, True])
@pytest.mark.parametrize("dt", [None, 0.2])
def test_any_complex_points_with_or_without_derivatives(shape, has_slopes, dt):
    sys = with_d(random_system(1, 5, *shape), np.ones(shape))
    sys = sys.sample(dt) if dt else sys
    points = np.array([2, 0.1 + 1j, 3 - 2j, 3 + 2j, -0.5 + 4j, 0.2 - 0.3j, 7, 1.5j])
    model = loewner_realization(
        sys(points),
        points=points,
        dt=dt,
        derivatives=slopes(sys, points) if has_slopes else None,
    )
    assert model.nstates == 5 and model.dt == (dt or 0) and mismatch(sys, model) < 1e-8


@pytest.mark.parametrize("options", [{}, PLAIN, {"order": 4}])
def test_as_many_hermite_points_as_states_suffice(options):
    sys, points = random_system(2, 4), np.array([0.3, 1 + 1j, 4])
    model = loewner_realization(
        sys(points), points=points, derivatives=slopes(sys, points), **options
    )
    assert model.nstates == 4 and mismatch(sys, model) < 1e-8


def test_plain_realization_interpolates_whatever_it_is_given():
    points = 1j * np.arange(1.0, 7)
    values = np.exp(-np.sqrt(points))
    model = loewner_realization(values, points=points, **PLAIN)
    np.testing.assert_allclose(model(points), values, rtol=1e-8)


def test_unsorted_repeated_negative_and_zero_frequencies():
    sys = random_system(3, 6)
    omega = np.random.default_rng(0).permutation(
        np.concatenate([OMEGA, OMEGA[:9], -OMEGA[5:20], [0]])
    )
    assert (
        mismatch(sys, loewner_realization(control.frd(sys(1j * omega), omega))) < 1e-8
    )


def test_real_typed_values():
    sys, points = random_system(3, 3, poles="real"), np.geomspace(0.05, 20, 15)
    model = loewner_realization(sys(points).real.tolist(), points=points)
    assert model.nstates == 3 and mismatch(sys, model) < 1e-8


@pytest.mark.parametrize("value", [0, 2.5])
def test_constant_data_give_a_static_gain(value):
    model = loewner_realization(control.frd(np.full(len(OMEGA), value), OMEGA))
    assert model.nstates == 0 and model.D.item() == pytest.approx(value)


def test_ten_decades():
    poles, s = -np.geomspace(1e-4, 1e4, 9), 1j * np.geomspace(1e-5, 1e5, 201)
    values = (-poles / (s[:, None] - poles)).sum(axis=1)
    model = loewner_realization(values, points=s)
    assert model.nstates == 9
    np.testing.assert_allclose(model(s), values, rtol=1e-8)


@pytest.mark.parametrize("dt", [0.1, True])
def test_discrete_frd_up_to_nyquist_keeps_labels_and_dt(dt):
    sampled = with_d(random_system(4, 6, 2, 1), [[1], [0]]).sample(0.1)
    sys = control.ss(sampled.A, sampled.B, sampled.C, sampled.D, dt)
    z = np.exp(1j * np.linspace(0, np.pi, 101))
    data = control.frd(
        sys(z),
        np.linspace(0, np.pi / dt, 101),
        dt=dt,
        name="rig",
        inputs="f",
        outputs=["a", "b"],
    )
    model = loewner_realization(data)
    assert model.nstates == 6 and mismatch(sys, model, z) < 1e-8
    assert (model.dt, model.name) == (dt, "rig$reduced")
    assert (model.input_labels, model.output_labels) == (["f"], ["a", "b"])


@pytest.mark.parametrize("denominator", [[1, -0.5, 4], [1, 2, 0]])
def test_unstable_data(denominator):
    sys = control.tf([1, 1], denominator)
    data = control.frd(sys, OMEGA)
    assert mismatch(sys, loewner_realization(data, stable=False), 1j * OMEGA) < 1e-8
    pole = r"0\.25" if denominator[-1] else ""
    with pytest.warns(ReductionWarning, match=pole + ".*stable=False"):
        assert measure.is_stable(loewner_realization(data))


def test_an_order_above_the_true_one_warns():
    sys = random_system(0, 4)
    with pytest.warns(ReductionWarning, match="only 4"):
        assert mismatch(sys, loewner_realization(control.frd(sys, OMEGA), 9)) < 1e-8


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (control.frd([1, np.nan, 3], [1, 2, 3]), {}, "NaN.*index"),
        (control.frd([1, 2, 3], [1, np.nan, 3]), {}, "omega contains NaN"),
        ([1, 2, 3], {"points": [1, 2]}, "mismatched lengths: there are 2 points but 3"),
        ([1, 2], {"points": [1, 2], "derivatives": [1]}, "mismatched lengths: deriv"),
        ([1, 2], {"points": [1, 2], "weights": [1]}, "mismatched lengths: weights"),
        ([1, 2], {"points": [1, 2], "weights": [1, -1]}, "negative"),
        ([1, 2], {"points": [1, 2], "weights": "log"}, "'relative'"),
        ([1, 1], {"points": [1j, -1j]}, "too few points"),
        ([], {"points": []}, "too few points"),
        ([1, 2, 3], {"points": [1j, 2j, 3j], "order": 4}, "too few points for order 4"),
        ([1, 2], {}, "needs points"),
        (np.ones((2, 5)), {"points": range(5)}, "outputs x inputs x points"),
        ([1, 2], {"points": [1, 2], "order": 1, "tol": 0.1}, "not both"),
        ([1, 2], {"points": [1, 2], "order": 1, "max_order": 1}, "or max_order, not"),
        ([1, 2], {"points": [1, 2], "max_order": 1.5}, "max_order must be an integer"),
        ([1, 2], {"points": [1, 2], "progress": "yes"}, "progress must be True"),
        (control.frd([1, 2], [1, 2], dt=0.1), {"dt": 0.2}, "contradicts"),
        (control.tf(1, [1, 1]), {}, "iha_reduce"),
    ],
)
def test_bad_data_are_refused(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        loewner_realization(data, **options)
