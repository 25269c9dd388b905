"""Reduced controllers in their job: tracking, as a PID controller, and scheduled."""

import warnings

import control
import numpy as np
import pytest
from testbed.models.designs import (
    car,
    design,
    frozen_peaks,
    tracking_design,
    tracking_error,
)
from testbed.trials import without_fast_poles

from control_iha import ReductionWarning, reduce_controller

s = control.tf("s")
LAGS = control.ss(1 / (s + 1) ** 3)


def briefly(controller, plant, order, **options):
    return reduce_controller(
        controller, plant, order, effort="low", full_output=True, **options
    )


def test_a_pi_controller_tracks_about_as_the_full_one():
    plant, full = tracking_design(60)
    reduced, report = briefly(full, plant, 1)
    assert tracking_error(plant, reduced) < 2 * tracking_error(plant, full)
    kp, ki, kd, _ = report.pid
    assert kd == 0 and reduced(0.1j) == pytest.approx(kp + ki / 0.1j, rel=1e-2)


@pytest.mark.slow
def test_a_creep_within_the_steady_offset_does_not_warn():
    """The reduced loop has a pole at -2e-6, which moves its output by 3e-5."""
    assert not without_fast_poles(56).warns


def test_an_order_that_cannot_afford_the_integral_gain_warns_with_both():
    with pytest.warns(
        ReductionWarning, match=r"integral gain is .*controller's is 0.3"
    ):
        briefly((s + 0.3) / (s + 1e-5), LAGS, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the stability margin has shrunk")
@pytest.mark.parametrize("constraint", ["keep_feedthrough", "match_dc"])
@pytest.mark.parametrize(("seed", "order"), [(15, 1), (17, 3)])
def test_one_more_constraint_gives_no_better_result(seed, order, constraint):
    """The first start of these designs leads to a poor local minimum."""
    case = design(seed)
    free = briefly(case.controller, case.plant, order)[0]
    held = briefly(case.controller, case.plant, order, **{constraint: True})[0]
    assert case.cost(free) <= min(1.001 * case.cost(held), 0.8)


@pytest.mark.slow
def test_no_warning_of_slycots_comes_through():
    """The loops of an ill-conditioned plant are far from normal."""
    delay = control.ss(control.tf(*control.pade(1, 1)))
    gains = [[87.8, -86.4], [108.2, -109.6]]
    lags = control.ss(-np.eye(2) / 75, np.eye(2) / 75, gains, 0)
    plant = lags * control.append(delay, delay)
    weights = [
        control.append(control.ss(weight), control.ss(weight))
        for weight in ((s / 2 + 0.05) / (s + 1e-5), (s + 0.2) / (0.5 * s + 1) * 0.1)
    ]
    full, generalized = (
        control.mixsyn(plant, *weights)[0],
        control.augw(plant, *weights),
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        reduce_controller(full, generalized, 2)
    assert {each.category for each in caught} <= {ReductionWarning}


@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_report_has_the_gains_and_margins(dt):
    pid, plant = control.ss(2 + 0.8 / s + 1.5 * s / (0.1 * s + 1)), LAGS
    if dt:
        pid, plant = pid.sample(dt, "bilinear"), plant.sample(dt)
    report = briefly(pid, plant, 2)[1]
    assert report.pid == pytest.approx((2, 0.8, 1.5, 0.1), rel=1e-6)
    gain, phase = control.margin(control.frd(plant * pid, np.linspace(0.1, 9, 900)))[:2]
    assert f"gain margin of {gain:.3g} and a phase margin of {phase:.3g}" in str(report)
    assert briefly((s + 1) / (s + 2), LAGS, 1)[1].pid is None


@pytest.mark.slow
def test_a_car_is_as_well_damped_between_its_speeds():
    plants, controllers = zip(*map(car, np.linspace(10, 40, 4)), strict=True)
    members, report = briefly(controllers, plants, 3)
    peaks = frozen_peaks(members, [car(v)[0] for v in np.linspace(10, 40, 31)])
    assert peaks.max() < 1.15 * max(*peaks[::10], report.full_sensitivity_peak)
    assert report.between_peak == pytest.approx(peaks.max(), rel=0.02)


@pytest.mark.slow
def test_a_schedule_of_generalized_plants_holds_between_its_members():
    def process(speed):
        A = [[-0.1 * speed, 0, 0], [0.3, -0.3, 0], [0, speed, -speed]]
        return control.ss(A, [0.2 * speed**2, 0, 0], [0, 0, 1], 0)

    weights = (s / 1.6 + 0.08) / (s + 1e-5), 0.2 * (s + 0.5) / (0.1 * s + 0.5)
    processes = [process(speed) for speed in (1, 1.5, 2)]
    controllers = [control.mixsyn(each, *weights)[0] for each in processes]
    plants = [control.augw(each, *weights) for each in processes]
    members, report = briefly(controllers, plants, 2)
    peaks = frozen_peaks(members, [process(v) for v in np.linspace(1, 2, 21)])
    assert peaks.max() < 1.15 * max(*peaks[::10], report.full_sensitivity_peak)
    assert report.between_peak == pytest.approx(peaks.max(), rel=0.02)


def schedule(dt=0):
    plants = [control.ss(LAGS.A, gain * LAGS.B, LAGS.C, 0) for gain in (1, 1.5)]
    full = control.ss((1 + 0.4 / s) * (s + 1) / (0.2 * s + 1) / (0.02 * s + 1))
    controllers = [full, control.similarity_transform(0.7 * full, -np.tri(3))]
    return [[x.sample(dt) if dt else x for x in each] for each in (controllers, plants)]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_integrator_is_exact_between_the_members(dt):
    first, second = briefly(*schedule(dt), 2)[0]
    poles = np.linalg.eigvals((first.A + second.A) / 2)
    assert abs(poles - bool(dt)).min() < 1e-12 and first.dt == dt


def test_plants_whose_states_do_not_correspond_are_named():
    controllers, plants = schedule()
    plants[1] = control.similarity_transform(plants[1], -np.eye(3))
    with pytest.warns(ReductionWarning, match=r"plant\[0\] and plant\[1\] do not"):
        briefly(controllers, plants, 2)


def test_a_loop_that_is_unstable_between_the_members_is_refused():
    """Halfway, the input has no effect on the unstable pole."""
    plants = [control.ss(1, gain, 1, 0) for gain in (1, -1)]
    controllers = [control.ss(-50, 50, 3 * gain, 0) for gain in (1, -1)]
    with pytest.raises(ValueError, match="unstable between members 0 and 1"):
        briefly(controllers, plants, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda K, P: (K, P[:1]), "index 1 lacks one"),
        (lambda K, P: (K, [P[0], P[1].sample(0.1)]), r"controller\[1\].*dt=0.1"),
        (lambda K, P: (K, [P[0], -P[1]]), r"plant\[1\]: .*does not stabilise"),
        (
            lambda K, P: (
                [K[0], control.append(K[1], K[1])],
                [P[0], control.append(P[1], P[1])],
            ),
            r"controller\[1\].*one shape",
        ),
    ],
)
def test_a_member_at_fault_is_refused_by_its_index(change, message):
    with pytest.raises(ValueError, match=message):
        briefly(*change(*schedule()), 2)
