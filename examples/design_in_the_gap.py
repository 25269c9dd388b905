"""
A design on a reduced plant
===========================

Reduce an unstable plant in the nu-gap, design on that, and prove the full loop stable.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce

# An inverted pendulum, whose rod has twelve flexible modes.
plant = control.ss([[0, 1], [1, 0]], [0, 8], [1, 0], 0)
for k in range(1, 13):
    rate = 6 * k**1.5
    plant += control.ss([[0, 1], [-(rate**2), -rate / 50]], [0, 1], [3 / k, 0], 0)
plant = control.ss(plant, inputs="torque", outputs="angle", name="pendulum")

reduced, report = iha_reduce(
    plant, 4, gap=True, keep_feedthrough=True, full_output=True
)
print(report)

# An LQG controller with unit weights, which suit the units of the gap.
A, B, C, _ = control.ssdata(reduced)
K = control.lqr(A, B, C.T @ C, 1)[0]
L = control.lqe(A, B, C, 1, 1)[0]
controller = control.ss(A - B @ K - L @ C, L, K, 0)

# The margin is 1 over the norm of all four maps: [P; 1] (1 + K P)^-1 [K, 1].
reached = control.ss(A, B, np.vstack([C, 0 * C]), [[0], [1]])
sums = control.ss(controller.A, np.hstack([L, 0 * L]), K, [[0, 1]])
loop = control.feedback(reached * sums, [[1, 0], [0, 0]])
margin = 1 / control.linfnorm(loop)[0]
print(
    f"The margin of {margin:.3f} exceeds the gap of {report.gap:.3f}: "
    f"{margin > report.gap}"
)
slowest = control.feedback(plant, controller).poles().real.max()
print(f"Indeed, the full loop's poles lie left of {slowest:.3f}.")

figure = plt.figure(figsize=(12, 5), layout="constrained")
panels = figure.subplot_mosaic("gs;ps")
report.plot(kind="bode", ax=np.array([panels["g"], panels["p"]]))
time = np.linspace(0, 8, 800)
for name, each, style in (("full plant", plant, "-"), ("order 4", reduced, "--")):
    response = control.step_response(control.feedback(each, controller), time)
    panels["s"].plot(time, response.outputs, style, label=name)
panels["s"].set(xlabel="Time [s]", ylabel="Angle, after a step in the torque")
panels["s"].legend()
plt.show()
