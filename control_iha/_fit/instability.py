"""Whether data that no stable model fits are those of an unstable one, or reversed.

Smooth data that are slightly non-causal, as field solvers give, are also fitted far
better with unstable poles. But those move and multiply with the order, and true ones
stay.
"""

from dataclasses import replace

import numpy as np

from control_iha._fit import delays
from control_iha._fit.fitter import Fitter
from control_iha._fit.order_selection import POOR_FIT
from control_iha._fit.vector_fits import VectorFits
from control_iha._linalg.realization import Realization
from control_iha._reduce.loewner_pencil import LoewnerPencil
from control_iha._runtime.arrays import Array
from control_iha._runtime.tolerances import ENTRY_ROUNDING

# An unstable model is worth a mention if its misfit is this much smaller.
_FAR_BETTER = 5.0
_ORDERS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96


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
        # Descent seldom gains a factor of ten on the pencil's model.
        if rough > 10 * misfit / _FAR_BETTER or start.is_stable:
            continue
        rival = fitter.quick([fitter.admit(start)])
        if rival.misfit < misfit / _FAR_BETTER:
            larger = fitter.quick([fitter.admit(pencil.realize(rival.order + 4))])
            poles, others = (poles_not_stable(fit.model) for fit in (rival, larger))
            moves = np.abs(poles[:, None] - others).min(axis=1, initial=np.inf)
            # True poles stay put as states are added, and are not joined by more.
            is_steady = moves <= 0.1 * poles.real + 2 * _margin(rival.model)
            wants_more = len(others) > len(poles) and larger.misfit < rival.misfit / 1.5
            is_complete = is_steady.all() and not wants_more
            return poles[is_steady & (is_complete or is_poor)]
    return np.zeros(0)


def prefers_the_conjugate(fitter: Fitter) -> bool:
    """Whether as many stable states fit the data's conjugate twice as well.

    That is tried only if they circle anticlockwise, which a stable response does not.
    """
    samples = fitter.samples
    centred = samples.values - samples.values.mean(axis=0)
    if not np.vdot(centred, np.roll(centred, -1, axis=0)).imag > 0:
        return False
    conjugate = fitter.on(replace(samples, values=samples.values.conj()))
    turns = delays.turns(conjugate.samples).max()
    rival = VectorFits(conjugate, 0, turns).automatic()
    own = VectorFits(fitter, 0, turns, most=rival.order).automatic()
    # Lossless data fit both ways, and then the closer fit is so by chance.
    fair = np.linalg.norm(samples.weigh(centred)) / 10
    return bool(fitter.misfit(own) > max(2 * conjugate.misfit(rival), fair))


def poles_not_stable(model: Realization) -> Array:
    return model.poles[model.poles.real >= -_margin(model)]


def _margin(model: Realization) -> float:
    return ENTRY_ROUNDING * float(np.abs(model.A).max(initial=0))
