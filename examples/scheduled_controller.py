"""
A reduced controller that is scheduled on speed
===============================================

Reduce a car's lane-keeping controllers together, and change lanes while it speeds up.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import reduce_controller, scheduled_system


def car(speed):
    """Return the model from the steering command to the offset that is seen 8 m ahead.

    The states are the side speed, yaw rate, offset, heading and steering angle.
    """
    mass, inertia, front, rear, grip = 1573, 2873, 1.1, 1.58, 1.6e5
    front_force = grip * np.array([-1 / speed, -front / speed, 0, 0, 1])
    rear_force = grip * np.array([-1 / speed, rear / speed, 0, 0, 0])
    A = [
        (front_force + rear_force) / mass - [0, speed, 0, 0, 0],
        (front * front_force - rear * rear_force) / inertia,
        [1, 0, 0, speed, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 0, 0, -20],
    ]
    return control.ss(A, [0, 0, 0, 0, 20], [0, 0, 1, 8, 0], 0)


def lqg(plant):
    A, B, C, _ = control.ssdata(plant)
    F, L = control.lqr(A, B, C.T @ C, 400)[0], control.lqe(A, B, C, 1, 30)[0]
    return control.ss(A - B @ F - L @ C, L, F, 0)


speeds = [10, 15, 22, 30, 40]
plants = [car(speed) for speed in speeds]
controllers = [lqg(plant) for plant in plants]
members, report = reduce_controller(
    controllers, plants, 2, effort="low", full_output=True
)
print(report)

time = np.linspace(0, 24, 600)
lane, speed = 3.5 * (time % 12 > 6), np.interp(time, [0, 24], [10, 40])
vehicle = scheduled_system(plants, speeds)


def offsets(schedule):
    """Return what the camera sees while the lane and the speed change."""
    controller = scheduled_system(schedule, speeds)

    def update(t, x, u, params):
        (lane, speed), own, other = u, x[:5], x[5:]
        error = lane - vehicle.output(t, own, [0, speed])[0]
        steering = controller.output(t, other, [error, speed])[0]
        return np.append(
            vehicle.dynamics(t, own, [steering, speed]),
            controller.dynamics(t, other, [error, speed]),
        )

    loop = control.nlsys(update, inputs=2, states=5 + controller.nstates)
    states = control.input_output_response(loop, time, [lane, speed]).states
    return plants[0].C[0] @ states[:5]


full, reduced = offsets(controllers), offsets(members)
plt.plot(time, lane, "k:", label="lane")
plt.plot(time, full, label="full controllers")
plt.plot(time, reduced, "--", label="order 2")
plt.xlabel("Time [s], from 10 to 40 m/s")
plt.ylabel("Offset [m]")
plt.legend()
plt.show()
