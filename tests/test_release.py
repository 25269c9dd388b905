"""What commit 2b7e4e0 promised: its names, arguments, report fields and pickles."""

import inspect
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from helpers import mismatch

import control_iha

# Each function below has the released signature of the name that it stands under.
SIGNATURES = {
    "iha_reduce": (
        lambda sys, orders=None, *, tol=None, method="minimax",
        input_weight=None, output_weight=None, match_dc=False,
        keep_feedthrough=False, name=None, executor=None, progress=None,
        full_output=False: 0
    ),
    "irka": (
        lambda sys, orders, *, shifts=None, tol=1e-6, maxiter=300, name=None,
        executor=None, progress=None, full_output=False: 0
    ),
    "loewner_realization": (
        lambda data, order=None, *, points=None, derivatives=None, tol=None,
        dt=None, stable=True, refine=True, weights=None, name=None,
        full_output=False: 0
    ),
    "hankel_reduce": lambda sys, orders: 0,
    "compare_reductions": lambda sys, orders: 0,
    "load_system": lambda path, *, dt=0: 0,
    "SparseStateSpace": (
        lambda A, B, C, D=None, *, E=None, dt=0, name=None, inputs=None,
        outputs=None, solver=None: 0
    ),
    "SparseStateSpace.__call__": lambda self, x, squeeze=None: 0,
    "SparseStateSpace.__getitem__": lambda self, key: 0,
    "SparseStateSpace.to_statespace": lambda self: 0,
    "ReductionReport.plot": lambda self, kind="magnitude", *, ax=None: 0,
    "FitReport.plot": lambda self, *, ax=None: 0,
    "Comparison.plot": lambda self, *, ax=None: 0,
}  # fmt: skip
FIELDS = {
    "ReductionReport": "method order error relative_error lower_bound peak_frequency "
    "converged is_estimate interpolation_points feedthrough",
    "IrkaReport": "order interpolation_points iterations converged residual",
    "FitReport": "order max_error rms_error relative_error singular_values",
    "Comparison": "orders errors lower_bound norm times shared_time models is_estimate",
    "SparseStateSpace": "A B C D E dt name solver nstates ninputs noutputs "
    "input_labels output_labels",
}
# The model that the stored reports speak of.
STORED = control.ss(np.diag([-1.0, -2, -5]), np.ones(3), [1, 2, 3.0], 0)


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


def test_results_have_their_released_fields():
    results = [
        control_iha.iha_reduce(STORED, 1, full_output=True)[1],
        control_iha.irka(STORED, 1, full_output=True)[1],
        control_iha.loewner_realization(
            control.frd(STORED, range(1, 9)), full_output=True
        )[1],
        control_iha.compare_reductions(STORED, 1),
        control_iha.SparseStateSpace(STORED.A, STORED.B, STORED.C),
    ]
    for result, (kind, names) in zip(results, FIELDS.items(), strict=True):
        assert type(result) is getattr(control_iha, kind)
        assert [name for name in names.split() if not hasattr(result, name)] == []


@pytest.fixture
def stored():
    """Objects that commit 2b7e4e0 pickled."""
    return pickle.loads(
        (Path(__file__).parent / "released/version_1.pickle").read_bytes()
    )


def test_stored_reports_open_whole(stored):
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


def test_stored_sparse_system_opens_whole(stored):
    sys = stored["sparse"]
    assert repr(sys) == "<SparseStateSpace rig: 3 states, ['force'] -> ['gap'], dt=0>"
    assert mismatch(STORED + 0.5, sys[0, 0]) < 1e-14
    assert mismatch(STORED + 0.5, control_iha.iha_reduce(sys, 3)) < 1e-12
