"""`crossover`: the weighted error by its definition, and the model in a design."""

import pickle

import control
import numpy as np
import pytest
from helpers import mismatch, rotated, sparse
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models import design_tasks, plants
from testbed.models.design_tasks import weighted_errors

from control_iha import ReductionWarning, iha_reduce

pytestmark = pytest.mark.filterwarnings("ignore:connect:FutureWarning")
PLANT, _, CROSSOVER, _ = design_tasks.task(2)


def responses(plant, model, crossover):
    """Return both responses, and frequencies on which the mean gain is exact."""
    omega = crossover * 2 ** np.linspace(-14, 12, 26 * 120 + 1)
    omega = omega[omega <= np.pi / model.dt] if model.dt else omega
    points = np.exp(1j * omega * model.dt) if model.dt else 1j * omega
    both = (np.reshape(g(points), (*model.D.shape, -1)) for g in (plant, model))
    return *(each.transpose(2, 0, 1) for each in both), omega


def true_errors(plant, model, crossover):
    """Return the peaks of the weighted error and of the plain one."""
    full, own, omega = responses(plant, model, crossover)
    errors = weighted_errors(full, own, omega, crossover), full - own
    return [np.linalg.norm(each, 2, axis=(1, 2)).max() for each in errors]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*poor or unstable")
@given(st.integers(0, 1000), st.floats(0.3, 3))
def test_the_report_has_both_true_errors(seed, crossover):
    """The plants are stable, integrating, unstable or sampled, and not all square."""
    plant, order = plants.seeded_plant(seed)
    order += 4
    model, report = iha_reduce(plant, order, crossover=crossover, full_output=True)
    weighted, plain = true_errors(plant, model, crossover)
    assert model.nstates == order and model.dt == plant.dt
    assert report.error == report.relative_error == pytest.approx(weighted, rel=0.02)
    assert report.plain_error == pytest.approx(plain, rel=0.02)
    assert report.lower_bound == 0 and report.crossover == crossover


@pytest.mark.parametrize(
    ("task", "cost"),
    [
        (design_tasks.task(2), design_tasks.mixed_sensitivity_cost),
        (design_tasks.task(8), design_tasks.mixed_sensitivity_cost),
        (design_tasks.two_port_task(4), design_tasks.mixed_sensitivity_cost),
        (design_tasks.sampled_task(4), design_tasks.loop_shaping_cost),
        (design_tasks.integrating_task(4), design_tasks.loop_shaping_cost),
    ],
    ids=["resonant", "unstable", "two ports", "sampled", "integrating"],
)
def test_a_design_on_the_model_is_nearly_that_on_the_plant(task, cost):
    model = iha_reduce(task.plant, tol=0.1, crossover=task.crossover)
    assert model.nstates < task.plant.nstates
    assert cost(task, model) < 1.1 * cost(task, task.plant)


@pytest.mark.filterwarnings("ignore:.*poor or unstable")
def test_designs_for_resonant_plants_beat_those_on_balreds_model():
    ratios = []
    for task in map(design_tasks.task, range(2, 30, 5)):
        own = iha_reduce(task.plant, task.order, crossover=task.crossover)
        models = own, control.balred(task.plant, task.order)
        costs = [design_tasks.mixed_sensitivity_cost(task, each) for each in models]
        ratios.append(costs[0] / costs[1] if min(costs) < np.inf else 1)
    assert max(ratios) < 1.05 and min(ratios) < 0.95


def test_an_unstable_loop_is_foretold():
    task = design_tasks.task(7)
    with pytest.warns(ReductionWarning, match=r"unstable.* 1\.86 rad/s\. Raise the"):
        model, report = iha_reduce(
            task.plant, task.order, crossover=task.crossover, full_output=True
        )
    assert design_tasks.mixed_sensitivity_cost(task, model) == np.inf
    assert "may be poor or unstable" in str(report)


@pytest.mark.parametrize("effort", ["low", "normal", "high"])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_dc_gain_and_the_feedthrough_are_kept(effort, dt):
    plant = PLANT.sample(dt) if dt else PLANT
    options = {"match_dc": True, "keep_feedthrough": True, "effort": effort}
    model = iha_reduce(plant, 8, crossover=CROSSOVER, **options)
    assert model.dcgain() == pytest.approx(plant.dcgain(), rel=1e-9)
    assert not model.D.any() and true_errors(plant, model, CROSSOVER)[0] < 0.1


