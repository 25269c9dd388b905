"""Results against closed forms, where the working model is easily wrong."""

import control
import numpy as np
import pytest
import scipy.linalg as la
from helpers import REDUCERS, mismatch, rotated, sparse
from testbed import measure, trials
from testbed.models.awkward import KINDS, in_series, section
from testbed.models.generated import random_system

from control_iha import ReductionWarning, hankel_reduce, iha_reduce, irka
from control_iha._linalg.balancing import reachability_factor
from control_iha._linalg.timebase import ContinuousTime

STABLE = random_system(0, 10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_systems_are_reported_truly(kind, seed):
    trial = trials.awkward_trial(kind, seed)
    assert not trial.exception and trial.is_stable and not trial.warns
    assert 0 < trial.excess <= 1


@pytest.mark.parametrize(
    ("copies", "zeta", "order"), [(5, 3e-3, 8), (7, 2e-3, 4), (9, 0.05, 14)]
)
def test_cascade_of_equal_resonances(copies, zeta, order):
    rng = np.random.default_rng(0)
    stage = [section([9], [1, 6 * zeta, 9], rng), section([2], [1, 2], rng)]
    known = in_series(stage * copies)
    reduced, report = iha_reduce(known.system, order, full_output=True)
    error = trials.true_error(known, reduced)[0]
    assert report.converged and report.error == pytest.approx(error, rel=1e-3)
    assert error < 1.5 * report.lower_bound
    for baseline in (irka, hankel_reduce):
        assert trials.true_error(known, baseline(known.system, order))[0] < 5 * error


def test_slow_resonance_beside_a_fast_one_in_a_feedback_loop():
    """Ten decades in one irreducible A, whose exact response is a closed loop's."""
    rng = np.random.default_rng(0)
    parts = [section([w**2], [1, 0.02 * w, w**2], rng) for w in (1e-5, 1e-2, 1e5)]
    forward = in_series(parts)
    loop = control.feedback(forward.system, 1e-3)
    known = forward._replace(response=lambda s: 1 / (1 / forward.response(s) + 1e-3))
    reduced, report = iha_reduce(loop, 3, full_output=True)
    assert report.relative_error < 1e-6
    assert report.error == pytest.approx(trials.true_error(known, reduced)[0], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("reduce", REDUCERS)
@pytest.mark.parametrize("n", [10, 600])
def test_a_wrong_working_model_is_found_out(reduce, n, monkeypatch):
    def spoiled(self, model):
        return model.with_output(1.2 * model.C, model.D)

    sys = random_system(0, n, poles="real")
    monkeypatch.setattr(ContinuousTime, "to_continuous", spoiled)
    with pytest.warns(ReductionWarning, match="direct solves put the error at"):
        reduce(sys, 3)


def test_an_unconfirmed_report_has_the_true_error(monkeypatch):
    def spoiled(self, model):
        return model.with_output(model.C, model.D + 5)

    monkeypatch.setattr(ContinuousTime, "from_continuous", spoiled)
    with pytest.warns(ReductionWarning, match="direct solves"):
        reduced, report = iha_reduce(STABLE, 6, full_output=True)
    assert not report.converged
    assert report.error == pytest.approx(measure.hinf_error(STABLE, reduced), rel=1e-3)


def test_gramian_of_an_unstable_matrix_is_an_error():
    with pytest.raises(np.linalg.LinAlgError, match="stability boundary"):
        reachability_factor(np.diag([-1.0, 0.5]), np.ones((2, 1)))


def with_hidden(block, side):
    """Add modes that the input does not reach, the output does not see, or both."""
    n, k = STABLE.nstates, len(block)
    A = la.block_diag(STABLE.A, block)
    A[:n, n:], A[n:, :n] = side == "unreached", side == "unseen"
    B = np.vstack([STABLE.B, np.full((k, 1), side == "unseen")])
    return control.ss(
        A, B, np.hstack([STABLE.C, np.full((1, k), side == "unreached")]), 0
    )


every_side = pytest.mark.parametrize("side", ["unreached", "unseen", "both"])
MARGINAL = la.block_diag([[0, 1], [0, 0]], [[0, 3], [-3, 0]], [[0, 3], [-3, 0]])


@every_side
@pytest.mark.parametrize("form", [lambda s: s, rotated, sparse])
def test_hidden_marginal_modes_cost_no_states(side, form):
    reduced, report = iha_reduce(
        form(with_hidden(MARGINAL, side)), 3, effort="low", full_output=True
    )
    assert measure.is_stable(reduced) and reduced.nstates == 3
    assert report.error == pytest.approx(measure.hinf_error(STABLE, reduced), rel=0.01)


@pytest.mark.slow
@every_side
@pytest.mark.parametrize("form", [lambda s: s, rotated, sparse])
@pytest.mark.parametrize("reduce", REDUCERS)
def test_hidden_unstable_mode_is_dropped_with_a_warning(side, form, reduce):
    with pytest.warns(ReductionWarning, match=r"pole\(s\) 0\.7 cannot be reached"):
        assert measure.is_stable(reduce(form(with_hidden([[0.7]], side)), 3))


def test_only_the_hidden_copy_of_an_integrator_goes():
    integrator = control.ss(control.tf(1, [1, 0]))
    sys = rotated(STABLE + integrator + 2 * integrator)
    assert mismatch(sys, iha_reduce(sys, 11)) < 1e-9


def test_a_faint_integrator_in_a_channel_of_its_own_is_kept():
    sys = control.append(STABLE, control.ss(0, 1e-9, 1e-9, 0))
    assert iha_reduce(sys, 3)(1j)[1, 1] == pytest.approx(-1e-18j, abs=1e-24)


@pytest.mark.parametrize("reduce", REDUCERS)
@pytest.mark.parametrize(
    "denominator", [[1, 0, 5], [1, 0, 0], [1, -1, 3, 0], [1, 0, 3, 0, 1]]
)
def test_no_stable_part_is_no_cause_for_a_warning(reduce, denominator):
    sys = control.tf(2, denominator)
    assert mismatch(sys, reduce(rotated(control.ss(sys)), len(denominator) - 1)) < 1e-9


def test_irka_advises_more_steps_only_if_it_ran_out():
    with pytest.warns(ReductionWarning, match="larger maxiter"):
        irka(STABLE, 3, maxiter=1)
    with pytest.warns(ReductionWarning, match="rounding errors.*larger tol"):
        irka(STABLE, 3, tol=1e-17, maxiter=5000)
