"""Data with a long delay, networks, and the levels of effort."""

import control
import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure, ngspice
from testbed.models import measured
from testbed.models.generated import random_system, separated_modes, with_noise

from control_iha import ReductionWarning, loewner_realization, write_spice

OMEGA = np.geomspace(0.03, 30, 300)


def rms_error(model, network):
    response = measure.response(model, 2j * np.pi * network.f)
    return measure.rms(response - network.s.transpose(1, 2, 0))


def noisy(seed, order, outputs, inputs, level=1e-4):
    clean = measure.response(
        random_system(seed, order, outputs, inputs, damping=0.1), 1j * OMEGA
    )
    values = with_noise(clean, level, seed)
    return control.frd(values, OMEGA), measure.rms(values - clean)


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["low", "normal"])
def test_the_search_crosses_the_plateau_of_a_delay(effort):
    line = measured.lossy_line(30)
    model, report = loewner_realization(line, effort=effort, full_output=True)
    assert report.rms_error == pytest.approx(rms_error(model, line))
    assert report.rms_error < 1.1 * np.sqrt(2) * 1e-3
    assert measure.is_stable(model) and 120 < model.nstates < 320
    assert model.dcgain()[1, 0] == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_a_weak_delay_behind_a_strong_reflection_is_found():
    line = measured.lossy_line(15, noise=1e-5, count=400)
    line.s = 0.05 * line.s + 0.9 / (1 + 1j * line.f / 1e10)[:, None, None] * np.eye(2)
    assert rms_error(loewner_realization(line), line) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["low", "normal"])
def test_a_tolerance_and_an_order_on_a_long_line(effort):
    line = measured.lossy_line(25, noise=1e-5, count=500)
    model, report = loewner_realization(line, tol=0.01, effort=effort, full_output=True)
    assert report.relative_error <= 0.01 and model.nstates < 140
    model = loewner_realization(line, 131, effort=effort)
    assert model.nstates == 131 and rms_error(model, line) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("is_measured", [False, True])
def test_a_passive_channel_carries_a_step_through_spice(is_measured, request, folder):
    network, delay = measured.lossy_line(30, noise=1e-4), 3e-9
    if is_measured:
        request.getfixturevalue("data")
        network, delay = measured.network(measured.BACKPLANE), 2.3e-9
    model = loewner_realization(network, passive="scattering")
    assert rms_error(model, network) < 3e-3
    omega = 2 * np.pi * np.linspace(0, 3 * network.f[-1], 1500)
    assert measure.gain(measure.response(model, 1j * omega)).max() <= 1 + 1e-9
    write_spice(model, file := folder / "line.cir", kind="scattering", name="line")
    time, wave = ngspice.step_through(file, "line", network.nports, 20e-9)
    assert time[np.argmax(wave > 0.5)] == pytest.approx(delay, rel=0.05)
    assert wave[-1] == pytest.approx(0.975, abs=0.025)


def test_too_few_states_for_a_delay_are_named_as_the_cause():
    with pytest.warns(
        ReductionWarning, match=r"delay needs over 1[12]\d.*higher max_order"
    ):
        model = loewner_realization(measured.lossy_line(30), max_order=30, effort="low")
    assert model.nstates <= 30


def test_a_phase_that_rises_is_named_as_the_cause():
    line = measured.lossy_line(10, count=200)
    line.s = line.s.conj()
    with pytest.warns(ReductionWarning, match="phase"):
        loewner_realization(line, effort="low")


def test_noise_is_named_as_the_cause():
    values = np.random.default_rng(0).standard_normal((300, 2)) @ [1, 1j]
    with pytest.warns(ReductionWarning, match="it is mostly noise"):
        loewner_realization(control.frd(values, OMEGA), effort="low")


@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_low_effort_is_stable_and_near_the_noise(seed, outputs, inputs, has_order):
    data, noise = noisy(seed, 8, outputs, inputs)
    order = 8 if has_order else None
    model, report = loewner_realization(data, order, effort="low", full_output=True)
    assert measure.is_stable(model)
    assert (
        model.nstates == 8
        if has_order
        else 0 < model.nstates <= 24 * min(outputs, inputs)
    )
    assert report.rms_error == pytest.approx(measure.fit_error(model, data))
    assert report.rms_error < 1.5 * noise


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_low_effort_is_free_of_units(scale):
    data, _ = noisy(0, 10, 2, 2)
    other = control.frd(data.frdata / scale, scale * OMEGA)
    first, second = (loewner_realization(d, effort="low") for d in (data, other))
    errors = measure.fit_error(first, data), scale * measure.fit_error(second, other)
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("pole", [-0.5, 0.5])
def test_low_effort_gives_exact_data_back(dt, pole):
    system = separated_modes(0, 4) + control.ss(pole, 1, 1, 0)
    system = system.sample(dt) if dt else system
    data = control.frd(system, OMEGA)
    model = loewner_realization(data, effort="low", stable=pole < 0)
    assert measure.fit_error(model, data) < 1e-9 * abs(data.frdata).max()


