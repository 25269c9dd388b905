"""Minimax approximation: every pole, residue and D is freed, from several starts.

    minimise the objective's largest gain over all stable (A, B, C, D) of order r,

in the input-normal coordinates of `normal_form.py`: r (p + m) + p m parameters.

Descent cannot carry a pole from where it is idle to where it is needed, nor trade one
resonance for another. So most starts after Glover's differ from it in a few poles.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from .._linalg.balancing import (
    Balanced,
    balance,
    graded_truncation,
    is_too_wide_to_balance,
)
from .._linalg.forms import append_pole, from_modes, modes, states_of
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._linalg.stability import is_safely_stable, mirror_unstable
from .._optimiser.effort import Effort, round_cost
from .._optimiser.normal_form import StableModels, input_normal, pad
from .._optimiser.objective import Objective
from .._optimiser.search import Bound, Found, Search, Start, given
from .._optimiser.wanted_poles import with_wanted_poles
from .._runtime.arrays import FAR
from .hermite import fixed
from .irka_iteration import run_irka
from .irka_starts import balanced_start
from .truncation import hankel_approximation, truncate

# Seeded starts draw from geometric distributions with these chances: the states to
# prune, those to add, the wanted poles to pass over, and the weak modes to spare.
CHANCES = 0.4, 0.3, 0.4, 0.35


@dataclass(frozen=True)
class ReductionStarts:
    """The starts for one order, and `finished` models to be no worse than.

    `guide` is balanced with the objective's weights. The `feasible` ones come first.
    """

    balanced: Balanced
    guide: Balanced
    objective: Objective
    order: int
    finished: list[Realization]
    feasible: list[Realization]

    @property
    def T(self) -> Self:
        both = self.balanced, self.guide
        plain, guide = (each._replace(model=each.model.T) for each in both)
        models = (
            [model.T for model in each] for each in (self.finished, self.feasible)
        )
        return type(self)(plain, guide, self.objective.T, self.order, *models)

    def baselines(self) -> list[Realization]:
        return self.finished + self._simplest

    @cached_property
    def _simplest(self) -> list[Realization]:
        return self.objective.constraints.simplest_models(self.objective.target)

    @cached_property
    def _plain(self) -> Balanced:
        return self._head(self.balanced)

    @cached_property
    def _guide(self) -> Balanced:
        return self._head(self.guide)

    @cached_property
    def _hankel(self) -> Callable[[int], Realization]:
        return cache(partial(hankel_approximation, self._guide))

    def obligatory(self) -> list[Start]:
        """Return the starts that every search tries, unless it is brief."""
        return [*map(given, self.feasible), *self._likeliest()]

    def _likeliest(self) -> list[Start]:
        order = self.order
        starts: list[Start] = [lambda _: hankel_approximation(self._plain, order)]
        if self.objective.is_weighted:
            settled, cut = (partial(self._truncated, point) for point in (0.0, FAR))
            starts = [settled, *starts, cut]
        if is_too_wide_to_balance(self._plain.model.leading(order)):
            starts.insert(0, lambda _: graded_truncation(self.objective.target, order))
        return starts

    def further(self) -> Iterator[Start]:
        """Yield the starts with the best record, then seeded variations without end."""
        # About one state in twenty is worth moving, and no start moves more than a few.
        usual = self.order / 20
        counts = sorted(range(1, 5), key=lambda states: abs(states - usual))
        yield partial(self._traded, counts[0], 0)
        yield self._h2_optimal
        yield partial(self._with_other_modes, 1, 0)
        for states, swap in zip(counts[1:], [(2, 1), None, (2, 0)], strict=True):
            yield partial(self._traded, states, 0)
            if swap:
                yield partial(self._with_other_modes, *swap)
        if not self.objective.is_weighted:
            yield from (partial(self._truncated, point) for point in (0.0, FAR))
        rng = np.random.default_rng(0)
        while True:
            states, extra, passed, spared = rng.geometric(CHANCES).tolist()
            yield partial(self._pruned, states, passed - 1)
            yield partial(self._with_other_modes, extra, spared - 1)
            yield partial(self._traded, extra, spared)

    def _head(self, balanced: Balanced) -> Balanced:
        """Return the states that move Glover's model, whose cost is cubic in them."""
        # Half or twice as many spare states changed no result.
        felt = balanced.first_order(1e-3 * balanced.lower_bound(self.order))
        size = min(max(felt, self.order + 8), 3 * self.order + 60)
        return Balanced(balanced.model.leading(size), balanced.hankel_values[:size])

    def _truncated(self, point: float, _: object) -> Realization:
        return truncate(self._guide.model, self.order, point)

    def _h2_optimal(self, _: object) -> Realization:
        """Return Step 1 of the paper's method, roughly; the descent includes Step 2."""
        start = balanced_start(self._plain, self.order)
        model_at = fixed(self._plain.model)
        return run_irka(model_at, start, 1e-2, 20).model

    def _with_other_modes(
        self, extra: int, spared: int, best: Realization | None
    ) -> Realization:
        """Return a larger Hankel model, less its weak modes."""
        fewer = thinned(self._hankel(self.order + extra), self.order, spared)
        return self._refilled(fewer, best or fewer, 0)

    def _traded(
        self, states: int, passed: int, best: Realization | None
    ) -> Realization:
        """Return a smaller Hankel model, with poles where the best one wants them."""
        smaller = self._hankel(max(self.order - states, 0))
        return self._refilled(smaller, best or smaller, passed)

    def _pruned(
        self, states: int, passed: int, best: Realization | None
    ) -> Realization:
        """Return the best model, with its weakest states where it wants them."""
        best = best or self._hankel(self.order)
        smaller = balance(best).model.leading(max(self.order - states, 0))
        return self._refilled(smaller, best, passed)

    def _refilled(
        self, model: Realization, best: Realization, passed: int
    ) -> Realization:
        """Return it with idle poles that the best one wants, but for the `passed`."""
        model = input_normal(mirror_unstable(model))
        states = self.order - model.order
        return with_wanted_poles(model, states, self.objective, best, passed)


