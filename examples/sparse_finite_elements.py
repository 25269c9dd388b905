"""
A large sparse model
====================

Reduce a finite-element model of a heated plate, with 40,000 states.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from control_iha import SparseStateSpace, iha_reduce

# Bilinear elements on the unit square are products of linear elements on a line.
nodes = 200
h, line = 1 / (nodes + 1), {"offsets": [-1, 0, 1], "shape": (nodes, nodes)}
mass = h / 6 * sp.diags_array([1.0, 4.0, 1.0], **line)
stiffness = sp.diags_array([-1.0, 2.0, -1.0], **line) / h
E = sp.kron(mass, mass)
A = -sp.kron(mass, stiffness) - sp.kron(stiffness, mass)


def patch(x: float, y: float) -> np.ndarray:
    """Return the weights that average over a small square."""
    place = h * np.arange(1, nodes + 1)
    weights = E @ np.kron(abs(place - x) < 0.05, abs(place - y) < 0.05)
    return weights / weights.sum()


plate = SparseStateSpace(
    A,
    patch(0.3, 0.3),
    [patch(0.4, 0.3), patch(0.7, 0.6)],
    E=E,
    inputs="heater",
    outputs=["near", "far"],
)
reduced, report = iha_reduce(plate, tol=1e-3, full_output=True)
print(plate, report, sep="\n")
report.plot()
plt.show()
