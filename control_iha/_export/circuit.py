"""A circuit of resistors, capacitors and transconductances with a model's response.

Every equation is the balance of currents at a node. State k is the voltage of node xk,
and its row of x' = A x + B u has a capacitor for x', a resistor for the decay, and a
source for every other entry. With the voltage v and the current i at a port:

    admittance   u = v                          y = i
    impedance    u = i                          y = v
    scattering   u = (v + z0 i) / (2 sqrt z0)   y = (v - z0 i) / (2 sqrt z0)
    signal       u = v at the input pins        y = v at the output pins

No port has a voltage source. ngspice's `m=` does not multiply those, and gnucap gives
them a resistance. So an impedance is a gyrator on a node that is loaded by Z siemens.

The inner nodes refer to the simulator's own ground, so that a voltage on the reference
pin costs them no digits. No current passes between the two.

A simulator chooses its time step by the relative error of each capacitor's charge, but
overlooks charges under `chgtol` and currents under `abstol`. So for a step of 1 A at a
port, each state's capacitor gets a current of about 1 A, and more if it is so fast that
its charge would be small. A step response is at least |G(s)| Re s / |s| for any s to
the right of the poles, and at a pole's mirror image that is near the mode's amplitude.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.realization import Realization
from .._linalg.timebase import ContinuousTime
from .._models.direct import DirectSolves
from .._runtime.arrays import Array, power_of_two
from .block_form import telling_points

KINDS = "impedance", "admittance", "scattering", "signal"
# A `.global` line captures a subcircuit's nodes by name, so ours are unusual.
_PREFIX = "iha_"
#: The pin that all others refer to.
REFERENCE = f"{_PREFIX}ref"
# The resistance of a DC path that is only there for the simulator's check, in ohms.
_LEAK = 1e9
# In coulombs for each ampere. At 1 uA that is `chgtol` / `reltol`, which gnucap needs.
# At 10 A, a state's rounding errors still stay far under `chgtol`.
_LEAST_CHARGE = 1e-5


class Element(NamedTuple):
    """A netlist's line. The name begins with the type; a source's control is last."""

    name: str
    terms: tuple[str, ...]
    value: float


class Node(NamedTuple):
    label: str
    ground: str = "0"

    @property
    def name(self) -> str:
        return _PREFIX + self.label

    @property
    def branch(self) -> tuple[str, str]:
        return self.name, self.ground


def pins(kind: str, shape: tuple[int, ...]) -> tuple[list[Node], list[Node]]:
    """Return the pins of the inputs and of the outputs. A port is one pin for both."""
    if kind == "signal":
        return _nodes("in", shape[1], REFERENCE), _nodes("out", shape[0], REFERENCE)
    return (ports := _nodes("p", shape[0], REFERENCE)), ports


def circuit(model: Realization, kind: str, z0: Array) -> Iterator[Element]:
    """Yield the elements. The states come last, for gnucap, which cannot pivot."""
    model, rates = charged(model, kind, z0)
    inputs, outputs = pins(kind, model.D.shape)
    x, y = _nodes("x", model.order), _nodes("y", len(outputs))
    u = inputs if kind in ("admittance", "signal") else _nodes("u", len(inputs))
    response = [dict(zip(x + u, row, strict=True)) for row in np.c_[model.C, model.D]]

    if kind == "signal":
        for pin in inputs:
            yield from _balance(pin, {})
    for k, pin in enumerate(outputs):
        if kind == "admittance":
            yield from _balance(pin, response[k])
        elif kind == "impedance":
            yield from _balance(pin, {u[k]: 1.0})
        elif kind == "scattering":
            root = z0[k] ** 0.5
            yield from _balance(pin, {pin: 1 / z0[k], y[k]: -2 / root})
            yield from _balance(u[k], {u[k]: 1.0, y[k]: 1.0, pin: -1 / root})
        else:
            yield Element(f"E{pin.label}", pin.branch + y[k].branch, 1.0)
    for k, pin in enumerate(outputs):
        if kind == "impedance":
            yield from _balance(u[k], {pin: -1.0} | response[k])
        elif kind != "admittance":
            yield from _balance(y[k], {y[k]: 1.0} | _negated(response[k]))

    for state, row, rate in zip(x, np.c_[model.A, model.B], rates, strict=True):
        yield Element(f"C{state.label}", state.branch, 1 / rate)
        yield from _balance(state, dict(zip(x + u, -row / rate, strict=True)))


def _nodes(stem: str, count: int, ground: str = "0") -> list[Node]:
    return [Node(f"{stem}{k + 1}", ground) for k in range(count)]


def _negated(drawn: dict[Node, float]) -> dict[Node, float]:
    return {node: -gain for node, gain in drawn.items()}


def _balance(node: Node, drawn: dict[Node, float]) -> Iterator[Element]:
    """Yield what draws so many amperes from a node, for each volt at any node.

    There is always a resistor, since some simulators demand a DC path of every node.
    """
    own = drawn.get(node, 0.0)
    # Simulators raise a resistance below about 0.01 ohm.
    is_resistor = 0 < own < 1 / 1e-2
    yield Element(f"R{node.label}", node.branch, 1 / own if is_resistor else _LEAK)
    rest = 0.0 if is_resistor else own - 1 / _LEAK
    for control, gain in (drawn | {node: rest}).items():
        if gain:
            name = f"G{node.label}_{control.label}"
            yield Element(name, node.branch + control.branch, gain)


def charged(model: Realization, kind: str, z0: Array) -> tuple[Realization, Array]:
    """Return the model with its states in volts, and 1 / C for each of them."""
    if model.order == 0:
        return model, np.zeros(0)
    states, outputs = _step_sizes(model)
    # These inputs drive about 1 A. A signal has no current, and takes 1 V.
    inputs = {"admittance": 1 / _or_one(outputs.max(axis=0)), "scattering": np.sqrt(z0)}
    steps = inputs.get(kind, np.ones(states.shape[1]))
    model = model.rescale(power_of_two(_or_one((states * steps).max(axis=1))))
    rates = _or_one(np.abs(np.c_[model.A, model.B * steps]).max(axis=1))
    volts = power_of_two(np.maximum(_LEAST_CHARGE * rates, 1))
    return model.rescale(1 / volts), rates


def _step_sizes(model: Realization) -> tuple[Array, Array]:
    """Return how far a step at each input moves each state, and each output."""
    solves = DirectSolves(model, ContinuousTime())
    states, outputs = np.zeros(model.B.shape), np.zeros(model.D.shape)
    # Twice as far out as a mirror image, a point cannot meet an unstable pole.
    for s in telling_points(model.poles, slope=1, reach=2):
        x, share = solves.states(s)[0], s.real / abs(s)
        states = np.fmax(states, share * np.abs(x))
        outputs = np.fmax(outputs, share * np.abs(model.C @ x + model.D))
    return states, outputs


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
