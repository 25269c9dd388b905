"""`gap=True`, against the gap's definition and against closed loops."""

import pickle
import re

import control
import numpy as np
import pytest
from helpers import rotated, sparse, with_d
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brute
from testbed import measure
from testbed.measure import nu_gap
from testbed.models import families, plants

from control_iha import ReductionWarning, iha_reduce

SATELLITE = plants.satellite(4)
UNSTABLE = plants.unstable_plant(2, 12, 2, 2)


def in_gap(plant, orders=None, **options):
    return iha_reduce(plant, orders, gap=True, full_output=True, **options)


@pytest.mark.slow
def test_the_satellite_reaches_the_best_known_gap():
    plant = plants.satellite()
    reduced, report = in_gap(plant, 8)
    assert (
        report.lower_bound < nu_gap(plant, reduced) == pytest.approx(report.gap, 0.002)
    )
    assert report.error == report.gap < 0.17
    promised = float(re.search(r"plant exceeds (\S+) stabilises", str(report))[1])
    assert report.gap <= promised <= 1.01 * report.gap
    assert pickle.loads(pickle.dumps(report)) == report
    assert max(report.plot().lines[0, 0][2].get_ydata()) == pytest.approx(
        report.gap, 0.01
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10_000))
@pytest.mark.filterwarnings("ignore:at order .*, the gap is 1")
def test_the_gap_is_true_and_keeps_its_promise(seed):
    plant, order = plants.seeded_plant(seed)
    reduced, report = in_gap(plant, order, effort="low")
    gap, controller = nu_gap(plant, reduced), plants.lqg(reduced)
    assert report.lower_bound <= gap == pytest.approx(report.gap, rel=0.01)
    assert (reduced.nstates, reduced.dt) == (order, plant.dt)
    if not plant.dt:
        assert gap <= 1.001 * nu_gap(plant, plants.truncated_factors(plant, order))
    own, true = (
        measure.stability_margin(each, controller) for each in (reduced, plant)
    )
    assert np.arcsin(true) >= np.arcsin(own) - np.arcsin(report.gap) - 1e-6


