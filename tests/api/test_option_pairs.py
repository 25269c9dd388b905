"""Any two options of `iha_reduce` work together, or are refused by name."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import control
import numpy as np
import pytest
from helpers import sparse
from testbed import measure
from testbed.models.design_tasks import weighted_errors
from testbed.models.networks import rlc_ladder

from control_iha import iha_reduce

SYS = rlc_ladder(4, 1, 0.4)
OPTIONS = {
    "orders": [2, 3],
    "tol": 0.2,
    "method": "feedthrough",
    "shifts": [1, 2, 3],
    "input_weight": control.tf([1, 2], [1, 1]),
    "output_weight": control.tf([1, 1], [2, 3]),
    "match_dc": True,
    "keep_feedthrough": True,
    "effort": "low",
    "band": (0.3, 1.5),
    "relative": 0.1,
    "passive": "impedance",
    "gap": True,
    "crossover": 0.5,
    "name": "small",
    "executor": None,
    "progress": True,
    "full_output": True,
}
OUTSIDE_THE_SEARCH = {"name", "executor", "progress", "full_output"}
SHARED_BY_ALL_METHODS = {"orders", "tol", "shifts", *OUTSIDE_THE_SEARCH}
# The weights of the table are dynamic.
NOT_WITH_GAP = {
    "input_weight",
    "output_weight",
    "match_dc",
    "band",
    "relative",
    "passive",
}
NOT_WITH_CROSSOVER = {*NOT_WITH_GAP, "gap"} - {"match_dc"}


def test_every_option_is_in_the_table():
    assert {"sys", *OPTIONS} == set(inspect.signature(iha_reduce).parameters)


def error_and_norm(model, options):
    low, high = options.get("band", (1e-4, 1e5))
    s = 1j * np.geomspace(low, high, 1500)
    if "gap" in options:
        return measure.nu_gap(SYS, model), 1
    full = SYS(s)
    if "crossover" in options:
        responses = (each[:, None, None] for each in (full, model(s)))
        return abs(weighted_errors(*responses, s.imag, options["crossover"])).max(), 1
    weights = np.ones(len(s))
    for side in {"input_weight", "output_weight"} & set(options):
        weights = weights * abs(options[side](s))
    if "relative" in options:
        weights = weights / np.hypot(abs(full), options["relative"] * abs(full).max())
    return (weights * abs(full - model(s))).max(), (weights * abs(full)).max()


@pytest.mark.slow
@pytest.mark.parametrize("pair", list(combinations(OPTIONS, 2)), ids="-".join)
def test_two_options_work_or_are_refused_by_name(pair, capsys):
    options = {name: OPTIONS[name] for name in pair}
    options |= {} if {"orders", "tol"} & set(pair) else {"orders": 3}
    if "shifts" in pair and "method" not in pair:
        with pytest.raises(ValueError, match=r"shifts .* method="):
            iha_reduce(SYS, **options)
        return
    is_refused = pair == ("orders", "tol") or (
        "gap" in pair and NOT_WITH_GAP & set(pair)
    )
    is_refused = is_refused or ("crossover" in pair and NOT_WITH_CROSSOVER & set(pair))
    if is_refused or ("method" in pair and not SHARED_BY_ALL_METHODS & set(pair)):
        with pytest.raises(ValueError) as refusal:
            iha_reduce(SYS, **options)
        assert all(name in str(refusal.value) for name in pair)
        return

    if "method" not in pair and OUTSIDE_THE_SEARCH & set(pair):
        options["effort"] = "low"
    with ThreadPoolExecutor(2) as pool:
        options |= {"executor": pool} if "executor" in pair else {}
        result = iha_reduce(sparse(SYS) if "executor" in pair else SYS, **options)
    model, report = result if "full_output" in pair else (result, None)
    if "orders" in pair:
        assert [each.nstates for each in model] == [2, 3]
        model, report = model[-1], report and report[-1]
    error, norm = error_and_norm(model, options)
    assert measure.is_stable(model) and error < options.get("tol", 0.5) * norm
    assert not report or report.error == pytest.approx(error, rel=0.01)
    assert ("iha_reduce" in capsys.readouterr().err) == ("progress" in pair)
    assert (model.name == "small") == ("name" in pair)
    if "match_dc" in pair:
        assert model.dcgain() == pytest.approx(SYS.dcgain(), rel=1e-9)
    if "keep_feedthrough" in pair:
        assert not model.D.any()
    if "passive" in pair:
        assert measure.passivity_margin(model, "impedance") > -1e-12
