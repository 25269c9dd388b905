"""How tight the lower bound is, whether it ever errs, and the time that it saves.

Usage: python benchmarks/bound.py [options] [speed] [sound] [brute]

The bound on the cases of reference.csv is in accuracy.py.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from testbed import contenders, optimality
from testbed.metering import meter, meter_release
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


def speed() -> None:
    """The two versions take turns, and each case's least time counts."""
    cases = [
        c for c in reference.cases() if c.model not in ("rail_79841", "bips98_606")
    ]
    turns = [
        [run(contenders.each_timed, cases).result for run in (meter, meter_release)]
        for _ in range(3)
    ]
    own, before = np.min([[[t for t, _ in side] for side in turn] for turn in turns], 0)
    losses = [
        case.relative_error(new) / case.relative_error(old)
        for case, (_, new), (_, old) in zip(cases, *turns[0], strict=True)
    ]
    is_hard = np.array(
        [c.figures["best_known"] > 1.2 * c.figures["lower_bound"] for c in cases]
    )
    header(
        "Dense cases", "Count", "Median seconds", "Speed-up, geometric mean", "In all"
    )
    for title, chosen, target in (
        ("Error over 1.2 x Hankel's bound", is_hard, 2.5),
        ("All", np.ones_like(is_hard), 1.5),
    ):
        gain, total = (
            mean((before / own)[chosen]),
            before[chosen].sum() / own[chosen].sum(),
        )
        row(
            title,
            chosen.sum(),
            f"{np.median(own[chosen]):.2f}",
            f"{gain:.2f}",
            f"{total:.2f}",
        )
        judge(f"{title}: {target} x as fast as the last release", gain, gain >= target)
    judge("No error over 1.01 x the last release's", max(losses), max(losses) <= 1.01)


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
    parts = {part.__name__: part for part in (options, speed, sound, brute)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
