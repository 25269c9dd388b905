"""`reduce_family`, against Slycot's norms of interpolated models, and simulations."""

import pickle
from itertools import pairwise, product

import control
import numpy as np
import pytest
import scipy.linalg as la
from helpers import mismatch, rotated, sparse, with_d
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu
from testbed import measure
from testbed.models import families
from testbed.models.families import between, errors_between, relative_error, within_cell

from control_iha import ReductionWarning, SparseStateSpace, iha_reduce, reduce_family
from control_iha._family.interval_stability import (
    has_common_lyapunov_matrix,
    unproved_position,
)
from control_iha._family.schedule import Schedule
from control_iha._linalg.realization import Realization
from control_iha._linalg.timebase import timebase_of

ROD = families.convected_rod((0, 6, 12), n=20)
SHARES = np.linspace(0, 1, 8)


def briefly(family, order=None, **options):
    return reduce_family(family, order, effort="low", full_output=True, **options)


@pytest.mark.slow
def test_interpolated_rod_is_as_good_as_each_member_alone():
    reduced, report = reduce_family(ROD, 3, frozen=True, full_output=True)
    alone = max(relative_error(member, iha_reduce(member, 3)) for member in ROD)
    errors = errors_between(ROD, reduced, SHARES)
    assert 0.97 * alone < report.lower_bound < alone < errors.max() < 1.1 * alone
    np.testing.assert_allclose(errors[:, 0], report.member_errors[:-1], rtol=0.01)
    np.testing.assert_allclose(errors.max(axis=1), report.between_errors, rtol=0.03)
    assert report.is_stable_at_any_speed and "however fast" in str(report)
    assert pickle.loads(pickle.dumps(report)) == report
    assert report.plot().lines[0, 0][1].get_ydata() == pytest.approx(
        report.member_errors
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "order", "best"),
    [(families.loaded_chain, 8, 0.0618), (families.wind_turbine, 7, 0.00698)],
)
def test_reaches_the_best_known_error(make, order, best, request):
    if make is families.wind_turbine:
        request.getfixturevalue("data")
    family = make()
    reduced, report = reduce_family(family, order, frozen=True, full_output=True)
    error = errors_between(family, reduced, [0.3, 1]).max()
    assert error < 1.03 * report.error < 1.05 * best


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10_000), st.integers(1, 2), st.integers(1, 2))
@pytest.mark.filterwarnings("ignore:the schedule is too coarse")
def test_every_interpolation_is_stable_and_within_the_report(seed, outputs, inputs):
    family = families.seeded(seed, 3, (outputs, inputs))
    reduced, report = briefly(family, 4)
    error = errors_between(family, reduced, SHARES).max()
    assert report.lower_bound <= error < 1.03 * report.error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "ports", "order"), [(22, (1, 2), 4), (40, (1, 2), 2), (63, (2, 1), 5)]
)
def test_a_rise_between_the_optimised_places_is_reported(seed, ports, order):
    """In these, the errors at the members and the midpoints hardly hint at it."""
    family = families.seeded(seed, ports=ports)
    reduced, report = reduce_family(family, order, full_output=True)
    error = errors_between(family, reduced, [0.2, 0.8]).max()
    assert error < 1.03 * report.error


