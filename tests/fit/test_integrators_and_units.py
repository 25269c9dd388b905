"""`integrators`, `input_weight`, `output_weight`, and the report's `misfit`."""

import control
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models import sweeps
from testbed.models.generated import random_system, with_noise
from testbed.models.networks import rlc_ladder

from control_iha import ReductionWarning, loewner_realization

s = control.tf("s")
OMEGA = np.geomspace(0.03, 30, 150)


def sampled(system, noise=0.0, omega=OMEGA):
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    clean = measure.response(control.ss(system), points)
    values = with_noise(clean, noise, 0, proportional=True)
    return control.frd(values, omega, dt=system.dt), clean, points


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("system", "count"),
    [(2 / s, 1), (3 + 1 / s, 1), ((s + 2) / s**2 / (s + 0.3), 2)],
    ids=["integrator", "PI", "mass"],
)
def test_integrators_are_exact_and_count_in_the_order(system, count, dt, noise):
    system = control.ss(system).sample(dt) if dt else control.ss(system)
    data, clean, points = sampled(system, noise)
    model, report = loewner_realization(
        data, integrators=count, weights="relative", full_output=True
    )
    assert model.nstates == report.order == system.nstates and model.dt == dt
    assert np.count_nonzero(model.poles() == bool(dt)) == count
    np.testing.assert_allclose(model(points), clean.ravel(), rtol=noise + 1e-8)
    assert report.peak_gain == np.inf and "nan" not in str(report)
    assert np.isfinite(report.plot().lines[0, 0][1].get_ydata()).all()


def test_a_sampled_integrator_up_to_the_nyquist_frequency():
    system = control.ss(1 / s / (s + 1)).sample(0.1)
    data, clean, points = sampled(system, 0, np.linspace(0, 10 * np.pi, 100)[1:])
    model = loewner_realization(data, integrators=1, feedthrough=0)
    assert model.nstates == 2 and not model.D.any()
    np.testing.assert_allclose(model(points), clean.ravel(), rtol=1e-7)


@settings(max_examples=6)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3))
def test_each_direction_of_the_narrower_side_has_its_integrator(seed, p, m):
    rng, narrow = np.random.default_rng(seed), min(p, m)
    B, C = rng.normal(size=(narrow, m)), rng.normal(size=(p, narrow))
    system = random_system(seed, 3, p, m) + control.ss(np.zeros((narrow,) * 2), B, C, 0)
    data, clean, points = sampled(system)
    model = loewner_realization(data, narrow + 3, integrators=1, feedthrough=0)
    assert np.count_nonzero(model.poles() == 0) == narrow and not model.D.any()
    np.testing.assert_allclose(measure.response(model, points), clean, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["normal", "low"])
def test_a_motion_stage_is_right_a_decade_below_its_sweep(effort):
    data, response = sweeps.motion_stage(0)
    model = loewner_realization(data, weights="relative", integrators=2, effort=effort)
    points = 2j * np.pi * np.geomspace(0.2, 1500, 2000)
    assert np.mean(abs(model(points) / response(points) - 1) < 0.01) > 0.99


@pytest.mark.slow
def test_at_a_low_order_the_integrator_is_fitted_with_the_rest():
    """With relative weights, G = H / s is the same problem as H itself."""
    omega, lags = OMEGA / 10, 1 / (s + 1) ** 4
    options = {"weights": "relative", "full_output": True}
    own = loewner_realization(
        control.frd(lags / s, omega), 3, integrators=1, feedthrough=0, **options
    )
    plain = loewner_realization(control.frd(lags, omega), 2, **options)
    assert own[1].misfit == pytest.approx(plain[1].misfit, rel=0.01)


@pytest.mark.slow
def test_tol_and_max_order_count_the_integrators():
    data = sampled(1 / s / (s + 1) / (s + 4) / (s + 20), 1e-7)[0]
    model, report = loewner_realization(data, integrators=1, tol=1e-3, full_output=True)
    assert report.relative_error <= 1e-3 and model.nstates < 4
    assert loewner_realization(data, integrators=1, max_order=2).nstates == 2


