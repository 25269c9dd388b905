"""Models with a term in s, reduced in a band."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import briefly
from testbed import measure
from testbed.models.generated import random_system

from control_iha import SparseStateSpace


def across_a_capacitor(n):
    """Return the current that a voltage source drives into an RC ladder."""
    ladder = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.block_array([[ladder, sp.eye_array(n, 1)], [-sp.eye_array(1, n), None]])
    port = np.eye(1, n + 1, n)
    return SparseStateSpace(A, port, port, E=sp.diags_array(np.append(np.ones(n), 0)))


def velocity_of_a_massless_node():
    K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
    M, end = sp.diags_array(np.append(np.ones(19), 0)), np.eye(20)[-1]
    return SparseStateSpace.from_second_order(M, 0.3 * M, K, end, C_velocity=end)


MODELS = {
    "small circuit": lambda: across_a_capacitor(20),
    "large circuit": lambda: across_a_capacitor(3500),
    "structure": velocity_of_a_massless_node,
    "fraction": lambda: control.tf(random_system(0, 8)) + control.tf([3, 0], 1),
}


def assert_true_in_band(sys, order, band, **options):
    reduced, report = briefly(sys, order, band=band, full_output=True, **options)
    s = 1j * np.append(np.linspace(*band, 40)[1:], max(report.peak_frequency, 1e-9))
    error = measure.gain(sys(s, squeeze=False) - reduced(s, squeeze=False)).max()
    assert measure.is_stable(reduced) and reduced.nstates == order
    assert error == pytest.approx(report.error, rel=0.02)
    return report


@pytest.mark.parametrize("kind", MODELS)
def test_a_finite_band_makes_a_port_reducible(kind):
    sys = MODELS[kind]()
    assert assert_true_in_band(sys, 6, (0, 1)).relative_error < 0.05
    for band in (None, (1, np.inf)):
        with pytest.raises(ValueError, match=r"improper.*finite band"):
            briefly(sys, 6, band=band)
    with pytest.raises(ValueError, match="no D to keep"):
        briefly(sys, 6, band=(0, 1), keep_feedthrough=True)


def test_a_passive_port_stays_so():
    reduced = briefly(across_a_capacitor(20), 4, band=(0, 1), passive="impedance")
    assert measure.passivity_margin(reduced, "impedance") > -1e-6


def test_faster_growth_and_a_discrete_advance_are_still_refused():
    A, E = np.eye(3), np.eye(3, k=1)
    for sys in (
        SparseStateSpace(A, np.eye(3)[2], np.eye(3)[0], E=E),
        control.tf([1, 1, 1], 1),
        control.tf([1, 1, 1], [1, 0.5], True),
    ):
        with pytest.raises(ValueError, match="improper"):
            briefly(sys, 1, band=(0, 1))


@pytest.mark.slow
def test_a_public_circuit_with_coils_at_its_ports(data):
    stored = scipy.io.loadmat(data / "MNA_1.mat")
    sys = SparseStateSpace(stored["A"], stored["B"], stored["B"].T, E=stored["E"])
    # Between 1e9 and 1e13 rad/s, the working model is 2% of the error away from direct
    # solves, and the call rightly warns.
    assert assert_true_in_band(sys[:2, :2], 8, (1e6, 1e11)).relative_error < 0.1
