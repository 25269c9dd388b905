"""`passive=` beside the plain calls and pyMOR's positive-real balanced truncation.

Usage: python benchmarks/passivity.py [reduce] [fit] [sweep]
"""

import sys
import time
import warnings

import control
import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import PRBTReductor
from testbed import measure
from testbed.models import generated, measured, networks
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce, loewner_realization

# What scikit-rf's enforcement reaches on the first four; on the others it fails.
FIT_TARGETS = {
    "Agilent_E5071B.s4p": 1.58e-3,
    "mim_170fF.s2p": 3.53e-4,
    "line_880um.s2p": 2.34e-4,
    "cst_example_4ports.s4p": 5.9e-2,
    "RS_ZNB8.s4p": 1.2e-4,
    "ZX10Q.s4p": 1.3e-3,
    "ring slot.s2p": 1e-5,
}


def timed(function, *arguments, **options) -> tuple[control.StateSpace, float]:
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def prbt_error(system: control.StateSpace, order: int) -> float:
    """Return the least error for three sizes of the resistance that PRBT needs in D."""
    errors = []
    for share in (1e-12, 1e-8, 1e-5):
        D = system.D + share * np.eye(system.ninputs)
        try:
            reductor = PRBTReductor(
                LTIModel.from_matrices(system.A, system.B, system.C, D)
            )
            A, B, C, D, E = reductor.reduce(order).to_abcde_matrices()
        except (ArithmeticError, ValueError):
            continue
        E = np.eye(order) if E is None else E
        reduced = control.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, D)
        errors.append(measure.hinf_error(system, reduced))
    return min(errors)


def reduce() -> None:
    header(
        "Model",
        "Order",
        "Plain: margin / error",
        "Passive: margin",
        "Error",
        "/ plain",
        "/ PRBT",
        "Time / plain",
    )
    found = []
    for name, system, orders in (
        ("Mass chain, 100 states, 2 ports", networks.mass_chain(50), (4, 8, 12, 16)),
        ("RLC ladder, 80 states, 1 port", networks.rlc_ladder(40), (8, 15, 24)),
        ("RLC ladder, 60 states, 2 ports", networks.rlc_ladder(30, 2), (8, 15, 24)),
        ("RC mesh, 196 states, 1 port", generated.rc_mesh(14).to_statespace(), (2, 5)),
    ):
        iha_reduce(system, 1, passive="impedance", effort="low")
        for order in orders:
            plain, plain_seconds = timed(iha_reduce, system, order)
            passive, seconds = timed(iha_reduce, system, order, passive="impedance")
            free, error = (measure.hinf_error(system, m) for m in (plain, passive))
            margin = measure.passivity_margin(passive, "impedance")
            ratios = error / free, error / prbt_error(system, order)
            found.append((-margin, *ratios, seconds / plain_seconds))
            row(
                name,
                order,
                f"{measure.passivity_margin(plain, 'impedance') / free:.2f}",
                f"{margin:.0e}",
                f"{error:.3e}",
                *(f"{ratio:.2f}" for ratio in ratios),
                f"{seconds / plain_seconds:.1f}",
            )
    violation, to_plain, to_prbt, slowness = np.max(found, axis=0)
    judge("All passive", violation, violation <= 0)
    judge("Error at most 1.5 x the plain one", to_plain, to_plain <= 1.5)
    judge("Error below PRBT's", to_prbt, to_prbt < 1)
    judge("At most 5 x the plain call's time", slowness, slowness <= 5)


def fit() -> None:
    header(
        "File",
        "Data's peak gain",
        "States",
        "1 less the peak gain",
        "RMS error",
        "Target",
        "Seconds",
    )
    for file in (*FIT_TARGETS, "sample_inductor.s2p"):
        data, target = measured.touchstone(file), FIT_TARGETS.get(file)
        model, seconds = timed(loewner_realization, data, passive="scattering")
        error = measure.fit_error(model, data)
        margin = measure.passivity_margin(model, "scattering")
        row(
            file,
            f"{measure.gain(data.frdata).max():.6f}",
            model.nstates,
            f"{margin:.0e}",
            f"{error:.2e}",
            f"{target:.2e}" if target else "",
            f"{seconds:.1f}",
        )
        if target:
            judge(
                f"{file}: passive, within the target",
                error / target,
                margin >= 0 and error <= target,
            )


def sweep() -> None:
    """Reduce seeded passive systems of up to 4 ports, with the options at random."""
    header(
        "Systems",
        "Refused",
        "Largest violation / norm",
        "Median error / plain",
        "Nine in ten below",
        "Median time / plain",
    )
    found, refused, count = [], 0, 100
    for seed in range(count):
        system, kind, order, options = networks.passive_case(seed)
        try:
            (_, plain), plain_seconds = timed(
                iha_reduce, system, order, full_output=True, **options
            )
            (model, own), seconds = timed(
                iha_reduce, system, order, full_output=True, passive=kind, **options
            )
        except ValueError:
            refused += 1
            continue
        violation = -measure.passivity_margin(model, kind) / measure.peak(system)
        found.append((violation, own.error / plain.error, seconds / plain_seconds))
    violations, errors, times = np.transpose(found)
    row(
        count,
        refused,
        f"{violations.max():.0e}",
        *(f"{q:.2f}" for q in np.quantile(errors, [0.5, 0.9])),
        f"{np.median(times):.1f}",
    )


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (reduce, fit, sweep)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
