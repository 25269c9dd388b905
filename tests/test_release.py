"""What the releases promised: names, arguments, report fields and pickles."""

import inspect
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from helpers import mismatch
from testbed import measure

import control_iha

# Each function below has the last released signature of the name that it stands under.
SIGNATURES = {
    "iha_reduce": (
        lambda sys, orders=None, *, tol=None, method="minimax",
        input_weight=None, output_weight=None, match_dc=False,
        keep_feedthrough=False, effort="normal", band=None, relative=None,
        passive=None, gap=False, name=None, executor=None, progress=None,
        full_output=False: 0
    ),
    "irka": (
        lambda sys, orders, *, shifts=None, tol=1e-6, maxiter=300, name=None,
        executor=None, progress=None, full_output=False: 0
    ),
    "loewner_realization": (
        lambda data, order=None, *, points=None, derivatives=None, tol=None,
        dt=None, stable=True, refine=True, weights=None, passive=None,
        max_order=None, dc_gain=None, feedthrough=None, effort="normal", name=None,
        progress=None, full_output=False: 0
    ),
    "reduce_controller": (
        lambda controller, plant, orders=None, *, tol=None, sign=-1, match_dc=False,
        keep_feedthrough=False, effort="normal", name=None, progress=None,
        full_output=False: 0
    ),
    "reduce_family": (
        lambda systems, order=None, *, tol=None, same_states=True, input_weight=None,
        output_weight=None, match_dc=False, keep_feedthrough=False, band=None,
        frozen=False, effort="normal", progress=None, full_output=False: 0
    ),
    "fit_dead_time": (
        lambda source, order=None, *, match_dc=True, keep_feedthrough=True, band=None,
        effort="normal", progress=None, full_output=False: 0
    ),
    "DeadTimeReport.plot": lambda self, kind="bode", *, ax=None: 0,
    "scheduled_system": (
        lambda systems, parameters, *, operating_points=None, full=None, name=None: 0
    ),
    "state_maps": lambda sys, reduced: 0,
    "write_spice": lambda sys, path, *, kind, z0=50.0, name=None: 0,
    "FamilyReport.plot": lambda self, *, ax=None: 0,
    "hankel_reduce": lambda sys, orders: 0,
    "compare_reductions": lambda sys, orders: 0,
    "load_system": lambda path, *, dt=0, variable=None: 0,
    "SparseStateSpace": (
        lambda A, B, C, D=None, *, E=None, dt=0, name=None, inputs=None,
        outputs=None, solver=None: 0
    ),
    "SparseStateSpace.from_second_order": (
        lambda M, damping, K, B, C=None, *, C_velocity=None, name=None, inputs=None,
        outputs=None, solver=None: 0
    ),
    "SparseStateSpace.__call__": lambda self, x, squeeze=None: 0,
    "SparseStateSpace.__getitem__": lambda self, key: 0,
    "SparseStateSpace.to_statespace": lambda self: 0,
    "ReductionReport.plot": lambda self, kind="magnitude", *, ax=None: 0,
    "FitReport.plot": lambda self, *, ax=None: 0,
    "ControllerReport.plot": lambda self, kind="magnitude", *, ax=None: 0,
    "Comparison.plot": lambda self, *, ax=None: 0,
}  # fmt: skip
FIELDS = {
    "ReductionReport": "method order error relative_error lower_bound peak_frequency "
    "converged is_estimate interpolation_points feedthrough passivity_margin",
    "IrkaReport": "order interpolation_points iterations converged residual",
    "FitReport": "order max_error rms_error relative_error singular_values peak_gain "
    "peak_frequency passivity_margin",
    "Comparison": "orders errors lower_bound norm times shared_time models is_estimate",
    "SparseStateSpace": "A B C D E dt name solver nstates ninputs noutputs "
    "input_labels output_labels",
    "ControllerReport": "order cost full_cost peak_frequency slowest_decay "
    "full_slowest_decay sensitivity_peak full_sensitivity_peak complementary_peak "
    "full_complementary_peak converged",
    "FamilyReport": "order error lower_bound member_errors between_errors norms "
    "kept_poles kept_error is_stable_between is_stable_at_any_speed converged "
    "is_estimate",
    "StateMaps": "to_full to_reduced",
    "DeadTimeReport": "order delay error relative_error rms_error is_estimate",
}
# The model that the stored reports speak of.
STORED = control.ss(np.diag([-1.0, -2, -5]), np.ones(3), [1, 2, 3.0], 0)
PLANT = control.tf(1, [1, 1])


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_calls_still_bind_and_mean_the_same(name):
    owner, _, method = name.partition(".")
    assert owner in control_iha.__all__
    thing = getattr(control_iha, owner)
    now = inspect.signature(getattr(thing, method) if method else thing).parameters
    then = inspect.signature(SIGNATURES[name]).parameters
    for place, old in enumerate(then.values()):
        new = now[old.name]
        assert new.kind == old.kind and old.default in (old.empty, new.default)
        assert old.kind == old.KEYWORD_ONLY or list(now)[place] == old.name
    assert all(
        now[added].default is not inspect.Parameter.empty for added in now.keys() - then
    )


def test_released_warning_is_a_user_warning():
    assert issubclass(control_iha.ReductionWarning, UserWarning)


