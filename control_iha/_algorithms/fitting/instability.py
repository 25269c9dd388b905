"""Whether data that no stable model fits well are those of an unstable one.

Smooth data that are slightly non-causal, as field solvers give, are also fitted far
better with unstable poles. But those move and multiply with the order, and true ones
stay.
"""

import numpy as np

from control_iha._algorithms.fitting.fitter import Fitter
from control_iha._algorithms.fitting.order_selection import POOR_FIT
from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._models.small.realization import Realization
from control_iha._runtime.arrays import Array
from control_iha._runtime.tolerances import ENTRY_ROUNDING

# An unstable model is worth a mention if its misfit is this much smaller.
_FAR_BETTER = 5.0
# A pole stays if more states move it by less than this share of its real part.
_STEADY = 0.1
_ORDERS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96
# Descent seldom gains this factor on the pencil's model.
_MOST_GAIN = 10
# A model wants more unstable poles if they lower its misfit by this factor.
_WANTS_MORE = 1.5


def unstable_poles(
    fitter: Fitter, pencil: LoewnerPencil, misfit: float, most: int
) -> Array:
    """Return the steady unstable poles of a model that far undercuts a stable misfit.

    The fitter must allow unstable models. `most` limits the order.
    """
    samples = fitter.samples
    is_poor = misfit > POOR_FIT * np.linalg.norm(samples.weigh(samples.values))
    orders = [order for order in _ORDERS if order < most] + [most]
    starts = [pencil.realize(order) for order in orders]
    misfits = np.array([fitter.misfit(start) for start in starts])
    for start, rough in zip(starts, misfits, strict=True):
        if rough > _MOST_GAIN * misfit / _FAR_BETTER or start.is_stable:
            continue
        rival = fitter.quick([fitter.admit(start)])
        if rival.misfit < misfit / _FAR_BETTER:
            larger = fitter.quick([fitter.admit(pencil.realize(rival.order + 4))])
            poles, others = (poles_not_stable(fit.model) for fit in (rival, larger))
            moves = np.abs(poles[:, None] - others).min(axis=1, initial=np.inf)
            is_steady = moves <= _STEADY * poles.real + 2 * _margin(rival.model)
            wants_more = (
                len(others) > len(poles) and larger.misfit < rival.misfit / _WANTS_MORE
            )
            is_complete = is_steady.all() and not wants_more
            return poles[is_steady & (is_complete or is_poor)]
    return np.zeros(0)


def poles_not_stable(model: Realization) -> Array:
    return model.poles[model.poles.real >= -_margin(model)]


def _margin(model: Realization) -> float:
    return ENTRY_ROUNDING * float(np.abs(model.A).max(initial=0))