@pytest.mark.slow
def test_high_effort_searches_further_and_is_never_worse(steps):
    data, _ = noisy(3, 30, 2, 2, 1e-3)
    normal, usual = loewner_realization(data, 9), steps()
    high = loewner_realization(data, 9, effort="high")
    assert steps() > usual
    assert measure.fit_error(high, data) <= 1.0001 * measure.fit_error(normal, data)


def blocking_capacitor():
    hertz = np.linspace(0, 1e10, 201)
    s = 2j * np.pi * hertz
    y = 1e-5 * s / (1 + 1e-7 * s * (5 + 1e-9 * s))
    S = np.array([[1 + 0 * y, y], [y, 1 + 0 * y]]) / (1 + y) * np.exp(-5e-11 * s)
    return skrf.Network(f=hertz, s=S.transpose(2, 0, 1).round(4), f_unit="Hz")


@pytest.mark.parametrize("effort", ["low", "normal"])
def test_a_networks_sample_at_0_hz_is_data(effort):
    model = loewner_realization(blocking_capacitor(), effort=effort)
    np.testing.assert_allclose(model.dcgain(), np.eye(2), atol=2e-3)


def test_a_sample_that_is_weighted_is_not_dropped():
    network = blocking_capacitor()
    data = control.frd(network.s[:, 1, 0], 2 * np.pi * network.f)
    assert abs(loewner_realization(data, weights=np.ones(201)).dcgain()) < 2e-3


def rising_reflection():
    hertz = np.linspace(1e9, 1.1e10, 300)
    x, noise = (
        1j * hertz / hertz[-1],
        np.random.default_rng(0).standard_normal((300, 2)),
    )
    return hertz, 0.06 * x + 0.002 / (1 + 3 * x) + 1e-4 * noise @ [1, 1j]


@pytest.mark.slow
def test_s_parameters_get_no_term_in_s():
    hertz, S = rising_reflection()
    network = skrf.Network(f=hertz, s=S, f_unit="Hz")
    with pytest.warns(ReductionWarning, match="outside.*passive='scattering'"):
        assert measure.peak(loewner_realization(network)) < 100
    model = loewner_realization(network, passive="scattering")
    assert measure.peak(model) <= 1 and rms_error(model, network) < 2e-3


def test_messages_of_a_network_are_in_hertz():
    line = measured.lossy_line(1, count=100)
    line.s[49] *= 2
    with pytest.warns(ReductionWarning, match=r"not passive.* at 5e\+09 Hz"):
        loewner_realization(line, 6, passive="scattering", effort="low")


def test_a_network_is_plotted_in_decibels_against_hertz():
    system = random_system(0, 6, 3, 3, damping=0.3)
    S = measure.response(system, 2j * np.pi * OMEGA).transpose(2, 0, 1)
    S[:, 2, 1] += 1e-3 * abs(S).max() * np.cos(np.arange(300) ** 2)
    network = skrf.Network(f=OMEGA, s=S / abs(S).max() / 3, f_unit="Hz")
    plot = loewner_realization(network, 6, full_output=True)[1].plot()
    entries, (data, fit, limit) = plot.lines[0]
    labels = [line.get_label() for line in entries]
    hertz, decibels = entries[labels.index("S32") - 1].get_data()
    np.testing.assert_allclose([hertz, decibels], [OMEGA, network.s_db[:, 2, 1]])
    np.testing.assert_allclose(data.get_ydata(), np.linalg.norm(network.s, 2, (1, 2)))
    assert len(entries) == 9 and limit.get_ydata()[0] == 1
    assert fit.get_xdata().max() > OMEGA[-1]


def test_lossless_data_let_no_numpy_warning_out():
    square = np.linspace(1.2, 1.7, 30) ** 2
    index = np.sqrt(
        1 + 3.0249 / (1 - 0.0183171 / square) + 40314 / (1 - 1537208 / square)
    )
    omega = 2 * np.pi / np.sqrt(square)
    data = 1j * omega * index.round(4) ** 2
    model = loewner_realization(control.frd(data, omega))
    np.testing.assert_allclose(model(1j * omega), data, rtol=1e-3)
