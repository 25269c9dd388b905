"""
A scheduled model
=================

Linearise a nonlinear plant along a schedule, reduce that family, and simulate both.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import reduce_family, scheduled_system

CELLS = 20


def rates(t: float, x: np.ndarray, u: np.ndarray, params: dict) -> np.ndarray:
    """Steam heats a tube's wall, and that heats the fluid which enters at 20 °C."""
    (steam, flow), fluid, wall = u, x[:CELLS], x[CELLS:]
    heating = flow**0.8 * (wall - fluid) / 4
    carried = -CELLS * flow / 10 * np.diff(fluid, prepend=20)
    return np.append(carried + heating, (steam - wall) / 20 - heating / 2)


plant = control.nlsys(
    rates,
    lambda t, x, u, params: x[[CELLS - 1]],
    states=2 * CELLS,
    inputs=["steam", "flow"],
    outputs="outlet",
)

# One member for each flow. The weight says how far each input moves.
flows, guess = np.linspace(0.4, 2, 7), np.full(2 * CELLS, 60.0)
points = [control.find_operating_point(plant, guess, [120, flow]) for flow in flows]
family = [plant.linearize(point, copy_names=True) for point in points]
reduced, report = reduce_family(
    family, 4, input_weight=np.diag([20, 0.3]), full_output=True
)
print(report)

# The flow is an input of the members, and also the parameter.
model = scheduled_system(reduced, flows, operating_points=points, full=family)
time = np.linspace(0, 400, 801)
steam = 120 + 5.0 * ((time > 40) & (time < 250))
flow = np.interp(time, [100, 110, 280, 290], [0.5, 1.8, 1.8, 0.8])


def outlet(system: control.NonlinearIOSystem, inputs: np.ndarray) -> np.ndarray:
    rest = control.find_operating_point(system, guess[: system.nstates], inputs[:, 0])
    accuracy = {"rtol": 1e-6, "max_step": 2}
    return control.input_output_response(
        system, time, inputs, rest.states, solve_ivp_kwargs=accuracy
    ).y[0]


true = outlet(plant, np.array([steam, flow]))
own = outlet(model, np.array([steam, flow, flow]))
print(f"Off by {abs(own - true).max():.2f} K at most, over {np.ptp(true):.0f} K.")

_, (errors, curves) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
report.plot(ax=errors)
curves.plot(time, true, label="nonlinear plant, 40 states")
curves.plot(time, own, "--", label="scheduled model, 4 states")
curves.set(xlabel="Time [s]", ylabel="Outlet temperature [°C]")
curves.legend()
plt.show()
