"""A reconstruction of the paper's spiral inductor, and the paper's tables for it."""

from typing import NamedTuple
from unittest import mock

import control
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from control_iha import SparseStateSpace, iha_reduce
from control_iha._reduce.loewner_pencil import LoewnerPencil
from testbed import measure
from testbed.models.reference import DATA


class Row(NamedTuple):
    """d_r is absolute, and errors are over the norm."""

    exact_d: float
    exact: float
    loewner_d: float
    loewner: float
    mbt: float
    hna: float
    bound: float


PAPER = {
    2: Row(6.9577e-3, 4.4522e-3, 6.9659e-3, 4.4574e-3, 8.21e-3, 3.95e-3, 3.72e-3),
    4: Row(1.0041e-4, 8.6577e-5, 1.0076e-4, 8.7114e-5, 2.78e-4, 1.24e-4, 7.79e-5),
    6: Row(2.7795e-6, 4.4771e-6, 2.7804e-6, 4.4857e-6, 8.16e-6, 3.41e-6, 3.15e-6),
}
_POINTS = 1j * np.append(0, np.geomspace(1e3, 1e17, 3000))


class Reconstruction:
    """G(s) is the sum of g / (1 + s tau), which gives every figure in closed form."""

    def __init__(self) -> None:
        stored = np.load(DATA / "spiral_inductor.npz")
        self._g, self._tau = g, tau = stored["g"], stored["tau"]
        A, E = -sp.eye_array(len(g)), sp.diags_array(tau)
        self.system = SparseStateSpace(A, np.sqrt(g), np.sqrt(g), E=E)
        self._response = (1 / (1 + _POINTS[:, None] * tau)) @ g

    def hankel_values(self) -> NDArray:
        """Over the norm. Both Gramians are the same Cauchy matrix."""
        b, rates = np.sqrt(self._g / self._tau), 1 / self._tau
        gramian = np.outer(b, b) / (rates[:, None] + rates)
        return np.linalg.eigvalsh(gramian)[::-1] / self._g.sum()

    def curve(self, reduced: control.StateSpace) -> NDArray:
        own = measure.response(reduced, _POINTS).ravel()
        return (self._response - own) / self._g.sum()

    def error(self, reduced: control.StateSpace) -> float:
        return float(abs(self.curve(reduced)).max())

    def interpolation_points(self, reduced: control.StateSpace) -> int:
        """Each of the error's zeros in the right half-plane is half a turn."""
        angles = np.unwrap(np.angle(self.curve(reduced)))
        return round((angles[0] - angles[-1]) / np.pi)

    def by_surrogate(self, order: int, most: float = np.inf) -> tuple:
        """Return the result, and the order of its surrogate, which `most` limits."""
        realize, used = LoewnerPencil.realize, []

        def limited(pencil: LoewnerPencil, rank: int, D: NDArray) -> object:
            used.append(min(rank, most))
            return realize(pencil, used[-1], D)

        with mock.patch.object(LoewnerPencil, "realize", limited):
            return iha_reduce(self.system, order, method="loewner"), used[-1]
