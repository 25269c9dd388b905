"""Every public function with its main options, behind one signature.

To put a new function or option under the contract, add a row to `CALLS`.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import control
import numpy as np
from plain_systems import FORMS, Plain
from testbed import measure

import control_iha as iha

MODELS = "ss", "tf", "scipy", "sparse", "function"
WITH_STATES = "ss", "scipy", "sparse"


class Outcome(NamedTuple):
    """`figure` is the relative error that the call minimised, if it has one.

    `peak` is the largest plain error, if the report states it.
    """

    model: Any
    report: Any = None
    figure: float | None = None
    peak: float | None = None
    delay: float = 0.0


def reduction(plain, source, order, **options):
    if "tol" in options:
        order = None
    model, report = iha.iha_reduce(source, order, full_output=True, **options)
    weighted = {"band", "relative", "gap", "crossover", "output_weight"} & {*options}
    peak = report.plain_error if weighted else report.error
    return Outcome(model, report, report.relative_error, peak)


def h2_reduction(plain, source, order, **options):
    model, report = iha.irka(source, order, full_output=True, **options)
    return Outcome(model, report, report.relative_error)


def hankel_reduction(plain, source, order):
    return Outcome(iha.hankel_reduce(source, order))


def comparison(plain, source, order):
    table = iha.compare_reductions(source, order)
    (error,), (model,) = table.errors["IHA"], table.models["IHA"]
    return Outcome(model, table, error / (table.norm or 1), error)


def fit(plain, source, order, **options):
    if options.pop("is_open", False):
        order = None
    model, report = iha.loewner_realization(source, order, full_output=True, **options)
    return Outcome(model, report, report.misfit)


def dead_time(plain, source, order, **options):
    model, delay, report = iha.fit_dead_time(source, order, full_output=True, **options)
    is_whole = not isinstance(source, control.FRD) and not {"band", "tuning"} & {
        *options
    }
    peak = report.error if is_whole else None
    return Outcome(model, report, report.relative_error, peak, delay)


def partner(plain: Plain) -> control.StateSpace:
    """Return a system that is stable in a loop with this one, by an LQG design."""
    (A, B, C, D), dt = control.ssdata(plain.model), plain.model.dt
    gain = abs(C).max(initial=0) or abs(D).max() or 1
    if len(A) == 0:
        return control.ss(-plain.rate, plain.rate, 1 / gain, 0)
    rate, design = (1, control.dlqr) if dt else (plain.rate, control.lqr)
    A, B, C = A / rate, B / rate, C / gain
    F = design(A, B, np.eye(len(A)), np.eye(B.shape[1]))[0]
    L = design(A.T, C.T, np.eye(len(A)), np.eye(len(C)))[0].T
    observer = A - B @ F - L @ (C - D @ F / gain)
    return control.ss(rate * observer, rate * L / gain, F, 0, dt)


def as_controller(plain, source, order, **options):
    model, report = iha.reduce_controller(
        source, partner(plain), order, full_output=True, **options
    )
    return Outcome(model, report, report.cost)


def as_plant(plain, source, order, **options):
    """The partner is what is reduced, by as many states as the order is short."""
    full = partner(plain)
    found, report = iha.reduce_controller(
        full, source, full.nstates - plain.order + order, full_output=True, **options
    )
    loop = control.feedback(plain.model * found, np.eye(found.ninputs))
    assert measure.is_stable(loop)
    return Outcome(None, report, report.cost)


def as_schedule(plain, source, order):
    """The plant's gain falls a little from the first member to the second."""
    plants = [partner(plain), partner(plain) * 0.98]
    members, report = iha.reduce_controller(
        [source, source], plants, order, effort="low", full_output=True
    )
    return Outcome(members[0], report, report.cost)


def family(plain, source, order, **options):
    louder = plain.scaled(1, 1.2).model
    members, report = iha.reduce_family(
        [source, louder], order, full_output=True, **options
    )
    peak = report.member_errors[0] * report.norms[0]
    return Outcome(
        members[0], report, report.error, None if "band" in options else peak
    )


def scheduled(plain, source, order):
    system = iha.scheduled_system([source, source], [0, 1])
    inputs = np.append(np.zeros(plain.model.ninputs), 0.5)
    return Outcome(system.linearize(np.zeros(system.nstates), inputs)[:, :-1])


def mapped(plain, source, order):
    """The full output equation, on the states that the maps give, is the model."""
    reduced = iha.iha_reduce(source, order, effort="low")
    maps = iha.state_maps(source, reduced)
    C = plain.model.C @ maps.to_full
    return Outcome(control.ss(reduced.A, reduced.B, C, reduced.D, reduced.dt), maps)


