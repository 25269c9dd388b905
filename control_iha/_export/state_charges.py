"""The scale of a circuit's states, at which a simulator's default tolerances see them.

A simulator chooses its time step by the relative error of each capacitor's charge, but
overlooks charges under `chgtol` and currents under `abstol`. So for a step of 1 A at a
port, each state's capacitor gets a current of about 1 A, and more if it is so fast that
its charge would be small.

A step response's size is taken from its Laplace transform: it is at least
|G(s)| Re s / |s| for any s to the right of the poles. The mirror image of a pole comes
within a small factor of that mode's amplitude.
"""

import numpy as np

from control_iha._export.block_form import telling_points
from control_iha._linalg.realization import Realization
from control_iha._linalg.timebase import ContinuousTime
from control_iha._models.direct import DirectSolves
from control_iha._runtime.arrays import Array, power_of_two

# In coulombs for each ampere. At 1 uA that is `chgtol` / `reltol`, which gnucap needs.
# At 10 A, a state's rounding errors still stay far under `chgtol`.
_LEAST_CHARGE = 1e-5


def charged(model: Realization, kind: str, z0: Array) -> tuple[Realization, Array]:
    """Return the model with its states in volts, and 1 / C for each of them."""
    if model.order == 0:
        return model, np.zeros(0)
    states, outputs = _step_sizes(model)
    # These inputs drive about 1 A. A signal has no current, and takes 1 V.
    inputs = {"admittance": 1 / _or_one(outputs.max(axis=0)), "scattering": np.sqrt(z0)}
    steps = inputs.get(kind, np.ones(states.shape[1]))
    model = model.rescale(power_of_two(_or_one((states * steps).max(axis=1))))
    rates = _or_one(np.abs(np.c_[model.A, model.B * steps]).max(axis=1))
    volts = power_of_two(np.maximum(_LEAST_CHARGE * rates, 1))
    return model.rescale(1 / volts), rates


def _step_sizes(model: Realization) -> tuple[Array, Array]:
    """Return how far a step at each input moves each state, and each output."""
    solves = DirectSolves(model, ContinuousTime())
    states, outputs = np.zeros(model.B.shape), np.zeros(model.D.shape)
    # Twice as far out as a mirror image, a point cannot meet an unstable pole.
    for s in telling_points(model.poles, slope=1, reach=2):
        x, share = solves.states(s)[0], s.real / abs(s)
        states = np.fmax(states, share * np.abs(x))
        outputs = np.fmax(outputs, share * np.abs(model.C @ x + model.D))
    return states, outputs


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
