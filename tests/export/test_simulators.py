"""Subcircuits in use, in ngspice and in gnucap, at their default options."""

import itertools

import control
import numpy as np
import pytest
from helpers import modal, rotated
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from testbed import gnucap, measure, ngspice, tanks

from control_iha import write_spice

PORT_KINDS = "impedance", "admittance", "scattering"
KINDS = *PORT_KINDS, "signal"
SIMULATORS = "ngspice", "gnucap"


def voltages(simulator, file, bench, analysis, nodes):
    """Return the frequencies or the times, and a row for each node."""
    if simulator == "ngspice":
        (found,) = ngspice.simulate(file, [*bench, analysis])
        swept = found.get("frequency", found.get("time", np.zeros(1))).real
        return swept, np.array([found[f"v({node})"] for node in nodes])
    if analysis.startswith(".tran"):
        probes = " ".join(f"v({node})" for node in nodes)
        found = gnucap.simulate(file, bench, f"{analysis} trace all", probes)
        return found[0], found[1:]
    return gnucap.sweep(file, bench, analysis, nodes)


def as_kind(impedance, kind, z0):
    one = np.eye(impedance.ninputs)
    if kind == "admittance":
        return impedance**-1
    return one - 2 * control.feedback(one, impedance / z0) if z0 else impedance


@pytest.mark.slow
@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hertz", [1e-3, 1.0, 1e9, 1e11])
def test_a_tank_rings_as_truly_as_a_plain_one(folder, simulator, kind, hertz):
    def misses(ohms, amperes):
        return tanks.frequency_misses(folder, simulator, kind, ohms, amperes, hertz)

    for ohms in (1e-3, 1e6):
        ours, plain = misses(ohms, 10)
        assert ours < 1.05 * plain
        # At small signals, the plain circuit's own steps depend on its units.
        weak, weak_plain = misses(ohms, 1e-6)
        assert weak < max(plain, weak_plain) + 0.01


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize("kind", PORT_KINDS)
@pytest.mark.parametrize("ohms", [2e-4, 50, 1e6])
@pytest.mark.parametrize("copies", [1, 4])
def test_ports_at_any_level_and_with_a_multiplier(
    folder, simulator, kind, ohms, copies
):
    impedance = ohms * (modal(2, 2, 7, 1e9) / 30 + np.eye(2))
    model = as_kind(impedance, kind, ohms * (kind == "scattering"))
    write_spice(model, file := folder / "part.cir", kind=kind, z0=ohms)
    bench = [f"X1 a b 0 part m={copies}", "I1 0 a DC 1 AC 1"]
    for analysis in (".op", ".ac dec 3 1e6 1e11"):
        hertz, found = voltages(simulator, file, bench, analysis, ["a", "b"])
        true = measure.response(impedance, 2j * np.pi * hertz)[:, 0] / copies
        # gnucap's gmin, of 1e-12 S at each node, loads a megohm by some millionths.
        assert abs(found - true).max() < 1e-5 * abs(true).max()


@pytest.mark.parametrize("simulator", SIMULATORS)
@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(1, 6))
def test_signals_of_any_shape_drive_loads_and_draw_nothing(
    folder, simulator, seed, inputs, outputs
):
    rate, gain = 10 ** np.random.default_rng(seed).uniform([-3, -6], [11, 6])
    model = gain * modal(seed, 6, 7, rate)[:outputs, :inputs]
    write_spice(model, file := folder / "part.cir", kind="signal")
    ins, outs = [f"i{k}" for k in range(inputs)], [f"o{k}" for k in range(outputs)]
    bench = [f"X1 {' '.join(ins + outs)} 0 part m=3"]
    for k, node in enumerate(ins):
        bench += [f"I{node} 0 {node} DC {k + 1}e-4 AC {k + 1}e-4"]
        bench += [f"R{node} {node} 0 1e4"]
    bench += [f"R{node} {node} 0 1000" for node in outs]
    drive = np.arange(1, inputs + 1)
    for analysis in (".op", f".ac dec 3 {rate / 100} {rate * 10}"):
        hertz, found = voltages(simulator, file, bench, analysis, ins + outs)
        true = np.einsum("ijk,j", measure.response(model, 2j * np.pi * hertz), drive)
        assert abs(found[:inputs].T - drive).max() < 1e-7
        assert abs(found[inputs:] - true).max() < 1e-7 * abs(true).max()


