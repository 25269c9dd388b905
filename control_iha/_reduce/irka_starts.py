"""Where IRKA starts. A start is an input-normal pair, whose poles mirror the shifts.

The local optimum depends on the start. Balanced truncation is usually best, but ranks
modes by their peaks, while the H2 norm goes by their energy.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._linalg.balancing import Balanced, balance
from .._linalg.forms import append_pole, from_modes, states_of
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Shifts
from .._linalg.stability import mirror_unstable
from .._optimiser.normal_form import all_pass, input_normal, normal_pair, spread_poles
from .._runtime.arrays import Array, dominant_input, squared_norms
from .._runtime.tolerances import POINT_ROUNDING
from .hermite import Interpolation, fixed


def balanced_start(balanced: Balanced, order: int) -> Realization:
    """Return the poles and directions of balanced truncation."""
    return input_normal(mirror_unstable(balanced.model.leading(order)))


def other_starts(
    model: Realization, order: int, best: Callable[[], Realization]
) -> Iterator[Realization]:
    """Yield starts that know nothing of truncation, then variants of the `best` one.

    The first has the poles with most energy, and the next are spread over the model's
    decades. A few poles may also all belong at one end of those.
    """
    yield with_strongest_poles(model, model.leading(0), order)
    (slow, fast), octaves = pole_band(model.poles), 2.0 ** np.arange(order)
    real = [np.geomspace(slow, fast, order + 2)[1:-1]]
    if order <= 4:
        real += [fast / octaves, slow * octaves]
    for shifts in real:
        yield start_from_shifts(model, Shifts(shifts + 0j))
    if order > 1:
        yield start_from_shifts(model, Shifts(spread_shifts(model, order)))
    for dropped in 2, 4:
        if order > dropped + 1:
            pair = balanced_start(balance(best()), order - dropped)
            yield with_strongest_poles(model, pair, order)


def spread_shifts(model: Realization, count: int) -> Array:
    """Return well damped pairs that are spread evenly over the model's decades."""
    return -spread_poles(pole_band(model.poles), count, damping=0.36)


def start_from_shifts(model: Realization, shifts: Shifts) -> Realization:
    """Return the pair for some shifts, by default with the dominant directions.

    A shift on the axis has no stable mirror image, and moves off it by 1% of its size.
    """
    points, directions = shifts
    sizes = np.maximum(np.abs(points), pole_band(model.poles)[0])
    is_off_the_axis = points.real > POINT_ROUNDING * np.abs(points)
    points = points + np.where(is_off_the_axis, 0, sizes / 100)
    if directions is not None and directions.shape[1] > 1:
        real, lower = np.flatnonzero(points.imag == 0), np.flatnonzero(points.imag < 0)
        index = np.append(real, lower)
        C = np.zeros((len(model.C), len(index)))
        return normal_pair(from_modes(-points[index], directions[index], C, model.D))
    pair, upper = model.leading(0), points[points.imag >= 0]
    for shift, value in zip(upper, model(upper) - model.D, strict=True):
        pair = append_pole(pair, -shift.conjugate(), dominant_input(value))
    return pair


def with_strongest_poles(
    model: Realization, pair: Realization, order: int
) -> Realization:
    """Return a pair that is filled up with the poles that lower the error most.

    This is matching pursuit among the model's own poles and real ones. A new pole p is
    driven through the pair's all-pass U. So it takes 2 |Re p| |(E U^-1)(-p)|^2 out of
    the squared error, and that is its worth for each of its states.
    """
    real = -np.geomspace(*pole_band(model.poles), 30)
    poles = np.append(real, model.poles[model.poles.imag > 0])
    # Beside the mirror images, U stays invertible once a pole has been taken.
    points = -poles.conj() - 0.01 * poles.real
    values = model(points)
    while pair.order < order:
        reduced = Interpolation(fixed(model), pair).reduced if pair.order else pair
        errors = (values - reduced(points)) @ np.linalg.pinv(all_pass(pair)(points))
        worths = -poles.real * squared_norms(errors)
        best = np.argmax(np.where(states_of(poles) <= order - pair.order, worths, -1))
        pair = append_pole(pair, poles[best], dominant_input(errors[best]))
    return pair
