"""Restraints on what a fit does where there are no samples.

Least squares would gladly buy a last trace of accuracy with an enormous gain outside
the band, or with a needle of a resonance between two samples.
"""

from collections.abc import Iterator

import numpy as np

from control_iha._models.small.modal import from_modes, modes
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import FAR

# A gain of 1 / _GUARD times the data's peak, at one guard, doubles the squared misfit.
_GUARD = 3e-5
# Widths to try for needles, as fractions of the distance between samples.
_NEEDLE_WIDTHS = (0.1, 0.02, 0.004)


def with_guards(samples: Samples, band: tuple[float, float], misfit: float) -> Samples:
    """Add faint samples of value zero, from the edges of the band to 0 and infinity."""
    low, high = band
    steps = (1 - low / high) * np.geomspace(0.03, 1e3, 10)
    points = 1j * np.concatenate([low / (1 + steps), high * (1 + steps), [FAR]])
    p, m = samples.values.shape[1:]
    weight = _GUARD * misfit / (np.abs(samples.values).max() or 1.0)
    guards = Samples(points, np.zeros((len(points), p, m)))
    return samples + guards.emphasised(np.full(1, weight))


def blunted(model: Realization, samples: Samples) -> Iterator[Realization]:
    """Yield the model with its needles widened, by much and then by less."""
    if not model.spectrum.conditions.max(initial=1) < 1e8:
        return
    poles, B, C = modes(model)
    omega = np.unique(np.append(samples.points.imag, 0))
    above = np.searchsorted(omega, poles.imag, "right").clip(1, len(omega) - 1)
    is_inside = (poles.imag > 0) & (poles.imag < omega[-1])
    spacing = np.where(is_inside, omega[above] - omega[above - 1], 0)
    heights = np.linalg.norm(B, axis=1) ** 2 / -poles.real
    is_needle = -poles.real < _NEEDLE_WIDTHS[-1] * spacing
    is_needle &= heights > np.abs(samples.values).max() / 3
    for width in _NEEDLE_WIDTHS if is_needle.any() else ():
        widened = np.where(is_needle, -width * spacing + 1j * poles.imag, poles)
        yield from_modes(widened, B, C, model.D)
