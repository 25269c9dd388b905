"""Subcircuits in gnucap, a simulator that shares no code with ngspice."""

import re
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_SUFFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "K": 3, "Meg": 6, "G": 9, "T": 12}
_NUMBER = re.compile(rf"(-?[\d.]+(?:E[-+]?\d+)?)({'|'.join(_SUFFIXES)})?")


def simulate(file: Path, bench: list[str], analysis: str, probes: str) -> NDArray:
    """Return the swept variable and then each probe, as rows. Only digits are set."""
    printed = f".print {analysis.split()[0][1:]} {probes}"
    lines = ["bench", f".include {file.name}", *bench, ".options numdgt=15", printed]
    deck = file.with_name("bench.ckt")
    deck.write_text("\n".join([*lines, analysis, ".end", ""]))
    run = subprocess.run(
        ["gnucap", "-b", deck.name],
        cwd=file.parent,
        capture_output=True,
        text=True,
        timeout=120,
    )
    banner, _, table = run.stdout.partition("\n#")
    rows = [list(map(_NUMBER.fullmatch, r.split())) for r in table.splitlines()[1:]]
    if run.returncode or run.stderr or "^ ?" in banner or not all(map(all, rows)):
        raise RuntimeError(run.stdout + run.stderr)
    values = [[float(x[1]) * 10.0 ** _SUFFIXES.get(x[2], 0) for x in r] for r in rows]
    return np.array(values).T


def sweep(
    file: Path, bench: list[str], analysis: str, nodes: list[str]
) -> tuple[NDArray, NDArray]:
    """Return the frequencies in Hz, and the nodes' voltages, of `.op` or `.ac`."""
    if analysis == ".op":
        found = simulate(file, bench, analysis, " ".join(f"v({n})" for n in nodes))
        return np.zeros(1), found[1:]
    found = simulate(file, bench, analysis, " ".join(f"vr({n}) vi({n})" for n in nodes))
    return found[0], found[1::2] + 1j * found[2::2]
