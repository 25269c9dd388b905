"""Quick seeded calls of every kind, on which a change of the heuristics is tried."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import control
import numpy as np

from control_iha import (
    iha_reduce,
    irka,
    loewner_realization,
    reduce_controller,
    reduce_family,
    state_maps,
)
from testbed import optimality, trials
from testbed.models import (
    awkward,
    awkward_functions,
    constrained,
    designs,
    exports,
    families,
    functions,
    generated,
    graded,
    networks,
    syntheses,
)
from testbed.models.modal_tests import modal_test

Call = Callable[[], tuple[Any, Any]]


class Outcome(NamedTuple):
    """The figure to be small, the lower bound, and what a user would notice else."""

    error: float
    bound: float
    order: int
    warnings: int


def outcome(call: Call) -> Outcome:
    """An exception counts as an infinite error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            _, report = call()
        except Exception:
            return Outcome(np.inf, 0.0, -1, 0)
    if isinstance(report, float):
        return Outcome(report, 0.0, 0, len(caught))
    names = "error", "cost", "rms_error", "iterations"
    error = next(getattr(report, name) for name in names if hasattr(report, name))
    return Outcome(error, getattr(report, "lower_bound", 0), report.order, len(caught))


def cases() -> dict[tuple[str, int], Call]:
    """Return the calls by kind and number."""
    kinds = _dense, _hard, _sparse, _functions, _loops, _families, _fits, _maps
    return {
        (kind.__name__.strip("_"), number): call
        for kind in kinds
        for number, call in enumerate(kind())
    }


_reduce = partial(partial, iha_reduce, full_output=True)
_fit = partial(partial, loewner_realization, full_output=True)


def _dense() -> Iterator[Call]:
    for seed in range(24):
        system, order, options = optimality.draw(seed)
        yield _reduce(system, order, **options)
    for seed in range(9):
        kind, ports = ("real", "resonant", "mixed")[seed % 3], 1 + seed // 3
        system = generated.random_system(seed, 40, ports, ports, poles=kind)
        yield _reduce(system, 4 + seed)
        yield _reduce(system, 4, method=("feedthrough", "loewner")[seed % 2])
        yield partial(irka, system, 3 + seed, full_output=True)
        if seed % 2:
            yield _reduce(system, tol=0.05, effort="low" if seed == 5 else "normal")
    for seed in range(8):
        system, kind, order, options = networks.passive_case(seed)
        yield _reduce(system, order, passive=kind, **options)
    yield _reduce(generated.resonances(200), 40)
    yield _reduce(generated.resonances(100, 8, 8), 10)


def _hard() -> Iterator[Call]:
    for seed in range(2):
        for kind in awkward.KINDS:
            known, order = trials.draw(kind, seed)
            yield _reduce(known.system, order)
        for kind in graded.KINDS:
            (known, _), order = graded.draw(kind, seed)
            yield _reduce(known.system, order)


def _sparse() -> Iterator[Call]:
    for seed in range(2):
        for form in exports.FORMS:
            (_, exported, *_), order = exports.draw(form, seed)
            yield _reduce(exported.system, order)
    yield _reduce(generated.heat_plate(50), 5)
    yield _reduce(generated.heat_plate(40, 30), 6)
    yield _reduce(generated.heat_plate(40, 30), 4, band=(1, 100))
    yield _reduce(generated.rc_mesh(), 4, passive="impedance")
    yield _reduce(generated.spring_lattice(20, 0.05, 0.01), 8)
    for model in (
        constrained.stokes(16, 2),
        constrained.tied_masses(300),
        constrained.floating_capacitors(300),
        constrained.power_grid(12),
        constrained.power_grid(150),
    ):
        yield _reduce(model, 5)


def _functions() -> Iterator[Call]:
    drawn = [functions.draw(seed) for seed in range(10)]
    for kind in awkward_functions.KINDS:
        drawn += [awkward_functions.draw(kind, seed) for seed in range(3)]
    for case in drawn:
        yield _reduce(case.function, case.order, **case.options)


def _loops() -> Iterator[Call]:
    drawn = [designs.design(seed) for seed in range(10)]
    drawn += filter(None, map(syntheses.synthesis, range(6)))
    for seed, case in enumerate(drawn):
        order = 1 + seed % (case.controller.nstates - 1)
        loop = case.controller, case.plant
        yield partial(reduce_controller, *loop, order, full_output=True)
    yield partial(reduce_controller, *loop, tol=0.1, full_output=True)


def _families() -> Iterator[Call]:
    for seed in range(4):
        family = families.seeded(seed, 3, ports=(1 + seed % 2, 1))
        size = {"order": 2 + seed} if seed else {"tol": 0.1}
        yield partial(reduce_family, family, full_output=True, **size)
    rods = families.convected_rod((0, 10, 20), 20)
    yield partial(reduce_family, rods, 3, same_states=False, full_output=True)
    drifting = [rod + control.ss(k - 0.5, 1, 1, 0) for k, rod in enumerate(rods)]
    yield partial(reduce_family, drifting, 3, full_output=True)


def _fits() -> Iterator[Call]:
    omega = np.geomspace(0.3, 300, 200)
    for seed in range(10):
        ports, level = 1 + (seed % 4 == 3), (0, 1e-4, 1e-2)[seed % 3]
        system = generated.random_system(seed, 4 + 2 * seed, ports, ports)
        values = generated.with_noise(system(1j * omega), level, seed, seed % 2 == 0)
        size = [{}, {}, {"order": 6 + seed}, {}, {"tol": 0.05}][seed % 5]
        yield _fit(control.frd(values, omega), **size)
    for seed in range(3):
        yield _fit(modal_test(seed).data)
        ladder = networks.scattering(networks.rlc_ladder(4 + seed, 1 + seed % 2))
        values = generated.with_noise(ladder(1j * omega / 10), 1e-2, seed)
        yield _fit(control.frd(values, omega / 10), passive="scattering")
    for function in (functions.delayed_lag, lambda s: (1 + s) ** -0.5):
        yield _fit(control.frd(function(1j * omega / 30), omega / 30))


def _maps() -> Iterator[Call]:
    def steady_miss(system: Any, reduced: control.StateSpace) -> tuple[None, float]:
        dense = system.to_statespace()
        steady, own = (np.linalg.solve(m.A, m.B) for m in (dense, reduced))
        miss = state_maps(system, reduced).to_full @ own - steady
        return None, float(np.linalg.norm(miss) / np.linalg.norm(steady))

    for system in (generated.heat_plate(25, 10), generated.spring_lattice(8, 0.05)):
        yield partial(steady_miss, system, iha_reduce(system, 6))
