"""`iha_reduce(..., passive=...)`, checked by sweeps and by Slycot's norm."""

import control
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from helpers import mismatch, rotated, sparse, with_d
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import random_system, rc_mesh
from testbed.models.networks import mass_chain, passive_case, rlc_ladder, scattering

from control_iha import ReductionWarning, SparseStateSpace, iha_reduce
from control_iha._linalg.realization import Realization
from control_iha._passivity.kinds import Impedance, Scattering

CHAIN = mass_chain(12)
KINDS = {"impedance": CHAIN, "scattering": scattering(CHAIN)}


def passively_reduced(sys, order=None, kind="impedance", **options):
    """Reduce, and check the passivity and the report's margin."""
    model, report = iha_reduce(sys, order, passive=kind, full_output=True, **options)
    margin, size = measure.passivity_margin(model, kind), measure.peak(model)
    assert measure.is_stable(model) and margin > -1e-11 * size
    # A sweep may miss the very bottom of a dip, but never goes below it.
    assert -1e-11 * size < report.passivity_margin < margin + 1e-8 * size
    assert margin - report.passivity_margin < 1e-3 * size
    return model, report


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", [4, 8])
def test_passivity_costs_less_than_a_repair_of_the_plain_result(kind, order):
    sys = KINDS[kind]
    plain, (model, report) = iha_reduce(sys, order), passively_reduced(sys, order, kind)
    free, error = (measure.hinf_error(sys, each) for each in (plain, model))
    # This shows only that the plain result is clearly active. Its share depends on the
    # local minimum, and is 0.48 on some processors.
    assert measure.passivity_margin(plain, kind) < -0.25 * free
    assert error < 1.5 * free and report.error == pytest.approx(error, rel=1e-3)
    assert report.lower_bound <= error and "passivity_margin" in str(report)


@pytest.mark.slow
def test_the_constrained_optimum_of_order_one():
    sys = control.ss(control.tf([1, 0], [1, 0.7, 1]) + control.tf(2, [1, 0.5]))
    s = 1j * np.append(0, np.geomspace(1e-2, 1e3, 600))
    values = sys(s)

    def error(x):
        # A lag is passive if its values at 0 and at infinity are not negative.
        at_zero, at_infinity, speed = np.abs(x)
        lag = at_infinity + (at_zero - at_infinity) / (1 + s / speed)
        return np.abs(values - lag).max()

    best = scipy.optimize.differential_evolution(error, [(0, 6)] * 3, seed=0, tol=1e-6)
    model, _ = passively_reduced(sys, 1)
    assert measure.hinf_error(sys, model) == pytest.approx(best.fun, rel=3e-3)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_random_passive_systems_in_any_units_with_any_options(seed):
    sys, kind, order, options = passive_case(seed)
    model, _ = passively_reduced(sys, order, kind, effort="low", **options)
    assert (model.nstates, model.dt) == (order, sys.dt)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_values_to_keep_that_lie_on_the_boundary(kind):
    """A mobility vanishes at 0 and at infinity, so there is no margin at either."""
    sys, options = KINDS[kind], {"match_dc": True, "keep_feedthrough": True}
    model, _ = passively_reduced(sys, 8, kind, **options)
    np.testing.assert_array_equal(model.D, sys.D)
    np.testing.assert_allclose(model.dcgain(), sys.dcgain(), atol=1e-11)
    plain = iha_reduce(sys, 8, **options)
    assert measure.hinf_error(sys, model) < 1.5 * measure.hinf_error(sys, plain)


@pytest.mark.slow
def test_a_strictly_proper_impedance_with_fewer_states_than_ports():
    model, _ = passively_reduced(CHAIN, 1, keep_feedthrough=True, effort="low")
    assert not model.D.any() and measure.hinf_error(CHAIN, model) < measure.peak(CHAIN)


