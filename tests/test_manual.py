"""The examples, the code in the manual, and the docstrings."""

import inspect
import re
import runpy
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io

import control_iha
from control_iha import (
    Comparison,
    ControllerReport,
    DeadTimeReport,
    FamilyReport,
    FitReport,
    IrkaReport,
    ReductionReport,
    StateMaps,
)

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "benchmarks" / "README.md", *MANUAL]
PUBLIC = [getattr(control_iha, name) for name in control_iha.__all__]
REPORTS = [
    ReductionReport,
    IrkaReport,
    FitReport,
    Comparison,
    ControllerReport,
    FamilyReport,
    DeadTimeReport,
    StateMaps,
]
CALLED = [t for t in PUBLIC if t not in (*REPORTS, control_iha.ReductionWarning)]
METHODS = [
    control_iha.SparseStateSpace.__call__,
    control_iha.SparseStateSpace.from_second_order,
    *(report.plot for report in REPORTS if hasattr(report, "plot")),
]


def run_example(name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


CLAIMS = {
    "design_in_the_gap": lambda v: v["margin"] > v["report"].gap and v["slowest"] < 0,
    "pid_from_dead_time": lambda v: v["gain_margin"] > 2 and v["phase_margin"] > 50,
    "quickstart": lambda v: (
        v["report"].error < 0.75 * v["control"].linfnorm(v["rod"] - v["truncated"])[0]
    ),
    "comparison": lambda v: all(v["table"].errors["IHA"] < v["table"].errors["BT"]),
    "sparse_finite_elements": lambda v: v["report"].relative_error <= 1e-3,
    "controller_reduction": lambda v: (
        v["costs"]["reduce_controller"]
        < 1.5 * v["costs"]["full"]
        < v["costs"]["balred"]
    ),
    "structure_from_a_mesh": lambda v: v["report"].relative_error < 0.01,
    "band_or_relative": lambda v: (
        np.argmin([error.max() for error in v["errors"]]) == 0
        and np.argmin([e[abs(v["omega"] - 19.5) < 10].max() for e in v["errors"]]) == 1
        and np.argmin([(e / abs(v["full"])).max() for e in v["errors"]]) == 2
    ),
    "passive_network": lambda v: (
        v["real_parts"]["Default"].min() < 0 < v["real_parts"]["Passive"].min()
    ),
    "dead_time": lambda v: (
        v["loop_gain"] < 1 and abs(v["outputs"]["true delay"][-100:] - 1).max() < 0.02
    ),
    "scheduled_controller": lambda v: abs(v["reduced"] - v["full"]).max() < 0.35,
    "scheduled_model": lambda v: abs(v["own"] - v["true"]).max() < 0.7,
    "field_recovery": lambda v: (
        abs(v["recovered"] - v["true"]).max() < 0.03 * v["true"].max()
        and abs(v["predicted"] - v["cooling"]).max() < 0.01 * v["cooling"].max()
    ),
    "coupled_parts": lambda v: (
        np.allclose(v["poles"].imag, v["true_poles"].imag, rtol=1e-3)
        and np.allclose(v["poles"].real, v["true_poles"].real, rtol=0.05)
        and abs(v["shapes"] - v["true_shapes"]).max() < 0.05
    ),
    "thermal_network": lambda v: (
        v["R"].min() > 0
        and v["R"].sum() == pytest.approx(v["true"][0, -1], rel=1e-6)
        and not v["reduced"].D.any()
        and abs(v["foster"] - v["true"][0]).max() < 0.01 * v["R"].sum()
        and abs(v["own"] - v["true"].T).max() < 0.003 * v["R"].sum()
    ),
    "fitting_data": lambda v: (v["model"].nstates, v["reduced"].nstates) == (8, 4),
    "paper_figures": lambda v: (
        v["fit"].singular_values[9] < 1e-3 * v["fit"].singular_values[8]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
)
def test_example_shows_what_it_claims(name, monkeypatch):
    assert CLAIMS[name](run_example(name, monkeypatch))


def code_blocks(page, language="python"):
    text = page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def numbers_in(text):
    return [float(number) for number in re.findall(r"\d+\.?\d*", text)]


def is_stored(system, path):
    stored = scipy.io.loadmat(path)
    is_same = (np.array_equal(stored[name], getattr(system, name)) for name in "ABCD")
    return all(is_same) and stored["Ts"].dtype == float and stored["Ts"] == system.dt


def steps_like_a_delayed_lag(sampled):
    time = sampled.dt * np.arange(1000)
    misses = control.step_response(sampled, time).outputs + np.expm1(
        np.minimum(1 - time, 0)
    )
    return abs(misses).max() < 0.03 and abs(misses[[0, -1]]).max() < 1e-9


PAGE_CLAIMS = {
    "using-results.md": lambda v: (
        is_stored(v["reduced"], "reduced.mat")
        and steps_like_a_delayed_lag(v["sampled"])
    ),
    "tutorial.md": lambda v: (
        abs(v["true"] - v["foreseen"]).max() < 0.01 and abs(v["true"][-1] - 1) < 0.01
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if code_blocks(p)], ids=lambda p: p.name
)
def test_code_in_the_manual_runs(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    variables = {}
    for block in code_blocks(page):
        exec(block, variables)
    assert any(type(value).__name__ == "StateSpace" for value in variables.values())
    if page.name in PAGE_CLAIMS:
        assert PAGE_CLAIMS[page.name](variables)
    if shown := numbers_in("".join(code_blocks(page, "text"))):
        assert numbers_in(capsys.readouterr().out) == pytest.approx(shown, rel=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def documented(thing, section):
    text = re.search(rf"{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(thing), re.S)[1]
    return [
        name
        for names in re.findall(r"^(\w[\w, ]*) :", text, re.M)
        for name in names.split(", ")
    ]


@pytest.mark.parametrize(
    "thing", [*CALLED, *METHODS], ids=lambda thing: thing.__qualname__
)
def test_every_argument_is_documented_in_order(thing):
    arguments = [name for name in inspect.signature(thing).parameters if name != "self"]
    assert documented(thing, "Parameters") == arguments


@pytest.mark.parametrize("report", REPORTS)
def test_every_field_of_a_report_is_documented(report):
    fields = [name for name in report.__dataclass_fields__ if not name.startswith("_")]
    assert documented(report, "Attributes") == fields


@pytest.mark.parametrize("thing", PUBLIC)
def test_every_public_name_has_an_example(thing):
    assert re.search(r"Examples\n-+\n.*>>> ", inspect.getdoc(thing), re.S)


def test_the_site_lists_every_public_name_and_page():
    listed = " ".join(page.read_text() for page in (ROOT / "docs").glob("*.rst"))
    listed += (ROOT / "docs" / "index.md").read_text()
    pages = {page.stem for page in MANUAL} - {"index"}
    assert {*control_iha.__all__, *pages} <= set(listed.split())


def test_the_readmes_call_with_d_kept_makes_no_algebraic_loop():
    variables = {}
    exec(code_blocks(ROOT / "README.md")[0], variables)

    def closed(model):
        plant = control.ss(model, inputs="u", outputs="y")
        gain = control.ss([], [], [], [[0.5, -0.5]], inputs=["r", "y"], outputs="u")
        return control.interconnect([plant, gain], inputs="r", outputs="y")

    true = closed(variables["plant"]).dcgain()
    assert closed(variables["reduced"]).dcgain() == pytest.approx(true, rel=0.02)
    with pytest.raises(RuntimeError, match="algebraic loop"):
        closed(variables["best"])
