"""
The whole field again
=====================

Recover the whole temperature field of a plate from a model with eight states.
"""

import control
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from control_iha import SparseStateSpace, iha_reduce, state_maps

# A heater warms a plate with cold edges, and a draught carries the heat to the right.
side = 60
h, line = 1 / (side + 1), {"offsets": [-1, 0, 1], "shape": (side, side)}
diffusion = sp.diags_array([1.0, -2.0, 1.0], **line) / h**2
draught = 4 * sp.diags_array([1.0, 0.0, -1.0], **line) / h
A = sp.csc_array(sp.kronsum(diffusion + draught, diffusion))
x, y = (axis.ravel() for axis in np.meshgrid(*[h * np.arange(1, side + 1)] * 2))
heater = 500.0 * (np.hypot(x - 0.3, y - 0.35) < 0.08)
sensor = 1.0 * (np.hypot(x - 0.6, y - 0.55) < 0.05)
plate = SparseStateSpace(A, heater, sensor / sensor.sum())

reduced = iha_reduce(plate, 8)
maps = state_maps(plate, reduced)

# The field a moment after the heater is switched on.
time = np.linspace(0, 0.03, 31)
steady = -sla.spsolve(A, heater)
true = steady - sla.expm_multiply(time[-1] * A, steady)
recovered = maps.to_full @ control.step_response(reduced, time).states[:, -1]
print(f"The field is off by {abs(recovered - true).max() / true.max():.1%} at most")

# Then the heater is switched off, and the reduced model starts from that field.
cooling = plate.C[0] @ sla.expm_multiply(A, true, 0, time[-1], len(time)).T
predicted = control.initial_response(reduced, time, maps.to_reduced @ true).outputs

figure, (*fields, curves) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
titles = f"True, {side**2} states", "Recovered from 8 states"
for ax, field, title in zip(fields, (true, recovered), titles, strict=True):
    image = ax.imshow(
        field.reshape(side, side), "inferno", vmin=0, vmax=true.max(), origin="lower"
    )
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=fields, label="Temperature")
curves.plot(time, cooling, label="full")
curves.plot(time, predicted, "--", label="reduced")
curves.set(title="The sensor, from that field on", xlabel="Time [s]")
curves.legend()
plt.show()
