"""`write_spice`, in a real ngspice, against direct solves with the model."""

import os
import re

import control
import numpy as np
import pytest
from helpers import modal, similar, sparse
from hypothesis import given
from hypothesis import strategies as st
from skrf.vectorFitting import VectorFitting
from testbed import measure, ngspice
from testbed.models import measured, networks

from control_iha import loewner_realization, write_spice

KINDS = "impedance", "admittance", "scattering"
LAG = control.tf(1, [1, 1])
ELEMENT = re.compile(r"[RCG]\w+( \w+){2,4} -?\d[\d.]*(e[-+]\d+)?")


def simulation_miss(
    folder, sys, kind, hertz, z0=50.0, offset=0.0, has_dc=True, clean=None
):
    """Return the worst miss of the AC and DC analyses, each over the gain there."""
    name = write_spice(sys, file := folder / "model.cir", kind=kind, z0=z0)
    z0, misses = np.broadcast_to(z0, sys.ninputs), []
    sweep = f".ac dec 7 {hertz[0]} {hertz[1]}"
    for analysis in (sweep, ".op") if has_dc else (f".options noopac\n{sweep}",):
        found, values = ngspice.port_response(file, name, kind, z0, analysis, offset)
        true = measure.response(control.ss(clean or sys), 2j * np.pi * found)
        misses.append(np.max(measure.gain(values - true) / measure.gain(true)))
    return max(misses)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hertz", [1e-3, 1e4, 1e11])
def test_dc_and_ac_analyses_match_at_any_time_scale(folder, kind, hertz):
    sys = modal(1, 3, rate=2 * np.pi * hertz)
    assert simulation_miss(folder, sys, kind, (hertz / 1e3, hertz * 1e3)) < 1e-8


@given(st.integers(0, 10_000), st.sampled_from(KINDS), st.integers(1, 3))
def test_units_references_and_a_lifted_ground_do_not_matter(folder, seed, kind, ports):
    rng = np.random.default_rng(seed)
    level = 1.0 if kind == "scattering" else 10 ** rng.uniform(-3, 6)
    clean, z0 = level * modal(seed, ports, 6), 10 ** rng.uniform(-2.5, 4, ports)
    sys = similar(clean, np.diag(10 ** rng.uniform(-6, 6, 6)))
    assert simulation_miss(folder, sys, kind, (1e-3, 1e2), z0, 3.0, clean=clean) < 1e-8


def spread_poles():
    rates = 2 * np.pi * np.geomspace(1e-3, 1e11, 8)
    return control.ss(np.diag(-rates) + np.diag(rates[1:], -1), rates, np.ones(8), 0.1)


AWKWARD = {
    "no states": control.ss([], [], [], [[2.0, 0.5], [0.5, 3]]),
    "a fivefold pole": 0.01 + control.ss(LAG) ** 5,
    "nearly equal poles": 0.01 + control.zpk([], -1 - 1e-5 * np.arange(4), 1),
    "unstable": control.tf([1, 3], [1, -1]),
    "a hidden state": control.ss(-np.diag([1, 2.0]), [1, 0], [1, 0], 1),
    "fourteen decades": spread_poles(),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models_match(folder, name, kind):
    assert simulation_miss(folder, AWKWARD[name], kind, (1e-4, 1e12)) < 1e-8


def test_a_capacitor_and_a_lossless_tank_match(folder):
    sys = control.tf(1e9, [1, 0]) + control.tf([1e8, 0], [1, 0, 3e14])
    assert simulation_miss(folder, sys, "impedance", (1e2, 1e10), has_dc=False) < 1e-8


def test_elements_grow_as_order_times_ports(tmp_path):
    write_spice(modal(0, 2, 80), file := tmp_path / "a.cir", kind="scattering")
    assert ngspice.count_elements(file) < 80 * (3 + 2 * 2) + 20


def test_a_ladder_keeps_its_own_sparser_form(tmp_path):
    ladder = networks.rlc_ladder(20)
    write_spice(ladder, file := tmp_path / "a.cir", kind="impedance")
    assert ngspice.count_elements(file) < 4 * ladder.nstates + 10


@pytest.mark.slow
def test_a_measured_four_port_rings_down_between_reactive_loads(folder, data):
    network = measured.network("Agilent_E5071B.s4p")
    fit = loewner_realization(network, passive="scattering")
    assert simulation_miss(folder, fit, "scattering", network.f[[0, -1]]) < 1e-8
    voltages = ngspice.reactive_transient(
        folder / "model.cir", "model", 4, network.f[-1] / 2
    )
    early, late = (abs(part).max() for part in np.array_split(voltages, 4, axis=1)[::3])
    assert late < 1e-2 * early

    fitter = VectorFitting(network)
    fitter.auto_fit()
    fitter.write_spice_subcircuit_s(str(theirs := folder / "theirs.sp"))
    assert ngspice.count_elements(folder / "model.cir") < ngspice.count_elements(theirs)


TEXTS = [
    "a b",
    "x\nR9 p1 0 1\n",
    "{1+1} $ ; \\\\",
    "Ω\u2028\r*# quit",
    "7",
    "gnd",
    "temper",
    "params",
    "time",
    "pi",
]


@pytest.mark.parametrize("text", TEXTS)
def test_names_and_labels_stay_text(folder, text):
    sys = control.ss(LAG, inputs=[text], outputs=[text], name=text)
    name = write_spice(sys, file := folder / "text.cir", kind="impedance", name=text)
    lines = file.read_text("ascii").splitlines()
    first, *elements, last = (line for line in lines if not line.startswith("* "))
    assert (first, last) == (f".subckt {name} iha_p1 iha_ref", f".ends {name}")
    assert all(map(ELEMENT.fullmatch, elements)) and ascii(text) in lines[1]
    gain = ngspice.port_response(file, name, "impedance", [1], ".op")[1]
    assert gain.item() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("sys", "options", "message"),
    [
        (LAG.sample(0.1), {}, "continuous time"),
        (control.ss(-1, [[1, 1]], 1, 0), {}, 'square.*kind="signal"'),
        (sparse(control.ss(LAG)), {}, "reduce it first"),
        (control.tf([1, 0], 1), {}, "improper"),
        (control.ss(-1, np.nan, 1, 0), {}, "B"),
        (LAG, {"kind": "S"}, "kind"),
        (LAG, {"z0": 50 + 1j}, "z0"),
        (LAG, {"z0": [50, 75]}, "z0"),
        (LAG, {"z0": -50}, "z0"),
        (LAG, {"name": 3}, "name"),
    ],
)
def test_a_refusal_leaves_the_file_as_it_was(tmp_path, sys, options, message):
    (file := tmp_path / "a.cir").write_text("old")
    with pytest.raises((TypeError, ValueError), match=message):
        write_spice(sys, file, **{"kind": "scattering", **options})
    assert file.read_text() == "old"


def test_a_full_disk_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError("no space left")

    (file := tmp_path / "a.cir").write_text("old")
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OSError, match="no space"):
        write_spice(LAG, file, kind="impedance")
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"


def test_a_link_and_its_target_keep_their_nature(tmp_path):
    (file := tmp_path / "a.cir").touch(0o640)
    (link := tmp_path / "b.cir").symlink_to(file)
    write_spice(LAG, link, kind="impedance")
    assert link.is_symlink() and ".subckt b " in file.read_text()
    assert file.stat().st_mode & 0o777 == 0o640
    with pytest.raises(FileNotFoundError, match="create it first"):
        write_spice(LAG, tmp_path / "none" / "a.cir", kind="impedance")
