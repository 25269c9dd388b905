"""Is a result ever silently wrong? Seeded systems, against closed forms and solves.

Usage: python benchmarks/robustness.py [awkward] [structures] [graded] [limits]
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import control
import exports
import graded
import measure
import numpy as np
from awkward import KINDS, Known
from numpy.typing import NDArray
from tables import header, row, verdict
from threadpoolctl import threadpool_limits

from control_iha import ReductionReport, iha_reduce


class Trial(NamedTuple):
    """The outcome for one system.

    `excess` is the error over the most that the report allows, and `over_clean` the
    error over that of the system's clean equivalent.
    """

    exception: str = ""
    is_stable: bool = True
    warns: bool = False
    excess: float = 0.0
    over_clean: float = 1.0

    @property
    def is_silently_wrong(self) -> bool:
        return self.excess > 1 and not self.warns

    @property
    def differs_from_clean(self) -> bool:
        return abs(self.over_clean - 1) > 0.02 and not self.warns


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
    error = full - solved(motion, reduced, s)
    return tuple(np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (error, full))


def solved(motion: NDArray, system: control.StateSpace, s: NDArray) -> NDArray:
    """Return the response by refined solves, which a graded A does not mislead."""
    matrices = s[:, None, None] * np.eye(len(motion)) - motion
    x = np.linalg.solve(matrices, system.B[None])
    x += np.linalg.solve(matrices, system.B - matrices @ x)
    return system.C @ x + system.D


def _reduced(
    system: Any, order: int
) -> tuple[control.StateSpace, ReductionReport, bool]:
    """Also return whether the call warned of a doubt."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reduced, report = iha_reduce(system, order, full_output=True)
    # That fewer states are exact is no doubt.
    warns = any("reproduce the model" not in str(each.message) for each in caught)
    return reduced, report, warns


def _against_closed_form(known: Known, order: int) -> tuple[Trial, float]:
    reduced, report, warns = _reduced(known.system, order)
    error, norm = true_error(known, reduced)
    excess = error / (1.01 * report.error + 1e-9 * norm)
    return Trial("", measure.is_stable(reduced), warns, excess), error


def awkward_trial(kind: str, seed: int) -> Trial:
    return _against_closed_form(*draw(kind, seed))[0]


def graded_trial(kind: str, seed: int) -> Trial:
    (known, clean), order = graded.draw(kind, seed)
    outcome, error = _against_closed_form(known, order)
    return outcome._replace(over_clean=error / _reduced(clean, order)[1].error)


def structure_trial(form: str, seed: int) -> Trial:
    """Judge by solves with the exported matrices, at and between the resonances."""
    (clean, exported, first, is_free), order = exports.draw(form, seed)
    reduced, report, warns = _reduced(exported.system, order)
    poles = reduced.poles()
    # A wrong count of rigid-body poles counts as unstable, unless it is told.
    has_rigid_modes = np.count_nonzero(poles == 0) == (2 if is_free else 0)
    is_stable = np.all(poles[poles != 0].real < 0) and (has_rigid_modes or warns)
    around = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-1, 1, 3)
    sweep = np.geomspace(first / 100, 1000 * first, 60)
    omega = np.unique(
        [*around.ravel(), *sweep, min(report.peak_frequency, 1e6 * first)]
    )
    # Towards zero, the last digits decide a free structure's response.
    omega = omega[omega > (first / 2 if is_free else 0)]
    full = exported.response(omega)
    error = abs(full - solved(reduced.A, reduced, 1j * omega).ravel()).max()
    excess = error / (1.02 * report.error + 1e-9 * abs(full).max())
    expected = exported.unit * _reduced(clean.system, order)[1].error
    return Trial("", bool(is_stable), warns, excess, report.error / expected)


def _guarded(trial: Callable[[str, int], Trial], kind: str, seed: int) -> Trial:
    try:
        return trial(kind, seed)
    except Exception as error:
        return Trial(exception=repr(error))


def table(
    trial: Callable[[str, int], Trial],
    kinds: Iterable[str],
    count: int,
    warned: float = 0.02,
) -> None:
    faults = ("Exceptions", "Unstable", "Silently wrong", "Unlike the clean form")
    header("Kind", "Systems", *faults, "Warned")
    totals, noted = np.zeros(6, int), []
    with ProcessPoolExecutor(
        mp_context=get_context("spawn"), initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        for kind in kinds:
            trials = list(pool.map(partial(_guarded, trial, kind), range(count)))
            flags = np.array(
                [(1, bool(t.exception), not t.is_stable, t.is_silently_wrong,
                  t.differs_from_clean, t.warns) for t in trials]
            )  # fmt: skip
            noted += [(kind, s, t) for s, t in enumerate(trials) if flags[s, 1:].any()]
            totals += flags.sum(axis=0)
            row(kind, *flags.sum(axis=0))
    row("All", *totals)
    is_met = not totals[1:5].any() and totals[5] <= warned * totals[0]
    print(f"\nNo fault, and at most {warned:.0%} with a warning: {verdict(is_met)}")
    for each in noted:
        print(*each)


TABLES = {
    "awkward": (awkward_trial, KINDS, 300),
    "structures": (structure_trial, exports.FORMS, 100),
    "graded": (graded_trial, graded.KINDS, 75),
    "limits": (structure_trial, exports.BEYOND_THE_DIGITS, 25, 1.0),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        table(*TABLES[name])