@pytest.mark.slow
def test_swept_simulation_follows_the_full_family():
    slowest = 1 / min(-member.poles().real.max() for member in ROD)
    full, own = (
        families.swept_output(family, 10 * slowest, 150)
        for family in (ROD, reduce_family(ROD, 4))
    )
    assert measure.rms(full - own) < 0.05 * measure.rms(full)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [sparse, rotated, lambda s: 1e6 * s, lambda s: s.sample(1e-5, "euler")],
    ids=["sparse", "rotated", "other units", "discrete"],
)
def test_another_form_gives_the_same_error(form):
    family = [form(member) for member in ROD]
    reduced, report = briefly(family, 2)
    assert report.error == pytest.approx(briefly(ROD, 2)[1].error, rel=0.05)
    assert {member.dt for member in reduced} == {family[0].dt}


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(("dc", "d"), [(True, False), (False, True), (True, True)])
def test_pinned_values_hold_at_every_member(dc, d, dt):
    family = [with_d(m.sample(dt) if dt else m, 0.01 * k) for k, m in enumerate(ROD)]
    reduced, report = briefly(family, 3, match_dc=dc, keep_feedthrough=d)
    for full, own in zip(family, reduced, strict=True):
        assert (own.dcgain() == pytest.approx(full.dcgain(), rel=1e-9)) == dc
        assert np.array_equal(own.D, full.D) == d
    assert errors_between(family, reduced, [0.4, 1]).max() < 1.03 * report.error < 0.06


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the schedule is too coarse")
def test_band_and_weight_are_what_is_minimised():
    weight, omega = control.tf(1, [1, 5]), np.linspace(30, 200, 400)
    reduced, report = briefly(ROD, 3, band=(30, 200), input_weight=weight)
    full, own = (between(*each[:2], 0.5) * weight for each in (ROD, reduced))
    error = abs(full(1j * omega) - own(1j * omega)).max() / abs(full(1j * omega)).max()
    assert error < 1.02 * report.error and report.error < 0.01


@pytest.mark.slow
def test_tol_finds_the_order():
    reduced, report = briefly(ROD, tol=0.01)
    assert errors_between(ROD, reduced, SHARES).max() < 0.0103
    assert briefly(ROD, report.order - 1)[1].error > 0.01


@pytest.mark.slow
def test_a_grid_of_two_parameters_keeps_its_shape():
    grid = [families.convected_rod((0, 3, 6), 12, loss) for loss in (0, 5)]
    reduced, report = briefly(grid, 2)
    assert [len(row) for row in reduced] == [3, 3]
    assert report.member_errors.shape == (2, 3) and report.between_errors.shape == (
        1,
        2,
    )
    full, own = (
        within_cell([row[1:] for row in each], 0.3, 0.6) for each in (grid, reduced)
    )
    assert relative_error(full, own) < 1.03 * report.between_errors[0, 1]
    assert report.plot().lines.size


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_grid_is_probed_away_from_the_midlines_of_its_cells(seed):
    grid = families.seeded_grid(seed)
    reduced, report = reduce_family(grid, 2 + seed, full_output=True)
    for t, u in product((0.15, 0.85), repeat=2):
        full, own = (within_cell(each, t, u) for each in (grid, reduced))
        assert relative_error(full, own) < 1.03 * report.error


def fluttering(damping, dt=0):
    mode = control.ss([[-damping, 40], [-40, -damping]], [1, 0], [0, 2], 0)
    return (ROD[0] + mode).sample(dt, "euler") if dt else ROD[0] + mode


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 1e-5])
def test_flutter_crosses_the_axis_along_the_schedule(dt):
    family = [fluttering(damping, dt) for damping in (1.0, 0.3, -0.5)]
    reduced, report = briefly(family, 5)
    assert report.kept_poles == 2 and not report.is_stable_at_any_speed
    for full, own in zip(pairwise(family), pairwise(reduced), strict=True):
        for t, slack in ((0, 1e-9), (0.4, 1e-2)):
            true, found = (
                max(between(*x, t).poles(), key=np.imag) for x in (full, own)
            )
            assert abs(true - found) < slack * 40 * (dt or 1)
    with pytest.raises(ValueError, match="order 2 or more"):
        briefly(family, 1)


@pytest.mark.slow
def test_integrators_are_kept_exactly():
    family = [member + control.ss(0, 1 + k, 1, 0) for k, member in enumerate(ROD)]
    reduced, report = briefly(family, 4)
    for full, own, error in zip(
        family, reduced, report.member_errors * report.norms, strict=True
    ):
        assert abs(full(1e-4j) - own(1e-4j)) < 1.01 * error