@pytest.mark.slow
def test_results_have_their_released_fields():
    results = [
        control_iha.iha_reduce(STORED, 1, full_output=True)[1],
        control_iha.irka(STORED, 1, full_output=True)[1],
        control_iha.loewner_realization(
            control.frd(STORED, range(1, 9)), full_output=True
        )[1],
        control_iha.compare_reductions(STORED, 1),
        control_iha.SparseStateSpace(STORED.A, STORED.B, STORED.C),
        control_iha.reduce_controller(STORED, PLANT, 1, full_output=True)[1],
        control_iha.reduce_family([STORED], 1, full_output=True)[1],
        control_iha.state_maps(STORED, STORED),
        control_iha.fit_dead_time(STORED, 3, full_output=True)[2],
    ]
    for result, (kind, names) in zip(results, FIELDS.items(), strict=True):
        assert type(result) is getattr(control_iha, kind)
        assert [name for name in names.split() if not hasattr(result, name)] == []


def pickled(version):
    """Versions 1 to 4 were stored by 2b7e4e0, 7cb25d9, e69223d and ee682bc."""
    path = Path(__file__).parent / f"released/version_{version}.pickle"
    return pickle.loads(path.read_bytes())


def test_stored_reports_open_whole():
    stored = pickled(1)
    assert stored["minimax"].error == pytest.approx(0.09537, rel=1e-4)
    assert stored["feedthrough"].feedthrough == pytest.approx(0.1088, rel=1e-3)
    assert stored["irka"].interpolation_points == pytest.approx([2.301], rel=1e-3)
    assert stored["fit"].order == 3
    for name in ("minimax", "feedthrough", "irka", "fit"):
        report = stored[name]
        assert type(report).__name__ in control_iha.__all__
        assert str(pickle.loads(pickle.dumps(report))) == str(report)
    for name in ("minimax", "fit"):
        omega, gain = stored[name].plot().lines[0, 0][0].get_data()
        np.testing.assert_allclose(gain, abs(STORED(1j * omega)))


def test_stored_sparse_system_opens_whole():
    sys = pickled(1)["sparse"]
    assert repr(sys) == "<SparseStateSpace rig: 3 states, ['force'] -> ['gap'], dt=0>"
    assert mismatch(STORED + 0.5, sys[0, 0]) < 1e-14
    assert mismatch(STORED + 0.5, control_iha.iha_reduce(sys, 3)) < 1e-12


def test_second_version_of_the_reports_opens_whole():
    stored = pickled(2)
    del stored["structure"]
    for report in stored.values():
        fields = FIELDS[type(report).__name__].split()
        again = pickle.loads(pickle.dumps(report))
        assert str(again) == str(report) and all(hasattr(again, f) for f in fields)
    for name in ("band", "passive", "fit"):
        omega, gain = stored[name].plot().lines[0, 0][0].get_data()
        np.testing.assert_allclose(gain, abs(STORED(1j * omega)))
    assert stored["fit"].peak_gain == pytest.approx(STORED.dcgain())
    assert stored["passive"].passivity_margin > 0
    omega, gain = stored["controller"].plot().lines[0, 0][0].get_data()
    np.testing.assert_allclose(gain, abs(1 / (1 + (PLANT * STORED)(1j * omega))))


def test_stored_comparison_keeps_its_models():
    table = pickled(2)["comparison"]
    for method, models in table.models.items():
        errors = [measure.hinf_error(STORED, model) for model in models]
        np.testing.assert_allclose(errors, table.errors[method], rtol=1e-4)
        assert models[0].input_labels == ["force"]
    assert len(table.plot().lines[0, 0]) == 6


def test_stored_structure_opens_whole():
    frame, s = pickled(2)["structure"], 0.7j
    x = np.linalg.solve(
        [[s * s + 0.1 * s + 3, -1], [-1, 2 * s * s + 0.3 * s + 2]], [1, 0]
    )
    assert frame(s) == pytest.approx(x[1] + 0.5 * s * x[0])
    reduced = control_iha.iha_reduce(frame, 4)
    assert reduced.output_labels == ["sway"] and mismatch(frame, reduced) < 1e-10


def test_third_version_opens_whole():
    stored = pickled(3)
    for each in stored.values():
        assert pickle.loads(pickle.dumps(each)) == each
        assert all(hasattr(each, f) for f in FIELDS[type(each).__name__].split())
    np.testing.assert_allclose(stored["maps"].to_reduced, 2 * np.eye(3), atol=1e-6)
    assert stored["tol"].is_smallest
    for report in stored["family"], stored["apart"]:
        assert report.moving_errors is None and "moves is unknown" in str(report)
        members = report.plot().lines[0, 0][-2].get_ydata()
        np.testing.assert_allclose(members, report.member_errors)


def test_fourth_version_opens_whole():
    stored = pickled(4)
    for each in stored.values():
        again = pickle.loads(pickle.dumps(each))
        assert again == each and str(again) == str(each)
        assert all(hasattr(each, f) for f in FIELDS[type(each).__name__].split())
    for name in ("minimax", "gap", "dead_time", "delayed_data"):
        omega, gain = stored[name].plot("bode").lines[0, 0][0].get_data()
        np.testing.assert_allclose(gain, abs(STORED(1j * omega)))
    final = stored["controller"].plot("step").lines[0, 0][0].get_ydata()[-1]
    assert final == pytest.approx(0.73, abs=0.02)
    assert stored["dead_time"].ultimate_gain is stored["controller"].pid is None


@pytest.mark.parametrize(
    ("version", "name"), [(1, "minimax"), (2, "controller"), (3, "tol")]
)
@pytest.mark.parametrize("kind", ["bode", "step"])
def test_stored_reports_say_which_plots_they_lack(version, name, kind):
    with pytest.raises(
        ValueError, match=r"stored by release 0\.3\.0 or earlier.*again"
    ):
        pickled(version)[name].plot(kind=kind)
