"""Reduced families while their parameter moves, against simulations."""

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import rotated, sparse
from testbed.models import families
from testbed.models.families import errors_between, member_at, relative_error
from testbed.motion import moving_errors

from control_iha import ReductionWarning, SparseStateSpace, reduce_family

SLAB = families.cooled_slab(3, 12)
ROD = families.convected_rod((0, 6, 12), n=20)


def briefly(family, order=None, **options):
    return reduce_family(family, order, effort="low", full_output=True, **options)


def shared(family):
    return "".join(
        name
        for name in "BCD"
        if all(
            np.array_equal(getattr(m, name), getattr(family[0], name)) for m in family
        )
    )


def assert_moves_as_reported(family, reduced, report, limit):
    true = moving_errors(family, reduced, report.time_constant)
    np.testing.assert_allclose(report.moving_errors, true, rtol=0.1, atol=1e-6)
    assert true.max() < limit


@pytest.mark.slow
def test_no_temperature_jumps_when_the_cooling_stops():
    reduced, report = briefly(SLAB, 4)
    power = np.array([3e4, 3e4])
    state = -la.solve(reduced[-1].A, reduced[-1].B @ power)
    after = reduced[0].C @ state + reduced[0].D @ power
    assert after == pytest.approx(SLAB[-1].dcgain() @ power, rel=0.02)
    assert shared(reduced) == "BCD"
    assert_moves_as_reported(SLAB, reduced, report, 0.02)
    assert f"{report.moving_errors[0]:.2g} if the parameter jumps" in str(report)
    levels = [line.get_ydata()[0] for line in report.plot().lines[0, 0][-3:]]
    assert levels == list(report.moving_errors)


@pytest.mark.slow
def test_frozen_trades_the_motion_for_the_frozen_error():
    (moving, first), (frozen, second) = (
        briefly(ROD, 3, frozen=f) for f in (False, True)
    )
    assert second.error < first.error
    assert_moves_as_reported(ROD, frozen, second, np.inf)
    assert moving_errors(ROD, moving).max() < second.moving_errors.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "order", "limits"),
    [
        (families.cooled_slab, 4, [0.007, 0.009, 0.009, 0.007]),
        (families.convected_rod, 4, [0.03, 0.06, 0.046, 0.032]),
        (families.loaded_chain, 8, [0.14, np.inf, 0.18, 0.08]),
    ],
)
def test_reaches_the_known_errors(make, order, limits):
    reduced = reduce_family(family := make(), order)
    frozen = errors_between(family, reduced, [0, 0.5, 1]).max()
    assert np.all(np.append(frozen, moving_errors(family, reduced)) < limits)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [sparse, rotated, lambda s: 1e6 * s, lambda s: control.ss(1e4 * s.A, s.B, s.C, 0)],
    ids=["sparse", "rotated", "other units", "other time"],
)
def test_another_form_moves_alike(form):
    own, other = (briefly(f, 3)[1] for f in (ROD, [form(member) for member in ROD]))
    np.testing.assert_allclose(other.moving_errors, own.moving_errors, rtol=0.15)


@pytest.mark.slow
def test_discrete_time():
    family = [member.sample(0.005) for member in ROD]
    assert_moves_as_reported(family, *briefly(family, 4), 0.04)


@pytest.mark.slow
def test_weights_count_in_motion():
    weight = control.ss(-5, 5, 1, 0)
    reduced, report = briefly(ROD, 3, input_weight=weight)
    full, own = ([member * weight for member in each] for each in (ROD, reduced))
    assert_moves_as_reported(full, own, report, 0.04)


@pytest.mark.slow
def test_a_band_counts_in_motion():
    """Outside the band the error is large, and a figure that saw it would be too."""
    reduced, report = briefly(ROD, 3, band=(0, 5))
    assert report.moving_errors[2] < moving_errors(ROD, reduced, ramps=[10]) / 2


@pytest.mark.slow
def test_a_grid_moves_along_its_rows_and_columns():
    grid = [families.convected_rod((0, 4, 8), 12, loss) for loss in (0, 8)]
    reduced, report = briefly(grid, 3)
    assert shared(reduced[0] + reduced[1]) == "BCD"
    for line in (lambda g: g[0], lambda g: [row[2] for row in g]):
        errors = moving_errors(line(grid), line(reduced))
        assert errors.max() < 1.5 * max(report.error, *report.moving_errors) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", "BCD")
