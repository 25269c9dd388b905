"""The package inside somebody else's program."""

import copy
import pickle
import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.linalg as la
from helpers import REDUCERS, mismatch, sparse
from scipy import signal
from testbed.models.generated import random_system

from control_iha import compare_reductions, iha_reduce, irka, loewner_realization

LAGS = control.ss(control.zpk([], [-1, -2, -3, -4, -5, -6], 720))


def run_python(code, *flags):
    run = subprocess.run(
        [sys.executable, *flags, "-c", code], capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize("reduce", REDUCERS)
def test_numpy_set_to_raise(reduce):
    with np.errstate(all="raise"):
        for form in (LAGS, sparse(LAGS)):
            assert reduce(form, 3).nstates == 3
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.slow
def test_without_docstrings_and_asserts():
    run_python(
        """
import control, control_iha
twice = control.ss(control.tf(1, [1, 3, 3, 1])) * control.ss([], [], [], [[1, 1]])
doubled = twice + twice
for reduce in (control_iha.iha_reduce, control_iha.irka, control_iha.hankel_reduce):
    if reduce(doubled, 2).nstates != 2:
        raise SystemExit(1)
control_iha.loewner_realization(control.frd(doubled, range(1, 30)))
""",
        "-OO",
    )


@pytest.mark.slow
def test_overlapping_calls_agree_and_restore_threads_and_warning_filters():
    run_python(
        """
import concurrent.futures, warnings, control, numpy, threadpoolctl, control_iha
numpy.random.seed(0)
systems = [control.rss(n, 2, 1) for n in (5, 30, 8, 20, 6)]
reduce = lambda sys: control_iha.iha_reduce(sys, 3).A.tolist()
state = lambda: (threadpoolctl.threadpool_info(), list(warnings.filters))
before = state()
with concurrent.futures.ThreadPoolExecutor(3) as pool:
    together = list(pool.map(reduce, systems))
assert state() == before and together == list(map(reduce, systems))
""".replace(
            "threadpoolctl.threadpool_limits(2)",
            "with threadpoolctl.threadpool_limits(2): 0",
        )
    )


@pytest.mark.parametrize("reduce", REDUCERS)
def test_repeated_labels_stay_as_they_are(reduce):
    sys = random_system(0, 6, 2, 2)[[0, 1, 0], [1, 1]]
    reduced = reduce(sys, 2)
    assert reduced.D.shape == (3, 2)
    assert (reduced.output_index, reduced.input_index) == (
        sys.output_index,
        sys.input_index,
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda order: iha_reduce(LAGS, order, full_output=True)[1],
        lambda order: iha_reduce(LAGS, order, method="loewner", full_output=True)[1],
        lambda order: irka(LAGS, order, full_output=True)[1],
        lambda order: loewner_realization(
            control.frd(LAGS, range(1, 30)), order, full_output=True
        )[1],
        lambda order: compare_reductions(LAGS, order),
    ],
)
def test_reports_are_values(make):
    report = make(2)
    copies = (
        copy.copy(report),
        copy.deepcopy(report),
        pickle.loads(pickle.dumps(report)),
    )
    assert all(twin == report and str(twin) == str(report) for twin in copies)
    assert len({report, *copies}) == 1 and report not in (make(3), None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["P", "G_1_1", "load 50%", "x_", "a_1_1$indexed", "G#2"]
)
def test_results_share_the_plots_of_python_control(name):
    results = [irka(control.ss(LAGS, name=own), 2) for own in (name, "Q", name + "b")]
    for plot in (control.step_response(results).plot(), control.bode_plot(results)):
        plot.figure.canvas.draw()
        assert len(plot.axes[0, 0].lines) >= 3
    assert results[1].name == "Q$reduced"


@pytest.mark.parametrize("dt", [0, True, 0.1])
@pytest.mark.parametrize("form", ["to_ss", "to_tf", "to_zpk"])
def test_scipy_systems(form, dt):
    zeros, poles = (
        [-0.3, 0.2 + 1j, 0.2 - 1j],
        [-0.5, -0.6, -0.1, -0.4 + 0.5j, -0.4 - 0.5j],
    )
    theirs = signal.dlti(zeros, poles, 2, dt=dt) if dt else signal.lti(zeros, poles, 2)
    reduced = iha_reduce(getattr(theirs, form)(), 5, output_weight=theirs)
    assert (
        reduced.dt == dt and mismatch(control.zpk(zeros, poles, 2, dt), reduced) < 1e-11
    )


def test_scipy_filter_of_high_order_is_never_expanded_into_polynomials():
    zeros, poles, gain = signal.ellip(8, 1, 60, [0.99, 1.01], "bandpass", True, "zpk")
    reduced, report = iha_reduce(signal.lti(zeros, poles, gain), 12, full_output=True)
    omega = np.linspace(0.95, 1.05, 20_001)
    exact = signal.freqs_zpk(zeros, poles, gain, omega)[1]
    assert abs(exact - reduced(1j * omega)).max() == pytest.approx(
        report.error, rel=0.01
    )


def test_lack_of_memory_comes_with_a_remedy(monkeypatch):
    def refuse(*_, **__):
        raise MemoryError

    monkeypatch.setattr(la.lapack, "dgebal", refuse)
    with pytest.raises(
        MemoryError, match=r"iha_reduce ran out of memory.*fewer channels"
    ):
        iha_reduce(LAGS, 2)
