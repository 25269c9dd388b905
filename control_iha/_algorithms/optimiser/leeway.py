"""How far C and D can move a model's response, at the price of its present error."""

import numpy as np
import scipy.linalg as la

from control_iha._algorithms.optimiser.criterion import Sampled
from control_iha._algorithms.optimiser.normal_form import output_basis
from control_iha._algorithms.optimiser.relocation import triangle
from control_iha._models.small.frequencies import pole_band, resolving_grid
from control_iha._models.small.passivity import ROUNDING, Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import FAR, TINY, Array, gains, real_rows

# Beside a pinned 0 or infinity the grid goes on, until violations are lost in rounding.
_APPROACH = np.geomspace(1e3, 1e7, 5)


class Leeway:
    """Coordinates for a row of [C D] that keep the pins, with the error as unit.

    The reach at a frequency is what a unit step does there: about the error where the
    samples count, more outside a band, and nothing at a pin. One scale thus serves
    weights, bands and fits alike.
    """

    def __init__(
        self,
        model: Realization,
        samples: Sampled,
        passivity: Passivity,
        pins: Samples | None,
    ) -> None:
        sizes = np.abs(samples.points)
        low, high = pole_band(sizes[sizes < FAR / 10])
        # A grid reaches two decades beyond its poles, and so it spans the samples too.
        grid = resolving_grid(np.append(model.poles, [-100 * low, -high / 100]))
        size = passivity.size(model(1j * grid))
        self.span = 0.0, FAR
        self.grid = self._approaching(grid, model, pins) if pins else grid
        basis = output_basis(model, 1j * self.grid)
        self.whitener = _whitener(model, samples, passivity, basis, size)
        # Rounding goes by the terms of the response, which may span many decades.
        terms = (np.abs(basis) @ np.abs(np.hstack([model.C, model.D])).T).max(
            axis=(1, 2)
        )
        terms = np.clip(terms, terms[self.grid <= grid[-2]].min(), size)
        self._roundings = ROUNDING * np.maximum(
            terms, passivity.size(terms.min(keepdims=True))
        )
        if pins:
            fixed = np.vstack(list(output_basis(model, pins.points).real))
            self.whitener = self.whitener @ la.null_space(fixed @ self.whitener, 1e-13)
            excess = passivity.violations(model(pins.points)).max(initial=0)
            self._roundings += min(2 * excess, 1e3 * ROUNDING * size)
        basis = basis @ self.whitener / np.sqrt(basis.shape[2])
        self._reaches = self._sure_reaches = np.linalg.norm(basis, axis=(1, 2))
        if pins:
            squares = np.linalg.eigvalsh(basis.real @ basis.real.swapaxes(1, 2))
            self._sure_reaches = np.sqrt(
                squares[:, 0] * (squares[:, 0] > 1e-14 * squares[:, -1])
            )

    def rounding(self, omega: Array) -> Array:
        """Return the violation that rounding errors alone may cause."""
        return self._between(self._roundings, omega)

    def reach(self, omega: Array) -> Array:
        return self._between(self._reaches + self._roundings, omega)

    def sure_reach(self, omega: Array) -> Array:
        """Return that of the real part, at the ports where it is least.

        Towards a pin it fades with the square of the frequency, and so must a margin.
        """
        return self._between(self._sure_reaches, omega)

    def _between(self, values: Array, omega: Array) -> Array:
        at, known = np.log(omega + TINY), np.log(self.grid + TINY)
        return np.asarray(np.exp(np.interp(at, known, np.log(values + TINY))))

    def _approaching(self, grid: Array, model: Realization, pins: Samples) -> Array:
        """Extend the grid towards the pins; `span` is where walls are of use."""
        slow, fast = pole_band(model.poles)
        at_zero, at_infinity = (np.any(pins.points == end) for end in (0, FAR))
        self.span = slow / 300 * at_zero, 300 * fast if at_infinity else FAR
        ends = [slow / _APPROACH] * int(at_zero) + [fast * _APPROACH] * int(at_infinity)
        return np.unique(np.concatenate([grid, *ends]))


def _whitener(
    model: Realization,
    samples: Sampled,
    passivity: Passivity,
    everywhere: Array,
    size: float,
) -> Array:
    """Where there are no samples, a change by the response's size is the unit."""
    weights = samples.linearised(model)
    factors = weights.factors
    for side in (weights.left, weights.right):
        factors = factors if side is None else factors * gains(side)
    error = np.sqrt(np.mean(gains(samples.errors(model)) ** 2))
    # An exact model's error is yet to come: that of its violations, or of rounding.
    values = weights.values
    least = np.maximum(passivity.violations(values), 10 * ROUNDING * gains(values))
    error = max(error, np.sqrt(np.mean((factors * least) ** 2)), TINY**0.5)
    basis = output_basis(model, weights.points) * factors[:, None, None]
    parts = (basis, error), (everywhere, size)
    rows = np.vstack([real_rows(x) / (unit * len(x) ** 0.5) for x, unit in parts])
    R = triangle(rows)
    return np.asarray(la.solve_triangular(R, np.eye(len(R)), check_finite=False))
