"""
A plant with dead time
======================

Design an H-infinity controller for a plant with dead time, on a reduced model.
"""

import warnings

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce

DELAY = 2.0
lags = control.tf(1, [5, 6, 1])


def plant(s: complex) -> complex:
    return np.exp(-DELAY * s) / (5 * s**2 + 6 * s + 1)


model, report = iha_reduce(plant, 5, keep_feedthrough=True, full_output=True)
print(report)

tracking, effort = control.tf([0.6, 0.15], [1, 1e-3]), control.tf([1, 0.2], [1, 5])
# mixsyn itself calls a function that python-control has deprecated.
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    controller = control.mixsyn(model, tracking, effort)[0]

# By the small-gain theorem, the loop with the true delay is stable if this is below 1.
loop_gain = report.error * control.linfnorm(control.feedback(controller, model))[0]
print(f"Error x peak of KS: {loop_gain:.3f}")

# In discrete time the delay is exact: a whole number of steps.
step, time = 0.02, np.linspace(0, 25, 1251)
shift = control.tf(1, np.eye(1, round(DELAY / step) + 1)[0], step)
sampled = controller.sample(step, "bilinear")
plants = {
    "true delay": control.ss(shift) * lags.sample(step),
    "model": model.sample(step),
}
outputs = {
    name: control.step_response(control.feedback(each * sampled), time).outputs
    for name, each in plants.items()
}

_, (errors, steps) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
report.plot(ax=errors)
for (name, output), style in zip(outputs.items(), ("-", "--"), strict=True):
    steps.plot(time, output, style, label=name)
steps.set(xlabel="Time [s]", ylabel="Step response of the loop")
steps.legend()
plt.show()
