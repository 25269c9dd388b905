"""Every parametrisation's derivatives against central differences.

A line search hides a wrong gradient: the descent only becomes slower and ends higher.
"""

from dataclasses import replace

import control
import numpy as np
import pytest
from testbed.models.generated import random_system

from control_iha._controller.controllers import Controllers, Region, Setting
from control_iha._family.free_entries import FreeEntries
from control_iha._family.members import check_family_reduction, check_members
from control_iha._family.schedule import POINT, Schedule
from control_iha._family.schedule_places import Places
from control_iha._family.stable_schedules import StableSchedules
from control_iha._family.switches import Switches, crossings
from control_iha._fit.fitter import PoleSteps
from control_iha._fit.regularised_fit import Fit
from control_iha._fit.regulariser import Regulariser
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._linalg.timebase import timebase_of
from control_iha._optimiser.normal_form import StableModels, input_normal
from control_iha._optimiser.relocation import AnyModels
from control_iha._passivity.kinds import Impedance, Scattering
from control_iha._passivity.projector import ExponentialBarrier
from control_iha._reduce.feedthrough import Feedthroughs

POINTS = 1j * np.geomspace(0.03, 30, 9)
STEP = 1e-6
# So narrow that poles lie beyond it on both sides, and are penalised.
BAND = 2.0, 0.3


def model(seed, order=5, outputs=2, inputs=3, gain=1.0):
    sys = random_system(seed, order, outputs, inputs, damping=0.3)
    D = np.random.default_rng(seed).standard_normal((outputs, inputs))
    return Realization(sys.A, sys.B, gain * sys.C, gain * D)


def cascade():
    """A repeated pole has no modal form, and takes another route to its gradients."""
    base = model(0, 4)
    return replace(base, A=np.eye(4, k=-1) - np.eye(4))


def any_models():
    base = model(1)
    around = AnyModels.around(replace(base, A=base.A + 0.2 * np.eye(5)))
    assert not around.model.is_stable
    return replace(around, model=around.model.with_output(base.C, base.D))


def controllers(kept=0, frozen=False):
    controller = model(3, 3, 1, 2, gain=1e-2)
    controller = model(4, kept, 1, 2, gain=1e-2) + controller if kept else controller
    plants, regions = (
        (model(2, 6, 3, 2), model(5, 4, 3, 2)),
        (Region(0.2, 0.5, 2.0), Region(0.1, 0.6, 1.0)),
    )
    setting = Setting(plants, regions, kept, frozen)
    return Controllers(controller, setting)


def schedules(dt=0, pins=(False, False), shared=""):
    timebase, base = timebase_of(dt), model(5, 3)
    members = [
        timebase.from_continuous(replace(base, A=base.A * rate)) for rate in (1, 1.5, 2)
    ]
    places = (0.0,), (0.5,), (1.0,), (1.75,)
    schedule = replace(Schedule.of(members, (3,), timebase), places=places)
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, 3, 2, 3))
    exact = [
        [m(np.array([timebase.origin]))[0].real for m in members],
        [m.D for m in members],
    ]
    pins = (v if on else None for v, on in zip(noise + exact, pins, strict=True))
    pinned = FreeEntries(*pins, shared)
    return StableSchedules(schedule, (1.5, 2), pinned).admitted()


PARAMETRISATIONS = {
    "stable": lambda: StableModels(input_normal(model(0)), BAND),
    "stable, one input": lambda: StableModels(input_normal(model(0, 6, 2, 1)), BAND),
    "stable, defective": lambda: StableModels(input_normal(cascade()), (9.0, 0.3)),
    "any": any_models,
    "feedthroughs": lambda: Feedthroughs.interpolating(model(6)),
    "offsets": lambda: Feedthroughs.offsets(model(6)),
    "controllers": controllers,
    "controllers, kept": lambda: controllers(2),
    "controllers, frozen": lambda: controllers(2, frozen=True),
    "schedules": schedules,
    "schedules, discrete": lambda: schedules(dt=1),
    "schedules, DC": lambda: schedules(pins=(True, False)),
    "schedules, shared": lambda: schedules(shared="BD"),
    "schedules, shared and DC": lambda: schedules(pins=(True, False), shared="BCD"),
    "schedules, DC and D": lambda: schedules(dt=1, pins=(True, True)),
}
PENALISED = [k for k in PARAMETRISATIONS if k.startswith(("stable", "contr", "sched"))]


def points_of(start):
    if not isinstance(start, StableSchedules):
        return POINTS
    points = np.empty(4 * len(POINTS), POINT)
    points["s"], points["place"] = np.tile(POINTS, 4), np.repeat(range(4), len(POINTS))
    return points


