"""`reduce_controller` beside `balred` and frequency-weighted `iha_reduce`.

Usage: python benchmarks/controller.py [disks] [seeded] [synthesised] [integral] [sets]
       [growth] [tracking] [schedules]
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import control
import numpy as np
from testbed.models.designs import (
    Design,
    car,
    design,
    four_disk,
    frozen_peaks,
    integrating_design,
    offset_growth,
    plant_set,
    tracking_design,
    tracking_error,
)
from testbed.models.syntheses import METHODS
from testbed.tables import header, judge, row, show_targets
from testbed.trials import Outcome, without_fast_poles
from threadpoolctl import threadpool_limits

from control_iha import iha_reduce, reduce_controller

BEST_KNOWN = {7: 1.131, 6: 1.131, 5: 1.131, 4: 1.168, 3: 1.194, 2: 1.244, 1: 1.429}


def weighted(case: Design, order: int) -> control.StateSpace:
    """Reduce with the weights that give the change in S, to first order."""
    S, _, SP, _ = case.maps(case.controller)
    return iha_reduce(case.controller, order, output_weight=SP, input_weight=S)


def rival_costs(case: Design, order: int) -> list[float]:
    costs = []
    for reduce in (
        lambda: control.balred(case.controller, order),
        lambda: weighted(case, order),
    ):
        with warnings.catch_warnings(action="ignore"):
            try:
                reduced = reduce()
            except ValueError:
                reduced = None
        is_valid = reduced is not None and reduced.nstates <= order
        costs.append(case.cost(reduced) if is_valid else np.inf)
    return costs


def disks() -> None:
    case, orders = four_disk(), list(BEST_KNOWN)
    started = time.perf_counter()
    reduced = reduce_controller(case.controller, case.plant, orders)
    middle = time.perf_counter()
    for order in orders:
        weighted(case, order)
    ratio = (middle - started) / (time.perf_counter() - middle)
    costs = [case.cost(K) for K in reduced]
    rivals = np.transpose([rival_costs(case, order) for order in orders])
    header("Order", *orders)
    titles = "`balred`", "Weighted `iha_reduce`", "Best known", "`reduce_controller`"
    for title, line in zip(titles, (*rivals, BEST_KNOWN.values(), costs), strict=True):
        row(title, *("unstable" if cost == np.inf else f"{cost:.3f}" for cost in line))
    print(
        f"\nAll seven take {middle - started:.1f} s, {ratio:.1f} x the weighted calls."
    )
    worst = max(np.divide(costs, list(BEST_KNOWN.values())))
    judge("Four disks: within 1% of the best known", worst, worst <= 1.01)
    judge("Four disks: at most 5 x the time of the weighted calls", ratio, ratio <= 5)


def trial(seed: int) -> tuple[float, ...]:
    """Return the cost, NaN if the order was refused; the rivals'; and the seconds."""
    case = design(seed)
    order = int(np.random.default_rng(seed).integers(1, case.controller.nstates))
    started = time.perf_counter()
    try:
        # At a random order, a shrunken margin is to be expected.
        with warnings.catch_warnings(action="ignore"):
            reduced = reduce_controller(case.controller, case.plant, order)
    except ValueError as error:
        if "lowest order that worked" not in str(error):
            raise
        reduced = None
    seconds = time.perf_counter() - started
    return case.cost(reduced) if reduced else np.nan, *rival_costs(case, order), seconds


def seeded() -> None:
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        own, *rivals, seconds = np.transpose(list(pool.map(trial, range(100))))
    header(
        "Method",
        "Stable loops",
        "Unstable",
        "Refused",
        "Better than ours",
        "Median cost / ours",
    )
    row(
        "`reduce_controller`",
        np.isfinite(own).sum(),
        np.isinf(own).sum(),
        np.isnan(own).sum(),
        "",
        "",
    )
    losses = 0
    for title, costs in zip(("`balred`", "Weighted `iha_reduce`"), rivals, strict=True):
        is_stable = np.isfinite(costs)
        wins = is_stable & ~(own <= costs * (1 + 1e-4) + 1e-8)
        median = np.nanmedian((costs / own)[is_stable])
        row(title, is_stable.sum(), (~is_stable).sum(), "", wins.sum(), f"{median:.2f}")
        losses += wins.sum()
    print(f"\nMedian time {np.median(seconds):.1f} s, longest {seconds.max():.0f} s.")
    judge(
        "Seeded designs: unstable loops", np.isinf(own).sum(), not np.isinf(own).any()
    )
    judge("Seeded designs: cases that a rival wins", losses, losses == 0)


def synthesised(count: int = 200) -> None:
    outcomes: dict[int, Outcome] = {}
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        seeds = range(0)
        while missing := count - len(outcomes):
            seeds = range(seeds.stop, seeds.stop + missing)
            drawn = zip(seeds, pool.map(without_fast_poles, seeds), strict=True)
            outcomes |= {seed: outcome for seed, outcome in drawn if outcome}
    faults = "Refused", "Unstable", "Wrongly warned or silent", "Bought with a peak"
    header(
        "Synthesis",
        "Designs",
        "With fast poles",
        *faults,
        "Keep a fast pole",
        "Cost up 1%",
        "Warned",
    )
    for index, method in enumerate(METHODS):
        own = [o for seed, o in outcomes.items() if seed % len(METHODS) == index]
        counts = np.sum([(o.fast_poles > 0, *o.faults, o.warns) for o in own], axis=0)
        row(method, len(own), *counts)
    changes = [o.change for o in outcomes.values() if o.fast_poles and o.change]
    print(
        f"\n{seeds.stop - count} syntheses failed. Without the fast poles, S changes by"
    )
    print(f"{np.median(changes):.0e} in the median and {max(changes):.0e} at most.")
    faulty = {
        seed: outcome for seed, outcome in outcomes.items() if any(outcome.faults)
    }
    for seed, outcome in faulty.items():
        print(seed, outcome)
    judge("Synthesised designs: faults", len(faulty), not faulty)


