"""Models for control design: the nu-gap, and a dead time.

Usage: python benchmarks/design.py [gaps] [seeded] [delays] [noisy]
"""

import sys
import time
import warnings

import control
import numpy as np
from testbed import measure
from testbed.models import designs, plants
from testbed.tables import header, judge, row, show_targets

from control_iha import fit_dead_time, iha_reduce


def timed(call, *arguments, **options) -> tuple[tuple, float]:
    started = time.perf_counter()
    return call(*arguments, full_output=True, **options), time.perf_counter() - started


def gaps() -> None:
    """The best known gaps are from a separate optimiser."""
    header(
        "Plant, order",
        "Gap",
        "/ best known",
        "/ lower bound",
        "/ truncated factors",
        "/ plain `iha_reduce`",
        "Seconds",
    )
    for name, plant, known in (
        ("Satellite", plants.satellite(), {4: 0.5427, 8: 0.1690, 12: 0.04745}),
        ("Four disks", designs.four_disk().plant[2, 2], {4: 0.6082, 6: 0.3330}),
        (
            "Unstable, 2 x 2",
            plants.unstable_plant(2, 30, 2, 2),
            {4: 0.3632, 8: 0.02938},
        ),
    ):
        for order, best in known.items():
            (reduced, report), seconds = timed(iha_reduce, plant, order, gap=True)
            rivals = plants.truncated_factors(plant, order), iha_reduce(plant, order)
            gap, *others = (measure.nu_gap(plant, each) for each in (reduced, *rivals))
            ratios = gap / np.array([best, report.lower_bound, *others])
            row(
                f"{name}, {order}",
                f"{gap:.4g}",
                *(f"{x:.3f}" for x in ratios),
                f"{seconds:.1f}",
            )
            judge(
                f"{name}, {order}: within 5% of the best known",
                ratios[0],
                ratios[0] <= 1.05,
            )


def seeded(count: int = 100) -> None:
    header(
        "Plants",
        "Report / measured",
        "Worst / truncated factors",
        "Promises made",
        "Broken",
        "Time / plain",
    )
    agreements, ratios, promises, clocks = [], [], [], np.zeros(2)
    for seed in range(count):
        plant, order = plants.seeded_plant(seed)
        (reduced, report), seconds = timed(iha_reduce, plant, order, gap=True)
        gap, controller = measure.nu_gap(plant, reduced), plants.lqg(reduced)
        agreements.append(report.gap / gap)
        if not plant.dt:
            ratios.append(
                gap / measure.nu_gap(plant, plants.truncated_factors(plant, order))
            )
        if measure.stability_margin(reduced, controller) > report.gap:
            promises.append(measure.is_stable(control.feedback(plant, controller)))
        if (
            np.count_nonzero(
                abs(plant.poles()) > 1 if plant.dt else plant.poles().real > -1e-9
            )
            < order
        ):
            clocks += seconds, timed(iha_reduce, plant, order)[1]
    broken, cost = promises.count(False), clocks[0] / clocks[1]
    row(
        count,
        f"{min(agreements):.3f} to {max(agreements):.3f}",
        f"{max(ratios):.2f}",
        len(promises),
        broken,
        f"{cost:.1f}",
    )
    judge("Never above truncated factors", max(ratios), max(ratios) <= 1)
    judge("No promise broken", broken, not broken)
    judge("At most 3 x a plain reduction's time", cost, cost <= 3)


def lags(s: complex) -> complex:
    return np.exp(-10 * s) / ((s + 1) * (3 * s + 1) * (0.5 * s + 1))


def delays() -> None:
    header(
        "Plant, order", "Error", "/ best known", "/ without a delay", "Delay", "Seconds"
    )
    s = 1j * np.linspace(0, 60, 60_000)
    for name, plant, known in (
        ("1 / (s + 1)⁴", control.zpk([], [-1] * 4, 1), {1: 0.1200, 2: 0.03069}),
        ("Three lags behind 10 s", lags, {1: 0.07015, 2: 0.008695}),
    ):
        for order, best in known.items():
            (model, delay, _), seconds = timed(fit_dead_time, plant, order)
            plain = iha_reduce(plant, order, match_dc=True, keep_feedthrough=True)
            error, other = (
                abs(plant(s) - x).max()
                for x in (model(s) * np.exp(-s * delay), plain(s))
            )
            row(
                f"{name}, {order}",
                f"{error:.4g}",
                f"{error / best:.3f}",
                f"{error / other:.3f}",
                f"{delay:.4g}",
                f"{seconds:.1f}",
            )
            judge(
                f"{name}, {order}: within 2% of the best known",
                error / best,
                error <= 1.02 * best,
            )


def noisy(count: int = 100) -> None:
    header(
        "Trials",
        "Order 3",
        "And the delay within 0.02 s",
        "Worst error in the delay",
        "Median seconds",
    )
    found = []
    for data, true in map(plants.delayed_third_order, range(count)):
        (model, delay, _), seconds = timed(fit_dead_time, data)
        found.append((model.nstates, abs(delay - true), seconds))
    orders, misses, seconds = np.transpose(found)
    hits = np.count_nonzero((orders == 3) & (misses < 0.02))
    row(
        count,
        np.count_nonzero(orders == 3),
        hits,
        f"{misses.max():.2g}",
        f"{np.median(seconds):.1f}",
    )
    judge("Order and delay in 95 of 100", hits, hits >= 0.95 * count)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (gaps, seeded, delays, noisy)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
