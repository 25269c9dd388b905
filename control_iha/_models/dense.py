"""A dense model: one decomposition of A makes it its own working model."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import slycot

from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._models.small.scaling import evening_scales
from control_iha._models.small.splitting import split_unstable, unstable_or_marginal
from control_iha._models.small.timebase import Timebase
from control_iha._models.working import Accuracy, FullModel, WorkingModel
from control_iha._runtime.arrays import Array
from control_iha._runtime.progress import advance

_MOST_PROBES = 5
# From this order on, balancing is first tried to this relative accuracy only.
_LARGE, _SHALLOW_DEPTH = 500, 1e-4


def decompose(
    given: Realization,
    timebase: Timebase,
    accuracy: Accuracy,
    *,
    repeats_poles: bool = False,
) -> FullModel:
    """Scale a dense model and split off its unstable poles.

    `repeats_poles` marks a realization that was put together entry by entry, in which
    an unstable pole that several entries share must be counted only once.
    """
    origin = timebase.origin
    model = well_scaled(given, origin)
    unstable = unstable_or_marginal(model, timebase)
    probes, scales = _probe(model, model.poles[~unstable], origin)
    if scales is not None:
        model = _evened(model, scales, origin)
        unstable = unstable_or_marginal(model, timebase)
    stable, kept = split_unstable(model, unstable)
    if repeats_poles:
        kept = _minimal(kept, origin)
    whole = WorkingModel(timebase.to_continuous(stable), kept, timebase)
    working = _shallow(whole, accuracy) or whole

    # Near a marginal pole the direct solves are themselves inaccurate.
    probes = probes[-1:] if kept.order else probes
    points = timebase.continuous_points(probes.points)
    misses = probes.values - kept(probes.points) - working.system(points)
    advance("decomposed %d states", model.order)
    return FullModel(working, misses=Samples(points, misses))


def well_scaled(model: Realization, origin: float = 0.0) -> Realization:
    """Even out the rows and columns of A, and B against C, by powers of two."""
    if model.order == 0:
        return model
    motion = model.A - origin * np.eye(model.order)
    scales = la.lapack.dgebal(motion, scale=True, permute=False)[3]
    b, c = np.abs(model.B / scales[:, None]).max(), np.abs(model.C * scales).max()
    common = 2.0 ** round((np.log2(b) - np.log2(c)) / 2) if b and c else 1.0
    return model.rescale(scales * common)


def _shallow(working: WorkingModel, accuracy: Accuracy) -> WorkingModel | None:
    """Return the model with a cheaper, partial balancing, if that is enough."""
    if working.stable.order < _LARGE or not working.stable.is_diagonalizable:
        return None
    shallow = replace(working, depth=_SHALLOW_DEPTH)
    is_enough = _SHALLOW_DEPTH * shallow.balanced.lower_bound(0) < accuracy(shallow)
    return shallow if is_enough else None


def _evened(model: Realization, scales: Array, origin: float) -> Realization:
    """Apply the scales, and balance A again only if they have made it much larger.

    Balancing shrinks the links of a series connection until rounding cuts them.
    """
    evened = model.rescale(scales)
    before, after = (
        np.abs(m.A - origin * np.eye(model.order)).max() for m in (model, evened)
    )
    return well_scaled(evened, origin) if after > 100 * before else evened


def _probe(
    model: Realization, stable: Array, origin: float
) -> tuple[Samples, Array | None]:
    """Solve directly at real points across the stable poles, slowest first.

    Unlike eigenvalues, solves are accurate however the states are scaled. They give
    the true response, and better scales for the states if any are needed.
    """
    identity = np.eye(model.order)
    slow, fast = pole_band(stable - origin if len(stable) else model.poles)
    count = int(np.clip(1.5 + np.log10(fast / slow) / 2.5, 2, _MOST_PROBES))
    # Unround, so as not to meet the unstable pole of a textbook example.
    offsets = 1.37 * np.geomspace(slow, fast, count)
    if model.order == 0:
        return Samples(origin + offsets, model(offsets)), None
    motion = model.A - origin * identity
    values, reached, observed = [], np.zeros(model.order), np.zeros(model.order)
    for offset in offsets:
        factors = la.lapack.dgetrf(offset * identity - motion)[:2]
        right, left = la.lu_solve(factors, model.B), la.lu_solve(factors, model.C.T, 1)
        values.append(model.C @ right + model.D)
        # These sums are crude quadratures for the diagonals of the two Gramians.
        reached += np.sqrt(offset) * np.abs(right).max(axis=1)
        observed += np.sqrt(offset) * np.abs(left).max(axis=1)
    return Samples(origin + offsets, np.array(values)), evening_scales(
        reached, observed
    )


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
