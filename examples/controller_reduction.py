"""Reduce an H-infinity controller for a flexible plant, with closed-loop weights."""

import warnings

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce

# A sprung mass with four flexible modes.
plant = control.ss(control.tf(1, [1, 0.4, 1]))
for frequency, gain in ((4, 0.6), (7, -0.5), (11, 0.4), (16, -0.3)):
    plant += control.ss(control.tf(gain, [1, 0.06 * frequency, frequency**2]))
plant.update_names(name="plant", inputs="u", outputs="y")

tracking = control.ss(control.tf([0.5, 1], [1, 0.01]))
effort = control.ss(control.tf([0.5, 0.5], [1, 20]))
# mixsyn itself calls a function that python-control has deprecated.
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    full = control.mixsyn(plant, tracking, effort)[0]
full.update_names(name="K", inputs="e", outputs="u")

# With these weights the error is, to first order, the change in the sensitivity
# weighted for tracking. The controller stays strictly proper.
sensitivity = control.feedback(1, plant * full)
order = 7
reduced = iha_reduce(
    full,
    order,
    output_weight=sensitivity * plant,
    input_weight=sensitivity * tracking,
    keep_feedthrough=True,
)
# balred drops the signal names, so they have to be put back.
truncated = control.ss(control.balred(full, order), inputs="e", outputs="u")

junction = control.summing_junction(["r", "-y"], "e")
time, costs = np.linspace(0, 15, 1500), {}
for name, controller in {
    "full": full,
    "iha_reduce": reduced,
    "balred": truncated,
}.items():
    loop = control.interconnect(
        [plant, controller, junction], inputs="r", outputs=["e", "u"]
    )
    is_stable = loop.poles().real.max() < 0
    weighted = control.append(tracking, effort) * loop
    costs[name] = control.linfnorm(weighted)[0] if is_stable else np.inf
    label = f"{name}, order {controller.nstates}"
    print(f"{label}: stable {is_stable}, mixed-sensitivity cost {costs[name]:.3f}")
    if is_stable:
        plt.plot(time, 1 - control.step_response(loop[0, 0], time).outputs, label=label)
plt.gca().set(xlabel="Time [s]", ylabel="Step response")
plt.legend()
plt.show()