@pytest.mark.slow
def test_a_kept_pole_that_does_not_interpolate_is_pointed_out():
    """Halfway, the pole is at the root of 5, but the mean of its ends' is 2."""
    family = [
        100 * ROD[0] + control.ss([[0, 1], [k, 0]], [0, 1], [1, 0], 0) for k in (1, 9)
    ]
    with pytest.warns(ReductionWarning) as said:
        reduced, report = briefly(family, 6)
    assert any("kept modes" in str(each.message) for each in said)
    assert between(*reduced, 0.5).poles().real.max() == pytest.approx(2)
    middle, s = between(*reduced, 0.5), 2 * np.sqrt(5)
    poles, vectors = np.linalg.eig(middle.A)
    terms = (middle.C @ vectors)[0] * np.linalg.solve(vectors, middle.B)[:, 0]
    # Only the unstable pole is kept. Its true residue is 1 / (2 sqrt(5)).
    own, full = (terms / (s - poles))[poles.real > 0].sum(), 1 / 10
    assert report.kept_error >= abs(own / full - 1) - 1e-3 > 0.01


@pytest.mark.slow
def test_a_kept_residue_interpolates():
    """Halfway, the integrator's gain is 2 x 2, where the mean of its ends' is 5."""
    family = [ROD[0] + control.ss(0, k, k, 0) for k in (1, 3)]
    reduced, report = briefly(family, 4)
    full, own = (between(*each, 0.5)(1e-6j) for each in (family, reduced))
    assert own == pytest.approx(full, rel=1e-6) and report.kept_error < 1e-6


def test_an_unstable_pole_among_many_others_is_refused():
    crowd = -np.linspace(1, 3, 12)
    family = [
        control.ss(np.diag([p, *crowd]), np.ones(13), np.ones(13), 0) for p in (-4, 1)
    ]
    with pytest.raises(ValueError, match=r"systems\[.*cannot be told apart"):
        briefly(family, 6)


@pytest.mark.slow
def test_members_of_different_sizes_are_aligned():
    speeds, sizes = (0, 2, 4), (20, 30, 40)
    family = [
        families.convected_rod([v], n)[0] for v, n in zip(speeds, sizes, strict=True)
    ]
    reduced, report = briefly(
        [rotated(m, k) for k, m in enumerate(family)], 3, same_states=False
    )
    assert report.between_errors is None and "unknown" in str(report)
    for full, own in zip(family, reduced, strict=True):
        assert relative_error(full, own) < 1.1 * relative_error(
            full, iha_reduce(full, 3)
        )
    assert mismatch(0.5 * (family[0] + family[1]), between(*reduced[:2], 0.5)) < 0.05


def test_a_single_member_and_a_static_gain():
    (reduced,), report = briefly(ROD[:1], 0)
    assert relative_error(ROD[0], reduced) == pytest.approx(report.error, rel=0.01)
    assert report.between_errors.size == 0


@pytest.mark.slow
def test_a_coarse_schedule_is_pointed_out_with_its_place():
    """Each member shows one of two modes, but both ring between the last two."""
    A = la.block_diag(*([[-1, w], [-w, -1]] for w in (3, 30)), -50)
    inputs = [[1, 0, 0, 0, 1], [1.1, 0, 0, 0, 1], [0, 0, 1, 0, 1]]
    family = [control.ss(A, B, np.ones(5), 0) for B in inputs]
    with pytest.warns(ReductionWarning, match=r"between systems\[1\] and systems\[2"):
        briefly(family, 2)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ([ROD[0], ROD[1].sample(0.1)], r"systems\[1\].*dt=0.1"),
        ([ROD[0], control.append(ROD[1], ROD[1])], r"systems\[1\].*2 outputs"),
        ([ROD[0], control.ss(ROD[1], inputs="heat")], r"systems\[1\].*labels"),
        ([ROD[:2], [ROD[0], ROD[1] + ROD[1]]], r"systems\[1\]\[1\].*same_states=False"),
        ([ROD[0], control.tf(1, [1, 1])], r"systems\[1\].*same_states=False"),
        ([ROD[0], with_d(ROD[0], np.nan)], r"systems\[1\]"),
        ([ROD, ROD[:2]], r"systems\[1\].*full"),
        ([[ROD]], "two parameters"),
        ([], "0 members"),
        (ROD[0], "list of models"),
    ],
)
def test_unlike_members_are_refused_by_index(family, message):
    with pytest.raises((TypeError, ValueError), match=message):
        reduce_family(family, 2)