def butterworth(order, rate):
    sections = signal.butter(order, 1, analog=True, output="sos")
    model = control.series(*(control.ss(control.tf(s[:3], s[3:])) for s in sections))
    return control.ss(rate * model.A, rate * model.B, model.C, model.D)


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize(
    ("rate", "volts"), [*itertools.product([1e-2, 1e10], [1e-6, 10])]
)
def test_a_step_through_a_filter_from_rest(folder, simulator, rate, volts):
    write_spice(butterworth(10, rate), file := folder / "part.cir", kind="signal")
    bench = ["X1 a b 0 part", f"V1 a 0 PWL(0 0 {0.1 / rate} {volts})"]
    time, (found,) = voltages(
        simulator, file, bench, f".tran {0.1 / rate} {40 / rate}", ["b"]
    )
    even = np.linspace(0, 40, 4001)
    true = control.forced_response(butterworth(10, 1), even, np.minimum(10 * even, 1))
    assert abs(found / volts - np.interp(time * rate, even, true.outputs)).max() < 0.01


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_an_inductor_whose_pole_is_rounded_off_zero(folder, simulator):
    """Its admittance at the slowest pole says nothing of the currents that flow."""
    branches = control.tf(1e8, [1, 1e-7]), control.tf([1e8, 0], [1, 1e9, 1e19])
    admittance = rotated(control.parallel(*map(control.ss, branches)))
    write_spice(admittance, file := folder / "part.cir", kind="admittance")
    bench = ["X1 a 0 part", "R1 a 0 50", "I1 0 a PWL(0 0 1e-11 1)"]
    time, (found,) = voltages(simulator, file, bench, ".tran 1e-11 1e-8", ["a"])
    even = np.linspace(0, 1e-8, 2001)
    loaded = 50 * control.feedback(1, 50 * admittance)
    true = control.forced_response(loaded, even, np.minimum(1e11 * even, 1)).outputs
    assert abs(found - np.interp(time, even, true)).max() < 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_global_nets_capture_nothing(folder, kind):
    write_spice(modal(0, 1, 3), file := folder / "part.cir", kind=kind)
    bench = [f"X1 {'a b' if kind == 'signal' else 'b'} 0 part", "V1 a 0 1", "R1 a b 1"]
    nets = ["ref", "p1", "x1", "u1", "y1", "in1", "out1", "in", "out", "vdd", "com"]
    sources = [f"V{net} {net} 0 2.5" for net in nets]
    alone, among = (
        voltages("ngspice", file, lines, ".op", ["b"])[1]
        for lines in (bench, [f".global {' '.join(nets)}", *sources, *bench])
    )
    assert among == pytest.approx(alone, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_every_node_has_a_dc_path(tmp_path, kind):
    lossless = control.tf(1, [1, 0]), control.tf([1, 0], [1, 0, 4])
    model = control.append(*map(control.ss, (*lossless, control.tf(1, [1, -1]))))
    write_spice(model, file := tmp_path / "part.cir", kind=kind)
    elements = [x.split() for x in file.read_text().splitlines() if x[0].isalpha()]
    nodes = {node for element in elements for node in element[1:-1]}
    conducting = [set(x[1:3]) for x in elements if x[0][0] in "RE"]
    grounds = {"0", "iha_ref"}
    assert nodes == grounds.union(*(pair for pair in conducting if pair & grounds))


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_long_lines_are_continued(folder, simulator):
    labels = ["\\" * (150 + k) for k in range(64)]
    model = control.ss([], [], [], np.diag(np.arange(1.0, 65)), inputs=labels)
    write_spice(model, file := folder / "part.cir", kind="impedance")
    assert max(map(len, file.read_text().splitlines())) <= 132
    nodes = [f"n{k}" for k in range(64)]
    bench = [f"X1 {' '.join(nodes)} 0 part", *(f"I{n} 0 {n} 1" for n in nodes)]
    found = voltages(simulator, file, bench, ".op", nodes)[1]
    assert found.ravel() == pytest.approx(np.arange(1, 65))
