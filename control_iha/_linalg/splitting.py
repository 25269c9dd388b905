"""Additive splitting of a model by the place of its poles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._runtime.arrays import Array
from .realization import Realization
from .schur import solve_sylvester

#: Given poles, flags some of them.
Selection = Callable[[Array], Array]


class Decoupled(NamedTuple):
    """A model as `first` plus `second`, whose A is left @ A @ right."""

    first: Realization
    second: Realization
    left: Array
    right: Array


def decouple(model: Realization, select: Selection) -> Decoupled:
    """Return the part with the selected poles and D, and the rest with its maps."""
    if model.order == 0:
        return Decoupled(model, Realization.static(0 * model.D), model.A, model.A)
    T, Q, poles, inverse = model.eigenproblem.schur
    chosen = select(poles).astype(np.int32)
    T, turn, _, _, k, _, _, failed = la.lapack.dtrsen(
        chosen, T, np.eye(len(T)), job="N"
    )
    if failed:
        raise np.linalg.LinAlgError(
            "stable and unstable poles lie too close together to be separated; "
            "shift the model slightly, or take out the marginal poles yourself"
        )
    Q, inverse = Q @ turn, turn.T @ inverse
    B, C = inverse @ model.B, model.C @ Q
    X = solve_sylvester(T[:k, :k], T[k:, k:], -T[:k, k:])
    first = Realization(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], model.D)
    second = Realization(T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X, 0 * model.D)
    return Decoupled(first, second, inverse[k:], Q[:, k:] + Q[:, :k] @ X)


def split(model: Realization, select: Selection) -> tuple[Realization, Realization]:
    """Return the part with the selected poles and D, and the rest."""
    return decouple(model, select)[:2]


def flagged(poles: Array, flags: Array) -> Selection:
    """Return a selection of the poles that are the flagged ones, up to rounding."""
    return lambda others: flags[np.abs(others[:, None] - poles).argmin(axis=1)]


def stable_part(model: Realization) -> Realization:
    """Return a continuous-time model without its poles in the right half-plane."""
    return model if model.is_stable else split(model, lambda poles: poles.real < 0)[0]