def reduced_or_none(
    controller, plant, order: int, **options
) -> tuple[control.StateSpace | None, bool]:
    """Also return whether it warned of an offset."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            reduced = reduce_controller(controller, plant, order, **options)
        except ValueError as error:
            if "lowest order that worked" not in str(error):
                raise
            reduced = None
    return reduced, any("offset" in str(each.message) for each in said)


def integral(count: int = 100) -> None:
    header(
        "Designs", "Refused", "Offset kept", "Lost, with a warning", "Lost in silence"
    )
    outcomes = []
    for seed in range(count):
        case, order = integrating_design(seed), 1 + seed // 2 % 5
        reduced, warned = reduced_or_none(
            case.controller, case.plant, order, effort="low"
        )
        is_lost = (
            reduced and offset_growth(case.process, case.controller, reduced) > 2.01
        )
        outcomes.append(
            0 if reduced is None else 1 + is_lost + (is_lost and not warned)
        )
    row(count, *(counts := np.bincount(outcomes, minlength=4)))
    judge("Integral action lost in silence", counts[3], not counts[3])


def sets(count: int = 100) -> None:
    header(
        "Sets",
        "Refused",
        "Unstable",
        "First plant alone: unstable",
        "Its cost is lower",
        "Median cost / its",
    )
    costs = []
    for seed in range(count):
        cases, order = plant_set(seed), 2 + seed // 2 % 4
        K, plants = cases[0].controller, [case.plant for case in cases]
        results = [
            reduced_or_none(K, each, order, effort="low")
            for each in (plants, plants[0])
        ]
        costs.append(
            [max(case.cost(K) for case in cases) if K else np.nan for K, _ in results]
        )
    own, alone = np.transpose(costs)
    losses = np.count_nonzero(own > 1.001 * alone)
    is_rival = np.isfinite(alone) & (alone > 0)
    ratio = np.nanmedian(own[is_rival] / alone[is_rival])
    row(
        count,
        np.isnan(own).sum(),
        np.isinf(own).sum(),
        np.isinf(alone).sum(),
        losses,
        f"{ratio:.2f}",
    )
    judge("Sets: unstable loops", np.isinf(own).sum(), not np.isinf(own).any())
    judge("Sets: the first plant alone does better", losses, not losses)


def growth() -> None:
    header("Plants", "Seconds", "For each plant")
    for count in (3, 30):
        cases, started = plant_set(0, count), time.perf_counter()
        reduced_or_none(cases[0].controller, [case.plant for case in cases], 4)
        seconds = time.perf_counter() - started
        row(count, f"{seconds:.1f}", f"{seconds / count:.2f}")


def _tracked(seed: int, ports: int) -> list[tuple[float, bool]]:
    """Return at three orders the error over the full loop's, and if we warned."""
    plant, full = tracking_design(seed, ports)
    results = []
    for order in range(ports, ports + 3):
        with warnings.catch_warnings(record=True, action="always") as caught:
            reduced = reduce_controller(full, plant, order, effort="low")
        ratio = tracking_error(plant, reduced) / tracking_error(plant, full)
        results.append((ratio, bool(caught)))
    return results


def tracking() -> None:
    header(
        "Channels",
        "Calls",
        "Median error / full loop's",
        "Worst",
        "Warned",
        "Over 2 in silence",
    )
    for ports, count in (1, 50), (2, 5):
        ratios, warned = np.vstack([_tracked(seed, ports) for seed in range(count)]).T
        silent = np.sum((ratios > 2) & (warned == 0))
        figures = f"{np.median(ratios):.2f}", f"{ratios.max():.2f}", int(warned.sum())
        row(ports, len(ratios), *figures, silent)
        judge(f"{ports} channel(s): within twice, or warned", silent, not silent)
        judge(
            f"{ports} channel(s): at most 5% warn", warned.mean(), warned.mean() <= 0.05
        )


def schedules() -> None:
    header(
        "Members, order",
        "Unstable of 61",
        "Peak of S / highest at members or full",
        "Seconds a member",
    )
    between = [car(speed)[0] for speed in np.linspace(10, 40, 61)]
    for count, order in (7, 2), (7, 3), (7, 4), (61, 3):
        plants, controllers = zip(*map(car, np.linspace(10, 40, count)), strict=True)
        started = time.perf_counter()
        members, report = reduce_controller(
            controllers, plants, order, effort="low", full_output=True
        )
        seconds = time.perf_counter() - started
        peaks = frozen_peaks(members, between)
        ratio = peaks.max() / max(
            *peaks[:: 60 // (count - 1)], report.full_sensitivity_peak
        )
        row(
            f"{count}, {order}",
            np.isinf(peaks).sum(),
            f"{ratio:.2f}",
            f"{seconds / count:.2f}",
        )
        judge(f"{count} members, order {order}: within 1.15", ratio, ratio <= 1.15)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            disks,
            seeded,
            synthesised,
            integral,
            sets,
            growth,
            tracking,
            schedules,
        )
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
