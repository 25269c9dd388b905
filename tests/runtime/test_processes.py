"""Forked workers, lack of memory, interrupts and oversized input: never a hang."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
from itertools import count

import control
import numpy as np
import pytest
import scipy.sparse as sp
from testbed.models.generated import heat_plate

from control_iha import (
    SparseStateSpace,
    hankel_reduce,
    iha_reduce,
    irka,
    loewner_realization,
    reduce_controller,
)
from control_iha._runtime import memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")
PRELUDE = """
from control_iha import iha_reduce
from testbed.models.generated import heat_plate
from testbed.models.solids import heat_cube
"""


def output_of(code):
    """Run in a process group of its own, so that a hang can be ended."""
    child = subprocess.Popen(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(code)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        return child.communicate(timeout=120)[0].strip()
    except subprocess.TimeoutExpired:
        os.killpg(child.pid, signal.SIGKILL)
        raise


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("fork", "heat_plate(105)"),
        pytest.param("fork", "heat_plate(105, 30)", marks=pytest.mark.slow),
        pytest.param("fork", "heat_cube(42)", marks=pytest.mark.slow),
        pytest.param("spawn", "heat_plate(105)", marks=pytest.mark.slow),
    ],
)
def test_a_process_pool_finishes_on_a_model_that_reaches_rslab(method, model):
    pytest.importorskip("rslab")
    said = output_of(f"""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        model = {model}
        with ProcessPoolExecutor(2, multiprocessing.get_context("{method}")) as pool:
            for executor in (None, pool):
                options = dict(effort="low", executor=executor, full_output=True)
                print(iha_reduce(model, 3, **options)[1].error)
    """)
    serial, pooled = map(float, said.split())
    assert pooled == pytest.approx(serial, rel=0.02)


@on_linux
@pytest.mark.slow
def test_too_little_address_space_is_a_memory_error():
    pytest.importorskip("rslab")
    said = output_of("""
        import resource
        model = heat_cube(60)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 600 * 2**20,) * 2)
        try:
            iha_reduce(model, 4, effort="low")
        except MemoryError as error:
            print(error)
    """)
    assert "more memory" in said


@pytest.mark.parametrize("step", ["analysis", "factorization"])
def test_too_little_free_memory_is_a_memory_error(step, monkeypatch):
    pytest.importorskip("rslab")
    rooms = iter([] if step == "analysis" else [np.inf])
    monkeypatch.setattr(memory, "_physical_room", lambda: next(rooms, 1e5))
    with pytest.raises(MemoryError, match=rf"sparse {step} needs.*more memory"):
        iha_reduce(heat_plate(105), 3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal to the main thread")
def test_ctrl_c_does_not_wait_for_an_analysis(monkeypatch):
    rslab, release, is_over = pytest.importorskip("rslab"), threading.Event(), []

    def endless(*_):
        # Compiled code holds signals back, and so would this in the main thread.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        os.kill(os.getpid(), signal.SIGINT)
        release.wait(20)
        is_over.append(True)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    monkeypatch.setattr(rslab, "analyze", endless)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            iha_reduce(heat_plate(105), 3)
        assert not is_over
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("reduce", [iha_reduce, irka, hankel_reduce])
@pytest.mark.parametrize(
    "orders",
    [range(1, 10**9), count(1), np.broadcast_to(1, 10**9)],
    ids=["range", "endless", "array"],
)
def test_an_absurd_list_of_orders_is_refused(reduce, orders):
    with pytest.raises(ValueError, match="over 1,000 entries"):
        reduce(control.tf(1, [1, 1]), orders)


@pytest.mark.parametrize(
    ("shape", "order", "message"),
    [
        ((1, 1, 8000), 3000, "1,000 states"),
        ((400, 1, 400), 200, "40,000"),
        ((100, 100, 20), None, "64 at most"),
    ],
)
def test_an_oversized_fit_is_refused(shape, order, message):
    data = control.frd(np.ones(shape), np.arange(shape[2]) + 1.0)
    with pytest.raises(ValueError, match=message):
        loewner_realization(data, order)


def test_an_oversized_sparse_plant_is_refused_before_it_is_made_dense(monkeypatch):
    monkeypatch.setattr(SparseStateSpace, "to_statespace", None)
    plant = SparseStateSpace(-sp.eye_array(5000), np.ones(5000), np.ones(5000))
    with pytest.raises(ValueError, match="limit is 600"):
        reduce_controller(control.tf(1, [1, 1]), plant, 0)
