"""Is a result ever silently wrong? Seeded systems, against closed forms and solves.

Usage: python benchmarks/robustness.py [awkward] [structures] [graded] [limits]
"""

import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from testbed.models import exports, graded
from testbed.models.awkward import KINDS
from testbed.tables import header, row, verdict
from testbed.trials import Trial, awkward_trial, graded_trial, structure_trial
from threadpoolctl import threadpool_limits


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
