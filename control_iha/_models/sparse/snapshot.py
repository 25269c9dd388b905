"""A projection at one size: its poles sorted out, and its residuals."""

from functools import cached_property

import numpy as np

from ..._linalg.hidden_modes import without_hidden_modes
from ..._linalg.splitting import flagged, split
from ..._linalg.stability import separate, strictly_unstable
from ..._linalg.timebase import Timebase
from ..._runtime.arrays import EPS, Array, in_pieces, squared_norms
from .galerkin import SKETCH_ROWS, Galerkin


class Snapshot:
    """The projection is `stable` plus `kept` plus `doubtful`, less hidden modes.

    `marginal_poles` and `unstable_poles` are those confirmed, whether hidden or not.
    """

    def __init__(self, galerkin: Galerkin, timebase: Timebase) -> None:
        self._timebase = timebase
        self._speed = galerkin.speed
        self._reach = galerkin.reach
        self._degree, (p, m) = len(galerkin.coefficients) - 1, galerkin.D.shape
        extended, self.modes, self.is_definite = galerkin.realize()
        right, left = galerkin.sketched_sides
        residuals, weighted = slice(-SKETCH_ROWS), slice(-SKETCH_ROWS, None)
        of_outputs = extended.ports(slice(p), slice(m, None))
        sides = extended.ports(slice(p, None), slice(m)), of_outputs.T
        self._sides = [
            (side.ports(residuals, slice(None)), sketches)
            for side, sketches in zip(sides, (right, left), strict=True)
        ]
        self._weighted_states = [side.ports(weighted, slice(None)) for side in sides]
        self._model = extended.ports(slice(p), slice(m))
        inherited = timebase.origin + (0 if self.modes else self._speed)
        parts = separate(self._model, timebase, inherited)
        self.stable, unstable, scale = parts.stable, parts.unstable, parts.scale
        # Projection can invent unstable poles. Only those of the pencil are kept.
        true, self.doubtful = split(unstable, self._is_true_pole)
        self.kept, lost = without_hidden_modes(true, self._model, scale)
        self.hidden = strictly_unstable(lost, scale, timebase)
        self.unstable_poles = strictly_unstable(true.poles, scale, timebase)
        self.marginal_poles = true.poles[~np.isin(true.poles, self.unstable_poles)]

    @cached_property
    def marginal_radius(self) -> float:
        """How far around a marginal pole the last digits decide the continuous image.

        For a free structure that is on the way to its first elastic mode, whatever
        poles the damping gives its rigid-body modes.
        """
        modes, image = self.modes, self._timebase.continuous_points
        if modes and self._degree == 2 and not modes.values.all():
            gaps = np.sqrt(np.abs(modes.values[modes.values != 0]))
        else:
            others = np.append(self.stable.poles, self.unstable_poles)
            gaps = np.abs(image(self.marginal_poles)[:, None] - image(others))
        return 0.5 * float(gaps.min(initial=np.inf))

    def resolves(self, points: Array) -> Array:
        """Flag the points that lie outside that radius."""
        image = self._timebase.continuous_points
        gaps = np.abs(image(points)[:, None] - image(self.marginal_poles))
        nearest = gaps.min(axis=1, initial=np.inf)
        # A solve made at the radius of an earlier projection still counts.
        return nearest >= 0.9 * self.marginal_radius

    def rounding(self, points: Array) -> Array:
        """Return about eps |y|^T |P_0| |x|: how far rounding moves the response."""
        right, left = (squared_norms(side(points)) for side in self._weighted_states)
        return EPS * np.sqrt(right) * np.sqrt(left)

    def error_indicator(self, points: Array) -> Array:
        """Return about the error: left residual times resolvent times right residual.

        The resolvent's gain on a residual lies between one over the distance to the
        nearest pole and one over that to the farthest; their geometric mean is taken.
        A structure's poles come in pairs, and both of a pair count. On light unknowns
        the resolvent does not fall until their own rate is passed.
        """
        indicator, s = np.ones(len(points)), points[:, None, None]
        for model, sketches in self._sides:
            terms = np.split(model(points), self._degree + 1, axis=1)
            residual = _polynomial(sketches, s) - _polynomial(terms, s)
            indicator *= np.sqrt(squared_norms(residual))
        nearest = self._distances(points)
        farthest = nearest + self._speed
        partners = ((nearest + np.abs(points)) * farthest) ** (self._degree - 1)
        lightness = np.clip(np.abs(points), self._speed, self._reach) / self._speed
        gaps = np.sqrt(nearest * farthest * partners)
        return lightness**self._degree * indicator / gaps

    def is_at_a_pole(self, points: Array) -> Array:
        return self._distances(points) <= 4 * EPS * np.abs(points)

    def _distances(self, points: Array) -> Array:
        """Return the distance from each point to the nearest pole."""
        pieces = in_pieces(points, self._model.order)
        poles, far = self._model.poles, np.abs(points).max() + self._speed
        nearest = [np.abs(z[:, None] - poles).min(axis=1, initial=far) for z in pieces]
        return np.maximum(np.concatenate(nearest), EPS / 2 * self._speed)

    def _is_true_pole(self, poles: Array) -> Array:
        return flagged(self._model.poles, self._has_converged)(poles)

    @cached_property
    def _has_converged(self) -> Array:
        """Whether each Ritz value has a small residual, on one side at least."""
        poles, speed = self._model.poles, self._speed
        sizes = np.abs(poles - self._timebase.origin)
        # A Rayleigh quotient that was found to be zero is beyond doubt.
        converged = (sizes == 0) & (self.modes is not None)
        allowed = 1e-7 * sizes**self._degree
        allowed += 1e-10 * speed**self._degree
        for model, _ in self._sides:
            terms = np.vsplit(model.C @ model.spectrum.vectors, self._degree + 1)
            residuals = np.linalg.norm(_polynomial(terms, poles), axis=0)
            is_small = residuals <= allowed * np.linalg.norm(terms[-1], axis=0)
            # Beside a defective pole, the left vectors are given as zero.
            converged |= is_small & model.spectrum.vectors.any(axis=0)
        return converged


def _polynomial(coefficients: list[Array], s: Array) -> Array:
    return np.asarray(sum(s**power * part for power, part in enumerate(coefficients)))
