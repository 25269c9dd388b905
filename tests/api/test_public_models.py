"""A quick subset of the benchmarks on public data."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import mismatch
from testbed import measure
from testbed.models import reference

from control_iha import SparseStateSpace, iha_reduce, load_system, loewner_realization

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize(
    ("method", "column", "slack"),
    [("feedthrough", "paper_exact", 1.02), ("loewner", "paper_loewner", 1.04)],
)
@pytest.mark.slow
def test_papers_figures(method, column, slack):
    rows = [
        c for c in reference.cases() if column in c.figures and "rail" not in c.model
    ]
    assert len(rows) == 8
    for row in rows:
        reduced = iha_reduce(row.system(), row.order, method=method)
        assert row.relative_error(reduced) <= slack * row.figures[column], row


@pytest.mark.slow
@pytest.mark.parametrize(
    "key",
    [
        ("CDplayer", (0, 1), 6),
        ("build", (0, 0), 3),
        ("pde", (0, 0), 4),
        ("iss", (0, 0), 7),
        ("heatmodel", None, 4),
        ("heat-disc", (0, 0), 6),
        ("bips98_606", None, 10),
    ],
    ids=str,
)
def test_best_known_errors(key):
    row = reference.case(*key)
    reduced, report = iha_reduce(row.system(), row.order, full_output=True)
    error, figures = row.relative_error(reduced), row.figures
    assert measure.is_stable(reduced) and reduced.nstates == row.order
    assert error <= min(
        1.02 * figures["best_known"], 1.005 * figures["bt"], 1.005 * figures["hna"]
    )
    assert report.relative_error == pytest.approx(error, rel=0.01)


@pytest.mark.slow
def test_rail_against_its_stored_response(data):
    row, stored = (
        reference.case("rail_79841", (5, 1), 6),
        np.load(data / "rail_79841_response.npz"),
    )
    reduced, report = iha_reduce(
        row.system(), 6, method="feedthrough", full_output=True
    )
    error = np.abs(reduced(1j * stored["omega"]) - stored["frdata"][5, 1]).max()
    assert error / row.norm <= 1.02 * row.figures["paper_exact"]
    assert report.error == pytest.approx(error, rel=0.01)
    assert report.feedthrough == pytest.approx(-1.686e-5, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "channel", "order", "weight", "baseline"), reference.WEIGHTED
)
def test_beats_frequency_weighted_balancing(model, channel, order, weight, baseline):
    sys = reference.load(model)[channel].to_statespace()
    reduced = iha_reduce(sys, order, output_weight=weight)
    assert measure.peak(control.ss(weight) * (sys - reduced)) < baseline


@pytest.mark.slow
def test_unstable_pole_of_the_power_system_is_kept(data):
    poles = iha_reduce(load_system(data / "bips98_606.mat"), 8).poles()
    np.testing.assert_allclose(poles[poles.real >= 0], [0.00294], rtol=2e-3)


@pytest.mark.slow
def test_every_model_file_loads_or_is_refused_for_a_reason(data):
    refusals = {"MNA_1": "C missing", "Orr-Som": "A is complex"}
    for path in data.glob("*.mat"):
        if path.stem in refusals:
            with pytest.raises(ValueError, match=refusals[path.stem]):
                load_system(path)
            continue
        raw = {
            k.upper(): sp.csc_array(v, dtype=float)
            for k, v in scipy.io.loadmat(path).items()
            if k.upper() in tuple("ABCDEKM")
        }
        if "K" in raw:
            pencil = 4 * raw["M"] + 2 * raw["D"] + raw["K"]
        else:
            pencil = 2 * raw.get("E", sp.eye_array(raw["A"].shape[0])) - raw["A"]
        expected = raw["C"] @ sp.linalg.splu(pencil.tocsc()).solve(raw["B"].toarray())
        found = load_system(path)(2, squeeze=False)
        np.testing.assert_allclose(found, expected, atol=1e-8 * abs(expected).max())
    A, B, C, E = (scipy.io.mmread(data / f"rail_1357_c60.{name}") for name in "ABCE")
    assert (
        mismatch(SparseStateSpace(A, B, C, E=E), load_system(data / "rail_1357_c60"))
        == 0
    )
    with pytest.raises(ValueError, match="found frdata, omega"):
        load_system(data / "rail_79841_response.npz")


@pytest.mark.slow
def test_improper_circuit_is_refused(data):
    raw = scipy.io.loadmat(data / "MNA_1.mat")
    with pytest.raises(ValueError, match="improper"):
        iha_reduce(SparseStateSpace(raw["A"], raw["B"], raw["B"].T, E=raw["E"]), 10)


@pytest.mark.slow
def test_measured_impedance_is_fitted(data):
    hz, real, imaginary = np.loadtxt(
        data / "measured" / "exampleData.csv", delimiter=","
    ).T
    values, s = real + 1j * imaginary, 2j * np.pi * hz
    model = loewner_realization(values, points=s)
    assert measure.is_stable(model) and measure.rms(
        model(s) - values
    ) < 0.01 * measure.rms(values)
