"""Where new poles would lower a model's error fastest.

At a minimum, the gradient Z_k of the norm by the samples says which peaks hold the
error up, and in which direction. A new mode R |Re p| / (s - p), plus its conjugate,
changes the norm to first order by Re trace(R^T M(p)), where

    M(p) = sum_k conj(Z_k) |Re p| / (s_k - p) + Z_k |Re p| / (conj(s_k) - p).

So the best pole has the largest M, and its direction is M's dominant input.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._linalg.forms import append_pole
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._runtime.arrays import Array, dominant_input, squared_norms
from .criterion import AnyCriterion
from .norms import Schatten

_DAMPINGS = 0.04, 0.12, 0.35, 0.8


def with_wanted_poles(
    normal: Realization,
    states: int,
    criterion: AnyCriterion,
    best: Realization,
    passed: int,
) -> Realization:
    """Return it with idle poles that the best model wants, but for the `passed`."""
    pairs, singles = divmod(max(states, 0), 2)
    for count, is_real in ((pairs, False), (singles, True)):
        wanted = _wanted_poles(criterion, best, is_real=is_real) if count else ()
        for pole, direction in islice(wanted, passed, passed + count):
            normal = append_pole(normal, pole, direction)
    return normal


def _wanted_poles(
    criterion: AnyCriterion, model: Realization, *, is_real: bool
) -> Iterator[tuple[complex, Array]]:
    """Yield poles with their input directions, each away from those before it."""
    samples = criterion.samples_near(model)
    # The pull on a new pole is the gradient of a steep Schatten norm.
    _, active, gradient = Schatten(130).evaluate(samples.errors(model))
    pull = samples.linearised(model).unweigh(gradient, active).conj()
    s = samples.points[active]

    low, high = pole_band(criterion.poles)
    rays = [
        np.geomspace(low, high, int(2 * np.log(high / low) / damping) + 2)
        * complex(-damping, np.sqrt(1 - damping**2))
        for damping in ((1.0,) if is_real else _DAMPINGS)
    ]
    poles = np.concatenate(rays)
    both = poles, poles.conj()
    upper, lower = (-poles.real[:, None] / (s - p[:, None]) for p in both)
    flat = pull.reshape(len(s), model.D.size)
    moments = (upper @ flat + (lower @ flat).conj()).reshape(-1, *model.D.shape)
    gains = np.sqrt(squared_norms(moments))
    while True:
        best = gains.argmax()
        yield complex(poles[best]), dominant_input(moments[best])
        distances = np.abs((poles - poles[best]) / (poles + poles[best].conj()))
        # A pole that was taken keeps a little gain, so that it can be taken again.
        gains *= distances + 1e-3