def test_only_what_the_members_share_is_shared(name):
    def member(k, system):
        parts = {"B": system.B, "C": system.C, "D": np.full((1, 1), 0.01)}
        parts[name] = (1 + k / 4) * parts[name]
        return control.ss(system.A, *parts.values())

    family = [member(k, system) for k, system in enumerate(ROD)]
    reduced, report = briefly(family, 4)
    assert shared(reduced) == "BCD".replace(name, "")
    assert_moves_as_reported(family, reduced, report, 0.04)


@pytest.mark.slow
def test_dc_gains_are_kept_with_shared_matrices():
    reduced, report = briefly(SLAB, 4, match_dc=True, keep_feedthrough=True)
    for full, own in zip(SLAB, reduced, strict=True):
        np.testing.assert_allclose(own.dcgain(), full.dcgain(), rtol=1e-9)
    assert shared(reduced) == "BCD"
    assert_moves_as_reported(SLAB, reduced, report, 0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::control_iha.ReductionWarning")
def test_dc_gains_go_before_shared_matrices():
    with pytest.warns(ReductionWarning, match="outputs may jump"):
        reduced = briefly(SLAB, 0, match_dc=True)[0]
    np.testing.assert_allclose([m.D for m in reduced], [m.dcgain() for m in SLAB])


@pytest.mark.slow
def test_tol_holds_for_the_slow_ramp():
    reduced, report = briefly(ROD, tol=0.005)
    assert max(report.error, *moving_errors(ROD, reduced, ramps=[10])) < 0.0052


def inverted(stiffness):
    return control.ss([[0, 1], [stiffness, 0]], [0, 1], [1, 0], 0)


def test_the_full_order_is_exact_beside_an_unstable_pole():
    family = [inverted(k) for k in (1, 9)]
    assert_moves_as_reported(family, *briefly(family, 2), 1e-9)


@pytest.mark.slow
def test_a_member_that_one_state_matches_exactly():
    """Its error can become zero in the middle of a descent."""
    angles = np.linspace(0, np.pi / 2, 6)
    ports = np.c_[np.cos(angles), np.sin(angles)]
    family = [control.ss(-np.eye(2), v, v, 0) for v in ports]
    assert_moves_as_reported(family, *briefly(family, 1), 1)


@pytest.mark.slow
def test_a_slow_ramp_far_above_the_frozen_error_is_pointed_out():
    """The unstable pole is a little off between the members, and that error grows."""
    family = [100 * ROD[0] + inverted(k) for k in (1, 2)]
    with pytest.warns(ReductionWarning, match="while the parameter moves slowly"):
        reduced, report = briefly(family, 6)
    assert_moves_as_reported(family, reduced, report, np.inf)


def test_unlike_states_leave_the_motion_unknown():
    report = briefly(ROD, 3, same_states=False)[1]
    assert report.moving_errors is None
    assert "while the parameter moves is unknown" in str(report)


def dual(family):
    return [control.ss(m.A.T, m.C.T, m.B.T, m.D.T, m.dt) for m in family]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "order", "limit"),
    [
        (families.pendulum(), 3, 1e-3),
        (families.servo(), 3, 0.01),
        (dual(families.servo()), 3, 0.01),
        ([member.sample(0.05) for member in families.servo()], 3, 0.01),
        ([control.tf2ss(1, [1, 0]) * member for member in families.servo()], 4, 0.01),
        ([member + control.ss(0, 1, 0, 0) for member in ROD], 4, 0.04),
    ],
    ids=["pendulum", "servo", "dual", "discrete", "two integrators", "hidden mode"],
)
def test_kept_modes_keep_their_meaning(family, order, limit):
    assert_moves_as_reported(family, *briefly(family, order), limit)


@pytest.mark.slow
def test_an_integrators_gain_keeps_its_sign_beside_a_moving_pole():
    family = [
        control.ss(np.diag([a, 0, -1, -3, -9]), np.ones(5), [1, 0.1, 1, 1, 1], 0)
        for a in (0.56, 0.45)
    ]
    full, own = (member_at(f, 0.5)(0.01j) for f in (family, briefly(family, 4)[0]))
    assert own == pytest.approx(full, rel=0.01)


def test_an_unstable_mode_that_is_linear_in_the_parameter_stays_so():
    reduced = briefly([control.ss(pole, 1, 1, 0) for pole in (1, 2)], 1)[0]
    assert member_at(reduced, 0.5)(3j) == pytest.approx(1 / (3j - 1.5))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(the schedule is too coarse|tol=.* cannot be met)")
