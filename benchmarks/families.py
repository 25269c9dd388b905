"""Scheduled families: errors by Slycot's norm, times, growth and simulations.

Usage: python benchmarks/families.py [known] [large] [growth] [sizes] [seeded]
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import control
import numpy as np
from testbed.metering import meter
from testbed.models import families
from testbed.models.generated import random_system
from testbed.motion import moving_errors
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce, reduce_family

# Limits on the frozen error, and on those of a jump and of two ramps.
MOVING = [
    (families.cooled_slab, 4, [0.007, 0.009, 0.009, 0.007]),
    (families.convected_rod, 4, [0.03, 0.06, 0.046, 0.032]),
    (families.loaded_chain, 8, [0.14, np.inf, 0.18, 0.08]),
    (families.wind_turbine, 7, [0.008, 0.01, 0.01, 0.011]),
]
SHARES = [0, 0.15, 0.3, 0.5, 0.65, 0.8, 0.93, 1]


def known() -> None:
    errors = "Frozen", "Jump", "Ramp of 1", "Ramp of 10"
    header("Family, order", "`frozen`", *errors, "Report / measured", "Seconds")
    for (make, order, limits), frozen in product(MOVING, (False, True)):
        family, label = make(), f"{make.__name__}, {order}"
        started = time.perf_counter()
        reduced, report = reduce_family(family, order, frozen=frozen, full_output=True)
        seconds = time.perf_counter() - started
        worst = families.errors_between(family, reduced, SHARES).max()
        true = np.append(worst, moving_errors(family, reduced))
        ratios = np.append(report.error, report.moving_errors) / true
        agreement = f"{ratios.min():.2f} to {ratios.max():.2f}"
        row(label, frozen, *(f"{x:.2g}" for x in true), agreement, f"{seconds:.1f}")
        if not frozen:
            excess = max(true / limits)
            judge(f"{label}: errors over their limits", excess, excess <= 1)


def large() -> None:
    header("States", "Frozen", "Ramp of 10", "Seconds", "/ one by one")
    for side in (71, 224):
        family, clock = families.heated_plate(side), [time.perf_counter()]
        for member in family:
            iha_reduce(member, 12, effort="low", full_output=True)
        clock.append(time.perf_counter())
        report = reduce_family(family, 12, effort="low", full_output=True)[1]
        alone, together = np.diff([*clock, time.perf_counter()])
        errors = (f"{x:.2g}" for x in (report.error, report.moving_errors[-1]))
        cost = together / alone
        row(f"{side**2:,}", *errors, f"{together:.1f}", f"{cost:.1f}")
        judge(f"{side**2:,} states: 3 x the time one by one", cost, cost <= 3)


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


def awkward(seed: int) -> tuple[float, float, float, bool]:
    """Return the true errors over the report's and its bound, and any warning."""
    family, order = families.awkward(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reduced, report = reduce_family(family, order, full_output=True)
    frozen = families.swept_error(family, reduced, report.kept_poles)
    moving = moving_errors(family, reduced, report.time_constant) / report.moving_errors
    return (
        frozen / report.error,
        moving.max(),
        frozen / report.lower_bound,
        bool(caught),
    )


def seeded(count: int = 100) -> None:
    ratios = "Frozen / report", "Moving / report", "Median frozen / lower bound"
    header("Kind", "Families", "Warned", *ratios)
    kinds = families.AWKWARD_KINDS
    for first, kind in enumerate(kinds):
        found = np.array([awkward(seed) for seed in range(first, count, len(kinds))])
        frozen, moving, gaps, warned = found.T
        worst = frozen[warned == 0].max(), moving[warned == 0].max()
        figures = (f"{x:.2f}" for x in (*worst, np.median(gaps)))
        row(kind, len(found), int(warned.sum()), *figures)
        judge(f"{kind}: frozen within 1.1 x the report", worst[0], worst[0] <= 1.1)
        judge(f"{kind}: moving within 1.5 x the report", worst[1], worst[1] <= 1.5)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, large, growth, sizes, seeded)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
