"""`loewner_realization` on measured data."""

import tracemalloc

import control
import numpy as np
import pytest
import scipy.optimize
from testbed import measure
from testbed.measure import rms
from testbed.models.generated import random_system, separated_modes, with_noise

from control_iha import ReductionWarning, loewner_realization

OMEGA = np.geomspace(0.3, 300, 200)


def measured(sys, level, omega=OMEGA, seed=0, proportional=False):
    """Return noisy data, the clean response, and the points."""
    points = np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega
    clean = sys(points, squeeze=False)
    values = with_noise(clean, level, seed, proportional)
    return control.frd(values, omega, dt=sys.dt), clean, points


@pytest.mark.slow
@pytest.mark.parametrize("proportional", [False, True])
def test_finds_the_true_order_and_averages_out_the_noise(proportional):
    hits = []
    for seed, order in enumerate(range(2, 13)):
        level = 10.0 ** -(2 + seed % 5)
        data, clean, s = measured(
            separated_modes(seed, order), level, OMEGA, seed, proportional
        )
        model = loewner_realization(data)
        assert measure.is_stable(model)
        assert rms(model(s) - clean) < rms(data.frdata - clean)
        hits.append(model.nstates == order)
    assert np.mean(hits) >= 0.9


@pytest.mark.parametrize(
    ("sys", "omega"),
    [
        (random_system(1, 7, 3, 2), OMEGA / 10),
        (random_system(2, 5, 1, 3), OMEGA / 10),
        (separated_modes(3, 6).sample(0.01), np.linspace(0, np.pi / 0.01, 400)),
        (
            control.tf([2e8, 0], [1, 2e8, 6.28e11**2])
            + control.tf([1e8, 0], [1, 3e8, 6.29e11**2]),
            np.linspace(6.27e11, 6.30e11, 201),
        ),
    ],
    ids=["3x2", "1x3", "discrete", "100 GHz"],
)
def test_other_shapes_and_bands(sys, omega):
    data, clean, points = measured(sys, 1e-4, omega)
    model, report = loewner_realization(data, full_output=True)
    fitted = measure.response(model, points)
    assert model.nstates == report.order == len(sys.poles()) and measure.is_stable(
        model
    )
    assert rms(fitted - clean) < 0.5 * rms(data.frdata - clean)
    assert report.rms_error == pytest.approx(rms(fitted - data.frdata), rel=1e-5)
    assert report.max_error == pytest.approx(abs(fitted - data.frdata).max(), rel=1e-5)


def test_refinement_reaches_the_least_squares_optimum():
    data, _, s = measured(control.tf([1, 3], [1, 0.6, 25]), 1e-2)

    def residuals(x):
        return (
            np.polyval(x[:3], s) / np.polyval([1, *x[3:]], s) - data.frdata.ravel()
        ).view(float)

    optimum = np.linalg.norm(
        scipy.optimize.least_squares(residuals, [0, 1, 3, 0.6, 25]).fun
    )
    refined, raw = (
        loewner_realization(data, 2, refine=refine) for refine in (True, False)
    )
    assert np.linalg.norm(refined(s) - data.frdata) == pytest.approx(optimum, rel=1e-6)
    assert np.linalg.norm(raw(s) - data.frdata) > 1.0001 * optimum


@pytest.mark.parametrize("refine", [False, True])
def test_far_too_high_an_order_is_still_stable(refine):
    data = measured(control.tf(1, [1, 0.4, 4]), 1e-4)[0]
    model = loewner_realization(data, 16, refine=refine)
    assert model.nstates == 16 and measure.is_stable(model)
    assert not measure.is_stable(
        loewner_realization(data, 16, stable=False, refine=False)
    )


@pytest.mark.slow
def test_noisy_unstable_data():
    data = measured(control.tf([1, 1], [1, -0.5, 4]), 1e-3)[0]
    with pytest.warns(ReductionWarning, match="stable=False"):
        assert measure.is_stable(loewner_realization(data, 2))
    poles = loewner_realization(data, stable=False).poles()
    np.testing.assert_allclose(poles.real, [0.25, 0.25], rtol=0.01)


@pytest.mark.slow
def test_tol_gives_the_smallest_order_or_a_warning():
    sys = control.ss(np.diag([-1.0, -5, -25, -125]), np.ones(4), [1, 3, 9, 27], 0)
    data, _, s = measured(sys, 1e-6)

    def relative_error(model):
        return abs(model(s) - data.frdata).max() / abs(data.frdata).max()

    model = loewner_realization(data, tol=0.02)
    assert (
        relative_error(model)
        <= 0.02
        < relative_error(loewner_realization(data, model.nstates - 1))
    )
    with pytest.warns(ReductionWarning, match="no order meets"):
        assert loewner_realization(data, tol=1e-9).nstates == 4


@pytest.mark.slow
def test_relative_weights_fit_every_decade():
    sys = control.zpk([-1e-2, -1e2], [-1e-4, -1e-3, -1, -1e4], 1)
    data, clean, s = measured(
        sys, 1e-3, np.geomspace(1e-5, 1e5, 300), proportional=True
    )
    model = loewner_realization(data, weights="relative")
    assert model.nstates == 4 and abs(model(s) / clean - 1).max() < 1e-3


def test_a_zero_weight_leaves_an_outlier_out():
    data, clean, s = measured(separated_modes(0, 4), 1e-4)
    values, weights = data.frdata.ravel()[::-1].copy(), np.ones(len(s))
    values[50], weights[50] = 100, 0
    model, report = loewner_realization(
        values, points=s[::-1], weights=weights, full_output=True
    )
    assert rms(model(s) - clean) < 1e-4 and report.max_error > 99


@pytest.mark.slow
def test_pure_noise_warns():
    noise = with_noise(np.ones(len(OMEGA)), 1.0, 0) - 1
    with pytest.warns(ReductionWarning, match="mostly noise"):
        assert loewner_realization(control.frd(noise, OMEGA)).nstates == 0


@pytest.mark.slow
def test_many_samples_take_little_memory():
    data, clean, s = measured(
        separated_modes(1, 8), 1e-3, np.geomspace(0.3, 300, 20_000)
    )
    tracemalloc.start()
    model = loewner_realization(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.nstates == 8 and peak < 2**28
    assert rms(measure.response(model, s[::50]) - clean[..., ::50]) < 1e-4


def test_plot_shows_data_fit_error_and_decay():
    data, _, s = measured(separated_modes(0, 4), 1e-4)
    model, report = loewner_realization(data, full_output=True)
    plot = report.plot()
    assert isinstance(plot, control.ControlPlot) and "rms_error" in str(report)
    values = data.frdata.ravel()
    dots, curve, errors = (line.get_xydata().T for line in plot.lines[0, 0])
    np.testing.assert_allclose(dots, [OMEGA, abs(values)], rtol=1e-6)
    np.testing.assert_allclose(errors, [OMEGA, abs(values - model(s))], rtol=1e-6)
    np.testing.assert_allclose(curve[1], abs(model(1j * curve[0])), rtol=1e-6)
    assert np.isin(OMEGA, curve[0]).all() and len(curve[0]) > 2 * len(OMEGA)
    decay = plot.lines[0, 1][0].get_ydata()
    assert decay[4] < decay[3] / 100
