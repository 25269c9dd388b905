"""The Galerkin projection of a first-order model.

A projection of a singular E may move a pole at zero by a million times the
entries' rounding errors: too far to tell if it is marginal, or if the ports feel it. So
its right and left subspaces X and Y are found by inverse iteration. With Y^T E X = I,

    G(s) = C X (s I - Y^T A X)^-1 Y^T B + the rest,

and a basis for the rest is kept clear of X.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._linalg.forms import rolled_off
from ..._linalg.hidden_modes import with_exact_pole
from ..._linalg.realization import Realization
from ..._runtime.arrays import EPS, UNROUND, Array, Sparse
from ..._runtime.tolerances import ENTRY_ROUNDING
from .deflation import standard_form
from .finite_states import DifferentialStates, FiniteSubspace
from .galerkin import Galerkin, Projected
from .pencil import Pencil, Rates, Resolvent
from .ritz_modes import ritz_modes
from .solvers import SingularMatrixError


class RestingModes(NamedTuple):
    """Their `model`, X, Y^T E, and the pencil whose ports do not touch them."""

    model: Realization
    right: Array
    left: Array
    rest: Pencil

    @classmethod
    def of(cls, pencil: Pencil, origin: float, speed: float) -> RestingModes | None:
        # Rounding scatters a double pole by 1e-8 of the fastest rate.
        shift = UNROUND * 1e-6 * speed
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
        return rows - (rows @ self.left.T) @ self.right.T


def _slowest(resolvent: Resolvent, E: Sparse, transposed: bool) -> Array:
    """Return a basis for the poles that are nearer to zero than the shift, if any."""
    # Blocks grow until inverse iteration leaves room to spare in one.
    for width in (4, 16, 64):
        X = np.random.default_rng(0).standard_normal((E.shape[0], width))
        for _ in range(6):
            X = np.linalg.qr(resolvent.solve(E @ X, transposed=transposed))[0]
        images = resolvent.solve(E @ X, transposed=transposed)
        T, Q, count = la.schur(X.T @ images, sort=lambda x, y: np.hypot(x, y) > 0.5)
        if count < width:
            break
    X, images, T = X @ Q[:, :count], images @ Q[:, :count], T[:count, :count]
    is_invariant = np.linalg.norm(images - X @ T) <= 1e-9 * np.linalg.norm(T)
    return X if is_invariant else X[:, :0]


class PencilGalerkin(Galerkin):
    """That of a pencil. With a `horizon`, a projector takes out the infinite poles."""

    slowness = 1e-6

    def __init__(self, pencil: Pencil, origin: float, horizon: float | None) -> None:
        rates = pencil.rates(origin)
        part, self._apart = _without_unresolved(pencil, rates, origin, horizon)
        speed, self._resting = part.speed(origin), None
        if horizon and not part.is_symmetric:
            self._resting = RestingModes.of(pencil, origin, speed)
        if self._resting:
            part = DifferentialStates(self._resting.rest)
            self._apart = self._resting.model
        self.lowest_rate = rates.lowest
        self._states, self._origin = part.states, origin
        self._subspace = FiniteSubspace(pencil, horizon) if horizon else None
        is_light = rates.is_light & (rates.own < np.inf)
        reach = max(rates.highest, speed) if pencil.touches(is_light) else speed
        row_sums = [abs(P).sum(axis=1)[part.states] for P in pencil.coefficients]
        super().__init__(
            [-part.A, part.E],
            row_sums,
            part.B,
            [part.C],
            part.D,
            part.is_symmetric,
            (speed, min(reach, rates.resolved)),
        )

    def realize(self) -> Projected:
        projected = self._realize_resolved()
        if (apart := self._apart) is None:
            return projected
        extra = len(self._extended_d) - len(self.D)
        B = np.pad(apart.B, ((0, 0), (0, extra)))
        C = np.pad(apart.C, ((0, extra), (0, 0)))
        apart = Realization(apart.A, B, C, np.pad(apart.D, (0, extra)))
        return projected._replace(model=projected.model + apart)

    def _realize_resolved(self) -> Projected:
        (minus_a, E), B, (C,) = self._projected, self._inputs, self._rows
        origin, D = self._origin, self._extended_d
        if self._is_symmetric and len(self):
            with suppress(la.LinAlgError):
                forms, highest = partial(self._forms, origin=origin), self.speed / EPS
                modes = ritz_modes(
                    minus_a + origin * E, E, self.speed, highest, forms, self.precision
                )
                # A pole too fast to be resolved is put at the limit, which keeps D.
                speedup = np.where(modes.has_mass, 1, 1 / EPS)
                X = modes.shapes * np.sqrt(speedup)
                A = np.diag(origin - speedup * modes.values)
                return Projected(Realization(A, X.T @ B, C @ X, D), modes, True)
        return Projected(standard_form(-minus_a, E, B, C, D))

    def _new_vectors(self, rows: Array) -> Array:
        return self._basis.extend(rows[:, self._states], self._confined)

    def _confined(self, rows: Array) -> Array:
        """Return the rows without infinite poles, which make a projection singular."""
        if self._subspace is None or len(rows) == 0:
            return rows
        rows = self._subspace.project(rows.T).T
        return self._resting.removed_from(rows) if self._resting else rows


def _without_unresolved(
    pencil: Pencil, rates: Rates, origin: float, horizon: float | None
) -> tuple[DifferentialStates, Realization | None]:
    """Return the model with its too fast states made algebraic, and their roll-off.

    Also return a far high-pass, if one is needed to give D back.
    """
    whole, is_static = DifferentialStates(pencil), rates.own > rates.resolved
    if horizon or origin or not np.any(is_static & (rates.own < np.inf)):
        return whole, None
    try:
        part = DifferentialStates(replace(pencil, algebraic=is_static))
    except SingularMatrixError:
        return whole, None
    passed = part.D - whole.D
    if not pencil.touches(is_static) or not passed.any():
        return part, None
    return part, rolled_off(-passed / rates.highest, rates.highest)
