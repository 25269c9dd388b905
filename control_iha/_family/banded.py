"""Solves with a block-banded Hessian, some of whose unknowns all blocks share."""

import numpy as np
import scipy.linalg as la

from control_iha._optimiser.metric import solver_of_gram
from control_iha._optimiser.parametrisation import Solve
from control_iha._runtime.arrays import Array


def bordered_solver(blocks: Array, is_shared: Array) -> Solve:
    """Block k of a member's row couples it to the member that is k further on.

    The last of them is zero. The shared unknowns are a border to the band of the
    others, and are found from their Schur complement.
    """
    count, size, own = len(blocks), len(is_shared), np.flatnonzero(~is_shared)
    border = blocks[..., is_shared].sum(axis=1)
    for k in range(1, blocks.shape[1] - 1):
        border[k:] += blocks[: count - k, k, is_shared].mT
    corner = border[:, is_shared].sum(axis=0)
    border = border[:, own].reshape(count * len(own), len(corner))
    banded = _banded_solver(blocks[:, :, own[:, None], own])
    if not is_shared.any():
        return banded
    solved = banded(border)
    complement = solver_of_gram(corner - border.T @ solved, 0.0)

    def solve(x: Array) -> Array:
        parts = x.reshape(count, size, x.size // (count * size))
        rest = parts[:, own].reshape(len(border), parts.shape[2])
        shared = complement(parts[:, is_shared].sum(axis=0) - solved.T @ rest)
        found = np.empty(parts.shape)
        found[:, own] = (banded(rest) - solved @ shared).reshape(found[:, own].shape)
        found[:, is_shared] = shared
        return found.reshape(x.shape)

    return solve


def _banded_solver(blocks: Array) -> Solve:
    count, width, size, _ = blocks.shape
    if size == 0:
        return lambda x: x
    rows, index = (
        blocks.swapaxes(1, 2).reshape(count, size, -1),
        np.arange(size)[:, None],
    )
    bands = rows[:, index, index + np.arange((width - 1) * size)]
    bands = bands.reshape(count * size, -1).T
    factor = la.cholesky_banded(bands, overwrite_ab=True, lower=True)
    return lambda x: (
        la.cho_solve_banded((factor, True), x, check_finite=False) if x.size else x
    )