@pytest.mark.slow
def test_a_tolerance_takes_the_first_order_of_a_list_that_meets_it():
    models, reports = iha_reduce(PLANT, range(6, 13), crossover=1, full_output=True)
    errors = [true_errors(PLANT, model, 1)[0] for model in models]
    assert np.all(np.diff([report.error for report in reports]) <= 0)
    model, report = iha_reduce(PLANT, tol=0.02, crossover=1, full_output=True)
    assert model.nstates == 6 + np.argmax(np.less(errors, 0.02))
    assert report.is_smallest is False


def test_the_same_plant_in_another_form_gives_the_same_model():
    expected = iha_reduce(PLANT, 6, crossover=CROSSOVER)
    for form in (rotated(PLANT), sparse(PLANT), lambda x: PLANT(x)):
        assert mismatch(expected, iha_reduce(form, 6, crossover=CROSSOVER)) < 0.01
    A, B, C, D = control.ssdata(PLANT)
    fast = iha_reduce(
        control.ss(1e4 * A, 1e4 * B, 1e-7 * C, D), 6, crossover=1e4 * CROSSOVER
    )
    undone = control.ss(fast.A / 1e4, fast.B / 1e4, 1e7 * fast.C, 1e7 * fast.D)
    assert mismatch(expected, undone) < 1e-3


def test_constant_weights_undo_mixed_units():
    plant, _, crossover, _ = design_tasks.two_port_task(4)
    outputs, inputs = np.diag([1e-5, 1e2]), np.diag([3, 1e3])
    weights = {"output_weight": outputs, "input_weight": inputs}
    mixed = np.linalg.inv(outputs) * plant * np.linalg.inv(inputs)
    model, report = iha_reduce(
        mixed, 6, crossover=crossover, full_output=True, **weights
    )
    even = iha_reduce(plant, 6, crossover=crossover)
    assert mismatch(even, outputs * model * inputs) < 1e-3
    assert report.error == pytest.approx(true_errors(plant, even, crossover)[0], 0.02)
    assert report.plain_error == pytest.approx(measure.hinf_error(mixed, model), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        lambda x: np.exp(-x) / (5 * x + 1),
        lambda x: np.exp(-x) / x,
        lambda x: np.exp(-x / 2) / (4 * x - 1),
    ],
    ids=["lag", "integrator", "unstable"],
)
def test_a_function(process):
    model, report = iha_reduce(process, 4, crossover=0.4, full_output=True)
    weighted, plain = true_errors(process, model, 0.4)
    assert report.error == pytest.approx(weighted, rel=0.02) and weighted < 0.05
    assert report.plain_error == pytest.approx(plain, rel=0.02)


def test_a_plant_of_rank_one_is_weighted_as_its_one_channel():
    twins = np.ones((2, 1)) * PLANT * np.ones((1, 2))
    one, two = (
        iha_reduce(g, 6, crossover=1, full_output=True)[1] for g in (PLANT, twins)
    )
    assert two.error == pytest.approx(one.error, rel=0.01)


def test_the_report_prints_pickles_and_marks_the_crossover():
    report = iha_reduce(PLANT, 8, crossover=0.7, full_output=True)[1]
    assert "plain_error" in str(report) and "best possible" not in str(report)
    assert pickle.loads(pickle.dumps(report)) == report
    for kind in ("magnitude", "bode"):
        lines = {x.get_label(): x for x in report.plot(kind).axes[0, 0].get_lines()}
        assert list(lines["crossover"].get_xdata()) == [0.7, 0.7]
    weighted = report.plot().lines[0, 0][-1].get_ydata()
    assert weighted.max() == pytest.approx(report.error, rel=0.01)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"crossover": 0}, ValueError, "positive"),
        ({"crossover": -1.0}, ValueError, "positive"),
        ({"crossover": np.nan}, ValueError, "finite"),
        ({"crossover": True}, TypeError, "one frequency"),
        ({"crossover": (1, 2)}, TypeError, "one frequency"),
        ({"crossover": 40}, ValueError, "Nyquist frequency, which is 31.4"),
        ({"crossover": 1, "gap": True}, ValueError, "crossover .* with gap"),
        ({"crossover": 1, "band": (0, 1)}, ValueError, "crossover .* with band"),
        ({"crossover": 1, "method": "loewner"}, ValueError, "honour crossover"),
        (
            {"crossover": 1, "input_weight": control.tf(1, [1, -0.5], 0.1)},
            ValueError,
            "input_weight must be constant",
        ),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        iha_reduce(PLANT.sample(0.1), 4, **options)
