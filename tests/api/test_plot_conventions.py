"""Plots and printed reports, beside python-control's conventions and closed forms."""

import control
import numpy as np
import pytest

from control_iha import (
    compare_reductions,
    fit_dead_time,
    iha_reduce,
    irka,
    loewner_realization,
)

LAGS = control.zpk([], [-1, -2, -3, -4], 24)


@pytest.fixture(autouse=True)
def defaults():
    yield
    control.reset_defaults()


def report_of(system, order, **options):
    return iha_reduce(system, order, effort="low", full_output=True, **options)[1]


def step(system, order):
    return report_of(system, order).plot("step").lines[0, 0][0]


@pytest.mark.parametrize("setting", [{"dB": True}, {"Hz": True}, {"deg": False}])
def test_a_bode_plot_shares_axes_with_python_controls(setting):
    control.set_defaults("freqplot", **setting)
    theirs = control.bode_plot(LAGS)
    ours = report_of(LAGS, 2).plot("bode", ax=theirs.axes)
    for row in range(2):
        both = [np.interp(0.4, *x.lines[row, 0][0].get_data()) for x in (ours, theirs)]
        assert both[0] == pytest.approx(both[1], rel=0.02)


def test_each_plot_takes_a_title_and_names_its_kinds():
    samples = control.frd(LAGS, np.geomspace(0.1, 10, 20))
    for report in (
        report_of(LAGS, 2),
        irka(LAGS, 2, full_output=True)[1],
        loewner_realization(samples, 4, full_output=True)[1],
        compare_reductions(LAGS, 3),
    ):
        assert report.plot(title="Rig").figure.get_suptitle() == "Rig"
        with pytest.raises(ValueError, match=r"kind must be '\w+'.*, not 'pie'"):
            report.plot("pie")


def test_a_step_is_drawn_until_it_settles_or_has_grown():
    slow = control.ss(control.zpk([], [-1 / 200, -1 / 50], 1e-4)).sample(1)
    assert step(slow, 1).get_ydata()[-1] == pytest.approx(1, abs=0.01)
    assert 10 < step(control.zpk([], [1, -0.005], 1), 2).get_ydata().max() < 100


def test_a_sharp_mode_is_not_aliased():
    time, values = step(control.tf(1, [1, 0.002, 1]), 2).get_data()
    assert np.diff(time).max() < 0.6
    assert values == pytest.approx(1 - np.exp(-time / 1000) * np.cos(time), abs=2e-3)


def test_time_constants_far_apart_get_a_logarithmic_axis():
    line = step(control.tf(1, [1e-3, 1]) + control.tf(1, [1e3, 1]), 2)
    time, values = line.get_data()
    assert line.axes.get_xscale() == "log" and time[0] < 1e-4 and time[-1] > 4e3
    assert values == pytest.approx(-np.expm1(-1e3 * time) - np.expm1(-time / 1e3))


def test_a_free_bodys_resonance_is_in_view():
    free = control.tf(1, [1, 0, 0]) + control.tf(1, [1, 20, 1e6])
    axes = report_of(free, 4).plot("bode").axes[0, 0]
    assert axes.get_xlim()[1] > 1e3 and axes.get_ylim()[0] < 1e-6


def test_rounding_errors_far_down_a_roll_off_are_not_in_view():
    plant = control.zpk([-3], [-0.5, -1, -2 + 5j, -2 - 5j, -8, -20], 800)
    assert report_of(plant, 3).plot("bode").axes[0, 0].get_xlim()[1] < 1e4


@pytest.mark.parametrize("delay", [0, 2])
def test_the_phase_beside_a_dead_time_is_the_sources_own(delay):
    omega = np.geomspace(0.01, 100, 60)
    true = -4 * np.arctan(omega) - delay * omega
    samples = control.frd(np.exp(1j * true) / (1 + omega**2) ** 2, omega)
    report = fit_dead_time(samples, 1, tuning=True, full_output=True)[2]
    shown, phase = report.plot("bode").lines[1, 0][0].get_data()
    near = shown < (5 if delay else np.inf)
    assert np.radians(phase[near]) == pytest.approx(true[near])


def test_a_gap_is_printed_once_and_speaks_of_its_weights():
    report = report_of(LAGS * control.tf(1, [1, 0]), 2, gap=True, output_weight=0.5)
    assert "weighted" in str(report) and "relative_error" not in str(report)
    drawn = report.plot("nyquist").lines[0, 0][0].get_xydata()
    assert np.hypot(*drawn.T).max() == pytest.approx(report.gap, rel=0.02)


def test_a_channel_in_small_units_shows_in_print():
    both = control.ss(
        np.diag([-1.0, -9]), [1, 1], np.diag([1, 1e-6]), 0, outputs=["m", "rad"]
    )
    text = str(report_of(both, 1))
    assert "from u[0] to rad" in text and "rad/s" in text


def test_messages_name_the_callers_own_argument():
    with pytest.raises(TypeError, match=r"^source must be"):
        fit_dead_time("plant", 1)
    with pytest.raises(TypeError, match="takes orders=, not order="):
        iha_reduce(LAGS, order=2)
