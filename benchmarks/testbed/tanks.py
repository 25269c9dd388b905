"""A ringing tank under a coarse time step, as a subcircuit and as plain R, L and C."""

from pathlib import Path

import control
import numpy as np
from numpy.typing import NDArray

from control_iha import write_spice
from testbed import gnucap, ngspice

QUALITY, PERIODS = 1000, 50


def frequency_misses(
    folder: Path, simulator: str, kind: str, ohms: float, amperes: float, hertz: float
) -> tuple[float, float]:
    """Return the relative errors of the frequency at which ours and the plain one ring.

    The admittance is of L and C in series, and the others are of them in parallel.
    """
    omega, edge = 2 * np.pi * hertz, 0.01 / hertz
    L, C = ohms / omega, 1 / (ohms * omega)
    shape = control.tf([omega, 0], [1, omega / QUALITY, omega**2])
    model = {
        "impedance": ohms * shape,
        "admittance": shape / ohms,
        "scattering": 2 * control.feedback(shape) - 1,
        "signal": ohms * shape,
    }[kind]
    write_spice(model, file := folder / "tank.cir", kind=kind, z0=ohms)
    ours = ["X1 a 0 tank"]
    plain = [f"R1 a 0 {QUALITY * ohms}", f"L1 a 0 {L}", f"C1 a 0 {C}"]
    source = [f"I1 0 a PWL(0 0 {edge} {amperes})"]
    if kind == "signal":
        ours = [f"V1 in 0 PWL(0 0 {edge} {amperes})", "X1 in a 0 tank"]
    elif kind == "admittance":
        ours = ["X1 in a tank"]
        plain = [f"R1 in m {ohms / QUALITY}", f"L1 m n {L}", f"C1 n a {C}"]
        source = [f"V1 in 0 PWL(0 0 {edge} {amperes * ohms})", f"R2 a 0 {ohms / 200}"]
    analysis, misses = f".tran {2 / hertz} {PERIODS / hertz}", []
    for bench in (ours + source * (kind != "signal"), plain + source):
        if simulator == "gnucap":
            time, volts = gnucap.simulate(file, bench, f"{analysis} trace all", "v(a)")
        else:
            (vectors,) = ngspice.simulate(file, [*bench, analysis])
            time, volts = vectors["time"], vectors["v(a)"]
        misses.append(abs(_frequency(time, volts) / hertz - 1))
    return misses[0], misses[1]


def _frequency(time: NDArray, volts: NDArray) -> float:
    k = np.flatnonzero((volts[:-1] < 0) & (volts[1:] >= 0))
    crossings = time[k] - volts[k] * np.diff(time)[k] / np.diff(volts)[k]
    return 1 / np.diff(crossings).mean() if len(k) > 1 else 0.0
