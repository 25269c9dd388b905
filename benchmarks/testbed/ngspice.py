"""Subcircuits in a real ngspice, driven from outside as a user would."""

import os
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


def simulate(file: Path, bench: list[str]) -> list[dict[str, NDArray]]:
    """Run a bench that includes the file; return each analysis's vectors by name."""
    deck, raw = file.with_name("bench.sp"), file.with_name("bench.raw")
    deck.write_text("\n".join(["bench", f'.include "{file.name}"', *bench, ".end", ""]))
    raw.unlink(missing_ok=True)
    environment = {k: v for k, v in os.environ.items() if k != "SPICE_ASCIIRAWFILE"}
    run = subprocess.run(
        ["ngspice", "-n", "-b", "-r", raw.name, deck.name],
        cwd=file.parent,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    said = (run.stdout + run.stderr).lower()
    if run.returncode or "error" in said or "singular" in said:
        raise RuntimeError(said)
    return list(_analyses(raw.read_bytes()))


def _analyses(raw: bytes):
    while raw:
        head, raw = raw.split(b"Binary:\n", 1)
        facts, variables = head.decode().split("\nVariables:\n")
        names = [line.split()[1] for line in variables.splitlines()]
        count = int(facts.split("No. Points:")[1].split()[0])
        kind = complex if "complex" in facts else float
        values = np.frombuffer(raw, kind, count * len(names))
        yield dict(zip(names, values.reshape(count, -1).T, strict=True))
        raw = raw[values.nbytes :]


def port_response(
    file: Path, name: str, kind: str, z0: NDArray, analysis: str, offset: float = 0.0
) -> tuple[NDArray, NDArray]:
    """Drive one copy of the subcircuit at each port, with its ground at `offset` volts.

    Return the frequencies in Hz, and outputs x inputs x frequencies.
    """
    ports, bench = range(len(z0)), [f"Vground g 0 {offset}"]
    for j in ports:
        bench.append(f"X{j} {' '.join(f'n{i}_{j}' for i in ports)} g {name}")
        for i in ports:
            node, drive = f"n{i}_{j}", "DC 1 AC 1" if i == j else "DC 0"
            bench += {
                "impedance": [f"I{node} g {node} {drive}"],
                "admittance": [f"V{node} {node} g {drive}"],
                "scattering": [
                    f"V{node} s{node} g {drive}",
                    f"R{node} s{node} {node} {float(z0[i])!r}",
                ],
            }[kind]
    (vectors,) = simulate(file, [*bench, analysis])
    hertz = vectors.get("frequency", np.zeros(1)).real
    if kind == "admittance":
        return hertz, -np.array(
            [[vectors[f"i(vn{i}_{j})"] for j in ports] for i in ports]
        )
    v = np.array([[vectors[f"v(n{i}_{j})"] for j in ports] for i in ports])
    v = v - vectors["v(g)"]
    if kind == "impedance":
        return hertz, v
    return hertz, (2 * v - np.eye(len(z0))[..., None]) * np.sqrt(z0 / z0[:, None])[
        ..., None
    ]


def count_elements(file: Path) -> int:
    return sum(line[:1].isalpha() for line in file.read_text().splitlines())


def reactive_transient(file: Path, name: str, ports: int, hertz: float) -> NDArray:
    """Ping lossless tanks at all ports for 300 periods; return their voltages."""
    bench = [f"X1 {' '.join(f'n{i}' for i in range(ports))} 0 {name}"]
    for i in range(ports):
        omega = 2 * np.pi * hertz / (1 + i)
        bench += [f"L{i} n{i} 0 {50 / omega}", f"C{i} n{i} 0 {1 / (50 * omega)}"]
    edge = 0.1 / hertz
    bench.append(f"I1 0 n0 PWL(0 0 {edge} 0.02 {2 * edge} 0)")
    (vectors,) = simulate(file, [*bench, f".tran {edge / 2} {300 / hertz}"])
    return np.array([vectors[f"v(n{i})"] for i in range(ports)])


def step_through(
    file: Path, name: str, ports: int, seconds: float
) -> tuple[NDArray, NDArray]:
    """Return the times, and the wave that leaves port 2 after a step into port 1."""
    nodes, rise = [f"n{k + 1}" for k in range(ports)], seconds / 200
    bench = [f"V1 source 0 PWL(0 0 {rise} 2)", "Rsource source n1 50"]
    bench += [f"R{node} {node} 0 50" for node in nodes[1:]]
    bench += [
        f"X1 {' '.join(nodes)} 0 {name}",
        ".save v(n2)",
        f".tran {rise / 4} {seconds}",
    ]
    (vectors,) = simulate(file, bench)
    return vectors["time"] - rise / 2, vectors["v(n2)"]
