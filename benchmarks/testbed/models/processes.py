"""Seeded processes to tune a controller for, logged tests, and a tuning rule."""

from collections.abc import Callable

import control
import numpy as np
from scipy.optimize import least_squares

from testbed.models.sweeps import plain_plant


def process(seed: int) -> Callable:
    """Return G(s): lags, maybe with a zero or two paths. One in six integrates."""
    rng = np.random.default_rng([seed, 2])
    delay = (rng.random() < 0.8) * 10 ** rng.uniform(-1.5, 0.7)
    fraction = control.tf(plain_plant(7 * seed + seed % 5))
    top, bottom = fraction.num[0][0], fraction.den[0][0]
    bottom = np.append(bottom, [0] * (seed % 6 == 5))
    return lambda s: np.exp(-delay * s) * np.polyval(top, s) / np.polyval(bottom, s)


def tuned_peak(plant: Callable, model: control.StateSpace, delay: float) -> float:
    """Return the peak of S on a plant under Skogestad's rule, or inf if unstable.

    A model of order 1 gets a PI controller, and one of order 2 a PID controller whose
    derivative time is the shorter lag, with a filter that is 100 times as fast.
    """
    if not delay > 0:
        return np.inf
    slow, *fast = np.sort(-model.poles().real)
    s = 1j * np.geomspace(1e-6, 1e4, 60_000) / delay
    slope = (model(1j / delay) * np.prod(1j / delay - model.poles())).real
    controller = (1 + max(slow, 1 / (8 * delay)) / s) / (2 * delay * slope)
    for rate in fast:
        controller *= (s + rate) / (1 + s / (100 * rate))
    difference = 1 + plant(s) * controller
    phase = np.unwrap(np.angle(difference))
    # With no unstable pole, 1 + L turns from -90 or -180 degrees back to 0.
    start = phase[0] - 2 * np.pi * (phase[0] > np.pi / 2)
    is_stable = start < 0 and abs(start + phase[-1] - phase[0]) < np.pi
    return 1 / abs(difference).min() if is_stable else np.inf


def step_output(
    time: np.ndarray,
    inputs: np.ndarray,
    gain: float,
    slow: float,
    fast: float,
    delay: float,
) -> np.ndarray:
    """Return the response of two lags to a held input, as a sum of steps."""
    moved = np.flatnonzero(np.diff(inputs)) + 1
    ages = np.maximum(time[:, None] - time[moved] - delay, 0)
    left = (slow * np.exp(-ages / slow) - fast * np.exp(-ages / fast)) / (slow - fast)
    return gain * (1 - left) @ np.diff(inputs)[moved - 1]


def step_test(seed: int, count: int = 0) -> tuple[control.TimeResponseData, tuple]:
    """Return a noisy record of one or two steps, and its gain, lags and delay.

    One in three ends before the output has settled.
    """
    rng = np.random.default_rng([seed, 3])
    gain, slow = (
        rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1),
        10 ** rng.uniform(0, 2.5),
    )
    truth = gain, slow, slow * rng.uniform(0.1, 0.6), slow * 10 ** rng.uniform(-1, 0.3)
    end = (truth[3] + slow * (7 if seed % 3 else 2.5)) / 0.9
    time = np.linspace(0, end, count or rng.integers(200, 1500))
    inputs = np.full(len(time), 40.0)
    inputs[len(time) // 10 :] += rng.uniform(2, 10)
    inputs[len(time) // 2 :] -= rng.uniform(2, 10) if seed % 2 else 0
    outputs = 65 + step_output(time, inputs, *truth)
    outputs += rng.uniform(0.005, 0.03) * np.ptp(outputs) * rng.normal(size=len(time))
    return control.TimeResponseData(time, outputs, inputs=inputs, issiso=True), truth


def least_misfit(record: control.TimeResponseData, truth: tuple) -> float:
    """Return the RMS error of two lags and an offset, fitted from the true values."""
    time, inputs, outputs = (
        record.time,
        np.ravel(record.inputs),
        np.ravel(record.outputs),
    )
    found = least_squares(
        lambda x: x[0] + step_output(time, inputs, *x[1:]) - outputs,
        [outputs[0], *truth],
        bounds=([-np.inf, -np.inf, 1e-9, 1e-9, 0], np.inf),
        x_scale="jac",
    )
    return float(np.sqrt(np.mean(found.fun**2)))
