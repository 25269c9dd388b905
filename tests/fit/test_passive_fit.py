"""`loewner_realization(..., passive=...)`."""

import warnings

import control
import numpy as np
import pytest
import scipy.optimize
from helpers import mismatch
from hypothesis import given, settings
from hypothesis import strategies as st
from testbed import measure
from testbed.models import measured
from testbed.models.generated import with_noise
from testbed.models.networks import port_hamiltonian, rlc_ladder, scattering

from control_iha import ReductionWarning, loewner_realization

OMEGA = np.geomspace(0.03, 6, 160)


def passive_fit(data, kind, order=None, **options):
    """Fit data that may be slightly active, and check the passivity and its margin."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the data are not passive")
        model, report = loewner_realization(
            data, order, passive=kind, full_output=True, **options
        )
    margin, size = measure.passivity_margin(model, kind), measure.peak(model)
    assert measure.is_stable(model) and margin > -1e-11 * size
    assert -1e-11 * size < report.passivity_margin < margin + 1e-8 * size
    return model


def sampled(sys, noise, seed=0):
    omega = OMEGA / 2 if sys.dt else OMEGA
    clean = measure.response(sys, np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega)
    both = with_noise(clean, noise, seed), clean
    return [control.frd(values, omega, dt=sys.dt) for values in both]


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 999), st.integers(1, 2), st.booleans(), st.booleans())
def test_noisy_samples_of_a_passive_system(seed, ports, is_reflected, is_discrete):
    sys = port_hamiltonian(seed, 5, ports, decades=1)
    sys = scattering(sys) if is_reflected else sys
    data, clean = sampled(sys.sample(1, "bilinear") if is_discrete else sys, 1e-3, seed)
    model = passive_fit(data, "scattering" if is_reflected else "impedance", 5)
    assert measure.fit_error(model, clean) < measure.rms(data.frdata - clean.frdata)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_lossless_network(noise):
    data, clean = sampled(scattering(rlc_ladder(3, 2, 0)), noise)
    model = passive_fit(data, "scattering")
    assert model.nstates == 6 and measure.fit_error(model, clean) < noise + 1e-9


def test_exact_samples_of_a_strictly_proper_impedance_give_it_back():
    sys = rlc_ladder(3, 2)
    model = loewner_realization(control.frd(sys, OMEGA), passive="impedance")
    assert model.nstates == 6 and mismatch(sys, model) < 1e-8


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("leak", [0, 1e-9])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_capacitor_is_passive_where_its_impedance_is_small_too(leak, noise):
    """Its resistance is slightly negative, which is nothing beside the peak."""
    s = 1j * np.geomspace(1e-2, 1e4, 120)
    values = with_noise(1 / (s + leak) - 1e-6, noise, 0, proportional=True)
    with pytest.warns(ReductionWarning, match="not passive|outside the sampled band"):
        model = loewner_realization(
            values, points=s, weights="relative", passive="impedance"
        )
    response = model(1j * np.geomspace(1e-6, 1e9, 3000))
    assert np.all(response.real > -1e-10 * abs(response))
    assert abs(model(s) / values - 1).max() < 0.02


def test_the_poles_move_to_the_constrained_optimum():
    data = control.frd(control.tf(1.6, [1, 1]), OMEGA)

    def errors(x):
        # A lag is passive if its values at 0 and at infinity are.
        lag = x[1] + (x[0] - x[1]) / (1 + 1j * OMEGA / x[2])
        return (lag - data.frdata.ravel()).view(float)

    best = scipy.optimize.least_squares(
        errors, [0, 0, 1], bounds=([-1, -1, 0], [1, 1, 9])
    )
    free, fixed = (passive_fit(data, "scattering", 1, refine=x) for x in (True, False))
    assert free.poles().real == pytest.approx(-best.x[2], rel=0.05)
    assert measure.fit_error(free, data) < 1.01 * measure.rms(best.fun.view(complex))
    assert fixed.poles().real == pytest.approx(-1) and best.x[2] > 1.3


@pytest.mark.parametrize(
    ("kind", "gain", "finding"),
    [("scattering", 1.25, "exceeds 1 by 0.25 at 0 "), ("impedance", -2, "to -2 at 0 ")],
)
def test_active_data_are_warned_of_with_the_size(kind, gain, finding):
    data = control.frd(control.tf(gain, [1, 1]), np.append(0, OMEGA))
    with pytest.warns(ReductionWarning) as caught:
        model = loewner_realization(data, passive=kind)
    assert finding in " ".join(str(each.message) for each in caught)
    assert measure.passivity_margin(model, kind) > -1e-12


@pytest.mark.slow
def test_tol_and_max_order_hold_for_the_passive_model():
    data, _ = sampled(scattering(rlc_ladder(8, 1, 0.3)), 1e-6)
    model = passive_fit(data, "scattering", tol=0.01)
    error = abs(model(1j * OMEGA) - data.frdata).max() / abs(data.frdata).max()
    assert error <= 0.01 and model.nstates < 16
    assert passive_fit(data, "scattering", max_order=5).nstates <= 5


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((1, 2, 9), {"passive": "impedance"}, "as many outputs as inputs"),
        ((1, 1, 9), {"passive": "scattering", "stable": False}, "stable=False"),
        ((1, 1, 9), {"passive": "S"}, "unknown passive 'S'"),
    ],
)
def test_what_cannot_be_passive_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        loewner_realization(np.ones(shape), points=1j * np.arange(9), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "error"), [("line_880um.s2p", 2.34e-4), ("ring slot.s2p", 1e-5)]
)
def test_nearly_lossless_files(data, file, error):
    pytest.importorskip("skrf")
    samples = measured.touchstone(file)
    assert measure.fit_error(passive_fit(samples, "scattering"), samples) < error
