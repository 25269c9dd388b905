"""`dc_gain` and `feedthrough` of a fit."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models import measured
from testbed.models.generated import random_system, with_noise

from control_iha import loewner_realization

OMEGA = np.geomspace(0.05, 20, 120)
# A coil with a resonance, and the radiation impedance of a buoy.
COIL = control.tf([1, 0.2], [0.1, 0.3, 1]) + 0.05
BUOY = control.tf([2, 0], [1, 1.2, 1.5]) + control.tf([0.5, 0], [1, 0.6, 6])


def sampled(system, level=1e-3, seed=0):
    points = np.exp(1j * OMEGA * system.dt) if system.dt else 1j * OMEGA
    clean = measure.response(control.ss(system), points)
    values = with_noise(clean, level, seed)
    return control.frd(values, OMEGA, dt=system.dt), measure.rms(values - clean)


def assert_has(model, dc_gain=None, feedthrough=None):
    if dc_gain is not None:
        np.testing.assert_allclose(model.dcgain(), dc_gain, rtol=1e-9, atol=1e-11)
    if feedthrough is not None:
        np.testing.assert_array_equal(model.D, feedthrough)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.integers(0, 1000),
    st.integers(1, 2),
    st.integers(1, 3),
    st.sampled_from([0, 0.1]),
    st.sampled_from(["low", "normal"]),
)
def test_true_values_hold_and_cost_nothing(seed, outputs, inputs, dt, effort):
    system = random_system(seed, 4, outputs, inputs, damping=0.2)
    system = system.sample(dt, "bilinear") if dt else system
    data, noise = sampled(system, seed=seed)
    pins = {
        "dc_gain": np.reshape(system.dcgain(), system.D.shape),
        "feedthrough": system.D,
    }
    model = loewner_realization(data, effort=effort, **pins)
    assert_has(model, system.dcgain(), system.D)
    assert measure.is_stable(model) and measure.fit_error(model, data) < 1.3 * noise


@pytest.mark.parametrize("effort", ["low", "normal"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 3},
        {"tol": 0.02},
        {"weights": "relative"},
        {"passive": "impedance"},
        {"order": 2, "refine": False},
    ],
    ids=str,
)
def test_a_dc_resistance_combines_with(options, effort):
    data, _ = sampled(COIL)
    model = loewner_realization(data, dc_gain=0.251, effort=effort, **options)
    assert_has(model, 0.251)
    assert measure.fit_error(model, data) < 0.02 * abs(data.frdata).max()


@pytest.mark.filterwarnings("ignore:the data are not passive")
@pytest.mark.parametrize("effort", ["low", "normal"])
@pytest.mark.parametrize("order", [None, 4])
def test_radiation_data_are_passive_and_vanish_at_both_ends(order, effort):
    data, noise = sampled(BUOY)
    pins = {"dc_gain": 0, "feedthrough": 0}
    model = loewner_realization(data, order, passive="impedance", effort=effort, **pins)
    assert_has(model, **pins)
    assert model(1j * np.geomspace(1e-5, 1e5, 3000)).real.min() > -1e-11
    assert measure.fit_error(model, data) < 2 * noise


@pytest.mark.slow
def test_a_value_that_exact_data_lack_is_kept_all_the_same():
    data = control.frd(COIL, OMEGA)
    model = loewner_realization(data, dc_gain=0.26)
    assert_has(model, 0.26)
    assert measure.fit_error(model, data) < 2e-3


def test_a_coil_keeps_its_term_in_s_beside_its_dc_resistance():
    values = with_noise(0.3 + 2j * OMEGA, 1e-4, 0)
    model = loewner_realization(control.frd(values, OMEGA), dc_gain=0.3)
    assert_has(model, 0.3)
    assert model(1e3j) == pytest.approx(2e3j, rel=0.02)


def test_one_state_is_enough_for_a_difference_of_rank_one():
    system = control.ss(-1, [[1, 2]], [[1], [3]], 0)
    data, noise = sampled(system)
    model = loewner_realization(data, 1, dc_gain=system.dcgain(), feedthrough=0)
    assert_has(model, system.dcgain(), 0)
    assert measure.fit_error(model, data) < 1.1 * noise


@pytest.mark.slow
def test_a_long_passive_line_conducts_exactly():
    through = np.array([[0, 1], [1, 0]])
    model, report = loewner_realization(
        measured.lossy_line(25, 1e-4, 600),
        dc_gain=through,
        passive="scattering",
        full_output=True,
    )
    assert_has(model, through)
    assert report.passivity_margin > -1e-11 and report.rms_error < 2e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dc_gain": -1, "passive": "impedance"}, "dc_gain contradicts passive"),
        (
            {"feedthrough": 1.1, "passive": "scattering"},
            "feedthrough contradicts passive",
        ),
        ({"dc_gain": [1, 2]}, "dc_gain must be 0, or 1 x 1"),
        ({"dc_gain": np.nan}, "dc_gain contains NaN"),
        ({"feedthrough": 1j}, "feedthrough is complex"),
        ({"dc_gain": True}, "dc_gain must be the value"),
        ({"dc_gain": 1, "feedthrough": 0, "order": 0}, "order=0 is too low"),
        ({"effort": "most"}, "unknown effort"),
    ],
)
def test_bad_values_are_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        loewner_realization(sampled(COIL)[0], **options)