@pytest.mark.parametrize("loss", [0, 1e-5])
def test_a_lossless_network_that_is_almost_of_lower_order(loss):
    sys = scattering(rlc_ladder(2, 1, loss)) * control.tf([1, -0.002, 1], [1, 0.002, 1])
    delay = control.ss(control.tf(*control.pade(0.01, 2)))
    sys = control.ss(sys) * delay
    model, report = passively_reduced(sys, 7, "scattering", band=(0, 5))
    assert (
        report.error < 1e-4 and mismatch(sys, model, 1j * np.linspace(0, 5, 99)) < 1e-4
    )


@pytest.mark.parametrize("dt", [0, 0.4])
def test_lossless_modes_are_kept(dt):
    tank = control.tf(1, [1, 0]) + control.tf([2, 0], [1, 0, 9])
    lossy, tank = rlc_ladder(10), control.ss(tank)
    lossy, tank = (x.sample(dt, "bilinear") if dt else x for x in (lossy, tank))
    model, report = iha_reduce(
        rotated(lossy + tank), 12, passive="impedance", full_output=True
    )
    s = 1j * np.geomspace(0.011, 50, 900)
    points = (1 + s) / (1 - s) if dt else s
    assert model(points).real.min() > report.passivity_margin - 1e-8 > -2e-8
    assert abs(model(points) - (lossy + tank)(points)).max() < 1.001 * report.error


@pytest.mark.slow
@given(st.integers(0, 999))
def test_an_integrator_is_lossless_on_whichever_side_rounding_puts_it(seed):
    sys = rotated(rlc_ladder(2) + control.ss(control.tf(1, [1, 0])), seed)
    model = iha_reduce(sys, 3, passive="impedance", effort="low")
    assert model(1j * np.geomspace(1e-3, 1e3, 500)).real.min() > -1e-8


def test_the_mobility_of_a_free_structure():
    stretch = sp.eye_array(29, 30) - sp.eye_array(29, 30, k=1)
    K, tip = stretch.T @ stretch, np.eye(1, 30)
    free = SparseStateSpace.from_second_order(
        sp.eye_array(30), K / 4, K, tip.T, C_velocity=tip
    )
    model, report = iha_reduce(free, 7, passive="impedance", full_output=True)
    s = 1j * np.geomspace(1e-3, 1e2, 300)
    assert (
        model(s).real.min() > -1e-10
        and abs(model(s) - free(s)).max() < 1.02 * report.error
    )


