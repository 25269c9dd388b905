"""How tight the lower bound is, and whether it ever errs.

Usage: python benchmarks/bound.py [options] [sound] [brute]

The bound on the cases of reference.csv is in accuracy.py.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from testbed import optimality
from testbed.models import reference
from testbed.tables import header, judge, row, show_targets
from threadpoolctl import threadpool_limits

from control_iha import iha_reduce

PINNED = [
    (name, channel, order, {option: True})
    for name, channel, order in (
        ("build", None, 8),
        ("beam", None, 8),
        ("CDplayer", (0, 1), 6),
    )
    for option in ("keep_feedthrough", "match_dc")
]


def mean(ratios: object) -> float:
    return float(np.exp(np.log(ratios).mean()))


def options() -> None:
    header("Option", "Cases", "Error / bound, geometric mean", "Largest")
    for title, cases, target in (
        ("`band`", [c for c in reference.FOCUSED if "band" in c[3]], 1.2),
        ("`relative`", [c for c in reference.FOCUSED if "relative" in c[3]], 1.05),
        ("`keep_feedthrough` or `match_dc`", PINNED, 1.015),
    ):
        reports = [
            iha_reduce(reference.public(name, channel), order, full_output=True, **own)[
                1
            ]
            for name, channel, order, own, *_ in cases
        ]
        gaps = [report.error / report.lower_bound for report in reports]
        row(title, len(gaps), f"{mean(gaps):.3f}", f"{max(gaps):.3f}")
        judge(f"{title}: at most {target}", mean(gaps), mean(gaps) <= target)


def tabulate(title: str, trial: Callable, count: int) -> None:
    outcomes: dict[int, optimality.Outcome] = {}
    with ProcessPoolExecutor(
        mp_context=get_context("spawn"), initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        for seed, outcome in enumerate(pool.map(trial, range(count))):
            if outcome:
                outcomes[seed] = outcome
            if outcome and outcome.is_false:
                print(seed, outcome, flush=True)
    bounds, errors, others = np.transpose(list(outcomes.values()))
    false = sum(outcome.is_false for outcome in outcomes.values())
    header(
        "Against",
        "Problems",
        "Refused",
        "False bounds",
        "Proved within 1%",
        "Within 10%",
        "Beaten by 1%",
    )
    shares = (f"{np.mean(errors <= gap * bounds):.0%}" for gap in (1.01, 1.1))
    row(
        title,
        count,
        count - len(outcomes),
        false,
        *shares,
        np.sum(errors > 1.01 * others),
    )
    judge(f"{title}: false bounds", false, false == 0)


def sound() -> None:
    tabulate(
        '`effort="high"` and the classical methods',
        optimality.against_other_methods,
        2000,
    )


def brute() -> None:
    tabulate(
        "A brute-force search, at orders 0 to 2", optimality.against_brute_force, 300
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (options, sound, brute)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