def circuit(plain, source, order):
    """Return the netlist's response, by modified nodal analysis."""
    with tempfile.TemporaryDirectory() as folder:
        iha.write_spice(source, path := Path(folder, "a.cir"), kind="signal")
        text = path.read_text().replace("\n+", " ")
    rows = [line.split() for line in text.splitlines()]
    pins = next(row[2:] for row in rows if row and row[0].lower() == ".subckt")
    elements = [row for row in rows if row and row[0][0] in "RCGE"]
    nodes = [*dict.fromkeys([*pins, *(x for row in elements for x in row[:-1])])]
    unit = dict(zip(nodes, np.eye(len(nodes)), strict=True))
    G, C = np.zeros((2, len(nodes), len(nodes)))
    for name, plus, minus, *controls, value in elements:
        across = unit[plus] - unit[minus]
        sensed = unit[controls[0]] - unit[controls[1]] if controls else across
        if name[0] == "E":
            G += np.outer(across, unit[name])
            G += np.outer(unit[name], across - float(value) * sensed)
        else:
            size = 1 / float(value) if name[0] == "R" else float(value)
            (C if name[0] == "C" else G)[:] += size * np.outer(across, sensed)
    p, m = plain.model.D.shape
    is_free = (G.any(axis=1) | C.any(axis=1)) & (np.arange(len(nodes)) >= m)
    is_free[[m + p, nodes.index("0")]] = False

    def response(points, squeeze):
        Y = (G + points[:, None, None] * C)[:, is_free]
        voltages = -np.linalg.solve(Y[:, :, is_free], Y[:, :, :m])
        return np.moveaxis(voltages[:, :p], 0, -1)

    return Outcome(response)


def loaded(plain, source, order):
    matrices = dict(zip("ABCD", control.ssdata(source), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "model.npz"), **matrices)
        return Outcome(iha.load_system(path, dt=source.dt))


@dataclass(frozen=True)
class Call:
    """An option that is callable is a function of the `Plain` system.

    The figure is no worse than with the options in `constraint` too. Without
    `has_orders`, only the system's own order is asked for.
    """

    function: str
    run: Callable[..., Outcome]
    forms: tuple[str, ...]
    options: dict = field(default_factory=dict)
    constraint: dict = field(default_factory=dict)
    has_orders: bool = True

    def __call__(self, plain: Plain, form: str, order: int, **more) -> Outcome:
        options = {
            key: value(plain) if callable(value) else value
            for key, value in (self.options | more).items()
        }
        return self.run(plain, FORMS[form](plain), order, **options)

    def __str__(self) -> str:
        shown = (
            f"{k}={v}" if isinstance(v, str) else k for k, v in self.options.items()
        )
        return f"{self.run.__name__}({','.join(shown)})"


def band(plain):
    return tuple(plain.frequencies(5)[[1, 3]])


def middle(plain):
    return plain.frequencies(5)[2]


def variants(function, run, forms, constraint, *others):
    """Return the default call, and one for each of the other sets of options."""
    default = Call(function, run, forms, {}, constraint)
    return [default, *(Call(function, run, forms, options) for options in others)]


EFFORTS = {"effort": "low"}, {"effort": "high"}
PINS = {"match_dc": True}, {"keep_feedthrough": True}
PASSIVE = [{"passive": kind} for kind in ("impedance", "scattering", "compliance")]
CALLS = [
    *variants(
        "iha_reduce",
        reduction,
        MODELS,
        {"match_dc": True},
        *EFFORTS,
        *PINS,
        *PASSIVE,
        {"method": "feedthrough"},
        {"method": "loewner"},
        {"band": band},
        {"relative": 0.01},
        {"output_weight": 3.0},
        {"gap": True},
        {"crossover": middle},
    ),
    Call("iha_reduce", reduction, MODELS, {"tol": 1e-6}, has_orders=False),
    *variants("irka", h2_reduction, MODELS, {}, {"maxiter": 0}),
    Call("hankel_reduce", hankel_reduction, MODELS),
    Call("compare_reductions", comparison, MODELS),
    *variants(
        "loewner_realization",
        fit,
        ("frd",),
        {"feedthrough": 0},
        *EFFORTS,
        *PASSIVE,
        {"stable": False},
        {"weights": "relative"},
        {"output_weight": 3.0},
    ),
    Call("loewner_realization", fit, ("frd",), {"is_open": True}, has_orders=False),
    *variants(
        "fit_dead_time",
        dead_time,
        (*MODELS, "frd"),
        {},
        *EFFORTS,
        {"band": band},
        {"match_dc": False, "keep_feedthrough": False},
    ),
    Call(
        "fit_dead_time", dead_time, (*MODELS, "frd"), {"tuning": True}, has_orders=False
    ),
    Call("fit_dead_time", dead_time, ("frd",), {"weights": "relative"}),
    *variants("reduce_controller", as_controller, MODELS[:4], PINS[1], *EFFORTS, *PINS),
    *variants("reduce_controller", as_plant, MODELS[:4], PINS[1]),
    Call("reduce_controller", as_schedule, MODELS[:4]),
    *variants(
        "reduce_family",
        family,
        WITH_STATES,
        {},
        *EFFORTS,
        *PINS,
        {"frozen": True},
        {"band": band},
    ),
    Call("reduce_family", family, MODELS[:4], {"same_states": False}),
    Call("scheduled_system", scheduled, WITH_STATES, has_orders=False),
    Call("state_maps", mapped, WITH_STATES, has_orders=False),
    Call("write_spice", circuit, MODELS[:3], has_orders=False),
    Call("load_system", loaded, ("ss",), has_orders=False),
]
