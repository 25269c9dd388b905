"""Seeded problems with every option, and errors that a lower bound must not exceed."""

import warnings
from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution
from scipy.signal import argrelmax

from control_iha import SparseStateSpace, hankel_reduce, iha_reduce, irka
from testbed import measure
from testbed.models.generated import random_system
from testbed.models.networks import port_hamiltonian


class Problem(NamedTuple):
    """A stable system, and an order and options for `iha_reduce`."""

    system: control.StateSpace
    order: int
    options: dict[str, Any]

    def points(self, omega: NDArray) -> NDArray:
        return np.exp(1j * omega * self.system.dt) if self.system.dt else 1j * omega

    def frequencies(self, *models: control.StateSpace, count: int = 400) -> NDArray:
        """Return a sweep from zero to the end, with the band's edges and resonances."""
        dt = self.system.dt
        poles = np.concatenate([each.poles() for each in (self.system, *models)]) + 0j
        poles = np.log(poles[poles != 0]) / dt if dt else poles
        around = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-3, 3, 25)
        edges = 0, *self.options.get("band", ()), np.pi / dt if dt else 1e9
        omega = np.concatenate([np.geomspace(1e-3, 1e3, count), around.ravel(), edges])
        return np.unique(np.clip(omega, 0, edges[-1]))

    def weighing(self, omega: NDArray) -> tuple[NDArray, NDArray, NDArray, float]:
        """Return G, the weights on its two sides, and the ceiling on a model's gain."""
        points, (p, m) = self.points(omega), self.system.D.shape
        full = _stack(self.system, points)
        gains, (low, high) = _gains(full), self.options.get("band", (0, np.inf))
        factors = np.where((omega >= low) & (omega <= high), 1.0, 0.0)
        if floor := self.options.get("relative"):
            factors /= np.hypot(gains, floor * (gains * factors).max())
        left, right = (
            _weight(self.options.get(f"{side}_weight"), points, size)
            for side, size in (("output", p), ("input", m))
        )
        ceiling = 2 * gains.max() if "band" in self.options else np.inf
        return full, factors[:, None, None] * left, right, ceiling

    def error(self, model: control.StateSpace, count: int = 400) -> float:
        """Return the error by a sweep, or infinity if the model breaks an option."""
        omega, options = self.frequencies(model, count=count), self.options
        for _ in range(2):
            full, left, right, ceiling = self.weighing(omega)
            own, slack = _stack(model, self.points(omega)), 1e-8 * abs(full).max()
            errors = _gains(left @ (full - own) @ right)
            omega = np.union1d(omega, _around_peaks(omega, errors, _gains(full)))
        is_broken = (
            _gains(own).max() > ceiling
            or (options.get("match_dc") and abs(full[0] - own[0]).max() > slack)
            or (options.get("keep_feedthrough") and (model.D != self.system.D).any())
            or (
                "passive" in options
                and measure.passivity_margin(model, "impedance") < -slack
            )
        )
        return np.inf if is_broken else errors.max()


