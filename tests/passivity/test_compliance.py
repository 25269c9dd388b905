"""`passive="compliance"`, judged by sweeps and by the poles under loads."""

import control
import numpy as np
import pytest
from helpers import rotated
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models import joined, ported

from control_iha import ReductionWarning, iha_reduce, loewner_realization

SMALL = ported.supported_beam(2, 20)


def safely(system, order=None, effort="low", **options):
    return iha_reduce(system, order, passive="compliance", effort=effort, **options)


def assert_safe(reduced, seed=0):
    assert ported.violation(reduced) < 1e-9
    assert ported.worst_growth(reduced, np.random.default_rng(seed)) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("ports", [1, *(k for k in (2, 6))])
def test_a_beam_stays_stable_under_loads_and_beats_modal_truncation(ports):
    beam = ported.supported_beam(ports)
    reduced, report = safely(beam.system, 16, "normal", full_output=True)
    assert_safe(reduced)
    assert beam.error(reduced) == pytest.approx(report.error, rel=0.01)
    assert report.error < 0.8 * beam.error(beam.truncated(16))
    assert abs(report.passivity_margin) < 1e-9 * report.error


def test_the_loads_do_upset_a_plain_result():
    plain = iha_reduce(ported.supported_beam(2).system, 16, effort="low")
    assert ported.violation(plain) > 1e-5
    assert ported.worst_growth(plain, np.random.default_rng(0)) > 1e-3


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(100, 10_000), st.booleans())
def test_seeded_structures_are_safe_and_no_worse_than_truncated(seed, is_sparse):
    structure, order, options = ported.seeded(seed)
    system = structure.sparse if is_sparse else structure.system
    reduced, band = safely(system, order, **options), options.get("band", (0, np.inf))
    assert_safe(reduced, seed)
    modal = structure.error(structure.truncated(order), band)
    assert structure.error(reduced, band) <= 1.001 * modal


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 8])
def test_a_free_structure_in_its_modes_keeps_its_rigid_ones(seed):
    structure, order, _ = ported.seeded(seed)
    dense, sparse = (safely(x, order) for x in (structure.system, structure.sparse))
    slow = 1e-3j * structure.omega[structure.omega > 0][0]
    for reduced in (dense, sparse):
        assert_safe(reduced)
        true = structure.system(slow)
        assert np.linalg.norm(reduced(slow) - true) < 1e-2 * np.linalg.norm(true)
    assert structure.error(sparse) == pytest.approx(structure.error(dense), rel=0.1)


@pytest.mark.slow
def test_units_and_states_do_not_matter():
    own = SMALL.system
    other = rotated(control.ss(1e3 * own.A, 1e-6 * own.B, own.C, 0))
    errors = [
        safely(each, 6, "normal", full_output=True)[1].relative_error
        for each in (own, other)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.02)


def test_the_static_deflection_and_a_zero_d_are_kept():
    exact = safely(SMALL.system, 8, match_dc=True)
    np.testing.assert_allclose(exact.dcgain(), SMALL.system.dcgain(), rtol=1e-9)
    proper = safely(SMALL.system, 8, keep_feedthrough=True)
    assert not proper.D.any()
    assert_safe(exact)
    assert_safe(proper)


def test_a_tolerance_is_met():
    reduced = safely(SMALL.system, tol=3e-2)
    assert SMALL.error(reduced) <= 3e-2 * control.linfnorm(SMALL.system)[0]
    assert reduced.nstates <= 8
    assert_safe(reduced)


@pytest.mark.slow
def test_a_noisy_receptance_is_fitted_safely():
    structure, omega = ported.supported_beam(2, 3), np.linspace(20, 1200, 600)
    true = measure.response(structure.system, 1j * omega)
    noise = np.random.default_rng(0).normal(size=(*true.shape, 2)) @ [1, 1j]
    data = control.frd(true + 1e-5 * abs(true).max() * noise, omega)
    with pytest.warns(ReductionWarning, match="not passive"):
        fitted = loewner_realization(data, 6, passive="compliance")
    assert_safe(fitted)
    misses = measure.response(fitted, 1j * omega) - true
    assert abs(misses).max() < 1e-3 * abs(true).max()


def test_sensors_away_from_the_forces_warn():
    own = SMALL.system
    swapped = control.ss(own.A, own.B, own.C + 0.2 * own.C[::-1], 0)
    with pytest.warns(ReductionWarning, match="not symmetric"):
        assert_safe(safely(swapped, 6))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (SMALL.system[0, :], "as many outputs as inputs"),
        (SMALL.system.sample(1e-4), "continuous time"),
        (control.tf(1, [1, 0, -1]) + control.tf(1, [1, 1, 9]), "cannot be met"),
    ],
)
def test_what_is_no_compliance_is_refused_by_name(system, message):
    with pytest.raises(ValueError, match=message):
        safely(system, 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot hold this accuracy")
def test_rigidly_joined_parts_have_the_assemblys_frequencies():
    held, free = joined.seeded_bars(7)
    true = joined.joined_frequencies(held, free)
    weight = np.diag(np.diag(held.system(2, 1e-6)(0).real) ** -0.5)
    options = {"input_weight": weight, "output_weight": weight}
    first, second = (
        safely(
            part.system(2, 1e-6), order, "normal", band=(0, 1.5 * true[-1]), **options
        )
        for part, order in ((held, 16), (free, 20))
    )
    A, B, C, D = control.ssdata(first + second)
    poles = np.linalg.eigvals(A - B @ np.linalg.solve(D, C))
    assert np.sort(abs(poles[poles.imag > 0]))[:8] == pytest.approx(true, rel=3e-3)
