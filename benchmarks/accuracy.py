"""The default `iha_reduce` against reference figures, measured apart from its report.

Usage: python benchmarks/accuracy.py [table] [swap] [weighted] [random]
"""

import sys

import control
import numpy as np
from testbed import measure
from testbed.models import reference
from testbed.models.generated import random_system
from testbed.tables import header, row, verdict

from control_iha import hankel_reduce, iha_reduce


def table() -> None:
    header(
        "Model",
        "Order",
        "Relative error",
        "/ lower bound",
        "/ Hankel's",
        "/ BT",
        "/ HNA",
        "/ best known",
        "Report / measured",
    )
    all_ratios, missed, beaten = [], [], []
    for case in reference.cases():
        reduced, report = iha_reduce(case.system(), case.order, full_output=True)
        error = case.relative_error(reduced)
        ratios = [
            error / case.figures[c] for c in ("lower_bound", "bt", "hna", "best_known")
        ]
        ratios.insert(0, error * case.norm / report.lower_bound)
        trust = report.error / case.norm / error
        row(
            case.label,
            case.order,
            f"{error:.4e}",
            *(f"{r:.4f}" for r in [*ratios, trust]),
        )
        all_ratios.append(ratios)
        is_valid = measure.is_stable(reduced) and reduced.nstates == case.order
        is_accurate = ratios[0] >= 1 and max(ratios[2:4]) <= 1.005 and ratios[4] <= 1.02
        if not (is_valid and is_accurate and abs(trust - 1) <= 0.01):
            missed.append(f"{case.label} at {case.order}")
        # The reference has five digits, so smaller gains are not counted.
        if ratios[4] < 0.9999:
            beaten.append(f"{case.label} at {case.order}")
    means = np.exp(np.log(all_ratios).mean(axis=0))
    row("Geometric mean", "", "", *(f"{mean:.4f}" for mean in means), "")
    tight = sum(ratios[0] < 1.02 for ratios in all_ratios)
    print(f"\nRows within 2% of the lower bound: {tight}")
    print(f"Rows that miss a target: {', '.join(missed) or 'none'}")
    print(f"Rows that beat the best known: {', '.join(beaten) or 'none'}")


def swap() -> None:
    """The exact replacement for balred, which leaves D alone as it does."""
    ratios = []
    for case in reference.cases():
        system = case.system()
        reduced = iha_reduce(system, case.order, keep_feedthrough=True)
        ratios.append(case.relative_error(reduced) / case.figures["bt"])
    header("Cases", "Error / BT, geometric mean", "Least", "Largest")
    figures = np.exp(np.log(ratios).mean()), min(ratios), max(ratios)
    row(len(ratios), *(f"{figure:.3f}" for figure in figures))


def weighted() -> None:
    header("Model", "Order", "Weighted error", "SLICOT's best", "Verdict")
    for model, channel, order, weight, rival in reference.WEIGHTED:
        system = reference.load(model)[channel].to_statespace()
        reduced = iha_reduce(system, order, output_weight=weight)
        error = measure.peak(control.ss(weight) * (system - reduced))
        row(
            f"{model}{list(channel)}",
            order,
            f"{error:.4g}",
            rival,
            verdict(error < rival),
        )


def random() -> None:
    results = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        shape = rng.integers(1, 4, 2) if seed % 2 else (1, 1)
        kind, order = ("real", "resonant", "mixed")[seed % 3], int(rng.integers(1, 11))
        system = random_system(seed, 2 * int(rng.integers(8, 21)), *shape, poles=kind)
        reduced, report = iha_reduce(system, order, full_output=True)
        error = measure.hinf_error(system, reduced)
        hankel = measure.balanced(system - hankel_reduce(system, order))[1][0]
        results.append(
            (
                measure.is_stable(reduced),
                error / measure.hinf_error(system, control.balred(system, order)),
                abs(report.error / error - 1),
                abs(hankel / measure.balanced(system)[1][order] - 1),
            )
        )
    stable, ratios, distrust, hankel_misses = np.transpose(results)
    header(
        "Systems",
        "Stable",
        "Median error / balred",
        "Largest",
        "Largest miss of the report",
        "Largest miss of hankel_reduce",
    )
    row(
        len(results),
        int(stable.sum()),
        f"{np.median(ratios):.3f}",
        f"{ratios.max():.4f}",
        f"{distrust.max():.0e}",
        f"{hankel_misses.max():.0e}",
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, swap, weighted, random)}
    for name in sys.argv[1:] or parts:
        parts[name]()
