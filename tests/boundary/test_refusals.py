import control
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import REDUCERS
from testbed.models.generated import random_system

from control_iha import SparseStateSpace, iha_reduce

SYS = random_system(0, 6)


def spoiled(name, value):
    sys = random_system(0, 6)
    setattr(sys, name, value * getattr(sys, name))
    return sys


@pytest.mark.parametrize("reduce", REDUCERS)
@pytest.mark.parametrize(
    ("sys", "error", "message"),
    [
        (spoiled("A", np.nan), ValueError, "A contains NaN"),
        (spoiled("C", np.inf), ValueError, "C contains inf"),
        (spoiled("B", 1j), ValueError, "B is complex"),
        (spoiled("B", np.ones((1, 2))), ValueError, "shapes"),
        (control.tf([1, np.nan], [1, 2, 3]), ValueError, "NaN"),
        (control.tf([1, 0, 0], [1, 1]), ValueError, "improper"),
        (control.frd(SYS, [1, 2, 3]), TypeError, "loewner_realization"),
        (
            control.nlsys(lambda t, x, u, p: -(x**3), states=1, inputs=1),
            TypeError,
            "linearize",
        ),
        ((SYS.A, SYS.B, SYS.C), TypeError, "not tuple"),
    ],
)
def test_bad_systems(reduce, sys, error, message):
    with pytest.raises(error, match=message):
        reduce(sys, 2)


@pytest.mark.parametrize("reduce", REDUCERS)
@pytest.mark.parametrize(
    "order", [-1, 2.7, "2", True, np.True_, [], [2, -1], [2, None], [[2]]]
)
def test_bad_orders(reduce, order):
    with pytest.raises((TypeError, ValueError), match="order"):
        reduce(SYS, order)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "neither"),
        ({"orders": 2, "tol": 0.1}, "both"),
        ({"tol": 0}, "positive"),
        ({"tol": np.nan}, "positive"),
        ({"tol": "1e-3"}, "number"),
        ({"orders": 2, "method": "hankel"}, "unknown method 'hankel'.*'minimax'"),
        ({"orders": 2, "method": "loewner", "match_dc": True}, "match_dc; use"),
        (
            {"orders": 2, "method": "feedthrough", "keep_feedthrough": True},
            "keep_feedthrough",
        ),
        ({"orders": 2, "method": "feedthrough", "input_weight": SYS}, "input_weight"),
        ({"orders": 2, "match_dc": "no"}, "True or False"),
        ({"orders": 2, "name": "a.b"}, "name"),
        ({"orders": 2, "executor": 4}, "Executor"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        iha_reduce(SYS, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((3, 2))}, "A must be square"),
        ({"A": sp.eye_array(3) * np.nan}, "A contains NaN"),
        ({"A": sp.eye_array(3) * 1j}, "A is complex"),
        ({"A": "A"}, "A must hold numbers"),
        ({"B": np.ones((2, 2))}, "B must have 3 rows"),
        ({"C": np.ones((3, 2))}, "C must have 3 columns"),
        ({"D": np.ones((2, 2))}, "D must be 1 x 1"),
        ({"E": np.eye(2)}, "E must be 3 x 3"),
        ({"dt": -1}, "dt must be"),
        ({"inputs": ["a", "b"]}, "inputs must be 1"),
        ({"solver": "mumps"}, "solver must be a function"),
    ],
)
def test_bad_sparse_systems(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SparseStateSpace(
            **{"A": -np.eye(3), "B": np.ones(3), "C": np.ones(3)} | changes
        )


def test_dense_conversion_that_would_not_fit_states_the_limit():
    n = 200_000
    with pytest.raises(
        ValueError, match=r"200000 states.*GiB.*limit here is \d+ states"
    ):
        SparseStateSpace(-sp.eye_array(n), np.ones(n), np.ones(n)).to_statespace()