def thinned(
    model: Realization, order: int, spared: int, samples: Samples | None = None
) -> Realization:
    """Return the model at an order, less its weakest modes but for the `spared`.

    A mode is judged by its peak, or by its largest weighted value at the samples.
    """
    if model.order <= order or not model.is_diagonalizable:
        return model.leading(max(order, 0))
    poles, B, C = modes(model)
    nearness = 1 / np.abs(poles.real)
    if samples is not None:
        gaps = np.abs(samples.points - poles[:, None])
        nearness = (samples.factors / gaps).max(axis=1)
    heights = np.linalg.norm(B, axis=1) ** 2 * nearness
    weakest = np.roll(np.argsort(heights), -spared)
    left = model.order - np.cumsum(states_of(poles[weakest]))
    kept = np.sort(weakest[np.count_nonzero(left > order) + 1 :])
    return from_modes(poles[kept], B[kept], C[:, kept], model.D)


class InfeasibleError(ValueError):
    """No model of the order was found that meets the constraints."""


def minimax(
    objective: Objective,
    starts: ReductionStarts,
    order: int,
    bound: Bound,
    passes: Sequence[Effort],
) -> Found:
    """Return the best local minimum found among the stable models."""
    if objective.target.is_wide:
        # A step's cost grows faster with the inputs than with the outputs.
        dual = minimax(objective.T, starts.T, order, bound, passes)
        return dual._replace(model=dual.model.T)
    admit = partial(as_stable_model, order, pole_band(objective.poles))
    cost = round_cost(order, objective.target.D.shape, objective.target.order)
    if objective.least_emphasis != 1:
        # With no Hankel bound to near, the budget would never shrink.
        cost *= 4
    if found := Search(objective, admit, bound, passes, cost).run(starts):
        return found
    raise InfeasibleError


def as_stable_model(
    order: int, band: tuple[float, float], start: Realization
) -> StableModels | None:
    """Return a start as a stable model of the order, whose poles belong in a band."""
    normal = input_normal(mirror_unstable(start))
    if normal.order == 0 < order:
        middle = np.sqrt(np.prod(band))
        normal = append_pole(normal, -middle, np.ones(normal.B.shape[1]))
    model = pad(normal, order)
    is_sound = model.order == order and is_safely_stable(model)
    return StableModels(model, band) if is_sound else None
