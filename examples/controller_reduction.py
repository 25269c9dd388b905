"""
A smaller controller
====================

Reduce an H-infinity controller for a flexible plant, by what the loop does.
"""

import warnings

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import reduce_controller

# A sprung mass with four flexible modes.
plant = control.ss(control.tf(1, [1, 0.4, 1]))
for frequency, gain in ((4, 0.6), (7, -0.5), (11, 0.4), (16, -0.3)):
    plant += control.ss(control.tf(gain, [1, 0.06 * frequency, frequency**2]))

tracking = control.ss(control.tf([0.5, 1], [1, 0.01]))
effort = control.ss(control.tf([0.5, 0.5], [1, 20]))
# augw itself calls a function that python-control has deprecated.
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    generalized = control.ss(control.augw(plant, tracking, effort))
full = control.hinfsyn(generalized, 1, 1)[0]

order = 4
reduced, report = reduce_controller(full, generalized, order, full_output=True)
print(report)

_, (gains, steps) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
report.plot(ax=gains)
time, costs = np.linspace(0, 15, 1500), {}
for name, controller in {
    "full": full,
    "reduce_controller": reduced,
    "balred": control.balred(full, order),
}.items():
    loop = generalized.lft(controller, 1, 1)
    is_stable = loop.poles().real.max() < 0
    costs[name] = control.linfnorm(loop)[0] if is_stable else np.inf
    label = f"{name}, order {controller.nstates}"
    print(f"{label}: stable {is_stable}, mixed-sensitivity cost {costs[name]:.3f}")
    if is_stable:
        response = control.step_response(control.feedback(plant * controller), time)
        steps.plot(time, response.outputs, label=label)
steps.set(xlabel="Time [s]", ylabel="Step response")
steps.legend()
plt.show()
