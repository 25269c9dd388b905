"""The paper's two methods against its own figures, measured apart from the report.

Usage: python benchmarks/paper.py [table] [inductor] [damped]
Their speed on the rail is in speed.py, beside the same run of pyMOR as the default.
"""

import sys
import warnings

import numpy as np
from testbed import measure
from testbed.inductor import PAPER, Reconstruction
from testbed.models import reference
from testbed.models.generated import random_system
from testbed.tables import header, row, verdict

from control_iha import compare_reductions, iha_reduce, irka


def table() -> None:
    header(
        "Model",
        "Order",
        "IRKA",
        "`feedthrough`",
        "/ paper",
        "`loewner`",
        "/ paper",
        "Verdict",
    )
    for case in reference.cases():
        if "paper_exact" not in case.figures:
            continue
        system, order = case.system(), case.order
        h2_optimal = case.relative_error(irka(system, order))
        exact, surrogate = (
            case.relative_error(iha_reduce(system, order, method=method))
            for method in ("feedthrough", "loewner")
        )
        first, second = (
            exact / case.figures["paper_exact"],
            surrogate / case.figures["paper_loewner"],
        )
        row(
            case.label,
            order,
            f"{h2_optimal:.3e}",
            f"{exact:.3e}",
            f"{first:.3f}",
            f"{surrogate:.3e}",
            f"{second:.3f}",
            verdict(first <= 1.02 and second <= 1.05),
        )


def inductor() -> None:
    model = Reconstruction()
    exact = {r: iha_reduce(model.system, r, method="feedthrough") for r in PAPER}
    titles = "Exact: d_r", "Error", "Loewner: d_r", "Error", "Surrogate's order"
    header("Order", "Source", *titles, "Error at order 2r + 1")
    for order, paper in PAPER.items():
        row(order, "Paper", *(f"{x:.3e}" for x in paper[:4]), 2 * order + 1, "")
        surrogate, size = model.by_surrogate(order)
        both = exact[order], surrogate
        cells = [f"{x:.3e}" for own in both for x in (own.D.item(), model.error(own))]
        cut = model.error(model.by_surrogate(order, 2 * order + 1)[0])
        row("", "Reconstruction", *cells, size, f"{cut:.3e}")

    rivals = compare_reductions(model.system, list(PAPER)).models
    titles = "IHA", "MBT", "HNA", "Hankel's bound", "Interpolation points"
    header("Order", "Source", *titles, "Least / largest error", "Our default")
    bounds = model.hankel_values()
    for k, (order, paper) in enumerate(PAPER.items()):
        figures = f"{paper.exact:.2e}", *(f"{x:.2e}" for x in paper[4:])
        row(order, "Paper", *figures, 2 * order + 1, "", "")
        own, curve = exact[order], abs(model.curve(exact[order]))
        errors = map(model.error, (own, rivals["MBT"][k], rivals["HNA"][k]))
        row(
            "",
            "Reconstruction",
            *(f"{x:.2e}" for x in (*errors, bounds[order])),
            model.interpolation_points(own),
            f"{curve.min() / curve.max():.2f}",
            f"{model.error(rivals['IHA'][k]):.2e}",
        )


def damped() -> None:
    outcomes = []
    for seed in range(50):
        system = random_system(seed, 60, poles="resonant", damping=0.02)
        with warnings.catch_warnings(action="ignore"):
            models, reports = irka(system, range(3, 9), full_output=True)
        for model, report in zip(models, reports, strict=True):
            is_optimal = report.converged and measure.h2_violation(system, model) < 1e-6
            outcomes.append((measure.is_stable(model), is_optimal, report.iterations))
    stable, converged, steps = np.transpose(outcomes)
    header("Runs", "Stable", "Converged", "Median steps", "Most steps")
    row(
        len(outcomes), stable.sum(), converged.sum(), int(np.median(steps)), steps.max()
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, inductor, damped)}
    for name in sys.argv[1:] or parts:
        parts[name]()
