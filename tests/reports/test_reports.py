import dataclasses
import pickle

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from testbed import measure
from testbed.models.generated import random_system

from control_iha import iha_reduce, irka, loewner_realization


@pytest.mark.parametrize("dt", [0, 0.05, True])
def test_error_is_attained_at_the_peak_frequency(dt):
    sys = random_system(1, 14, 2, 2)
    if dt:
        sampled = sys.sample(0.05)
        sys = control.ss(sampled.A, sampled.B, sampled.C, sampled.D, dt)
    reduced, report = iha_reduce(sys, 4, method="loewner", full_output=True)
    point = (
        np.exp(1j * report.peak_frequency * dt) if dt else 1j * report.peak_frequency
    )
    assert np.linalg.norm(sys(point) - reduced(point), 2) == pytest.approx(report.error)


@pytest.mark.parametrize("reduce", [iha_reduce, irka])
def test_a_sequence_gives_lists_of_frozen_printable_reports(reduce):
    (model,), (report,) = reduce(random_system(0, 8), np.array([3]), full_output=True)
    assert type(model) is control.StateSpace and model.nstates == 3
    assert "converged" in str(report) and "array(" not in str(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.order = 1


def test_magnitude_plot_shows_the_responses_the_error_and_the_bound():
    sys = random_system(0, 10, 2, 1)
    reduced, report = iha_reduce(sys, 3, full_output=True)
    plot = report.plot()
    assert isinstance(plot, control.ControlPlot)
    full, small, error, bound = plot.lines[0, 0]
    for line, model in ((full, sys), (small, reduced), (error, sys - reduced)):
        expected = measure.gain(measure.response(model, 1j * line.get_xdata()))
        np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-6)
    assert bound.get_ydata()[0] == report.lower_bound
    with pytest.raises(ValueError, match="SISO"):
        report.plot(kind="nyquist")
    with pytest.raises(ValueError, match="kind"):
        report.plot(kind="nichols")


def test_nyquist_plot_of_a_near_optimal_error_is_a_circle():
    report = iha_reduce(random_system(0, 10, poles="real"), 3, full_output=True)[1]
    ax = plt.subplots()[1]
    plot = report.plot(kind="nyquist", ax=ax)
    assert plot.axes[0, 0] is ax
    radii = np.hypot(*plot.lines[0, 0][0].get_data())
    np.testing.assert_allclose(radii, report.error, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1e-4, 1, 1e6])
def test_magnitude_plot_spans_the_decades_where_something_happens(speed):
    model = random_system(3, 30, 2, 2, poles="resonant", damping=0.01)
    sys = control.ss(speed * model.A, speed * model.B, model.C, 0)
    low, high = iha_reduce(sys, 6, full_output=True)[1].plot().axes[0, 0].get_xlim()
    sizes = abs(sys.poles())
    assert (
        sizes.min() / 30 < low < sizes.min() and sizes.max() < high < 30 * sizes.max()
    )


def test_plot_of_a_fit_shows_the_phase_and_takes_two_axes_or_its_own():
    omega = np.geomspace(0.1, 10, 40)
    lags = control.frd(control.tf(1, [1, 3, 3, 1]), omega)
    report = loewner_realization(lags, full_output=True)[1]
    plot = report.plot()
    for line in plot.lines[1, 0]:
        shown, phase = line.get_data()
        np.testing.assert_allclose(phase, -3 * np.degrees(np.arctan(shown)))
        assert np.isin(omega, shown).all()
    assert len(report.plot(ax=plot.axes).axes[1, 0].lines) == 4
    assert report.plot(ax=plt.subplots(1, 2)[1]).axes.shape == (1, 2)
