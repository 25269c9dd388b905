"""The realization with the fewest nonzero entries that keeps a model's response.

Bavely and Stewart's method parts a Schur form into diagonal blocks, as far as bounded
transformations can (SIAM J. Numer. Anal. 16, 1979). With blocks of one or two states,
the entries grow as order x ports. Direct solves decide whether a form is accurate
enough. The model's own matrices always are.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
from slycot import mb03rd
from slycot.exceptions import SlycotArithmeticError

from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.scaling import well_scaled
from .._linalg.timebase import ContinuousTime
from .._models.direct import DirectSolves
from .._runtime.arrays import Array, gains

# The bounds on a transformation that are tried. A lower one leaves larger blocks.
_BOUNDS = 1e4, 3e2, 1e1
# The points lie at this angle from the imaginary axis, since poles may lie on it.
_ANGLE = 1e-4


def sparsest_form(model: Realization) -> Realization:
    if model.order == 0:
        return model
    model = well_scaled(model)
    points = telling_points(model.poles, slope=_ANGLE, reach=0)
    true = DirectSolves(model, ContinuousTime()).factored(points)
    sizes = gains(true)
    # Integrators would make the peak as large as the lowest point happens to allow.
    # A form must keep nine digits of the response, though not in a deep valley.
    allowed = 1e-9 * np.maximum(sizes, 1e-3 * np.quantile(sizes, 3 / 4))
    for form in _block_forms(model):
        if _entries(form) >= _entries(model):
            break
        own = DirectSolves(form, ContinuousTime()).factored(points)
        if np.all(gains(own - true) <= allowed):
            return form
    return model


def _block_forms(model: Realization) -> Iterator[Realization]:
    schur = model.in_schur_form()
    for bound in _BOUNDS:
        try:
            A, X, sizes, _ = mb03rd(model.order, schur.A, sort="C", pmax=bound)
        except SlycotArithmeticError:
            continue
        B, C = la.solve(X, schur.B), schur.C @ X
        first = np.cumsum(sizes) - sizes
        for k in first[sizes == 2]:
            if A[k + 1, k]:
                _clear_an_input(A, B, C, slice(k, k + 2))
        yield Realization(A, B, C, model.D)


def _clear_an_input(A: Array, B: Array, C: Array, pair: slice) -> None:
    """Make a pair's block normal, in place, and turn it, which then leaves it alone.

    The first input is left to drive only one of the two states.
    """
    (_, above), (below, _) = block = A[pair, pair]
    scales = np.array([np.sqrt(abs(above / below)), 1])
    if abs(np.log(scales[0])) > np.log(_BOUNDS[-1]):
        return
    block *= scales / scales[:, None]
    rotation, B[pair] = la.qr(B[pair] / scales[:, None])
    # A reflection reverses the sense in which the pair turns.
    A[pair, pair] = block if la.det(rotation) > 0 else block.T.copy()
    C[:, pair] = C[:, pair] * scales @ rotation


def _entries(model: Realization) -> int:
    return sum(map(np.count_nonzero, (model.A, model.B, model.C)))


def telling_points(poles: Array, slope: float, reach: float) -> Array:
    """Return points s on a ray with Re s = `slope` Im s, and at sharp resonances.

    Those lie `reach` times as far to the right of the axis as their poles lie from it.
    """
    low, high = np.log10(pole_band(poles)) + 2 * np.array([-1, 1])
    spread = np.logspace(low, high, round(3 * (high - low)))
    upper = poles[poles.imag > 0]
    sharpest = upper[np.argsort(np.abs(upper.real / upper))[:60]]
    beside = np.abs(sharpest) * (_ANGLE + 1j) + reach * np.abs(sharpest.real)
    return np.append(spread * (slope + 1j), beside)
