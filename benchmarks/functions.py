"""Delays and other irrational functions, measured by independent sweeps.

Usage: python benchmarks/functions.py [known rod seeded awkward needles growth]
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import control
import numpy as np
from testbed.models import awkward_functions, functions
from testbed.models.functions import Case
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce


def timed(case: Case, **options: object) -> tuple:
    started = time.perf_counter()
    reduced, report = iha_reduce(
        case.function, case.order, full_output=True, **case.options, **options
    )
    return reduced, report, time.perf_counter() - started


def known() -> None:
    header(
        "G(s), order",
        "Error",
        "/ best known",
        "/ lower bound",
        "Report / measured",
        "Values",
        "Seconds",
    )
    iha_reduce(control.tf(1, [1, 3, 2]), 1)
    for k, (label, (case, best)) in enumerate(functions.KNOWN.items()):
        reduced, report, seconds = timed(case)
        peak, (error,) = case.sweep(reduced)
        figure = error if label.startswith("exp(-s) / s") else error / peak
        ratios = figure / best, error / report.lower_bound, report.error / error
        cells = (f"{ratio:.3f}" for ratio in ratios)
        row(label, f"{figure:.4g}", *cells, report.evaluations, f"{seconds:.1f}")
        is_met = ratios[0] <= 1.02 and ratios[1] >= 1 and abs(ratios[2] - 1) <= 0.01
        judge(f"{label}: within 2% of the best known", ratios[0], is_met)
        if k == 0:
            is_met = seconds < 2 and report.evaluations < 3000
            judge(f"{label}: under 2 s and 3,000 values", seconds, is_met)


def rod() -> None:
    header(
        "States", "Workers", "Error / norm", "Report / measured", "Values", "Seconds"
    )
    for states, workers in ((10_000, 1), (10_000, 2), (100_000, 2)):
        heated = functions.HeatedRod(states)
        with ThreadPoolExecutor(workers) as pool:
            reduced, report, seconds = timed(Case(heated, 8), executor=pool)
        peak, (error,) = Case(heated.closed_form, 8, delay=0.2).sweep(reduced)
        trust = report.error / error
        cells = f"{error / peak:.3g}", f"{trust:.3f}", report.evaluations
        row(states, workers, *cells, f"{seconds:.1f}")
        judge(f"A rod of {states} states: the report", trust, abs(trust - 1) <= 0.01)


def outcome(draw: Callable[[int], Case], seed: int) -> tuple[list[str], float]:
    """Return what happened, and the error over the lower bound."""
    case = draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            reduced, report, _ = timed(case)
        except ValueError as error:
            print(seed, error, file=sys.stderr)
            return ["Refused"], np.nan
    peak, (error,) = case.sweep(reduced)
    events = ["Warned"] if caught else []
    # Beside an integrator, the peak is no measure of the sweep's rounding errors.
    rounding = 0 if case.unstable is None else 1e-10 * peak
    is_right = abs(report.error - error) <= 0.01 * error + rounding
    is_right &= case.is_kept_by(reduced)
    if error < report.lower_bound or not (caught or is_right):
        print(seed, report.error / error, file=sys.stderr)
        events.append("Silently wrong")
    return events, error / report.lower_bound if report.lower_bound else np.inf


def tally(
    kinds: dict[str, tuple[Callable[[int], Case], Iterable[int]]],
    is_judged: bool = True,
) -> None:
    events = "Refused", "Warned", "Silently wrong"
    header("Kind", "Functions", *events, "Median error / lower bound")
    for kind, (draw, seeds) in kinds.items():
        with ProcessPoolExecutor() as pool:
            found = list(pool.map(partial(outcome, draw), seeds))
        counts = Counter(event for each, _ in found for event in each)
        gap = np.nanmedian([gap for _, gap in found])
        row(kind, len(found), *(counts[event] for event in events), f"{gap:.3f}")
        if not is_judged:
            continue
        faults, warned = counts[events[0]] + counts[events[2]], counts[events[1]]
        judge(f"{kind}: none refused or silently wrong", faults, not faults)
        judge(f"{kind}: under 5% warn", warned / len(found), warned < len(found) / 20)


def seeded() -> None:
    count = len(functions.KINDS)
    tally(
        {
            kind: (functions.draw, range(first, 300, count))
            for first, kind in enumerate(functions.KINDS)
        }
    )


def awkward() -> None:
    tally(
        {
            kind: (partial(awkward_functions.draw, kind), range(200))
            for kind in awkward_functions.KINDS
        }
    )


def needles() -> None:
    """How faint a resonance may be: its peak times its damping ratio, over the norm."""
    tally(
        {
            f"{strength:g}": (partial(awkward_functions.needle, strength), range(60))
            for strength in (1e-8, 1e-9)
        },
        is_judged=False,
    )


def growth() -> None:
    """Ten times the order, and ten times the ports."""
    header("Ports", "Order", "Error / norm", "/ lower bound", "Values", "Seconds")
    for ports, order in ((1, 8), (1, 80), (10, 20)):
        gains, lags, delays = np.random.default_rng(0).uniform(
            0.5, 1.5, (3, ports, ports)
        )
        case = Case(
            lambda s, k=gains, a=lags, t=delays: k * np.exp(-t * s) / (a * s + 1), order
        )
        _, report, seconds = timed(case)
        gap = report.error / report.lower_bound
        cells = f"{report.relative_error:.3g}", f"{gap:.2f}", report.evaluations
        row(f"{ports} x {ports}", order, *cells, f"{seconds:.1f}")


if __name__ == "__main__":
    everything = known, rod, seeded, awkward, needles, growth
    parts = {part.__name__: part for part in everything}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
