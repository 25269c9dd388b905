"""What a singular E hides: a feedthrough, an improper part, or no model at all."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse.csgraph import structural_rank

from ..._linalg.frequencies import pole_band
from ..._linalg.realization import Realization
from ..._linalg.scaling import descriptor_scales, equilibrating_scales
from ..._runtime.arrays import OFF_AXIS, UNROUND, Array, Sparse, as_scale, real_rows
from . import descriptor
from .deflation import proper_part, without_far_poles
from .finite_states import DifferentialStates, FiniteSubspace, with_algebraic_states
from .pencil import Pencil
from .pencil_solves import Responses, responses_at
from .solvers import SingularMatrixError, superlu

#: Dense elimination of infinite poles is the first choice up to this order.
FIRST_CHOICE = 1000
#: Up to this order, a dense form is the last resort.
LAST_RESORT = 3000
# Multiples of the estimated fastest pole at which to look for the limit s -> infinity.
_DECADES = UNROUND * 10.0 ** np.arange(-1, 17)
# A response is kept if it changes by this share.
_KEPT = 1e-9
# From this condition number on, a matrix is singular.
_SINGULAR = 1e14
# A mass matrix is solved to this residual.
_MASS_RESIDUAL = 1e-6
# The slope is found from solves at these multiples of the band's top, off the axis.
_PLACES = OFF_AXIS * np.geomspace(1e-2, 3, 5)


class SingularPencilError(ValueError):
    """s E - A is singular for every s."""


class ImproperError(ValueError):
    """The gain grows without bound."""


class UnclassifiedError(ValueError):
    """The infinite poles could not be told from the finite ones."""


class TooLargeError(ValueError):
    """A dense model would have this many `states`, which is over the limit."""

    def __init__(self, states: int) -> None:
        super().__init__(states)
        self.states = states


class FinitePart(NamedTuple):
    """A pencil to project, with its whole feedthrough.

    If its infinite poles are not marked as algebraic states, `horizon` is a point far
    beyond the finite ones.
    """

    pencil: Pencil
    D: Array
    horizon: float | None = None


def finite_part(pencil: Pencil) -> FinitePart | Realization:
    """Return the model with what its algebraic equations pass through set apart.

    A small model comes back dense if its algebraic states cannot simply be solved for,
    or if its states' rates lie further apart than one basis can hold.
    """
    marked = _marked(pencil)
    differential = DifferentialStates(marked)
    if differential.order == 0:
        return Realization.static(differential.D)
    if is_regular(differential.E):
        if pencil.order <= FIRST_CHOICE and not pencil.solver and _is_graded(pencil):
            return _standard_form(differential)
        return FinitePart(marked, differential.D)
    even, speed = checked(pencil)
    if pencil.order > FIRST_CHOICE and (finite := _projected(even, speed)):
        return finite._replace(pencil=replace(finite.pencil, solver=pencil.solver))
    if pencil.order > LAST_RESORT:
        raise UnclassifiedError
    return _eliminated(even, speed)


def to_dense(pencil: Pencil, most_states: int) -> Realization:
    """Return a standard state-space model; if E is regular, with the same states."""
    part = differential_part(pencil)
    if part.order > most_states:
        raise TooLargeError(part.order)
    if part.order == 0:
        return Realization.static(part.D)
    if not is_regular(part.E):
        return _eliminated(*checked(pencil))
    return _standard_form(part)


def differential_part(pencil: Pencil) -> DifferentialStates:
    """Return the model in the states that have an inertia, if their E is regular."""
    return DifferentialStates(_marked(pencil))


def _standard_form(part: DifferentialStates) -> Realization:
    solve = superlu(part.E).solve
    A = solve(part.A @ np.eye(part.order))
    return Realization(A, solve(part.B), part.C, part.D)


def checked(pencil: Pencil) -> tuple[Pencil, float]:
    """Refuse a singular pencil; return it in even units, and its poles' scale."""
    pencil = replace(pencil.scaled(*descriptor_scales(pencil.A, pencil.E)), solver=None)
    speed = as_scale(float(abs(pencil.A).sum(axis=1).max()))
    if all(_is_singular(s * speed * pencil.E - pencil.A) for s in (1.37e-2, 1.37e-6)):
        raise SingularPencilError
    return pencil, speed