def draw(seed: int, *, is_tiny: bool = False) -> Problem:
    """A tiny problem has one channel, continuous time, and an order up to 2."""
    rng = np.random.default_rng([25, seed])
    states, p, m = rng.integers([4, 1, 1], [11, 4, 4]).tolist()
    p, m = (1, 1) if is_tiny or seed % 5 else (p, m)
    order = seed % 3 if is_tiny else int(rng.integers(min(states - 1, 6)))
    names = (
        "band",
        "relative",
        "match_dc",
        "keep_feedthrough",
        "output_weight",
        "input_weight",
    )
    options: dict[str, Any] = {name: True for name in names if rng.random() < 0.2}
    kind = rng.choice(["real", "resonant", "mixed", "passive"], p=[0.2, 0.3, 0.4, 0.1])
    if kind == "passive" and not is_tiny:
        system, m = port_hamiltonian(seed, states, p, has_d=True), p
        options["passive"] = "impedance"
    else:
        kind = "mixed" if kind == "passive" else kind
        system = random_system(seed, 2 * (states // 2 + 1), p, m, poles=kind)
    dt = 0.1 if rng.random() < 0.2 and not is_tiny else 0
    system = 10 ** rng.uniform(-4, 4) * (
        system.sample(dt, "bilinear") if dt else system
    )
    if "band" in options:
        low = 10 ** rng.uniform(-1, 0.5)
        options["band"] = low * rng.integers(2), low * rng.uniform(2, 8)
    if "relative" in options:
        options["relative"] = 10 ** rng.uniform(-3, -1)
    for side, size in (("output", p), ("input", m)):
        if f"{side}_weight" in options:
            shape = (1, 1) if rng.random() < 0.4 else (int(rng.integers(1, 4)), size)
            shape = (1, 1) if is_tiny else shape[:: 1 if side == "output" else -1]
            weight = random_system(seed + size + len(side), 2, *shape, poles="real")
            weight.D = rng.integers(2) * rng.standard_normal(shape)
            options[f"{side}_weight"] = weight.sample(dt, "bilinear") if dt else weight
    if options.get("match_dc") and options.get("keep_feedthrough"):
        order = max(order, min(p, m))
    return Problem(system, order, options)


class Outcome(NamedTuple):
    """The report's figures, and the least error that another method reached."""

    bound: float
    error: float
    other: float

    @property
    def is_false(self) -> bool:
        """A report caps its bound at its error, so reaching that is a fault too.

        A sweep may fall short of a peak, though by less than this slack.
        """
        return self.bound >= self.error > 0 or self.bound > (1 + 2e-4) * self.other


def _reduced(
    system: control.StateSpace | SparseStateSpace, order: int, **options: Any
) -> tuple[control.StateSpace, float, float]:
    """Return a model, its bound and its error. A withdrawn bound counts as infinite."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model, report = iha_reduce(system, order, full_output=True, **options)
    is_withdrawn = any("no bound is reported" in str(each.message) for each in caught)
    return model, np.inf if is_withdrawn else report.lower_bound, report.error


def against_other_methods(seed: int, effort: str = "high") -> Outcome | None:
    """Every fourth system is held sparse. Return None if the order is refused."""
    problem = system, order, options = draw(seed)
    held = system
    if seed % 4 == 3:
        held = SparseStateSpace(system.A, system.B, system.C, system.D, dt=system.dt)
    with warnings.catch_warnings(action="ignore"):
        try:
            _, bound, error = _reduced(held, order, **options)
            best, best_bound, best_error = _reduced(
                system, order, effort=effort, **options
            )
        except ValueError:
            return None
        models = [best, hankel_reduce(system, order), irka(system, order)]
        models.append(iha_reduce(system, order, method="feedthrough"))
        if order and not system.dt:
            models += [
                control.balred(system, order, m) for m in ("truncate", "matchdc")
            ]
    models = [model for model in models if model.nstates <= order]
    other = min(map(problem.error, models))
    if other < max(bound, best_bound):
        # A coarse sweep can fall short of a peak.
        other = min(problem.error(model, 20_000) for model in models)
    outcomes = Outcome(bound, error, other), Outcome(best_bound, best_error, other)
    return max(outcomes, key=lambda outcome: outcome.is_false)


def against_brute_force(seed: int) -> Outcome:
    """Search all stable models of the order by differential evolution."""
    problem = system, order, options = draw(seed, is_tiny=True)
    _, bound, error = _reduced(system, order, **options)
    omega = problem.frequencies(count=150)
    omega = np.union1d(omega, [*options.get("band", ()), 1e9])
    full, left, right, ceiling = problem.weighing(omega)
    full, weights, s = full.ravel(), abs(left * right).ravel(), 1j * omega
    size = abs(full).max()

    def fraction(x: NDArray) -> tuple[NDArray, NDArray]:
        """Return coefficients in rising powers, with a column for each candidate."""
        below = np.vstack([10 ** (2 * x[:order]), np.ones_like(x[:1])])
        gains = 2 * size * x[order:] ** 3
        if options.get("match_dc"):
            gains[0] = full[0].real
        if options.get("keep_feedthrough"):
            gains[-1] = system.D.item()
        return below * gains, below

    def cost(x: NDArray) -> NDArray:
        above, below = (np.vander(s, order + 1, True) @ c for c in fraction(x))
        own = above / below
        errors = (weights[:, None] * abs(full[:, None] - own)).max(axis=0)
        return errors * np.maximum(abs(own).max(axis=0) / (0.99 * ceiling), 1) ** 8

    x = differential_evolution(
        cost, [(-1.5, 1.5)] * (2 * order + 1), seed=seed, popsize=25, maxiter=400,
        tol=1e-4, polish=False, vectorized=True, updating="deferred",
    ).x  # fmt: skip
    model = control.ss(control.tf(*(c.ravel()[::-1] for c in fraction(x[:, None]))))
    if options.get("keep_feedthrough"):
        model = control.ss(model.A, model.B, model.C, system.D)
    return Outcome(bound, error, problem.error(model))


def _around_peaks(omega: NDArray, *curves: NDArray) -> NDArray:
    tops = np.concatenate([argrelmax(curve)[0] for curve in curves])
    return np.linspace(omega[tops - 1], omega[tops + 1], 21)


def _stack(system: control.StateSpace, points: NDArray) -> NDArray:
    return measure.solved(system.A, system, points)


def _weight(weight: control.StateSpace | None, points: NDArray, size: int) -> NDArray:
    values = np.ones((len(points), 1, 1)) if weight is None else _stack(weight, points)
    return values * np.eye(size) if values.shape[1:] == (1, 1) else values


def _gains(stack: NDArray) -> NDArray:
    return np.linalg.norm(stack, 2, axis=(1, 2))
