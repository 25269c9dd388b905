"""The default `iha_reduce` beside its peers, each at its own defaults. Linux only.

Usage: python benchmarks/speed.py [rail] [mimo] [dense] [small] [scaling] [lattice]
       [cholmod]
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import contenders
import control
import generated
import measure
import numpy as np
import reference
from metering import Reading, meter, meter_release
from tables import header, judge, row, show_targets


def show(case: str, who: str, reading: Reading, error: float | None = None) -> None:
    row(
        case,
        who,
        f"{reading.seconds:.2f}",
        reading.mebibytes,
        reading.factorizations,
        "" if error is None else f"{error:.3e}",
    )


def race(
    case: str, model: Callable, order: int, error: Callable, peers: dict[str, float]
) -> Reading:
    """Run `iha_reduce` and peers, to be beaten by a factor. Return the last peer."""
    own = meter(contenders.ours, model, order)
    show(case, "iha_reduce", own, error(own.result))
    for peer, factor in peers.items():
        if peer == "balred":
            theirs = meter(contenders.balred, model, order)
        else:
            theirs = meter(contenders.pymor, model, order, peer)
        show("", peer, theirs, error(theirs.result))
        ratio = theirs.seconds / own.seconds
        judge(f"{case}: at least {factor} x as fast as {peer}", ratio, ratio >= factor)
    return theirs


def rail() -> None:
    case = reference.case("rail_79841", (1, 5), 6)
    peers = {"BTReductor": 15, "IRKAReductor": 75}
    irka = race("Rail [1, 5], order 6", case.system, 6, case.relative_error, peers)
    paper = meter(contenders.ours, case.system, 6, {"method": "feedthrough"})
    show("", 'method="feedthrough"', paper, case.relative_error(paper.result))
    ratio = irka.seconds / paper.seconds
    is_met = ratio >= 10 and paper.mebibytes < 1024
    judge("feedthrough: at least 10 x as fast as IRKAReductor, in 1 GiB", ratio, is_met)
    orders = [2, 4, 6, 8, 10]
    one, five = (meter(contenders.ours, case.system, r) for r in (orders[-1], orders))
    show("Rail [1, 5], order 10", "iha_reduce", one, case.relative_error(one.result))
    show(f"Rail [1, 5], orders {orders}", "iha_reduce", five)
    ratio = five.seconds / one.seconds
    judge("Five orders: at most 2 x the time of the largest", ratio, ratio <= 2)


def mimo() -> None:
    case = reference.case("rail_79841", None, 20)
    race(
        "Rail 6 x 7, order 20", case.system, 20, case.relative_error, {"BTReductor": 2}
    )


def dense() -> None:
    model = partial(
        generated.random_system, 0, 2000, poles="resonant", damping=0.05, decades=3
    )
    system, s = model(), 1j * np.geomspace(1e-3, 1e3, 20_000)
    poles, X = np.linalg.eig(system.A)
    residues = (system.C @ X).ravel() * np.linalg.solve(X, system.B).ravel()
    full = np.array([residues @ (1 / (point - poles)) for point in s])

    def error(reduced: control.StateSpace) -> float:
        return np.abs(full - measure.response(reduced, s)).max() / np.abs(full).max()

    race("Dense SISO, n = 2000, order 20", model, 20, error, {"balred": 6})
    case = reference.case("ISS12A", None, 20)
    race("ISS12A, dense, order 20", case.dense, 20, case.relative_error, {"balred": 3})


def small() -> None:
    totals = np.zeros(3)
    for key in (("CDplayer", (0, 1), 10), ("beam", (0, 0), 14), ("iss", (0, 0), 20)):
        case = reference.case(*key)
        own = meter(contenders.ours, case.dense, case.order)
        theirs = meter(contenders.pymor, case.dense, case.order, "IRKAReductor")
        show(
            f"{case.label}, order {case.order}",
            "iha_reduce",
            own,
            case.relative_error(own.result),
        )
        show("", "IRKAReductor", theirs, case.relative_error(theirs.result))
        before = meter_release(contenders.ours, case.dense, case.order)
        show("", "release 0.1.0", before, case.relative_error(before.result))
        totals += own.seconds, theirs.seconds, before.seconds
    ratio = totals[2] / totals[0]
    judge("Three small models: 2 x as fast as release 0.1.0", ratio, ratio >= 2)
    ratio = totals[1] / totals[0]
    judge(
        "Three small models: at least as fast as IRKAReductor in all", ratio, ratio >= 1
    )


def scaling() -> None:
    s = 1j * np.geomspace(1e-1, 1e7, 80)
    for title, wind in (("Heat", 0), ("Convection-diffusion", 50)):
        ratios = []
        for side in (317, 1000):
            model = partial(generated.heat_plate, side, wind)
            own, unit = (
                meter(contenders.ours, model, 10),
                meter(contenders.one_factorization, model),
            )
            full = generated.heat_plate_response(side, wind, s)
            error = np.abs(full - own.result(s)).max() / np.abs(full).max()
            show(f"{title}, n = {side**2}, order 10", "iha_reduce", own, error)
            show("", "one factorization", unit)
            ratios.append(own.seconds / unit.seconds)
        growth, gibibytes = ratios[1] / ratios[0], own.mebibytes / 1024
        judge(
            f"{title}: time grows at most 1.3 x as fast as a factorization's",
            growth,
            growth <= 1.3,
        )
        judge(f"{title}: under 6 GiB", gibibytes, gibibytes < 6)


def lattice() -> None:
    s = 1j * np.concatenate([np.linspace(0, 15, 30_000), np.linspace(15, 150, 30_000)])
    for title, viscosity in (("viscous", 0.001), ("all modes ringing", 0.0)):
        model = partial(generated.spring_lattice, 224, 0.005, viscosity)
        own = meter(contenders.ours, model, 10, {"full_output": True})
        reduced, report = own.result
        full = generated.spring_lattice_response(224, 0.005, viscosity, s)
        error = np.abs(full - measure.response(reduced, s)).max()
        case = f"Lattice, {title}, n = 100352, order 10"
        show(case, "iha_reduce with a report", own, error / np.abs(full).max())
        ratio, said = report.error / error, "warns" if own.warnings else "no warning"
        is_honest = ratio > 0.99 and (bool(own.warnings) or ratio < 1.01)
        judge(f"{case}: reported / true error ({said})", ratio, is_honest)


def cholmod() -> None:
    if find_spec("sksparse") is None:
        row("CHOLMOD", "skipped: scikit-sparse is not installed", *[""] * 4)
        return
    models = {
        "Rail [1, 5], order 6": (reference.case("rail_79841", (1, 5), 6).system, 6),
        "Heat, n = 1000000, order 10": (partial(generated.heat_plate, 1000), 10),
    }
    for case, arguments in models.items():
        show(case, "iha_reduce", meter(contenders.ours, *arguments))
        show(
            "",
            "iha_reduce with CHOLMOD",
            meter(contenders.ours_with_cholmod, *arguments),
        )


if __name__ == "__main__":
    parts = {
        f.__name__: f for f in (rail, mimo, dense, small, scaling, lattice, cholmod)
    }
    header(
        "Case",
        "Call",
        "Seconds",
        "Peak MiB",
        "SuperLU factorizations",
        "Relative error",
    )
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
