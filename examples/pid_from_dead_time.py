"""
A PID controller from a dead-time model
=======================================

Fit a lag and a dead time to a process of high order, and tune by the IMC rule.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import fit_dead_time

lags = np.array([20, 6, 4, 3, 2, 1.5, 1, 1])
process = control.zpk([], -1 / lags, 2 / lags.prod(), inputs="valve", outputs="level")

model, delay, report = fit_dead_time(process, 1, tuning=True, full_output=True)
print(report)

# Rivera, Morari and Skogestad's rule, for a loop as quick as the delay is long.
gain, lag = model.dcgain(), -1 / model.poles()[0].real
integral, derivative = lag + delay / 2, lag * delay / (2 * lag + delay)
proportional = integral / (gain * 1.5 * delay)
s = control.tf("s")
pid = proportional * (
    1 + 1 / (integral * s) + derivative * s / (derivative / 10 * s + 1)
)
print(f"Kp = {proportional:.3f}, Ti = {integral:.1f} s, Td = {derivative:.1f} s")

gain_margin, phase_margin, *_ = control.margin(process * pid)
print(f"On the process: margins of {gain_margin:.1f} and {phase_margin:.0f} degrees.")

_, (open_loop, closed_loop) = plt.subplots(
    1, 2, figsize=(12, 4.5), layout="constrained"
)
report.plot(kind="step", ax=open_loop)
time = np.linspace(0, 150, 600)
delayed = model * control.tf(*control.pade(delay, 8))
for name, each, style in (("process", process, "-"), ("model", delayed, "--")):
    response = control.step_response(control.feedback(each * pid), time)
    closed_loop.plot(time, response.outputs, style, label=name)
closed_loop.set(xlabel="Time [s]", ylabel="Level, after a step in the set point")
closed_loop.legend()
plt.show()
