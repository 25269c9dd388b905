"""The paper's two methods against its own figures, measured apart from the report.

Usage: python benchmarks/paper.py [table] [inductor] [samples] [damped] [optima]
       [shifts] [times]

Their speed beside pyMOR is in speed.py. `times` also runs this file on the last
release, so what needs the package's private names is imported only where it is used.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import control
import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from testbed import measure
from testbed.metering import meter, meter_release
from testbed.models import reference, sweeps
from testbed.models.generated import random_system
from testbed.tables import header, judge, row, show_targets, verdict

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
    from testbed.inductor import PAPER, Reconstruction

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


def samples() -> None:
    """The surrogate as the paper makes it, from plain IRKA's own samples."""
    from testbed import plain_irka
    from testbed.inductor import Reconstruction

    header("Model", "Order", "2r + 1", "Surrogate's order", "Error / exact Step 2's")
    heat = reference.case("heatmodel", (0, 0), 2).dense()
    for name, system in (
        ("Inductor", Reconstruction().system.to_statespace()),
        ("Heat", heat),
    ):
        model = measure.balanced(system)[0]
        rates = abs(model.poles())
        for order in 2, 4, 6:
            exact = measure.hinf_error(
                model, iha_reduce(model, order, method="feedthrough")
            )
            sizes, ratios = [], []
            for margin in 1, 3, 10:
                first = np.geomspace(rates.min() * margin, rates.max() / margin, order)
                reduced, size = plain_irka.with_own_surrogate(model, first)
                sizes.append(size)
                ratios.append(measure.hinf_error(model, reduced) / exact)
            errors = f"{min(ratios):.1f} to {max(ratios):.1f}"
            row(name, order, 2 * order + 1, f"{min(sizes)} to {max(sizes)}", errors)


def _public() -> list:
    return [
        ("Building", reference.public("build")),
        ("CD player", reference.public("CDplayer", (0, 1))),
    ]


def _pymors_error(system: control.StateSpace, order: int) -> float:
    model = IRKAReductor(LTIModel.from_matrices(system.A, system.B, system.C)).reduce(
        order
    )
    A, B, C, _, E = model.to_matrices()
    own = control.ss(
        *np.hsplit(
            np.linalg.solve(np.eye(order) if E is None else E, np.hstack([A, B])),
            [order],
        ),
        C,
        0,
    )
    return measure.h2_error(system, own) if measure.is_stable(own) else np.inf


def optima() -> None:
    from testbed import plain_irka

    header("Plants", "Runs", "Within 2% of the rival", "Worst", "Report / Lyapunov")
    plain = [(sweeps.plain_plant(seed), r) for seed in range(300) for r in (1, 2, 3)]
    groups = [(name, [(G, r) for r in range(2, 13)]) for name, G in _public()]
    for name, cases in ("Plain", plain), *groups:
        ratios, agreements = [], []
        for system, order in cases:
            reduced, report = irka(system, order, full_output=True)
            error, rival = (
                measure.h2_error(system, reduced),
                plain_irka.least_error(system, order),
            )
            rival = (
                rival if name == "Plain" else min(rival, _pymors_error(system, order))
            )
            # A Lyapunov equation loses half the digits.
            floor = 1e-6 * measure.h2_error(system, 0 * reduced)
            ratios.append(error / max(rival, floor))
            agreements += [report.error / error] * int(error > floor)
        within, agreement = (
            np.less(ratios, 1.02).sum(),
            f"{min(agreements):.3f} to {max(agreements):.3f}",
        )
        row(name, len(cases), within, f"{max(ratios):.2f}", agreement)
        judge(f"{name}: 99% within 2%", within, within >= 0.99 * len(cases))


def shifts() -> None:
    header("Model", "Runs", "Converged", "Median steps")
    for name, system in _public():
        reports = [
            irka(system, order, shifts=np.logspace(*ends, order), full_output=True)[1]
            for order in range(2, 13)
            for ends in ((-1, 1), (0, 3), (1, 2), (0, 5))
        ]
        count = sum(report.converged for report in reports)
        row(name, len(reports), count, int(np.median([r.iterations for r in reports])))
        judge(f"{name}: 95% converge", count, count >= 0.95 * len(reports))


def _reductions(models: str, method: str | None) -> Callable[[], None]:
    reduce = partial(iha_reduce, method=method) if method else irka
    if models == "The rail":
        cases = [(reference.load("rail_79841")[5, 1], 6)]
    elif models == "Plain plants":
        cases = [(sweeps.plain_plant(seed), r) for seed in range(35) for r in (1, 2, 3)]
    else:
        cases = [(G, r) for _, G in _public() for r in range(2, 13)]
    return lambda: [reduce(*case) for case in cases] and None


def times() -> None:
    header("Call", "Seconds", "Against", "Ratio")
    for models, most in (
        ("Plain plants", 3),
        ("Building and CD player", 3),
        ("The rail", 1.3),
    ):
        own, before = (
            run(_reductions, models, None).seconds for run in (meter, meter_release)
        )
        row(
            f"{models}: `irka`", f"{own:.1f}", "The last release", f"{own / before:.2f}"
        )
        judge(
            f"{models}: {most} x the last release", own / before, own <= most * before
        )
    own, exact = (
        meter(_reductions, "The rail", x).seconds for x in ("loewner", "feedthrough")
    )
    row('The rail: `"loewner"`', f"{own:.1f}", '`"feedthrough"`', f"{own / exact:.2f}")
    judge("loewner: twice feedthrough's time", own / exact, own <= 2 * exact)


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
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore")
    parts = {
        part.__name__: part
        for part in (table, inductor, samples, damped, optima, shifts, times)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