def test_an_order_that_would_take_hours_is_refused():
    with pytest.raises(ValueError, match="2,500 at most"):
        reduce_family(families.convected_rod((0, 1), 60), 55)


@pytest.mark.slow
def test_a_structures_solver_gets_half_size_matrices_between_the_members():
    K, sizes = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1), set()

    def solver(matrix):
        sizes.add(matrix.shape[0])
        return splu(matrix)

    ports = np.eye(8)[0], np.eye(8)[5]
    family = [
        SparseStateSpace.from_second_order(
            np.eye(8), 0.3 * K, k * K, *ports, solver=solver
        )
        for k in (1, 1.1)
    ]
    reduced, report = briefly(family, 4)
    dense = [member.to_statespace() for member in family]
    assert errors_between(dense, reduced, SHARES).max() < 1.03 * report.error
    assert sizes == {8}


def schedule_of(matrices, dt=0):
    models = [Realization(np.array(A, float), *[np.eye(2)] * 3) for A in matrices]
    return Schedule.of(models, (len(models),), timebase_of(dt))


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_proof_finds_an_instability_between_any_samples(dt):
    """The determinant is negative only for t from 0.309 to 0.311, or never."""
    for excess, is_stable in ((1e-6, False), (-1e-6, True)):
        ends = [
            np.array([[-1, t - 0.31 + 1], [1 - t + 0.31 + excess, -1]]) for t in (0, 1)
        ]
        ends = [np.eye(2) + dt * A if dt else A for A in ends]
        position = unproved_position(schedule_of(ends, dt))
        assert position is None if is_stable else abs(position[0] - 0.31) < 2e-3


@pytest.mark.parametrize("stiffness", [1.5, 2.0, 30.0])
def test_common_lyapunov_matrix_agrees_with_shorten_and_narendra(stiffness):
    """Two stable 2 x 2 matrices have one unless A B or A / B has a negative root."""
    A, B = (np.array([[0, 1], [-k, -0.3]]) for k in (1, stiffness))
    roots = np.append(la.eigvals(A @ B), la.eigvals(A @ la.inv(B)))
    expected = not np.any((roots.imag == 0) & (roots.real < 0))
    assert has_common_lyapunov_matrix(schedule_of([A, B])) == expected


@pytest.mark.slow
@pytest.mark.parametrize("pole", [None, 0.5])
def test_a_relative_error_holds_at_and_between_the_members(pole):
    extra = control.ss(pole, 1, 0.01, 0) if pole else 0
    family = [member + extra for member in ROD]
    order = 3 + bool(pole)
    reduced, report = briefly(family, order, relative=1e-2)
    plain, worst = briefly(family, order)[0], []
    for models in (reduced, plain):
        pairs = [
            [
                control.ss(
                    *(
                        (1 - t) * getattr(g[k], X) + t * getattr(g[k + 1], X)
                        for X in "ABCD"
                    )
                )
                for g in (family, models)
            ]
            for k in range(2)
            for t in SHARES
        ]
        worst.append(
            max(measure.focused_errors(a, [b], relative=1e-2)[0] for a, b in pairs)
        )
    assert report.lower_bound < worst[0] == pytest.approx(report.error, rel=0.03)
    assert worst[0] < worst[1] / 2