def slope(function, start, direction):
    ahead, behind = (start.moved([h * X for X in direction]) for h in (STEP, -STEP))
    return (function(ahead) - function(behind)) / (2 * STEP)


def assert_is_gradient(gradients, function, start):
    """Each matrix is tried alone, so that a small one cannot hide behind another."""
    rng = np.random.default_rng(1)
    for k, gradient in enumerate(gradients):
        direction = [
            (j == k) * rng.standard_normal(G.shape) for j, G in enumerate(gradients)
        ]
        foreseen = np.sum(gradient * direction[k])
        assert slope(function, start, direction) == pytest.approx(foreseen, 1e-5, 1e-10)


@pytest.mark.parametrize("name", [k for k in PARAMETRISATIONS if "schedules" not in k])
def test_tangents_foretell_the_response(name):
    start, rng = PARAMETRISATIONS[name](), np.random.default_rng(0)
    tangents = start.tangents(POINTS)
    direction = [rng.standard_normal(tangent.shape) for tangent in tangents]
    foreseen = sum(
        t.jacobian() @ X.ravel() for t, X in zip(tangents, direction, strict=True)
    )
    found = slope(lambda moved: moved.model(POINTS), start, direction).ravel()
    np.testing.assert_allclose(found, foreseen, atol=1e-6 * abs(foreseen).max())


@pytest.mark.parametrize("name", PARAMETRISATIONS)
def test_pulling_back_gives_the_gradient(name):
    start = PARAMETRISATIONS[name]()
    points = points_of(start)
    shape = (*start.model(points).shape, 2)
    Z = np.random.default_rng(0).standard_normal(shape) @ [1, 1j]
    assert_is_gradient(
        start.pull_back(points, Z), lambda m: np.vdot(Z, m.model(points)).real, start
    )


@pytest.mark.parametrize("name", PENALISED)
def test_the_penalty_has_its_gradient(name):
    start = PARAMETRISATIONS[name]()
    assert start.penalty() > 0
    assert_is_gradient(start.penalty_gradients(), lambda moved: moved.penalty(), start)


@pytest.mark.parametrize("dt", [0, 0.3])
def test_the_switches_have_their_gradients(dt):
    timebase, order = timebase_of(dt), 3
    base = random_system(1, 8, 2, 3, damping=0.3)
    family = [control.ss(rate * base.A, base.B, base.C, 0) for rate in (1, 1.5, 2)]
    members = check_members([m.sample(dt) if dt else m for m in family], True)
    unused = dict.fromkeys(["tol", "input_weight", "output_weight", "band", "relative"])
    flags = dict.fromkeys(["match_dc", "keep_feedthrough", "full_output"], False)
    options = check_family_reduction(
        members, order, ["low"], effort="low", **unused, **flags
    )
    states = Places(members, options, True, True).sampled(order)
    switches = Switches(states, (3,), order, crossings((3,), timebase, 8.0), True)
    start = schedules(dt)
    start = replace(start, model=replace(start.model, places=((0.0,), (1.0,), (2.0,))))
    errors = switches.of(start.model)
    gradients = errors.gradients(np.arange(len(errors.sizes)))
    shares = np.linspace(1, 2, len(gradients))
    summed = errors.gradient(shares)
    np.testing.assert_allclose(summed, np.tensordot(shares, gradients, 1), atol=1e-9)
    assert_is_gradient([summed], lambda m: shares @ switches.of(m.model).sizes, start)


@pytest.mark.parametrize("passivity", [Impedance(), Scattering()])
def test_the_barrier_has_its_gradient(passivity):
    start = StableModels(input_normal(model(7, 5, 2, 2)), BAND)
    barrier = ExponentialBarrier(passivity, POINTS, np.full(len(POINTS), 40.0))
    assert_is_gradient(
        barrier.gradients(start, 6), lambda moved: barrier.cost(moved.model, 6), start
    )


@pytest.mark.parametrize("band", [(0.01, 100), BAND])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_a_fitters_pole_step_gains_what_it_foresees(shape, band):
    """A heavily damped step is short, so the cost is linear along it."""
    s = 1j * np.geomspace(0.03, 30, 60)
    samples = Samples(s, model(8, 8, *shape)(s))
    start = StableModels(input_normal(model(9, 4, *shape)), band)
    fit = Fit.of(start, samples, Regulariser(samples))
    steps, foreseen = PoleSteps(fit).damped(1e6)

    def cost(share):
        moved = fit.parametrised.moved([share * step for step in steps])
        misfit = np.linalg.norm(fit.regularised.errors(moved.model)) / fit.misfit
        return misfit**2 + 2 * moved.penalty()

    assert (cost(-1) - cost(1)) / 2 == pytest.approx(foreseen, rel=1e-3)
