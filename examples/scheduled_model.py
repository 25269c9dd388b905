"""
A scheduled model
=================

Reduce a family of models, and simulate it while its parameter moves.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import reduce_family

# A heated pipe of 40 cells, linearised at five speeds of its flow.
n, speeds = 40, np.linspace(0, 20, 5)
diffusion = n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
flow = n * (np.eye(n, k=-1) - np.eye(n))
B, C = n * np.eye(n, 1, -8), np.eye(1, n, 28)
family = [control.ss(diffusion + speed * flow, B, C, 0) for speed in speeds]

reduced, report = reduce_family(family, 4, full_output=True)
print(report)


def scheduled(members: list[control.StateSpace]) -> control.NonlinearIOSystem:
    """Return the system whose second input, the speed, interpolates the matrices."""
    stack = np.array([np.block([[m.A, m.B], [m.C, m.D]]) for m in members])

    def rates_and_output(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        shares = [np.interp(u[1], speeds, hat) for hat in np.eye(len(speeds))]
        return np.tensordot(shares, stack, 1) @ np.append(x, u[0])

    return control.nlsys(
        lambda t, x, u, _: rates_and_output(x, u)[:-1],
        lambda t, x, u, _: rates_and_output(x, u)[-1:],
        states=members[0].nstates,
        inputs=["heat", "speed"],
        outputs="temperature",
    )


time = np.linspace(0, 1, 300)
inputs = [1 + np.sin(25 * time), speeds[-1] * time]
families = {
    "full, 40 states": family,
    "reduce_family, 4 states": reduced,
    "balred of each, 4 states": [control.balred(member, 4) for member in family],
}
outputs = [
    control.input_output_response(
        scheduled(members), time, inputs, solve_ivp_method="LSODA", squeeze=True
    ).outputs
    for members in families.values()
]

_, (errors, curves) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
report.plot(ax=errors)
for name, output, style in zip(families, outputs, ("-", "--", ":"), strict=True):
    curves.plot(time, output, style, label=name)
curves.set(xlabel="Time [s], as the flow speeds up", ylabel="Temperature")
curves.legend()
plt.show()
