"""`scheduled_system`, against a nonlinear plant and closed forms."""

import pickle

import control
import numpy as np
import pytest
from testbed.models import families

from control_iha import reduce_family, scheduled_system

LAGS = [control.ss(-rate, 1, 1, 0, inputs="heat", outputs="T") for rate in (1, 3, 4)]
POINTS = [([k], [k], [10 * k]) for k in range(3)]


def simulated(system, time, inputs):
    rest = control.find_operating_point(
        system, np.full(system.nstates, 60.0), inputs[:, 0]
    )
    options = {
        "solve_ivp_method": "LSODA",
        "solve_ivp_kwargs": {"rtol": 1e-6, "max_step": 2},
    }
    return control.input_output_response(system, time, inputs, rest.states, **options).y


@pytest.mark.slow
def test_a_heat_exchanger_is_followed_through_changes_of_its_flow():
    plant, flows = families.heat_exchanger(), np.linspace(0.4, 2, 7)
    points = [
        control.find_operating_point(plant, np.full(40, 60.0), [120, f]) for f in flows
    ]
    full = [plant.linearize(point, copy_names=True) for point in points]
    reduced = reduce_family(full, 4, input_weight=np.diag([20, 0.3]))
    model = scheduled_system(reduced, flows, operating_points=points, full=full)
    assert model.input_labels == ["steam", "flow", "p[0]"]

    time = np.linspace(0, 400, 801)
    steam = 120 + 5.0 * ((time > 40) & (time <= 250))
    flow = np.interp(time, [100, 110, 280, 290], [0.5, 1.8, 1.8, 0.8])
    true = simulated(plant, time, np.array([steam, flow]))
    own = simulated(model, time, np.array([steam, flow, flow]))
    assert np.ptp(true) > 30 and abs(own - true).max() < 0.7


@pytest.mark.parametrize(
    ("value", "rate"), [(-5, 1), (0, 1), (1, 2), (5, 3.75), (99, 4)]
)
def test_matrices_are_interpolated_and_held_outside(value, rate):
    model = scheduled_system(LAGS, [0, 2, 6])
    assert model.dynamics(0, [1], [0, value]) == pytest.approx(-rate)
    assert pickle.loads(pickle.dumps(model)).dynamics(
        0, [1], [0, value]
    ) == pytest.approx(-rate)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_each_operating_point_is_at_rest(dt):
    family = [lag.sample(dt) if dt else lag for lag in LAGS]
    model = scheduled_system(family, [0, 1, 2], operating_points=POINTS)
    assert model.dt == dt
    for value in (0, 0.5, 2):
        arguments = 0, [value], [value, value]
        assert model.dynamics(*arguments) == pytest.approx(value if dt else 0)
        assert model.output(*arguments) == pytest.approx(10 * value)


def test_a_grid_is_interpolated_bilinearly():
    grid = [[control.ss(-a * b, 1, 1, 0) for b in (1, 2, 4)] for a in (1, 3)]
    model = scheduled_system(grid, ([1, 3], [1, 2, 4]))
    assert model.input_labels == ["u[0]", "p[0]", "p[1]"]
    assert model.dynamics(0, [1], [0, 1.5, 3]) == pytest.approx(-4.5)


def test_it_is_connected_by_its_labels_and_scheduled_on_its_output():
    """At rest, (1 + 2 T) T = 3 (2 - T) has the root T = 1."""
    model = scheduled_system(LAGS[:2], [0, 1], name="plant")
    gain = control.ss([], [], [], [[3, -3]], inputs=["r", "T"], outputs="heat")
    wire = control.ss([], [], [], 1, inputs="T", outputs="p[0]")
    loop = control.interconnect([model, gain, wire], inputs="r", outputs="T")
    response = control.input_output_response(loop, np.linspace(0, 5, 50), 2)
    assert response.outputs[-1] == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"parameters": [0, 2, 1]},
            "parameters must be strictly increasing.*1 follows 2",
        ),
        ({"parameters": [0, 1]}, "parameters must have one value for each of the 3"),
        ({"parameters": [0, 1, np.nan]}, "parameters contains NaN"),
        ({"systems": [LAGS, LAGS]}, "parameters must be a pair"),
        ({"operating_points": POINTS[:2]}, "operating_points must be a list with one"),
        ({"operating_points": [0, 1, 2]}, r"operating_points\[0\] must be"),
        ({"operating_points": [([0, 0], 0, 0)] * 3}, "pass those as full"),
        ({"operating_points": POINTS, "full": LAGS[:2]}, "full must have a model"),
    ],
)
def test_mismatched_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        scheduled_system(**{"systems": LAGS, "parameters": [0, 1, 2]} | arguments)


def on_its_own_output(model, heat):
    sensor = control.ss([], [], [], 1, inputs="T", outputs="p[0]")
    loop = control.interconnect([model, sensor], inputs="heat", outputs="T")
    return control.input_output_response(loop, np.linspace(0, 80, 50), heat).outputs[-1]


def radiating_rod():
    conduction = np.eye(8, k=1) + np.eye(8, k=-1) - 2 * np.eye(8)
    return control.nlsys(
        lambda t, x, u, params: conduction @ x - 0.1 * x**3 + np.eye(8)[0] * u[0],
        lambda t, x, u, params: x[[2]] + 20,
        states=8,
        inputs="heat",
        outputs="T",
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_reduced", [False, True])
def test_a_model_is_scheduled_on_its_own_output(is_reduced):
    rod = radiating_rod()
    points = [control.find_operating_point(rod, np.zeros(8), [q]) for q in range(4)]
    full = [rod.linearize(point, copy_names=True) for point in points]
    model = scheduled_system(
        reduce_family(full, 3, effort="low") if is_reduced else full,
        [point.outputs[0] for point in points],
        operating_points=points,
        full=full if is_reduced else None,
    )
    true = control.find_operating_point(rod, np.zeros(8), [1.5]).outputs[0]
    assert on_its_own_output(model, 1.5) - 20 == pytest.approx(true - 20, rel=0.05)


def test_deviations_are_scheduled_on_their_own_output():
    """At rest T = 1 / rate, and the rate is 1 + 2 T."""
    model = scheduled_system(LAGS, [0, 1, 2])
    assert on_its_own_output(model, 1.0) == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("parameter", "slope"), [(0, -2), (2, -1), (2.1, 0)])
def test_a_linearisation_feels_the_parameter_up_to_the_ends(parameter, slope):
    linear = scheduled_system(LAGS, [0, 1, 2]).linearize([1], [0, parameter])
    assert linear.B[0, 1] == pytest.approx(slope, abs=1e-6)
