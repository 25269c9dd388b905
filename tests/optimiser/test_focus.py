"""`band=` and `relative=`, against sweeps by direct solves."""

import pickle

import control
import numpy as np
import pytest
from helpers import sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure, optimality
from testbed.models.generated import (
    random_system,
    resonances,
    spring_lattice,
    spring_lattice_response,
)

from control_iha import iha_reduce

SYS, BAND = resonances(40, damping=0.02), (8, 20)
WEIGHT = control.ss(control.tf([1, 3], [1, 30]))


def own_figure(report, options):
    return report.error if "relative" in options else report.relative_error


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.integers(0, 1000),
    st.sampled_from([(1, 1), (2, 1), (2, 3)]),
    st.sampled_from([0, 0.02]),
    st.sampled_from(
        [
            {"band": (0.5, 2)},
            {"band": (0, 1)},
            {"band": (2, np.inf)},
            {"relative": 1e-2},
            {"band": (0.3, 3), "relative": 0.1},
        ]
    ),
    st.booleans(),
)
def test_focus_is_gained_and_reported_truly(seed, shape, dt, options, is_sparse):
    sys = random_system(seed, 18, *shape)
    sys = sys.sample(dt) if dt else sys
    reduced, report = iha_reduce(
        sparse(sys) if is_sparse else sys, 4, effort="low", full_output=True, **options
    )
    own, plain = measure.focused_errors(
        sys, [reduced, iha_reduce(sys, 4, effort="low")], **options
    )
    assert measure.is_stable(reduced) and reduced.nstates == 4 and own < 1.05 * plain
    assert own_figure(report, options) == pytest.approx(own, rel=0.01)
    # A report never puts its bound above its own error, so only a rival can refute it.
    rival = iha_reduce(sys, 4, **options)
    share = report.lower_bound * own_figure(report, options) / report.error
    assert 0 < share <= 1.001 * measure.focused_errors(sys, [rival], **options)[0]
    if "band" in options:
        assert measure.peak(reduced) < 2 * measure.peak(sys)
        assert (
            0.999 * options["band"][0]
            <= report.peak_frequency
            <= 1.001 * options["band"][1]
        )


@pytest.mark.slow
def test_ceiling_holds_where_a_larger_gain_would_pay():
    reduced = iha_reduce(SYS, 12, band=(10, 11))
    assert measure.focused_errors(SYS, [reduced], (10, 11))[0] < 1e-6
    assert measure.peak(reduced) < 2 * measure.peak(SYS)


@pytest.mark.parametrize("options", [{"band": BAND}, {"relative": 1e-2}])
def test_tol_and_both_constraints(options):
    reduced = iha_reduce(
        SYS, tol=0.3, match_dc=True, keep_feedthrough=True, effort="low", **options
    )
    assert measure.focused_errors(SYS, [reduced], **options)[0] <= 0.3
    assert (
        reduced.dcgain() == pytest.approx(SYS.dcgain(), rel=1e-9)
        and not reduced.D.any()
    )
    assert reduced.nstates < SYS.nstates


def test_band_with_a_weight_of_another_shape():
    weight = control.ss([], [], [], [[1], [2]]) * WEIGHT
    reduced, report = iha_reduce(
        SYS, 6, band=BAND, output_weight=weight, full_output=True
    )
    (error,) = measure.focused_errors(weight * SYS, [weight * reduced], BAND)
    assert report.relative_error == pytest.approx(error, rel=0.01)
    assert measure.peak(reduced) < 2 * measure.peak(SYS)


def test_unstable_poles_are_kept_and_the_whole_axis_is_the_default():
    unstable = SYS + control.ss(2, 1, 1, 0)
    assert iha_reduce(
        unstable, 5, band=BAND, effort="low"
    ).poles().real.max() == pytest.approx(2)
    np.testing.assert_array_equal(
        iha_reduce(SYS, 3, band=(0, np.inf)).A, iha_reduce(SYS, 3).A
    )


def test_a_ringing_structure_converges_in_a_band():
    reduced, report = iha_reduce(
        spring_lattice(60, 0.005), 8, band=(0, 3), full_output=True
    )
    s = 1j * np.linspace(0, 3, 6001)
    error = abs(spring_lattice_response(60, 0.005, 0, s) - reduced(s)).max()
    assert report.converged and report.error == pytest.approx(error, rel=0.01)


def test_plot_shades_the_band_and_shows_the_rest():
    report = iha_reduce(SYS, 6, band=BAND, effort="low", full_output=True)[1]
    ax = pickle.loads(pickle.dumps(report)).plot().axes[0, 0]
    (shade,) = ax.patches
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == pytest.approx(BAND)
    omega, gain = ax.lines[0].get_data()
    np.testing.assert_allclose(gain, abs(SYS(1j * omega)), rtol=1e-6)
    assert omega[0] < 1 and omega[-1] > 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": 3}, "two frequencies"),
        ({"band": (3, 1)}, "low < high"),
        ({"band": (np.nan, 1)}, "low < high"),
        ({"band": (400, 500)}, "above the Nyquist frequency, which is 314"),
        ({"relative": True}, "positive floor"),
        ({"relative": 0}, "positive floor"),
        ({"band": BAND, "relative": 0.1, "method": "loewner"}, "band or relative"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        iha_reduce(SYS.sample(0.01), 2, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 73, 106])
def test_a_start_may_have_no_poles_to_relocate(seed):
    problem = sys, order, options = optimality.draw(seed, is_tiny=True)
    reduced, report = iha_reduce(sys, order, full_output=True, **options)
    assert reduced.nstates == order
    assert problem.error(reduced, 20_000) == pytest.approx(report.error, rel=1e-2)
