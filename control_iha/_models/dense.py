"""A dense model: one decomposition of A makes it its own working model."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import slycot

from control_iha._models.realization import Realization
from control_iha._models.scaling import evening_scales
from control_iha._models.splitting import split_unstable
from control_iha._models.timebase import Timebase
from control_iha._models.working import Accuracy, WorkingModel
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance

# Real points, relative to the norm of A, at which direct solves probe the model. They
# are unround so as not to meet the unstable pole of a textbook example.
_PROBES = np.array([1.37, 1.37e-3, 1.37e-6])


class DenseModel:
    """A `FullModel` for dense matrices.

    `repeats_poles` marks a realization that was put together entry by entry, in which
    an unstable pole that several entries share must be counted only once.
    """

    is_projected = False

    def __init__(
        self, model: Realization, timebase: Timebase, *, repeats_poles: bool = False
    ) -> None:
        self._model, self._timebase = model, timebase
        self._repeats_poles = repeats_poles

    def working(self, accuracy: Accuracy) -> WorkingModel:
        origin = self._timebase.origin
        model = well_scaled(self._model, origin)
        probes = _probe(model, origin, _PROBES * _motion(model, origin))
        if probes.scales is not None:
            model = well_scaled(model.rescale(probes.scales), origin)
        stable, kept = split_unstable(model, self._timebase)
        if self._repeats_poles:
            kept = _minimal(kept, origin)
        image = self._timebase.to_continuous(stable)

        offsets, values = probes.offsets, probes.values
        slowest = np.abs(stable.poles - origin).min(initial=np.inf)
        if kept.order:
            # Close to a marginal pole the direct solves are themselves inaccurate.
            offsets, values = offsets[:1], values[:1]
        elif slowest < offsets[-1]:
            # In a stiff model it is the slow poles that rounding errors displace.
            slow = _probe(model, origin, np.array([slowest]))
            offsets = np.append(offsets, slow.offsets)
            values = np.concatenate([values, slow.values])
        points = origin + offsets + 0j
        found = image(self._timebase.continuous_points(points)) + kept(points)
        uncertainty = float(np.abs(found - values).max())
        self._working = WorkingModel(image, kept, self._timebase, uncertainty)
        advance("decomposed %d states", model.order)
        return self._working

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        return self._working.system

    def response(self, points: Array) -> Array:
        return self._working.stable(points)


def well_scaled(model: Realization, origin: float = 0.0) -> Realization:
    """Even out the rows and columns of A, and B against C, by powers of two."""
    if model.order == 0:
        return model
    motion = model.A - origin * np.eye(model.order)
    scales = la.lapack.dgebal(motion, scale=True, permute=False)[3]
    b, c = np.abs(model.B / scales[:, None]).max(), np.abs(model.C * scales).max()
    common = 2.0 ** round((np.log2(b) - np.log2(c)) / 2) if b and c else 1.0
    return model.rescale(scales * common)


class _Probes(NamedTuple):
    """The response at offsets from the origin, and any better state scales."""

    offsets: Array
    values: Array
    scales: Array | None


def _motion(model: Realization, origin: float) -> float:
    motion = model.A - origin * np.eye(model.order)
    return float(np.abs(motion).sum(axis=0).max(initial=0)) or 1.0


def _probe(model: Realization, origin: float, offsets: Array) -> _Probes:
    """Solve directly, which is accurate however the states are scaled."""
    if model.order == 0:
        return _Probes(offsets, model(offsets), None)
    identity = np.eye(model.order)
    motion = model.A - origin * identity
    values, reached, observed = [], np.zeros(model.order), np.zeros(model.order)
    for offset in offsets:
        factors = la.lapack.dgetrf(offset * identity - motion)[:2]
        right, left = la.lu_solve(factors, model.B), la.lu_solve(factors, model.C.T, 1)
        values.append(model.C @ right + model.D)
        # These sums are crude quadratures for the diagonals of the two Gramians.
        reached += np.sqrt(offset) * np.abs(right).max(axis=1)
        observed += np.sqrt(offset) * np.abs(left).max(axis=1)
    return _Probes(offsets, np.array(values), evening_scales(reached, observed))


def _minimal(model: Realization, origin: float) -> Realization:
    """Remove unreachable and unobservable states by Slycot's staircase form."""
    n, (p, m) = model.order, model.D.shape
    if n < 2:
        return model
    motion, ports = model.A - origin * np.eye(n), max(p, m)
    a, b, c = (np.abs(matrix).max() or 1.0 for matrix in (motion, model.B, model.C))
    B = np.pad(model.B / b, ((0, 0), (0, ports - m)))
    C = np.pad(model.C / c, ((0, ports - p), (0, 0)))
    A, B, C, k = slycot.tb01pd(n, m, p, motion / a, B, C, equil="N", tol=1e-9)
    if k == n:
        return model
    A = a * A[:k, :k] + origin * np.eye(k)
    return Realization(A, b * B[:k, :m], c * C[:p, :k], model.D)
