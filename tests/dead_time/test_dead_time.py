"""`fit_dead_time`, against closed forms and sweeps."""

import pickle

import control
import numpy as np
import pytest
from helpers import sparse
from testbed.models import measured, plants, sweeps

from control_iha import ReductionWarning, fit_dead_time, loewner_realization

LAGS = control.zpk([], [-1] * 4, 1)
S = 1j * np.linspace(1e-4, 40, 20_000)


def error(source, model, delay, s=S):
    return np.abs(source(s) - model(s) * np.exp(-s * delay)).max()


def briefly(source, order=None, **options):
    return fit_dead_time(source, order, effort="low", full_output=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("source", [LAGS, sparse(control.ss(LAGS)), lambda s: LAGS(s)])
def test_four_lags_reach_the_best_known_error(source):
    model, delay, report = briefly(source, 1)
    assert error(LAGS, model, delay) == pytest.approx(report.error, rel=0.002)
    assert report.error < 1.02 * 0.12 and delay == pytest.approx(1.555, rel=0.02)
    assert model.dcgain() == pytest.approx(1, rel=1e-8) and model.D.item() == 0
    assert (
        f"Gain 1, time constant {-1 / model.A.item():.4g}, delay {delay:.4g}."
        in str(report)
    )
    assert pickle.loads(pickle.dumps(report)) == report


@pytest.mark.slow
@pytest.mark.parametrize(("order", "best"), [(1, 0.07015), (2, 0.008695)])
@pytest.mark.parametrize("rate", [1, 1e5])
def test_lags_behind_a_long_delay(order, best, rate):
    def plant(s):
        return np.exp(-10 * s / rate) / np.polyval([1.5, 5, 4.5, 1], s / rate)

    model, delay, report = fit_dead_time(plant, order, full_output=True)
    assert error(plant, model, delay, rate * S) == pytest.approx(report.error, rel=0.01)
    assert report.error < 1.02 * best


@pytest.mark.slow
def test_a_plant_without_a_delay_gets_none():
    _, delay, report = briefly(control.tf([1, 1], [1, 5, 6]), 2)
    assert 0 <= delay < 1e-6 and report.error < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("pole", [0, 0.2])
def test_an_integrator_or_an_unstable_pole_is_kept(pole):
    def plant(s):
        return 3 * np.exp(-2 * s) / ((s - pole) * (s + 1))

    model, delay, report = briefly(plant, 2)
    assert model.poles().real.max() == pytest.approx(pole, abs=1e-7)
    assert error(plant, model, delay) < 1.02 * report.error + 1e-4 < 0.02
    assert delay == pytest.approx(2, rel=0.01)
    assert ("an integrator" in str(report)) == (pole == 0)


def test_an_integrator_alone_takes_the_lags_for_a_delay():
    model, delay, report = briefly(LAGS * control.tf(2, [1, 0]), 1)
    assert error(LAGS * control.tf(2, [1, 0]), model, delay) == pytest.approx(
        report.error, rel=0.01
    )
    assert "Gain 2, an integrator, delay" in str(report) and 2 < delay < 4


@pytest.mark.slow
def test_in_discrete_time_the_delay_is_whole_samples():
    plant = control.tf(1, [2, 1]).sample(0.5) * control.tf(3, np.eye(8)[0], 0.5)
    for source in plant, control.frd(plant, np.linspace(0.01, 6, 100)):
        model, delay, report = briefly(source, 1)
        assert (delay, model.dt) == (3.5, 0.5) and report.error < 1e-6
        assert "Gain 3, time constant 2, delay 3.5." in str(report)


@pytest.mark.slow
def test_a_band_is_all_that_counts():
    model, delay, report = briefly(LAGS, 1, band=(0, 0.3))
    assert error(LAGS, model, delay, S[:150]) == pytest.approx(report.error, rel=0.02)
    assert report.error < 0.02


@pytest.mark.slow
def test_several_channels_share_one_delay():
    lags = control.ss(np.diag([-1, -0.3]), [[1, 0.5], [0.2, 1]], np.eye(2), 0)
    model, delay, report = briefly(lambda s: np.exp(-4 * s) * lags(s), 2)
    assert delay == pytest.approx(4, rel=1e-3) and report.error < 1e-2
    np.testing.assert_allclose(model.dcgain(), lags.dcgain(), rtol=1e-6)


@pytest.mark.parametrize(
    "omega", [np.linspace(0.01, 30, 1000), np.geomspace(0.01, 30, 300)]
)
def test_a_sampled_lag_behind_twenty_seconds_takes_one_state(omega):
    model, delay = fit_dead_time(
        control.frd(np.exp(-20j * omega) / (3j * omega + 1), omega)
    )
    assert model.poles() == pytest.approx([-1 / 3], rel=1e-5)
    assert delay == pytest.approx(20, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_order_and_delay_are_found_in_noise(seed):
    data, true = plants.delayed_third_order(seed)
    model, delay, report = fit_dead_time(data, full_output=True)
    assert model.nstates == 3 and delay == pytest.approx(true, abs=0.02)
    own = model(1j * data.omega) * np.exp(-1j * data.omega * delay)
    assert report.error == pytest.approx(abs(own - data.frdata[0, 0]).max())


@pytest.mark.slow
def test_a_line_takes_few_states_beside_its_delay():
    model, delay, report = fit_dead_time(measured.lossy_line(30), full_output=True)
    assert model.nstates < 20 and report.rms_error < 1.6e-3
    assert delay == pytest.approx(3e-9, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "order", "options", "true"),
    [
        (lambda s: np.exp(-s / 2) / (s - 1), 1, {}, 0.5),
        (lambda s: np.exp(-s) / s**2, 2, {}, 1),
        (lambda s: 2 * np.exp(-s), 0, {"band": (0, 10), "keep_feedthrough": False}, 1),
    ],
)
def test_an_exact_answer_without_a_stable_pole_is_found(source, order, options, true):
    model, delay = fit_dead_time(source, order, **options)
    assert delay == pytest.approx(true, abs=1e-4)
    assert model(2j) * np.exp(-2j * delay) == pytest.approx(source(2j), rel=1e-3)


@pytest.mark.slow
def test_a_stage_keeps_its_modes_and_its_delay():
    data, response = sweeps.motion_stage(20)
    model, delay = fit_dead_time(data, 8, weights="relative", integrators=2)
    assert delay == pytest.approx(sweeps.delay_of(response), rel=0.02)
    s = 1j * np.geomspace(1, 9000, 500)
    assert abs(model(s) * np.exp(-s * delay) / response(s) - 1).max() < 0.02
    assert np.count_nonzero(model.poles() == 0) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::control_iha.ReductionWarning")
def test_data_that_lead_are_fitted_no_worse_than_with_no_delay():
    s = 1j * np.linspace(0.05, 4, 80)
    data = control.frd(np.exp(0.3 * s) * s / (s * s + s + 1) ** 2, s.imag)
    model, delay = fit_dead_time(data, 5)
    plain = loewner_realization(data, 5, feedthrough=0)
    errors = [x - data.frdata[0, 0] for x in (model(s) * np.exp(-s * delay), plain(s))]
    assert np.linalg.norm(errors[0]) <= 1.001 * np.linalg.norm(errors[1])


@pytest.mark.slow
def test_channels_with_delays_of_their_own_warn():
    s = 1j * np.geomspace(0.01, 3, 100)
    values = np.exp(-np.outer([1, 7], s)) / (1 + np.outer([15, 10], s))
    with pytest.warns(ReductionWarning, match="Fit each channel by itself"):
        fit_dead_time(control.frd(values[:, None], s.imag), 2, effort="low")


@pytest.mark.slow
def test_the_plots_have_the_delay():
    _, delay, report = briefly(LAGS, 1)
    full, own = report.plot("step").lines[0, 0]
    time, values = own.get_data()
    assert not values[time < delay].any() and values[time > 1.01 * delay].all()
    assert abs(full.get_ydata() - values).max() < 0.12
    omega, phase = report.plot().lines[1, 0][1].get_data()
    model = briefly(LAGS, 1)[0]
    np.testing.assert_allclose(
        np.radians(phase), np.angle(model(1j * omega)) - omega * delay
    )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((LAGS,), {}, "give the order"),
        ((LAGS, 0), {}, "too few stable states"),
        ((LAGS, [1, 2]), {}, "order must be an integer"),
        ((control.frd(LAGS, [1, 2, 3]), 1), {"band": (5, 6)}, "holds 0 of the samples"),
        ((control.tf(1, [1, 0, 0]), 1), {}, "order 2 or more"),
    ],
)
def test_bad_requests_are_refused(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_dead_time(*arguments, **options)
