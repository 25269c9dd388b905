"""The default `iha_reduce` beside its peers, each at its own defaults. Linux only.

Usage: python benchmarks/speed.py [rail] [mimo] [dense] [small] [scaling] [lattice]
       [structure] [cube] [workers] [large_structure] [irka] [regression]

The last three take long, and run only when they are named.
"""

import logging
import sys
from collections.abc import Callable
from functools import partial

import control
import numpy as np
import rslab
from testbed import contenders, measure
from testbed.metering import Measurement, meter, meter_release
from testbed.models import generated, reference, solids
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce


def show(case: str, who: str, run: Measurement, error: float | None = None) -> None:
    row(
        case,
        who,
        f"{run.seconds:.2f}",
        run.mebibytes,
        "" if error is None else f"{error:.3e}",
    )


def against(
    case: str, model: Callable, order: int, error: Callable, peers: dict[str, float]
) -> Measurement:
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
    against(
        "Rail [1, 5], order 6", case.system, 6, case.relative_error, {"BTReductor": 35}
    )
    orders = [2, 4, 6, 8, 10]
    one, five = (meter(contenders.ours, case.system, r) for r in (orders[-1], orders))
    show("Rail [1, 5], order 10", "iha_reduce", one, case.relative_error(one.result))
    show(f"Rail [1, 5], orders {orders}", "iha_reduce", five)
    ratio = five.seconds / one.seconds
    judge("Five orders: at most 2 x the time of the largest", ratio, ratio <= 2)


def irka() -> None:
    case = reference.case("rail_79841", (1, 5), 6)
    peer = against(
        "Rail [1, 5], order 6",
        case.system,
        6,
        case.relative_error,
        {"IRKAReductor": 75},
    )
    paper = meter(contenders.ours, case.system, 6, {"method": "feedthrough"})
    show("", 'method="feedthrough"', paper, case.relative_error(paper.result))
    ratio = peer.seconds / paper.seconds
    is_met = ratio >= 10 and paper.mebibytes < 1024
    judge("feedthrough: at least 10 x as fast as IRKAReductor, in 1 GiB", ratio, is_met)


