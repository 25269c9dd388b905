"""Seeded plants to reduce for a design, and the cost of that design on the full one."""

from typing import NamedTuple

import control
import numpy as np
import slycot

from testbed import measure

s = control.tf("s")


class Task(NamedTuple):
    """`weights` are on S and on K S."""

    plant: control.StateSpace
    order: int
    crossover: float
    weights: tuple


def _lag(constant: float) -> control.StateSpace:
    return control.ss(control.tf(1, [constant, 1]))


def _delay(time: float, order: int) -> control.StateSpace:
    return control.ss(control.tf(*control.pade(time, order)))


def _modes(rates: np.ndarray, gains: np.ndarray, damping: float) -> control.StateSpace:
    A = np.kron(np.diag(rates), [[0, 1], [-1, -2 * damping]])
    return control.ss(A, np.kron(1 / rates, [0, 1]), np.kron(gains, [1, 0]), 0)


def _process(rng: np.random.Generator) -> tuple:
    constants = np.cumprod([10, *rng.uniform(0.3, 0.9, 5)])
    plant = _delay(dead_time := rng.uniform(1, 8), 4)
    for constant in constants:
        plant *= _lag(constant)
    return plant, 0.5 / (dead_time + constants[2:].sum()), rng.integers(2, 5)


def _transport(rng: np.random.Generator) -> tuple:
    speed, cells = rng.uniform(0.2, 2), np.eye(30)
    A = (1 + speed) * np.eye(30, k=-1) - (2 + speed) * cells + np.eye(30, k=1)
    A[-1, -1] += 1
    plant = control.ss(A, (1 + speed) * cells[0], cells[-1], 0)
    return plant, 0.015 * speed, rng.integers(3, 6)


def _structure(rng: np.random.Generator) -> tuple:
    rates = np.cumprod([1, *rng.uniform(1.6, 3, 6)])
    gains = np.append(1, rng.choice([-1, 1], 6) * rng.uniform(0.3, 1.2, 6))
    plant = _modes(rates, gains, rng.uniform(0.01, 0.04)) * _lag(0.02)
    return plant, rng.uniform(0.3, 1), rng.choice([2, 4, 6])


def _unstable_rotor(rng: np.random.Generator) -> tuple:
    rates = rng.uniform(0.95, 1.3, 5) * [7, 19, 38, 62, 90]
    gains = rng.uniform(0.6, 1.2, 5) * [1.5, -1, 1.2, -0.8, 0.5]
    rotor = _modes(rates, gains, 0.005) + control.ss(3 / (s * s - 1))
    return rotor * _lag(0.025) * _delay(0.01, 2), 0.8, rng.choice([4, 6])


def _diffusion(rng: np.random.Generator) -> tuple:
    rates = np.geomspace(0.05, 200, 14)
    wall = control.ss(-np.diag(rates), rates ** rng.uniform(0.3, 0.6), [1 / 3] * 14, 0)
    return wall * _lag(0.05) * _delay(0.1, 2), rng.uniform(0.5, 2), rng.integers(2, 5)


def task(seed: int) -> Task:
    """Return a plant of each of five kinds in turn, with one input and output."""
    kind = (_process, _transport, _structure, _unstable_rotor, _diffusion)[seed % 5]
    plant, bandwidth, order = kind(np.random.default_rng([seed, 7]))
    gain = abs(plant(1j * bandwidth * np.array([0.5, 1, 2]))).mean()
    tracking = (s / 2 + bandwidth) / (s + bandwidth / 100)
    effort = 0.1 * gain * (s / (5 * bandwidth) + 1) / (s / (200 * bandwidth) + 1)
    return Task(plant, int(order), 2 * bandwidth, (tracking, effort))


