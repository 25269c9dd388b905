"""High orders, many ports and the levels of effort, beside release 0.1.0 and `balred`.

Usage: python benchmarks/effort.py [sizes] [low] [high] [growth]
"""

import sys
import time
from collections.abc import Callable
from functools import cache, partial

import contenders
import control
import measure
import numpy as np
import reference
from generated import resonances
from metering import Reading, meter, meter_release
from tables import header, judge, row, show_targets

from control_iha import iha_reduce


def public(name: str, channel: tuple[int, int] | None = None) -> control.StateSpace:
    system = reference.load(name)
    return (system[channel] if channel else system).to_statespace()


def model(label: str) -> Callable[[], control.StateSpace]:
    """Return the maker of a public model, or of one named states x outputs x inputs."""
    if label[0].isdigit():
        return partial(resonances, *map(int, label.split("x")))
    return partial(public, label)


@cache
def balred(label: str, order: int) -> tuple[Reading, float]:
    reading = meter(contenders.balred, model(label), order)
    return reading, measure.hinf_error(model(label)(), reading.result)


def sizes() -> None:
    header(
        "Model",
        "Order",
        "Seconds",
        "Peak MiB",
        "Release 0.1.0, seconds",
        "`balred`, seconds",
        "Error / release's",
        "Error / `balred`'s",
    )
    # The speed-up wanted and the error allowed; the release takes minutes on the rest.
    cases = {
        ("iss", 40): (5, 1.01),
        ("iss", 80): (5, 1.01),
        ("300x1x1", 100): (4, 1.02),
        ("30x100x6", 8): (20, 1.01),
        ("300x10x10", 20): (10, 1.01),
        ("300x10x10", 60): None,
        ("300x30x30", 20): None,
        ("300x1x1", 200): None,
    }
    for (label, order), target in cases.items():
        own, case = meter(contenders.ours, model(label), order), f"{label} at {order}"
        error, cells = measure.hinf_error(model(label)(), own.result), ["", ""]
        peer, peer_error = balred(label, order)
        if target:
            before = meter_release(contenders.ours, model(label), order)
            loss = error / measure.hinf_error(model(label)(), before.result)
            gain, cells = (
                before.seconds / own.seconds,
                [f"{before.seconds:.1f}", f"{loss:.3f}"],
            )
            is_met = gain >= target[0] and loss <= target[1]
            judge(f"{case}: {target[0]} x faster, within {target[1]} x", gain, is_met)
        else:
            share = own.seconds / before.seconds
            is_met = share < 1 and own.mebibytes < 600 and error <= 0.7 * peer_error
            judge(f"{case}: under the release's time on 300x10x10 at 20", share, is_met)
        row(
            label,
            order,
            f"{own.seconds:.1f}",
            own.mebibytes,
            cells[0],
            f"{peer.seconds:.3f}",
            cells[1],
            f"{error / peer_error:.3f}",
        )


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
    parts = {part.__name__: part for part in (sizes, low, high, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
