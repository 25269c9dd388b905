"""Modal tests, ports with a term in s, and scikit-rf's networks."""

import control
import numpy as np
import pytest
import skrf
from testbed import measure
from testbed.models.generated import separated_modes, with_noise
from testbed.models.modal_tests import modal_test

from control_iha import ReductionWarning, loewner_realization

OMEGA = np.geomspace(1e4, 1e10, 200)
S = 1j * OMEGA
COILS = S[:, None, None] * np.array([[2e-9, 1e-9], [1e-9, 3e-9]])
PORTS = {
    "coil": (0.05 + 1e-8 * S, 1),
    "capacitor": (0.02 + 5e-10 * S + 1 / (1e-7 * S), 2),
    "tank": (0.05 + 1e-9 * S + 1 / (1e-2 + 1e-10 * S + 1 / (1e-8 * S)), 3),
    "transformer": ((np.eye(2) + COILS).T, 2),
}


@pytest.mark.parametrize(
    "seed",
    [0, 2, *(pytest.param(s, marks=pytest.mark.slow) for s in (6, 8, 9, 10, 22))],
)
def test_a_modal_test_gives_its_modes_and_no_others(seed):
    test = modal_test(seed)
    assert test.is_met_by(loewner_realization(test.data))


@pytest.mark.slow
def test_the_weak_first_mode_of_a_measured_beam(data):
    files = (data / f"measured/meas_point_{point}.txt" for point in (1, 2, 3))
    values = np.array([np.genfromtxt(file, dtype=complex) for file in files])
    model = loewner_realization(control.frd(values[None], 2 * np.pi * np.arange(1001)))
    hz = model.poles().imag / (2 * np.pi)
    assert all(abs(hz - mode).min() < 1 for mode in (51.5, 142, 279, 460, 687, 958.5))


@pytest.mark.parametrize("offset", [5, -1e4, 3j])
def test_a_wild_sample_at_zero_is_left_out_and_told(offset):
    system, omega = separated_modes(0, 4), np.linspace(0, 120, 300)
    values = with_noise(system(1j * omega), 1e-3, 0)
    values[0] += offset
    with pytest.warns(ReductionWarning, match="0 Hz"):
        model = loewner_realization(control.frd(values, omega))
    assert (
        model.nstates == 4 and abs(model(1j * omega) - system(1j * omega)).max() < 2e-3
    )


def test_a_true_gain_at_zero_that_the_sweep_rises_towards_is_kept():
    omega = np.append(0, np.geomspace(1, 100, 80))
    values = with_noise(1 / (1j * omega + 0.01), 1e-3, 0, proportional=True)
    assert loewner_realization(values, points=1j * omega)(0) == pytest.approx(
        100, rel=0.01
    )


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_weight_of_zero_leaves_out_a_missing_sample(missing):
    values, weights = 1 / (1 + S / 1e7), np.ones(len(S))
    values[3], weights[3] = missing, 0
    model, report = loewner_realization(
        values, points=S, weights=weights, full_output=True
    )
    assert model.poles() == pytest.approx(-1e7) and report.max_error < 1e-9
    with pytest.raises(ValueError, match=r"index 3.*weight of 0"):
        loewner_realization(values, points=S, weights="relative")


@pytest.mark.parametrize(
    "options", [{}, {"passive": "impedance"}, {"weights": "relative"}]
)
@pytest.mark.parametrize("port", PORTS)
def test_a_term_in_s_takes_one_far_pole(port, options):
    values, states = PORTS[port]
    model = loewner_realization(control.frd(values, OMEGA), **options)
    fastest = max(model.poles(), key=abs)
    assert model.nstates == states and measure.is_stable(model)
    assert -fastest.real > 0.99 * abs(fastest) > 100 * OMEGA[-1]
    assert abs(model(S) - values).max() < 2e-4 * abs(values).max()
    assert abs(model(1j * abs(model.poles()))).max() < 2e4 * abs(values).max()
    if "passive" in options:
        assert measure.passivity_margin(model, "impedance") > -1e-9 * abs(values).max()


def test_tol_moves_the_far_pole_out_and_an_order_counts_it():
    values = PORTS["tank"][0]
    data = control.frd(values, OMEGA)
    for model, error in (
        (loewner_realization(data, tol=1e-7), 1e-7),
        (loewner_realization(data, 3), 1e-4),
    ):
        assert (
            model.nstates == 3
            and abs(model(S) - values).max() < error * abs(values).max()
        )


@pytest.mark.slow
def test_coils_printed_to_six_digits():
    values = np.vectorize(lambda z: complex(f"{z:.5e}"))(PORTS["transformer"][0])
    model = loewner_realization(control.frd(values, OMEGA), passive="impedance")
    assert (
        model.nstates == 2 and abs(model(S) - values).max() < 2e-4 * abs(values).max()
    )


def test_a_huge_gain_that_the_band_does_not_rise_towards_warns():
    """Far above the band, but noise lets no fit tell how sharp the resonance is."""
    omega = np.geomspace(0.1, 1, 200)
    system = control.tf(1, [1, 1]) + control.tf(0.02 * 1.3**2, [1, 1e-4, 1.3**2])
    values = with_noise(system(1j * omega), 1e-7, 0)
    with pytest.warns(ReductionWarning, match="outside the sampled band"):
        loewner_realization(control.frd(values, omega))


def one_port(z0=50, s_def="power"):
    sweep = skrf.Frequency(0.1, 10, 60, "GHz")
    z = (10 + 2e-9j * sweep.w).reshape(-1, 1, 1)
    s = skrf.network.z2s(z, z0=z0, s_def=s_def)
    return skrf.Network(frequency=sweep, s=s, z0=z0, s_def=s_def)


@pytest.mark.parametrize("s_def", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize(
    "z0", [50 - 20j, np.linspace(40, 60, 60)], ids=["complex", "varying"]
)
def test_a_network_is_renormalised_to_a_real_reference(z0, s_def):
    network = one_port(z0, s_def)
    before = network.s.copy()
    with pytest.warns(ReductionWarning, match="z0 = 50"):
        model = loewner_realization(network, passive="scattering")
    assert model.nstates == 1 and np.array_equal(network.s, before)
    np.testing.assert_allclose(model(1j * network.frequency.w), one_port().s.ravel())


def test_a_networks_impedance_is_refused_and_the_remedy_works():
    network = one_port()
    with pytest.raises(ValueError, match=r"scattering.*network\.z"):
        loewner_realization(network, passive="impedance")
    impedance = control.frd(network.z.transpose(1, 2, 0), 2 * np.pi * network.f)
    assert loewner_realization(impedance, passive="impedance")(0) == pytest.approx(10)


def test_port_names_become_labels():
    network = one_port(75)
    network.port_names = ["J1.antenna"]
    model = loewner_realization(network)
    assert model.input_labels == model.output_labels == ["J1_antenna"]
