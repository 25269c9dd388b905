"""A family's error while its parameter moves, from whole matrices of impulse responses.

It is dense and slow, and shares nothing with the package's own measurement.
"""

from collections.abc import Sequence
from functools import cache

import control
import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from testbed.models.families import Family, member_at


def impulse_responses(family: Family, path: NDArray, step: float) -> NDArray:
    """Return outputs x inputs over all steps. In discrete time a step is one sample."""

    @cache
    def held(place: float) -> control.StateSpace:
        model = member_at(family, place)
        if model.dt:
            return model
        # The output is the mean over the step, which an integrator takes.
        (A, B, C, D), p = control.ssdata(model), model.noutputs
        A, B = (
            np.pad(np.vstack([A, C / step]), ((0, 0), (0, p))),
            np.vstack([B, D / step]),
        )
        A, B = control.ssdata(control.ss(A, B, np.eye(len(A)), 0).sample(step))[:2]
        return control.ss(A[:-p, :-p], B[:-p], A[-p:, :-p], B[-p:], step)

    n, (p, m) = family[0].nstates, family[0].D.shape
    states = np.zeros((n, len(path), m))
    outputs = np.zeros((len(path), p, len(path), m))
    for now, model in enumerate(map(held, path)):
        outputs[now], outputs[now, :, now] = np.tensordot(model.C, states, 1), model.D
        states = np.tensordot(model.A, states, 1)
        states[:, now] = model.B
    return outputs.reshape(len(path) * p, -1)


def moving_errors(
    family: Family,
    reduced: Family,
    constant: float | None = None,
    ramps: Sequence[float] = (0, 1, 10),
) -> NDArray:
    """The parameter goes to the far end and back, and rests for five time constants."""
    dt, errors = family[0].dt, []
    if constant is None:
        poles = [np.log(m.poles() + 0j) / dt if dt else m.poles() for m in family]
        constant = 1 / np.exp(np.mean(np.log(np.abs(poles).min(axis=1))))
    for ramp in ramps:
        duration = (15 + 2 * ramp) * constant
        times = np.arange(0, duration, dt) if dt else np.linspace(0, duration, 600)
        shares = np.interp(
            times / constant, np.cumsum([5, ramp, 5, ramp]), [0, 1, 1, 0]
        )
        path = np.round(8 * (len(family) - 1) * shares) / 8
        full, own = (impulse_responses(f, path, times[1]) for f in (family, reduced))
        errors.append(_gain(own - full) / _gain(full))
    return np.array(errors)


def _gain(matrix: NDArray) -> float:
    size = np.abs(matrix).max() or 1.0
    scaled = (matrix if len(matrix) > matrix.shape[1] else matrix.T) / size
    return size * np.sqrt(la.eigvalsh(scaled.T @ scaled)[-1])
