"""A circuit of resistors, capacitors and controlled sources with a model's response.

State k is the voltage of node xk. Its row of x' = A x + B u, divided by the largest
entry, is the balance of currents there: a capacitor for x', a resistor for the decay,
and a source for every other entry. So only the capacitors depend on the time scale. The
outputs y = C x + D u are sums of currents too. The kinds differ in what u and y are at
a port with the voltage v and the current i:

    admittance   u = v                          y = i
    impedance    u = i                          y = v
    scattering   u = (v + z0 i) / (2 sqrt z0)   y = (v - z0 i) / (2 sqrt z0)

The inner nodes refer to the simulator's own ground, so that a voltage on the reference
pin costs them no digits. No current passes between the two.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array, as_scale

KINDS = "impedance", "admittance", "scattering"
#: The pin that all ports share. Simulators reserve "gnd" for their own ground.
REFERENCE = "ref"
# Simulators raise a resistance below about this, in ohms.
_LEAST_RESISTANCE = 1e-2


class Element(NamedTuple):
    """The name's first letter is the type. A source's terms end with its control."""

    name: str
    terms: tuple[str, ...]
    value: float


def pins(ports: int) -> list[str]:
    return [f"p{i + 1}" for i in range(ports)]


def circuit(model: Realization, kind: str, z0: Array) -> Iterator[Element]:
    states = [f"x{k + 1}" for k in range(model.order)]
    ports = pins(len(model.D))
    controls: dict[str, tuple[str, ...]] = {state: (state, "0") for state in states}
    controls |= {port: _input(kind, port) for port in ports}

    for k, (state, row) in enumerate(zip(states, np.c_[model.A, model.B], strict=True)):
        rate = as_scale(np.abs(row).max())
        yield Element(f"C{state}", (state, "0"), 1 / rate)
        if row[k]:
            yield _conductance((state, "0"), -row[k] / rate)
        row[k] = 0
        yield from _sources(("0", state), row / rate, controls)

    for port, row, z in zip(ports, np.c_[model.C, model.D], z0, strict=True):
        if kind == "admittance":
            yield from _sources((port, REFERENCE), row, controls)
            continue
        output = f"y{port}"
        yield _conductance((output, "0"), 1.0)
        if kind == "impedance":
            yield from _sources(("0", output), row, controls)
            yield Element(f"V{port}", (port, f"m{port}"), 0.0)
            yield Element(f"E{port}", (f"m{port}", REFERENCE, output, "0"), 1.0)
        else:
            # The node holds -y, so that u = v / sqrt z0 - y takes one source.
            yield from _sources((output, "0"), row, controls)
            yield Element(f"E{port}", (f"u{port}", output, port, REFERENCE), z**-0.5)
            yield Element(f"G{port}", (port, REFERENCE, output, "0"), 2 * z**-0.5)
            yield _conductance((port, REFERENCE), 1 / z)


def _input(kind: str, port: str) -> tuple[str, ...]:
    """Return the two nodes whose voltage is u, or the source whose current is."""
    if kind == "impedance":
        return (f"V{port}",)
    return (port, REFERENCE) if kind == "admittance" else (f"u{port}", "0")


def _sources(
    branch: tuple[str, str], gains: Array, controls: dict[str, tuple[str, ...]]
) -> Iterator[Element]:
    """Yield sources whose currents flow from the branch's first node to its second."""
    node = branch[1] if branch[0] == "0" else branch[0]
    for (origin, control), gain in zip(controls.items(), gains, strict=True):
        if gain:
            letter = "G" if len(control) == 2 else "F"
            yield Element(f"{letter}{node}_{origin}", branch + control, gain)


def _conductance(branch: tuple[str, str], value: float) -> Element:
    if 0 < value < 1 / _LEAST_RESISTANCE:
        return Element(f"R{branch[0]}", branch, 1 / value)
    return Element(f"G{branch[0]}_self", branch + branch, value)
