import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from testbed import measure
from testbed.models.generated import random_system, rc_mesh

from control_iha import ReductionWarning, compare_reductions, hankel_reduce

ports = st.integers(1, 3)


def hankel_norm(sys):
    return measure.balanced(sys)[1][0]


@pytest.mark.slow
@given(
    st.integers(0, 10_000), st.integers(0, 8), ports, ports, st.sampled_from([0, 0.1])
)
def test_hankel_error_is_the_next_hankel_value(seed, order, outputs, inputs, dt):
    sys = random_system(seed, 14, outputs, inputs)
    sys = sys.sample(dt) if dt else sys
    reduced, values = hankel_reduce(sys, order), measure.balanced(sys)[1]
    assert reduced.nstates == order and measure.is_stable(reduced)
    assert hankel_norm(sys - reduced) == pytest.approx(values[order], rel=1e-6)
    assert measure.hinf_error(sys, reduced) <= 1.001 * values[order:].sum()


def test_repeated_hankel_values():
    channel = random_system(0, 6)
    twins, values = control.append(channel, channel), measure.balanced(channel)[1]
    assert hankel_norm(twins - hankel_reduce(twins, 4)) == pytest.approx(
        values[2], rel=1e-6
    )
    with pytest.warns(ReductionWarning, match="splits a repeated"):
        reduced = hankel_reduce(twins, 5)
    assert reduced.nstates == 4
    assert hankel_norm(twins - reduced) == pytest.approx(values[2], rel=1e-6)


@pytest.mark.parametrize(
    "sys", [rc_mesh(14), random_system(0, 200, 2, 1)], ids=["sparse", "modal"]
)
def test_hankel_error_of_larger_models(sys):
    dense = sys if isinstance(sys, control.StateSpace) else sys.to_statespace()
    error = hankel_norm(dense - hankel_reduce(sys, 5))
    assert error == pytest.approx(measure.balanced(dense)[1][5], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.2])
def test_comparison_tells_the_truth_about_its_models(dt):
    sys = random_system(3, 14, 2, 1)
    sys = sys.sample(dt) if dt else sys
    table = compare_reductions(sys, [4, 2])
    assert list(table.errors) == ["IHA", "IRKA", "BT", "MBT", "HNA"]
    for name, models in table.models.items():
        assert [model.nstates for model in models] == table.orders == [4, 2]
        errors = [measure.hinf_error(sys, model) for model in models]
        np.testing.assert_allclose(table.errors[name], errors, rtol=1e-4)
        assert np.all(table.times[name] > 0)
    truncated, values = measure.balanced(sys, 4)
    assert table.errors["BT"][0] == pytest.approx(
        measure.hinf_error(sys, truncated), rel=1e-4
    )
    assert np.all(values[[4, 2]] < table.lower_bound)
    assert np.all(table.lower_bound < table.errors["IHA"])
    assert np.all(table.errors["MBT"] <= table.errors["BT"])
    assert f"{table.errors['HNA'][1] / measure.peak(sys):.3e}" in str(table)

    lines = {line.get_label(): line for line in table.plot().lines[0, 0]}
    np.testing.assert_allclose(
        lines["IHA"].get_ydata(), table.errors["IHA"][::-1] / table.norm
    )
