"""`reduce_controller`, against loops that python-control closes and Slycot measures."""

import pickle

import control
import numpy as np
import pytest
from helpers import with_d
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models.designs import Design, design, four_disk
from testbed.models.generated import random_system

from control_iha import ReductionWarning, reduce_controller

PLANT = control.ss(control.tf(1, [1, 1, -2]))
PID = control.ss(control.zpk([-0.5, -2, -4], [0, -6, -30, -80], 16_000))


def ordinary(K, P, sign=-1):
    return Design(K, P, P, sign)


@pytest.mark.slow
def test_four_disks_beat_the_full_controller_and_costs_never_rise():
    case = four_disk()
    models, reports = reduce_controller(
        case.controller, case.plant, [1, 5, 2], full_output=True
    )
    costs = [case.cost(K) for K in models]
    assert [K.nstates for K in models] == [1, 5, 2]
    assert np.all(costs <= 1.01 * np.array([1.429, 1.131, 1.244]))
    for K, report, cost in zip(models, reports, costs, strict=True):
        loop = case.plant.lft(K, 1, 1)
        assert (report.cost, report.full_cost) == pytest.approx((cost, 1.196), rel=1e-3)
        assert report.slowest_decay == pytest.approx(-loop.poles().real.max())
        assert report.slowest_decay > report.full_slowest_decay / 3
        assert abs(K.poles()).max() < 10 and report.converged


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 500), st.integers(2, 5))
def test_brief_search_on_lqg_designs_stabilises_and_is_reported_truly(half, order):
    case = design(2 * half + 1)
    K, report = reduce_controller(
        case.controller, case.plant, order, effort="low", full_output=True
    )
    S, T, *_ = case.maps(K)
    assert report.cost == pytest.approx(case.cost(K), rel=1e-3, abs=1e-8)
    assert report.sensitivity_peak == pytest.approx(measure.peak(S), rel=1e-3)
    assert report.complementary_peak == pytest.approx(measure.peak(T), rel=1e-3)


@pytest.mark.parametrize("seed", [6, 12])
@pytest.mark.slow
def test_stiff_mixed_sensitivity_designs_beat_balred(seed):
    case = design(seed)
    K, report = reduce_controller(case.controller, case.plant, 6, full_output=True)
    assert report.cost == pytest.approx(case.cost(K), rel=0.01)
    assert case.cost(K) < case.cost(control.balred(case.controller, 6))


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("options", [{}, {"match_dc": True, "keep_feedthrough": True}])
def test_integral_action_is_kept(dt, options):
    K, P = (sys.sample(dt) if dt else sys for sys in (PID, PLANT))
    K = control.ss(K, name="K", inputs="e", outputs="u")
    reduced, report = reduce_controller(
        K, P, 3, effort="low", full_output=True, **options
    )
    assert (reduced.dt, reduced.name, reduced.input_labels) == (dt, "K$reduced", ["e"])
    assert abs(reduced.poles() - bool(dt)).min() < 1e-12
    assert report.cost == pytest.approx(ordinary(K, P).cost(reduced), rel=1e-3)
    if options:
        slow = bool(dt) + 1e-7 * (dt or 1)
        assert reduced(slow) == pytest.approx(K(slow), rel=1e-5) and not reduced.D.any()


@pytest.mark.slow
@pytest.mark.parametrize("sign", [-1, 1])
def test_feedthrough_in_both_unequal_ports_and_an_exact_dc_gain(sign):
    P = with_d(random_system(0, 4, 1, 2, poles="real"), [[0.3, -0.2]])
    K = with_d(random_system(1, 5, 2, 1, poles="real"), [[0.5], [0.1]])
    K *= 0.7 / measure.peak(K) / measure.peak(P)
    reduced, report = reduce_controller(
        K, P, 2, sign=sign, match_dc=True, full_output=True
    )
    np.testing.assert_allclose(reduced.dcgain(), K.dcgain(), rtol=1e-8)
    assert report.cost == pytest.approx(ordinary(K, P, sign).cost(reduced), rel=1e-3)


