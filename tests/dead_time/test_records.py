"""Fits to logged tests, against sums of steps and python-control's simulation."""

import pickle

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed.models import processes

from control_iha import ReductionWarning, fit_dead_time

TIME = np.arange(400) / 4
STEP = 40 + 5.0 * (TIME >= 10)
RNG = np.random.default_rng


def record(outputs, inputs=STEP, time=TIME, **labels):
    return control.TimeResponseData(time, outputs, inputs=inputs, issiso=True, **labels)


def simulated(system, samples, inputs=STEP):
    """Return the output behind a delay of so many samples."""
    held = control.ss(system).sample(0.25)
    outputs = control.forced_response(held, TIME, inputs - inputs[0]).outputs
    return 65 + np.append(np.zeros(samples), outputs)[: len(TIME)]


@settings(max_examples=5)
@given(st.integers(100, 10_000))
def test_the_fit_is_as_good_as_one_from_the_truth(seed):
    logged, truth = processes.step_test(seed)
    report = fit_dead_time(logged, 2, full_output=True)[2]
    assert report.rms_error < 1.02 * processes.least_misfit(logged, truth)


def test_uneven_times_lost_samples_and_any_units_give_the_true_model():
    time = np.cumsum(RNG(0).uniform(0.1, 0.4, 400))
    truth = -2, 9, 2.5, 3.21
    outputs = 65 + processes.step_output(time, STEP, *truth)
    outputs[::7] = np.nan
    logged = record(1e-6 * outputs, time=1.7e9 + 3600 * time, output_labels=["level"])
    model, delay = fit_dead_time(logged)
    assert model.isctime(strict=True) and model.output_labels == ["level"]
    lags = np.sort(-1 / model.poles().real)[::-1] / 3600
    assert (1e6 * model.dcgain(), *lags, delay / 3600) == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(
    "system",
    [
        control.tf(2, [8, 1]),
        control.zpk([], [-0.2] * 3, 0.01),
        control.tf([-6, 2], [20, 12, 1]),
        control.tf(2, [9, 1.2, 1]),
    ],
    ids=["a lag", "equal lags", "an inverse response", "an oscillation"],
)
def test_the_form_is_found_with_the_order_left_open(system):
    outputs = simulated(system, 14) + 0.002 * RNG(1).normal(size=400)
    model, delay = fit_dead_time(record(outputs))
    assert (model.nstates, len(model.zeros())) == (
        len(system.poles()),
        len(system.zeros()),
    )
    assert model(0.1j) * np.exp(-0.1j * delay) == pytest.approx(
        system(0.1j) * np.exp(-0.35j), rel=2e-3
    )


def test_a_binary_sequence_reveals_a_delay_of_many_moves():
    inputs = np.repeat(RNG(2).choice([40.0, 45.0], 200), 2)
    outputs = simulated(control.tf(2, [0.8, 1]), 61, inputs)
    model, delay = fit_dead_time(
        record(outputs + 0.05 * RNG(3).normal(size=400), inputs), 1
    )
    assert (delay, model.dcgain()) == pytest.approx((15.25, 2), rel=0.01)


def test_a_level_needs_its_integrator():
    logged = record(simulated(control.tf(0.1, [3, 1, 0]), 8))
    with pytest.warns(ReductionWarning, match="integrators=1"):
        fit_dead_time(logged, 2)
    model, delay = fit_dead_time(logged, 2, integrators=1)
    assert np.sort(model.poles().real) == pytest.approx([-1 / 3, 0], rel=1e-4)
    assert delay == pytest.approx(2, rel=1e-4)


def test_a_record_can_be_tuned_on():
    system = control.tf([6, 2], [40, 22, 1]) * control.tf(1, [1, 1])
    logged = record(simulated(system, 2) + 0.005 * RNG(4).normal(size=400))
    model, delay = fit_dead_time(logged, 1, tuning=True)
    assert processes.tuned_peak(lambda s: system(s) * np.exp(-s / 2), model, delay) < 2


def test_the_report_shows_the_record_beside_the_model():
    outputs = simulated(control.tf(2, [8, 6, 1]), 6)
    model, delay, report = fit_dead_time(record(outputs), 1, full_output=True)
    report = pickle.loads(pickle.dumps(report))
    shown, fitted = (line.get_ydata() for line in report.plot().lines[0, 0])
    own = (
        model.dcgain()
        * 5
        * -np.expm1(model.A.item() * np.maximum(TIME - 10 - delay, 0))
    )
    assert np.array_equal(shown, outputs) and fitted - fitted[0] == pytest.approx(own)
    assert report.rms_error == pytest.approx(np.std(outputs - own))
    assert report.plot("bode").lines[0, 0]


def test_noise_warns():
    with pytest.warns(ReductionWarning, match="mostly noise"):
        fit_dead_time(record(RNG(5).normal(size=400)), 1)


@pytest.mark.parametrize(
    ("logged", "order", "message"),
    [
        (record(TIME, np.ones(400)), 1, "input never moves"),
        (record(np.ones(400)), 1, "output never moves"),
        (record(TIME, time=np.minimum(TIME, 50)), 1, "times must rise"),
        (record(TIME, 1.0 * (TIME > 99)), 1, "after its input first moves"),
        (record(TIME), 4, "orders 1 to 3"),
        (control.step_response(control.ss(-1, [[1, 2]], 1, 0)), 1, "several channels"),
        (control.initial_response(control.ss(-1, 1, 1, 0), X0=1), 1, "needs its input"),
    ],
)
def test_a_record_that_cannot_be_fitted_is_refused(logged, order, message):
    with pytest.raises(ValueError, match=message):
        fit_dead_time(logged, order)
