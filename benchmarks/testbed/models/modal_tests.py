"""Seeded modal tests: sharp peaks on an even sweep, with noise that grows with them."""

from typing import NamedTuple

import control
import numpy as np
from numpy.typing import NDArray

#: Each kind, with the power of s that it has over a receptance.
KINDS = {"accelerance": 2, "mobility": 1, "receptance": 0}


class ModalTest(NamedTuple):
    data: control.FRD
    hz: NDArray

    def is_met_by(self, model: control.StateSpace) -> bool:
        """Whether the model has these modes, each to half a step, and no other pole."""
        poles = model.poles()
        found = np.sort(poles.imag[poles.imag > 0]) / (2 * np.pi)
        is_complete = model.nstates == 2 * len(found) == 2 * len(self.hz)
        return bool(is_complete and np.all(abs(found - self.hz) < 0.5))


def modal_test(seed: int) -> ModalTest:
    """Return 3 to 8 modes at 1 to 3 points, from 0 to 1000 Hz in steps of 1 Hz."""
    rng, power = np.random.default_rng([23, seed]), list(KINDS.values())[seed % 3]
    count, points = int(rng.integers(3, 9)), int(rng.integers(1, 4))
    hz = (
        1000
        * ((np.arange(count) + 1 + rng.uniform(-0.3, 0.3, count)) / (count + 0.6))
        ** 1.5
    )
    omega, s = 2 * np.pi * hz, 2j * np.pi * np.arange(1001)[:, None]
    decays = np.maximum(omega * 10 ** rng.uniform(-3.7, -2.2, count), 0.5)
    shapes = rng.choice([-1, 1], (count, points)) * rng.uniform(0.2, 1, (count, points))
    clean = s**power / (s**2 + 2 * decays * s + omega**2) @ shapes
    noise = rng.standard_normal((2, *clean.shape, 2)) @ [1, 1j]
    floor = rng.uniform(0.005, 0.05) * np.median(abs(clean))
    values = clean * (1 + rng.uniform(0.003, 0.02) * noise[0]) + floor * noise[1]
    return ModalTest(control.frd(values.T[:, None], s.imag.ravel()), hz)
