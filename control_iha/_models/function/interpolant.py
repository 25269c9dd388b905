"""A function along the whole axis, as panels that are split where it matters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._linalg.frequencies import Band
from ..._runtime.arrays import Array
from .cauchy import Residues, residues
from .extent import Extent
from .panel import Panel, filled
from .pole_search import StablePart
from .ray import sizes

# There are at most so many panels, which is some 5,000 values.
_MOST_PANELS = 130
# A value that is known already joins a first panel if it is this factor from the ends.
_APART = 1.2
# Below this share of the accuracy, a hint at a peak is not followed.
_FAINT = 0.03
# Between its samples, a fit may miss by this many times as much as at them.
_BETWEEN = 3


@dataclass(frozen=True, eq=False)
class Interpolant:
    """The panels of a function, and its `distance` from the working model."""

    panels: tuple[Panel, ...]
    extent: Extent
    band: Band
    accuracy: float
    distance: float = 0.0
    is_transposed: bool = False

    @classmethod
    def of(
        cls,
        function: StablePart,
        extent: Extent,
        band: Band,
        accuracy: float,
        earlier: Interpolant | None = None,
    ) -> Interpolant:
        """Return one of wide panels, or at an earlier one's frequencies."""
        low, high = extent.low.omega, extent.high.omega
        grids = [panel.omega for panel in earlier.panels] if earlier else []
        first, last = (grids[0][0], grids[-1][-1]) if grids else (high, high)
        if 2 * low < first:
            grids = _first_grids(low, first, band, extent.visited) + grids
        if high > 2 * last:
            grids += _first_grids(last, high, band, extent.visited)
        found = cls((), extent, band, accuracy)
        return replace(found, panels=tuple(found._sampled(grids, function)))

    def refined(self, function: StablePart) -> Interpolant | None:
        """Return it after one round of more samples, or None if none are wanted."""
        if not (changes := self._changes()):
            return None
        grids = [omega for each in changes.values() for omega in each]
        new, panels = self._sampled(grids, function), []
        for panel in self.panels:
            successors = [next(new) for _ in changes.get(panel, ())]
            if len(successors) == 1:
                successors = [panel.tested_on(*successors)]
            panels += successors or [panel]
        return replace(self, panels=tuple(panels))

    def __call__(self, points: Array) -> Array:
        """Return the values at points on the imaginary axis."""
        omega, (low, high, *_) = points.imag, self.extent
        values = np.empty((len(omega), *low.value.shape), complex)
        pieces = low, *self.panels, high
        places = np.searchsorted(self._edges, omega)
        for place in np.unique(places):
            values[places == place] = pieces[place](omega[places == place])
        return values.swapaxes(1, 2) if self.is_transposed else values

    @property
    def T(self) -> Interpolant:
        return replace(self, is_transposed=not self.is_transposed)

    @cached_property
    def frequencies(self) -> Array:
        """The samples of all panels that move enough to be seen."""
        moving = [p.omega for p in self.panels if p.spread > _FAINT * p.accuracy]
        return np.unique(np.concatenate([self._edges, *moving]))

    def nearest_known(self, omega: Array) -> Array:
        """Return nearby frequencies at which the values hold to `uncertainty`."""
        omega = np.clip(omega, self._edges[0], self._edges[-1])
        for panel in self.unresolved:
            is_inside = (omega >= panel.low) & (omega <= panel.high)
            gaps = np.abs(omega[is_inside, None] - panel.omega)
            omega[is_inside] = panel.omega[gaps.argmin(axis=1)]
        return np.unique(omega)

    @property
    def size(self) -> float:
        """The largest entry of any sample in the band."""
        inside = filter(self.is_in_band, self.panels)
        return float(max((np.abs(p.values).max() for p in inside), default=0))

    @property
    def unresolved(self) -> list[Panel]:
        return [panel for panel in self.panels if not panel.is_resolved]

    @property
    def uncertainty(self) -> float:
        misses = [p.miss for p in self.panels if p.is_resolved and self.is_in_band(p)]
        entries = np.sqrt(self.extent.low.value.size)
        return float(entries * (_BETWEEN * max(misses, default=0) + self.noise))

    @property
    def noise(self) -> float:
        return float(max(panel.noise.max() for panel in self.panels))

    @property
    def span(self) -> tuple[float, float]:
        return self.panels[0].low, self.panels[-1].high

    @property
    def is_full(self) -> bool:
        """Whether no panel can be split, so that a finer accuracy would do no good."""
        return len(self.panels) >= _MOST_PANELS

    def residues(self) -> Residues:
        """Return Cauchy's integrals along the axis, the right half-plane's edge."""
        rules = [panel.quadrature() for panel in self.panels]
        omega, steps = map(np.concatenate, zip(*rules, strict=True))
        levels = [
            _BETWEEN * (panel.miss if panel.is_resolved else panel.roughness)
            + panel.noise.max()
            for panel in self.panels
        ]
        errors = np.repeat(levels, [len(nodes) for nodes, _ in rules])
        values = self(1j * omega).reshape(len(omega), -1)
        return residues(1j * omega, steps, values, errors[:, None])

    def is_in_band(self, panel: Panel) -> bool:
        return self.band.low <= panel.low and panel.high <= self.band.high

    @cached_property
    def _edges(self) -> Array:
        return np.array([self.panels[0].low, *(panel.high for panel in self.panels)])

    def _sampled(self, grids: list[Array], function: StablePart) -> Iterator[Panel]:
        """Yield the panels. All values are asked for at once, for workers to share."""
        cuts = np.cumsum([len(omega) for omega in grids])[:-1]
        batches = np.split(function(1j * np.concatenate(grids)), cuts)
        for omega, values in zip(grids, batches, strict=True):
            # In a fine fit, no resonance hides whose peak times damping ratio is over
            # 1e-8 of the function's size.
            fineness = 1e-10 * self.extent.size
            spoilt = function.inaccuracy(1j * omega) + function.rounding(1j * omega)
            noise = np.maximum(self.extent.noise, sizes(spoilt))
            panel = Panel(omega, values, self.accuracy, noise, fineness)
            if not self.is_in_band(panel):
                size = max(np.median(np.abs(values).max(axis=(1, 2))), self.accuracy)
                panel = replace(panel, accuracy=1e-3 * size, fineness=np.inf)
            yield panel

    def _changes(self) -> dict[Panel, tuple[Array, ...]]:
        """Return the frequencies that are to replace some panels' own."""
        changes: dict[Panel, tuple[Array, ...]] = {}
        urgencies = {}
        for panel in self.panels:
            # At a jump, the splitting would never end.
            if panel.high < (1 + 1e-7) * panel.low:
                continue
            probes = panel.probes()
            # A panel's probes need room beside its first 32 samples.
            if len(probes) and len(panel.omega) < 64:
                changes[panel] = (np.union1d(panel.omega, probes),)
            elif len(probes) or self._is_too_rough(panel):
                # The cost of resolving a delay goes by the width. Decades come first.
                is_wide = panel.high > 10 * panel.low
                urgency = panel.roughness / (panel.high - panel.low)
                urgencies[panel] = np.inf if is_wide else urgency
        ranked = sorted(urgencies, key=lambda panel: -urgencies[panel])
        for panel in ranked[: max(_MOST_PANELS - len(self.panels), 0)]:
            if 4 * urgencies[panel] >= urgencies[ranked[0]]:
                changes[panel] = panel.halves()
        return {panel: changes[panel] for panel in self.panels if panel in changes}

    def _is_too_rough(self, panel: Panel) -> bool:
        octaves, roughness = np.log2(panel.high / panel.low), panel.roughness
        is_wide = panel.high > 10 * panel.low
        if panel.is_resolved:
            return panel.high > 3 * panel.low and not panel.is_fine
        if not self.is_in_band(panel):
            # A ripple outside the band may come of an unstable pole. But an echo
            # ripples for ever, so the panels there are limited.
            has_room = sum(not self.is_in_band(p) for p in self.panels) < 30
            is_rippling = has_room and panel.ripple > 1e-2 * self.extent.size
            return is_rippling or (is_wide and roughness > panel.accuracy)
        # A tail stays unresolved while it is low, and not much of it is rough.
        is_dense = roughness * octaves > 5 * self.accuracy
        has_a_mode = roughness > _FAINT * self.accuracy and panel.has_outlier
        return bool(roughness > 10 * self.accuracy or is_dense or has_a_mode)


def _first_grids(low: float, high: float, band: Band, visited: Array) -> list[Array]:
    """Return the frequencies of wide panels, which end where the band does."""
    grids = []
    for a, b in pairwise(np.unique(np.clip([low, *band, high], low, high))):
        # With two decades to a panel, one error was ten times as large.
        count = int(np.ceil(np.log10(b / a) / 4))
        for first, last in pairwise(np.geomspace(a, b, count + 1)):
            inner = visited[(visited > _APART * first) & (_APART * visited < last)]
            grids.append(filled(np.array([first, *inner, last])))
    return grids
