"""
A passive model
===============

A reduced mobility that is safe to connect, beside one that is not.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce

# A force on the first of 30 masses in a chain, and that mass's velocity.
one = np.eye(30)
stretch = one - np.eye(30, k=1)
A = np.block([[0 * one, one], [-stretch.T @ stretch, -0.2 * one]])
port = np.eye(1, 60, 30)
mobility = control.ss(A, port.T, port, 0)

models = {
    "Full": mobility,
    "Default": iha_reduce(mobility, 3),
    "Passive": iha_reduce(mobility, 3, passive="impedance"),
}
omega = np.geomspace(1e-3, 1e2, 1000)
real_parts = {name: model(1j * omega).real for name, model in models.items()}

_, axes = plt.subplots(layout="constrained")
for name, model in models.items():
    # A stiff damper takes energy out of anything passive.
    pole = control.feedback(model, 1000).poles().real.max()
    print(f"{name}: with a damper, the rightmost pole is at {pole:.3g}")
    axes.semilogx(omega, real_parts[name], label=name)
axes.axhline(0, color="black", linewidth=0.6)
axes.set(xlabel="Frequency [rad/s]", ylabel="Real part")
axes.set_yscale("symlog", linthresh=0.03)
axes.legend()
plt.show()
