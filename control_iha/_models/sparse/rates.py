"""The rates of a sparse model's unknowns: stiffness over inertia, one by one.

A penalty spring, a stiff link or a tiny inertia gives a few unknowns a rate far beyond
that of the mesh. Such *light* unknowns are scaled by their stiffness, and all others by
their inertia. No entry is then larger than the mesh's own, so the rounding errors of a
projection are no larger than those that the entries already hold.
"""

from typing import NamedTuple

import numpy as np

from control_iha._runtime.arrays import Array, as_scale

# A rate this many times the lower quartile is not the mesh's. The quartile is a robust
# measure even of a shell, in which half of the unknowns may be light.
_OUTLYING = 1e4
# Scaling by powers of two leaves an ordinary unknown's inertia above this.
_LEAST_INERTIA = 0.49
# In a projection, a rate this many times the mesh's is still known to four digits.
_RESOLVED = 1e12


class Rates(NamedTuple):
    """The highest rate of the mesh, each unknown's own, and the light unknowns.

    An unknown without inertia has an infinite rate.
    """

    mesh: float
    own: Array
    is_light: Array

    @classmethod
    def of_scaled(cls, inertias: Array, stiffnesses: Array) -> "Rates":
        """Return the rates of unknowns that `unit_sizes` has scaled."""
        ordinary = stiffnesses / np.maximum(inertias, _LEAST_INERTIA)
        mesh = as_scale(ordinary.max(initial=0))
        own = np.full(len(inertias), np.inf)
        np.divide(stiffnesses, inertias, own, where=inertias > 0)
        return cls(float(mesh), own, inertias < _LEAST_INERTIA)

    @property
    def lowest(self) -> float:
        return float(self.own[self.own > 0].min(initial=self.mesh))

    @property
    def highest(self) -> float:
        return float(self.own[self.own < np.inf].max(initial=self.mesh))

    @property
    def resolved(self) -> float:
        """The rate beyond which a projection cannot tell an inertia from none."""
        return _RESOLVED * self.mesh


def mesh_rate(inertias: Array, stiffnesses: Array) -> float:
    """Return the highest rate that is no outlier."""
    has_both = (inertias > 0) & (stiffnesses > 0)
    if not has_both.any():
        return 1.0
    rates = stiffnesses[has_both] / inertias[has_both]
    quartile = np.quantile(rates, 1 / 4, method="lower")
    return float(rates[rates <= _OUTLYING * quartile].max())


def unit_sizes(inertias: Array, stiffnesses: Array) -> Array:
    """Return the size to divide each unknown's diagonal entries by, or 0."""
    return np.maximum(inertias, stiffnesses / mesh_rate(inertias, stiffnesses))
