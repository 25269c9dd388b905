"""Where the minimax descent starts, in the order in which starts have paid off.

Descent cannot carry a pole from where it is idle to where it is needed, nor trade one
resonance for another. So most starts after Glover's differ from it in a few poles.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from control_iha._algorithms.interpolation.irka_iteration import (
    balanced_start,
    fixed,
    run_irka,
)
from control_iha._algorithms.optimiser.normal_form import append_pole, input_normal
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._algorithms.reduction.hankel import hankel_approximation
from control_iha._algorithms.reduction.truncation import truncate
from control_iha._models.small.balancing import Balanced
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.splitting import mirror_unstable
from control_iha._runtime.arrays import FAR

#: Given the best model so far, if there is one, returns a start.
Start = Callable[[Realization | None], Realization]


class Starts:
    """The starts for one order. `guide` is balanced with the objective's weights."""

    def __init__(
        self, balanced: Balanced, guide: Balanced, objective: Objective, order: int
    ) -> None:
        self._objective, self._order = objective, order
        self._plain, self._guide = self._head(balanced), self._head(guide)
        self._hankel = cache(partial(hankel_approximation, self._guide))

    def proven(self) -> list[Start]:
        order = self._order
        plain: list[Start] = [lambda _: hankel_approximation(self._plain, order)]
        settled, cut = (partial(self._truncated, point) for point in (0.0, FAR))
        first = [settled, *plain, cut] if self._objective.is_weighted else plain
        return [
            *first,
            partial(self._with_fresh_poles, 2),
            partial(self._with_fresh_poles, 1),
            partial(self._with_other_modes, 1, 0),
            self._h2_optimal,
            partial(self._traded, 1, 0, 1.0, 0),
            partial(self._with_other_modes, 2, 1),
            partial(self._with_fresh_poles, 4),
            partial(self._with_other_modes, 2, 0),
            *[start for start in (settled, cut) if start not in first],
            partial(self._traded, 2, 0, 0.3, 0),
            partial(self._traded, 2, 1, 0.3, 0),
            partial(self._with_other_modes, 1, 1),
            partial(self._with_other_modes, 4, 0),
            partial(self._traded, 4, 0, 0.3, 1),
        ]

    def varied(self) -> Iterator[Start]:
        """Yield seeded variations of the same kinds, without end."""
        rng = np.random.default_rng(0)
        while True:
            states, spared, peak = (int(rng.geometric(p)) for p in (0.35, 0.35, 0.3))
            damping = float(rng.choice([0.02, 0.1, 0.4, 1.0]))
            yield partial(self._traded, states, spared - 1, damping, peak - 1)
            yield partial(self._with_other_modes, int(rng.integers(1, 7)), spared - 1)

    def _head(self, balanced: Balanced) -> Balanced:
        """Drop states that barely move Glover's model, whose cost is cubic in them."""
        size = min(4 * self._order, self._order + 100) + 60
        return Balanced(balanced.model.leading(size), balanced.hankel_values[:size])

    def _truncated(self, point: float, _: object) -> Realization:
        return truncate(self._guide.model, self._order, point)

    def _h2_optimal(self, _: object) -> Realization:
        """Return Step 1 of the paper's method, roughly; the descent includes Step 2."""
        start = balanced_start(self._plain, self._order)
        return run_irka(fixed(self._plain.model), start, 1e-2, maxiter=20).model

    def _with_fresh_poles(self, states: int, _: object) -> Realization:
        """Return a smaller Hankel model, with idle broad poles across its band."""
        model = input_normal(
            mirror_unstable(self._hankel(max(self._order - states, 0)))
        )
        band = pole_band(self._guide.model.leading(self._order + 2).poles)
        for size in np.geomspace(*band, (self._order - model.order) // 2 + 2)[1:-1]:
            model = append_pole(model, size * _damped(0.5), np.ones(model.B.shape[1]))
        return model

    def _with_other_modes(self, extra: int, spared: int, _: object) -> Realization:
        """Return a larger Hankel model, less its weak modes."""
        larger = self._hankel(self._order + extra)
        return self._refilled(_thinned(larger, self._order, spared), 0.5, 0)

    def _traded(
        self,
        states: int,
        spared: int,
        damping: float,
        peak: int,
        best: Realization | None,
    ) -> Realization:
        """Move the best model's weak poles to where the error then peaks."""
        model = _thinned(
            best or self._hankel(self._order), self._order - states, spared
        )
        return self._refilled(model, damping, peak)

    def _refilled(self, model: Realization, damping: float, peak: int) -> Realization:
        """Add idle poles at the error's peaks, from the given one down."""
        model = input_normal(mirror_unstable(model))
        count = (self._order - model.order) // (1 + (damping < 1))
        if count > 0:
            band = pole_band(self._objective.target.poles)
            for omega, direction in self._objective.survey(model).summits(peak, count):
                pole = np.clip(omega, *band) * _damped(damping)
                model = append_pole(model, pole, direction)
        return model


def _damped(damping: float) -> complex:
    return complex(-damping, np.sqrt(1 - damping**2))


def _thinned(model: Realization, order: int, spared: int) -> Realization:
    """Drop the weakest modes, after sparing so many, until the order is reached."""
    if model.order <= order or not model.is_diagonalizable:
        return model.leading(max(order, 0))
    poles, B, C = modes(model)
    heights = np.linalg.norm(B, axis=1) ** 2 / np.abs(poles.real)
    doomed = np.roll(np.argsort(heights), -spared)
    left = model.order - np.cumsum(1 + (poles[doomed].imag > 0))
    kept = np.sort(doomed[np.count_nonzero(left > order) + 1 :])
    return from_modes(poles[kept], B[kept], C[:, kept], model.D)
