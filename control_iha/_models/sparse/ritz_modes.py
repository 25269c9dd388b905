"""The modes K x = lambda M x of a projection, each as accurate as the entries allow.

The projected K has rounding errors of eps times the mesh's rate, which can exceed the
slowest lambda. So the slow modes are computed again from their full vectors. A mode's
own uncertainty is then the precision of the entries times |x|^T |K| |x| / x^T M x: the
rule of `_linalg/stability.py`, for a symmetric pencil.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._runtime.arrays import EPS, Array
from .precision import Precision

# A mode this far below the rate that it was computed beside has lost half its digits.
_SLOW = 2e-7
# A mode also counts as slow within this many times what the last digit can change.
_DIGIT_MARGIN = 10


class Forms(NamedTuple):
    """For full vectors X and each coefficient P: X^T P X, and each |x|^T |P| |x|."""

    products: list[Array]
    magnitudes: list[Array]


class Modes(NamedTuple):
    """Shapes of unit mass in columns, and their lambda, in ascending order.

    A shape without mass has a stiffness of the mesh's rate instead. `slow` indexes the
    modes that `forms` belongs to. A rigid-body mode's lambda is 0, and was `noise`
    times its sum of magnitudes at most. `ambiguous` has the lambda of those that may or
    may not be rigid.
    """

    shapes: Array
    values: Array
    has_mass: Array
    slow: Array
    forms: Forms
    noise: float
    ambiguous: Array


def ritz_modes(
    K: Array,
    M: Array,
    rate: float,
    highest: float,
    forms_of: Callable[[Array], Forms],
    precision: Precision,
) -> Modes:
    """Return the modes of the symmetric parts; those beyond `highest` have no mass.

    `rate` is the mesh's. Raises `LinAlgError` unless M is semidefinite.
    """
    K, M = _symmetric(K), _symmetric(M)
    compliances, X = _compliances(K, M, rate)
    has_mass = compliances > 1 / highest
    X *= np.where(has_mass, np.abs(compliances), 1 / rate) ** -0.5
    values = np.einsum("ij,ij->j", X, K @ X)

    sizes = rate * np.einsum("ij,ij->j", X, X)
    is_slow = np.abs(values) < max(_SLOW, _DIGIT_MARGIN * precision.worst) * sizes
    is_slow |= (values < 0) & (-values < _DIGIT_MARGIN * precision.last_digit * sizes)
    slow = again = np.flatnonzero(is_slow & has_mass)
    while len(again):
        stiffness, *_, mass = forms_of(X[:, again]).products
        values[again], turn = la.eigh(_symmetric(stiffness), _symmetric(mass))
        X[:, again] = X[:, again] @ turn
        again = again[np.abs(values[again]) < _SLOW * np.abs(values[again]).max()]

    forms = forms_of(X[:, slow])
    # The faster modes leave a trace in each sum of magnitudes.
    magnitudes = forms.magnitudes[0] + 1e-9 * sizes[slow]
    above = np.abs(values[has_mass & ~is_slow]).min(initial=np.inf)
    is_rigid, is_ambiguous = _rigid(values[slow], magnitudes, above, precision)
    noise = (np.abs(values[slow]) / magnitudes)[is_rigid].max(initial=EPS)
    ambiguous = values[slow[is_ambiguous]]
    values[slow[is_rigid]] = 0
    return Modes(X, values, has_mass, slow, forms, float(noise), ambiguous)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def _compliances(K: Array, M: Array, rate: float) -> tuple[Array, Array]:
    """Return the modes of the inverse problem, slowest first; M may be singular."""
    # The second shift serves a K with negative springs.
    for shift in (1.0, 1e2):
        with suppress(la.LinAlgError):
            compliances, X = la.eigh(M, K + shift * rate * M)
            # Only an indefinite M makes a compliance clearly negative.
            if compliances[0] > -1e-6 / rate:
                return compliances[::-1], X[:, ::-1].copy()
    raise la.LinAlgError("the pencil is not definite")


def _rigid(
    values: Array, magnitudes: Array, above: float, precision: Precision
) -> tuple[Array, Array]:
    """Flag the rigid-body modes, and those of which the digits cannot tell.

    The first mode of a very fine mesh is within its uncertainty of zero as well. So a
    positive value must also lie far below the next mode; `above` is the one after all.
    """
    shares = np.abs(values) / magnitudes
    worst = precision.worst if precision.is_rounded else Precision().worst
    is_negative = (values <= 0) & (shares <= worst)
    # The rounding errors of one body's rigid modes are alike.
    expected = max(precision.likely, 30.0 * shares[is_negative].max(initial=0))

    sizes = np.sort(np.abs(values))
    # A cantilever's first mode lies 39 times below the next, and rigid-body modes
    # further.
    gaps = sizes[np.append(sizes[1:], above)[: len(sizes)] >= 100.0 * sizes]

    def up_to_a_gap(share: float) -> Array:
        beyond = np.abs(values[shares > share]).min(initial=np.inf)
        return np.abs(values) <= gaps[gaps < beyond].max(initial=0)

    is_smaller = np.abs(values) <= np.abs(values[is_negative]).max(initial=0)
    is_rigid = is_negative | (is_smaller & (shares <= worst))
    is_rigid |= up_to_a_gap(min(expected, worst))
    may_be_rigid = (shares <= precision.likely) | up_to_a_gap(worst)
    may_be_rigid |= (values < 0) & (
        shares <= max(precision.worst, precision.last_digit)
    )
    return is_rigid, may_be_rigid & ~is_rigid
