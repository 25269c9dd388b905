"""The default solver with rslab, with a faulty rslab, and with none."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from testbed import measure
from testbed.models.generated import heat_plate, spring_lattice

from control_iha import iha_reduce
from control_iha._models.sparse import solvers, workers


@pytest.fixture(autouse=True)
def every_matrix_is_large(monkeypatch):
    monkeypatch.setattr(solvers, "_FEWEST_ENTRIES", 0)


def assert_reduced_truly(model, **options):
    reduced, report = iha_reduce(model, 4, effort="low", full_output=True, **options)
    s = 1j * np.array([0, 1, 100, min(report.peak_frequency, 1e12)])
    error = abs(measure.response(model, s) - measure.response(reduced, s)).max()
    assert error == pytest.approx(report.error, rel=0.01)
    return report.error


@pytest.mark.parametrize(
    "model", [heat_plate(20), heat_plate(20, 30), spring_lattice(12, 0.05, 0.01)]
)
def test_one_analysis_serves_every_shift(model, monkeypatch):
    rslab, analyses = pytest.importorskip("rslab"), []
    analyze = rslab.analyze
    monkeypatch.setattr(rslab, "analyze", lambda *a: analyses.append(1) or analyze(*a))
    monkeypatch.setattr(solvers, "superlu", None)
    assert_reduced_truly(model)
    assert len(analyses) == 1


@pytest.mark.parametrize(
    "model", [heat_plate(20), heat_plate(20, 30), spring_lattice(12, 0.05, 0.01)]
)
def test_heavy_factorizations_come_one_a_round(model, monkeypatch):
    monkeypatch.setattr(workers, "HEAVY_ENTRIES", -1)
    assert_reduced_truly(model)


class Panic(BaseException):
    pass


def panic(*_, **__):
    raise Panic


def analysis_with(factor):
    return lambda *_: SimpleNamespace(
        factor=factor, factor_nnz=1, memory_plan=lambda *_, **__: {"peak_bytes": 1}
    )


def with_solves(spoil):
    def factor(matrix, threads):
        return SimpleNamespace(solve_many=lambda b: spoil(sla.splu(matrix).solve(b)))

    return analysis_with(factor)


@pytest.mark.parametrize(
    "analyze",
    [
        panic,
        analysis_with(panic),
        with_solves(lambda x: 1.1 * x),
        with_solves(lambda x: np.nan * x),
    ],
    ids=["analysis", "factors", "wrong", "NaN"],
)
def test_superlu_takes_over_from_a_faulty_rslab(analyze, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "rslab", SimpleNamespace(analyze=analyze))
    with caplog.at_level(logging.INFO, "control_iha"):
        assert_reduced_truly(heat_plate(20))
    assert caplog.text.count("SuperLU takes over") == 1


def test_without_rslab_a_slow_factorization_hints_once(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "rslab", None)
    monkeypatch.setattr(solvers, "_SLOW_SECONDS", -1)
    solvers._hint_at_the_fast_extra.cache_clear()
    assert_reduced_truly(heat_plate(20))
    assert caplog.text.count('pip install "rslab>=1.14,<2"') == 1


@pytest.mark.slow
def test_more_workers_need_fewer_rounds_for_the_same_error(caplog):
    model, errors, rounds = spring_lattice(40, 0.005, 0.002), [], []
    for count in (2, 8):
        caplog.clear()
        with (
            ThreadPoolExecutor(count) as pool,
            caplog.at_level(logging.DEBUG, "control_iha"),
        ):
            errors.append(assert_reduced_truly(model, executor=pool))
        rounds.append(caplog.text.count("projection of size"))
    assert rounds[1] < rounds[0] and errors[1] == pytest.approx(errors[0], rel=0.02)


def test_an_rslab_of_another_version_is_named_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "rslab", SimpleNamespace(__version__="2.0.0"))
    solvers._warn_of_an_unusable_rslab.cache_clear()
    with pytest.warns(UserWarning, match="version 2.0.0.*rslab>=1.14,<2") as caught:
        assert_reduced_truly(heat_plate(20))
    assert len(caught) == 1
