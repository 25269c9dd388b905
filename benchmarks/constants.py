"""What halving and doubling each tuning constant does to quick seeded calls.

Usage: python benchmarks/constants.py [part of a module's name ...]

A constant is tried on the calls that read it, of each kind in turn, for a few seconds.
One near 1 has its distance from 1 halved and doubled. It needs a system that can fork.
"""

import dis
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from multiprocessing import get_context
from types import CodeType, FrameType
from typing import Any

import numpy as np
from testbed.quick_cases import Outcome, cases, outcome
from testbed.tables import header, row
from threadpoolctl import threadpool_limits

# The calls for one value take about so long, which makes an hour for the package.
SECONDS = 3.0
CONSTANT = re.compile(r"_?[A-Z][A-Z0-9_]+")
# These modules hold facts of floating point, formats and plots.
NOT_TUNED = re.compile(r"_runtime\.(arrays|progress|threads)|_reports|\.files\.")

Constant = tuple[str, str]
Key = tuple[str, int]


@cache
def constants_by_line(code: CodeType) -> dict[int, list[str]]:
    found = defaultdict(list)
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" and CONSTANT.fullmatch(step.argval):
            found[step.positions.lineno].append(step.argval)
    return found


@cache
def home(module: str, name: str) -> Constant:
    """Return where a constant is defined."""
    with open(sys.modules[module].__file__, encoding="utf-8") as file:
        imports = re.findall(r"^from (\S+) import (\([^)]*|.*)", file.read(), re.M)
    sources = [source for source, names in imports if name in re.split(r"\W+", names)]
    return (sources[0] if sources else module), name


def constants_read(key: Key) -> set[Constant]:
    read = set()

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        module = frame.f_globals.get("__name__", "")
        if not module.startswith("control_iha."):
            return None
        lines = constants_by_line(frame.f_code)
        read.update(home(module, name) for name in lines.get(frame.f_lineno, ()))
        return trace if lines else None

    sys.settrace(trace)
    outcome(CASES[key])
    sys.settrace(None)
    return read


def timed(key: Key) -> tuple[Outcome, float]:
    started = time.process_time()
    return outcome(CASES[key]), time.process_time() - started


def scaled(value: float, factor: float) -> float:
    if isinstance(value, int):
        return max(round(value * factor), 1)
    return (
        1 + (value - 1) * factor
        if 0.5 < value <= 1.5 and value != 1
        else value * factor
    )


def chosen(readers: list[Key]) -> Iterator[Key]:
    """Take turns among the kinds, in an order that favours quick calls."""
    rng, spent = np.random.default_rng(len(readers)), defaultdict(float)
    waiting = sorted(readers, key=lambda key: BASELINE[key][1] * rng.uniform(0.2, 1))
    while waiting and sum(spent.values()) < SECONDS:
        waiting.remove(key := min(waiting, key=lambda key: spent[key[0]]))
        spent[key[0]] += BASELINE[key][1]
        yield key


def effect(task: tuple[Constant, float]) -> str:
    """Set a constant wherever it is imported, and describe what the calls do."""
    (module, name), factor = task
    value = scaled(getattr(sys.modules[module], name), factor)
    for other in [m for m in sys.modules if m.startswith("control_iha.")]:
        if hasattr(sys.modules[other], name) and home(other, name) == (module, name):
            setattr(sys.modules[other], name, value)
    keys = list(chosen(READERS[module, name]))
    now, seconds = zip(*map(timed, keys), strict=True)
    before, usual = zip(*map(BASELINE.get, keys), strict=True)
    if now == before:
        return "same"
    new, old = np.array(now, float).T, np.array(before, float).T
    with np.errstate(all="ignore"):
        errors, bounds = np.where(new == old, 1, new / old)[:2]
    events = np.count_nonzero(np.any(new[2:] != old[2:], axis=0))
    return (
        f"error {errors.min():.3f} to {errors.max():.3f}, bound {bounds.min():.3f}, "
        f"time {sum(seconds) / sum(usual):.2f}" + f", {events} unlike" * bool(events)
    )


if __name__ == "__main__":
    threadpool_limits(1)
    fork, CASES, READERS = get_context("fork"), cases(), defaultdict(list)
    with fork.Pool() as pool:
        for key, read in zip(CASES, pool.map(constants_read, CASES, 1), strict=True):
            for constant in read:
                READERS[constant].append(key)
        BASELINE = dict(zip(CASES, pool.map(timed, CASES, 1), strict=True))
    tried = [
        (module, name)
        for module, name in sorted(READERS)
        if isinstance(getattr(sys.modules[module], name), int | float)
        and not NOT_TUNED.search(module)
        and any(part in module for part in sys.argv[1:] or [""])
    ]
    header("Constant", "Value", "Calls", "Halved", "Doubled")
    with fork.Pool(maxtasksperchild=1) as pool:
        effects = pool.imap(effect, [(c, f) for c in tried for f in (0.5, 2)])
        for module, name in tried:
            value, calls = getattr(sys.modules[module], name), READERS[module, name]
            label = f"{module.split('.')[-1]}.{name}"
            counts = f"{len(list(chosen(calls)))} of {len(calls)}"
            row(label, f"{value:g}", counts, next(effects), next(effects))
