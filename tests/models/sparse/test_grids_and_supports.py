"""Poles at zero behind a singular E, and unknowns that an export left empty."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import POINTS, SEARCH_TOLERANCE, briefly
from scipy.sparse.linalg import splu
from testbed.models.constrained import power_grid

from control_iha import SparseStateSpace, state_maps


@pytest.mark.parametrize(
    ("islands", "sees", "is_transposed"),
    [
        (5, 1, False),
        (5, 0, True),
        pytest.param(1, 1, True, marks=pytest.mark.slow),
        pytest.param(1, 0, False, marks=pytest.mark.slow),
    ],
)
def test_a_grid_keeps_its_angle_mode_only_if_that_is_seen(islands, sees, is_transposed):
    grid = power_grid(200, islands=islands, sees=sees)
    if is_transposed:
        grid = SparseStateSpace(grid.A.T, grid.C.T, grid.B.T, E=grid.E.T)
    reduced, report = briefly(grid, 10, full_output=True)
    s = 1j * np.append(np.geomspace(1e-3, 1e3, 20), np.linspace(0.5, 20, 120))
    assert abs(grid(s) - reduced(s)).max() == pytest.approx(report.error, rel=0.05)
    assert report.lower_bound > 0.8 * report.error
    assert np.sum(abs(reduced.poles()) < 1e-9) == (sees == 0)


def chain(count=40, empty=(), **options):
    places = np.delete(np.arange(count + len(empty)), empty)
    spread = sp.eye_array(count + len(empty), format="csc")[:, places]
    K = sp.diags_array([-1e4, 2e4, -1e4], offsets=[-1, 0, 1], shape=(count, count))
    M, K = (spread @ matrix @ spread.T for matrix in (sp.eye_array(count), K))
    load = np.ones((count + len(empty), 1))
    return SparseStateSpace.from_second_order(M, 1e-3 * K, K, load, load.T, **options)


@pytest.mark.parametrize("solver", [None, splu])
def test_empty_rows_are_supports_even_under_a_load(solver):
    clean, exported = chain(), chain(empty=(0, 1, 17), solver=solver)
    np.testing.assert_allclose(exported(POINTS), clean(POINTS), rtol=1e-9)
    reduced, report = briefly(exported, 4, full_output=True)
    expected = briefly(clean, 4, full_output=True)[1].error
    assert report.error == pytest.approx(expected, rel=SEARCH_TOLERANCE)
    field = state_maps(exported, reduced).to_full
    assert len(field) == 86 and not field[[0, 1, 17]].any() and field[2].any()


def test_an_empty_row_of_a_first_order_model_is_held_unless_it_is_driven():
    A, E = np.diag([-1.0, 0, -2]), np.diag([1.0, 0, 1])
    held = SparseStateSpace(A, [1, 0, 1], [1, 1, 1], E=E)
    np.testing.assert_allclose(
        briefly(held, 2)(POINTS), 1 / (POINTS + 1) + 1 / (POINTS + 2)
    )
    with pytest.raises(ValueError, match="singular for every s"):
        briefly(SparseStateSpace(A, [1, 1, 1], [1, 1, 1], E=E), 2)
