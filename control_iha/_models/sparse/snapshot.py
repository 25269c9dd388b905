"""A projection at one size: its poles sorted out, and its residuals."""

from functools import cached_property

import numpy as np

from control_iha._models.small.hidden_modes import without_hidden_modes
from control_iha._models.small.splitting import (
    split,
    split_unstable,
    strictly_unstable,
    unstable_or_marginal,
)
from control_iha._models.small.timebase import Timebase
from control_iha._models.sparse.galerkin import Galerkin
from control_iha._runtime.arrays import Array, squared_norms


class Snapshot:
    def __init__(self, galerkin: Galerkin, timebase: Timebase) -> None:
        self._timebase, self._speed = timebase, galerkin.speed
        self._degree, (p, m) = len(galerkin.coefficients) - 1, galerkin.D.shape
        extended, self.is_definite = galerkin.realize()
        right, left = galerkin.sketched_sides
        self._sides = (
            (extended.ports(slice(p, None), slice(m)), right),
            (extended.ports(slice(p), slice(m, None)).T, left),
        )
        self._model = extended.ports(slice(p), slice(m))
        flags = unstable_or_marginal(
            self._model, timebase, self._speed + timebase.origin
        )
        self.stable, unstable = split_unstable(self._model, flags)
        # Projection can invent unstable poles. Only those of the pencil are kept.
        true, self.doubtful = split(unstable, self._is_true_pole)
        self.kept, lost = without_hidden_modes(true, self._model)
        self.hidden = strictly_unstable(lost, self._model.A, timebase)

    def error_indicator(self, points: Array) -> Array:
        """Estimate the error as left residual times resolvent times right residual.

        The resolvent's gain on a residual lies between one over the distance to the
        nearest pole and one over that to the farthest; their geometric mean is taken.
        A structure's poles come in pairs, and both of a pair count.
        """
        indicator, s = np.ones(len(points)), points[:, None, None]
        for model, sketches in self._sides:
            terms = np.split(model(points), self._degree + 1, axis=1)
            residual = _polynomial(sketches, s) - _polynomial(terms, s)
            indicator *= np.sqrt(squared_norms(residual))
        nearest = self._distances(points)
        farthest = nearest + self._speed
        partners = ((nearest + np.abs(points)) * farthest) ** (self._degree - 1)
        return indicator / np.sqrt(nearest * farthest * partners)

    def _distances(self, points: Array) -> Array:
        """Return the distance from each point to the nearest pole."""
        pieces = np.array_split(points, 1 + len(points) // 256)
        poles, far = self._model.poles, np.abs(points).max() + self._speed
        nearest = [np.abs(z[:, None] - poles).min(axis=1, initial=far) for z in pieces]
        return np.maximum(np.concatenate(nearest), 1e-16 * self._speed)

    def _is_true_pole(self, poles: Array) -> Array:
        nearest = np.abs(poles[:, None] - self._model.poles).argmin(axis=1)
        return self._has_converged[nearest]

    @cached_property
    def _has_converged(self) -> Array:
        """Whether each Ritz value has a small residual, on one side at least."""
        poles, speed = self._model.poles, self._speed
        sizes = np.abs(poles - self._timebase.origin)
        # A structure's Rayleigh quotient of zero is a rigid-body mode, beyond doubt.
        converged = (sizes <= 1e-12 * speed) & (self._degree == 2)
        allowed = 1e-7 * sizes**self._degree + 1e-10 * speed**self._degree
        for model, _ in self._sides:
            terms = np.vsplit(model.C @ model.spectrum.vectors, self._degree + 1)
            residuals = np.linalg.norm(_polynomial(terms, poles), axis=0)
            converged |= residuals <= allowed * np.linalg.norm(terms[-1], axis=0)
        return converged


def _polynomial(coefficients: list[Array], s: Array) -> Array:
    return np.asarray(sum(s**power * part for power, part in enumerate(coefficients)))
