"""Models for tuning rules, judged by the loop that the rule then gives."""

import control
import numpy as np
import pytest
from helpers import sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed.models import processes

from control_iha import ReductionWarning, fit_dead_time

LAGS = control.zpk([], [-1] * 4, 1)


def tuned(source, order=1, **options):
    return fit_dead_time(source, order, tuning=True, full_output=True, **options)


@settings(max_examples=6)
@given(st.integers(300, 10_000), st.sampled_from([1, 2]))
def test_the_rule_gives_a_well_damped_loop(seed, order):
    process = processes.process(seed)
    model, delay, _ = tuned(process, order)
    assert processes.tuned_peak(process, model, delay) < 2.3
    assert len(model.zeros()) == 0 and not model.poles().imag.any()


def test_every_form_and_unit_gives_one_model_and_the_true_ultimate_gain():
    """Four equal lags swing at 1 rad/s under a gain of 4."""
    model, delay, _ = tuned(LAGS)
    samples = control.frd(LAGS, np.geomspace(0.01, 5, 300))
    for source, rate, gain in (
        (sparse(control.ss(LAGS)), 1, 1),
        (samples, 1, 1),
        (lambda s: -1e-6 * LAGS(s / 1e4), 1e4, -1e-6),
    ):
        other, its_delay, report = tuned(source)
        assert rate * its_delay == pytest.approx(delay, rel=0.02)
        assert other(0.5j * rate) == pytest.approx(gain * model(0.5j), rel=0.03)
        assert report.ultimate_gain == pytest.approx(4 / abs(gain), rel=1e-3)
        assert report.ultimate_period == pytest.approx(2 * np.pi / rate, rel=1e-3)


def test_the_models_ultimate_figures_are_its_margin():
    model, delay, report = tuned(LAGS)
    margin, _, omega, _ = control.margin(model * control.tf(*control.pade(delay, 6)))
    assert report.model_ultimate_gain == pytest.approx(margin, rel=1e-3)
    assert report.model_ultimate_period == pytest.approx(2 * np.pi / omega, rel=1e-3)
    assert f"{margin:.3g}" in str(report)


@pytest.mark.parametrize("pole", [-0.5, 0, 0.5])
@pytest.mark.parametrize("is_sampled", [False, True])
def test_stable_integrating_and_unstable_processes_are_recovered(pole, is_sampled):
    def process(s):
        return -3 * np.exp(-0.4 * s) / ((s - pole) * (s + 4))

    omega = np.geomspace(0.005, 30, 200)
    source = control.frd(process(1j * omega), omega) if is_sampled else process
    model, delay, _ = tuned(source, 2)
    assert np.sort(model.poles().real) == pytest.approx([-4, pole], abs=1e-4)
    assert model(1j) * np.exp(-1j * delay) == pytest.approx(process(1j), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_on_a_phase_that_starts_at_minus_180_is_no_crossing(seed):
    s = 1j * np.geomspace(0.01, 10, 200)
    noise = 0.02 * np.random.default_rng(seed).normal(size=(200, 2)) @ [1, 1j]
    values = np.exp(-0.3 * s) / (s - 1) * (1 + noise)
    model, delay, _ = tuned(control.frd(values, s.imag))
    assert (model.A.item(), delay) == pytest.approx((1, 0.3), rel=0.05)


def test_a_sampled_process_gets_whole_samples():
    plant = LAGS.sample(0.25)
    model, delay, report = tuned(plant)
    assert model.dt == 0.25 and delay in (1.5, 1.75, 2.0)
    margin = control.margin(control.frd(plant, np.linspace(0.01, 3, 500)))[0]
    assert report.ultimate_gain == pytest.approx(margin, rel=1e-2)


def test_the_default_names_the_remedy_where_a_slow_path_misleads_it():
    def process(s):
        return np.exp(-s) * (0.7 / (5 * s + 1) + 0.3 / (60 * s + 1))

    with pytest.warns(ReductionWarning, match="not safe to tune.*tuning=True"):
        unsafe = fit_dead_time(process, 1, effort="low")
    assert processes.tuned_peak(process, *unsafe) > 2.5
    assert processes.tuned_peak(process, *tuned(process)[:2]) < 2


def test_samples_that_stop_short_of_the_ultimate_frequency_warn():
    with pytest.warns(ReductionWarning, match="-180 degrees"):
        report = tuned(control.frd(LAGS, np.geomspace(0.01, 0.6, 50)))[2]
    assert report.ultimate_gain is None


@pytest.mark.parametrize(
    ("source", "order", "options", "message"),
    [
        (LAGS, 3, {}, "order 1 or 2"),
        (LAGS, 1, {"band": (0, 1)}, "cannot be combined with band"),
        (control.append(control.ss(LAGS), control.ss(LAGS)), 1, {}, "one input"),
        (control.tf(1, [1, 1, 0, 0]), 1, {}, "below the number of unstable"),
        (LAGS, 1, {"integrators": 1}, "that is for samples"),
    ],
)
def test_what_no_rule_takes_is_refused(source, order, options, message):
    with pytest.raises(ValueError, match=message):
        tuned(source, order, **options)