@pytest.mark.slow
def test_units_do_not_matter():
    case = design(11)
    costs = [
        reduce_controller(
            case.controller / unit, case.plant * unit, 2, full_output=True
        )[1].cost
        for unit in (1, 1e-7, 1e6)
    ]
    np.testing.assert_allclose(costs, costs[0], rtol=0.01)


def test_an_unstable_controller_may_lose_its_unstable_poles():
    """A gain does almost as well as this controller with a nearly cancelled pole."""
    P = control.ss(control.tf(1, [1, -1]))
    K = control.ss(control.tf([3, 0.03], [1, -0.002]))
    gain = reduce_controller(K, P, 0)
    assert gain.nstates == 0 and ordinary(K, P).cost(gain) < 2


@pytest.mark.slow
def test_a_plant_that_needs_an_unstable_controller_gets_one():
    P = control.ss(control.zpk([1], [2, -1], 1))
    F, L = control.lqr(P, np.eye(2), 1)[0], control.lqr(P.A.T, P.C.T, np.eye(2), 1)[0].T
    K = control.ss(P.A - P.B @ F - L @ P.C, L, F, 0)
    reduced = reduce_controller(K, P, 1)
    assert reduced.poles().real > 0 and ordinary(K, P).cost(reduced) < np.inf
    with pytest.raises(
        ValueError, match=r"found at order 0.*lowest order that worked is 1"
    ):
        reduce_controller(K, P, [0, 1])


@pytest.mark.slow
def test_tol_of_an_ordinary_plant_limits_the_change():
    case = design(11)
    K = reduce_controller(case.controller, case.plant, tol=0.05)
    smaller = reduce_controller(case.controller, case.plant, K.nstates - 1)
    assert case.cost(K) <= 0.05 < case.cost(smaller)


@pytest.mark.slow
def test_tol_of_a_generalized_plant_limits_the_rise():
    case = four_disk()
    K = reduce_controller(case.controller, case.plant, tol=0.06)
    assert K.nstates == 2 and case.cost(K) <= 1.06 * case.cost(case.controller)


def test_an_order_above_the_controllers_warns_and_is_exact():
    with pytest.warns(ReductionWarning, match="only 4 state"):
        K, report = reduce_controller(PID, PLANT, 6, full_output=True)
    assert K.nstates == 4 and max(report.cost, ordinary(PID, PLANT).cost(K)) < 1e-9


def test_report_prints_pickles_and_plots_both_loops():
    K, report = reduce_controller(PID, PLANT, 2, effort="low", full_output=True)
    assert (
        "sensitivity_peak" in str(report)
        and pickle.loads(pickle.dumps(report)) == report
    )
    full, reduced, *_ = report.plot().lines[0, 0]
    for line, controller in ((full, PID), (reduced, K)):
        s = 1j * line.get_xdata()
        np.testing.assert_allclose(
            line.get_ydata(), abs(1 / (1 + PLANT(s) * controller(s))), 1e-6
        )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((-PID, PLANT, 2), {}, "does not stabilise.*would with sign=1"),
        ((PID / 100, PLANT, 2), {}, "nor would the other sign"),
        ((-four_disk()[0], four_disk()[1], 2), {}, "pass -controller"),
        ((*four_disk()[:2], 2), {"sign": 1}, "ordinary plant only"),
        ((PID, PLANT, 0), {}, "marginal poles, which are kept: 0.*worked is"),
        ((PID, random_system(0, 3, 2, 1), 2), {}, "more of both"),
        ((PID, PLANT.sample(0.1), 2), {}, "same time base"),
        ((PID, PLANT, 2), {"sign": 0}, "sign must be"),
        ((PID, PLANT), {}, "neither"),
        ((PID, "plant", 2), {}, "plant: sys must be"),
        ((with_d(PID, 1), with_d(PLANT, -1), 2), {}, "algebraic loop"),
        (
            (PID, control.ss(-np.eye(700), np.ones(700), np.ones(700), 0), 2),
            {},
            "limit is 600",
        ),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        reduce_controller(*arguments, **options)
