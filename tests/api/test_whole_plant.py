"""A relative error, and the plot's full model, are of the plant with all its poles."""

import control
import numpy as np
import pytest
from helpers import briefly, sparse
from testbed import measure

OMEGA = np.geomspace(1e-4, 1e4, 8001) * 1.0003
LAGS = control.zpk([], [-1, -3, -10, -30, -50], 45000)
UNSTABLE = control.ss(control.tf(1, [1, -1]) * LAGS)


def shares(plant, reduced, level):
    dt = plant.dt
    points = np.exp(1j * dt * OMEGA[np.pi > OMEGA * dt]) if dt else 1j * OMEGA
    true, own = (measure.response(model, points) for model in (plant, reduced))
    gains = measure.gain(true)
    return measure.gain(true - own) / np.hypot(gains, level(gains.max()))


@pytest.mark.parametrize(
    "held",
    [lambda g: g, sparse, lambda g: lambda s: g(s), lambda g: g.sample(0.01)],
    ids=["dense", "sparse", "function", "discrete"],
)
def test_the_error_is_relative_to_an_unstable_plant(held):
    given = held(UNSTABLE)
    reduced, report = briefly(given, None, tol=0.05, relative=1e-3, full_output=True)
    plant = given if isinstance(given, control.StateSpace) else UNSTABLE
    worst = shares(plant, reduced, lambda peak: 1e-3 * peak).max()
    assert report.lower_bound < worst == pytest.approx(report.error, rel=0.01)
    assert worst < 0.05 and report.relative_error == pytest.approx(worst, rel=0.01)


@pytest.mark.parametrize("denominator", [[1, 0], [1, 0, 0], [1, 0, 4]])
def test_beside_a_marginal_pole_the_floor_is_of_the_stable_part(denominator):
    plant = control.ss(control.tf(1, denominator) * LAGS)
    poles = LAGS.poles()
    residues = [
        45000 / np.prod(p - np.delete(poles, k)) / np.polyval(denominator, p)
        for k, p in enumerate(poles)
    ]
    peak = abs((residues / (1j * OMEGA[:, None] - poles)).sum(axis=1)).max()
    reduced, report = briefly(
        plant, len(denominator) + 1, relative=1e-2, full_output=True
    )
    worst = shares(plant, reduced, lambda _: 1e-2 * peak).max()
    assert report.lower_bound < worst == pytest.approx(report.error, rel=0.01)


@pytest.mark.parametrize("denominator", [[1, 0], [1, -2], [1, 0, 4]])
def test_the_plot_shows_both_models_whole(denominator):
    plant = control.tf(1, denominator) * LAGS
    reduced, report = briefly(plant, 4, full_output=True)
    full, small = report.plot().lines[0, 0][:2]
    for line, model in ((full, plant), (small, reduced)):
        omega, gain = line.get_data()
        np.testing.assert_allclose(gain, abs(model(1j * omega)), rtol=1e-6)
