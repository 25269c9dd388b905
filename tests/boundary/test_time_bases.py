"""`dt=True` and `dt=None` combine as they do in python-control."""

from itertools import product

import control
import pytest

from control_iha import iha_reduce, reduce_controller, scheduled_system, state_maps

PAIRS = list(product([None, True, 0.1, 0.2], repeat=2))[1:]


def lag(dt, pole=0.5):
    return control.ss([[pole, 0], [0.1, 0.2]], [1, 0], [0.3, 1], 0, dt)


def combined(first, second):
    """Return python-control's verdict, or None if it refuses."""
    try:
        return control.common_timebase(first, second)
    except ValueError:
        return None


def outcomes(first, second):
    options = {"effort": "low", "full_output": True}
    yield lambda: scheduled_system([lag(first), lag(second)], [0, 1]).dt
    yield (
        lambda: (
            reduce_controller(lag(first), lag(second), 1, **options)[1].slowest_decay
        )
    )
    yield lambda: state_maps(lag(first), lag(second)).to_full[0, 0]
    yield (
        lambda: (
            iha_reduce(lag(first), 1, output_weight=lag(second, 0.9), **options)[
                1
            ].error
        )
    )


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_two_time_bases_give_the_result_of_their_common_one(first, second):
    if (dt := combined(first, second)) is None:
        for call in outcomes(first, second):
            with pytest.raises(ValueError, match="same time base"):
                call()
        return
    for call, expected in zip(outcomes(first, second), outcomes(dt, dt), strict=True):
        assert call() == pytest.approx(expected())


def test_an_unspecified_period_does_not_join_two_others():
    with pytest.raises(ValueError, match=r"plant\[1\] has dt=0.2 but plant\[0\]"):
        reduce_controller(lag(True), [lag(0.1), lag(0.2)], 1)
    with pytest.raises(ValueError, match=r"systems\[2\].*dt=0.2"):
        scheduled_system([lag(True), lag(0.1), lag(0.2)], [0, 1, 2])


def test_a_controller_keeps_its_unspecified_period():
    assert reduce_controller(lag(True), lag(0.1), 1, effort="low").dt is True
