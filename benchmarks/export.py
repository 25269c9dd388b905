"""Subcircuits in the simulators, and the time that state maps take.

Usage: python benchmarks/export.py [spice] [ringing] [maps]
"""

import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import scipy.sparse.linalg as sla
from skrf.vectorFitting import VectorFitting
from testbed import measure, ngspice, tanks
from testbed.models import measured, reference
from testbed.tables import header, judge, row, show_targets

from control_iha import iha_reduce, loewner_realization, state_maps, write_spice


def subcircuit(file: str, folder: Path) -> None:
    network, own, theirs = measured.network(file), folder / "a.cir", folder / "b.cir"
    fit, z0 = loewner_realization(network, passive="scattering"), network.z0[0].real
    name, top = write_spice(fit, own, kind="scattering", z0=z0), network.f[-1]
    miss = 0.0
    for analysis in (".op", f".ac dec 50 {top / 1e5} {top * 10}"):
        hertz, values = ngspice.port_response(own, name, "scattering", z0, analysis)
        true = measure.response(fit, 2j * np.pi * hertz)
        miss = max(miss, np.max(measure.gain(values - true) / measure.gain(true)))
    voltages = ngspice.reactive_transient(own, name, len(z0), top / 2)
    early, late = (abs(part).max() for part in np.array_split(voltages, 4, axis=1)[::3])
    fitter = VectorFitting(network)
    fitter.auto_fit()
    fitter.write_spice_subcircuit_s(str(theirs))
    counts = [ngspice.count_elements(each) for each in (own, theirs)]
    row(file, fit.nstates, *counts, f"{miss:.0e}", f"{late / early:.0e}")
    judge(f"{file}: within 1e-8", miss, miss <= 1e-8)
    judge(f"{file}: the transient decays", late / early, late < early)
    judge(f"{file}: fewer elements", counts[0] / counts[1], counts[0] < counts[1])


def spice() -> None:
    header(
        "File",
        "States",
        "Elements",
        "scikit-rf's",
        "Miss of DC and AC",
        "Transient, end / start",
    )
    with tempfile.TemporaryDirectory() as folder:
        for file in measured.FOUR_PORTS:
            subcircuit(file, Path(folder))


def ringing() -> None:
    """Tanks at the corners of the range, in every kind, at the default options."""
    header(
        "Simulator",
        "Signal",
        "Tanks",
        "Ours: worst error of the frequency",
        "Plain R, L and C",
    )
    kinds = "impedance", "admittance", "scattering", "signal"
    corners = list(product(kinds, (1e-3, 1e6), (1e-3, 1.0, 1e9, 1e11)))
    with tempfile.TemporaryDirectory() as folder:
        for simulator, amperes in product(("ngspice", "gnucap"), (10, 1e-6)):
            misses = [
                tanks.frequency_misses(Path(folder), simulator, kind, ohms, amperes, hz)
                for kind, ohms, hz in corners
            ]
            ours, plain = np.max(misses, axis=0)
            row(simulator, f"{amperes:g} A", len(misses), f"{ours:.1%}", f"{plain:.1%}")
            is_met = ours <= 1.05 * plain
            judge(f"{simulator}, {amperes:g} A: as true as plain", ours / plain, is_met)


def maps() -> None:
    header(
        "Model",
        "Order",
        "Reduction, seconds",
        "Maps, seconds",
        "Error of the steady field",
    )
    rail = reference.load("rail_79841")
    for label, model, order in (
        ("Rail [1, 5]", rail[1, 5], 6),
        ("Rail [1, 5]", rail[1, 5], 10),
        ("Rail 6 x 7", rail, 20),
    ):
        clock = [time.perf_counter()]
        reduced = iha_reduce(model, order)
        clock.append(time.perf_counter())
        to_full = state_maps(model, reduced).to_full
        reducing, mapping = np.diff([*clock, time.perf_counter()])
        steady = sla.splu(model.A).solve(model.B)
        recovered = to_full @ np.linalg.solve(reduced.A, reduced.B)
        error = np.linalg.norm(recovered - steady) / np.linalg.norm(steady)
        row(label, order, f"{reducing:.1f}", f"{mapping:.1f}", f"{error:.1%}")
        judge(
            f"{label}, {order}: twice the reduction's time",
            mapping / reducing,
            mapping <= 2 * reducing,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the data are not passive")
    parts = {part.__name__: part for part in (spice, ringing, maps)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
