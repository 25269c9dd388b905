"""Starts for an error whose weight is known only by its samples.

With the scalar weight e_k at frequency w_k, and steps d_k between those, the Gramians

    P = Re sum_k d_k e_k X_k X_k^H / pi,   X_k = (j w_k I - A)^-1 B Wi(j w_k),

and its dual are balanced. In a band, this is Gawronski and Juang's frequency-limited
balancing (Int. J. Systems Sci. 21, 1990).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._linalg.balancing import Balanced, square_root_balance
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.normal_form import pad
from .._optimiser.objective import Objective
from .._optimiser.relocation import fit_output, relocate, stable_pair, triangle
from .._optimiser.search import Start
from .._runtime.arrays import FAR, as_scale, real_rows
from .minimax import CHANCES, ReductionStarts, thinned


def sampled_balance(model: Realization, objective: Objective) -> Balanced:
    """Return the model balanced by Gramians summed over the weighted grid."""
    samples = objective.on_grid[objective.grid < FAR]
    samples = samples[:: 1 + len(samples) * max(model.D.shape) // 4000]
    s = samples.points
    roots = np.sqrt(np.gradient(s.imag) * samples.factors / np.pi)[:, None, None]
    left, right = samples.left, samples.right
    reach, observe = model.input_states(s), model.output_states(s, model.C)
    reach = reach if right is None else right.swapaxes(1, 2) @ reach
    observe = observe if left is None else left @ observe
    reach_factor = triangle(real_rows(roots * reach)).T
    observe_factor = triangle(real_rows(roots * observe)).T
    return square_root_balance(model, reach_factor, observe_factor)


@dataclass(frozen=True)
class FocusedStarts(ReductionStarts):
    """Truncations of the guide, each first fitted to the weighted samples."""

    def _likeliest(self) -> list[Start]:
        return [partial(self._fitted, 0, 0, steps) for steps in (4, 0)]

    def further(self) -> Iterator[Start]:
        rng = np.random.default_rng(0)
        yield partial(self._pruned, 2, 0)
        yield partial(self._fitted, 2, 0, 0)
        yield partial(self._pruned, 1, 0)
        yield partial(self._fitted, 2, 1, 2)
        while True:
            states, extra, passed, spared = rng.geometric(CHANCES).tolist()
            yield partial(self._fitted, extra, spared - 1, int(rng.integers(3)))
            yield partial(self._pruned, states, passed - 1)

    def _fitted(self, extra: int, spared: int, steps: int, _: object) -> Realization:
        """Return a larger truncation less its weak modes, after steps of fitting."""
        model = self._guide.model.leading(self.order + extra)
        model = thinned(self._least_squares(model), self.order, spared, self._samples)
        visited = [self._least_squares(model)]
        for _ in range(steps if self.order else 0):
            visited.append(self._least_squares(relocate(visited[-1], self._samples)))
        return min(visited, key=lambda fit: np.linalg.norm(self._samples.errors(fit)))

    def _pruned(
        self, states: int, passed: int, best: Realization | None
    ) -> Realization:
        best = best or self._fitted(0, 0, 0, None)
        smaller = thinned(best, self.order - states, 0, self._samples)
        return self._least_squares(self._refilled(smaller, best, passed))

    def _least_squares(self, model: Realization) -> Realization:
        return fit_output(pad(stable_pair(model), model.order), self._samples)

    @cached_property
    def _samples(self) -> Samples:
        """The grid with scalar weights, and faint zeros to hold the gain down."""
        grid = self.objective.on_grid
        count = 40 * self.order + 200
        grid = grid[:: 1 + len(grid) // count]
        whole = self.objective.unfocused().grid
        points = 1j * np.append(whole[:: 1 + len(whole) // 30], FAR)
        size = as_scale(self.balanced.lower_bound(0))
        weight = self.guide.lower_bound(self.order) / size
        zeros = Samples(points, np.zeros((len(points), *grid.values.shape[1:])))
        fitted = Samples(grid.points, grid.values, emphasis=grid.magnifications())
        return fitted + zeros.emphasised(weight / 2)
