"""Is a result ever silently wrong? 3,000 awkward systems, against their closed forms.

Usage: python benchmarks/robustness.py [systems of each kind] [processes]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import control
import measure
import numpy as np
from awkward import KINDS, Known
from numpy.typing import NDArray
from tables import header, row, verdict
from threadpoolctl import threadpool_limits

from control_iha import iha_reduce


class Trial(NamedTuple):
    """The outcome for one system. `excess` is the error over the most allowed."""

    exception: str = ""
    is_stable: bool = True
    warns: bool = False
    excess: float = 0.0

    @property
    def is_silently_wrong(self) -> bool:
        return self.excess > 1 and not self.warns


def draw(kind: str, seed: int) -> tuple[Known, int]:
    """Return a system, and any order below its own."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    known = KINDS[kind](rng)
    states = 2 * known.system.nstates // 5 if "RLC" in kind else known.system.nstates
    return known, int(rng.integers(1, min(states, 21)))


def true_error(known: Known, reduced: control.StateSpace) -> tuple[float, float]:
    """Return the largest error and gain on a sweep that resolves every pole."""
    origin = 1.0 * reduced.isdtime(strict=True)
    motion = reduced.A - origin * np.eye(reduced.nstates)
    poles = np.append(known.poles, np.linalg.eigvals(motion))
    poles = poles / (2 + poles) if origin else poles
    around = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-4, 4, 81)
    spread = np.geomspace(abs(poles).min() / 100, 100 * abs(poles).max(), 1000)
    s = 1j * np.unique(abs(np.append(around, spread)))
    s = 2 * s / (1 - s) if origin else s
    full = known.response(s)
    error = full - _solved(motion, reduced, s)
    return tuple(np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (error, full))


def _solved(motion: NDArray, system: control.StateSpace, s: NDArray) -> NDArray:
    matrices = s[:, None, None] * np.eye(len(motion)) - motion
    x = np.linalg.solve(matrices, system.B[None])
    x += np.linalg.solve(matrices, system.B - matrices @ x)
    return system.C @ x + system.D


def trial(kind: str, seed: int) -> Trial:
    known, order = draw(kind, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            reduced, report = iha_reduce(known.system, order, full_output=True)
        except Exception as error:
            return Trial(exception=repr(error))
    # That fewer states are exact is no doubt.
    warns = any("reproduce the model" not in str(each.message) for each in caught)
    error, norm = true_error(known, reduced)
    excess = error / (1.01 * report.error + 1e-9 * norm)
    return Trial("", measure.is_stable(reduced), warns, excess)


def main(count: int = 300, workers: int | None = None) -> None:
    header("Kind", "Systems", "Exceptions", "Unstable", "Silently wrong", "Warned")
    totals, faults = np.zeros(5, int), []
    with ProcessPoolExecutor(
        workers, initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        for kind in KINDS:
            trials = list(pool.map(trial, [kind] * count, range(count)))
            flags = np.array(
                [(1, bool(t.exception), not t.is_stable, t.is_silently_wrong, t.warns)
                 for t in trials]
            )  # fmt: skip
            faults += [(kind, s, t) for s, t in enumerate(trials) if flags[s, 1:].any()]
            totals += flags.sum(axis=0)
            row(kind, *flags.sum(axis=0))
    row("All", *totals)
    is_met = not totals[1:4].any() and totals[4] < 0.02 * totals[0]
    print(f"\nNo fault, and under 2% with a warning: {verdict(is_met)}")
    for fault in faults:
        print(*fault)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