def _eliminated(pencil: Pencil, speed: float) -> Realization:
    far = responses_at(pencil, speed * _DECADES).until_blurred()
    matrices = pencil.A.toarray(), pencil.E.toarray(), pencil.B, pencil.C, pencil.D
    best, least, growth = None, 1e-5, far.growth()
    # The first level of a zero singular value that keeps the response is used.
    for negligible in (1e-8, 1e-11, 1e-14):
        with suppress(np.linalg.LinAlgError):
            model = proper_part(*matrices, negligible)
            slow, fast = pole_band(model.poles)
            rise = far._replace(values=model(far.points) + 0 * far.values).growth()
            # A rise must end at a pole, and one too fast for solves only mimics it.
            # A pole far beyond the last clear rise is too fast to have caused it.
            if growth and (rise != growth or fast > 30 * growth):
                continue
            lowest = np.clip(slow, 1e-10 * speed, speed)
            band = np.geomspace(lowest, speed, 6)
            near = responses_at(pencil, OFF_AXIS * band).until_blurred()
            both = Responses(*map(np.concatenate, zip(near, far, strict=True)))
            misfit = both.misfit(model(both.points))
            if misfit <= _KEPT:
                return model
            if misfit < least / 2:
                best, least = model, misfit
    if best is None:
        raise ImproperError if growth else UnclassifiedError
    return best


def _projected(pencil: Pencil, speed: float) -> FinitePart | None:
    """Return the pencil with a horizon at which the projector keeps its response."""
    points = speed * np.append(1.37e-3, _DECADES[::2])
    responses = responses_at(pencil, points).until_blurred()
    if responses.growth():
        raise ImproperError
    for finite in finite_subspaces(pencil, speed):
        again = responses_at(finite.pencil, responses.points)
        both = responses._replace(noise=responses.noise + again.noise)
        if both.misfit(again.values) <= 100 * _KEPT:
            return finite
    return None


def finite_subspaces(pencil: Pencil, speed: float) -> Iterator[FinitePart]:
    """Yield the finite part for each horizon at which the projector is one."""
    probe = np.random.default_rng(0).standard_normal((pencil.order, 1))
    # A near horizon blurs the fast poles, and a far one magnifies rounding errors.
    for horizon in speed * (UNROUND * np.array([10, 3, 1e2, 1e4, 1e6, 1e8, 1e10])):
        finite = None
        with suppress(SingularMatrixError), np.errstate(all="ignore"):
            subspace = FiniteSubspace(pencil, horizon)
            once = subspace.project(probe)
            moved = np.abs(subspace.project(once) - once).max()
            if moved <= 1e-6 * np.abs(once).max():
                finite = subspace.finite_pencil()
        if finite:
            yield FinitePart(finite, finite.D, horizon)


def _is_graded(pencil: Pencil) -> bool:
    """Whether the rates span over nine decades, which no balancing can change."""
    rates, inertias = pencil.rates(0.0), np.abs(pencil.E.diagonal())
    decays = np.abs(pencil.A.diagonal())[inertias > 0] / inertias[inertias > 0]
    slowest = decays[decays > 0].min(initial=rates.lowest)
    # Over a wider range, the slow poles of a projection have lost half their digits.
    return bool(rates.highest > 1e9 * slowest)


def is_regular(E: Sparse) -> bool:
    return _is_clearly_regular(E) or not _is_singular(E, 1e11)


