"""Time and peak memory of one call, in a process of its own."""

import copyreg
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import control

from control_iha import ReductionWarning

LAST_RELEASE = "ee682bc"
# A longer call averages the machine's moods by itself.
_SHORT_SECONDS = 10

# python-control's systems cannot be pickled, and results must leave their process.
copyreg.pickle(control.StateSpace, lambda s: (control.ss, (s.A, s.B, s.C, s.D, s.dt)))


class Measurement(NamedTuple):
    result: Any
    seconds: float
    mebibytes: int
    warnings: list[str]


def meter(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Measurement:
    """Time the call that `prepare(*arguments)` returns. Memory includes the model.

    A short call is run three times, and the run with the median time counts.
    """

    def run() -> Measurement:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_measure, prepare, arguments).result()

    first = run()
    if first.seconds > _SHORT_SECONDS:
        return first
    return sorted([first, run(), run()], key=lambda each: each.seconds)[1]


def meter_release(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any
) -> Measurement:
    """Time the same call with the last release, taken from the clone's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", LAST_RELEASE, "control_iha"]
        packed = subprocess.check_output(archive, cwd=Path(__file__).parents[2])
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        # A spawned process starts with its parent's path.
        sys.path.insert(0, folder)
        try:
            return meter(prepare, *arguments)
        finally:
            sys.path.remove(folder)


def _measure(
    prepare: Callable[..., Callable[[], Any]], arguments: tuple
) -> Measurement:
    call = prepare(*arguments)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - started
    ours = [str(w.message) for w in caught if w.category is ReductionWarning]
    return Measurement(result, seconds, _peak_mebibytes(), ours)


def _peak_mebibytes() -> int:
    """Read Linux's high-water mark; that of getrusage includes the parent's."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return (
        next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) >> 10
    )
