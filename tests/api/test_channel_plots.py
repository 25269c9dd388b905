"""Bode plots and step responses in reports, against python-control's own responses."""

from itertools import pairwise

import control
import numpy as np
import pytest
from helpers import sparse
from testbed.models import families
from testbed.models.generated import random_system

from control_iha import iha_reduce, reduce_controller

PLANT = control.ss(
    random_system(0, 8, 2, 3, damping=0.3), inputs=["a", "b", "c"], outputs=["x", "y"]
)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (PLANT, {}),
        (PLANT.sample(0.2), {}),
        (PLANT + control.ss(0, np.ones((1, 3)), np.ones((2, 1)), 0), {"relative": 0.1}),
        (PLANT, {"output_weight": np.diag([1e3, 1]), "band": (0.5, 3)}),
        (PLANT, {"gap": True}),
    ],
    ids=["plain", "discrete", "integrator", "weights and band", "gap"],
)
def test_both_models_are_drawn_unweighted(plant, options):
    reduced, report = iha_reduce(plant, 4, effort="low", full_output=True, **options)
    bode, step = report.plot(kind="bode"), report.plot(kind="step")
    assert (bode.axes.shape, step.axes.shape) == ((4, 3), (2, 3))
    for k, system in enumerate((plant, reduced)):
        (omega, gain), phase = (
            bode.lines[2, 1][k].get_data(),
            bode.lines[3, 1][k].get_ydata(),
        )
        true = control.frequency_response(system[1, 1], omega).complex
        np.testing.assert_allclose(
            gain * np.exp(1j * np.radians(phase)), true, rtol=1e-6
        )
        time, values = step.lines[1, 2][k].get_data()
        true = control.step_response(system[1, 2], time).outputs
        np.testing.assert_allclose(values, true, atol=1e-4 * abs(true).max())


def test_the_signals_labels_are_shown():
    report = iha_reduce(PLANT, 3, effort="low", full_output=True)[1]
    axes = report.plot(kind="step").axes
    assert [ax.get_title() for ax in axes[0]] == ["From a", "From b", "From c"]
    assert [ax.get_ylabel() for ax in axes[:, 0]] == ["x", "y"]
    assert report.plot(kind="step", ax=axes).figure is axes[0, 0].figure
    with pytest.raises(ValueError, match="4 x 3 Axes"):
        report.plot(kind="bode", ax=axes)


@pytest.mark.slow
def test_a_delay_shows_its_step_and_the_error_of_its_dc_gain():
    reduced, report = iha_reduce(
        lambda s: np.exp(-10 * s) / (s + 1), 6, effort="low", full_output=True
    )
    assert report.dc_error == pytest.approx(abs(1 - reduced.dcgain()), rel=1e-3)
    assert f"{report.dc_error:.4g}" in str(report)
    time, values = report.plot(kind="step").lines[0, 0][0].get_data()
    assert time[-1] > 12
    np.testing.assert_allclose(values, np.maximum(1 - np.exp(10 - time), 0), atol=0.05)


def test_the_dc_error_is_in_the_users_units_and_unknown_beside_an_integrator():
    weight = np.diag([1e3, 1])
    reduced, report = iha_reduce(
        sparse(PLANT), 3, output_weight=weight, full_output=True
    )
    assert report.dc_error == pytest.approx(
        np.linalg.norm((PLANT - reduced).dcgain(), 2)
    )
    integrating = PLANT[0, 0] * control.tf(1, [1, 0])
    assert iha_reduce(integrating, 3, full_output=True)[1].dc_error is None


def test_a_projection_for_a_band_has_no_step_response():
    plate = families.heated_plate(40, [5])[0]
    report = iha_reduce(plate, 3, band=(10, 100), effort="low", full_output=True)[1]
    omega = report.plot(kind="bode").lines[0, 0][0].get_xdata()
    assert omega.min() >= 10 and omega.max() <= 100
    with pytest.raises(ValueError, match="known only in its band"):
        report.plot(kind="step")


@pytest.mark.slow
def test_a_loop_is_drawn_with_both_controllers():
    plant = control.tf(1, [1, 1], outputs="speed")
    controller = control.tf([2, 1], [1, 0]) * control.tf(200, [1, 30, 200])
    reduced, report = reduce_controller(controller, plant, 2, full_output=True)
    plot = report.plot(kind="step")
    assert plot.axes[0, 0].get_ylabel() == "speed"
    for line, each in zip(plot.lines[0, 0], (controller, reduced), strict=True):
        true = control.step_response(control.feedback(plant * each), line.get_xdata())
        np.testing.assert_allclose(line.get_ydata(), true.outputs, atol=1e-6)
    omega, gain = report.plot(kind="bode").lines[0, 0][0].get_data()
    np.testing.assert_allclose(
        gain, abs(control.feedback(plant * controller)(1j * omega))
    )


@pytest.mark.parametrize("damping", [0.002, 0.05])
def test_tick_labels_do_not_overlap_on_a_narrow_range(damping):
    modes = [
        control.tf([damping, 0], [1, damping * w, w * w]) for w in (1234, 1300, 1390)
    ]
    plot = iha_reduce(sum(modes), 2, effort="low", full_output=True)[1].plot()
    plot.figure.draw_without_rendering()
    labels = plot.axes[0, 0].get_xticklabels(which="both")
    boxes = sorted(
        tuple(x.get_window_extent().intervalx) for x in labels if x.get_text()
    )
    assert len(boxes) > 1 and all(a[1] < b[0] for a, b in pairwise(boxes))
