"""Weights that undo mixed units pose the same problem as scaling by hand."""

import control
import numpy as np
import pytest
from helpers import POINTS, SEARCH_TOLERANCE, briefly
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from testbed import measure
from testbed.models.generated import random_system
from testbed.models.mixed_units import KINDS, VARIANTS, in_units, twins

from control_iha import iha_reduce, reduce_family

SWEEP = 1j * np.geomspace(1e-3, 1e3, 3000)


def assert_alike(case):
    reduced, report = case.weighted(effort="low")
    plain = case.by_hand(effort="low")[1]
    assert report.error == pytest.approx(plain.error, rel=SEARCH_TOLERANCE)
    assert report.lower_bound == pytest.approx(plain.lower_bound, rel=0.1)
    return reduced, report


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_does_as_well_as_by_hand(kind):
    case = twins(kind, "plain", 0)
    reduced, report = assert_alike(case)
    errors = measure.response(case.even, SWEEP) - measure.response(reduced, SWEEP)
    reported = (
        report.member_errors[0] * report.norms[0] if kind == "family" else report.error
    )
    assert measure.gain(errors).max() == pytest.approx(reported, rel=0.01)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.sampled_from(VARIANTS), st.integers(0, 1000))
def test_other_options_do_as_well_as_by_hand(variant, seed):
    assert_alike(twins("dense", variant, seed))


@pytest.mark.parametrize(
    "reduce", [iha_reduce, lambda g, *a, **k: reduce_family([g, g], *a, **k)[0]]
)
def test_kept_values_and_labels_come_back_exactly(reduce):
    case = twins("dense", "pinned", 1)
    mixed = control.ss(case.mixed, inputs=[f"f{k}" for k in range(case.even.ninputs)])
    weights = {
        "output_weight": np.diag(1 / case.outputs),
        "input_weight": np.diag(1 / case.inputs),
    }
    reduced = reduce(mixed, 6, effort="low", **case.options, **weights)
    assert (
        np.array_equal(reduced.D, mixed.D)
        and reduced.input_labels == mixed.input_labels
    )
    np.testing.assert_allclose(reduced.dcgain(), mixed.dcgain(), rtol=1e-8)


@pytest.mark.parametrize(
    "convert", [control.tf, lambda g: signal.lti(g.A, g.B, g.C, g.D)]
)
def test_other_classes_are_put_in_units_too(convert):
    even, units = random_system(2, 5, 2, 1), np.array([1e-8, 1e8])
    mixed = convert(in_units(even, units, np.ones(1)))
    report = briefly(mixed, 2, output_weight=np.diag(1 / units), full_output=True)[1]
    plain = briefly(even, 2, full_output=True)[1]
    assert report.error == pytest.approx(plain.error, rel=SEARCH_TOLERANCE)


def test_outside_a_band_the_gain_is_limited_in_both_units():
    even, weight = random_system(3, 16, 2, 2), np.array([1.0, 30.0])
    reduced = briefly(even, 4, band=(0.9, 1.1), output_weight=np.diag(weight))
    for units in (np.ones(2), weight):
        own, theirs = (in_units(g, units, np.ones(2)) for g in (reduced, even))
        assert measure.peak(own) <= 2 * measure.peak(theirs)


def test_ports_in_mixed_units_stay_passive():
    chain = np.eye(20, k=1) + np.eye(20, k=-1) - 2.01 * np.eye(20)
    even, units = (
        control.ss(chain, np.eye(20)[:, [0, 12]], np.eye(20)[[0, 12]], 0),
        np.array([1e-4, 1e4]),
    )
    weights = dict.fromkeys(("input_weight", "output_weight"), np.diag(1 / units))
    options = {"passive": "impedance", "full_output": True}
    reduced, report = briefly(in_units(even, units, units), 4, **weights, **options)
    assert (
        measure.passivity_margin(in_units(reduced, 1 / units, 1 / units), "impedance")
        > -1e-9
    )
    assert report.error == pytest.approx(
        briefly(even, 4, **options)[1].error, SEARCH_TOLERANCE
    )


def test_a_channel_with_no_weight_is_ignored():
    sys = random_system(4, 12, 3, 1)
    reduced, report = briefly(
        sys, 4, output_weight=np.diag([1e-3, 1, 0]), full_output=True
    )
    errors = np.reshape([1e-3, 1, 0], (3, 1, 1)) * (
        measure.response(sys, SWEEP) - measure.response(reduced, SWEEP)
    )
    assert measure.gain(errors).max() == pytest.approx(report.error, rel=0.01)
    assert np.isfinite(reduced(POINTS)).all()
