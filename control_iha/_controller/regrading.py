"""An exact change of states that gathers a model's fast poles in a few entries.

`hinfsyn` spreads a pole at 1e9 over all of A. The slow poles are then differences of
such entries, and any rounding moves them by 1e-7, which may be ten times their size. So
the shears that decouple the time scales are applied in rational arithmetic, and only
the result is rounded. The shears themselves need not be accurate.
"""

from fractions import Fraction

import numpy as np

from control_iha._linalg.realization import Realization
from control_iha._linalg.schur import is_stiff
from control_iha._linalg.time_scales import count_fast_poles, time_scales

# Rational arithmetic takes about a second for so many states squared times fast poles.
_MOST_WORK = 5e4


def regraded(model: Realization) -> Realization:
    """Return the same transfer function, with its fast states last; or the model."""
    poles, n = model.poles, model.order
    count = count_fast_poles(poles, is_lowest=True) if is_stiff(poles) else 0
    if not 0 < n**2 * count <= _MOST_WORK:
        return model
    try:
        with np.errstate(all="ignore"):
            parts = time_scales(model.A, poles, count)
    except np.linalg.LinAlgError:
        return model
    model, exact = model.states(parts.order), np.vectorize(Fraction, [object])
    system = exact(model.matrix)
    slow, fast = slice(n - count), slice(n - count, n)
    for target, source, shear in ((fast, slow, parts.L), (slow, fast, -parts.H)):
        system[target] += exact(shear) @ system[source]
        system[:, source] -= system[:, target] @ exact(shear)
    return Realization.of_matrix(system.astype(float), n)