def _marked(pencil: Pencil) -> Pencil:
    """Return the pencil with E's zero rows and columns marked, if A determines them."""
    rows, columns = (abs(pencil.E).sum(axis=axis) == 0 for axis in (1, 0))
    if not 0 < rows.sum() == columns.sum() or _is_singular(pencil.A[rows][:, columns]):
        return pencil
    return with_algebraic_states(pencil, rows, columns)


def _is_clearly_regular(E: Sparse) -> bool:
    """Whether E is well conditioned, as a mass matrix is. Nothing is factored.

    No iteration reaches a random vector with a singular matrix.
    """
    diagonal = E.diagonal()
    if not diagonal.all():
        return False
    if E.nnz == len(diagonal):
        return True
    rhs = np.random.default_rng(0).standard_normal(len(diagonal))
    with np.errstate(all="ignore"):
        jacobi = sp.diags_array(1 / diagonal)
        x, _ = sla.bicgstab(E, rhs, rtol=_MASS_RESIDUAL / 2, maxiter=40, M=jacobi)
        is_solved = np.linalg.norm(E @ x - rhs) < _MASS_RESIDUAL * np.linalg.norm(rhs)
    return bool(is_solved and np.abs(x * diagonal).max() < 1e4)


def _is_singular(matrix: Sparse, condition: float = _SINGULAR) -> bool:
    """Whether a sparse matrix is singular to working precision, in any units."""
    # SuperLU can fail in other ways than by a zero pivot if the pattern is singular.
    if structural_rank(sp.csr_array(matrix != 0)) < matrix.shape[0]:
        return True
    rows, columns = map(sp.diags_array, equilibrating_scales(matrix))
    matrix = (rows @ matrix @ columns).tocsc()
    rhs = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
    try:
        factors = superlu(matrix)
    except SingularMatrixError:
        return True
    x = factors.solve(rhs)
    if not np.isfinite(x).all():
        return True
    return not np.linalg.norm(factors.solve(x / np.linalg.norm(x), "T")) < condition


class ProperAndSlope(NamedTuple):
    """The response is that of `proper`, plus `constant`, plus s times `slope`."""

    proper: FinitePart | Realization
    constant: Array
    slope: Array


def proper_and_slope(pencil: Pencil, top: float) -> ProperAndSlope:
    """Return the parts up to a frequency; `ImproperError` if it rises faster than s."""
    even, speed = descriptor.checked(pencil)
    points = top * _PLACES
    truth = responses_at(even, points)
    line = real_rows(np.column_stack([np.ones(len(points)), _PLACES]))
    for proper in _proper_parts(even, speed, top):
        if isinstance(proper, Realization):
            own = proper(points)
        else:
            own = responses_at(proper.pencil, points).values
        rest = (truth.values - own).reshape(len(points), -1)
        if not np.isfinite(rest).all():
            continue
        terms = np.linalg.lstsq(line, real_rows(rest), rcond=None)[0]
        constant, rise = terms.reshape(2, *pencil.D.shape)
        # What is left beside the proper part must be a straight line.
        if truth.misfit(own + constant + _PLACES[:, None, None] * rise) <= 1e-6:
            return ProperAndSlope(proper, constant, rise / top)
    raise descriptor.ImproperError


def _proper_parts(
    pencil: Pencil, speed: float, top: float
) -> Iterator[FinitePart | Realization]:
    """Yield candidates, each right but for a polynomial if its horizon suits."""
    if pencil.order > descriptor.FIRST_CHOICE:
        yield from descriptor.finite_subspaces(pencil, speed)
    if pencil.order <= descriptor.LAST_RESORT:
        matrices = pencil.A.toarray(), pencil.E.toarray(), pencil.B, pencil.C, pencil.D
        # In the band, a pole far above it is a constant and a slope; the stronger the
        # pole, the further it must be. The shift is unround, so as not to meet a pole.
        for reach in np.geomspace(1e3, 1e8, 6):
            with suppress(np.linalg.LinAlgError):
                yield without_far_poles(*matrices, 0.731 * top, reach * top)