def mimo() -> None:
    case = reference.case("rail_79841", None, 20)
    against(
        "Rail 6 x 7, order 20", case.system, 20, case.relative_error, {"BTReductor": 15}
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

    against("Dense SISO, n = 2000, order 20", model, 20, error, {"balred": 6})
    case = reference.case("ISS12A", None, 20)
    against(
        "ISS12A, dense, order 20", case.dense, 20, case.relative_error, {"balred": 3}
    )


def small() -> None:
    totals = np.zeros(2)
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
        totals += own.seconds, theirs.seconds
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


def bracket(
    cells: tuple[int, int, int], dashpots: int, peer: Measurement | None
) -> tuple[Measurement, Measurement]:
    """Judge the report by a direct solve at the error's peak."""
    model = partial(solids.bracket, cells, dashpots)
    own = meter(contenders.ours, model, 12, {"full_output": True})
    system, (reduced, report) = model(), own.result
    n, s = system.nstates // 2, 1j * min(report.peak_frequency, 1e9)
    matrix = s**2 * system.E[n:, n:] - s * system.A[n:, n:] - system.A[n:, :n]
    x = rslab.spsolve(matrix.tocsc(), system.B[n:, 0] + 0j)
    if abs(matrix @ x - system.B[n:, 0]).max() > 1e-7:
        raise RuntimeError("the solve that checks the report is not accurate")
    error = abs(system.C[:, :n] @ x - reduced(s)).item()
    case = f"Bracket, {n} degrees of freedom, {dashpots} dashpots, order 12"
    show(case, "iha_reduce with a report", own, report.relative_error)
    if peer is None:
        show("", "eigsh, 60 modes", peer := meter(contenders.eigsh, model))
    share, allowed = own.seconds / peer.seconds, 3 if dashpots else 1
    is_met = share <= allowed and own.mebibytes < 4096
    judge(f"{case}: at most {allowed} x eigsh's time, in 4 GiB", share, is_met)
    judge(
        f"{case}: reported / solved error",
        report.error / error,
        abs(report.error / error - 1) <= 0.01,
    )
    return own, peer


def structure() -> None:
    own, _ = bracket((60, 16, 4), 0, None)
    error = own.result[1].relative_error
    judge("Bracket: relative error at most 3.05e-4", error, error <= 3.05e-4)


def large_structure() -> None:
    _, peer = bracket((120, 30, 8), 0, None)
    bracket((120, 30, 8), 3, peer)


def cube() -> None:
    shares = []
    for side in (40, 60):
        model, case = (
            partial(solids.heat_cube, side),
            f"Heat cube, n = {side**3}, order 6",
        )
        own, unit = (
            meter(contenders.ours, model, 6),
            meter(contenders.one_factorization, model),
        )
        show(case, "iha_reduce", own)
        show("", "one factorization", unit)
        shares.append(own.seconds / unit.seconds)
        most = 700 if side == 40 else 2048
        judge(f"{case}: under {most} MiB", own.mebibytes, own.mebibytes < most)
    growth = shares[1] / shares[0]
    judge("Heat cube: time grows no faster than a factorization's", growth, growth <= 1)


def workers() -> None:
    """Count the rounds that must follow one another, which needs no eight cores."""
    from distributed import Client, LocalCluster

    model, log, rounds, errors = generated.spring_lattice(224, 0.005, 0.001), [], [], []
    logger = logging.getLogger("control_iha")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(lambda record: log.append(record.getMessage()))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": logging.ERROR,
    }
    with (
        LocalCluster(n_workers=8, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        for who, executor in (
            ("serial", None),
            ("8 Dask workers", client.get_executor()),
        ):
            log.clear()
            report = iha_reduce(model, 10, executor=executor, full_output=True)[1]
            # The first round's solves are not logged.
            rounds.append(1 + sum("projection of size" in line for line in log))
            errors.append(report.relative_error)
            row(
                "Lattice, viscous",
                f"{who}: {rounds[-1]} rounds",
                "",
                "",
                f"{errors[-1]:.3e}",
            )
    is_met = rounds[1] <= rounds[0] / 2 and errors[1] <= 1.01 * errors[0]
    judge(
        "8 workers: at most half the rounds, as accurately",
        rounds[1] / rounds[0],
        is_met,
    )


def regression() -> None:
    """What was fast in the last release must stay so."""
    cases = {
        "Rail [1, 5], order 6": (reference.case("rail_79841", (1, 5), 6).system, 6),
        "Rail 6 x 7, order 20": (reference.case("rail_79841", None, 20).system, 20),
        "Small bracket, order 12": (partial(solids.bracket, (60, 16, 4)), 12),
        "Heat cube 40, order 6": (partial(solids.heat_cube, 40), 6),
        "Heat cube 60, order 6": (partial(solids.heat_cube, 60), 6),
        "Large bracket, order 12": (partial(solids.bracket, (120, 30, 8)), 12),
        "The same with dashpots": (partial(solids.bracket, (120, 30, 8), 3), 12),
    }
    for case, arguments in cases.items():
        own = meter(contenders.ours, *arguments)
        before = meter_release(contenders.ours, *arguments)
        show(case, "iha_reduce", own)
        show("", "the last release", before)
        time, memory = own.seconds / before.seconds, own.mebibytes / before.mebibytes
        judge(f"{case}: at most 1.2 x the release's time", time, time <= 1.2)
        judge(f"{case}: at most 1.1 x its memory", memory, memory <= 1.1)
    small = [
        c for c in reference.cases() if c.model not in ("rail_79841", "bips98_606")
    ]
    own, before = (run(contenders.each_case, small) for run in (meter, meter_release))
    show(f"{len(small)} dense cases", "iha_reduce", own)
    show("", "the last release", before)
    time = own.seconds / before.seconds
    judge("Dense cases: at most 1.2 x the release's time", time, time <= 1.2)


if __name__ == "__main__":
    usual = rail, mimo, dense, small, scaling, lattice, structure, cube, workers
    parts = {f.__name__: f for f in (*usual, large_structure, irka, regression)}
    header(
        "Case",
        "Call",
        "Seconds",
        "Peak MiB",
        "Relative error",
    )
    for name in sys.argv[1:] or [part.__name__ for part in usual]:
        parts[name]()
    show_targets()
