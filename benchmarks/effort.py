"""High orders, many ports and the levels of effort, beside `balred`.

Usage: python benchmarks/effort.py [small] [sizes] [low] [high] [growth]
"""

import sys
import time
import timeit
from collections.abc import Callable
from functools import cache, partial

import control
import numpy as np
from testbed import contenders, measure
from testbed.metering import Measurement, meter, meter_release
from testbed.models.generated import resonances
from testbed.models.reference import public
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce


def model(label: str) -> Callable[[], control.StateSpace]:
    """Return the maker of a public model, or of one named states x outputs x inputs."""
    if label[0].isdigit():
        return partial(resonances, *map(int, label.split("x")))
    return partial(public, label)


@cache
def balred(label: str, order: int) -> tuple[Measurement, float]:
    run = meter(contenders.balred, model(label), order)
    return run, measure.hinf_error(model(label)(), run.result)


def small() -> None:
    """Print plain milliseconds, as medians of seven calls."""

    def milliseconds(reduce: Callable, *arguments, **options) -> str:
        times = timeit.repeat(
            partial(reduce, *arguments, **options), number=1, repeat=7
        )
        median = 1e3 * np.median(times)
        return f"{median:.1f}" if median < 10 else f"{median:.0f}"

    header("Model", "Order", "`balred`", '`"low"`', '`"normal"`', '`"high"`')
    lags = control.ss(control.zpk([], [-1, -2, -3, -4, -5, -6], 720))
    cases = [("Six lags", lags, 3)]
    cases += [(x, model(x)(), r) for x, r in (("20x1x1", 6), ("100x2x2", 10))]
    for label, system, order in cases:
        own = (
            milliseconds(iha_reduce, system, order, effort=effort)
            for effort in ("low", "normal", "high")
        )
        row(label, order, milliseconds(control.balred, system, order), *own)


def sizes() -> None:
    header(
        "Model",
        "Order",
        "Seconds",
        "Peak MiB",
        "`balred`, seconds",
        "Error / `balred`'s",
    )
    for label, order in (
        ("iss", 40),
        ("iss", 80),
        ("300x1x1", 100),
        ("30x100x6", 8),
        ("300x10x10", 20),
        ("300x10x10", 60),
        ("300x30x30", 20),
        ("300x1x1", 200),
    ):
        own, before = (
            run(contenders.ours, model(label), order) for run in (meter, meter_release)
        )
        error, earlier = (
            measure.hinf_error(model(label)(), run.result) for run in (own, before)
        )
        case, slower = f"{label} at {order}", own.seconds / before.seconds
        judge(f"{case}: at most 1.1 x the last release's time", slower, slower <= 1.1)
        judge(
            f"{case}: at most 1.01 x its error",
            error / earlier,
            error <= 1.01 * earlier,
        )
        peer, peer_error = balred(label, order)
        seconds = f"{own.seconds:.1f}", own.mebibytes, f"{peer.seconds:.3f}"
        row(label, order, *seconds, f"{error / peer_error:.3f}")


def low() -> None:
    header("Model", "Order", "Seconds", "Time / `balred`'s", "Error / `balred`'s")
    cases = (
        ("iss", 40),
        ("300x1x1", 100),
        ("300x10x10", 20),
        ("300x10x10", 60),
        ("beam", 14),
    )
    ratios = []
    for label, order in cases:
        own = meter(contenders.ours, model(label), order, {"effort": "low"})
        peer, peer_error = balred(label, order)
        error = measure.hinf_error(model(label)(), own.result)
        ratios.append((own.seconds / peer.seconds, error / peer_error))
        row(label, order, f"{own.seconds:.2f}", "{:.1f} | {:.3f}".format(*ratios[-1]))
    slower, closer = np.exp(np.log(ratios).mean(axis=0))
    row("Geometric mean", "", "", f"{slower:.1f}", f"{closer:.3f}")
    judge('"low": at most 10 x the time of balred', slower, slower <= 10)
    is_met = closer <= 0.75 and np.max(ratios, axis=0)[1] <= 1
    judge('"low": at most 0.75 x its error, and never above it', closer, is_met)


def high() -> None:
    """Channels and orders that are not in reference.csv, judged by their reports."""
    channels = [("CDplayer", c) for c in ((0, 0), (1, 0), (1, 1))]
    channels += [("iss", c) for c in ((0, 2), (1, 0), (1, 2), (2, 1))]
    channels += [("beam", None), ("build", None), ("heatmodel", (1, 0))]
    gains, seconds = [], np.zeros(2)
    for name, channel in channels:
        for order in (5, 7, 12, 16)[: 2 if name == "heatmodel" else 4]:
            errors = []
            for level, effort in enumerate(("normal", "high")):
                system, started = public(name, channel), time.perf_counter()
                errors.append(
                    iha_reduce(system, order, effort=effort, full_output=True)[1].error
                )
                seconds[level] += time.perf_counter() - started
            gains.append(1 - errors[1] / errors[0])
    header(
        "Cases",
        "Worse",
        "Better by over 0.5%",
        "Mean gain",
        "Largest gain",
        "Time / normal",
    )
    gain = np.array(gains)
    row(
        len(gain),
        sum(gain < -1e-9),
        sum(gain > 0.005),
        f"{gain.mean():.2%}",
        f"{gain.max():.1%}",
        f"{seconds[1] / seconds[0]:.0f}",
    )
    judge('"high": cases in which it is worse', sum(gain < -1e-9), gain.min() >= -1e-9)


def growth() -> None:
    """Ten times the size along each axis."""
    header("Model", "Order", "Seconds", "Peak MiB")
    for label, order in (
        ("200x3x3", 12),
        ("2000x3x3", 12),
        ("200x3x3", 120),
        ("200x30x3", 12),
        ("200x30x30", 12),
        ("106x108x10", 12),
    ):
        own = meter(contenders.ours, model(label), order)
        row(label, order, f"{own.seconds:.1f}", own.mebibytes)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small, sizes, low, high, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