def test_the_error_is_true_where_two_modes_cross():
    """Their peaks nearly cancel there, for a fiftieth of an interval."""

    def member(p):
        rates = np.array([1 + 0.4 * p, 1.3 - 0.25 * p, 3, 5])
        A = np.kron(np.diag(rates), [[-0.01, 1], [-1, -0.01]])
        B, C = np.kron([1, 1, 0.3, 0.1], [0, 1]), np.kron([1, -0.8, 0.3, 0.2], [1, 0])
        return control.ss(A, B, C, 0)

    family = [member(p) for p in (0, 0.5, 1)]
    reduced, report = briefly(family, 6)
    shares = np.linspace(0.88, 0.96, 17)
    assert errors_between(family, reduced, shares).max() < 1.05 * report.error


def test_unstable_blends_of_stable_members_are_named():
    family = [
        control.ss(A, [1, 1], [1, 1], 0)
        for A in ([[-1, 9], [0, -2]], [[-1, 0], [9, -2]])
    ]
    with pytest.warns(ReductionWarning, match="blend.*unstable.*same_states=False"):
        briefly(family, 2)


@pytest.mark.slow
def test_a_member_of_zero_gain():
    family = [control.ss(m.A, m.B, k * m.C, 0) for k, m in enumerate(ROD)]
    reduced, report = briefly(family, 4)
    assert abs(reduced[0](10j)) < 1e-3 * abs(family[1](10j))
    assert relative_error(family[2], reduced[2]) < 1.01 * report.error < 0.05


def test_members_without_states():
    reduced, report = briefly([control.ss([], [], [], k) for k in (1.0, 2.0)], 0)
    assert [member.D.item() for member in reduced] == pytest.approx([1, 2])
    assert report.error < 1e-9


def chain(n, stiffness):
    K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) * n**2
    ports = np.eye(1, n, n // 5).T * n, np.eye(1, n, 2 * n // 3)
    M = sp.eye_array(n)
    return SparseStateSpace.from_second_order(M, M + 0.02 * K, stiffness * K, *ports)


def with_a_constraint(system):
    """The output becomes an algebraic unknown."""
    n = system.nstates
    A = sp.block_array([[system.A, None], [sp.csr_array(system.C), -sp.eye_array(1)]])
    E = sp.diags_array(np.append(np.ones(n), 0))
    return SparseStateSpace(A, np.append(system.B, 0), np.eye(1, n + 1, n), E=E)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: families.heated_plate(18),
        lambda: [with_a_constraint(each) for each in families.heated_plate(18)],
        lambda: [each.to_statespace() for each in families.heated_plate(18)],
        lambda: [chain(160, k) for k in (1, 1.2, 1.4)],
    ],
    ids=["sparse", "index 1", "dense", "structure"],
)
def test_large_members_move_as_their_common_projection_does(make):
    reduced, report = briefly(family := make(), 6)
    dense = [control.ss(getattr(m, "to_statespace", lambda m=m: m)()) for m in family]
    true = moving_errors(dense, reduced, report.time_constant, ramps=[1])
    assert true == pytest.approx(report.moving_errors[1], rel=0.1)
    assert true < 0.05 and shared(reduced) == "BCD"
    assert errors_between(dense[:2], reduced[:2], [0.5]) < 1.03 * report.error


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.5])
def test_equal_members_have_their_frozen_error_in_motion(dt):
    member = control.ss(np.diag([-0.01, -1, -30]), [0.01, 0.1, 1], [1, 1, 1], 0)
    report = briefly([member.sample(dt) if dt else member] * 3, 1)[1]
    assert report.moving_errors == pytest.approx(report.error, rel=0.1)


def test_an_unstable_family_is_exact_at_its_full_order():
    rng = np.random.default_rng(0)
    A, turn = np.diag([0, 1, *-np.geomspace(0.1, 20, 12)]), rng.normal(size=(14, 14))
    ports = np.ones(14), np.ones(14), 0.5
    family = [control.ss(A + t * (turn - turn.T), *ports) for t in (0, 0.01, 0.02)]
    own = member_at(briefly(family, 14)[0], 0.7)
    assert own(1j) == pytest.approx(member_at(family, 0.7)(1j))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the schedule is too coarse")
def test_the_error_is_true_where_crossing_modes_cancel():
    """The norm has a notch there, which is far narrower than either resonance."""

    def member(p):
        A = np.kron(
            np.diag([1 + 0.3 * p, 1.2 - 0.4 * p, 3, 5]), [[-0.02, 1], [-1, -0.02]]
        )
        B, C = np.kron([1, 1, 0.3, 0.1], [0, 1]), np.kron([1, -0.95, 0.3, 0.2], [1, 0])
        return control.ss(A, B, C, 0)

    family = [member(0), member(0.5)]
    reduced, report = briefly(family, 4, frozen=True)
    shares = np.linspace(0.5, 0.65, 61)
    assert errors_between(family, reduced, shares).max() < 1.03 * report.error
