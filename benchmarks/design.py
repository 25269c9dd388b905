"""Models for control design: for a crossover, in the nu-gap, and with a dead time.

Usage: python benchmarks/design.py [loops] [large] [gaps] [seeded] [delays] [noisy]
    [tunings] [records] [stages]
"""

import sys
import time
import warnings
from collections.abc import Callable

import control
import numpy as np
import slycot
from testbed import measure
from testbed.models import design_tasks, designs, plants, processes, reference, sweeps
from testbed.tables import header, judge, row, show_targets

from control_iha import fit_dead_time, iha_reduce


def timed(call, *arguments, **options) -> tuple[tuple, float]:
    started = time.perf_counter()
    return call(*arguments, full_output=True, **options), time.perf_counter() - started


def _designed(task: design_tasks.Task, cost: Callable, **options) -> tuple:
    """Return the cost of a design on our model, whether we warned, and the seconds."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        started = time.perf_counter()
        model = iha_reduce(task.plant, task.order, **options)
        seconds = time.perf_counter() - started
    is_warned = any("poor or unstable" in str(each.message) for each in caught)
    return cost(task, model), is_warned, seconds


def _truncated(plant: control.StateSpace, order: int) -> control.StateSpace:
    """Return `balred`'s model. In discrete time, that takes its routine in Slycot."""
    if not plant.dt:
        return control.balred(plant, order)
    A, B, C, _ = control.ssdata(plant)
    sizes = plant.nstates, plant.ninputs, plant.noutputs
    matrices = slycot.ab09md("D", "B", "S", *sizes, A, B, C, 0.999999, order)[1:4]
    return control.ss(*matrices, plant.D, plant.dt)


def loops() -> None:
    """A win or a loss is by 5% of the cost of the design on `balred`'s model."""
    header(
        "Design, plants",
        "Model",
        "Median cost / full-order design's",
        "Wins",
        "Losses",
        "Unstable",
        "Of those, warned",
        "Good loops warned",
        "Time / default's",
    )
    mixed, shaping = design_tasks.mixed_sensitivity_cost, design_tasks.loop_shaping_cost
    for label, make, count, cost, aims in (
        ("Mixed sensitivity", design_tasks.task, 100, mixed, [(35, 3), (30, 4)]),
        ("The same, 2 x 2", design_tasks.two_port_task, 40, mixed, [(16, 1)]),
        ("Loop shaping", design_tasks.task, 100, shaping, []),
        ("Loop shaping, sampled", design_tasks.sampled_task, 100, shaping, []),
        ("Loop shaping, integrating", design_tasks.integrating_task, 100, shaping, []),
    ):
        tasks = [make(seed) for seed in range(count)]
        best = np.array([cost(task, task.plant) for task in tasks])
        rival = np.array([cost(t, _truncated(t.plant, t.order)) for t in tasks])
        figures = f"{np.median(rival / best):.3f}", "", "", np.isinf(rival).sum()
        row(f"{label}, {count}", "`balred`", *figures, "", "", "")
        calls = {
            "Default": lambda task: {},
            "`crossover`": lambda task: {"crossover": task.crossover},
            "With D kept": lambda task: {
                "crossover": task.crossover,
                "keep_feedthrough": True,
            },
        }
        found = [[_designed(t, cost, **f(t)) for f in calls.values()] for t in tasks]
        all_costs, all_warned, seconds = np.transpose(found)
        for k, name in enumerate(calls):
            costs, is_warned = all_costs[k], all_warned[k] > 0
            wins, losses = np.sum(rival > 1.05 * costs), np.sum(costs > 1.05 * rival)
            is_unstable, is_good = np.isinf(costs), costs <= 1.1 * best
            time_ratio = seconds[k].sum() / seconds[0].sum()
            details = (
                is_warned[is_unstable].sum(),
                f"{is_warned[is_good].sum()} of {is_good.sum()}",
                f"{time_ratio:.2f}",
            )
            figures = f"{np.median(costs / best):.3f}", wins, losses, is_unstable.sum()
            row("", name, *figures, *(details if k else ("", "", "")))
            if 0 < k <= len(aims):
                (fewest, most), title = aims[k - 1], f"{label}, {name}"
                judge(f"{title}: {fewest} wins", wins, wins >= fewest)
                judge(f"{title}: {most} losses", losses, losses <= most)
                more = is_unstable.sum() - np.isinf(rival).sum()
                judge(f"{title}: no more unstable loops", more, more <= 0)
                silent = np.sum(is_unstable & ~is_warned)
                judge(f"{title}: no unstable loop in silence", silent, not silent)
                alarms = is_warned[is_good].mean()
                judge(f"{title}: under 5% of good loops warned", alarms, alarms < 0.05)
                judge(f"{title}: the default's time", time_ratio, time_ratio <= 1)


