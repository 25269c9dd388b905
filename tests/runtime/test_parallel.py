"""Users' solvers, executors, progress and interruption."""

import io
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import numpy as np
import pytest
import scipy.sparse.linalg as sla
from distributed import Client, LocalCluster
from helpers import POINTS, mismatch
from testbed.models.generated import heat_plate, random_system
from threadpoolctl import threadpool_info, threadpool_limits

from control_iha import SparseStateSpace, iha_reduce, irka
from control_iha._models.sparse import solvers
from control_iha._runtime import progress

PLATE = heat_plate(30, wind=20)
SPAWN = multiprocessing.get_context("spawn")


def with_solver(sys, solver):
    return SparseStateSpace(sys.A, sys.B, sys.C, E=sys.E, solver=solver)


class Gmres:
    """An iterative solver, preconditioned by an incomplete factorization."""

    def __init__(self, matrix):
        self.matrix, self.rough = matrix, sla.spilu(matrix, drop_tol=1e-3)

    def solve(self, rhs, trans="N"):
        matrix = self.matrix if trans == "N" else self.matrix.T
        M = sla.LinearOperator(
            matrix.shape, lambda x: self.rough.solve(x, trans), dtype=rhs.dtype
        )
        return np.column_stack(
            [sla.gmres(matrix, b, M=M, rtol=1e-11)[0] for b in rhs.T]
        )


def dying_solver(matrix):
    os._exit(1)


def test_iterative_solver_gives_the_same_model():
    reduced = iha_reduce(with_solver(PLATE, Gmres), 4)
    assert mismatch(iha_reduce(PLATE, 4), reduced, 100 * POINTS) < 1e-4


@pytest.mark.parametrize("wind", [0, 20])
def test_each_factorization_serves_many_solves_and_symmetry_is_used(wind):
    solves = []

    class Counting:
        def __init__(self, matrix):
            self.factors, self.log = sla.splu(matrix), []
            solves.append(self.log)

        def solve(self, rhs, trans="N"):
            self.log.append(trans)
            return self.factors.solve(rhs, trans)

    iha_reduce(with_solver(heat_plate(30, wind), Counting), 4)
    assert 0 < len(solves) <= 8
    assert all(len(log) >= 5 and ("T" in log) == bool(wind) for log in solves)


def test_solver_that_ignores_the_transpose_is_caught():
    class Careless:
        def __init__(self, matrix):
            self.solve = lambda rhs, trans="N": sla.splu(matrix).solve(rhs)

    with pytest.raises(ValueError, match="residual"):
        iha_reduce(with_solver(PLATE, Careless), 4)
    with pytest.raises(TypeError, match="method solve"):
        iha_reduce(with_solver(PLATE, sla.factorized), 4)


@pytest.mark.slow
def test_process_pool_matches_a_serial_run_and_is_sent_the_matrices_once():
    sizes = []

    class Metered(ProcessPoolExecutor):
        def submit(self, *arguments):
            sizes.append(len(pickle.dumps(arguments)))
            return super().submit(*arguments)

    with Metered(1, SPAWN) as pool:
        reduced = irka(PLATE, 4, executor=pool)
    assert mismatch(irka(PLATE, 4), reduced, 100 * POINTS) < 1e-8
    assert sum(size > PLATE.A.data.nbytes for size in sizes) == 2 < len(sizes) / 2


def test_thread_pool_matches_a_serial_run():
    with ThreadPoolExecutor(2) as pool:
        assert (
            mismatch(iha_reduce(PLATE, 4), iha_reduce(PLATE, 4, executor=pool)) < 1e-8
        )


@pytest.mark.slow
def test_dead_process_gives_a_clear_error():
    with (
        ProcessPoolExecutor(1, SPAWN) as pool,
        pytest.raises(RuntimeError, match="died"),
    ):
        iha_reduce(with_solver(PLATE, dying_solver), 4, executor=pool)


@pytest.mark.slow
def test_dask_cluster_matches_a_serial_run_and_reports_a_dead_worker():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": logging.CRITICAL,
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()
        reduced, report = iha_reduce(PLATE, 4, executor=executor, full_output=True)
        with pytest.raises(RuntimeError, match="died"):
            iha_reduce(with_solver(PLATE, lambda _: os._exit(1)), 4, executor=executor)
    serial, expected = iha_reduce(PLATE, 4, full_output=True)
    assert report.error == pytest.approx(expected.error, rel=1e-4)
    assert mismatch(serial, reduced, 100 * POINTS) < 1e-5


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "option", "patience", "is_shown"),
    [
        (io.StringIO, True, 1e6, True),
        (io.StringIO, None, 0, False),
        (Terminal, None, 0, True),
        (Terminal, None, 1e6, False),
        (Terminal, False, 0, False),
    ],
)
def test_bar_appears_only_when_wanted(stream, option, patience, is_shown, monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := stream())
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", patience)
    iha_reduce(random_system(0, 6), 2, progress=option)
    assert ("iha_reduce" in screen.getvalue()) == is_shown


def test_details_go_to_logging(caplog):
    with caplog.at_level(logging.DEBUG, "control_iha"):
        iha_reduce(PLATE, 2)
    assert "projection of size" in caplog.text and "power 18" in caplog.text


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_gets_through_in_the_middle_of_a_factorization(monkeypatch):
    sys, release, once = heat_plate(75), threading.Event(), threading.Lock()
    finished = []

    def stuck(matrix):
        if once.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        finished.append(release.wait(60))
        raise RuntimeError

    monkeypatch.setattr(solvers, "superlu", stuck)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with threadpool_limits(2):
            threads = [pool["num_threads"] for pool in threadpool_info()]
            with pytest.raises(KeyboardInterrupt):
                iha_reduce(sys, 4)
            assert not finished
            assert [pool["num_threads"] for pool in threadpool_info()] == threads
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous)