def mixed_units():
    """Return a force beside a moment, and weights that even them out."""
    even = control.append(*(control.ss(s / (s**2 + a * s + a)) for a in (2.5, 0.6)))
    Wo, Wi = np.diag([1e-2, 1e-6]), np.diag([3, 0.1])
    return np.linalg.inv(Wo) * even * np.linalg.inv(Wi), Wo, Wi


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["normal", "low"])
def test_weights_rescue_a_channel_in_small_units(effort):
    system, Wo, Wi = mixed_units()
    data, clean, points = sampled(system, 0.01)
    options = {"weights": "relative", "effort": effort, "dc_gain": 0}
    with pytest.warns(ReductionWarning, match="of output 0.*output_weight"):
        loewner_realization(data, 2, **options)
    model, report = loewner_realization(
        data, output_weight=Wo, input_weight=Wi, full_output=True, **options
    )
    fitted = measure.response(model, points)
    for k in 0, 1:
        assert measure.rms(fitted[k, k] - clean[k, k]) < 0.01 * measure.rms(clean[k, k])
    errors, values = (
        Wo @ x.transpose(2, 0, 1) @ Wi for x in (fitted - data.frdata, data.frdata)
    )
    shares = np.linalg.norm(errors, axis=(1, 2)) / np.linalg.norm(values, axis=(1, 2))
    assert report.misfit == pytest.approx(measure.rms(shares))
    assert report.relative_error == pytest.approx(abs(errors).max() / abs(values).max())
    assert report.max_error == pytest.approx(abs(fitted - data.frdata).max())


def test_full_weights_with_exact_values_and_integrators():
    rng = np.random.default_rng(0)
    system = random_system(0, 3, 3, 2) + control.ss(
        np.zeros((2, 2)),
        np.eye(2),
        rng.normal(size=(3, 2)),
        D := rng.normal(size=(3, 2)),
    )
    data, clean, points = sampled(system)
    weights = {
        "output_weight": rng.normal(size=(3, 3)),
        "input_weight": [[1, 5], [0, 2]],
    }
    model = loewner_realization(data, integrators=1, feedthrough=D, **weights)
    assert model.nstates == 5 and np.array_equal(model.D, D)
    np.testing.assert_allclose(measure.response(model, points), clean, atol=1e-7)


def test_ports_that_are_weighted_alike_stay_passive():
    units = np.diag([1, 300.0])
    data, clean, points = sampled(units * rlc_ladder(3, 2, 0.3) * units, 0, OMEGA / 5)
    weights = dict.fromkeys(["input_weight", "output_weight"], np.linalg.inv(units))
    model = loewner_realization(data, passive="impedance", **weights)
    assert measure.passivity_margin(model, "impedance") > -1e-9 * abs(clean).max()
    np.testing.assert_allclose(measure.response(model, points), clean, rtol=1e-5)


@pytest.mark.slow
def test_weights_from_a_coherence_beat_the_coherence_itself():
    """The recipe of the manual, on a simulated test with a noisy sensor."""
    plant = control.ss(
        1e4 / (s**2 + 6 * s + 900) / (s + 3) + 300 / (s**2 + 9 * s + 4e4)
    ).sample(0.005)
    rng = np.random.default_rng(0)
    force = rng.standard_normal(2**16)
    motion = scipy.signal.lfilter(
        *(x[0][0] for x in (control.tf(plant).num, control.tf(plant).den)),
        np.append(0, force[:-1]),
    )
    motion += 0.01 * rng.standard_normal(len(force))
    options = {"fs": 200, "nperseg": 2048}
    hz, cross = scipy.signal.csd(force, motion, **options)
    values = (cross / scipy.signal.welch(force, **options)[1])[2:-1]
    c = scipy.signal.coherence(force, motion, **options)[1][2:-1]
    data = control.frd(values, 2 * np.pi * hz[2:-1], dt=0.005)
    points = np.exp(1j * data.omega[:400] * 0.005)
    recipe, naive = (
        measure.rms(loewner_realization(data, 5, weights=w)(points) / plant(points) - 1)
        for w in (np.sqrt(c / (1 - c)) / abs(values), c)
    )
    assert recipe < 0.01 and recipe < 0.8 * naive


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integrators": -1}, "0 or more"),
        ({"integrators": True}, "must be an integer"),
        ({"integrators": 2, "order": 3}, "order=3 is too low.* 4 state"),
        ({"integrators": 1, "max_order": 1}, "max_order=1 is too low"),
        ({"integrators": 1, "dc_gain": 0}, "integrators.* with dc_gain"),
        ({"integrators": 1, "passive": "impedance"}, "integrators.* with passive"),
        ({"integrators": 1, "points": 1j * np.arange(9)}, "0 Hz.*weight of 0"),
        ({"input_weight": np.eye(3)}, "input_weight must be 2 x 2"),
        ({"output_weight": np.ones((2, 2))}, "output_weight must be invertible"),
        ({"output_weight": 1 / (s + 1)}, "output_weight must be a constant"),
        ({"input_weight": np.diag([1, 2]), "passive": "impedance"}, "transpose"),
        ({"input_weight": np.diag([1, 2]), "passive": "scattering"}, "one unit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        loewner_realization(
            np.ones((2, 2, 9)), **{"points": 1j * np.arange(1, 10)} | options
        )
