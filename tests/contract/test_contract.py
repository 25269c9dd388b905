"""The rules that every public function keeps, on every plain system."""

import inspect
import pickle
import re
import traceback
import warnings
import zlib
from functools import lru_cache

import control
import numpy as np
import pytest
from plain_systems import FORMS, SYSTEMS
from public_calls import CALLS
from testbed import measure

import control_iha
from control_iha import ReductionWarning

#: A figure may exceed its rival's by this factor, at each effort.
SLACK = {"low": 1.1, "normal": 1.02, "high": 1.02}
EXACT = 1e-6
COSTLY = "reduce_controller", "reduce_family", "fit_dead_time"


def is_active(plain, call):
    return call.options.get("passive") not in (None, *plain.passive)


#: Each refusal that a plain system may meet, and when its cause is true.
REFUSALS = {
    "below the number of": lambda plain, call, order: order < plain.kept,
    "needs as many outputs as inputs": lambda plain, *_: not plain.model.issiso(),
    "is for continuous time|circuit runs in continuous": (
        lambda plain, *_: plain.model.dt
    ),
    "not those of a passive system": lambda plain, call, _: is_active(plain, call),
    "A is empty": lambda plain, *_: plain.model.nstates == 0,
    "order 0 is its D alone": lambda plain, call, order: order == 0,
    "tuning=True gives a model of order 1 or 2": lambda *given: given[2] not in (1, 2),
    "is for a process with one input": lambda plain, *_: not plain.model.issiso(),
    "too few stable states to keep both": (
        lambda plain, call, order: order == plain.kept < plain.order
    ),
    "no stabilising controller was found": (
        lambda plain, call, order: (
            order < plain.order and (plain.kept or "match_dc" in call.options)
        )
    ),
}


def attempted(call, plain, form, order, **more):
    """Return the outcome and our warnings, or None after a true refusal."""
    with warnings.catch_warnings(record=True) as log:
        warnings.simplefilter("always")
        try:
            outcome = call(plain, form, order, **more)
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            is_ours = "control_iha" in last.filename and last.line.startswith("raise")
            causes = [c for text, c in REFUSALS.items() if re.search(text, str(error))]
            if not (is_ours and any(cause(plain, call, order) for cause in causes)):
                raise
            outcome = None
    assert {entry.category for entry in log} <= {ReductionWarning}, log[0].message
    return outcome, " ".join(str(entry.message) for entry in log)


@lru_cache(maxsize=8)
def result(call, system, form, order):
    return attempted(CALLS[call], SYSTEMS[system], form, order)


def swept_error(plain, outcome, count):
    """Return the largest error and the largest gain."""
    omega = plain.frequencies(count)
    if not plain.kept:
        ends = [0] if plain.model.dt else [0, 1e7]
        omega = np.append(omega, ends)
    points = plain.points(omega)
    true = plain.model(points, squeeze=False)
    found = outcome.model(points, squeeze=False) * np.exp(-1j * omega * outcome.delay)
    return measure.gain(true - found).max(), measure.gain(true).max()


