"""Scheduled families: errors by Slycot's norm, times, growth and simulations.

Usage: python benchmarks/families.py [known] [growth] [sizes] [seeded]
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import control
import numpy as np
from testbed import measure
from testbed.metering import meter
from testbed.models import families
from testbed.models.generated import random_system
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce, reduce_family

# The best errors known from a separate optimiser.
KNOWN = [
    (families.convected_rod, 4, 0.0220),
    (families.loaded_chain, 8, 0.0618),
    (families.wind_turbine, 7, 0.00698),
    (families.wind_turbine, 9, 0.00345),
]
SHARES = [0, 0.15, 0.3, 0.5, 0.65, 0.8, 0.93, 1]


def swept_errors(family: families.Family, reduced: families.Family) -> list[float]:
    """Sweep the parameter in 10 and in 100 times the slowest time constant."""
    slowest = 1 / min(-member.poles().real.max() for member in family)
    outputs = [
        [
            families.swept_output(each, times * slowest, 400)
            for each in (family, reduced)
        ]
        for times in (10, 100)
    ]
    return [measure.rms(full - own) / measure.rms(full) for full, own in outputs]


def known() -> None:
    header(
        "Family, order",
        "Error",
        "/ best known",
        "/ lower bound",
        "Report / measured",
        "Swept fast",
        "Slowly",
        "Seconds",
        "/ one by one",
    )
    for make, order, best in KNOWN:
        family, label = make(), f"{make.__name__}, {order}"
        clock = [time.perf_counter()]
        for member in family:
            iha_reduce(member, order)
        clock.append(time.perf_counter())
        reduced, report = reduce_family(family, order, full_output=True)
        alone, together = np.diff([*clock, time.perf_counter()])
        error = families.errors_between(family, reduced, SHARES).max()
        ratios = error / best, error / report.lower_bound, report.error / error
        swept, cost = swept_errors(family, reduced), together / alone
        row(
            label,
            f"{error:.3g}",
            *(f"{x:.3f}" for x in ratios),
            *(f"{x:.1%}" for x in swept),
            f"{together:.1f}",
            f"{cost:.1f}",
        )
        judge(f"{label}: within 5% of the best known", ratios[0], ratios[0] <= 1.05)
        judge(f"{label}: 3 x the time one by one", cost, cost <= 3)
        judge(f"{label}: swept within 10%", max(swept), max(swept) <= 0.1)


def rods(rows: int, columns: int) -> Callable[[], float]:
    speeds, losses = np.linspace(0, 40, columns), np.linspace(0, 20, rows)
    grid = [families.convected_rod(speeds, 50, loss) for loss in losses]
    call = partial(reduce_family, grid if rows > 1 else grid[0], 4, full_output=True)
    return lambda: call()[1].error


def growth() -> None:
    header("Members", "Error", "Seconds", "For each member", "Peak MiB")
    for rows, columns in ((1, 20), (1, 200), (5, 5), (10, 10)):
        error, seconds, mebibytes, _ = meter(rods, rows, columns)
        each = seconds / rows / columns
        label = f"{rows} x {columns}" if rows > 1 else columns
        row(label, f"{error:.3g}", f"{seconds:.1f}", f"{each:.2f}", mebibytes)


def resonant(order: int, ports: int) -> Callable[[], float]:
    system = random_system(0, 100, ports, ports)
    family = [control.ss(k * system.A, system.B, system.C, 0) for k in (1, 1.02, 1.04)]

    def gap() -> float:
        report = reduce_family(family, order, full_output=True)[1]
        return report.error / report.lower_bound

    return gap


def sizes() -> None:
    """Ten times the order and ten times the ports, with three members of 100 states."""
    header("Ports", "Order", "Error / lower bound", "Seconds", "Peak MiB")
    for order, ports in ((4, 1), (40, 1), (4, 10)):
        gap, seconds, mebibytes, _ = meter(resonant, order, ports)
        row(f"{ports} x {ports}", order, f"{gap:.2f}", f"{seconds:.1f}", mebibytes)


def seeded(count: int = 30) -> None:
    header(
        "Families",
        "Warned",
        "Over 1.03 x the report",
        "Median error / lower bound",
        "Largest",
    )
    gaps, warned, wrong = [], 0, 0
    for seed in range(count):
        family = families.seeded(seed, ports=(1 + seed % 2, 1 + seed % 3))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            reduced, report = reduce_family(family, 2 + seed % 5, full_output=True)
        error = families.errors_between(family, reduced, SHARES).max()
        gaps.append(error / report.lower_bound)
        warned += int(bool(caught))
        wrong += int(error > 1.03 * report.error)
    row(count, warned, wrong, f"{np.median(gaps):.2f}", f"{max(gaps):.2f}")
    judge("Seeded families: errors beyond the report", wrong, not wrong)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, growth, sizes, seeded)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