def two_port_task(seed: int) -> Task:
    """Return two plants of a kind, at one speed and gain, and mixed on both sides."""
    first, second = task(seed), task(seed + 5000)
    A, B, C, D = control.ssdata(second.plant)
    speed, point = first.crossover / second.crossover, 1j * first.crossover
    other = control.ss(speed * A, speed * B, C, D)
    both = control.append(first.plant, other * abs(first.plant(point) / other(point)))
    couplings = np.random.default_rng([seed, 8]).uniform(-0.5, 0.5, (2, 2, 2))
    left, right = np.eye(2) + couplings * (1 - np.eye(2))
    weights = tuple(control.append(*[control.ss(each)] * 2) for each in first.weights)
    return Task(
        left * both * right, first.order + second.order, first.crossover, weights
    )


def integrating_task(seed: int) -> Task:
    """Return the plant behind an integrator, for a loop that is half as fast."""
    plant, order, crossover, weights = task(seed)
    return Task(plant * control.ss(crossover / s), order + 1, crossover / 2, weights)


def sampled_task(seed: int) -> Task:
    """Return the plant with some 60 samples to a period of its crossover."""
    given = task(seed)
    return given._replace(plant=given.plant.sample(0.1 / given.crossover))


def mixed_sensitivity_cost(task: Task, model: control.StateSpace) -> float:
    """Return the cost on the full plant of a design for the model."""
    return _cost(
        *(control.augw(each, *task.weights) for each in (model, task.plant)),
        model.ninputs,
    )


def loop_shaping_cost(task: Task, model: control.StateSpace) -> float:
    """Return one over the margin that Glover and McFarlane's design has on the plant.

    A PI controller shapes both for the crossover. A sampled loop is designed on its
    image under Tustin's map, which keeps the margin.
    """
    near = task.plant.frequency_response(task.crossover * np.geomspace(0.5, 2, 9))
    gain = np.exp(np.log(abs(near.frdata)).mean())
    shaping = control.ss((1 + task.crossover / 5 / s) / gain)

    def four_blocks(plant: control.StateSpace) -> control.StateSpace:
        """Disturbances enter at both ends, and both ends count."""
        A, B, C, D = control.ssdata(plant)
        if plant.dt:
            inverse, rate = np.linalg.inv(np.eye(len(A)) + A), 2 / plant.dt
            A = rate * inverse @ (A - np.eye(len(A)))
            B, C, D = rate * inverse @ B, 2 * C @ inverse, D - C @ inverse @ B
        shaped = control.ss(A, B, C, D) * shaping
        direct = np.array([[1, 0, 0], [0, 0, 1], [1, 0, 0.0]])
        return np.array([[1], [0], [1.0]]) * shaped * np.array([[0, 1, 1.0]]) + direct

    return _cost(four_blocks(model), four_blocks(task.plant), 1)


def _cost(model: control.StateSpace, plant: control.StateSpace, ports: int) -> float:
    """Return the norm of a generalized plant's loop, or inf if that is unstable.

    The controller is 5% short of the best one for the model.
    """
    sizes = model.nstates, model.ninputs, model.noutputs, ports, ports
    matrices = control.ssdata(model)
    try:
        least = slycot.sb10ad(*sizes, 1e3, *matrices, job=1)[0]
        K = control.ss(*slycot.sb10ad(*sizes, 1.05 * least, *matrices, job=4)[1:5])
    except slycot.exceptions.SlycotError:
        return np.inf
    loop = plant.lft(K, ports, ports)
    return float(control.linfnorm(loop)[0]) if measure.is_stable(loop) else np.inf


def weighted_errors(
    plant: np.ndarray, model: np.ndarray, omega: np.ndarray, crossover: float
) -> np.ndarray:
    """Return W (G - Gr) by its definition, from responses with the frequency first."""
    near = (omega >= crossover / 2) & (omega <= 2 * crossover)
    logarithms = np.log(np.linalg.svdvals(plant[near])).mean(axis=1)
    places = np.log(omega[near])
    g = np.exp(np.trapezoid(logarithms, places) / np.ptp(places))
    U, sizes, _ = np.linalg.svd(plant)
    sizes = np.pad(sizes, ((0, 0), (0, U.shape[1] - sizes.shape[1])))
    W = U.conj().mT / np.hypot(sizes, g)[:, :, None]
    return W @ (plant - model) / np.hypot(1, omega / (10 * crossover))[:, None, None]