def test_an_unstable_pole_that_hardly_matters_is_dropped():
    plant = control.ss(control.zpk([-0.01], [0.01, 0.02, -50], 500))
    reduced, report = in_gap(plant, 1)
    assert nu_gap(plant, reduced) == pytest.approx(report.gap, rel=0.01)
    assert measure.is_stable(control.feedback(plant, plants.lqg(reduced)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:at order .*, the gap is 1")
def test_no_constant_beats_the_lower_bound(seed):
    plant = with_d(plants.unstable_plant(seed, 3, 1, 1), 0.5)
    report = in_gap(plant, 0)[1]
    least = brute(
        lambda x: nu_gap(plant, control.ss([], [], [], np.tan(x))),
        [(-1.55, 1.55)],
        Ns=40,
        full_output=True,
        finish=None,
    )[1]
    assert report.lower_bound <= least and report.gap <= 1.01 * least


def test_an_integrator_is_at_a_known_gap_from_the_best_constant():
    reduced, report = in_gap(control.tf(1, [1, 0]), 0)
    assert [report.lower_bound, report.gap] == pytest.approx([0.5**0.5] * 2, rel=1e-3)
    assert reduced.D.item() == pytest.approx(1, rel=0.01)


def test_a_gap_of_one_warns():
    """No gain stabilises a double integrator, so no constant winds as it does."""
    with pytest.warns(ReductionWarning, match="the gap is 1"):
        report = in_gap(control.tf(1, [1, 0, 0]), 0)[1]
    assert report.gap == pytest.approx(1) and "nothing follows" in str(report)


ZEROS, POLES = np.array([-3, -7]), np.array([0, 0.5, -1, -2 + 9j, -2 - 9j, -20])


@pytest.mark.parametrize(
    "form",
    [
        sparse,
        rotated,
        control.tf,
        lambda s: s.sample(0.01, "bilinear"),
        lambda _: lambda s: 300 * np.prod(s - ZEROS) / np.prod(s - POLES),
    ],
    ids=["sparse", "rotated", "fraction", "discrete", "function"],
)
def test_another_form_has_the_same_gap(form):
    plant = control.ss(control.zpk(ZEROS, POLES, 300))
    assert in_gap(form(plant), 3)[1].gap == pytest.approx(in_gap(plant, 3)[1].gap, 0.02)


@pytest.mark.slow
def test_a_large_sparse_plant_has_the_gap_of_its_dense_copy():
    plant = families.heated_plate(18, [5])[0]
    reduced, report = in_gap(plant, 3, input_weight=1e4)
    true = nu_gap(1e4 * plant.to_statespace(), 1e4 * reduced)
    assert true <= report.gap < 1.01 * true


@pytest.mark.slow
def test_a_delay_is_measured_by_its_own_values():
    def plant(s):
        return 2 * np.exp(-s) / (s * (s + 1))

    reduced, report = in_gap(plant, 4)
    s = 1j * np.geomspace(1e-3, 1e3, 20_000)
    true = measure.chordal_distances(*(x(s)[:, None, None] for x in (plant, reduced)))
    assert report.lower_bound < true.max() == pytest.approx(report.gap, rel=0.01)


@pytest.mark.parametrize(
    "weights", [(np.diag([1e4, 1e-2]), 3.0), ([[1, 2], [0, 1]], None)]
)
def test_constant_weights_shape_the_plant(weights):
    left, right = np.array(weights[0]), weights[1]
    plant = control.ss(UNSTABLE.A, UNSTABLE.B, np.linalg.solve(left, UNSTABLE.C), 0)
    reduced, report = in_gap(plant, 4, output_weight=left, input_weight=right)
    shaped = [left * each * (right or 1) for each in (plant, reduced)]
    assert nu_gap(*shaped) == pytest.approx(report.gap, rel=0.01)
    assert report.gap == pytest.approx(in_gap(shaped[0], 4)[1].gap, rel=0.02)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_feedthrough_is_kept(dt):
    plant = with_d(SATELLITE.sample(dt) if dt else SATELLITE, 0.01)
    reduced, report = in_gap(plant, 6, keep_feedthrough=True)
    assert reduced.D.item() == 0.01
    assert nu_gap(plant, reduced) == pytest.approx(report.gap, rel=0.01)


def test_a_tolerance_finds_the_first_of_a_list_that_meets_it():
    gaps = [report.gap for report in in_gap(UNSTABLE, range(2, 7))[1]]
    assert gaps == sorted(gaps, reverse=True)
    reduced = in_gap(UNSTABLE, tol=1.05 * gaps[2])[0]
    assert reduced.nstates == 4 and nu_gap(UNSTABLE, reduced) <= 1.05 * gaps[2]


def test_the_full_order_is_exact():
    with pytest.warns(ReductionWarning, match="10 state"):
        reduced, report = in_gap(SATELLITE, 12)
    assert reduced.nstates == 10 and report.gap < 1e-7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (1, 2)}, "gap=True cannot be combined with band"),
        ({"match_dc": True, "relative": 0.1}, "with match_dc or relative"),
        ({"passive": "impedance"}, "with passive"),
        ({"method": "loewner"}, "cannot honour gap"),
        ({"input_weight": control.tf(1, [1, 1])}, "input_weight.*shaped plant"),
        ({"output_weight": [[1, 0]]}, "output_weight must be square"),
    ],
)
def test_what_cannot_combine_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        in_gap(UNSTABLE, 3, **options)


@pytest.mark.parametrize(
    ("method", "remedy"),
    [("truncate", "keep_feedthrough=True"), ("matchdc", "match_dc=True")],
)
def test_the_methods_of_balred_lead_to_ours(method, remedy):
    with pytest.raises(ValueError, match=f"balred.*{remedy}"):
        iha_reduce(SATELLITE, 4, method=method)


ROUNDED = control.ss(np.diag([-5e-15, 0.4, -1, -20]), np.ones(4), [1, -2, 1.5, 3], 0)


@pytest.mark.parametrize(
    ("function", "unstable"),
    [
        (lambda s: 4 / (1 + np.sqrt(s)), 0),
        (lambda s: 4 / (1 + np.sqrt(s)) / (s - 1), 1),
        (lambda s: ROUNDED(s) * np.exp(-0.05 * s), 1),
    ],
    ids=["diffusion", "unstable diffusion", "an integrator that was rounded"],
)
def test_functions_over_many_decades_have_their_true_gap(function, unstable):
    reduced, report = in_gap(function, 4, effort="low")
    s = 1j * np.geomspace(1e-9, 1e12, 4000)
    true, own = function(s), reduced(s)
    chordal = abs(true - own) / np.hypot(1, abs(true)) / np.hypot(1, abs(own))
    assert chordal.max() == pytest.approx(report.gap, rel=0.02) and report.gap < 0.1
    assert np.count_nonzero(reduced.poles().real > 0.1) == unstable


def test_too_large_an_order_is_refused_with_the_plants_own_shape():
    plant = control.ss(-np.eye(400), np.ones((400, 20)), np.ones((3, 400)), 0)
    with pytest.raises(ValueError, match=r"20 input\(s\) and 3 output\(s\).* 232 "):
        in_gap(plant, 300)
