"""What a fit does where there are no samples, and where its search stops."""

import subprocess
import sys
import warnings

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models import measured
from testbed.models.generated import resonances, separated_modes, with_noise

from control_iha import ReductionWarning, loewner_realization

GIGAHERTZ = 2e9 * np.pi


def solver_data(omega, skin):
    """A coil between two ports. Its skin effect has no phase, so it is not causal."""
    series = 1 / (2 + skin * np.sqrt(omega / GIGAHERTZ) + 1.1e-9j * omega)
    shunt = 30e-15j * omega
    Y = 50 * np.array([[series + shunt, -series], [-series, series + 2 * shunt]]).T
    return control.frd(np.linalg.solve(np.eye(2) + Y, np.eye(2) - Y).T, omega)


def with_a_jump(seed, size):
    omega = np.linspace(2, 30, 70)
    clean = np.exp(-0.2j * omega + 1j * size * (omega > 11))
    return control.frd(with_noise(clean, 1e-3, seed), omega)


def fit_and_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = loewner_realization(*arguments, **options)
    return model, " ".join(str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("order", [None, 30])
@pytest.mark.parametrize(
    "gigahertz",
    [np.r_[0.001, 0.002, 1:50], np.r_[1:20, 35:55], np.r_[0, 3:50]],
    ids=["low", "middle", "from zero"],
)
def test_no_swelling_in_a_gap_and_no_advice_to_go_unstable(gigahertz, order):
    data = solver_data(GIGAHERTZ * gigahertz, 0.05)
    model = loewner_realization(data, order)
    assert measure.fit_error(model, data) < 1e-3
    # The last bits of the data pick the local optimum, so 1.1 would not hold on every
    # processor: at order 30, OpenBLAS's Haswell kernel gives 1.24.
    assert measure.swelling(model, data) < 1.5 and measure.peak(model) < 10


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 999), st.floats(0.1, 1), st.sampled_from([None, 11, 20]))
def test_no_needle_at_a_jump_in_phase(seed, size, order):
    data = with_a_jump(seed, size)
    assert measure.swelling(fit_and_warnings(data, order)[0], data) < 1.5


def test_a_needle_that_nothing_restrains_is_warned_of():
    data = with_a_jump(0, 0.5)
    ratios = []
    for order in range(20, 50, 3):
        model, said = fit_and_warnings(data, order, stable=False, refine=False)
        ratios.append(measure.swelling(model, data))
        assert (ratios[-1] > 2) == ("between two samples" in said)
    assert max(ratios) > 2


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-8, 1e-5])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_sharp_resonance_between_two_samples_comes_back(noise, dt):
    sys = control.ss(control.tf(1, [1, 1]) + control.tf(9, [1, 1e-3, 26.3]))
    sys, omega = sys.sample(dt) if dt else sys, np.linspace(0.5, 20, 79)
    clean = sys(np.exp(1j * omega * dt) if dt else 1j * omega)
    data = control.frd(with_noise(clean, noise, 0), omega, dt=dt)
    model, report = loewner_realization(data, full_output=True)
    assert model.nstates == 3 and measure.swelling(model, data) > 100
    assert measure.peak(model) == pytest.approx(measure.peak(sys), rel=0.01)
    assert report.peak_gain == pytest.approx(measure.peak(model), rel=1e-6)
    assert report.peak_frequency == pytest.approx(26.3**0.5, rel=1e-4)


@pytest.mark.slow
def test_a_height_that_the_noise_leaves_open_is_warned_of():
    omega = np.linspace(0.5, 20, 79)
    clean = control.tf(9, [1, 1e-4, 26.3])(1j * omega)
    with pytest.warns(ReductionWarning, match="do not confirm that height"):
        loewner_realization(control.frd(with_noise(clean, 1e-2, 0), omega))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-6, 1e-2])
def test_many_resonances_narrower_than_the_steps_are_not_taken_for_noise(noise):
    omega = np.geomspace(0.7, 140, 200)
    clean = resonances(20, damping=2e-3)(1j * omega)
    values = with_noise(clean, noise, 0)
    model = fit_and_warnings(control.frd(values, omega))[0]
    assert measure.rms(model(1j * omega) - clean) < measure.rms(values - clean)


def test_a_true_gain_outside_the_band_is_kept():
    sys, omega = control.tf(1, [1, 0.01, 100]), np.geomspace(0.1, 9, 200)
    data = control.frd(with_noise(sys(1j * omega), 1e-5, 0), omega)
    report = loewner_realization(data, full_output=True)[1]
    assert report.peak_gain == pytest.approx(10, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_max_order_limits_the_search(noise):
    omega = np.geomspace(0.3, 300, 150)
    clean = (separated_modes(0, 4) + 0.01 * separated_modes(1, 6))(1j * omega)
    data = control.frd(with_noise(clean, noise, 0), omega)
    assert loewner_realization(data, max_order=50).nstates == 10
    assert 4 <= loewner_realization(data, max_order=7).nstates <= 7
    with pytest.warns(ReductionWarning, match="higher max_order"):
        assert loewner_realization(data, tol=1e-3, max_order=5).nstates <= 5
    with pytest.warns(ReductionWarning, match="misses.*higher max_order"):
        assert loewner_realization(data, max_order=0).nstates == 0


@pytest.mark.slow
def test_progress_is_shown_only_if_asked(capsys):
    data = solver_data(GIGAHERTZ * np.arange(1, 30), 0.05)
    quiet = loewner_realization(data, 4)
    assert capsys.readouterr() == ("", "")
    shown = loewner_realization(data, 4, progress=True)
    assert "loewner_realization" in capsys.readouterr().err
    np.testing.assert_array_equal(quiet.A, shown.A)


@pytest.mark.slow
def test_a_network_gives_the_fit_of_its_s_parameters():
    skrf = pytest.importorskip("skrf")
    data = solver_data(GIGAHERTZ * np.arange(1, 30), 0.05)
    values = data.frdata * np.array([[1, 0.1], [1, 1]])[:, :, None]
    frequency = skrf.Frequency(1, 29, 29, "GHz")
    network = skrf.Network(
        frequency=frequency, s=values.transpose(2, 0, 1), name="v1.2"
    )
    model = loewner_realization(network, 8)
    assert model.name == "v1_2$reduced" and model.dt == 0
    assert measure.fit_error(model, control.frd(values, data.omega)) < 1e-3
    with pytest.raises(ValueError, match="leave out points and dt"):
        loewner_realization(network, dt=0.1)


@pytest.mark.slow
def test_scikit_rf_is_not_imported():
    fit = "control_iha.loewner_realization([1, 1, 1], points=[1j, 2j, 3j])"
    code = f"import sys, control_iha; {fit}; sys.exit('skrf' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "order", "error"),
    [("sample_inductor.s2p", None, 6.4e-5), ("ZX10Q.s4p", 50, 6.2e-4)],
)
def test_real_files_are_tame_and_as_accurate_as_auto_fit(data, file, order, error):
    pytest.importorskip("skrf")
    samples = measured.touchstone(file)
    model = loewner_realization(samples, order)
    assert measure.fit_error(model, samples) < error and model.nstates <= 50
    assert measure.swelling(model, samples) < 1.02 and measure.peak(model) < 3
