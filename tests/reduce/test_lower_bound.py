"""The lower bound: never above an error that is reached, and near the least."""

import control
import numpy as np
import pytest
from helpers import SEARCH_TOLERANCE, rotated, sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure, optimality
from testbed.models import reference
from testbed.models.generated import random_system

from control_iha import ReductionWarning, compare_reductions, iha_reduce, reduce_family
from control_iha._linalg.realization import Realization
from control_iha._optimiser.objective import Objective
from control_iha._reduce.certificate import dual_samples
from control_iha._reduce.dual_bound import dual_value
from control_iha._reduce.reducer import Reducer

# A sharp resonance has Hankel values of half its peak, and no constant comes so near.
RESONANCE = control.ss(control.tf(1, [1, 0.02, 1]))
TWO_MODES = RESONANCE + control.ss(control.tf(40, [1, 0.1, 9]))


def report_of(sys, order=None, **options):
    return iha_reduce(sys, order, full_output=True, **options)[1]


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_bound_of_a_brief_search_is_below_every_method(seed):
    outcome = optimality.against_other_methods(seed, "low")
    assert outcome is None or not outcome.is_false


@pytest.mark.slow
def test_a_weight_of_low_rank_gives_no_false_bound():
    """Its basis is dependent, and rounding errors then outgrow their allowance."""
    system, order, weights = optimality.draw(1810)
    assert np.linalg.matrix_rank(weights["input_weight"](1j)) < system.ninputs
    reduced, report = iha_reduce(system, order, full_output=True, **weights)
    error = weights["output_weight"] * (system - reduced) * weights["input_weight"]
    assert 0 < report.lower_bound < 0.999 * measure.peak(error)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_bound_is_below_a_brute_force_search(seed):
    assert not optimality.against_brute_force(seed).is_false


def test_bound_of_a_constant_is_the_radius_of_the_smallest_real_centred_circle():
    values = RESONANCE(1j * np.linspace(0, 3, 30_001))
    least = min(abs(values - d).max() for d in np.linspace(-2, 2, 401))
    assert 0.99 * least < report_of(RESONANCE, 0).lower_bound <= least * (1 + 1e-6)
    assert measure.balanced(RESONANCE)[1][0] < 0.51 * least


def test_keeping_both_ends_of_a_lag_is_proved_to_cost_accuracy():
    sys = random_system(3, 12, poles="real")
    free = measure.hinf_error(sys, iha_reduce(sys, 2))
    options = {"match_dc": True, "keep_feedthrough": True}
    reduced, report = iha_reduce(sys, 2, full_output=True, **options)
    error = measure.hinf_error(sys, reduced)
    assert 1.1 * free < report.lower_bound < error < 1.02 * report.lower_bound


@pytest.mark.parametrize(
    "form",
    [
        sparse,
        rotated,
        lambda sys: sys.sample(0.05, "bilinear"),
        lambda sys: control.ss(1e6 * sys.A, 1e-3 * sys.B, 1e9 * sys.C, sys.D),
    ],
    ids=["sparse", "rotated", "discrete", "other units"],
)
def test_same_system_in_another_form_has_the_same_bound(form):
    bound, other = (report_of(s, 2).lower_bound for s in (TWO_MODES, form(TWO_MODES)))
    assert bound > 1.3 * measure.balanced(TWO_MODES)[1][2]
    assert other == pytest.approx(bound, SEARCH_TOLERANCE)


def test_gradient_of_the_dual_agrees_with_differences():
    sys = random_system(1, 10, 2, 2)
    target, start = (
        Realization(s.A, s.B, s.C, s.D) for s in (sys, control.balred(sys, 3))
    )
    objective = Objective(target)
    error = objective.error(start)
    samples, logs = next(dual_samples(objective, start, error))
    step = 1e-5 * np.random.default_rng(0).standard_normal(len(logs))
    before, here, after = (
        dual_value(samples, 3, 10, error, logs + k * step) for k in (-1, 0, 1)
    )
    assert (after.merit - before.merit) / 2 == pytest.approx(here.gradient @ step, 1e-3)


def test_tol_tells_when_its_order_is_proved_the_smallest():
    """Hankel's bound would admit order 2."""
    assert measure.balanced(TWO_MODES)[1][2] < 0.22 * measure.peak(TWO_MODES)
    report = report_of(TWO_MODES, tol=0.22)
    assert report.order == 3 and report.is_smallest
    assert "No lower order can meet the tolerance" in str(report)
    assert report_of(TWO_MODES, 2).is_smallest is None


def test_report_says_in_words_how_far_from_the_best_it_is():
    report = report_of(RESONANCE, 1)
    share = float(str(report).split("at most ")[1].split("%")[0]) / 100
    assert report.error <= (1 + share) * report.lower_bound and share < 0.02


def test_comparison_shows_the_sharper_bound():
    table = compare_reductions(TWO_MODES, [0, 2])
    assert np.all(table.lower_bound > 1.3 * measure.balanced(TWO_MODES)[1][[0, 2]])
    assert all(np.all(table.lower_bound <= e) for e in table.errors.values())


@pytest.mark.parametrize(
    "bound_of",
    [
        lambda: report_of(TWO_MODES, 2).lower_bound,
        lambda: compare_reductions(TWO_MODES, 2).lower_bound.item(),
        lambda: reduce_family([TWO_MODES] * 2, 2, full_output=True)[1].lower_bound,
    ],
)
def test_a_bound_above_the_measured_error_is_withdrawn(bound_of, monkeypatch):
    monkeypatch.setattr(
        Reducer, "lower_bound", lambda _, found, *doubt: 1.1 * found.error
    )
    with pytest.warns(ReductionWarning, match="exceeds the measured error"):
        assert bound_of() == 0


@pytest.mark.parametrize(("name", "order"), [("beam", 4), ("CDplayer", 6)])
def test_public_models_far_from_hankels_bound_are_proved(name, order, data):
    case = reference.case(name, (0, 0) if name == "beam" else None, order)
    bound = report_of(case.dense(), order).lower_bound / case.norm
    assert 0.98 * case.figures["best_known"] < bound <= case.figures["best_known"]
