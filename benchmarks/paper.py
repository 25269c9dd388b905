"""The paper's two methods against its own figures, measured apart from the report.

Usage: python benchmarks/paper.py [table] [symmetric] [damped]
Their speed on the rail is in speed.py, beside the same run of pyMOR as the default.
"""

import sys
import warnings

import numpy as np
from testbed import measure
from testbed.models import reference
from testbed.models.generated import random_system, rc_mesh
from testbed.tables import header, row, verdict

from control_iha import iha_reduce, irka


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


def symmetric() -> None:
    mesh = rc_mesh(38)
    dense, values = measure.balanced(mesh.to_statespace())
    header(
        "Order",
        "Interpolation points in the right half-plane",
        "Least / largest error",
        "The same for IRKA",
        "Error / BT",
        "Error / lower bound",
    )
    s = 1j * np.geomspace(1e-6, 1e4, 5000)
    for order in (2, 4, 6):
        error = dense - iha_reduce(mesh, order, method="feedthrough")
        curve, plain = (
            abs(measure.response(e, s)) for e in (error, dense - irka(mesh, order))
        )
        truncated = measure.hinf_error(dense, measure.balanced(dense, order)[0])
        row(
            order,
            np.sum(error.zeros().real > 0),
            f"{curve.min() / curve.max():.2f}",
            f"{plain.min() / plain.max():.2f}",
            f"{measure.peak(error) / truncated:.2f}",
            f"{measure.peak(error) / values[order]:.2f}",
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
    parts = {part.__name__: part for part in (table, symmetric, damped)}
    for name in sys.argv[1:] or parts:
        parts[name]()
