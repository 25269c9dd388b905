"""
Fitting noisy data
==================

From noisy frequency samples to a stable model, and on to a smaller one.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce, loewner_realization

# The "measurement": four modes, of which two are weak, and noise.
modes = ((2, 0.03, 4), (9, 0.02, 30), (25, 0.01, 2), (60, 0.02, 15))
rig = sum(control.tf(gain, [1, 2 * zeta * w, w**2]) for w, zeta, gain in modes)
omega = np.geomspace(0.5, 200, 500)
noise = 1e-3 * np.random.default_rng(0).standard_normal((2, len(omega)))
measured = control.frd(rig(1j * omega) + noise[0] + 1j * noise[1], omega)

model, fit = loewner_realization(measured, full_output=True)
print(fit)
fit.plot()

reduced, report = iha_reduce(model, 4, full_output=True)
print(report)
report.plot()
plt.show()
