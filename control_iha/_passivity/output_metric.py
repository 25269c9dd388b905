"""The norm in which a change of C and D is measured, when a model is made passive.

A row z of the change of [C D] moves the response by z b(jw), where b is the
`output_basis`. Its squared length is

    mean over the samples of |weight z b|^2 / error^2
        + mean over a wide grid of |z b|^2 / size^2,

with the model's present error and its response's size. The `whitener` T makes that the
Euclidean norm of y, where z = y T^T, and spans only changes that keep the pins.

The scale at a frequency is what a unit y does there: about the error where the samples
count, more outside a band, and nothing at a pin. One scale thus serves weights, bands
and fits alike.
"""

import numpy as np
import scipy.linalg as la

from .._linalg.frequencies import GRID_MARGIN, WHOLE_AXIS, pole_band, resolving_grid
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.normal_form import output_basis
from .._optimiser.parametrisation import Sampled
from .._optimiser.relocation import triangle
from .._runtime.arrays import (
    FAR,
    NEARLY_FAR,
    ROOT_TINY,
    TINY,
    Array,
    gains,
    real_rows,
    times,
)
from .._runtime.tolerances import GRAM_ROUNDING, RESPONSE_ROUNDING
from .kinds import HalfSpaces

# Beside a pinned 0 or infinity the grid goes on, until violations are lost in rounding.
_APPROACH = np.geomspace(1e3, 1e7, 5)
# A barrier ends this many times beyond the poles, where nothing can move.
_BARRIER_SPAN = 300


class OutputMetric:
    """The norm for one model, and its scales at the frequencies of `grid`.

    The model's error is taken to be `least_error` at least, before any weights.
    """

    def __init__(
        self,
        model: Realization,
        samples: Sampled,
        passivity: HalfSpaces,
        pins: Samples | None,
        least_error: float = 0.0,
    ) -> None:
        sizes = np.abs(samples.points)
        low, high = pole_band(sizes[sizes < NEARLY_FAR])
        # With these poles the grid, which goes beyond them, just spans the samples.
        ends = -GRID_MARGIN * low, -high / GRID_MARGIN
        grid = resolving_grid(np.append(model.poles, ends))
        size = passivity.size(model(1j * grid))
        self.span = WHOLE_AXIS
        self.grid = self._approaching(grid, model, pins) if pins else grid
        basis = output_basis(model, 1j * self.grid)
        self.whitener = _whitener(model, samples, passivity, basis, size, least_error)
        # Rounding goes by the terms of the response, which may span many decades.
        output = np.hstack([model.C, model.D])
        terms = (np.abs(basis) @ np.abs(output).T).max(axis=(1, 2))
        terms = np.clip(terms, terms[self.grid <= grid[-2]].min(), size)
        self._roundings = RESPONSE_ROUNDING * np.maximum(
            terms, passivity.size(terms.min(keepdims=True))
        )
        if pins:
            fixed = np.vstack(list(output_basis(model, pins.points).real))
            free = la.null_space(fixed @ self.whitener, RESPONSE_ROUNDING)
            self.whitener = self.whitener @ free
            excess = passivity.violations(pins.points, model(pins.points)).max(
                initial=0
            )
            self._roundings += min(2 * excess, 1e3 * RESPONSE_ROUNDING * size)
        basis = times(basis, self.whitener) / np.sqrt(basis.shape[2])
        self._scales = self._least_scales = np.linalg.norm(basis, axis=(1, 2))
        if pins:
            squares = np.linalg.eigvalsh(basis.real @ basis.real.swapaxes(1, 2))
            is_regular = squares[:, 0] > GRAM_ROUNDING * squares[:, -1]
            self._least_scales = np.sqrt(np.where(is_regular, squares[:, 0], 0))

    def rounding(self, omega: Array) -> Array:
        """Return the violation that rounding errors alone may cause."""
        return self._between(self._roundings, omega)

    def scale(self, omega: Array) -> Array:
        return self._between(self._scales + self._roundings, omega)

    def least_scale(self, omega: Array) -> Array:
        """Return that of the real part, at the ports where it is least.

        Towards a pin it fades with the square of the frequency, and so must a margin.
        """
        return self._between(self._least_scales, omega)

    def _between(self, values: Array, omega: Array) -> Array:
        at, known = np.log(omega + TINY), np.log(self.grid + TINY)
        return np.exp(np.interp(at, known, np.log(values + TINY)))

    def _approaching(self, grid: Array, model: Realization, pins: Samples) -> Array:
        """Return the grid extended towards the pins, and set a barrier's `span`."""
        slow, fast = pole_band(model.poles)
        if np.any(pins.points == 0):
            self.span = self.span._replace(low=slow / _BARRIER_SPAN)
            grid = np.append(grid, slow / _APPROACH)
        if np.any(pins.points == FAR):
            self.span = self.span._replace(high=_BARRIER_SPAN * fast)
            grid = np.append(grid, fast * _APPROACH)
        return np.unique(grid)


def _whitener(
    model: Realization,
    samples: Sampled,
    passivity: HalfSpaces,
    everywhere: Array,
    size: float,
    least_error: float,
) -> Array:
    """Return T. Where there are no samples, the response's size is the unit."""
    weights = samples.linearised(model)
    factors = weights.magnifications()
    error = np.sqrt(np.mean(gains(samples.errors(model)) ** 2))
    # An exact model's error is yet to come: that of its violations, or of rounding.
    values = weights.values
    least = np.maximum(
        passivity.violations(weights.points, values),
        10 * RESPONSE_ROUNDING * gains(values),
    )
    error = max(error, np.sqrt(np.mean((factors * least) ** 2)), ROOT_TINY)
    error = max(error, least_error * np.sqrt(np.mean(factors**2)))
    basis = output_basis(model, weights.points) * factors[:, None, None]
    parts = (basis, error), (everywhere, size)
    rows = np.vstack([real_rows(x) / (unit * len(x) ** 0.5) for x, unit in parts])
    R = triangle(rows)
    return la.solve_triangular(R, np.eye(len(R)), check_finite=False)
