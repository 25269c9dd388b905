"""The levels of effort, many ports, and the optimiser's derivatives."""

import io
import re

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import random_system, resonances
from tqdm import tqdm

from control_iha import compare_reductions, hankel_reduce, iha_reduce
from control_iha._linalg.realization import Realization
from control_iha._optimiser.normal_form import StableModels, input_normal
from control_iha._optimiser.norms import Schatten
from control_iha._optimiser.parametrisation import Tangent
from control_iha._runtime.arrays import gain_bounds, gains

seeds, ports = st.integers(0, 10_000), st.integers(1, 5)


def complex_stack(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def p_norm(errors, power):
    return np.linalg.norm(np.linalg.svd(errors, compute_uv=False).ravel(), power)


@given(seeds, ports, ports, st.sampled_from([18, 130]))
def test_smooth_norm_and_gradient_agree_with_singular_values(seed, p, m, power):
    errors, change = complex_stack(np.random.default_rng(seed), 2, 40, p, m)
    norm, active, gradient = Schatten(power).evaluate(errors)
    assert norm == pytest.approx(p_norm(errors, power), rel=1e-6)
    rise = np.log([p_norm(errors + h * change, power) for h in (-1e-6, 1e-6)]) @ [
        -5e5,
        5e5,
    ]
    assert np.vdot(gradient, change[active]).real == pytest.approx(rise, abs=1e-5)
    exact = np.linalg.norm(errors, 2, axis=(1, 2))
    np.testing.assert_allclose(gains(errors), exact, rtol=1e-8)
    assert np.all(
        (exact <= 1.000001 * gain_bounds(errors)) & (gain_bounds(errors) < 1.11 * exact)
    )


@pytest.mark.parametrize(("ports", "accuracy"), [(1, 1e-3), (3, 0.05)])
def test_largest_terms_give_the_curvature_where_gains_tie(ports, accuracy):
    rng, norm = np.random.default_rng(0), Schatten(130)
    errors = np.linalg.qr(complex_stack(rng, 6, ports, ports))[0]
    errors = errors * rng.uniform(0.995, 1, (6, 1, ports))
    errors /= p_norm(errors, 130)
    tangent = Tangent(*complex_stack(rng, 2, 6, ports, 2))
    X = rng.standard_normal((2, 2))
    change = tangent.left @ X @ tangent.right.swapaxes(1, 2)
    bend = [p_norm(errors + h * change, 130) ** 2 / 2 for h in (-1e-5, 0, 1e-5)]
    slope = tangent.pull_back(norm.evaluate(errors).gradient).ravel()
    rows = norm.curvature(errors, 4).rows(
        [tangent], np.arange(6), [(np.eye(2),) * 2], slope
    )
    assert np.sum((rows @ X.ravel()) ** 2) == pytest.approx(
        np.diff(bend, 2)[0] / 1e-10, rel=accuracy
    )


@given(seeds, ports, ports)
def test_slopes_of_the_stable_models_are_their_derivatives(seed, p, m):
    sys, rng = random_system(seed, 5, p, m), np.random.default_rng(seed)
    parametrised = StableModels(
        input_normal(Realization(sys.A, sys.B, sys.C, sys.D)), (1, 1)
    )
    points, Z = 1j * np.geomspace(0.1, 10, 7), complex_stack(rng, 7, p, m)
    steps = [rng.standard_normal(shape) for shape in ((p, 5 + m), (5, m))]
    back, forth = (
        parametrised.moved([h * X for X in steps]).model(points) for h in (-1e-7, 1e-7)
    )
    slope = sum(map(np.vdot, parametrised.pull_back(points, Z), steps))
    assert slope == pytest.approx(np.vdot(Z, forth - back).real / 2e-7, rel=1e-4)


@pytest.mark.parametrize(("seed", "shape", "order"), [(0, (1, 1), 5), (1, (2, 3), 2)])
@pytest.mark.slow
def test_more_effort_is_never_worse_and_always_reported_truly(
    seed, shape, order, steps
):
    sys, work = resonances(16, *shape, seed=seed), []
    errors = [measure.hinf_error(sys, control.balred(sys, order))]
    for effort in ("low", "normal", "high"):
        reduced, report = iha_reduce(sys, order, effort=effort, full_output=True)
        errors.append(measure.hinf_error(sys, reduced))
        work.append(steps())
        assert report.converged and report.error == pytest.approx(errors[-1], rel=1e-4)
    assert errors[1] < 0.85 * errors[0] and np.all(np.diff(errors) <= 1e-6 * errors[0])
    assert work[0] < work[1] < work[2] or report.error < 1.004 * report.lower_bound


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 3), (3, 40), (8, 8)])
def test_many_ports(shape):
    sys = resonances(20, *shape)
    reduced, report = iha_reduce(sys, 6, full_output=True)
    error = measure.hinf_error(sys, reduced)
    assert report.error == pytest.approx(error, rel=1e-4)
    assert error < 0.75 * measure.hinf_error(sys, control.balred(sys, 6))
    assert error < measure.hinf_error(sys, hankel_reduce(sys, 6))


def test_effort_combines_with_tol_and_constraints():
    sys = random_system(0, 14, 2, 2)
    reduced = iha_reduce(
        sys, tol=0.05, effort="low", match_dc=True, keep_feedthrough=True
    )
    assert measure.hinf_error(sys, reduced) <= 0.05 * measure.peak(sys)
    np.testing.assert_allclose(reduced.dcgain(), sys.dcgain(), rtol=1e-9)


def test_refusals():
    huge = resonances(400, 50, 50)
    for call in (iha_reduce, compare_reductions):
        with pytest.raises(
            ValueError, match=r'10,000 at most.*effort="low" or hankel_reduce'
        ):
            call(huge, 101)
    with pytest.raises(ValueError, match=r"unknown effort 'max'.*'high'"):
        iha_reduce(huge, 2, effort="max")
    with pytest.raises(ValueError, match="cannot honour effort"):
        iha_reduce(huge, 2, effort="low", method="loewner")


def test_bar_shows_the_share_of_the_budget(monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := io.StringIO())
    update = tqdm.update
    monkeypatch.setattr(tqdm, "update", lambda bar, n: (update(bar, n), bar.refresh()))
    iha_reduce(resonances(20), [3, 6], progress=True)
    shares = [int(share) for share in re.findall(r"(\d+)%", screen.getvalue())]
    assert shares == sorted(shares) and shares[-1] == 100
    assert 50 in shares and len(set(shares)) > 8
