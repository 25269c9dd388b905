"""
Two reduced parts, coupled
==========================

Reduce two beams, join them by springs, and read off the assembly's modes.
"""

import control
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from control_iha import SparseStateSpace, iha_reduce, state_maps

n, joints, springs = 49, [14, 34], np.diag([4e5, 4e5])
places = np.linspace(0, 1, n + 2)[1:-1]
curvature = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
curvature *= (n + 1) ** 2


def beam(mass, bending_stiffness):
    """Return a beam on two supports, with forces and displacements at the joints."""
    M = mass / n * sp.eye_array(n)
    K = bending_stiffness / n * curvature @ curvature
    ports = np.eye(n)[:, joints]
    return SparseStateSpace.from_second_order(M, 2 * M + 5e-6 * K, K, ports, ports.T)


def coupled(parts):
    """The springs stretch by the difference of the parts' displacements."""
    stiffness = np.kron([[1, -1], [-1, 1]], springs)
    return control.feedback(control.append(*parts), stiffness)


def lowest_modes(system, count=4):
    poles, vectors = np.linalg.eig(system.A)
    upper = np.flatnonzero(poles.imag > 0)
    chosen = upper[np.argsort(abs(poles[upper]))[:count]]
    return poles[chosen], vectors[:, chosen]


parts = beam(10, 4e3), beam(3, 500)
# Springs shift the modes, so the band goes well beyond those that are wanted.
options = {"passive": "compliance", "match_dc": True, "band": (0, 2 * np.pi * 600)}
reduced = [iha_reduce(part, 10, **options) for part in parts]
poles, vectors = lowest_modes(coupled(reduced))
true_poles, true_vectors = lowest_modes(coupled(p.to_statespace() for p in parts))

print("Frequency [Hz]     Damping ratio\nreduced     full   reduced     full")
for own, true in zip(poles, true_poles, strict=True):
    hertz, ratios = np.abs([own, true]) / (2 * np.pi), -np.cos(np.angle([own, true]))
    print("{:7.2f} {:8.2f} {:9.3%} {:8.3%}".format(*hertz, *ratios))

# A part's states are its displacements, and then its velocities.
maps = [state_maps(*pair).to_full[:n] for pair in zip(parts, reduced, strict=True)]
shapes = np.vstack([maps[0] @ vectors[:10], maps[1] @ vectors[10:]])
true_shapes = np.vstack([true_vectors[:n], true_vectors[2 * n : 3 * n]])
peaks = abs(true_shapes).argmax(axis=0), range(4)
shapes = (shapes / shapes[peaks]).real
true_shapes = (true_shapes / true_shapes[peaks]).real

figure, axes = plt.subplots(1, 4, figsize=(12, 3.4), sharey=True, layout="constrained")
for ax, pole, own, true in zip(axes, poles, shapes.T, true_shapes.T, strict=True):
    full = ax.plot(places, true.reshape(2, n).T + np.array([0, 2.5]), "C0")
    dashed = ax.plot(places, own.reshape(2, n).T + np.array([0, 2.5]), "C1--")
    ax.vlines(places[joints], true[joints], true[n:][joints] + 2.5, "gray", ":")
    ax.set(title=f"{abs(pole) / (2 * np.pi):.1f} Hz", xlabel="Place [m]", yticks=[])
labels = f"Full, {4 * n} states", "Reduced, 20 states"
figure.legend([full[0], dashed[0]], labels, loc="outside upper center", ncols=2)
plt.show()