def large() -> None:
    header("Plant, order", "Crossover", "Weighted error", "Seconds", "/ default's")
    rail = reference.load("rail_79841")
    for name, plant, order, crossover in (
        ("Rail, one channel", rail[5, 1], 6, 1e-2),
        ("Rail, 6 x 7", rail, 20, 1e-2),
        ("CD player, 2 x 2", reference.public("CDplayer"), 10, 300),
        ("Space station, 3 x 3", reference.public("iss"), 40, 3),
    ):
        runs = [
            (
                timed(iha_reduce, plant, order, crossover=crossover),
                timed(iha_reduce, plant, order),
            )
            for _ in range(3)
        ]
        own, default = np.median([[each[1] for each in run] for run in runs], axis=0)
        error, ratio = runs[0][0][0][1].error, own / default
        row(f"{name}, {order}", crossover, f"{error:.2g}", f"{own:.1f}", f"{ratio:.2f}")
        judge(f"{name}: the default's time", ratio, ratio <= 1)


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


def _tuned(seed: int, order: int, **options) -> tuple[float, bool, float]:
    """Return the peak of S under the rule, whether we warned, and the seconds."""
    plant = processes.process(seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        (model, delay, _), seconds = timed(fit_dead_time, plant, order, **options)
    is_warned = any("not safe to tune" in str(each.message) for each in caught)
    return processes.tuned_peak(plant, model, delay), is_warned, seconds


def tunings(count: int = 300, defaults: int = 60) -> None:
    header(
        "Model, rule",
        "Processes",
        "Median peak of S",
        "Over 2",
        "Worst",
        "Over 3",
        "Of those, warned",
        "Others warned",
        "Mean seconds",
    )
    for label, seeds, order, tuning in (
        ("Default, PI", defaults, 1, False),
        ("`tuning`, PI", count, 1, True),
        ("`tuning` at order 2, PID", count, 2, True),
    ):
        found = [_tuned(seed, order, tuning=tuning) for seed in range(seeds)]
        peaks, warned, seconds = np.transpose(found)
        is_bad, share = peaks > 3, np.mean(peaks <= 2)
        figures = f"{np.median(peaks):.2f}", np.sum(peaks > 2), f"{peaks.max():.2f}"
        counts = is_bad.sum(), int(warned[is_bad].sum()), int(warned[~is_bad].sum())
        row(label, seeds, *figures, *counts, f"{seconds.mean():.2f}")
        if tuning:
            judge(f"{label}: at most 2 in 97%", share, share >= 0.97)
            judge(f"{label}: never over 3", peaks.max(), not is_bad.any())
        else:
            judge("Peaks over 3 are warned of", counts[1], counts[0] == counts[1])


def records(count: int = 100) -> None:
    header(
        "Samples", "Records", "Within 2% of the best misfit", "Worst", "Mean seconds"
    )
    for samples, seeds in (0, count), (1000, 4), (10_000, 4), (100_000, 4):
        found = []
        for seed in range(seeds):
            record, truth = processes.step_test(seed, samples)
            (*_, report), seconds = timed(fit_dead_time, record, 2)
            found.append(
                (report.rms_error / processes.least_misfit(record, truth), seconds)
            )
        ratios, seconds = np.transpose(found)
        hits = np.sum(ratios <= 1.02)
        label = f"{samples:,}" if samples else "200 to 1,500"
        row(label, seeds, hits, f"{ratios.max():.4f}", f"{seconds.mean():.2f}")
        judge(f"{label} samples: within 2% in 98%", hits, hits >= 0.98 * seeds)


def stages(count: int = 10) -> None:
    header(
        "Stages", "Worst error in the delay", "Worst in the response", "Mean seconds"
    )
    found = []
    for seed in range(count):
        data, response = sweeps.motion_stage(seed)
        (model, delay, _), seconds = timed(
            fit_dead_time, data, 8, weights="relative", integrators=2
        )
        s = 1j * data.omega
        misses = abs(model(s) * np.exp(-s * delay) / response(s) - 1)
        found.append(
            (abs(delay / sweeps.delay_of(response) - 1), misses.max(), seconds)
        )
    delays, responses, seconds = np.transpose(found)
    row(count, f"{delays.max():.2%}", f"{responses.max():.2%}", f"{seconds.mean():.1f}")
    judge("The delay within 2%", delays.max(), delays.max() <= 0.02)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = loops, large, gaps, seeded, delays, noisy, tunings, records, stages
    parts = {part.__name__: part for part in jobs}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