@pytest.mark.parametrize(
    ("extra", "kind"),
    [
        (control.tf(1, [1, -1]), "impedance"),
        (control.tf(-1, [1, 0]), "impedance"),
        (control.tf(1, [1, 0, 0]), "impedance"),
        (control.tf(1, [1, 0, 4]), "impedance"),
        (control.tf(1, [1, 0]), "scattering"),
    ],
)
def test_kept_poles_that_are_not_passive_are_refused(extra, kind):
    with pytest.raises(ValueError, match="are not those of a passive system"):
        iha_reduce(rlc_ladder(3) + control.ss(extra), 4, passive=kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", [4, 8])
def test_an_active_model_gets_the_nearest_passive_one_and_a_warning(kind, order):
    sys = random_system(1, 8, 2, 2)
    violation = -measure.passivity_margin(sys, kind)
    with pytest.warns(ReductionWarning, match=f"not passive.*{violation:.3g}"):
        model, report = passively_reduced(sys, order, kind, effort="low")
    assert report.lower_bound == pytest.approx(violation, rel=1e-3)
    assert measure.hinf_error(sys, model) < (1.001 if order == 8 else 1.3) * violation


@pytest.mark.slow
def test_tol_is_met_unless_the_model_is_too_active():
    model, _ = passively_reduced(CHAIN, tol=0.02)
    assert measure.hinf_error(CHAIN, model) <= 0.02 * measure.peak(CHAIN)
    active = with_d(CHAIN, -0.05 * np.eye(2))
    with pytest.warns(ReductionWarning) as caught:
        model, report = passively_reduced(active, tol=0.02)
    said = " ".join(str(each.message) for each in caught)
    assert "cannot be met by a passive model" in said and "falls to -0.05" in said
    assert not report.converged and model.nstates < 12 and report.error < 0.07


def test_a_full_order_gives_the_model_back():
    sys = rlc_ladder(3, 2)
    assert mismatch(sys, passively_reduced(sys, 6)[0]) < 1e-10


@pytest.mark.slow
def test_sparse_models_and_structures():
    mesh = rc_mesh(12)
    model, report = passively_reduced(mesh, 3, keep_feedthrough=True)
    assert measure.hinf_error(mesh.to_statespace(), model) < 1.02 * report.error

    K, ports = sp.csc_array(-CHAIN.A[12:, :12]), np.eye(12, 2)
    one = sp.eye_array(12)
    chain = SparseStateSpace.from_second_order(
        4 * one, one, K, ports, C_velocity=ports.T
    )
    for sys in (chain, sparse(CHAIN.sample(0.5, "bilinear"))):
        model, report = passively_reduced(sys, 6, match_dc=True, effort="low")
        full = CHAIN.sample(0.5, "bilinear") if sys.dt else CHAIN
        assert measure.hinf_error(full, model) == pytest.approx(report.error, rel=0.02)


@pytest.mark.filterwarnings("ignore:the best passive model found")
@pytest.mark.parametrize("seed", [2, 3, 18, 25, 32])
def test_both_values_are_kept_with_a_state_for_each_port(seed):
    """These networks are not reciprocal, so that a lag with one pole is not passive."""
    sys, kind, _, _ = passive_case(seed)
    model, _ = passively_reduced(
        sys, sys.ninputs, kind, match_dc=True, keep_feedthrough=True, effort="low"
    )
    assert np.array_equal(model.D, sys.D)
    assert np.abs(model.dcgain() - sys.dcgain()).max() < 1e-9 * measure.peak(sys)


@pytest.mark.slow
def test_a_result_that_the_constraints_ruin_warns():
    """Two ports are lossless at DC, which leaves the descent no room."""
    sys, kind, order, options = passive_case(29)
    with pytest.warns(ReductionWarning, match="relative error of 0.99.*little use"):
        model, report = passively_reduced(sys, order, kind, effort="low", **options)
    assert measure.hinf_error(sys, model) > 0.9 * measure.peak(sys)
    assert not report.converged


def test_a_scattering_matrix_need_not_be_square():
    sys = KINDS["scattering"][0, :]
    assert passively_reduced(sys, 4, "scattering", effort="low")[0].ninputs == 2


@pytest.mark.parametrize(
    ("sys", "options", "message"),
    [
        (CHAIN, {"passive": True}, "unknown passive True; choose one of 'impedance'"),
        (CHAIN[0, :], {}, "as many outputs as inputs"),
        (CHAIN, {"method": "loewner"}, "cannot honour passive"),
        (control.tf([1, -1], [1, 3, 2]), {"match_dc": True}, "match_dc keeps.* 0.5;"),
        (rlc_ladder(4).sample(0.3), {"keep_feedthrough": True}, "method='bilinear'"),
        (
            rlc_ladder(4, 2),
            {"keep_feedthrough": True, "match_dc": True},
            "no passive model of order 1",
        ),
    ],
)
def test_what_cannot_be_passive_is_refused(sys, options, message):
    with pytest.raises(ValueError, match=message):
        iha_reduce(sys, 1, **{"passive": "impedance", **options})


@pytest.mark.parametrize("passivity", [Impedance(), Scattering()])
def test_the_proof_needs_no_grid(passivity, monkeypatch):
    """The only violation is a dip of width 1e-7, and the grid is taken away."""
    grid = "control_iha._passivity.kinds.resolving_grid"
    monkeypatch.setattr(grid, lambda _: np.array([0, 1, 2, 3, 1e60]))
    sign = -1 if isinstance(passivity, Impedance) else 1
    sys = control.ss(0.5 + sign * control.tf([1.2e-7, 0], [1, 2e-7, 31.4]))
    peaks = passivity.proved_worst(Realization(sys.A, sys.B, sys.C, sys.D))
    assert peaks.height == pytest.approx(0.1, rel=1e-4)
    assert peaks.omega[0] == pytest.approx(31.4**0.5)
