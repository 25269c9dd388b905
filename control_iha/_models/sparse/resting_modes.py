"""The poles at zero of a pencil with a singular E, found apart from its projection.

A projected E may be nearly singular, and then moves such a pole by a million times the
entries' rounding errors: too far to tell if it is marginal, or if the ports feel it. So
its right and left subspaces X and Y are found by inverse iteration. With Y^T E X = I,

    G(s) = C X (s I - Y^T A X)^-1 Y^T B + the rest,

and a basis for the rest is kept clear of X.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from control_iha._linalg.hidden_modes import with_exact_pole
from control_iha._linalg.realization import Realization
from control_iha._models.sparse.pencil import Pencil, Resolvent
from control_iha._runtime.arrays import UNROUND, Array, Sparse
from control_iha._runtime.tolerances import ENTRY_ROUNDING

# The shift, as a share of the fastest rate. Rounding scatters a double pole by 1e-8.
_SHIFT = UNROUND * 1e-6
# Blocks of so many vectors are tried, until one has room to spare.
_WIDTHS = (4, 16, 64)
# Each gets so many steps of inverse iteration.
_STEPS = 6
# A subspace is invariant if one more step moves it by less than this.
_INVARIANT = 1e-9


class RestingModes(NamedTuple):
    """Their `model`, X, Y^T E, and the pencil whose ports do not touch them."""

    model: Realization
    right: Array
    left: Array
    rest: Pencil

    @classmethod
    def of(cls, pencil: Pencil, origin: float, speed: float) -> RestingModes | None:
        shift = _SHIFT * speed
        resolvent = replace(pencil, solver=None).at(origin + shift)
        X = _slowest(resolvent, shift * pencil.E, False)
        if X.size == 0:
            return None
        Y = _slowest(resolvent, shift * pencil.E.T, True)
        if X.shape != Y.shape:
            return None
        Yt = np.linalg.solve(Y.T @ (pencil.E @ X), Y.T)
        A = Yt @ (pencil.A @ X)
        model = Realization(A, Yt @ pencil.B, pencil.C @ X, 0 * pencil.D)
        rounding = ENTRY_ROUNDING * (np.abs(Yt) @ (abs(pencil.A) @ np.abs(X))).max()
        left = (pencil.E.T @ Yt.T).T
        B, C = pencil.B - pencil.E @ X @ model.B, pencil.C - model.C @ left
        exact = with_exact_pole(model, origin, rounding)
        # Rounding must not chain the poles of separate parts into one Jordan block.
        exact = replace(exact, A=np.where(np.abs(exact.A) > rounding, exact.A, 0))
        return cls(exact, X, left, replace(pencil, B=B, C=C))

    def removed_from(self, rows: Array) -> Array:
        return np.asarray(rows - (rows @ self.left.T) @ self.right.T)


def _slowest(resolvent: Resolvent, E: Sparse, transposed: bool) -> Array:
    """Return a basis for the poles that are nearer to zero than the shift, if any."""
    for width in _WIDTHS:
        X = np.random.default_rng(0).standard_normal((E.shape[0], width))
        for _ in range(_STEPS):
            X = np.linalg.qr(resolvent.solve(E @ X, transposed=transposed))[0]
        images = resolvent.solve(E @ X, transposed=transposed)
        T, Q, count = la.schur(X.T @ images, sort=lambda x, y: np.hypot(x, y) > 0.5)
        if count < width:
            break
    X, images, T = X @ Q[:, :count], images @ Q[:, :count], T[:count, :count]
    is_invariant = np.linalg.norm(images - X @ T) <= _INVARIANT * np.linalg.norm(T)
    return np.asarray(X if is_invariant else X[:, :0])
