"""Integral action, and sets of plants, against python-control's own loops."""

import pickle
import warnings
from functools import cache

import control
import numpy as np
import pytest
from testbed import measure
from testbed.models.designs import integrating_design, offset_growth, plant_set

from control_iha import ReductionWarning, reduce_controller

s = control.tf("s")
LAGS = control.ss(control.tf(*control.pade(2, 3)) / ((5 * s + 1) * (s + 1)))
pytestmark = pytest.mark.filterwarnings("ignore:at order .*stability margin")


def briefly(controller, plant, order=None, **options):
    return reduce_controller(
        controller, plant, order, effort="low", full_output=True, **options
    )


@cache
def synthesised():
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        plant = control.ss(
            control.augw(LAGS, (s / 2 + 0.15) / (s + 1.5e-5), (s + 0.2) / (s + 5))
        )
    return control.hinfsyn(plant, 1, 1)[0], plant


def offset(controller, plant=LAGS):
    return abs(control.feedback(1, plant * controller).dcgain())


@pytest.mark.slow
@pytest.mark.parametrize("is_generalized", [False, True])
@pytest.mark.parametrize(
    "request_", [{"order": 1}, {"order": 3}, {"tol": 0.6}], ids=str
)
def test_a_near_integrator_is_an_integrator(is_generalized, request_):
    full, generalized = synthesised()
    reduced, report = briefly(full, generalized if is_generalized else LAGS, **request_)
    assert reduced.nstates <= 3 and offset(reduced) < 2 * offset(full) < 3e-4
    assert [report.offset, report.full_offset] == pytest.approx(
        [offset(reduced), offset(full)], rel=1e-3
    )
    assert f"{report.offset:.4g}" in str(report)
    final = control.step_response(control.feedback(LAGS * reduced), 500).outputs[-1]
    assert final == pytest.approx(1, abs=3e-4)


def test_a_near_integrator_in_discrete_time():
    full = control.ss((0.8 * s + 0.15) / (s + 1e-5) / (0.1 * s + 1) ** 2).sample(
        0.1, "bilinear"
    )
    plant = LAGS.sample(0.1)
    assert offset(briefly(full, plant, 1)[0], plant) < 2 * offset(full, plant)


def test_an_order_that_cannot_afford_the_offset_warns_with_both():
    with pytest.warns(
        ReductionWarning, match=r"offset is 0\.\d+, where the full loop's is \S+e-05"
    ):
        briefly(control.ss((0.8 * s + 0.15) / (s + 1e-5)), LAGS, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 8))
def test_no_offset_grows_in_silence(seed, recwarn):
    case = integrating_design(seed)
    reduced = briefly(case.controller, case.plant, 3)[0]
    is_lost = offset_growth(case.process, case.controller, reduced) > 2.001
    assert is_lost == any("offset" in str(each.message) for each in recwarn)


@pytest.mark.slow
def test_match_dc_takes_a_start_that_stabilises_only_once_rescaled():
    full = synthesised()[0]
    reduced = briefly(full, LAGS, 1, match_dc=True)[0]
    assert reduced.dcgain() == pytest.approx(full.dcgain(), rel=1e-5)
    assert measure.is_stable(control.feedback(LAGS, reduced))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_set_is_never_worse_than_its_first_plant_alone(seed):
    cases = plant_set(seed, 3)
    full, plants = cases[0].controller, [case.plant for case in cases]
    (reduced, report), (alone, _) = (
        briefly(full, each, 4) for each in (plants, plants[0])
    )
    costs = [case.cost(reduced) for case in cases]
    np.testing.assert_allclose(report.costs, costs, rtol=0.01)
    assert report.cost == report.costs[report.worst_plant] == report.costs.max()
    assert max(costs) < max(case.cost(alone) for case in cases)
    peaks = [measure.peak(case.maps(reduced)[0]) for case in cases]
    np.testing.assert_allclose(report.sensitivity_peaks, peaks, rtol=1e-3)
    assert len(report.plot().lines[0, 0]) == 4 + 2 * 2
    assert pickle.loads(pickle.dumps(report)) == report


def pointwise_cost(controller, plant):
    """A norm in state space is 1% off for a controller with a pole at 1e7."""
    assert measure.is_stable(plant.lft(controller))
    points = 1j * np.geomspace(1e-7, 1e9, 4000)
    P, K = plant(points), controller(points)
    closed = P[:-1, 0] + P[:-1, 1] * K * P[-1, 0] / (1 - P[-1, 1] * K)
    return np.linalg.norm(closed, axis=0).max()


@pytest.mark.slow
def test_a_set_of_generalized_plants_meets_a_tolerance():
    full, plant = synthesised()
    weaker = plant * np.diag([1, 0.9])
    reduced, report = briefly(full, [plant, weaker], tol=0.1)
    before, after = (
        [pointwise_cost(K, each) for each in (plant, weaker)] for K in (full, reduced)
    )
    assert max(after) <= 1.1 * max(before) and reduced.nstates < full.nstates
    np.testing.assert_allclose(
        [report.full_costs, report.costs], [before, after], rtol=2e-3
    )


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([LAGS, 50 * LAGS], r"plant\[2\]: the full controller does not stabilise"),
        ([control.append(LAGS, LAGS) * np.eye(2)], r"plant\[1\]: .*(shape|stabilise)"),
        ([LAGS * np.ones((1, 2))], r"plant\[1\]: it has other inputs or outputs"),
        ([LAGS.sample(0.1)], r"plant\[1\] has dt=0.1"),
        (["plant"], r"plant\[1\]: "),
    ],
)
def test_a_plant_at_fault_is_refused_by_its_index(others, message):
    with pytest.raises((TypeError, ValueError), match=message):
        reduce_controller(0.1 / s * (5 * s + 1) / (s + 1), [LAGS, *others], 1)
