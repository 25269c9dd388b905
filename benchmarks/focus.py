"""`band=` and `relative=` on public models, measured by direct solves.

Usage: python benchmarks/focus.py
"""

import time

import scipy.sparse as sp
from testbed import contenders, measure
from testbed.metering import meter
from testbed.models import solids
from testbed.models.reference import FOCUSED, public
from testbed.tables import header, judge, row, show_targets

from control_iha import SparseStateSpace, iha_reduce


def ringing_bracket() -> SparseStateSpace:
    """Return the plate with damping 10 M alone."""
    system = solids.bracket((30, 8, 2))
    n = system.nstates // 2
    system.A = sp.block_array(
        [[None, sp.eye_array(n)], [system.A[n:, :n], -10 * system.E[n:, n:]]],
        format="csc",
    )
    return system


def structure() -> None:
    own = meter(contenders.ours, ringing_bracket, 12, {"band": (0, 2e4)})
    whole = meter(contenders.ours, ringing_bracket, 12)
    header("A bracket whose modes all ring, order 12", "Seconds", "Warnings")
    row("`band=(0, 2e4)`", f"{own.seconds:.1f}", len(own.warnings))
    row("Without a band", f"{whole.seconds:.1f}", len(whole.warnings))
    gain = whole.seconds / own.seconds
    judge(
        "The bracket: 10 x faster, with no warning",
        gain,
        gain >= 10 and not own.warnings,
    )


def main() -> None:
    header(
        "Model",
        "Order",
        "Option",
        "Default",
        "With the option",
        "/ best known",
        "Report / measured",
        "Time / default's",
    )
    for name, channel, order, option, best in FOCUSED:
        system, results, seconds = public(name, channel), [], []
        for options in ({}, option):
            started = time.perf_counter()
            results.append(iha_reduce(system, order, full_output=True, **options))
            seconds.append(time.perf_counter() - started)
        errors = measure.focused_errors(system, [r[0] for r in results], **option)
        report, slower, ratio = results[1][1], seconds[1] / seconds[0], errors[1] / best
        trust = (
            report.error if "relative" in option else report.relative_error
        ) / errors[1]
        label, text = (
            name + str(list(channel or [])).replace("[]", ""),
            "`{}={}`".format(*option.popitem()),
        )
        row(
            label,
            order,
            text,
            *(f"{e:.3g}" for e in errors),
            f"{ratio:.3f}",
            f"{trust:.3f}",
            f"{slower:.1f}",
        )
        is_met = ratio <= (1.05 if "band" in text else 1.02) and abs(trust - 1) <= 0.01
        judge(f"{label} at {order}, {text}: near the best known", ratio, is_met)
        judge(f"{label} at {order}, {text}: at most 3 x the time", slower, slower <= 3)
    structure()
    show_targets()


if __name__ == "__main__":
    main()
