"""Plain sweeps beside textbook vector fitting, and the warnings of a poor fit."""

import control
import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models import measured, sweeps
from testbed.models.generated import with_noise

from control_iha import ReductionWarning, loewner_realization

OMEGA = np.geomspace(0.01, 100, 200)
S = 1j * OMEGA
each_effort = pytest.mark.parametrize("effort", ["normal", "low"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::control_iha.ReductionWarning")
@pytest.mark.parametrize(("effort", "limit"), [("normal", 1.1), ("low", 1.25)])
@given(st.integers(0, 199))
def test_a_plain_sweep_does_not_lose_to_vector_fitting(effort, limit, seed):
    data, order, options = sweeps.plain_sweep(seed)
    model = loewner_realization(data, order, effort=effort, **options)
    assert sweeps.misfit_over_vector_fittings(model, data, order, options) < limit


@each_effort
@pytest.mark.parametrize("lags", [2, 3, 4])
def test_a_first_order_fit_of_equal_lags_is_the_best_of_a_scan(lags, effort):
    values = (S + 1) ** -lags
    model = loewner_realization(values, 1, points=S, feedthrough=0, effort=effort)
    shapes = 1 / (S + np.geomspace(0.1, 1, 500)[:, None])
    gains = (shapes.conj() @ values).real / (abs(shapes) ** 2).sum(axis=1)
    best = np.linalg.norm(gains[:, None] * shapes - values, axis=1).min()
    assert np.linalg.norm(model(S) - values) < 1.01 * best


def test_low_effort_follows_an_integrator_and_a_free_mass():
    omega = np.linspace(0.01, 10, 100)
    data = control.frd(2 / (1j * omega), omega)
    model = loewner_realization(data, 1, effort="low", feedthrough=0)
    np.testing.assert_allclose(model(1j * omega), data.frdata.ravel(), rtol=0.01)
    data, response = sweeps.motion_stage(1)
    model = loewner_realization(data, weights="relative", effort="low")
    points = 1j * data.omega[:100]
    np.testing.assert_allclose(model(points), response(points), rtol=0.05)


@each_effort
@pytest.mark.parametrize(
    ("options", "cause"),
    [({"order": 2}, "delay needs over.*order is too low"), ({"tol": 1.5}, "lower it")],
)
def test_missing_most_of_the_data_warns_at_any_order(options, cause, effort):
    omega = np.linspace(0.1, 30, 300)
    data = control.frd(np.exp(-3j * omega), omega)
    with pytest.warns(ReductionWarning, match=r"misses \d+% of the data.*" + cause):
        loewner_realization(data, effort=effort, **options)


@each_effort
@pytest.mark.parametrize("order", [None, 6])
def test_the_opposite_sign_of_the_phase_is_named(order, effort):
    omega = np.linspace(0.5, 12, 250)
    modes = sum(control.tf(w, [1, 0.01 * w, w * w]) for w in (3, 4, 5.5))
    values = with_noise(modes(1j * omega), 0.1, 0, proportional=True).conj()
    with pytest.warns(ReductionWarning) as caught:
        model = loewner_realization(control.frd(values, omega), order, effort=effort)
    assert "Conjugate them" in str(caught[0].message) and model.nstates <= 12
    mended = loewner_realization(control.frd(values.conj(), omega), 6, effort=effort)
    assert abs(mended.poles().imag).max() == pytest.approx(5.5, rel=0.01)


@pytest.mark.filterwarnings("ignore:the model's gain")
@pytest.mark.parametrize("sign", [1, -1])
def test_lossless_data_are_not_taken_for_reversed(sign):
    """Their conjugate is their negative. One of the noises circles anticlockwise."""
    points = 1j * np.arange(16.5, 304) / 32
    clean = sum(points / (points**2 + rate**2) for rate in range(1, 10))
    noise = sign * (with_noise(clean, 1e-5, 0) - clean)
    model = loewner_realization(clean + noise, points=points, effort="low")
    assert model.nstates >= 18 and measure.rms(model(points) - clean) < measure.rms(
        noise
    )


def test_a_violation_beside_the_band_is_mended_where_it_is():
    """The fit is exact, so any mending is many orders above its error."""
    line = control.tf(*control.pade(6, 10)) * control.tf(0.6, [0.2, 1])
    system = control.ss(line) + control.ss(control.tf([0.14, 0], [1, 0.1, 5.3**2]))
    omega = np.linspace(0.02, 5, 300)
    data = control.frd(system, omega)
    assert measure.peak(system) > 1.2 > 1 > abs(data.frdata).max()
    model = loewner_realization(data, passive="scattering", effort="low")
    assert measure.peak(model) <= 1 + 1e-9 and measure.fit_error(model, data) < 0.01


def test_a_passive_fit_that_is_far_worse_than_the_free_one_warns():
    omega = np.linspace(0.02, 0.5, 100)
    data = control.frd(control.tf([1.9, 0], [1, 1]), omega)
    with pytest.warns(ReductionWarning, match="passive model misses.*a free one only"):
        loewner_realization(data, 1, passive="scattering")


@pytest.mark.slow
def test_passivity_costs_a_long_channel_little(data):
    whole = measured.whisper()
    network = whole[: len(whole.f) // 4]
    model, report = loewner_realization(network, passive="scattering", full_output=True)
    beyond = measure.response(
        model, 2j * np.pi * np.linspace(0, 2, 999) * network.f[-1]
    )
    assert report.max_error < 0.005 and measure.gain(beyond).max() <= 1 + 1e-9


def test_the_plot_shows_a_resonance_between_two_samples():
    system = control.ss(control.tf(9, [1, 1e-3, 26.3]))
    data = control.frd(system, np.linspace(0.5, 20, 79))
    curve = loewner_realization(data, full_output=True)[1].plot().lines[0, 0][1]
    assert curve.get_ydata().max() == pytest.approx(measure.peak(system), rel=0.03)


def test_a_networks_plot_has_its_strongest_transmission():
    """The four reflections have the most noise."""
    values = np.zeros((200, 4, 4), complex)
    values[:, 2, 0] = 0.5 / (S + 1)
    values[:, range(4), range(4)] = with_noise(0.3 / (S[:, None] + [1] * 4), 1e-3, 0)
    network = skrf.Network(f=OMEGA / (2 * np.pi), s=values, f_unit="Hz")
    with pytest.warns(ReductionWarning, match="misses"):
        report = loewner_realization(network, 1, full_output=True)[1]
    assert "S31" in [line.get_label() for line in report.plot().lines[0, 0]]