def cases():
    """Yield each call with each system. A seeded share is in the usual run.

    All cases try the system's own order. A default call gets every form, and every rule
    in the first. Options and further forms take turns at the other rules, each with a
    third of the systems, and high effort with one: CI has no time for more. The
    searches in `COSTLY` get half as many turns, in their first form alone, and none at
    high effort.
    """
    for index, call in enumerate(CALLS):
        for turn, (system, plain) in enumerate(SYSTEMS.items(), index):
            first, *others = (x for x in call.forms if FORMS[x](plain) is not None)
            if call.options:
                others = others[turn // 3 % 4 :][:1] if turn % 3 == 0 else []
            for place, form in enumerate([first, *others]):
                is_thorough = (turn + place) % 3 == 0 or not (place or call.options)
                if call.options.get("effort") == "high":
                    is_thorough = system == "unstable" and not place
                    is_thorough &= call.function not in COSTLY
                elif call.function in COSTLY:
                    is_thorough = not place and turn % (6 if call.options else 2) == 0
                name = f"{call}-{system}-{form}"
                is_usual = zlib.crc32(name.encode()) % 20 == 0
                marks = [] if is_usual else [pytest.mark.slow]
                yield pytest.param(
                    index, system, form, is_thorough, id=name, marks=marks
                )


def test_every_public_function_is_in_the_table():
    public = (getattr(control_iha, name) for name in control_iha.__all__)
    functions = {each.__name__ for each in public if inspect.isfunction(each)}
    assert functions == {call.function for call in CALLS}


def check_own_order(call, system, form):
    plain, options = SYSTEMS[system], CALLS[call].options
    outcome, said = result(call, system, form, plain.order)
    if outcome is None:
        return
    if options.get("tuning") and len(plain.model.zeros()):
        # Rules take no zero, so only the gain at which the loop swings must be right.
        report = outcome.report
        assert said or (report.model_ultimate_gain or 0) < 1.6 * (
            report.ultimate_gain or np.inf
        )
        return
    is_held_stable = form == "frd" and options.get("stable", True) and plain.kept
    is_without_d = CALLS[call].function == "fit_dead_time" and form == "frd"
    is_without_d &= options.get("keep_feedthrough", True) and plain.model.D.any()
    if is_active(plain, CALLS[call]) or is_held_stable or is_without_d:
        error, size = swept_error(plain, outcome, 60)
        assert said or error <= 1e-3 * size
        return
    assert not said
    assert (outcome.figure or 0) <= EXACT
    if outcome.model is not None:
        error, size = swept_error(plain, outcome, 60)
        assert error <= EXACT * size


def check_lower_orders(call, system, form):
    plain, options = SYSTEMS[system], CALLS[call].options
    slack, figures = SLACK[options.get("effort", "normal")], []
    for order in range(plain.order + 1):
        outcome = result(call, system, form, order)[0]
        if outcome is None or outcome.figure is None:
            continue
        figures.append(outcome.figure)
        if outcome.peak is not None and order < plain.order:
            error = swept_error(plain, outcome, 2000)[0]
            assert outcome.peak == pytest.approx(error, rel=0.01), order
        if constraint := CALLS[call].constraint:
            rival = attempted(CALLS[call], plain, form, order, **constraint)[0]
            assert not rival or outcome.figure <= slack * rival.figure + EXACT, order
        is_minimax = CALLS[call].function == "iha_reduce" and {*options} <= {"effort"}
        if is_minimax and not (plain.model.dt or plain.kept) and order > 0:
            rival = control.balred(plain.model, order)
            error = measure.hinf_error(plain.model, rival)
            assert outcome.peak <= error + EXACT, order
    if "maxiter" in options:
        return
    assert np.all(np.array(figures[1:]) <= slack * np.array(figures[:-1]) + EXACT)
    # Zero lacks a DC gain to keep, and the kept poles that other weights depend on.
    is_excused = {"match_dc", "crossover", "relative"} & {*options}
    if CALLS[call].function not in ("reduce_controller", "fit_dead_time"):
        assert is_excused or max(figures, default=0) <= slack, "worse than zero"


def check_other_scales(call, system, form):
    plain, options = SYSTEMS[system], CALLS[call].options
    order = max(plain.order - 1, plain.kept) if CALLS[call].has_orders else plain.order
    has_own_unit = "gap" in options or options.get("passive") == "scattering"
    scaled = plain.scaled(1e3, 1 if has_own_unit else 1e-5)
    own = result(call, system, form, order)[0]
    other = attempted(CALLS[call], scaled, form, order)[0]
    assert (own is None) == (other is None)
    if own is None:
        return
    slack = SLACK[options.get("effort", "normal")] - 1
    if own.figure is not None:
        assert other.figure == pytest.approx(own.figure, rel=slack, abs=EXACT)
    else:
        found = [swept_error(*pair, 60) for pair in ((plain, own), (scaled, other))]
        shares = [error / (size or 1) for error, size in found]
        assert shares[1] == pytest.approx(shares[0], rel=slack, abs=EXACT)


def kinds_of_plot(report):
    """Return the arguments for each kind that the docstring offers."""
    if not hasattr(report, "plot"):
        return []
    offered = re.search(r"kind : {(.*)}", report.plot.__doc__)
    return [[kind] for kind in re.findall(r'"(\w+)"', offered[1])] if offered else [[]]


def check_report(call, system, form):
    plain = SYSTEMS[system]
    lower = max(plain.order - CALLS[call].has_orders, plain.kept)
    for order in {plain.order, lower}:
        outcome = result(call, system, form, order)[0]
        if outcome is None or (report := outcome.report) is None:
            continue
        assert "nan" not in re.findall(r"\w+", str(report))
        assert str(pickle.loads(pickle.dumps(report))) == str(report)
        if order == lower:
            check_plots(report, plain)


def check_plots(report, plain):
    for kind in kinds_of_plot(report):
        if kind == ["nyquist"] and not plain.model.issiso():
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            lines = [line for row in report.plot(*kind).lines.flat for line in row]
        assert lines, kind
        assert all(np.isfinite(line.get_xydata()).all() for line in lines), kind


@pytest.mark.parametrize(("call", "system", "form", "is_thorough"), [*cases()])
def test_contract(call, system, form, is_thorough):
    check_own_order(call, system, form)
    if is_thorough and CALLS[call].has_orders:
        check_lower_orders(call, system, form)
    if is_thorough and form in ("ss", "frd"):
        check_other_scales(call, system, form)
        check_report(call, system, form)
